//! Gaussian knowledge of some variables: given at the start, or left by marginalisation.

use faer::{Col, Mat};
use surefoot_geometry::Manifold;

use crate::values::Variable;
use crate::{Id, Key, Values};

/// Fixed values of some variables, from which steps are measured.
pub(crate) type Origins = Vec<(Id, Box<dyn Variable>)>;

/// The stacked steps from the origins to the `current` values.
pub(crate) fn steps_from<'a>(origins: &Origins, current: impl Fn(Id) -> &'a dyn Variable) -> Col<f64> {
    let mut steps = Vec::new();
    for (id, origin) in origins {
        let offset = steps.len();
        steps.resize(offset + origin.dim(), 0.0);
        current(*id).write_step_from(&**origin, &mut steps[offset..]);
    }
    Col::from_fn(steps.len(), |i| steps[i])
}

/// A cost that is quadratic in the steps from fixed values of its variables.
#[derive(Clone)]
pub struct Prior {
    pub(crate) origins: Origins,
    pub(crate) hessian: Mat<f64>,
    pub(crate) gradient: Col<f64>,
    /// Makes the cost zero where it was made, so that costs stay comparable in size.
    pub(crate) constant: f64,
    /// Made by marginalisation, so that its origins are the first estimates.
    pub(crate) is_marginal: bool,
}

impl Prior {
    /// A variable is near `mean`, with one standard deviation for each direction of its step.
    pub fn new<T: Manifold>(key: Key<T>, mean: T, sigmas: &[f64]) -> Self {
        Self::with_information(key, mean, |i, j| if i == j { sigmas[i].powi(-2) } else { 0.0 })
    }

    /// A variable is near `mean`, with these entries of the inverse covariance.
    pub fn with_information<T: Manifold>(key: Key<T>, mean: T, entry: impl Fn(usize, usize) -> f64) -> Self {
        let origins = vec![(key.id(), Box::new(mean) as _)];
        let hessian = Mat::from_fn(T::DIM, T::DIM, entry);
        Self { origins, hessian, gradient: Col::zeros(T::DIM), constant: 0.0, is_marginal: false }
    }

    /// Whether marginalisation made it.
    pub fn is_marginal(&self) -> bool {
        self.is_marginal
    }

    /// The variables that it holds.
    pub fn ids(&self) -> impl Iterator<Item = Id> {
        self.origins.iter().map(|(id, _)| *id)
    }

    /// Its cost and its gradient.
    pub(crate) fn at(&self, values: &Values) -> (f64, Col<f64>) {
        let steps = steps_from(&self.origins, |id| values.variable(id));
        let gradient = &self.gradient + &self.hessian * &steps;
        (self.constant + 0.5 * (steps.transpose() * (&gradient + &self.gradient)), gradient)
    }
}
