//! A cost, as the sum of factors and priors.

use crate::{Evaluation, Factor, Prior, Values};

/// The terms of a cost.
pub struct Problem<'a> {
    pub(crate) factors: Vec<&'a dyn Factor>,
    pub(crate) priors: Vec<&'a Prior>,
    /// The factor on every loss's squared width.
    pub(crate) widening: f64,
}

impl Default for Problem<'_> {
    fn default() -> Self {
        Self { factors: Vec::new(), priors: Vec::new(), widening: 1.0 }
    }
}

impl<'a> Problem<'a> {
    /// Adds factors.
    pub fn add<F: Factor + 'a>(&mut self, factors: impl IntoIterator<Item = &'a F>) -> &mut Self {
        self.factors.extend(factors.into_iter().map(|factor| factor as &dyn Factor));
        self
    }

    /// Adds factors of several types.
    pub fn add_boxed(&mut self, factors: &'a [Box<dyn Factor>]) -> &mut Self {
        self.factors.extend(factors.iter().map(|factor| &**factor));
        self
    }

    /// Adds priors.
    pub fn add_priors(&mut self, priors: impl IntoIterator<Item = &'a Prior>) -> &mut Self {
        self.priors.extend(priors);
        self
    }

    /// The cost at some values.
    pub fn cost(&self, values: &Values) -> f64 {
        let losses = self
            .squared_lengths(values)
            .map(|(factor, squared)| factor.loss().apply(squared, self.widening).0);
        losses.sum::<f64>() + self.priors.iter().map(|prior| prior.at(values).0).sum::<f64>()
    }

    /// The values, with those that a marginal prior holds set back to its origins; none if there is no such.
    pub(crate) fn first_estimates(&self, values: &Values) -> Option<Values> {
        let all = self.priors.iter().filter(|prior| prior.is_marginal).flat_map(|prior| &prior.origins);
        // No direction that cannot be observed depends on a parameter, so those are taken as they are now.
        let mut origins = all.filter(|(id, _)| !values.is_parameter(*id)).peekable();
        let mut first = origins.peek().map(|_| values.clone())?;
        origins.for_each(|(id, origin)| drop(first.replace(*id, origin.boxed())));
        Some(first)
    }

    pub(crate) fn squared_lengths(&self, values: &Values) -> impl Iterator<Item = (&dyn Factor, f64)> {
        let mut term = Evaluation::default();
        self.factors.iter().map(move |&factor| {
            term.compute(factor, values, false);
            (factor, term.squared_length())
        })
    }
}
