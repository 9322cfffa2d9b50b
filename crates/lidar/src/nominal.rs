//! The nominal trajectory: the IMU's dead reckoning. It holds the fast motion, so that the spline only has to
//! model its slowly changing error.

use std::collections::VecDeque;

use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Mat3, Pose, Rotation, Vec3, so3};
use surefoot_types::{ImuHistory, Stamp};

use crate::output::Inertial;

/// The errors of the IMU's scale, axes and extrinsics, as a share of the motion.
const RELATIVE_ERROR: f64 = 0.003;
/// Beyond its ends, the trajectory is extrapolated by at most this many of its last steps.
const MAX_EXTRAPOLATED_STEPS: f64 = 2.0;

/// Integrals over half a span, in the nominal trajectory's frame.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Integrals {
    /// Of the nominal rotation matrix, in s. It maps an error of a bias to one of angle or velocity.
    pub(crate) attitude: Mat3,
    /// Of the specific force, in m/s.
    pub(crate) force: Vec3,
    /// Of the integrated rate on each axis, in rad².
    pub(crate) angle_variance: f64,
    /// Of the integrated force on each axis, in (m/s)².
    pub(crate) velocity_variance: f64,
}

/// The IMU's measurement over one span of the spline.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Preintegrated {
    /// The bias that was taken off the readings.
    pub(crate) bias: Reading,
    pub(crate) halves: [Integrals; 2],
    /// The change of the nominal velocity, in m/s.
    pub(crate) velocity_change: Vec3,
}

#[derive(Clone, Copy)]
struct Node {
    stamp: Stamp,
    state: Kinematics,
}

/// A path through one node for each IMU sample. It is never revised, and drifts freely.
pub(crate) struct NominalTrajectory {
    /// Never empty.
    nodes: VecDeque<Node>,
}

impl NominalTrajectory {
    pub(crate) fn new(start: Stamp) -> Self {
        Self { nodes: [Node { stamp: start, state: Kinematics::default() }].into() }
    }

    /// Propagates up to `end` with the current estimates of bias and gravity.
    pub(crate) fn integrate(
        &mut self,
        end: Stamp,
        imu: &ImuHistory,
        estimate: &Inertial,
        map_from_nominal: &Rotation,
    ) -> Preintegrated {
        let first = self.last();
        let middle = first.stamp.plus(0.5 * end.since(first.stamp));
        let halves = [middle, end].map(|until| self.integrate_half(until, imu, estimate, map_from_nominal));
        let velocity_change = self.last().state.velocity - first.state.velocity;
        Preintegrated { bias: estimate.bias, halves, velocity_change }
    }

    /// Goes on to `end` without turning or accelerating, which leaves all motion to the spline.
    pub(crate) fn coast(&mut self, end: Stamp) {
        let Node { stamp, state } = self.last();
        let position = state.position + state.velocity * end.since(stamp);
        self.nodes.push_back(Node { stamp: end, state: Kinematics { position, ..state } });
    }

    /// Interpolates between the nodes. Beyond them, the motion between the nearest two goes on.
    pub(crate) fn at(&self, stamp: Stamp) -> Kinematics {
        let next = self.nodes.partition_point(|node| node.stamp <= stamp).max(1).min(self.nodes.len() - 1);
        let before = &self.nodes[next.saturating_sub(1)];
        let after = &self.nodes[next];
        let dt = after.stamp.since(before.stamp).max(1e-9);
        let share =
            (stamp.since(before.stamp) / dt).clamp(-MAX_EXTRAPOLATED_STEPS, 1.0 + MAX_EXTRAPOLATED_STEPS);
        before.state.interpolated(&after.state, dt, share)
    }

    /// Makes it the path of another frame, which has this pose in the body.
    pub(crate) fn move_body(&mut self, old_from_new: &Pose, map_from_nominal: &Rotation) {
        for Node { state, .. } in &mut self.nodes {
            state.position += map_from_nominal * state.rotation * old_from_new.translation.vector;
            state.rotation *= old_from_new.rotation;
        }
    }

    /// Drops the nodes that no time from `stamp` on needs.
    pub(crate) fn forget_before(&mut self, stamp: Stamp) {
        let older = self.nodes.partition_point(|node| node.stamp < stamp);
        self.nodes.drain(..older.saturating_sub(1));
    }

    fn last(&self) -> Node {
        self.nodes[self.nodes.len() - 1]
    }

    fn integrate_half(
        &mut self,
        end: Stamp,
        imu: &ImuHistory,
        estimate: &Inertial,
        map_from_nominal: &Rotation,
    ) -> Integrals {
        let first = self.last();
        let mut sums = Integrals::default();
        for step in imu.steps(first.stamp, end) {
            let Node { stamp, state: before } = self.last();
            let start_reading = step.start - estimate.bias;
            let end_reading = step.end - estimate.bias;
            // Gravity is known in the map, so the step is taken with the rotation in the map.
            let in_map = Kinematics { rotation: map_from_nominal * before.rotation, ..before };
            let mut after = in_map.advanced(&start_reading, &end_reading, &estimate.gravity, step.dt);
            after.rotation = map_from_nominal.inverse() * after.rotation;
            // The trapezoidal rule.
            for (state, reading) in [(before, start_reading), (after, end_reading)] {
                let weighted = so3::matrix(&state.rotation) * (0.5 * step.dt);
                sums.attitude += weighted;
                sums.force += weighted * reading.accel;
            }
            sums.angle_variance += step.angle_variance;
            sums.velocity_variance += step.velocity_variance;
            self.nodes.push_back(Node { stamp: stamp.plus(step.dt), state: after });
        }
        let last = self.last().state;
        sums.angle_variance +=
            (so3::between(&first.state.rotation, &last.rotation) * RELATIVE_ERROR).norm_squared();
        sums.velocity_variance += ((last.velocity - first.state.velocity) * RELATIVE_ERROR).norm_squared();
        sums
    }
}
