//! What marginalised factors have said of the parameters.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, Par};
use nalgebra::{DMatrix, DVector};

use crate::cholesky::factorize_in_place;
use crate::marginal::RIDGE;
use crate::prior::steps_from;
use crate::{Id, Prior, Values};

/// Rounding may leave the prior's Hessian indefinite by this share of its diagonal.
const ROUNDING: f64 = 1e-12;

/// A cost that is quadratic in the parameters' steps from their present values, with all else at its best.
pub struct Likelihood {
    /// The parameters with their dimensions, in the order of the rows.
    pub parameters: Vec<(Id, usize)>,
    /// The second derivative.
    pub hessian: DMatrix<f64>,
    /// The first.
    pub gradient: DVector<f64>,
}

impl Prior {
    /// Takes out what the prior knows of its parameters, and leaves how its other variables depend on them. So the
    /// results of successive calls are independent, and their sum is the likelihood of all that was marginalised.
    pub fn take_likelihood(&mut self, values: &Values) -> Option<Likelihood> {
        let parameters: Vec<(Id, usize)> =
            self.ids().filter(|&id| values.is_parameter(id)).map(|id| (id, values.dim(id))).collect();
        let count: usize = parameters.iter().map(|(_, dim)| dim).sum();
        let others = self.hessian.nrows() - count;
        let (cost, gradient) = self.at(values);

        let mut root = self.hessian.submatrix(0, 0, others, others).to_owned();
        (0..others).for_each(|i| root[(i, i)] += RIDGE + ROUNDING * root[(i, i)]);
        factorize_in_place(root.as_mut())?;
        let side = |i: usize, j: usize| if j < count { self.hessian[(i, others + j)] } else { gradient[i] };
        let mut sides = Mat::from_fn(others, count + 1, side);
        solve_lower_triangular_in_place(root.as_ref(), sides.as_mut(), Par::Seq);
        let explained = sides.transpose() * &sides;
        let hessian =
            DMatrix::from_fn(count, count, |i, j| self.hessian[(others + i, others + j)] - explained[(i, j)]);
        let gradient = DVector::from_fn(count, |i, _| gradient[others + i] - explained[(i, count)]);
        if !(hessian.sum() + gradient.sum()).is_finite() {
            return None;
        }

        let steps = steps_from(&self.origins, |id| values.variable(id));
        let at_origins = &gradient - &hessian * DVector::from_fn(count, |i, _| steps[others + i]);
        for i in 0..count {
            self.gradient[others + i] -= at_origins[i];
            (0..count).for_each(|j| self.hessian[(others + i, others + j)] = explained[(i, j)]);
        }
        self.constant += cost - self.at(values).0;
        Some(Likelihood { parameters, hessian, gradient })
    }
}
