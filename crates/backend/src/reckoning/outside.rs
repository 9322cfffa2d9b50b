//! The robot's own odometry, as a relative pose between two states.

use std::collections::VecDeque;

use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, Vec6, interpolate, se3, so3, stack};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Values};
use surefoot_types::{ExternalPose, RUNAWAY_SPEED, Stamp};

use super::Drift;
use crate::motion::StateKeys;

/// Ten seconds at 400 Hz.
const MOST_POSES: usize = 4000;
/// Poses further apart, in s, say nothing of the time between them.
const LONGEST_STEP: f64 = 2.0;
/// The error of odometry that states none, in rad and m: after a second, and after a metre or radian of motion.
const ERROR_IN_TIME: [f64; 2] = [0.002, 0.002];
const ERROR_IN_MOTION: [f64; 2] = [0.005, 0.02];
/// How a walking body bends off the straight line between two poses, in rad/s² and m/s².
const BEND: [f64; 2] = [10.0, 3.0];
/// A step this many standard deviations off the rest counts for less, and soon for nothing.
const GATE: f64 = 4.0;

/// The recent poses.
pub(crate) struct OutsidePath {
    body_from_base: Pose,
    poses: VecDeque<ExternalPose>,
}

impl OutsidePath {
    pub(super) fn new(body_from_base: Pose) -> Self {
        Self { body_from_base, poses: VecDeque::new() }
    }

    /// Returns false for a pose that is not the newest, which is dropped.
    pub(super) fn push(&mut self, pose: ExternalPose) -> bool {
        let is_newest = self.newest().is_none_or(|newest| newest < pose.stamp);
        self.poses.extend(is_newest.then_some(pose));
        self.poses.drain(..self.poses.len().saturating_sub(MOST_POSES));
        is_newest
    }

    pub(super) fn newest(&self) -> Option<Stamp> {
        self.poses.back().map(|pose| pose.stamp)
    }

    /// The first pose at or after a time.
    pub(crate) fn next_from(&self, stamp: Stamp) -> Option<&ExternalPose> {
        self.poses.get(self.poses.partition_point(|pose| pose.stamp < stamp))
    }

    /// The base's pose at a time, and the square of the seconds that it was interpolated over.
    pub(crate) fn at(&self, stamp: Stamp) -> Option<(Pose, f64)> {
        let next = self.poses.partition_point(|pose| pose.stamp < stamp);
        let after = self.poses.get(next)?;
        let before = if after.stamp == stamp { after } else { self.poses.get(next.checked_sub(1)?)? };
        let past = stamp.since(before.stamp);
        let rest = after.stamp.since(stamp);
        Some((
            interpolate(&before.odom_from_base, &after.odom_from_base, past / (past + rest).max(1e-9)),
            past * rest,
        ))
    }

    /// None unless the poses reach from one state to the other without a gap or a reset.
    pub(super) fn factor(
        &self,
        states: [StateKeys; 2],
        drift: Drift,
        values: &Values,
    ) -> Option<OutsideFactor> {
        let [from, to] = states.map(|state| state.stamp);
        let (start, start_bend) = self.at(from)?;
        let (end, end_bend) = self.at(to)?;
        let dt = to.since(from);
        let first = self.poses.partition_point(|pose| pose.stamp <= from).checked_sub(1)?;
        let mut stated = Vec6::zeros();
        for (before, after) in self
            .poses
            .range(first..)
            .zip(self.poses.range(first + 1..))
            .take_while(|(before, _)| before.stamp < to)
        {
            let step = after.stamp.since(before.stamp);
            let travel = before.odom_from_base.inv_mul(&after.odom_from_base);
            if step > LONGEST_STEP || travel.translation.vector.norm() > 0.3 + 0.3 * RUNAWAY_SPEED * step {
                return None;
            }
            stated += after.variances * step * step.min(dt);
        }
        let a_from_b = start.inv_mul(&end);
        let turn = a_from_b.rotation.angle();
        let travel = a_from_b.translation.vector;
        let variance = |axis: usize| {
            let part = axis / 3;
            let motion = if axis < 3 { turn + 0.1 * travel.norm() } else { travel.norm() };
            let usual = ERROR_IN_TIME[part].powi(2) * dt + ERROR_IN_MOTION[part].powi(2) * motion + 1e-8;
            // Few drivers mean their covariance, so it is believed only so far.
            let own = if stated[axis] > 0.0 { stated[axis].clamp(0.1 * usual, dt.max(usual)) } else { usual };
            own + (0.5 * BEND[part] * (start_bend + end_bend)).powi(2)
        };
        let up = (values[states[0].pose] * self.body_from_base).rotation.inverse() * Vec3::z();
        Some(OutsideFactor {
            keys: states.map(|state| state.pose),
            body_from_base: self.body_from_base,
            a_from_b,
            drift,
            by_drift: Drift::basis(&travel, &up),
            weights: Vec6::from_fn(|axis, _| variance(axis).sqrt().recip()),
            loss: Loss::Dcs(GATE),
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct OutsideFactor {
    keys: [Key<Pose>; 2],
    body_from_base: Pose,
    /// Of the base.
    a_from_b: Pose,
    pub(super) drift: Drift,
    by_drift: Mat3,
    weights: Vec6,
    pub(crate) loss: Loss,
}

impl OutsideFactor {
    /// The second state's pose, as the odometry has it from the first.
    pub(crate) fn predict(&self, values: &Values) -> Pose {
        values[self.keys[0]] * self.body_from_base * self.a_from_b * self.body_from_base.inverse()
    }

    pub(crate) fn agrees(&self, values: &Values) -> bool {
        self.miss(values).1.component_mul(&self.weights).norm() < 1.5 * GATE
    }

    /// The estimate's relative pose of the base, and by how much it differs.
    fn miss(&self, values: &Values) -> (Pose, Vec6) {
        let [a, b] = self.keys.map(|key| values[key] * self.body_from_base);
        let own = a.inv_mul(&b);
        let travel = self.a_from_b.translation.vector + self.by_drift * values[self.drift.key];
        (
            own,
            stack(&so3::between(&self.a_from_b.rotation, &own.rotation), &(own.translation.vector - travel)),
        )
    }
}

impl Factor for OutsideFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.keys.map(Key::id).into_iter().chain(self.drift.variable()));
    }

    fn rows(&self) -> usize {
        6
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let (own, miss) = self.miss(values);
        let root = Mat6::from_diagonal(&self.weights);
        out.set_residual(0, &(root * miss));
        let mut by_b = se3::lower_blocks(&so3::matrix(&own.rotation), &Mat3::zeros());
        by_b.fixed_view_mut::<3, 3>(0, 0).copy_from(&so3::right_jacobian_inverse(&miss.xyz()));
        let to_base = se3::adjoint(&self.body_from_base.inverse());
        out.set_jacobian(0, 0, &(-root * by_b * se3::adjoint(&own.inverse()) * to_base));
        out.set_jacobian(0, 6, &(root * by_b * to_base));
        if self.drift.is_learnt {
            out.set_jacobian(3, 12, &(-root.fixed_view::<3, 3>(3, 3) * self.by_drift));
        }
    }

    fn loss(&self) -> Loss {
        self.loss
    }
}
