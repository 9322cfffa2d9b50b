//! Graphs of relative poses.

use std::collections::HashMap;

use surefoot_geometry::{Manifold, Mat6, Pose, Vec6, se3};

pub use crate::chordal::initialize_chordally;
use crate::{Evaluation, Factor, Id, Key, Loss, Options, Prior, Problem, Solution, Values};

/// A measured pose of one frame in another. Its residual is the logarithm in SE(3), as GTSAM's is.
#[derive(Clone, Debug)]
pub struct Between {
    /// The poses of `a` and of `b`.
    pub keys: [Key<Pose>; 2],
    /// The measurement.
    pub a_from_b: Pose,
    /// Its square is the inverse covariance of a step of `a_from_b`.
    pub root: Mat6,
    /// What becomes of a long residual.
    pub loss: Loss,
}

impl Between {
    /// The residual at two poses, and if wanted, its derivatives by each.
    pub fn linearized(&self, [a, b]: [&Pose; 2], with_jacobians: bool) -> (Vec6, Option<[Mat6; 2]>) {
        let a_from_b = a.inv_mul(b);
        let error = self.a_from_b.inv_mul(&a_from_b);
        let by_b = with_jacobians.then(|| self.root * se3::log_jacobian(&error));
        (self.root * se3::log(&error), by_b.map(|by_b| [-by_b * se3::adjoint(&a_from_b.inverse()), by_b]))
    }
}

/// A pose in the plane z = 0. Its steps are a pose's middle three: a turn about z, then x and y.
#[derive(Clone)]
struct Planar(Pose);

impl Manifold for Planar {
    const DIM: usize = 3;

    fn retract(&self, step: &[f64]) -> Self {
        Self(self.0.retract(&[0.0, 0.0, step[0], step[1], step[2], 0.0]))
    }

    fn step_from(&self, origin: &Self, step: &mut [f64]) {
        let mut whole = [0.0; 6];
        self.0.step_from(&origin.0, &mut whole);
        step.copy_from_slice(&whole[2..5]);
    }
}

struct PlanarBetween<'a>([Key<Planar>; 2], &'a Between);

impl Factor for PlanarBetween<'_> {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.0.map(Key::id));
    }

    fn rows(&self) -> usize {
        6
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let (residual, jacobians) = self.1.linearized(self.0.map(|key| &values[key].0), out.wants_jacobian());
        out.set_residual(0, &residual);
        jacobians
            .iter()
            .flatten()
            .enumerate()
            .for_each(|(i, jacobian)| out.set_jacobian(0, 3 * i, &jacobian.fixed_columns::<3>(2).into()));
    }
}

/// Solves a graph from the given poses or from a chordal start, whichever is better. The `held` poses stay,
/// and each connected part needs one. A `planar` graph lies in z = 0, and has half the unknowns.
pub fn solve(values: &mut Values, edges: &[Between], held: &[Key<Pose>], planar: bool) -> Solution {
    const OPTIONS: Options = Options { iterations: 100, tolerance: 1e-4 };
    let mut problem = Problem::default();
    let mut chordal = values.clone();
    initialize_chordally(&mut chordal, edges, held);
    let initial_cost = problem.add(edges).cost(values);
    if problem.cost(&chordal) < initial_cost {
        *values = chordal;
    }
    if !planar {
        let priors: Vec<Prior> = held.iter().map(|&key| Prior::new(key, values[key], &[1e-5; 6])).collect();
        return problem.add_priors(&priors).optimize(values, OPTIONS).since(initial_cost);
    }
    let mut flat = Values::default();
    let mut keys = HashMap::new();
    let mut key_of = |pose: Key<Pose>| {
        keys.entry(pose.id()).or_insert_with(|| (pose, flat.insert(Planar(values[pose])))).1
    };
    let factors: Vec<_> = edges.iter().map(|edge| PlanarBetween(edge.keys.map(&mut key_of), edge)).collect();
    let priors: Vec<Prior> =
        held.iter().map(|&key| Prior::new(key_of(key), Planar(values[key]), &[1e-5; 3])).collect();
    let solution = Problem::default().add(&factors).add_priors(&priors).optimize(&mut flat, OPTIONS);
    keys.into_values().for_each(|(pose, key)| values[pose] = flat[key].0);
    solution.since(initial_cost)
}

impl Factor for Between {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.keys.map(Key::id));
    }

    fn rows(&self) -> usize {
        6
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let (residual, jacobians) = self.linearized(self.keys.map(|key| &values[key]), out.wants_jacobian());
        out.set_residual(0, &residual);
        jacobians.iter().flatten().enumerate().for_each(|(i, jacobian)| out.set_jacobian(0, 6 * i, jacobian));
    }

    fn loss(&self) -> Loss {
        self.loss
    }
}
