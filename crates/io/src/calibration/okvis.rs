//! The configuration of OKVIS and OKVIS2.

use serde_json::Value;
use surefoot_geometry::inertial::Reading;

use super::contents::{CameraCalibration, CameraExtrinsics, Contents, ImuCalibration, Reference};
use super::intrinsics::{checked_intrinsics, distorted};
use super::values::{NoiseKeys, exactly, number_or, numbers, or_zeros, transform, word};
use crate::error::{Malformed, Parsed};
use crate::message::imu::Conversion;

const NOISE_KEYS: NoiseKeys =
    NoiseKeys { gyro: "sigma_g_c", accel: "sigma_a_c", gyro_walk: "sigma_gw_c", accel_walk: "sigma_aw_c" };

pub(super) fn is_own(root: &Value) -> bool {
    root["cameras"][0].get("T_SC").is_some()
}

pub(super) fn read(root: &Value) -> Parsed<Contents> {
    // The first OKVIS has shorter names for its sections.
    let section = |names: [&str; 2]| names.iter().find_map(|name| root.get(name)).unwrap_or(&Value::Null);
    let imu_section = Some(section(["imu_parameters", "imu_params"])).filter(|own| NOISE_KEYS.any_in(own));
    let timing = section(["camera_parameters", "camera_params"]);
    let delay = number_or(timing, "image_delay", number_or(root, "imageDelay", 0.0)?)?;
    let all = root["cameras"].as_array().into_iter().flatten().enumerate();
    let used = all.filter(|(_, node)| word(node, "slam_use").as_deref() != Some("none"));
    let cameras = used.map(|(index, node)| {
        camera(node, index, delay).map_err(|cause| Malformed(format!("cam{index}: {cause}")))
    });
    Ok(Contents { imu: imu_section.map(imu).transpose()?, cameras: cameras.collect() })
}

fn imu(node: &Value) -> Parsed<ImuCalibration> {
    let bias = Reading { gyro: or_zeros::<3>(node, "g0")?.into(), accel: or_zeros::<3>(node, "a0")?.into() };
    Ok(ImuCalibration {
        noise: Some(NOISE_KEYS.read(node)?),
        conversion: Conversion { bias, ..Conversion::default() },
        ..ImuCalibration::default()
    })
}

/// `delay` is how many seconds late its images are stamped.
fn camera(node: &Value, index: usize, delay: f64) -> Parsed<CameraCalibration> {
    let distortion = match word(node, "distortion_type").unwrap_or_default().as_str() {
        "radialtangential" | "radialtangential8" | "plumb_bob8" => "radtan".to_owned(),
        other => other.to_owned(),
    };
    let model = distorted(0.0, &distortion, &numbers(node, "distortion_coefficients")?)?;
    let [fx, fy] = exactly(node, "focal_length")?;
    let [cx, cy] = exactly(node, "principal_point")?;
    let intrinsics = checked_intrinsics([fx, fy, cx, cy], exactly(node, "image_dimension")?, model)?;
    Ok(CameraCalibration {
        extrinsics: transform(node, "T_SC")?.map(|pose| CameraExtrinsics::on(Reference::Imu, pose)),
        time_offset: -delay,
        ..CameraCalibration::new(format!("cam{index}"), intrinsics)
    })
}
