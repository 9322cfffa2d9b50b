//! The true calibration, in the files that Kalibr would write.

use std::io::{self, Write};

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Model;
use surefoot_types::{CameraRig, ImuNoise};

/// One entry of a camchain.
pub(crate) struct Camera<'a> {
    pub(crate) topic: String,
    pub(crate) rig: &'a CameraRig,
}

pub(crate) fn write_camchain(
    out: &mut impl Write,
    cameras: &[Camera],
    base_from_imu: &Pose,
) -> io::Result<()> {
    for (index, Camera { topic, rig }) in cameras.iter().enumerate() {
        let CameraRig { base_from_camera, intrinsics } = rig;
        // nalgebra stores columns, so those of the transpose are the rows.
        let rows = base_from_camera.inv_mul(base_from_imu).to_matrix().transpose().data.0;
        let pinhole = [intrinsics.focal.x, intrinsics.focal.y, intrinsics.centre.x, intrinsics.centre.y];
        let (distortion, coefficients) = match &intrinsics.model {
            Model::Equidistant(coefficients) => ("equidistant", &coefficients[..]),
            Model::Unified(_, coefficients) => ("radtan", &coefficients[..4]),
            _ => return Err(io::Error::other("no simulated camera has such a model")),
        };
        writeln!(out, "cam{index}:")?;
        writeln!(out, "  T_cam_imu: {rows:?}")?;
        writeln!(out, "  camera_model: pinhole")?;
        writeln!(out, "  rostopic: {topic}")?;
        writeln!(out, "  intrinsics: {pinhole:?}")?;
        writeln!(out, "  resolution: {:?}", intrinsics.size)?;
        writeln!(out, "  distortion_model: {distortion}")?;
        writeln!(out, "  distortion_coeffs: {coefficients:?}")?;
    }
    Ok(())
}

/// `rate` is in Hz.
pub(crate) fn write_imu(out: &mut impl Write, topic: &str, rate: f64, noise: &ImuNoise) -> io::Result<()> {
    writeln!(out, "rostopic: {topic}")?;
    writeln!(out, "update_rate: {rate:.1}")?;
    writeln!(out, "gyroscope_noise_density: {}", noise.gyro)?;
    writeln!(out, "gyroscope_random_walk: {}", noise.gyro_walk)?;
    writeln!(out, "accelerometer_noise_density: {}", noise.accel)?;
    writeln!(out, "accelerometer_random_walk: {}", noise.accel_walk)
}
