//! What the solver needs to know of a variable.

use nalgebra::{DMatrix, DVector, SVector};

use crate::{Pose, Rotation, Vec3, pose, so3, stack};

/// A value that can be moved by a small step.
pub trait Manifold: Clone + Send + Sync + 'static {
    /// The length of a step.
    const DIM: usize;

    /// This value, moved by `step`.
    fn retract(&self, step: &[f64]) -> Self;

    /// Writes the step that takes `origin` to this value.
    fn step_from(&self, origin: &Self, step: &mut [f64]);
}

impl<const N: usize> Manifold for SVector<f64, N> {
    const DIM: usize = N;

    fn retract(&self, step: &[f64]) -> Self {
        self + Self::from_column_slice(step)
    }

    fn step_from(&self, origin: &Self, step: &mut [f64]) {
        step.copy_from_slice((self - origin).as_slice());
    }
}

/// Steps turn about the rotated frame's own axes.
impl Manifold for Rotation {
    const DIM: usize = 3;

    fn retract(&self, step: &[f64]) -> Self {
        Self::new_normalize(*(self * so3::exp(&Vec3::from_column_slice(step))))
    }

    fn step_from(&self, origin: &Self, step: &mut [f64]) {
        step.copy_from_slice(so3::between(origin, self).as_slice());
    }
}

/// Steps turn about, and move along, the moved frame's own axes.
impl Manifold for Pose {
    const DIM: usize = 6;

    fn retract(&self, step: &[f64]) -> Self {
        let shift = self.rotation * Vec3::from_column_slice(&step[3..]);
        pose(self.rotation.retract(&step[..3]), self.translation.vector + shift)
    }

    fn step_from(&self, origin: &Self, step: &mut [f64]) {
        let relative = origin.inv_mul(self);
        step.copy_from_slice(stack(&so3::log(&relative.rotation), &relative.translation.vector).as_slice());
    }
}

/// The derivative of `function` at `at` by central differences, to check an analytic one against.
pub fn numerical_jacobian<In: Manifold, Out: Manifold>(
    at: &In,
    function: impl Fn(&In) -> Out,
) -> DMatrix<f64> {
    const STEP: f64 = 1e-6;
    let origin = function(at);
    let change = |axis: usize, length: f64| {
        let mut step = vec![0.0; In::DIM];
        let mut change = DVector::zeros(Out::DIM);
        step[axis] = length;
        function(&at.retract(&step)).step_from(&origin, change.as_mut_slice());
        change
    };
    let columns: Vec<_> = (0..In::DIM).map(|i| (change(i, STEP) - change(i, -STEP)) / (2.0 * STEP)).collect();
    DMatrix::from_columns(&columns)
}
