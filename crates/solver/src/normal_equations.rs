//! The cost to second order: `½ xᵀ H x + gᵀ x`.

use nalgebra::{DMatrix, DVector};

use crate::{Evaluation, Factor, Id, Values};

/// Where each variable's step lies in the stacked step.
pub(crate) struct Layout {
    pub(crate) ids: Vec<Id>,
    offsets: Vec<Option<usize>>,
    pub(crate) dim: usize,
}

impl Layout {
    /// The variables in `first`, then the factors' others as they occur.
    pub(crate) fn new(values: &Values, factors: &[&dyn Factor], first: &[Id]) -> Self {
        let mut mentioned = first.to_vec();
        factors.iter().for_each(|factor| factor.variables(&mut mentioned));
        let mut layout = Self { ids: Vec::new(), offsets: vec![None; values.capacity()], dim: 0 };
        for id in mentioned {
            if layout.offsets[id.0].is_none() {
                layout.offsets[id.0] = Some(layout.dim);
                layout.dim += values.variable(id).dim();
                layout.ids.push(id);
            }
        }
        layout
    }

    pub(crate) fn range(&self, values: &Values, id: Id) -> std::ops::Range<usize> {
        self.offsets[id.0].map_or(0..0, |offset| offset..offset + values.variable(id).dim())
    }
}

pub(crate) struct NormalEquations {
    pub(crate) hessian: DMatrix<f64>,
    pub(crate) gradient: DVector<f64>,
    pub(crate) cost: f64,
}

impl NormalEquations {
    pub(crate) fn new(values: &Values, factors: &[&dyn Factor], layout: &Layout) -> Self {
        let mut sum = Self {
            hessian: DMatrix::zeros(layout.dim, layout.dim),
            gradient: DVector::zeros(layout.dim),
            cost: 0.0,
        };
        let (mut term, mut places) = (Evaluation::default(), Vec::new());
        for factor in factors {
            term.compute(*factor, values, true);
            places.clear();
            places.extend(term.ids.iter().flat_map(|&id| layout.range(values, id)));
            let jacobian = term.jacobian();
            let (hessian, gradient) = (jacobian.transpose() * jacobian, jacobian.tr_mul(&term.residual()));
            for (j, &column) in places.iter().enumerate() {
                sum.gradient[column] += gradient[j];
                for (i, &row) in places.iter().enumerate() {
                    sum.hessian[(row, column)] += hessian[(i, j)];
                }
            }
            sum.cost += term.cost();
        }
        sum
    }

    /// The step to the minimum, with `damping` added to the diagonal.
    pub(crate) fn step(&self, damping: f64) -> Option<DVector<f64>> {
        let mut damped = self.hessian.clone();
        damped.set_diagonal(&self.hessian.diagonal().add_scalar(damping));
        Some(-damped.cholesky()?.solve(&self.gradient))
    }
}
