//! How far a calibration from a drawing or a data sheet is usually off: one standard deviation.

use nalgebra::DMatrix;
use surefoot_types::Quantity::{
    AccelMatrix, Centre, Focal, GyroMatrix, Position, Rotation, Scale, TimeOffset,
};
use surefoot_types::{Adjustment, CalibrationSettings, SensorKind};

/// Of a housing on the rig, in rad: 1.5°.
const MOUNT_ROTATION: f64 = 0.026;
/// In m.
const MOUNT_POSITION: f64 = 0.015;
/// A first guess may have been made by eye: 6°.
const GUESSED_ROTATION: f64 = 0.1;
/// Or may lack the position, in m.
const GUESSED_POSITION: f64 = 0.15;
/// Of a camera within a stereo pair, in rad: 0.25°.
const PAIR_ROTATION: f64 = 0.0044;
/// In m. The baseline is what gives a pair its scale, and it hardly changes.
const PAIR_POSITION: f64 = 3e-4;
/// As a share.
const FOCAL: f64 = 0.008;
/// In focal lengths.
const CENTRE: f64 = 0.005;
/// Of a depth camera's clock, in s.
const DEPTH_TIME_OFFSET: f64 = 0.015;
/// Of its depths, as a share.
const DEPTH_SCALE: f64 = 0.015;

/// Of an IMU's scales and the angles between its axes.
const IMU_MATRIX: f64 = 0.005;

/// A good calibration is off by this share of all those. So is any estimate, for what is not modelled.
const GOOD_SHARE: f64 = 0.06;
/// The biases of a LiDAR's ranges pass for a shift of about this many metres.
const RANGE_BIAS: f64 = 0.003;

/// The covariance of a good calibration, from that of a drawing's. The housing's entries begin at `offset`.
pub(crate) fn of_good(drawn: &DMatrix<f64>, kind: SensorKind, offset: usize) -> DMatrix<f64> {
    let mut good = drawn * GOOD_SHARE.powi(2);
    for row in Position
        .rows()
        .map(|row| offset + row)
        .filter(|&row| kind == SensorKind::Lidar && drawn[(row, row)] > 0.0)
    {
        good[(row, row)] += RANGE_BIAS.powi(2);
    }
    good
}

/// The least standard deviations of an estimate.
pub(crate) fn floor(kind: SensorKind, settings: &CalibrationSettings) -> Adjustment {
    let settings = CalibrationSettings { is_rough: false, ..*settings };
    Adjustment(of_housing(kind, &settings).0.sup(&of_sensor(kind, &settings).0) * GOOD_SHARE)
}

/// Of the pose that all sensors in a housing share.
pub(crate) fn of_housing(kind: SensorKind, settings: &CalibrationSettings) -> Adjustment {
    match settings.is_rough {
        _ if kind == SensorKind::Camera && settings.moves_cameras == Some(false) => Adjustment::default(),
        true => Adjustment::uniform(&[(Rotation, GUESSED_ROTATION), (Position, GUESSED_POSITION)]),
        false => Adjustment::uniform(&[(Rotation, MOUNT_ROTATION), (Position, MOUNT_POSITION)]),
    }
}

/// Of what each sensor has for itself. The clocks of LiDARs and cameras, and the readouts, change a fit too much to
/// wait for, so the smoothers estimate them at all times.
pub(crate) fn of_sensor(kind: SensorKind, settings: &CalibrationSettings) -> Adjustment {
    match kind {
        SensorKind::Camera if settings.moves_cameras == Some(false) => {
            Adjustment::uniform(&[(Focal, FOCAL), (Centre, CENTRE)])
        }
        SensorKind::Camera => Adjustment::uniform(&[
            (Rotation, PAIR_ROTATION),
            (Position, PAIR_POSITION),
            (Focal, FOCAL),
            (Centre, CENTRE),
        ]),
        SensorKind::Depth => Adjustment::uniform(&[(TimeOffset, DEPTH_TIME_OFFSET), (Scale, DEPTH_SCALE)]),
        SensorKind::Imu => Adjustment::uniform(&[(GyroMatrix, IMU_MATRIX), (AccelMatrix, IMU_MATRIX)]),
        _ => Adjustment::default(),
    }
}
