//! The velocity bias of dead reckoning. Soft ground and a wrong leg length err in proportion to the speed, so
//! the bias is three shares of the travel: along it, across it, and upwards.

use surefoot_geometry::{Mat3, Vec3};
use surefoot_solver::{Evaluation, Factor, Id, Key, Values};

use crate::health::Monitor;
use crate::source::Retired;
use crate::window::Window;

/// What is known of each share beforehand.
const PRIOR_SIGMA: f64 = 0.05;
/// A step of the random walk is never firmer than this, which keeps the Hessian well conditioned.
const MIN_STEP_SIGMA: f64 = 1e-5;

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
        let elapsed = window.duration() / window.states().len() as f64;
        let value = self.value(window.values());
        let successor = window.values_mut().insert(value);
        let sigma = (rate * elapsed.sqrt()).max(MIN_STEP_SIGMA);
        retired.add([RandomWalk { keys: [self.key, successor], weight: sigma.recip() }]);
        retired.variables.push(self.key.id());
        self.key = successor;
    }
}

struct RandomWalk {
    keys: [Key<Vec3>; 2],
    weight: f64,
}

impl Factor for RandomWalk {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.keys.map(Key::id));
    }

    fn rows(&self) -> usize {
        3
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        out.set_residual(0, &((values[self.keys[1]] - values[self.keys[0]]) * self.weight));
        out.set_jacobian(0, 0, &(Mat3::identity() * -self.weight));
        out.set_jacobian(0, 3, &(Mat3::identity() * self.weight));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_jacobian_matches_differences() {
        let mut values = Values::default();
        let keys = [Vec3::x(), Vec3::y()].map(|share| values.insert(share * 0.1));
        assert!(surefoot_solver::jacobian_error(&RandomWalk { keys, weight: 100.0 }, &mut values) < 1e-6);
    }
}
