//! Cameras in the file that Kalibr would write.

use std::io::{self, Write};

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Model;
use surefoot_types::CameraRig;

/// One entry of a camchain.
pub struct Camera {
    /// Of its images or its events.
    pub topic: String,
    /// Its extrinsics and intrinsics.
    pub rig: CameraRig,
    /// Seconds to add to its stamps to get the IMU's.
    pub time_offset: f64,
}

/// Writes a `camchain-imucam.yaml`, or without an IMU, a `camchain.yaml`.
pub fn write_camchain(
    out: &mut impl Write,
    cameras: &[Camera],
    base_from_imu: Option<&Pose>,
) -> io::Result<()> {
    for (index, Camera { topic, rig, time_offset }) in cameras.iter().enumerate() {
        let CameraRig { base_from_camera, intrinsics } = rig;
        let pinhole = [intrinsics.focal.x, intrinsics.focal.y, intrinsics.centre.x, intrinsics.centre.y];
        let (model, own, distortion, coefficients) = match &intrinsics.model {
            Model::Equidistant(coefficients) => ("pinhole", Vec::new(), "equidistant", &coefficients[..]),
            Model::Unified(0.0, coefficients) => ("pinhole", Vec::new(), "radtan", in_use(coefficients)),
            Model::Unified(xi, coefficients) => ("omni", vec![*xi], "radtan", in_use(coefficients)),
            Model::DoubleSphere(xi, alpha) => ("ds", vec![*xi, *alpha], "none", &[][..]),
            Model::Enhanced(alpha, beta) => ("eucm", vec![*alpha, *beta], "none", &[][..]),
        };
        writeln!(out, "cam{index}:")?;
        if let Some(base_from_imu) = base_from_imu {
            write_transform(out, "T_cam_imu", &base_from_camera.inv_mul(base_from_imu))?;
        }
        if let Some(previous) = index.checked_sub(1) {
            write_transform(
                out,
                "T_cn_cnm1",
                &base_from_camera.inv_mul(&cameras[previous].rig.base_from_camera),
            )?;
        }
        writeln!(out, "  camera_model: {model}")?;
        writeln!(out, "  rostopic: {topic}")?;
        writeln!(out, "  intrinsics: {}", list(&[&own[..], &pinhole].concat()))?;
        writeln!(out, "  resolution: {:?}", intrinsics.size)?;
        writeln!(out, "  distortion_model: {distortion}")?;
        writeln!(out, "  distortion_coeffs: {}", list(coefficients))?;
        writeln!(out, "  timeshift_cam_imu: {time_offset:.6}")?;
    }
    Ok(())
}

/// Kalibr has four. A lens that needs OpenCV's five or eight keeps them.
fn in_use(coefficients: &[f64; 8]) -> &[f64] {
    let count = [4, 5].into_iter().find(|&count| coefficients[count..].iter().all(|own| *own == 0.0));
    &coefficients[..count.unwrap_or(8)]
}

fn write_transform(out: &mut impl Write, name: &str, pose: &Pose) -> io::Result<()> {
    writeln!(out, "  {name}:")?;
    // nalgebra stores columns, so those of the transpose are the rows.
    pose.to_matrix().transpose().data.0.iter().try_for_each(|row| writeln!(out, "  - {}", list(row)))
}

/// Without exponents, which Python's reader of YAML takes for text.
fn list(numbers: &[f64]) -> String {
    format!("[{}]", numbers.iter().map(|number| format!("{number:.12}")).collect::<Vec<_>>().join(", "))
}
