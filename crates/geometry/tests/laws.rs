//! Identities that the geometry must keep, on seeded random values.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};
use surefoot_geometry::preintegration::{ImuStep, Mat9, Preintegration};
use surefoot_geometry::spline::{Basis, Piece, SplinePoint};
use surefoot_geometry::{Manifold, Mat6, Vec3, Vec6, alignment, numerical_jacobian, pose, se3, so3, stack};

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
    fn the_logarithm_of_a_pose_has_its_jacobian(turn in vector(1.7), shift in vector(3.0), power in 0..5) {
        let at = pose(so3::exp(&(turn * 0.1_f64.powi(power))), shift);
        prop_assert!((se3::log_jacobian(&at) - numerical_jacobian(&at, se3::log)).amax() < 1e-6);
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
        let end = first.at(h[1]);
        let start = second.at(0.0);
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

#[test]
fn every_camera_model_unprojects_what_it_projects() {
    let rational = [0.5, -0.1, 1e-3, -2e-3, 0.01, 0.8, 0.02, 0.005];
    for (model, widest) in [
        (Model::Unified(0.0, [-0.28, 0.07, 2e-4, 2e-5, 0.0, 0.0, 0.0, 0.0]), 50),
        (Model::Unified(0.0, rational), 50),
        (Model::Unified(1.3, [-0.06, 0.005, 1e-4, 1e-4, 0.0, 0.0, 0.0, 0.0]), 110),
        (Model::Equidistant([0.003, 0.0007, -0.002, 0.0002]), 105),
        (Model::DoubleSphere(-0.2, 0.57), 105),
        (Model::Enhanced(0.63, 1.04), 105),
    ] {
        let intrinsics = Intrinsics {
            focal: Pixel::new(190.0, 192.0),
            centre: Pixel::new(500.0, 490.0),
            size: [1000, 1000],
            model,
        };
        for degrees in (0..=widest).step_by(5).map(f64::from) {
            let direction = so3::exp(&(Vec3::new(0.6, 0.8, 0.0) * degrees.to_radians())) * Vec3::z();
            let pixel =
                intrinsics.sees(&(direction * 3.0), 0.0).unwrap_or_else(|| panic!("{model:?} at {degrees}"));
            assert!(
                (intrinsics.unproject(&pixel).unwrap() - direction).norm() < 1e-7,
                "{model:?} at {degrees}"
            );
        }
        assert_eq!(intrinsics.sees(&Vec3::new(0.01, 0.0, -1.0), 0.0), None, "{model:?}");
    }
}

#[test]
fn preintegration_knows_its_bias_and_its_noise() {
    let reading =
        |t: f64| Reading { gyro: Vec3::new(t.sin(), 2.0 * t, -1.0), accel: Vec3::new(3.0 * t, 9.0, t.cos()) };
    let step = |t: f64| ImuStep {
        start: reading(t),
        end: reading(t + 0.005),
        dt: 0.005,
        angle_variance: 1e-8,
        velocity_variance: 1e-6,
    };
    let steps: Vec<_> = (0..100).map(|i| step(0.005 * f64::from(i))).collect();
    let nominal = Preintegration::new(Reading::default(), steps.clone());
    // The change of the motion when some of the steps read less by `error`.
    let change = |error: &Vec6, affected: std::ops::Range<usize>| {
        let error = Reading { gyro: error.xyz(), accel: error.fixed_rows::<3>(3).into() };
        let mut steps = steps.clone();
        steps[affected]
            .iter_mut()
            .for_each(|step| (step.start, step.end) = (step.start - error, step.end - error));
        let delta = Preintegration::new(Reading::default(), steps).delta;
        let parts = [so3::between(&nominal.delta.rotation, &delta.rotation), delta.position, delta.velocity];
        nalgebra::SVector::<f64, 9>::from_iterator(parts.iter().flatten().copied())
    };
    assert!(
        (nominal.by_bias - numerical_jacobian(&Vec6::zeros(), |error| change(error, 0..100))).amax() < 1e-4
    );

    let variances = Mat6::from_diagonal(&stack(&Vec3::repeat(1e-8), &Vec3::repeat(1e-6))) / 0.005_f64.powi(2);
    let by_step = (0..100).map(|i| numerical_jacobian(&Vec6::zeros(), |error| change(error, i..i + 1)));
    let covariance: Mat9 = by_step
        .map(|slope| Mat9::from_iterator((&slope * variances * slope.transpose()).iter().copied()))
        .sum();
    assert!((covariance - nominal.covariance).norm() < 1e-3 * covariance.norm());
}
