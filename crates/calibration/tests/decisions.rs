//! What the calibrator makes of evidence whose truth is known.

use nalgebra::{DMatrix, DVector};
use surefoot_calibration::{Calibrator, Evidence};
use surefoot_geometry::Pose;
use surefoot_types::{Adjustment, CalibrationMode, CalibrationSettings, SensorId, SensorKind, Stamp};

const LIDARS: [SensorId; 2] = [SensorId::lidar(0), SensorId::lidar(1)];
/// The seconds of one piece of evidence.
const PERIOD: f64 = 0.5;
/// The last of the extrinsics, which this walk never shows.
const HEIGHT: usize = 5;

/// Two LiDARs, of which the second is always as given.
struct Walk {
    calibrator: Calibrator,
    time: f64,
    knocks: usize,
}

impl Walk {
    fn new(mode: CalibrationMode) -> Self {
        let mut calibrator = Calibrator::new(CalibrationSettings { mode, ..CalibrationSettings::default() });
        LIDARS.into_iter().for_each(|lidar| calibrator.add(lidar, Pose::identity(), false));
        Self { calibrator, time: 0.0, knocks: 0 }
    }

    /// Each piece shows the extrinsics to 1 mrad and 1 mm, with about that much noise.
    fn go(&mut self, seconds: f64, truth: [f64; 6]) {
        let dim = 2 * Adjustment::DIM;
        for _ in 0..(seconds / PERIOD) as usize {
            let information =
                DVector::from_fn(dim, |i, _| if i % Adjustment::DIM < HEIGHT { 1e6 } else { 0.0 });
            let noise = |i: usize| 1e-3 * (91.7 * self.time + 13.3 * i as f64).sin();
            let measured = DVector::from_fn(dim, |i, _| truth.get(i).unwrap_or(&0.0) + noise(i));
            let evidence =
                Evidence::of_cost(DMatrix::from_diagonal(&information), &DVector::zeros(dim), &measured);
            let span = [self.time, self.time + PERIOD].map(Stamp::from_seconds);
            self.knocks += usize::from(self.calibrator.update(evidence, span));
            self.time += PERIOD;
        }
    }

    #[track_caller]
    fn assert_applied(&self, expected: [f64; 6]) {
        let [first, second] = [0, 1].map(|index| self.calibrator.sensors()[index].applied);
        assert!(
            first.0.iter().zip(expected).all(|(own, expected)| (own - expected).abs() < 5e-4),
            "{first:?}"
        );
        assert_eq!(second, Adjustment::default());
    }
}

#[test]
fn a_good_calibration_stays_exactly_as_it_is() {
    let mut walk = Walk::new(CalibrationMode::Online);
    walk.go(300.0, [0.001, -0.001, 0.0, 0.001, 0.0, 0.0]);
    assert_eq!(walk.calibrator.applied().amax(), 0.0);
    assert_eq!(walk.knocks, 0);
}

#[test]
fn only_what_the_walk_has_shown_moves() {
    let mut walk = Walk::new(CalibrationMode::Online);
    walk.go(10.0, [0.03, -0.02, 0.0, 0.01, 0.0, 0.02]);
    walk.assert_applied([0.03, -0.02, 0.0, 0.01, 0.0, 0.0]);
    let sigmas = walk.calibrator.sensors()[0].sigmas.0;
    assert!(sigmas[HEIGHT] > 0.01 && sigmas[HEIGHT - 1] < 0.002, "{sigmas}");
}

#[test]
fn a_glitch_is_ignored_and_a_knock_is_followed() {
    let mut walk = Walk::new(CalibrationMode::Online);
    let knocked = [0.0, 0.05, 0.0, 0.0, 0.01, 0.0];
    walk.go(20.0, [0.0; 6]);
    walk.go(1.0, knocked);
    walk.go(9.0, [0.0; 6]);
    assert_eq!((walk.knocks, walk.calibrator.applied().amax()), (0, 0.0));

    walk.go(10.0, knocked);
    walk.assert_applied(knocked);
    let knock = walk.calibrator.calibration(Stamp(0)).knock.map(|own| (own.sensor, own.stamp.seconds()));
    assert_eq!((walk.knocks, knock), (1, Some((LIDARS[0], 30.0))));
}

#[test]
fn a_knock_that_each_moment_hardly_shows_adds_up() {
    let mut walk = Walk::new(CalibrationMode::Online);
    walk.go(60.0, [0.0; 6]);
    walk.go(20.0, [0.0, 0.018, 0.0, 0.0, 0.0, 0.0]);
    walk.assert_applied([0.0, 0.018, 0.0, 0.0, 0.0, 0.0]);
    assert_eq!(walk.knocks, 1);
}

#[test]
fn odd_frames_do_not_disprove_a_depth_camera_unless_they_follow_each_other() {
    let frames_until_adjusted = |period: usize| {
        let mut calibrator = Calibrator::new(CalibrationSettings::default());
        calibrator.add(SensorId::new(SensorKind::Depth, 0), Pose::identity(), false);
        let turned = DVector::from_fn(Adjustment::DIM, |i, _| if i == 0 { 0.03 } else { 0.0 });
        (1..40).find(|frame| {
            let information =
                DMatrix::from_diagonal(&(&turned * if frame % period == 0 { 1e8 } else { 0.0 }));
            calibrator.update(Evidence::of_cost(information, &(&turned * 0.0), &turned), [Stamp(0); 2]);
            calibrator.applied().amax() > 0.02
        })
    };
    assert_eq!([1, 3].map(frames_until_adjusted), [Some(5), None]);
}

#[test]
fn evidence_that_adds_up_as_slowly_as_tracks_drift_disproves_a_lidar_but_no_camera() {
    let is_adjusted = |sensor: SensorId, information: f64| {
        let mut calibrator = Calibrator::new(CalibrationSettings::default());
        calibrator.add(sensor, Pose::identity(), false);
        let axis = DVector::from_fn(Adjustment::DIM, |i, _| f64::from(u8::from(i == 0)));
        for piece in 0..120 {
            let evidence = Evidence::of_cost(
                DMatrix::from_diagonal(&(&axis * information)),
                &(&axis * 0.0),
                &(&axis * 0.02),
            );
            calibrator
                .update(evidence, [piece, piece + 1].map(|own| Stamp::from_seconds(PERIOD * f64::from(own))));
        }
        calibrator.applied().amax() > 0.01
    };
    assert!(is_adjusted(LIDARS[0], 8e3) && !is_adjusted(SensorId::CAMERAS, 8e3));
    assert!(is_adjusted(SensorId::CAMERAS, 2e5));
}

#[test]
fn a_replay_estimates_and_moves_nothing() {
    let mut walk = Walk::new(CalibrationMode::Replay);
    walk.go(10.0, [0.03, 0.0, 0.0, 0.0, 0.0, 0.0]);
    assert_eq!(walk.calibrator.applied().amax(), 0.0);
    assert!((walk.calibrator.sensors()[0].best.0[0] - 0.03).abs() < 5e-4);
}
