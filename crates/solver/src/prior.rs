//! Gaussian knowledge of some variables: given at the start, or left by marginalisation.

use nalgebra::{DMatrix, DVector};
use surefoot_geometry::Manifold;

use crate::normal_equations::{Layout, NormalEquations};
use crate::values::Variable;
use crate::{Evaluation, Factor, Id, Key, Values};

/// A residual that is linear in the steps from fixed values of its variables.
pub struct Prior {
    origins: Vec<(Id, Box<dyn Variable>)>,
    jacobian: DMatrix<f64>,
    residual: DVector<f64>,
}

impl Prior {
    /// A variable is near `mean`, with one standard deviation for each direction of its step.
    pub fn new<T: Manifold>(key: Key<T>, mean: T, sigmas: &[f64]) -> Self {
        let weights = DVector::from_iterator(T::DIM, sigmas.iter().map(|sigma| sigma.recip()));
        Self {
            origins: vec![(key.id(), Box::new(mean))],
            jacobian: DMatrix::from_diagonal(&weights),
            residual: DVector::zeros(T::DIM),
        }
    }
}

impl Factor for Prior {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.origins.iter().map(|(id, _)| id));
    }

    fn rows(&self) -> usize {
        self.residual.len()
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let (mut step, mut offset) = (DVector::zeros(self.jacobian.ncols()), 0);
        for (id, origin) in &self.origins {
            values
                .variable(*id)
                .write_step_from(&**origin, &mut step.as_mut_slice()[offset..][..origin.dim()]);
            offset += origin.dim();
        }
        let wanted = out.wants_jacobian();
        let (mut residual, mut jacobian) = out.parts_mut();
        residual.copy_from(&(&self.residual + &self.jacobian * step));
        if wanted {
            jacobian.copy_from(&self.jacobian);
        }
    }
}

/// Removes the `leaving` variables, and returns what `factors` say of the others. The factors must
/// include all that mention a leaving variable, and the prior replaces them.
pub fn marginalize(values: &mut Values, factors: &[&dyn Factor], leaving: &[Id]) -> Prior {
    let layout = Layout::new(values, factors, leaving);
    let system = NormalEquations::new(values, factors, &layout);
    let gone = leaving.iter().map(|&id| values.variable(id).dim()).sum();
    let (jacobian, residual) = square_root(system.hessian, system.gradient, gone);
    let origins = layout.ids[leaving.len()..].iter().map(|&id| (id, values.variable(id).boxed())).collect();
    leaving.iter().for_each(|&id| values.remove(id));
    Prior { origins, jacobian, residual }
}

/// The joint covariance of some variables' steps, if the factors determine all their variables.
pub fn covariance(values: &Values, factors: &[&dyn Factor], of: &[Id]) -> Option<DMatrix<f64>> {
    let layout = Layout::new(values, factors, of);
    let dim = of.iter().map(|&id| values.variable(id).dim()).sum();
    let cholesky = NormalEquations::new(values, factors, &layout).hessian.cholesky()?;
    Some(cholesky.solve(&DMatrix::identity(layout.dim, dim)).rows(0, dim).into_owned())
}

/// The `J` and `r` with `JᵀJ = hessian` and `Jᵀr = gradient`, once the first `eliminated` unknowns are
/// marginalised. Directions without information get no row.
pub fn square_root(
    mut hessian: DMatrix<f64>,
    mut gradient: DVector<f64>,
    eliminated: usize,
) -> (DMatrix<f64>, DVector<f64>) {
    // Cholesky, with each pivot the unknown that has most of its own diagonal left, whatever its unit.
    const ROUNDING: f64 = 1e-13;
    let (dim, diagonal) = (gradient.len(), hessian.diagonal().add_scalar(f64::MIN_POSITIVE));
    let (mut rows, mut residual) = (Vec::new(), Vec::new());
    for group in [0..eliminated, eliminated..dim] {
        (rows, residual) = (Vec::new(), Vec::new());
        for _ in group.clone() {
            let left = |&i: &usize| hessian[(i, i)] / diagonal[i];
            let best = group.clone().max_by(|a, b| left(a).total_cmp(&left(b)));
            let Some(pivot) = best.filter(|i| left(i) > ROUNDING) else { break };
            let root = hessian[(pivot, pivot)].sqrt();
            let (row, value) = (hessian.column(pivot) / root, gradient[pivot] / root);
            hessian.ger(-1.0, &row, &row, 1.0);
            gradient.axpy(-value, &row, 1.0);
            rows.extend_from_slice(&row.as_slice()[eliminated..]);
            residual.push(value);
        }
    }
    (DMatrix::from_row_slice(residual.len(), dim - eliminated, &rows), residual.into())
}
