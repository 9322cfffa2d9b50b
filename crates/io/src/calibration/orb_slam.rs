//! ORB-SLAM3's settings, in the format of its version 1.0 and in the older one that ORB-SLAM2 has too.

use serde_json::Value;
use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::{Intrinsics, Model};

use super::contents::{CameraCalibration, CameraExtrinsics, Contents, ImuCalibration, Reference};
use super::intrinsics::{checked_intrinsics, distorted};
use super::values::{NoiseKeys, named, number_or, transform, word};
use crate::error::{Malformed, Parsed};

const NOISE_KEYS: NoiseKeys = NoiseKeys {
    gyro: "IMU.NoiseGyro",
    accel: "IMU.NoiseAcc",
    gyro_walk: "IMU.GyroWalk",
    accel_walk: "IMU.AccWalk",
};

pub(super) fn is_own(root: &Value) -> bool {
    ["Camera1.fx", "Camera.fx"].iter().any(|key| root.get(key).is_some())
}

pub(super) fn read(root: &Value) -> Parsed<Contents> {
    let noise = NOISE_KEYS.any_in(root).then(|| NOISE_KEYS.read(root)).transpose()?;
    let imu = noise.map(|noise| ImuCalibration { noise: Some(noise), ..ImuCalibration::default() });
    Ok(Contents { imu, cameras: cameras(root) })
}

fn cameras(root: &Value) -> Parsed<Vec<CameraCalibration>> {
    if root.get("LEFT.K").is_some() {
        return Err(Malformed::because(
            "it rectifies raw images in the old format; use the file of version 1.0",
        ));
    }
    let first = intrinsics(root, if root.get("Camera1.fx").is_some() { "Camera1" } else { "Camera" })?;
    let (reference, reference_from_first) = match transform(root, "IMU.T_b_c1")?.or(transform(root, "Tbc")?) {
        Some(imu_from_first) => (Reference::Imu, imu_from_first),
        None => (Reference::FirstCamera, Pose::identity()),
    };
    let camera = |index: usize, intrinsics, first_from_camera: Pose| CameraCalibration {
        extrinsics: Some(CameraExtrinsics::on(reference, reference_from_first * first_from_camera)),
        ..CameraCalibration::new(format!("cam{index}"), intrinsics)
    };
    let second = second_camera(root, &first)?
        .map(|(intrinsics, first_from_second)| camera(1, intrinsics, first_from_second));
    Ok([camera(0, first, Pose::identity())].into_iter().chain(second).collect())
}

/// With its pose in the first camera. A rectified pair has only a baseline, and so has an RGB-D camera, which is no pair.
fn second_camera(root: &Value, first: &Intrinsics) -> Parsed<Option<(Intrinsics, Pose)>> {
    if let Some(first_from_second) = transform(root, "Stereo.T_c1_c2")?.or(transform(root, "Tlr")?) {
        return Ok(Some((intrinsics(root, "Camera2")?, first_from_second)));
    }
    let baseline = number_or(root, "Stereo.b", number_or(root, "Camera.bf", 0.0)? / first.focal.x)?;
    let is_rgbd = ["RGBD.DepthMapFactor", "DepthMapFactor"].iter().any(|key| root.get(key).is_some());
    Ok((baseline > 0.0 && !is_rgbd).then(|| (*first, Pose::translation(baseline, 0.0, 0.0))))
}

fn intrinsics(root: &Value, camera: &str) -> Parsed<Intrinsics> {
    let key = |name: &str| format!("{camera}.{name}");
    let model = match word(root, "Camera.type").unwrap_or("PinHole".into()).as_str() {
        "PinHole" => {
            let coefficients = ["k1", "k2", "p1", "p2", "k3"].map(|name| number_or(root, &key(name), 0.0));
            distorted(0.0, "radtan", &coefficients.into_iter().collect::<Parsed<Vec<_>>>()?)?
        }
        "Rectified" => distorted(0.0, "none", &[])?,
        "KannalaBrandt8" => Model::Equidistant(named(root, ["k1", "k2", "k3", "k4"].map(key))?),
        other => return Err(Malformed(format!("the camera type `{other:.30}` is not supported"))),
    };
    checked_intrinsics(
        named(root, ["fx", "fy", "cx", "cy"].map(key))?,
        named(root, ["Camera.width", "Camera.height"])?,
        model,
    )
}
