//! Graphs of relative poses.

use std::collections::HashMap;

use surefoot_geometry::{Manifold, Mat3, Mat6, Pose, Vec3, Vec6, alignment, se3, so3};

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
    fn linearized(&self, [a, b]: [&Pose; 2], with_jacobians: bool) -> (Vec6, Option<[Mat6; 2]>) {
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
    const OPTIONS: Options = Options { iterations: 100, tolerance: 1e-5 };
    let (mut problem, mut chordal) = (Problem::default(), values.clone());
    initialize_chordally(&mut chordal, edges, held);
    if problem.add(edges).cost(&chordal) < problem.cost(values) {
        *values = chordal;
    }
    if !planar {
        let priors: Vec<Prior> = held.iter().map(|&key| Prior::new(key, values[key], &[1e-5; 6])).collect();
        return problem.add_priors(&priors).optimize(values, OPTIONS);
    }
    let (mut flat, mut keys) = (Values::default(), HashMap::new());
    let mut key_of = |pose: Key<Pose>| {
        keys.entry(pose.id()).or_insert_with(|| (pose, flat.insert(Planar(values[pose])))).1
    };
    let factors: Vec<_> = edges.iter().map(|edge| PlanarBetween(edge.keys.map(&mut key_of), edge)).collect();
    let priors: Vec<Prior> =
        held.iter().map(|&key| Prior::new(key_of(key), Planar(values[key]), &[1e-5; 3])).collect();
    let solution = Problem::default().add(&factors).add_priors(&priors).optimize(&mut flat, OPTIONS);
    keys.into_values().for_each(|(pose, key)| values[pose] = flat[key].0);
    solution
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

/// Sets the poses from the edges alone, whatever they were (Carlone et al., 2015): rotations by a linear
/// relaxation, then positions. The `held` poses stay, and each connected part needs one.
pub fn initialize_chordally(values: &mut Values, edges: &[Between], held: &[Key<Pose>]) {
    let weight = |edge: &Between, at: usize| edge.root.fixed_columns::<3>(at).norm();
    // `R_b = R_a Z` holds row by row, so each row of the rotations is a problem of its own. Two fix the third.
    let rows = [0, 1].map(|row| {
        let relation = |edge: &Between| {
            (so3::matrix(&edge.a_from_b.rotation).transpose(), Vec3::zeros(), weight(edge, 0))
        };
        solve_linear(
            edges,
            relation,
            held.iter().map(|&key| (key, so3::matrix(&values[key].rotation).row(row).transpose())),
        )
    });
    for &(key, _) in rows[0].values() {
        let [first, second] =
            [&rows[0], &rows[1]].map(|row| row[&key.id()].1.try_normalize(0.0).unwrap_or_default());
        values[key].rotation = alignment::nearest_rotation(
            &Mat3::from_columns(&[first, second, first.cross(&second)]).transpose(),
        );
    }
    let relation = |edge: &Between| {
        (Mat3::identity(), values[edge.keys[0]] * edge.a_from_b.translation.vector, weight(edge, 3))
    };
    let positions =
        solve_linear(edges, relation, held.iter().map(|&key| (key, values[key].translation.vector)));
    positions.into_values().for_each(|(key, position)| values[key].translation.vector = position);
}

/// `b = map a + offset`, with a weight.
struct Linear([Key<Vec3>; 2], (Mat3, Vec3, f64));

impl Factor for Linear {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.0.map(Key::id));
    }

    fn rows(&self) -> usize {
        3
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let Self([a, b], (map, offset, weight)) = *self;
        out.set_residual(0, &((values[b] - map * values[a] - offset) * weight));
        out.set_jacobian(0, 0, &(map * -weight));
        out.set_jacobian(0, 3, &(Mat3::identity() * weight));
    }
}

/// One vector for each pose, such that each edge's `relation` holds as well as it can.
fn solve_linear(
    edges: &[Between],
    relation: impl Fn(&Between) -> (Mat3, Vec3, f64),
    held: impl Iterator<Item = (Key<Pose>, Vec3)>,
) -> HashMap<Id, (Key<Pose>, Vec3)> {
    let (mut values, mut keys) = (Values::default(), HashMap::new());
    let mut key_of =
        |pose: Key<Pose>| keys.entry(pose.id()).or_insert_with(|| (pose, values.insert(Vec3::zeros()))).1;
    let factors: Vec<Linear> =
        edges.iter().map(|edge| Linear(edge.keys.map(&mut key_of), relation(edge))).collect();
    let priors: Vec<Prior> = held.map(|(pose, value)| Prior::new(key_of(pose), value, &[1e-4; 3])).collect();
    Problem::default()
        .add(&factors)
        .add_priors(&priors)
        .optimize(&mut values, Options { iterations: 1, tolerance: 0.0 });
    keys.into_iter().map(|(id, (pose, key))| (id, (pose, values[key]))).collect()
}
