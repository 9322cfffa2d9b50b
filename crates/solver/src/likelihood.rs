//! What marginalised factors have said of the parameters.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Col, Mat, MatMut, Par};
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
    ///
    /// The `gauge` is a motion that no later factor measures: each variable that takes part, with its steps as columns.
    /// Those of the first are orthonormal, and stop depending on the parameters. Else each change of the parameters
    /// would move the present by all the way so far.
    pub fn take_likelihood(&mut self, values: &Values, gauge: &[(Id, DMatrix<f64>)]) -> Option<Likelihood> {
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
        let slope = DVector::from_fn(count, |i, _| gradient[others + i] - explained[(i, count)]);
        if !(hessian.sum() + slope.sum()).is_finite() {
            return None;
        }

        self.detach(gauge, values, &root, sides.subcols_mut(0, count));
        let explained = sides.transpose() * &sides;
        self.hessian
            .submatrix_mut(others, others, count, count)
            .copy_from(explained.submatrix(0, 0, count, count));
        let left = Col::from_fn(others + count, |i| {
            if i < others { gradient[i] } else { explained[(i - others, count)] }
        });
        self.gradient = left - &self.hessian * steps_from(&self.origins, |id| values.variable(id));
        self.constant += cost - self.at(values).0;
        Some(Likelihood { parameters, hessian, gradient: slope })
    }

    /// Adds that motion along the gauge which takes its first variable back to where it was before the parameters
    /// changed. `root` is the Cholesky factor of the other variables' Hessian, and `coupling` their block with the
    /// parameters, divided by it.
    fn detach(
        &mut self,
        gauge: &[(Id, DMatrix<f64>)],
        values: &Values,
        root: &Mat<f64>,
        mut coupling: MatMut<f64>,
    ) {
        let Some((_, held)) = gauge.first() else { return };
        let others = root.nrows();
        let stacked = |parts: &[(Id, DMatrix<f64>)]| {
            let mut all = Mat::zeros(others, held.ncols());
            for (id, steps) in parts {
                let first: usize = self.ids().take_while(|own| own != id).map(|own| values.dim(own)).sum();
                for i in (0..steps.nrows()).filter(|i| first + i < others) {
                    (0..steps.ncols()).for_each(|j| all[(first + i, j)] = steps[(i, j)]);
                }
            }
            all
        };
        let mut whitened = stacked(&gauge[..1]);
        solve_lower_triangular_in_place(root.as_ref(), whitened.as_mut(), Par::Seq);
        let lower = Mat::from_fn(others, others, |i, j| if j <= i { root[(i, j)] } else { 0.0 });
        let pull = lower.transpose() * stacked(gauge) * (whitened.transpose() * &coupling);
        coupling -= &pull;
        let change = lower * pull;
        for (i, j) in (0..others).flat_map(|i| (0..change.ncols()).map(move |j| (i, j))) {
            self.hessian[(i, others + j)] -= change[(i, j)];
            self.hessian[(others + j, i)] -= change[(i, j)];
        }
    }
}
