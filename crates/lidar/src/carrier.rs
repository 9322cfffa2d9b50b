//! The IMU's dead reckoning, which carries the fast motion so that the spline only has to correct it.

use std::collections::VecDeque;

use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Mat3, Rotation, Vec3, so3};
use surefoot_types::{ImuHistory, Stamp};

use crate::output::Inertial;

/// Errors of scale, alignment and mount, as a share of the motion.
const RELATIVE_ERROR: f64 = 0.003;

/// Integrals over part of a span, in the carrier's frame.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Integrals {
    /// Of the carrier's rotation matrix: it turns an error of a bias into its effect.
    pub(crate) attitude: Mat3,
    /// Of the specific force, in m/s.
    pub(crate) force: Vec3,
    pub(crate) angle_variance: f64,
    pub(crate) velocity_variance: f64,
}

/// What the IMU measured over one span of the spline.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measured {
    /// The bias that was taken off the readings.
    pub(crate) bias: Reading,
    pub(crate) halves: [Integrals; 2],
    /// The change of the carrier's velocity.
    pub(crate) velocity_change: Vec3,
}

/// A path through one node per IMU sample. It is never revised, and drifts freely.
pub(crate) struct Carrier {
    /// Never empty.
    nodes: VecDeque<(Stamp, Kinematics)>,
}

impl Carrier {
    pub(crate) fn new(start: Stamp) -> Self {
        Self { nodes: [(start, Kinematics::default())].into() }
    }

    /// Integrates up to `end`. `correction` turns the carrier's axes into the map's.
    pub(crate) fn integrate(
        &mut self,
        end: Stamp,
        imu: &ImuHistory,
        known: &Inertial,
        correction: &Rotation,
    ) -> Measured {
        let (start, first) = self.last();
        let halves = [start.plus(0.5 * end.since(start)), end]
            .map(|end| self.integrate_half(end, imu, known, correction));
        Measured { bias: known.bias, halves, velocity_change: self.last().1.velocity - first.velocity }
    }

    /// Goes on to `end` without turning or accelerating, which leaves all motion to the spline.
    pub(crate) fn coast(&mut self, end: Stamp) {
        let (start, last) = self.last();
        self.nodes.push_back((
            end,
            Kinematics { position: last.position + last.velocity * end.since(start), ..last },
        ));
    }

    /// Beyond the nodes, the motion between the nearest two goes on.
    pub(crate) fn at(&self, stamp: Stamp) -> Kinematics {
        let next = self.nodes.partition_point(|(node, _)| *node <= stamp).max(1).min(self.nodes.len() - 1);
        let (start, before) = &self.nodes[next.saturating_sub(1)];
        let (end, after) = &self.nodes[next];
        let dt = end.since(*start).max(1e-9);
        before.interpolated(after, dt, (stamp.since(*start) / dt).clamp(-2.0, 3.0))
    }

    pub(crate) fn forget_before(&mut self, stamp: Stamp) {
        let older = self.nodes.partition_point(|(node, _)| *node < stamp);
        self.nodes.drain(..older.saturating_sub(1));
    }

    fn last(&self) -> (Stamp, Kinematics) {
        self.nodes[self.nodes.len() - 1]
    }

    fn integrate_half(
        &mut self,
        end: Stamp,
        imu: &ImuHistory,
        known: &Inertial,
        correction: &Rotation,
    ) -> Integrals {
        let (start, first) = self.last();
        let mut sums = Integrals::default();
        for step in imu.steps(start, end) {
            let (stamp, before) = self.last();
            let readings = [step.start - known.bias, step.end - known.bias];
            let in_map = Kinematics { rotation: correction * before.rotation, ..before };
            let mut after = in_map.advanced(&readings[0], &readings[1], &known.gravity, step.dt);
            after.rotation = correction.inverse() * after.rotation;
            for (state, reading) in [before, after].iter().zip(&readings) {
                let weighted = so3::matrix(&state.rotation) * (0.5 * step.dt);
                sums.attitude += weighted;
                sums.force += weighted * reading.accel;
            }
            sums.angle_variance += step.angle_variance;
            sums.velocity_variance += step.velocity_variance;
            self.nodes.push_back((stamp.plus(step.dt), after));
        }
        let last = self.last().1;
        sums.angle_variance +=
            (so3::between(&first.rotation, &last.rotation) * RELATIVE_ERROR).norm_squared();
        sums.velocity_variance += ((last.velocity - first.velocity) * RELATIVE_ERROR).norm_squared();
        sums
    }
}
