//! The velocity bias of dead reckoning. Soft ground and a wrong leg length err in proportion to the speed, so
//! the bias is three shares of the travel: along it, across it, and upwards.

use surefoot_geometry::{Mat3, Vec3};
use surefoot_solver::{Evaluation, Factor, Id, Key, Prior, Values};

/// What is known of each share beforehand.
const SIGMA: f64 = 0.05;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Drift {
    pub(crate) key: Key<Vec3>,
    /// Only the surroundings can tell it. Without them it would take up the IMU's errors, and so it is held.
    pub(crate) is_learnt: bool,
}

impl Drift {
    pub(crate) fn new(values: &mut Values, priors: &mut Vec<Prior>) -> Self {
        let key = values.insert(Vec3::zeros());
        priors.push(Prior::new(key, Vec3::zeros(), &[SIGMA; 3]));
        Self { key, is_learnt: false }
    }

    /// What each share adds to a travel.
    pub(crate) fn basis(travel: &Vec3, up: &Vec3) -> Mat3 {
        Mat3::from_columns(&[*travel, up.cross(travel), up * travel.norm()])
    }

    pub(super) fn variable(&self) -> Option<Id> {
        self.is_learnt.then_some(self.key.id())
    }

    /// Its successor, which may have walked off by `sigma`, and the factor between the two.
    pub(crate) fn aged(self, sigma: f64, values: &mut Values) -> (Self, DriftWalk) {
        let key = values.insert(values[self.key]);
        (Self { key, ..self }, DriftWalk { keys: [self.key, key], weight: sigma.max(1e-5).recip() })
    }
}

pub(crate) struct DriftWalk {
    pub(crate) keys: [Key<Vec3>; 2],
    weight: f64,
}

impl Factor for DriftWalk {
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
