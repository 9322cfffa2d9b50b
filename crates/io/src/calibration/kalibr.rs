//! Kalibr's camchain and imu files, and EuRoC's sensor.yaml, which shares most of their keys.

use std::path::Path;

use serde_json::Value;
use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Model;

use super::contents::{CameraCalibration, CameraExtrinsics, Contents, ImuCalibration, Reference};
use super::intrinsics::{checked_intrinsics, distorted};
use super::values::{NoiseKeys, exactly, number_or, numbers, transform, word};
use crate::error::{Malformed, Parsed};

const NOISE_KEYS: NoiseKeys = NoiseKeys {
    gyro: "gyroscope_noise_density",
    accel: "accelerometer_noise_density",
    gyro_walk: "gyroscope_random_walk",
    accel_walk: "accelerometer_random_walk",
};

pub(super) fn read(root: &Value, path: &Path) -> Parsed<Contents> {
    // Kalibr's input has the IMU's figures at the top, and its output has them under `imu0`.
    let imu_node = [&root["imu0"], root].into_iter().find(|node| NOISE_KEYS.any_in(node));
    Ok(Contents { imu: imu_node.map(imu).transpose()?, cameras: cameras(root, path) })
}

fn imu(node: &Value) -> Parsed<ImuCalibration> {
    Ok(ImuCalibration {
        topic: word(node, "rostopic"),
        noise: Some(NOISE_KEYS.read(node)?),
        body_from_imu: transform(node, "T_BS")?.unwrap_or_default(),
        ..ImuCalibration::default()
    })
}

/// EuRoC has one camera at the top of a file, and names it by the folder. Kalibr has `cam0`, `cam1` and so on.
fn cameras(root: &Value, path: &Path) -> Parsed<Vec<CameraCalibration>> {
    let folder = path.parent().and_then(Path::file_name).unwrap_or_default().to_string_lossy().into_owned();
    let at_top = root.get("intrinsics").map(|_| (root, folder));
    let chain = (0..).map(|i| format!("cam{i}")).map_while(|name| Some((root.get(&name)?, name)));
    let mut cameras = Vec::new();
    for (node, name) in at_top.into_iter().chain(chain) {
        let next =
            camera(node, &name, cameras.last()).map_err(|cause| Malformed(format!("{name}: {cause}")))?;
        cameras.push(next);
    }
    Ok(cameras)
}

fn camera(node: &Value, name: &str, previous: Option<&CameraCalibration>) -> Parsed<CameraCalibration> {
    let coefficients =
        ["distortion_coeffs", "distortion_coefficients"].into_iter().find(|key| node.get(key).is_some());
    let coefficients = coefficients.map_or(Ok(Vec::new()), |key| numbers(node, key))?;
    let distortion = word(node, "distortion_model").unwrap_or_default();
    let intrinsics = numbers(node, "intrinsics")?;
    // The model's own parameters come first, then `fx fy cx cy`.
    let (extra, pinhole) = intrinsics
        .split_last_chunk::<4>()
        .ok_or_else(|| Malformed::because("`intrinsics` has fewer than 4 numbers"))?;
    let model = match (word(node, "camera_model").unwrap_or("pinhole".into()).as_str(), extra) {
        ("pinhole", []) => distorted(0.0, &distortion, &coefficients)?,
        ("omni", &[xi]) => distorted(xi, &distortion, &coefficients)?,
        ("ds", &[xi, alpha]) => Model::DoubleSphere(xi, alpha),
        ("eucm", &[alpha, beta]) => Model::Enhanced(alpha, beta),
        (other, _) => {
            return Err(Malformed(format!(
                "the model `{other:.30}` with {} intrinsics is not supported",
                intrinsics.len()
            )));
        }
    };
    let extrinsics = extrinsics(node, previous)?;
    Ok(CameraCalibration {
        topic: word(node, "rostopic"),
        extrinsics,
        time_offset: number_or(node, "timeshift_cam_imu", 0.0)?,
        ..CameraCalibration::new(
            name.to_owned(),
            checked_intrinsics(*pinhole, exactly(node, "resolution")?, model)?,
        )
    })
}

/// A camera's extrinsics on the IMU, else on the body, else through the previous camera of the chain.
fn extrinsics(node: &Value, previous: Option<&CameraCalibration>) -> Parsed<Option<CameraExtrinsics>> {
    let on = CameraExtrinsics::on;
    let camera_from_imu = transform(node, "T_cam_imu")?;
    let imu_from_camera = camera_from_imu.map(|pose| pose.inverse()).or(transform(node, "T_imu_cam")?);
    let chained = match previous {
        Some(previous) => {
            previous.extrinsics.zip(transform(node, "T_cn_cnm1")?).map(|(previous, camera_from_previous)| {
                on(previous.reference, previous.reference_from_camera * camera_from_previous.inverse())
            })
        }
        None => Some(on(Reference::FirstCamera, Pose::identity())),
    };
    let on_imu = imu_from_camera.map(|pose| on(Reference::Imu, pose));
    let on_body = transform(node, "T_BS")?.map(|pose| on(Reference::Body, pose));
    Ok(on_imu.or(on_body).or(chained))
}
