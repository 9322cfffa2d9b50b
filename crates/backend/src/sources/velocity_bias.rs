//! The velocity bias of dead reckoning. Soft ground and a wrong leg length err in proportion to the speed, so
//! the bias is three shares of the travel: along it, across it, and upwards.

use surefoot_geometry::{Mat3, Vec3};
use surefoot_solver::{Id, Key, Values};

use super::random_walk;
use crate::monitor::Monitor;
use crate::source::Retired;
use crate::window::Window;

/// What is known of each share beforehand.
const PRIOR_SIGMA: f64 = 0.05;

/// The window has one variable for a source's bias, which gets a successor whenever a state leaves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct VelocityBias {
    key: Key<Vec3>,
    is_estimated: bool,
}

impl VelocityBias {
    pub(crate) fn new(window: &mut Window) -> Self {
        Self { key: window.add_calibration(Vec3::zeros(), &[PRIOR_SIGMA; 3]), is_estimated: false }
    }

    /// One that is estimated, at this value.
    #[cfg(test)]
    pub(crate) fn estimated(key: Key<Vec3>) -> Self {
        Self { key, is_estimated: true }
    }

    /// What each share adds to a travel.
    pub(crate) fn basis(travel: &Vec3, up: &Vec3) -> Mat3 {
        Mat3::from_columns(&[*travel, up.cross(travel), up * travel.norm()])
    }

    pub(crate) fn value(&self, values: &Values) -> Vec3 {
        values[self.key]
    }

    /// Its variable, unless that is held.
    pub(crate) fn variable(&self) -> Option<Id> {
        self.is_estimated.then_some(self.key.id())
    }

    /// Only the surroundings can tell the bias. Without them it would take up the IMU's errors, so it is held.
    pub(crate) fn hold_unless_observable(&mut self, window: &Window, monitor: &Monitor) {
        self.is_estimated = window.is_initialised() && monitor.sees_surroundings(window.newest().stamp);
    }

    /// Retires its variable for a successor, to which it walks at `rate`, in 1/√s.
    pub(crate) fn advance(&mut self, rate: f64, window: &mut Window, retired: &mut Retired) {
        random_walk::advance(&mut self.key, rate, window, retired);
    }
}
