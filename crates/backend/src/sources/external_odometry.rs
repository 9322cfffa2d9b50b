//! The robot's own odometry. It makes no states, and gives a relative pose between each two.

use std::collections::VecDeque;

use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, Vec6, interpolate, se3, so3, stack};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Problem, Values};
use surefoot_types::{ExternalPose, Measurement, RUNAWAY_SPEED, SensorId, Stamp};

use super::velocity_bias::VelocityBias;
use crate::health::Verdict;
use crate::source::{Context, Retired, Source, Support};
use crate::state::StateKeys;
use crate::window::Window;

/// Ten seconds at 400 Hz.
const MAX_POSES: usize = 4000;
/// Poses further apart, in s, say nothing of the time between them.
const MAX_STEP_DURATION: f64 = 2.0;
/// A step that is this many metres longer than [`RESET_SPEED`] explains is a reset of the odometry.
const RESET_DISTANCE: f64 = 0.3;
/// In m/s.
const RESET_SPEED: f64 = 0.3 * RUNAWAY_SPEED;
/// A first state takes a pose that is up to this many seconds older.
const MAX_FIRST_POSE_AGE: f64 = 0.2;
/// How fast the velocity bias walks, in 1/√s.
const BIAS_WALK: f64 = 0.002;
/// A step this many standard deviations off the rest counts for less, and soon for nothing.
const LOSS_WIDTH: f64 = 4.0;
/// One this many standard deviations off is reported as inconsistent.
const MAX_CONSISTENT_RESIDUAL: f64 = 6.0;
/// A metre of travel turns the heading's error on as far as this many radians of turning do.
const TURN_PER_METRE: f64 = 0.1;

/// How odometry errs that states no covariance.
struct ErrorModel {
    /// After a second.
    per_root_second: f64,
    /// After a radian or a metre of motion.
    per_root_motion: f64,
    /// How sharply a walking body leaves the straight line between two poses, per s².
    acceleration: f64,
}

/// In rad.
const ROTATION_ERROR: ErrorModel =
    ErrorModel { per_root_second: 0.002, per_root_motion: 0.005, acceleration: 10.0 };
/// In m.
const TRANSLATION_ERROR: ErrorModel =
    ErrorModel { per_root_second: 0.002, per_root_motion: 0.02, acceleration: 3.0 };

impl ErrorModel {
    /// The variance of a `motion` in `dt` seconds. Few drivers mean what they state, so it is believed within limits.
    fn variance(&self, motion: f64, dt: f64, stated: f64, interpolation: f64) -> f64 {
        let usual = self.per_root_second.powi(2) * dt + self.per_root_motion.powi(2) * motion + 1e-8;
        let believed = if stated > 0.0 { stated.max(0.1 * usual).min(dt.max(usual)) } else { usual };
        believed + (0.5 * self.acceleration * interpolation).powi(2)
    }
}

/// The base's pose between two measured ones.
struct Interpolated {
    pose: Pose,
    /// The seconds since the one before, times those until the one after. The error grows with it.
    interpolation: f64,
}

pub(crate) struct ExternalOdometry {
    body_from_base: Pose,
    /// In order of time.
    poses: VecDeque<ExternalPose>,
    bias: VelocityBias,
    /// In order of time.
    factors: Vec<RelativePoseFactor>,
}

impl ExternalOdometry {
    pub(crate) fn new(body_from_base: Pose, window: &mut Window) -> Self {
        Self { body_from_base, poses: VecDeque::new(), bias: VelocityBias::new(window), factors: Vec::new() }
    }

    /// The time of the first pose at or after a time.
    pub(crate) fn next_stamp(&self, from: Stamp) -> Option<Stamp> {
        self.next_pose(from).map(|pose| pose.stamp)
    }

    /// The base's pose at a time or near it, in the odometry's own frame.
    pub(crate) fn pose_near(&self, stamp: Stamp) -> Option<Pose> {
        let nearby = || self.next_pose(stamp.plus(-MAX_FIRST_POSE_AGE)).map(|pose| pose.odom_from_base);
        self.pose_at(stamp).map(|found| found.pose).or_else(nearby)
    }

    fn next_pose(&self, from: Stamp) -> Option<&ExternalPose> {
        self.poses.get(self.poses.partition_point(|pose| pose.stamp < from))
    }

    fn pose_at(&self, stamp: Stamp) -> Option<Interpolated> {
        let next = self.poses.partition_point(|pose| pose.stamp < stamp);
        let after = self.poses.get(next)?;
        let before = if after.stamp == stamp { after } else { self.poses.get(next.checked_sub(1)?)? };
        let since = stamp.since(before.stamp);
        let until = after.stamp.since(stamp);
        let share = since / (since + until).max(1e-9);
        Some(Interpolated {
            pose: interpolate(&before.odom_from_base, &after.odom_from_base, share),
            interpolation: since * until,
        })
    }

    /// The variances that the driver states for the motion between two times; none across a gap or a reset.
    fn stated_variances(&self, from: Stamp, to: Stamp) -> Option<Vec6> {
        let first = self.poses.partition_point(|pose| pose.stamp <= from).checked_sub(1)?;
        let steps = self.poses.range(first..).zip(self.poses.range(first + 1..));
        let mut variances = Vec6::zeros();
        for (before, after) in steps.take_while(|(before, _)| before.stamp < to) {
            let duration = after.stamp.since(before.stamp);
            let distance = before.odom_from_base.inv_mul(&after.odom_from_base).translation.vector.norm();
            if duration > MAX_STEP_DURATION || distance > RESET_DISTANCE + RESET_SPEED * duration {
                return None;
            }
            variances += after.variances * duration * duration.min(to.since(from));
        }
        Some(variances)
    }

    /// None unless the poses reach from one state to the other.
    fn factor(&self, states: [StateKeys; 2], loss: Loss, values: &Values) -> Option<RelativePoseFactor> {
        let [from, to] = states.map(|state| state.stamp);
        let start = self.pose_at(from)?;
        let end = self.pose_at(to)?;
        let stated = self.stated_variances(from, to)?;
        let measured = start.pose.inv_mul(&end.pose);
        let travel = measured.translation.vector;
        let turn = measured.rotation.angle() + TURN_PER_METRE * travel.norm();
        let interpolation = start.interpolation + end.interpolation;
        let variance = |axis: usize| match axis {
            0..3 => ROTATION_ERROR.variance(turn, to.since(from), stated[axis], interpolation),
            _ => TRANSLATION_ERROR.variance(travel.norm(), to.since(from), stated[axis], interpolation),
        };
        let up = (values[states[0].pose] * self.body_from_base).rotation.inverse() * Vec3::z();
        Some(RelativePoseFactor {
            states,
            body_from_base: self.body_from_base,
            measured,
            bias: self.bias,
            by_bias: VelocityBias::basis(&travel, &up),
            root_weights: Vec6::from_fn(|axis, _| variance(axis).sqrt().recip()),
            loss,
        })
    }
}

impl Source for ExternalOdometry {
    fn receive(&mut self, measurement: &Measurement, _: &Window, context: &mut Context) {
        let Measurement::Odometry(pose) = measurement else { return };
        if self.poses.back().is_some_and(|newest| newest.stamp >= pose.stamp) {
            context.counts.odometry_dropped += 1;
            return;
        }
        if self.poses.len() == MAX_POSES {
            self.poses.pop_front();
        }
        self.poses.push_back(*pose);
    }

    fn link(&mut self, new: Option<StateKeys>, window: &mut Window, context: &Context) {
        self.bias.hold_unless_observable(window, context.monitor);
        // Before initialisation there is nothing to judge a step by.
        let loss = if window.is_initialised() { Loss::Dcs(LOSS_WIDTH) } else { Loss::Squared };
        self.factors =
            window.intervals().filter_map(|states| self.factor(states, loss, window.values())).collect();
        for factor in &self.factors {
            let end = factor.states[1];
            if Some(end) == new && !window.is_predicted(end) {
                window.values_mut()[end.pose] = factor.predict(window.values());
            }
            window.defer_to_odometry(end);
        }
    }

    fn factors<'a>(&'a self, problem: &mut Problem<'a>) {
        problem.add(&self.factors);
    }

    fn support(&self, window: &Window) -> Support {
        Support {
            buffered_until: self.poses.back().map(|pose| pose.stamp),
            ..Support::of_dead_reckoning(self.factors.len(), window)
        }
    }

    fn judge(&mut self, state: StateKeys, window: &mut Window, context: &mut Context) {
        let judged: Vec<StateKeys> = window.judged_with(state).collect();
        let factors: Vec<_> =
            self.factors.iter().filter(|factor| judged.contains(&factor.states[1])).collect();
        if let Some(newest) = factors.last() {
            let fits = factors.iter().all(|factor| factor.is_consistent(window.values()));
            context.monitor.report(SensorId::ODOMETRY, newest.states[1].stamp, Verdict::of_fit(fits));
        }
    }

    fn retire(&mut self, window: &mut Window, retired: &mut Retired) {
        self.bias.advance(BIAS_WALK, window, retired);
        self.factors.iter_mut().for_each(|factor| factor.bias = self.bias);
        retired.add(self.factors.extract_if(.., |factor| factor.states[0] == window.oldest()));
    }

    fn reset(&mut self, window: &mut Window) {
        self.bias = VelocityBias::new(window);
        self.factors.clear();
    }
}

/// The base's measured motion from one state to the next.
#[derive(Clone, Debug)]
struct RelativePoseFactor {
    states: [StateKeys; 2],
    body_from_base: Pose,
    measured: Pose,
    bias: VelocityBias,
    by_bias: Mat3,
    /// The inverse of each axis's standard deviation.
    root_weights: Vec6,
    loss: Loss,
}

impl RelativePoseFactor {
    /// The second state's pose, as the odometry has it from the first.
    fn predict(&self, values: &Values) -> Pose {
        values[self.states[0].pose] * self.body_from_base * self.measured * self.body_from_base.inverse()
    }

    fn is_consistent(&self, values: &Values) -> bool {
        let error = self.error(&self.estimated(values), values);
        error.component_mul(&self.root_weights).norm() < MAX_CONSISTENT_RESIDUAL
    }

    /// The base's motion between the two states.
    fn estimated(&self, values: &Values) -> Pose {
        let [start, end] = self.states.map(|state| values[state.pose] * self.body_from_base);
        start.inv_mul(&end)
    }

    fn error(&self, estimated: &Pose, values: &Values) -> Vec6 {
        let travel = self.measured.translation.vector + self.by_bias * self.bias.value(values);
        stack(
            &so3::between(&self.measured.rotation, &estimated.rotation),
            &(estimated.translation.vector - travel),
        )
    }
}

impl Factor for RelativePoseFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.states.map(|state| state.pose).map(Key::id));
        ids.extend(self.bias.variable());
    }

    fn rows(&self) -> usize {
        6
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let estimated = self.estimated(values);
        let error = self.error(&estimated, values);
        let root = Mat6::from_diagonal(&self.root_weights);
        out.set_residual(0, &(root * error));
        let mut by_end = se3::lower_blocks(&so3::matrix(&estimated.rotation), &Mat3::zeros());
        by_end.fixed_view_mut::<3, 3>(0, 0).copy_from(&so3::right_jacobian_inverse(&error.xyz()));
        let to_base = se3::adjoint(&self.body_from_base.inverse());
        out.set_jacobian(0, 0, &(-root * by_end * se3::adjoint(&estimated.inverse()) * to_base));
        out.set_jacobian(0, 6, &(root * by_end * to_base));
        if self.bias.variable().is_some() {
            out.set_jacobian(3, 12, &(-root.fixed_view::<3, 3>(3, 3) * self.by_bias));
        }
    }

    fn loss(&self) -> Loss {
        self.loss
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::pose;

    use super::*;
    use crate::imu_factor::tests::{some_state, some_vector};

    #[test]
    fn the_jacobian_matches_differences() {
        let mut values = Values::default();
        let factor = RelativePoseFactor {
            states: [0.01, 0.15].map(|time| some_state(time, &mut values)),
            body_from_base: Pose::translation(0.1, 0.0, 0.2),
            measured: pose(so3::exp(&some_vector(1.0)), some_vector(2.0)),
            bias: VelocityBias::estimated(values.insert(some_vector(5.0) * 0.1)),
            by_bias: VelocityBias::basis(&some_vector(2.0), &Vec3::z()),
            root_weights: Vec6::new(1.0, 2.0, 3.0, 4.0, 5.0, 6.0),
            loss: Loss::Squared,
        };
        assert!(surefoot_solver::jacobian_error(&factor, &mut values) < 1e-6);
    }
}
