//! Basalt's JSON.

use serde_json::Value;
use surefoot_geometry::inertial::Reading;
use surefoot_geometry::intrinsics::Model;
use surefoot_geometry::{Mat3, Vec3};

use super::contents::{CameraCalibration, CameraExtrinsics, Contents, ImuCalibration, Reference};
use super::intrinsics::checked_intrinsics;
use super::values::{NoiseKeys, exactly, named, or_zeros, word};
use crate::error::{Malformed, Parsed};
use crate::message::imu::Conversion;
use crate::message::wire::checked_pose;

const NOISE_KEYS: NoiseKeys = NoiseKeys {
    gyro: "gyro_noise_std",
    accel: "accel_noise_std",
    gyro_walk: "gyro_bias_std",
    accel_walk: "accel_bias_std",
};

pub(super) fn read(root: &Value) -> Parsed<Contents> {
    let noise = Some(NOISE_KEYS.read(root)?);
    let count = root["intrinsics"].as_array().map_or(0, Vec::len);
    let cameras = (0..count).map(|i| camera(root, i).map_err(|cause| Malformed(format!("cam{i}: {cause}"))));
    Ok(Contents {
        imu: Some(ImuCalibration { noise, conversion: conversion(root)?, ..ImuCalibration::default() }),
        cameras: cameras.collect(),
    })
}

/// Basalt has each sensor's bias, and then by columns what its scale and misalignment add to the identity. The
/// accelerometer's matrix is lower triangular.
fn conversion(root: &Value) -> Parsed<Conversion> {
    let gyro: [f64; 12] = or_zeros(root, "calib_gyro_bias")?;
    let [x, y, z, xx, yx, zx, yy, zy, zz] = or_zeros(root, "calib_accel_bias")?;
    Ok(Conversion {
        gyro: Mat3::identity() + Mat3::from_column_slice(&gyro[3..]),
        accel: Mat3::identity() + Mat3::new(xx, 0.0, 0.0, yx, yy, 0.0, zx, zy, zz),
        bias: Reading { gyro: Vec3::from_column_slice(&gyro[..3]), accel: Vec3::new(x, y, z) },
    })
}

fn camera(root: &Value, index: usize) -> Parsed<CameraCalibration> {
    let entry = &root["intrinsics"][index];
    let extrinsics = &root["T_imu_cam"][index];
    let values = &entry["intrinsics"];
    let model = match word(entry, "camera_type").unwrap_or_default().as_str() {
        "pinhole" => Model::Unified(0.0, [0.0; 8]),
        "pinhole-radtan8" => {
            Model::Unified(0.0, named(values, ["k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"])?)
        }
        "kb4" => Model::Equidistant(named(values, ["k1", "k2", "k3", "k4"])?),
        "ds" => named(values, ["xi", "alpha"]).map(|[xi, alpha]| Model::DoubleSphere(xi, alpha))?,
        "eucm" => named(values, ["alpha", "beta"]).map(|[alpha, beta]| Model::Enhanced(alpha, beta))?,
        "ucm" => named(values, ["alpha"]).map(|[alpha]| Model::Enhanced(alpha, 1.0))?,
        other => return Err(Malformed(format!("the camera type `{other:.30}` is not supported"))),
    };
    let size = serde_json::json!({ "resolution": root["resolution"][index] });
    let intrinsics =
        checked_intrinsics(named(values, ["fx", "fy", "cx", "cy"])?, exactly(&size, "resolution")?, model)?;
    let position = named(extrinsics, ["px", "py", "pz"])?;
    let imu_from_camera = checked_pose(position.into(), named(extrinsics, ["qx", "qy", "qz", "qw"])?)?;
    Ok(CameraCalibration {
        extrinsics: Some(CameraExtrinsics::on(Reference::Imu, imu_from_camera)),
        time_offset: root["cam_time_offset_ns"].as_f64().unwrap_or(0.0) * 1e-9,
        ..CameraCalibration::new(format!("cam{index}"), intrinsics)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_imus_biases_come_before_its_scales_by_columns() {
        let root = serde_json::json!({
            "calib_accel_bias": [0.1, 0.2, 0.3, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06],
            "calib_gyro_bias": [0.001, 0.002, 0.003, 0, 0.5, 0, 0, 0, 0, 0, 0, 0],
        });
        let Conversion { gyro, accel, bias } = conversion(&root).unwrap();
        assert_eq!((bias.accel.z, bias.gyro.y), (0.3, 0.002));
        assert_eq!(
            [gyro * Vec3::x(), accel * Vec3::y()],
            [Vec3::new(1.0, 0.5, 0.0), Vec3::new(0.0, 1.04, 0.05)]
        );
    }
}
