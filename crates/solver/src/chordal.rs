//! A pose graph's start from its edges alone (Carlone et al., 2015).

use std::collections::HashMap;

use faer::Mat;
use surefoot_geometry::{Mat3, Pose, Vec3, alignment, so3};

use crate::cholesky::Cholesky;
use crate::layout::Layout;
use crate::normal_equations::NormalEquations;
use crate::pose_graph::Between;
use crate::problem::LEAST_DAMPING;
use crate::{Evaluation, Factor, Id, Key, Prior, Problem, Values};

/// Sets the poses, whatever they were: rotations by a linear relaxation, then positions. The `held` poses
/// stay, and each connected part needs one.
pub fn initialize_chordally(values: &mut Values, edges: &[Between], held: &[Key<Pose>]) {
    let weight = |edge: &Between, at: usize| edge.root.fixed_columns::<3>(at).norm();
    // `R_b = R_a Z` holds row by row, so each row of the rotations is a problem of its own. Two fix the third.
    let turn =
        |edge: &Between| (so3::matrix(&edge.a_from_b.rotation).transpose(), Vec3::zeros(), weight(edge, 0));
    let rows = |key: Key<Pose>| [Vec3::x(), Vec3::y()].map(|axis| values[key].rotation.inverse() * axis);
    for (key, rows) in solve_linear(edges, turn, held, rows).unwrap_or_default() {
        let [first, second] = rows.map(|row| row.try_normalize(0.0).unwrap_or_default());
        values[key].rotation = alignment::nearest_rotation(
            &Mat3::from_columns(&[first, second, first.cross(&second)]).transpose(),
        );
    }
    let shift = |edge: &Between| {
        (Mat3::identity(), values[edge.keys[0]] * edge.a_from_b.translation.vector, weight(edge, 3))
    };
    let position = |key: Key<Pose>| [values[key].translation.vector];
    for (key, [position]) in solve_linear(edges, shift, held, position).unwrap_or_default() {
        values[key].translation.vector = position;
    }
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

/// One vector for each pose, such that each edge's `relation` holds as well as it can. The `N` problems differ
/// only in what is `given` for the held poses, so they share one factorisation.
fn solve_linear<const N: usize>(
    edges: &[Between],
    relation: impl Fn(&Between) -> (Mat3, Vec3, f64),
    held: &[Key<Pose>],
    given: impl Fn(Key<Pose>) -> [Vec3; N],
) -> Option<Vec<(Key<Pose>, [Vec3; N])>> {
    const HELD_SIGMA: f64 = 1e-4;
    let (mut zeros, mut keys) = (Values::default(), HashMap::new());
    let mut key_of =
        |pose: Key<Pose>| keys.entry(pose.id()).or_insert_with(|| (pose, zeros.insert(Vec3::zeros()))).1;
    let factors: Vec<Linear> =
        edges.iter().map(|edge| Linear(edge.keys.map(&mut key_of), relation(edge))).collect();
    let priors: Vec<Prior> =
        held.iter().map(|&pose| Prior::new(key_of(pose), Vec3::zeros(), &[HELD_SIGMA; 3])).collect();
    let mut problem = Problem::default();
    let layout = Layout::new(problem.add(&factors).add_priors(&priors), &zeros);
    let (system, mut cholesky) = (NormalEquations::new(&problem, &zeros, &layout), Cholesky::new(&layout)?);
    cholesky.factorize(&layout, &system.hessian, LEAST_DAMPING)?;

    let (mut sides, offset) = (Mat::from_fn(layout.dim, N, |i, _| -system.gradient[i]), |key: Key<Vec3>| {
        layout.column(key.id()).offset
    });
    for &pose in held {
        for (side, vector) in given(pose).iter().enumerate() {
            (0..3).for_each(|i| {
                sides[(offset(keys[&pose.id()].1) + i, side)] += vector[i] / HELD_SIGMA.powi(2)
            });
        }
    }
    cholesky.solve(sides.as_mut());
    let solved = |key| std::array::from_fn(|side| Vec3::from_fn(|i, _| sides[(offset(key) + i, side)]));
    Some(keys.into_values().map(|(pose, key)| (pose, solved(key))).collect())
}
