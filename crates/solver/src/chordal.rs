//! A pose graph's start from its edges alone (Carlone et al., 2015).

use std::collections::HashMap;

use faer::MatMut;
use nalgebra::{DMatrix, Matrix1, SMatrix, SVector};
use surefoot_geometry::{Mat3, Pose, Rotation, alignment, so3};

use crate::cholesky::Cholesky;
use crate::layout::Layout;
use crate::levenberg_marquardt::LEAST_DAMPING;
use crate::normal_equations::NormalEquations;
use crate::pose_graph::Between;
use crate::{Evaluation, Factor, Id, Key, Prior, Problem, Values};

/// Sets the poses, whatever they were: rotations by a linear relaxation, then positions. The `held` poses
/// stay, and each connected part needs one.
pub fn initialize_chordally(values: &mut Values, edges: &[Between], held: &[Key<Pose>]) {
    let is_about_z = |pose: &Pose| pose.rotation.i == 0.0 && pose.rotation.j == 0.0;
    if edges.iter().map(|edge| &edge.a_from_b).chain(held.iter().map(|&key| &values[key])).all(is_about_z) {
        set_rotations::<2>(values, edges, held);
    } else {
        set_rotations::<3>(values, edges, held);
    }
    let shift = |edge: &Between| Relation {
        map: Matrix1::identity(),
        offset: (values[edge.keys[0]] * edge.a_from_b.translation.vector).transpose(),
        weight: edge.root.fixed_columns::<3>(3).norm(),
    };
    let position = |key: Key<Pose>| values[key].translation.vector.transpose();
    for (key, position) in solve_linear(edges, shift, held, position).unwrap_or_default() {
        values[key].translation.vector = position.transpose();
    }
}

/// `R_b = R_a Z` holds row by row, and two rows fix the third. In a plane, they have only `D = 2` entries.
fn set_rotations<const D: usize>(values: &mut Values, edges: &[Between], held: &[Key<Pose>]) {
    let rows = |rotation: &Rotation| so3::matrix(rotation).transpose();
    let turn = |edge: &Between| Relation::<D, 2> {
        map: rows(&edge.a_from_b.rotation).fixed_resize(0.0),
        offset: SMatrix::zeros(),
        weight: edge.root.fixed_columns::<3>(0).norm(),
    };
    let given = |key: Key<Pose>| rows(&values[key].rotation).fixed_resize(0.0);
    for (key, rows) in solve_linear(edges, turn, held, given).unwrap_or_default() {
        let rows = rows.fixed_resize::<3, 2>(0.0);
        let [first, second] = [0, 1].map(|i| rows.column(i).try_normalize(0.0).unwrap_or_default());
        values[key].rotation = alignment::nearest_rotation(
            &Mat3::from_columns(&[first, second, first.cross(&second)]).transpose(),
        );
    }
}

/// `b = map a + offset` between matrices, whose `N` columns are problems that share one Hessian.
struct Relation<const D: usize, const N: usize> {
    map: SMatrix<f64, D, D>,
    offset: SMatrix<f64, D, N>,
    weight: f64,
}

/// A relation's share of that Hessian.
struct Linear<const D: usize, const N: usize>([Key<SVector<f64, D>>; 2], Relation<D, N>);

impl<const D: usize, const N: usize> Factor for Linear<D, N> {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.0.map(Key::id));
    }

    fn rows(&self) -> usize {
        D
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let Self([a, b], Relation { map, weight, .. }) = *self;
        out.set_residual(0, &((values[b] - map * values[a]) * weight));
        out.set_jacobian(0, 0, &(map * -weight));
        out.set_jacobian(0, D, &(SMatrix::<f64, D, D>::identity() * weight));
    }
}

/// One matrix for each pose, such that each edge's `relation` holds as well as it can, and the held poses have
/// the one that is `given`.
fn solve_linear<const D: usize, const N: usize>(
    edges: &[Between],
    relation: impl Fn(&Between) -> Relation<D, N>,
    held: &[Key<Pose>],
    given: impl Fn(Key<Pose>) -> SMatrix<f64, D, N>,
) -> Option<Vec<(Key<Pose>, SMatrix<f64, D, N>)>> {
    const HELD_SIGMA: f64 = 1e-4;
    let zero = SVector::<f64, D>::zeros();
    let mut zeros = Values::default();
    let mut keys = HashMap::new();
    let mut key_of = |pose: Key<Pose>| keys.entry(pose.id()).or_insert_with(|| (pose, zeros.insert(zero))).1;
    let factors: Vec<_> =
        edges.iter().map(|edge| Linear(edge.keys.map(&mut key_of), relation(edge))).collect();
    let priors: Vec<Prior> =
        held.iter().map(|&pose| Prior::new(key_of(pose), zero, &[HELD_SIGMA; D])).collect();
    let mut problem = Problem::default();
    let layout = Layout::new(problem.add(&factors).add_priors(&priors), &zeros);
    let mut cholesky = Cholesky::new(&layout)?;
    cholesky.factorize(&layout, &NormalEquations::new(&problem, &zeros, &layout).hessian, LEAST_DAMPING)?;

    let mut sides = DMatrix::zeros(layout.dim, N);
    let row = |key: Key<_>| layout.column(key.id()).offset;
    let mut pull = |key, by: SMatrix<f64, D, N>| {
        let mut own = sides.fixed_view_mut::<D, N>(row(key), 0);
        own += by;
    };
    for Linear([a, b], Relation { map, offset, weight }) in &factors {
        pull(*a, map.transpose() * offset * -weight.powi(2));
        pull(*b, offset * weight.powi(2));
    }
    held.iter().for_each(|&pose| pull(keys[&pose.id()].1, given(pose) / HELD_SIGMA.powi(2)));
    cholesky.solve(MatMut::from_column_major_slice_mut(sides.as_mut_slice(), layout.dim, N));
    Some(keys.into_values().map(|(pose, key)| (pose, sides.fixed_view::<D, N>(row(key), 0).into())).collect())
}
