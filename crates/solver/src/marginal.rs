//! Marginalisation, and the way back from it.

use std::collections::HashMap;
use std::ops::Index;

use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Col, Mat, Par};
use surefoot_geometry::Manifold;

use crate::cholesky::{Dense, factorize_in_place, subtract_square};
use crate::layout::{Layout, Shape};
use crate::normal_equations::NormalEquations;
use crate::prior::{Origins, steps_from};
use crate::values::{Variable, typed};
use crate::{Id, Key, Prior, Problem, Values};

/// Gives a variable that nothing determines some finite variance.
pub(crate) const RIDGE: f64 = 1e-6;

/// The best values of marginalised variables, as a function of those that stayed.
pub struct Conditional {
    leaving: Origins,
    staying: Origins,
    step: Col<f64>,
    gain: Mat<f64>,
}

/// Back-substitution through conditionals, from the newest to the oldest, which smooths the past.
pub struct BackSubstitution<'a> {
    current: &'a Values,
    restored: HashMap<Id, Box<dyn Variable>>,
}

impl<'a> BackSubstitution<'a> {
    /// Starts from the variables that have not been marginalised.
    pub fn new(current: &'a Values) -> Self {
        Self { current, restored: HashMap::new() }
    }

    /// Recovers a conditional's variables, as what has been learnt since corrects them. Landmarks that the Schur
    /// complement eliminated do not return.
    pub fn restore(&mut self, conditional: &Conditional) {
        let moved = steps_from(&conditional.staying, |id| self.variable(id));
        let step = &conditional.step - &conditional.gain * moved;
        let mut step = step.iter().copied();
        for (id, origin) in &conditional.leaving {
            let own: Vec<f64> = step.by_ref().take(origin.dim()).collect();
            self.restored.insert(*id, origin.retracted(&own));
        }
    }

    fn variable(&self, id: Id) -> &dyn Variable {
        self.restored.get(&id).map_or_else(|| self.current.variable(id), |restored| &**restored)
    }
}

impl<T: Manifold> Index<Key<T>> for BackSubstitution<'_> {
    type Output = T;

    fn index(&self, key: Key<T>) -> &T {
        typed(self.variable(key.id()))
    }
}

impl Problem<'_> {
    /// Removes the `leaving` variables. The problem must hold all that mentions them, and the returned
    /// prior replaces it. If its numbers have broken down, nothing is removed.
    pub fn marginalize(&self, values: &mut Values, leaving: &[Id]) -> Option<(Prior, Conditional)> {
        let layout = Layout::with_leaving(self, values, leaving);
        let Shape::Dense { landmarks, .. } = layout.shape else { return None };
        let system = NormalEquations::new(self, values, &layout);
        let mut dense = Dense::new(&layout);
        dense.eliminate_landmarks(&layout, &system.hessian, RIDGE)?;
        let mut gradient = Mat::from_fn(layout.dim, 1, |i, _| system.gradient[i]);
        dense.reduce(gradient.as_mut());

        // One block step of Cholesky leaves the Schur complement in the corner.
        let gone = layout.ids[landmarks..leaving.len()].iter().map(|&id| values.dim(id)).sum();
        let (mut root, _, mut coupling, mut corner) = dense.reduced.split_at_mut(gone, gone);
        let (mut own_gradient, other_gradient) =
            gradient.get_mut(layout.eliminated.., ..).split_at_row_mut(gone);
        (0..gone).for_each(|i| root[(i, i)] += RIDGE);
        factorize_in_place(root.as_mut())?;
        solve_lower_triangular_in_place(root.as_ref(), coupling.as_mut().transpose_mut(), Par::Seq);
        solve_lower_triangular_in_place(root.as_ref(), own_gradient.as_mut(), Par::Seq);
        subtract_square(corner.as_mut(), coupling.as_ref());

        // The prior has its parameters last, so that a solve can leave them out.
        let mut held = layout.ids[leaving.len()..].to_vec();
        held.sort_by_key(|&id| values.is_parameter(id));
        let in_corner =
            held.iter().flat_map(|&id| layout.column(id).range()).map(|i| i - layout.eliminated - gone);
        let order: Vec<usize> = in_corner.collect();
        let entry = |i: usize, j: usize| corner[(order[i].max(order[j]), order[i].min(order[j]))];
        let hessian = Mat::from_fn(order.len(), order.len(), entry);
        let gradient = other_gradient.as_ref().col(0) - &coupling * own_gradient.as_ref().col(0);
        let gradient = Col::from_fn(order.len(), |i| gradient[order[i]]);

        let mut gain = coupling.as_ref().transpose().to_owned();
        let mut step = -own_gradient.as_ref().col(0);
        solve_upper_triangular_in_place(root.as_ref().transpose(), gain.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(root.as_ref().transpose(), step.as_mat_mut(), Par::Seq);

        let staying = &layout.ids[leaving.len()..];
        let copy = |from: &Values, ids: &[Id]| {
            ids.iter().map(|&id| (id, from.variable(id).boxed())).collect::<Origins>()
        };
        let origins = copy(self.first_estimates(values).as_ref().unwrap_or(values), &held);
        let gradient = gradient - &hessian * steps_from(&origins, |id| values.variable(id));
        let conditional = Conditional {
            leaving: copy(values, &layout.ids[landmarks..leaving.len()]),
            staying: copy(values, staying),
            step,
            gain,
        };
        gradient.is_all_finite().then(|| {
            leaving.iter().for_each(|&id| values.remove(id));
            let prior = Prior { origins, hessian, gradient, constant: 0.0, is_marginal: true };
            (Prior { constant: -prior.at(values).0, ..prior }, conditional)
        })
    }
}
