//! The recent states in order of time, each tied to the one before.

use std::collections::VecDeque;

use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_solver::Values;
use surefoot_solver::pose_graph::Between;
use surefoot_types::{Feature, ImuHistory, Stamp, View};

use crate::motion::{MotionFactor, StateKeys, Transition};
use crate::reckoning::Reckoning;
use crate::reprojection::Exposure;

/// What the cameras saw at a state.
#[derive(Clone)]
pub(crate) struct Frame {
    pub(crate) exposure: Exposure,
    pub(crate) views: Vec<View>,
}

impl Frame {
    /// Each camera that sees a feature, and how.
    pub(crate) fn sightings(&self, id: u64) -> impl Iterator<Item = (usize, &Feature)> {
        self.views.iter().filter_map(move |view| Some((view.camera, view.feature(id)?)))
    }
}

#[derive(Clone)]
pub(crate) struct State {
    pub(crate) keys: StateKeys,
    /// From the state before; the oldest has none.
    pub(crate) arrival: Option<MotionFactor>,
    pub(crate) reckoning: Reckoning,
    pub(crate) frame: Option<Frame>,
    /// Relative poses that are marginalised with this state.
    pub(crate) relative: Vec<Between>,
    /// Other states give way to the next frame, and their measurements with them.
    pub(crate) is_keyframe: bool,
}

impl State {
    fn new(keys: StateKeys) -> Self {
        Self {
            keys,
            arrival: None,
            reckoning: Reckoning::default(),
            frame: None,
            relative: Vec::new(),
            is_keyframe: true,
        }
    }

    /// Whether the IMU measured the way here from the state before.
    pub(crate) fn is_measured(&self) -> bool {
        self.arrival.as_ref().is_some_and(|arrival| arrival.transition.is_measured)
    }
}

/// Never empty.
#[derive(Clone)]
pub(crate) struct Window {
    pub(crate) states: VecDeque<State>,
    /// Velocity and gravity have been found.
    pub(crate) has_started: bool,
}

impl Window {
    pub(crate) fn new(values: &mut Values, stamp: Stamp, body: &Kinematics) -> Self {
        let keys = StateKeys::insert(values, stamp, body, &Reading::default());
        Self { states: [State::new(keys)].into(), has_started: false }
    }

    pub(crate) fn oldest(&self) -> &State {
        &self.states[0]
    }

    pub(crate) fn newest(&self) -> &State {
        &self.states[self.states.len() - 1]
    }

    /// In s.
    pub(crate) fn length(&self) -> f64 {
        self.newest().keys.stamp.since(self.oldest().keys.stamp)
    }

    /// Whether legs or outside odometry tie most of the states.
    pub(crate) fn is_reckoned(&self) -> bool {
        3 * self.states.iter().filter(|state| !state.reckoning.is_empty()).count() >= self.states.len()
    }

    /// The states at which frames were taken, oldest first.
    pub(crate) fn frames(&self) -> impl DoubleEndedIterator<Item = (&State, &Frame)> {
        self.states.iter().filter_map(|state| Some((state, state.frame.as_ref()?)))
    }

    /// Predicts a state no older than the oldest, puts it in its place, and returns that.
    pub(crate) fn insert(&mut self, values: &mut Values, imu: &ImuHistory, stamp: Stamp) -> usize {
        let index = self.states.partition_point(|state| state.keys.stamp <= stamp).max(1);
        let before = self.states[index - 1].keys;
        let bias = before.bias(values);
        let body = Transition::new(imu, before.stamp, stamp, bias).predict(&before.body(values), &bias);
        let keys = StateKeys::insert(values, stamp, &body, &bias);
        self.states.insert(index, State::new(keys));
        (index..index + 2).for_each(|index| self.link(values, imu, index));
        index
    }

    /// Takes out a state that is not the oldest, and joins its neighbours.
    pub(crate) fn remove(&mut self, values: &mut Values, imu: &ImuHistory, index: usize) {
        self.states.remove(index).iter().flat_map(|state| state.keys.ids()).for_each(|id| values.remove(id));
        self.link(values, imu, index);
    }

    /// Integrates the IMU from the state before, with the biases as they are now.
    pub(crate) fn link(&mut self, values: &Values, imu: &ImuHistory, index: usize) {
        if (1..self.states.len()).contains(&index) {
            self.states[index].arrival = Some(MotionFactor::new(
                imu,
                [self.states[index - 1].keys, self.states[index].keys],
                values,
                self.has_started,
            ));
        }
    }
}
