//! The solver against dense algebra, and on pose graphs with known answers.

use nalgebra::{DMatrix, DVector, SMatrix, Vector2};
use surefoot_geometry::{Manifold, Mat6, Pose, Vec3, Vec6, pose, so3};
use surefoot_solver::pose_graph::{Between, initialize_chordally};
use surefoot_solver::{
    BackSubstitution, Evaluation, Factor, Id, Key, Loss, Options, Prior, Problem, Values, jacobian_error,
    square_root,
};

const THOROUGH: Options = Options { iterations: 50, tolerance: 1e-12 };

/// Unrelated numbers between -1 and 1.
fn scattered<const R: usize, const C: usize>(seed: usize) -> SMatrix<f64, R, C> {
    SMatrix::from_fn(|row, column| ((1 + 101 * seed + 7 * row + 31 * column).pow(2) as f64).sin())
}

/// A linear term between a state and a landmark, with their places in the stacked unknowns.
struct Observation {
    keys: (Key<Vec3>, Key<Vector2<f64>>),
    places: [usize; 2],
    jacobian: SMatrix<f64, 4, 5>,
    target: SMatrix<f64, 4, 1>,
}

impl Factor for Observation {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([self.keys.0.id(), self.keys.1.id()]);
    }

    fn rows(&self) -> usize {
        4
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let state = values[self.keys.0];
        let landmark = values[self.keys.1];
        out.set_residual(0, &(self.jacobian * state.push(landmark.x).push(landmark.y) - self.target));
        out.set_jacobian(0, 0, &self.jacobian);
    }
}

/// A chain in which state `i` sees landmarks `i` to `i + 2`, with its exact solution and covariance.
fn chain(length: usize) -> (Values, Vec<Observation>, DVector<f64>, DMatrix<f64>) {
    let mut values = Values::default();
    let states: Vec<_> = (0..length).map(|_| values.insert(Vec3::zeros())).collect();
    let landmarks: Vec<_> = (0..length + 2).map(|_| values.insert_landmark(Vector2::zeros())).collect();
    let observation = |n: usize| {
        let i = n / 3;
        let j = n / 3 + n % 3;
        Observation {
            keys: (states[i], landmarks[j]),
            places: [3 * i, 3 * length + 2 * j],
            jacobian: scattered(n),
            target: scattered(n + 9999),
        }
    };
    let observations: Vec<_> = (0..3 * length).map(observation).collect();
    let mut jacobian = DMatrix::zeros(4 * observations.len(), 5 * length + 4);
    for (n, term) in observations.iter().enumerate() {
        jacobian.view_mut((4 * n, term.places[0]), (4, 3)).copy_from(&term.jacobian.columns(0, 3));
        jacobian.view_mut((4 * n, term.places[1]), (4, 2)).copy_from(&term.jacobian.columns(3, 2));
    }
    let targets =
        DVector::from_iterator(jacobian.nrows(), observations.iter().flat_map(|term| term.target.data.0[0]));
    let covariance = (jacobian.transpose() * &jacobian).try_inverse().expect("the chain is determined");
    let exact = &covariance * jacobian.tr_mul(&targets);
    (values, observations, exact, covariance)
}

#[test]
fn schur_and_sparse_solutions_and_covariances_are_exact() {
    // The longer chain is past the size at which the solver turns sparse.
    for length in [8, 310] {
        let (mut values, observations, exact, covariance) = chain(length);
        let solution = Problem::default().add(&observations).optimize(&mut values, THOROUGH);
        for Observation { keys: (state, landmark), places: [i, j], .. } in observations.iter().step_by(7) {
            assert!(
                (values[*state] - exact.rows(*i, 3)).norm() + (values[*landmark] - exact.rows(*j, 2)).norm()
                    < 1e-6
            );
            let unknowns = [*i, i + 1, i + 2, *j, j + 1];
            let expected = covariance.select_rows(&unknowns).select_columns(&unknowns);
            assert!((solution.covariance(&[state.id(), landmark.id()]).unwrap() - expected).amax() < 1e-3);
        }
    }
}

#[test]
fn a_sliding_window_and_its_way_back_give_the_batch_solution() {
    let (mut values, observations, exact, _) = chain(12);
    let mut prior = None;
    let mut conditionals = Vec::new();
    for (i, own) in observations.chunks(3).enumerate().take(9) {
        Problem::default()
            .add(&observations[3 * i..3 * i + 9])
            .add_priors(&prior)
            .optimize(&mut values, THOROUGH);
        let leaving = [own[0].keys.0.id(), own[0].keys.1.id()];
        let (next, conditional) =
            Problem::default().add(own).add_priors(&prior).marginalize(&mut values, &leaving).unwrap();
        prior = Some(next);
        conditionals.push(conditional);
        values.insert(Pose::identity());
    }
    Problem::default().add(&observations[27..]).add_priors(&prior).optimize(&mut values, THOROUGH);
    let mut smoothed = BackSubstitution::new(&values);
    conditionals.iter().rev().for_each(|conditional| smoothed.restore(conditional));
    assert!(
        observations.iter().all(|term| (smoothed[term.keys.0] - exact.rows(term.places[0], 3)).norm() < 1e-4)
    );
}

#[test]
#[should_panic = "after its variable is removed"]
fn a_stale_key_does_not_name_the_variable_that_took_its_slot() {
    let mut values = Values::default();
    let stale = values.insert(Pose::identity());
    values.remove(stale.id());
    let fresh = values.insert(Pose::identity());
    let priors = [fresh, stale].map(|key| Prior::new(key, Pose::identity(), &[1.0; 6]));
    Problem::default().add_priors(&priors).optimize(&mut values, THOROUGH);
}

#[test]
fn a_singular_matrix_has_a_square_root() {
    let rows = scattered::<4, 6>(1);
    let hessian = rows.tr_mul(&rows);
    let gradient = rows.tr_mul(&scattered::<4, 1>(2));
    let (root, residual) = square_root(hessian, gradient);
    assert!((root.tr_mul(&root) - hessian).norm() + (root.tr_mul(&residual) - gradient).norm() < 1e-9);
}

/// A variable with its true value.
type Node = (Key<Pose>, Pose);

/// Four turns of a helix with 50 poses each, linked along it and from turn to turn. All start at the origin.
fn helix() -> (Values, Vec<Node>, Vec<Between>) {
    let mut values = Values::default();
    let truth = |i: usize| {
        let turn = so3::exp(&(Vec3::z() * i as f64 * std::f64::consts::TAU / 50.0));
        pose(turn, turn * Vec3::x() * 5.0 + Vec3::new(-5.0, 0.0, 0.02 * i as f64))
    };
    let nodes: Vec<_> = (0..200).map(|i| (values.insert(Pose::identity()), truth(i))).collect();
    let edge = |(a, b): (usize, usize)| Between {
        keys: [nodes[a].0, nodes[b].0],
        a_from_b: truth(a).inv_mul(&truth(b)).retract((scattered::<6, 1>(a + 977 * b) * 0.003).as_slice()),
        root: Mat6::identity() / 0.003,
        loss: if b == a + 1 { Loss::Squared } else { Loss::Dcs(4.0) },
    };
    let edges =
        (1..200).map(|i| (i - 1, i)).chain((50..200).step_by(2).map(|i| (i - 50, i))).map(edge).collect();
    (values, nodes, edges)
}

fn worst_error(values: &Values, nodes: &[Node]) -> f64 {
    nodes
        .iter()
        .map(|(key, truth)| truth.inv_mul(&values[*key]).translation.vector.norm())
        .fold(0.0, f64::max)
}

#[test]
fn chordal_initialisation_needs_no_guess() {
    let (mut values, nodes, edges) = helix();
    initialize_chordally(&mut values, &edges, &[nodes[0].0]);
    assert!(worst_error(&values, &nodes) < 0.2);
    values[nodes[1].0] = values[nodes[1].0].retract(Vec6::repeat(0.4).as_slice());
    assert!(jacobian_error(&edges[1], &mut values) < 1e-6);
}

#[test]
fn graduation_sheds_false_loops_from_a_drifted_start() {
    let (mut values, nodes, mut edges) = helix();
    for i in 1..200 {
        values[nodes[i].0] =
            (values[nodes[i - 1].0] * edges[i - 1].a_from_b).retract(&[0.0, 0.0, 0.004, 0.0, 0.0, 0.0]);
    }
    for (n, edge) in edges.iter_mut().enumerate().skip(199).step_by(5) {
        edge.a_from_b = edge.a_from_b.retract((scattered::<6, 1>(n) * 1.5).as_slice());
    }
    let hold = [Prior::new(nodes[0].0, nodes[0].1, &[1e-4; 6])];
    assert!(worst_error(&values, &nodes) > 3.0);
    Problem::default().add(&edges).add_priors(&hold).optimize_graduated(&mut values, THOROUGH);
    assert!(worst_error(&values, &nodes) < 0.2);
}

#[test]
fn a_parameter_is_held_and_its_likelihoods_add_up() {
    let mut values = Values::default();
    let parameter = values.insert_parameter(Vector2::new(0.3, -0.2));
    let state = values.insert(Vec3::new(0.1, 0.2, 0.3));
    let observation = |seed: usize| Observation {
        keys: (state, parameter),
        places: [0, 3],
        jacobian: scattered(seed),
        target: scattered(seed + 50),
    };
    let factors = [0, 1, 2].map(observation);

    let mut priors = Vec::new();
    let mut hessian = DMatrix::zeros(2, 2);
    let mut gradient = DVector::zeros(2);
    for factor in &factors {
        let (mut prior, _) =
            Problem::default().add([factor]).add_priors(&priors).marginalize(&mut values, &[]).unwrap();
        let likelihood = prior.take_likelihood(&values, &[]).unwrap();
        assert_eq!(likelihood.parameters, [(parameter.id(), 2)]);
        hessian += likelihood.hessian;
        gradient += likelihood.gradient;
        priors = vec![prior];
    }
    let information: SMatrix<f64, 5, 5> = factors.iter().map(|own| own.jacobian.tr_mul(&own.jacobian)).sum();
    let vector: SMatrix<f64, 5, 1> = factors.iter().map(|own| own.jacobian.tr_mul(&own.target)).sum();
    let exact = information.try_inverse().unwrap() * vector;

    Problem::default().add_priors(&priors).optimize(&mut values, THOROUGH);
    assert_eq!(values[parameter], Vector2::new(0.3, -0.2));
    // Once the parameter is at its best, so is the state that depends on it.
    values[parameter] -= hessian.try_inverse().unwrap() * gradient;
    Problem::default().add_priors(&priors).optimize(&mut values, THOROUGH);
    assert!((values[parameter] - exact.fixed_rows::<2>(3)).norm() < 1e-5);
    assert!((values[state] - exact.fixed_rows::<3>(0)).norm() < 1e-5);
}

#[test]
fn a_new_parameter_moves_all_but_the_gauge() {
    let mut values = Values::default();
    let parameter = values.insert_parameter(Vector2::new(0.3, -0.2));
    let state = values.insert(Vec3::zeros());
    let observation = |seed: usize| Observation {
        keys: (state, parameter),
        places: [0, 3],
        jacobian: scattered(seed),
        target: scattered(seed + 50),
    };
    let factors = [0, 1, 2].map(observation);
    let (mut prior, _) = Problem::default().add(&factors).marginalize(&mut values, &[]).unwrap();
    Problem::default().add(&factors).optimize(&mut values, THOROUGH);
    let before = values[state];
    prior.take_likelihood(&values, &[(state.id(), DMatrix::identity(3, 1))]).unwrap();

    values[parameter].x += 1.0;
    Problem::default().add_priors(&[prior]).optimize(&mut values, THOROUGH);
    let after = values[state];
    assert!((after.x - before.x).abs() < 1e-5 && (after - before).norm() > 0.01, "{before} {after}");
    // The rest moves as if there were no gauge.
    let hold = [Prior::new(parameter, values[parameter], &[1e-6; 2])];
    Problem::default().add(&factors).add_priors(&hold).optimize(&mut values, THOROUGH);
    assert!((values[state] - after).yz().norm() < 1e-5 && (values[state].x - after.x).abs() > 0.01);
}
