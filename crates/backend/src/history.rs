//! The marginalised states, which are corrected once more before they are final.

use std::collections::VecDeque;

use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Pose, interpolate};
use surefoot_solver::{Conditional, Values};
use surefoot_types::{ImuHistory, Stamp, StampedPose};

use crate::motion::{StateKeys, Transition};
use crate::window::Window;

/// A state is final when it is between this and twice this many seconds old.
const HINDSIGHT: f64 = 8.0;
const MOST_STATES: usize = 400;

#[derive(Clone, Copy)]
struct Final {
    stamp: Stamp,
    body: Kinematics,
    bias: Reading,
}

impl Final {
    fn read(keys: &StateKeys, values: &Values) -> Self {
        Self { stamp: keys.stamp, body: keys.body(values), bias: keys.bias(values) }
    }

    fn carried_to(&self, stamp: Stamp, imu: &ImuHistory) -> Pose {
        Transition::new(imu, self.stamp, stamp, self.bias).predict(&self.body, &self.bias).pose()
    }
}

#[derive(Default)]
pub(crate) struct History {
    marginalised: VecDeque<(StateKeys, Conditional)>,
    /// The stamps of the states that gave way, in order.
    skipped: VecDeque<Stamp>,
    last: Option<Final>,
}

impl History {
    pub(crate) fn push(&mut self, keys: StateKeys, conditional: Conditional) {
        self.marginalised.push_back((keys, conditional));
    }

    pub(crate) fn skip(&mut self, stamp: Stamp) {
        self.skipped.insert(self.skipped.partition_point(|other| *other < stamp), stamp);
    }

    /// The body's poses that have become final.
    pub(crate) fn settle(&mut self, values: &Values, imu: &ImuHistory) -> Vec<StampedPose> {
        let ends = self.marginalised.front().zip(self.marginalised.back());
        if ends.is_none_or(|(first, last)| last.0.stamp.since(first.0.stamp) < 2.0 * HINDSIGHT)
            && self.marginalised.len() < MOST_STATES
        {
            return Vec::new();
        }
        let mut states = self.smoothed(values);
        states.truncate(states.len().div_ceil(2));
        self.marginalised.drain(..states.len());
        self.filled(states, imu)
    }

    /// All poses that are not final yet, the window's too.
    pub(crate) fn finish(&mut self, window: &Window, values: &Values, imu: &ImuHistory) -> Vec<StampedPose> {
        let mut states = self.smoothed(values);
        states.extend(window.states.iter().map(|state| Final::read(&state.keys, values)));
        self.filled(states, imu)
    }

    /// The backward pass of a Rauch-Tung-Striebel smoother.
    fn smoothed(&self, values: &Values) -> Vec<Final> {
        let mut values = values.clone();
        let restore = |(keys, conditional): &(StateKeys, Conditional)| {
            conditional.restore(&mut values);
            Final::read(keys, &values)
        };
        let mut states: Vec<Final> = self.marginalised.iter().rev().map(restore).collect();
        states.reverse();
        states
    }

    /// The states' poses, and between them the skipped ones by the IMU, bent to meet the next state.
    fn filled(&mut self, states: Vec<Final>, imu: &ImuHistory) -> Vec<StampedPose> {
        let mut poses = Vec::new();
        for next in states {
            let due = self.skipped.partition_point(|stamp| *stamp < next.stamp);
            for (stamp, last) in self.skipped.drain(..due).filter_map(|stamp| Some((stamp, self.last?))) {
                let miss = last.carried_to(next.stamp, imu).inv_mul(&next.body.pose());
                let share = stamp.since(last.stamp) / next.stamp.since(last.stamp);
                poses.push(StampedPose {
                    stamp,
                    pose: last.carried_to(stamp, imu) * interpolate(&Pose::identity(), &miss, share),
                });
            }
            poses.push(StampedPose { stamp: next.stamp, pose: next.body.pose() });
            self.last = Some(next);
        }
        poses
    }
}
