//! The marginalised states, which are smoothed once more before they are final.

use std::collections::VecDeque;

use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Pose, interpolate};
use surefoot_solver::{BackSubstitution, Conditional, Values};
use surefoot_types::{ImuHistory, Stamp, StampedPose};

use crate::imu_factor::Transition;
use crate::state::StateKeys;
use crate::window::Window;

/// When the states span this many seconds, the older half becomes final.
const MAX_DURATION: f64 = 16.0;
/// The same when there are this many, which bounds the memory.
const MAX_STATES: usize = 400;

#[derive(Clone, Copy)]
struct SmoothedState {
    stamp: Stamp,
    body: Kinematics,
    bias: Reading,
}

impl SmoothedState {
    fn read(keys: StateKeys, values: &BackSubstitution) -> Self {
        Self { stamp: keys.stamp, body: keys.body(values), bias: keys.bias(values) }
    }

    fn propagated_to(&self, stamp: Stamp, imu: &ImuHistory) -> Pose {
        Transition::new(imu, self.stamp, stamp, self.bias).predict(&self.body, &self.bias).pose()
    }

    /// The pose at a time before the next state: by the IMU, with its error spread evenly over the way.
    fn pose_before(&self, next: &Self, stamp: Stamp, imu: &ImuHistory) -> Pose {
        let error = self.propagated_to(next.stamp, imu).inv_mul(&next.body.pose());
        let share = stamp.since(self.stamp) / next.stamp.since(self.stamp);
        self.propagated_to(stamp, imu) * interpolate(&Pose::identity(), &error, share)
    }
}

#[derive(Default)]
pub(crate) struct History {
    marginalised: VecDeque<(StateKeys, Conditional)>,
    /// The stamps of the provisional states that gave way, in order. Each still gets a final pose.
    skipped: VecDeque<Stamp>,
    last: Option<SmoothedState>,
}

impl History {
    pub(crate) fn push(&mut self, keys: StateKeys, conditional: Conditional) {
        self.marginalised.push_back((keys, conditional));
    }

    pub(crate) fn skip(&mut self, stamp: Stamp) {
        self.skipped.insert(self.skipped.partition_point(|other| *other < stamp), stamp);
    }

    /// The body's poses that have become final.
    pub(crate) fn smooth_oldest(&mut self, values: &Values, imu: &ImuHistory) -> Vec<StampedPose> {
        let ends = self.marginalised.front().zip(self.marginalised.back());
        let duration = ends.map_or(0.0, |((first, _), (last, _))| last.stamp.since(first.stamp));
        if duration < MAX_DURATION && self.marginalised.len() < MAX_STATES {
            return Vec::new();
        }
        let mut states = self.backward_pass(values);
        states.truncate(states.len().div_ceil(2));
        // The last one stays, to show how much the next pass moves it.
        self.marginalised.drain(..states.len().saturating_sub(1));
        self.poses(states, imu)
    }

    /// All poses that are not final yet, the window's too.
    pub(crate) fn smooth_all(mut self, window: &Window, imu: &ImuHistory) -> Vec<StampedPose> {
        let mut states = self.backward_pass(window.values());
        let current = BackSubstitution::new(window.values());
        states.extend(window.states().map(|keys| SmoothedState::read(keys, &current)));
        self.poses(states, imu)
    }

    /// That of a Rauch-Tung-Striebel smoother. The result is in order of time.
    fn backward_pass(&self, values: &Values) -> Vec<SmoothedState> {
        let mut smoothed = BackSubstitution::new(values);
        let mut states = Vec::new();
        for (keys, conditional) in self.marginalised.iter().rev() {
            smoothed.restore(conditional);
            states.push(SmoothedState::read(*keys, &smoothed));
        }
        states.reverse();
        states
    }

    /// A later pass may move the last final state, as when the tilt is revised. The states after it take that
    /// shift on gradually, so that the path has no step.
    fn close_seam(&self, states: &mut [SmoothedState]) {
        let Some((last, again)) =
            self.last.zip(states.first()).filter(|(last, again)| last.stamp == again.stamp)
        else {
            return;
        };
        let seam = last.body.position - again.body.position;
        let count = states.len() as f64;
        for (index, state) in states.iter_mut().enumerate() {
            state.body.position += seam * (1.0 - index as f64 / count);
        }
    }

    /// The states' poses with the skipped ones between them. Sensors that report the same instant get one pose.
    fn poses(&mut self, mut states: Vec<SmoothedState>, imu: &ImuHistory) -> Vec<StampedPose> {
        self.close_seam(&mut states);
        let mut poses = Vec::new();
        for next in states {
            while let Some(stamp) = self.skipped.pop_front_if(|stamp| *stamp < next.stamp) {
                if let Some(last) = self.last.filter(|last| last.stamp < stamp) {
                    poses.push(StampedPose { stamp, pose: last.pose_before(&next, stamp, imu) });
                }
            }
            if self.last.is_none_or(|last| last.stamp < next.stamp) {
                poses.push(StampedPose { stamp: next.stamp, pose: next.body.pose() });
            }
            self.last = Some(next);
        }
        poses
    }
}
