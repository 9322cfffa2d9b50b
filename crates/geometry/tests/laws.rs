//! Identities that the geometry must keep, on seeded random values.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::spline::{Basis, Piece, SplinePoint};
use surefoot_geometry::{Manifold, Vec3, alignment, numerical_jacobian, pose, so3, stack};

fn vector(limit: f64) -> impl Strategy<Value = Vec3> {
    prop::array::uniform3(-limit..limit).prop_map(Vec3::from)
}

fn spline_point() -> impl Strategy<Value = SplinePoint> {
    (vector(0.7), vector(5.0))
        .prop_map(|(turn, position)| SplinePoint { rotation: so3::exp(&turn), position })
}

fn round_trip<T: Manifold>(origin: &T, step: &[f64]) -> f64 {
    let mut back = vec![0.0; T::DIM];
    origin.retract(step).step_from(origin, &mut back);
    back.iter().zip(step).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_step_is_recovered(point in spline_point(), turn in vector(1.7), shift in vector(3.0), power in 0..12) {
        let step = stack(&turn, &shift) * 0.1_f64.powi(power);
        prop_assert!(round_trip(&point, step.as_slice()) < 1e-12);
        prop_assert!(round_trip(&pose(point.rotation, point.position), step.as_slice()) < 1e-12);
    }

    #[test]
    fn right_jacobians_match_differences(turn in vector(1.7), power in 0..7) {
        let turn = turn * 0.1_f64.powi(power);
        prop_assert!((so3::right_jacobian(&turn) - numerical_jacobian(&turn, so3::exp)).amax() < 1e-7);
        let inverse = numerical_jacobian(&so3::exp(&turn), so3::log);
        prop_assert!((so3::right_jacobian_inverse(&turn) - inverse).amax() < 1e-7);
    }

    #[test]
    fn opposite_vectors_are_aligned(from in vector(1.0)) {
        prop_assert!((so3::aligning(&from, &-from) * from + from).norm() < 1e-7);
    }

    #[test]
    fn spline_jacobians_match_differences(control in prop::array::uniform3(spline_point()), at in 0.0..0.1) {
        let basis = Basis { before: 0.07, length: 0.1, after: 0.2 };
        let piece = Piece::new(basis, control);
        for i in 0..3 {
            let with = |point: &SplinePoint| {
                let mut control = control;
                control[i] = *point;
                Piece::new(basis, control)
            };
            let curve = numerical_jacobian(&control[i], |point| with(point).at(at));
            prop_assert!((piece.rotation_with_jacobians(at).1[i] - curve.view((0, 0), (3, 3))).amax() < 1e-7);
            prop_assert!((basis.weights(at)[i] - curve[(3, 3)]).abs() < 1e-7);
            let turn = numerical_jacobian(&control[i], |point| with(point).turn_with_jacobians(at, 0.1).0);
            prop_assert!((piece.turn_with_jacobians(at, 0.1).1[i] - turn.view((0, 0), (3, 3))).amax() < 1e-7);
        }
    }

    #[test]
    fn uneven_pieces_join_smoothly(c in prop::array::uniform4(spline_point()), h in prop::array::uniform4(0.02..0.5)) {
        let bases = [0, 1].map(|i| Basis { before: h[i], length: h[i + 1], after: h[i + 2] });
        let [first, second] = [0, 1].map(|i| Piece::new(bases[i], [c[i], c[i + 1], c[i + 2]]));
        let (end, start) = (first.at(h[1]), second.at(0.0));
        prop_assert!(so3::between(&end.rotation, &start.rotation).norm() < 1e-9);
        prop_assert!((end.position - start.position).norm() < 1e-9);
        let velocity = (first.at(h[1] + 1e-6).position - first.at(h[1] - 1e-6).position) / 2e-6;
        prop_assert!((velocity - second.blend(bases[1].velocity_weights(0.0))).norm() < 1e-5);
    }

    #[test]
    fn a_rigid_motion_is_recovered(truth in spline_point(), points in prop::array::uniform5(vector(4.0))) {
        let pairs = points.map(|b| (truth.rotation * b + truth.position, b));
        let fit = alignment::rigid_fit(&pairs);
        prop_assert!(so3::between(&fit.rotation, &truth.rotation).norm() < 1e-7);
        prop_assert!((fit.translation.vector - truth.position).norm() < 1e-7);
    }
}

#[test]
fn integration_follows_a_circle() {
    let reading = Reading { gyro: Vec3::z() * 2.0, accel: Vec3::new(0.0, 2.0, 9.0) };
    let mut state = Kinematics { velocity: Vec3::x(), ..Default::default() };
    for _ in 0..400 {
        state = state.advanced(&reading, &reading, &(Vec3::z() * -9.0), 1.0 / 400.0);
    }
    assert!((state.position - Vec3::new(2.0_f64.sin(), 1.0 - 2.0_f64.cos(), 0.0) / 2.0).norm() < 1e-5);
}
