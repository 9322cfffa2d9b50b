//! Gaussian knowledge of all sensors' adjustments, stacked in one vector.

use nalgebra::{DMatrix, DVector};
use surefoot_types::Adjustment;

/// What some measurements say of the adjustments `x`: the log-likelihood `xᵀ vector - ½ xᵀ information x`.
#[derive(Clone, Debug)]
pub struct Evidence {
    information: DMatrix<f64>,
    vector: DVector<f64>,
}

/// A normal distribution. Its covariance is singular in what is not estimated.
#[derive(Clone)]
pub(crate) struct Belief {
    pub(crate) mean: DVector<f64>,
    pub(crate) covariance: DMatrix<f64>,
}

impl Belief {
    /// The mean of the sensor at this place.
    pub(crate) fn adjustment(&self, index: usize) -> Adjustment {
        Adjustment(self.mean.fixed_rows::<{ Adjustment::DIM }>(Adjustment::DIM * index).into())
    }
}

impl Evidence {
    /// None, of so many entries.
    pub(crate) fn none(dim: usize) -> Self {
        Self { information: DMatrix::zeros(dim, dim), vector: DVector::zeros(dim) }
    }

    /// From a cost's derivatives at the adjustments `at`.
    pub fn of_cost(hessian: DMatrix<f64>, gradient: &DVector<f64>, at: &DVector<f64>) -> Self {
        Self { vector: &hessian * at - gradient, information: hessian }
    }

    /// Makes room for further sensors.
    pub(crate) fn grow(&mut self, dim: usize) {
        self.information.resize_mut(dim, dim, 0.0);
        self.vector.resize_vertically_mut(dim, 0.0);
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.information += &other.information;
        self.vector += &other.vector;
    }

    /// Makes it count for this share.
    pub fn weigh(&mut self, share: f64) {
        self.information *= share;
        self.vector *= share;
    }

    /// Bayes' rule: the belief afterwards, and the logarithm of how likely the prior found the evidence. None if the
    /// numbers break down.
    pub(crate) fn update(&self, prior: &Belief) -> Option<(Belief, f64)> {
        let at_mean = &self.information * &prior.mean;
        let of_mean = prior.mean.dot(&(&self.vector - &at_mean / 2.0));
        // Most entries are not estimated, and are left out of the algebra.
        let free: Vec<usize> = (0..prior.mean.len()).filter(|&i| prior.covariance[(i, i)] > 0.0).collect();
        let part =
            |all: &DMatrix<f64>| DMatrix::from_fn(free.len(), free.len(), |i, j| all[(free[i], free[j])]);
        let slope = (&self.vector - at_mean).select_rows(&free);
        let before = part(&prior.covariance);
        let system = (DMatrix::identity(free.len(), free.len()) + &before * part(&self.information)).lu();
        let after = if free.is_empty() { before } else { system.solve(&before)? };
        let step = &after * &slope;
        let log_determinant: f64 = system.u().diagonal().iter().map(|pivot| pivot.abs().ln()).sum();
        let likelihood = of_mean + (slope.dot(&step) - log_determinant) / 2.0;

        let mut belief = prior.clone();
        for (i, &row) in free.iter().enumerate() {
            belief.mean[row] += step[i];
            free.iter().enumerate().for_each(|(j, &column)| belief.covariance[(column, row)] = after[(j, i)]);
        }
        likelihood.is_finite().then_some((belief, likelihood))
    }
}
