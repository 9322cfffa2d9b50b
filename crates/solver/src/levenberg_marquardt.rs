//! A problem's minimum by Levenberg-Marquardt.

use faer::{Mat, MatMut};
use nalgebra::DMatrix;

use crate::cholesky::Cholesky;
use crate::layout::Layout;
use crate::normal_equations::NormalEquations;
use crate::{Id, Problem, Values};

/// Keeps the Hessian positive definite along directions that nothing determines.
pub(crate) const LEAST_DAMPING: f64 = 1e-9;

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The most factorisations.
    pub iterations: usize,
    /// Stop once a step lowers the cost by less than this share of it.
    pub tolerance: f64,
}

/// What is left of an optimisation.
pub struct Solution {
    /// The cost before.
    pub initial_cost: f64,
    /// The cost after; never more than before.
    pub cost: f64,
    /// The factorisations made.
    pub iterations: usize,
    layout: Layout,
    cholesky: Option<Cholesky>,
}

impl Solution {
    /// The same solution, counted from an earlier cost.
    pub(crate) fn since(self, initial_cost: f64) -> Self {
        Self { initial_cost, ..self }
    }

    /// Whether a variable was among its unknowns.
    pub fn has(&self, id: Id) -> bool {
        self.layout.ids.contains(&id)
    }

    /// The joint covariance of some variables' steps, at the last linearisation.
    pub fn covariance(&self, of: &[Id]) -> Option<DMatrix<f64>> {
        let unknowns: Vec<usize> = of.iter().flat_map(|&id| self.layout.column(id).range()).collect();
        let mut columns =
            Mat::from_fn(self.layout.dim, unknowns.len(), |i, j| f64::from(u8::from(i == unknowns[j])));
        self.cholesky.as_ref()?.solve(columns.as_mut());
        Some(DMatrix::from_fn(unknowns.len(), unknowns.len(), |i, j| columns[(unknowns[i], j)]))
    }
}

impl Problem<'_> {
    /// Moves the variables towards the least cost.
    pub fn optimize(&self, values: &mut Values, options: Options) -> Solution {
        let layout = Layout::new(self, values);
        let mut system = NormalEquations::new(self, values, &layout);
        let mut cholesky = Cholesky::new(&layout);
        let initial_cost = system.cost;
        let mut cost = system.cost;
        let mut damping = LEAST_DAMPING;
        let mut iterations = 0;
        let mut factorized = false;
        while let Some(cholesky) = cholesky.as_mut().filter(|_| iterations < options.iterations) {
            if cost < system.cost {
                system = NormalEquations::new(self, values, &layout);
            }
            iterations += 1;
            factorized = cholesky.factorize(&layout, &system.hessian, damping).is_some();
            let mut step: Vec<f64> = system.gradient.iter().map(|slope| -slope).collect();
            if factorized {
                cholesky.solve(MatMut::from_column_major_slice_mut(&mut step, layout.dim, 1));
            }
            let promised =
                -0.5 * step.iter().zip(&system.gradient).map(|(step, slope)| step * slope).sum::<f64>();
            let enough = options.tolerance * system.cost.abs() + 1e-12;
            // A shorter step is far cheaper to try than more damping.
            let mut shares = [1.0, 0.3].into_iter().filter(|_| factorized);
            match shares.find_map(|share| self.try_step(values, &layout, &step, share, system.cost)) {
                Some(lower) => (cost, damping) = (lower, (damping / 10.0).max(LEAST_DAMPING)),
                None => (cost, damping) = (system.cost, (damping * 30.0).max(1e-2)),
            }
            if factorized && (promised <= enough || (cost < system.cost && system.cost - cost <= enough)) {
                break;
            }
        }
        Solution { initial_cost, cost, iterations, layout, cholesky: cholesky.filter(|_| factorized) }
    }

    /// Graduated non-convexity (Yang et al., 2020): the losses start wide enough to take in every residual,
    /// and narrow step by step. That sheds outliers even from a start that is far off.
    pub fn optimize_graduated(&mut self, values: &mut Values, options: Options) -> Solution {
        let excess =
            self.squared_lengths(values).map(|(factor, squared)| squared / factor.loss().width().powi(2));
        self.widening = excess.fold(1.0, f64::max).min(1e12);
        while self.widening > 1.0 {
            self.optimize(values, Options { iterations: 2, ..options });
            self.widening = (self.widening / 3.0).max(1.0);
        }
        self.optimize(values, options)
    }

    /// Linearises without moving anything, for the covariances.
    pub fn linearize(&self, values: &Values) -> Solution {
        let layout = Layout::new(self, values);
        let system = NormalEquations::new(self, values, &layout);
        let factorized = |mut cholesky: Cholesky| {
            cholesky.factorize(&layout, &system.hessian, LEAST_DAMPING).map(|()| cholesky)
        };
        let cholesky = Cholesky::new(&layout).and_then(factorized);
        Solution { initial_cost: system.cost, cost: system.cost, iterations: 1, layout, cholesky }
    }

    /// Takes a share of a step if that brings the cost below `before`, and returns the new cost.
    fn try_step(
        &self,
        values: &mut Values,
        layout: &Layout,
        step: &[f64],
        share: f64,
        before: f64,
    ) -> Option<f64> {
        let step = step.iter().map(|step| step * share).collect::<Vec<_>>();
        let mut originals = Vec::new();
        for &id in &layout.ids {
            let moved = values.variable(id).retracted(&step[layout.column(id).range()]);
            originals.push((id, values.replace(id, moved)));
        }
        let cost = Some(self.cost(values)).filter(|cost| *cost < before);
        if cost.is_none() {
            originals.into_iter().for_each(|(id, original)| drop(values.replace(id, original)));
        }
        cost
    }
}
