//! Levenberg-Marquardt.

use crate::normal_equations::{Layout, NormalEquations};
use crate::{Evaluation, Factor, Values};

const FIRST_DAMPING: f64 = 1e-6;
const LAST_DAMPING: f64 = 1e12;

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The most linearisations.
    pub iterations: usize,
    /// Stop once a step lowers the cost by less than this share of it.
    pub tolerance: f64,
}

/// How an optimisation went.
#[derive(Clone, Copy, Debug, Default)]
pub struct Summary {
    /// The cost before.
    pub initial_cost: f64,
    /// The cost after; never more than before.
    pub final_cost: f64,
    /// The linearisations made.
    pub iterations: usize,
}

/// Moves the factors' variables towards the least cost.
pub fn optimize(values: &mut Values, factors: &[&dyn Factor], options: Options) -> Summary {
    let layout = Layout::new(values, factors, &[]);
    let (mut summary, mut damping) = (Summary::default(), FIRST_DAMPING);
    while summary.iterations < options.iterations {
        let system = NormalEquations::new(values, factors, &layout);
        if summary.iterations == 0 {
            (summary.initial_cost, summary.final_cost) = (system.cost, system.cost);
        }
        summary.iterations += 1;
        let Some(cost) = descend(values, factors, &layout, &system, &mut damping) else { break };
        summary.final_cost = cost;
        if system.cost - cost <= options.tolerance * system.cost {
            break;
        }
    }
    summary
}

/// Takes the boldest step that lowers the cost, and returns the new cost.
fn descend(
    values: &mut Values,
    factors: &[&dyn Factor],
    layout: &Layout,
    system: &NormalEquations,
    damping: &mut f64,
) -> Option<f64> {
    while *damping < LAST_DAMPING {
        if let Some(step) = system.step(*damping) {
            if -step.dot(&system.gradient) <= 1e-12 * system.cost {
                return None;
            }
            let mut originals = Vec::with_capacity(layout.ids.len());
            for &id in &layout.ids {
                let moved = values.variable(id).retracted(&step.as_slice()[layout.range(values, id)]);
                originals.push((id, values.replace(id, moved)));
            }
            let cost = total_cost(values, factors);
            if cost < system.cost {
                *damping = (*damping / 10.0).max(FIRST_DAMPING);
                return Some(cost);
            }
            for (id, original) in originals {
                values.replace(id, original);
            }
        }
        *damping *= 100.0;
    }
    None
}

fn total_cost(values: &Values, factors: &[&dyn Factor]) -> f64 {
    let mut term = Evaluation::default();
    let cost = |factor: &&dyn Factor| {
        term.compute(*factor, values, false);
        term.cost()
    };
    factors.iter().map(cost).sum()
}
