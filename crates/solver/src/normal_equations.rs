//! The cost to second order: `½ xᵀ H x + gᵀ x`.

use crate::layout::Layout;
use crate::{Evaluation, Id, Problem, Values};

pub(crate) struct NormalEquations {
    /// The lower triangle's blocks, as the layout stores them.
    pub(crate) hessian: Vec<f64>,
    pub(crate) gradient: Vec<f64>,
    pub(crate) cost: f64,
}

impl NormalEquations {
    /// Variables that a marginal prior holds are differentiated where that prior was made. Otherwise the
    /// two would disagree on what cannot be observed, and invent information there.
    pub(crate) fn new(problem: &Problem, values: &Values, layout: &Layout) -> Self {
        let mut sum = Self { hessian: vec![0.0; layout.stored], gradient: vec![0.0; layout.dim], cost: 0.0 };
        let first_estimates = problem.first_estimates(values);
        let mut term = Evaluation::default();
        for factor in &problem.factors {
            term.compute(*factor, first_estimates.as_ref().unwrap_or(values), true);
            if first_estimates.is_some() {
                term.compute(*factor, values, false);
            }
            let (cost, weight) = factor.loss().apply(term.squared_length(), problem.widening);
            sum.cost += cost;
            match term.residual.len() {
                // With the length known, the products unroll.
                2 => sum.add_factor(layout, &term, weight, 2),
                3 => sum.add_factor(layout, &term, weight, 3),
                6 => sum.add_factor(layout, &term, weight, 6),
                rows => sum.add_factor(layout, &term, weight, rows),
            }
        }
        for prior in &problem.priors {
            let (cost, gradient) = prior.at(values);

            sum.cost += cost;
            sum.add(layout, &layout.ids_of(prior), |i, j| prior.hessian[(i, j)], |i| gradient[i]);
        }
        sum
    }

    #[inline(always)]
    fn add_factor(&mut self, layout: &Layout, term: &Evaluation, weight: f64, rows: usize) {
        let column = |i: usize| &term.jacobian[i * rows..][..rows];
        let dot = |a: &[f64], b: &[f64]| weight * a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        self.add(layout, &term.ids, |i, j| dot(column(i), column(j)), |i| dot(column(i), &term.residual));
    }

    /// Adds a term whose own unknowns are those of `ids`, in order.
    #[inline(always)]
    fn add(
        &mut self,
        layout: &Layout,
        ids: &[Id],
        hessian: impl Fn(usize, usize) -> f64,
        gradient: impl Fn(usize) -> f64,
    ) {
        let mut own_column = 0;
        for &id in ids {
            let column = layout.column(id);
            let mut own_row = 0;
            for row in ids.iter().map(|&id| layout.column(id)) {
                if row.offset >= column.offset {
                    let start = layout.block(row, (id, column));
                    for j in 0..column.dim {
                        let stored = &mut self.hessian[start + j * column.height..][..row.dim];
                        stored
                            .iter_mut()
                            .enumerate()
                            .for_each(|(i, value)| *value += hessian(own_row + i, own_column + j));
                    }
                }
                own_row += row.dim;
            }
            self.gradient[column.range()]
                .iter_mut()
                .enumerate()
                .for_each(|(j, value)| *value += gradient(own_column + j));
            own_column += column.dim;
        }
    }
}
