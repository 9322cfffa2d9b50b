//! A variable that changes slowly. The window has one copy of it, which gets a successor whenever a state leaves.

use nalgebra::{SMatrix, SVector};
use surefoot_solver::{Evaluation, Factor, Id, Key, Values};

use crate::source::Retired;
use crate::window::Window;

/// A step is never firmer than this, which keeps the Hessian well conditioned.
const MIN_STEP_SIGMA: f64 = 1e-5;

/// Retires a variable for a successor, to which it walks at `rate`, in its own unit per √s.
pub(crate) fn advance<const N: usize>(
    key: &mut Key<SVector<f64, N>>,
    rate: f64,
    window: &mut Window,
    retired: &mut Retired,
) {
    let elapsed = window.duration() / window.states().len() as f64;
    let value = window.values()[*key];
    let successor = window.values_mut().insert(value);
    let sigma = (rate * elapsed.sqrt()).max(MIN_STEP_SIGMA);
    retired.add([RandomWalk { keys: [*key, successor], weight: sigma.recip() }]);
    retired.variables.push(key.id());
    *key = successor;
}

/// Two variables differ by about the inverse of the weight.
pub(super) struct RandomWalk<const N: usize> {
    pub(super) keys: [Key<SVector<f64, N>>; 2],
    pub(super) weight: f64,
}

impl<const N: usize> Factor for RandomWalk<N> {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.keys.map(Key::id));
    }

    fn rows(&self) -> usize {
        N
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        out.set_residual(0, &((values[self.keys[1]] - values[self.keys[0]]) * self.weight));
        out.set_jacobian(0, 0, &(SMatrix::<f64, N, N>::identity() * -self.weight));
        out.set_jacobian(0, N, &(SMatrix::<f64, N, N>::identity() * self.weight));
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::Vec3;

    use super::*;

    #[test]
    fn the_jacobian_matches_differences() {
        let mut values = Values::default();
        let keys = [Vec3::x(), Vec3::y()].map(|share| values.insert(share * 0.1));
        assert!(surefoot_solver::jacobian_error(&RandomWalk { keys, weight: 100.0 }, &mut values) < 1e-6);
    }
}
