//! Kalibr's camchain and imu files, and EuRoC's sensor.yaml, which shares most of their keys.

use std::path::Path;

use serde_json::Value;
use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Model;

use super::{
    CameraCalibration, Contents, ImuCalibration, Reference, checked_intrinsics, distorted, exactly, noise,
    numbers, transform, word,
};
use crate::error::{Malformed, Parsed};

pub(super) fn read(root: &Value, path: &Path) -> Parsed<Contents> {
    // Kalibr's input has the IMU's figures at the top, and its output has them under `imu0`.
    let keys = [
        "gyroscope_noise_density",
        "accelerometer_noise_density",
        "gyroscope_random_walk",
        "accelerometer_random_walk",
    ];
    let imu = [&root["imu0"], root].into_iter().find(|node| keys.iter().any(|key| node.get(key).is_some()));
    let read_imu = |node: &Value| -> Parsed<_> {
        Ok(ImuCalibration {
            topic: word(node, "rostopic"),
            noise: noise(node, keys)?,
            body_from_imu: transform(node, "T_BS")?.unwrap_or_default(),
        })
    };
    let folder = path.parent().and_then(Path::file_name).unwrap_or_default().to_string_lossy().into_owned();
    let chain = (0..).map(|i| format!("cam{i}")).map_while(|name| Some((root.get(&name)?, name)));
    let mut cameras: Vec<CameraCalibration> = Vec::new();
    let outcome = root.get("intrinsics").map(|_| (root, folder)).into_iter().chain(chain).try_for_each(
        |(node, name)| {
            let camera =
                camera(node, &name, cameras.last()).map_err(|cause| Malformed(format!("{name}: {cause}")))?;
            cameras.push(camera);
            Ok(())
        },
    );
    Ok(Contents { imu: imu.map(read_imu).transpose()?, cameras: outcome.map(|()| cameras) })
}

fn camera(node: &Value, name: &str, previous: Option<&CameraCalibration>) -> Parsed<CameraCalibration> {
    let coefficients =
        ["distortion_coeffs", "distortion_coefficients"].into_iter().find(|key| node.get(key).is_some());
    let coefficients = coefficients.map_or(Ok(Vec::new()), |key| numbers(node, key))?;
    let distortion = word(node, "distortion_model").unwrap_or_default();
    let intrinsics = numbers(node, "intrinsics")?;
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

    let on_imu = transform(node, "T_cam_imu")?.map(|mount| mount.inverse()).or(transform(node, "T_imu_cam")?);
    let chained = match previous {
        Some(previous) => previous
            .mount
            .zip(transform(node, "T_cn_cnm1")?)
            .map(|((reference, mount), step)| (reference, mount * step.inverse())),
        None => Some((Reference::FirstCamera, Pose::identity())),
    };
    let on_body = transform(node, "T_BS")?.map(|mount| (Reference::Body, mount));
    Ok(CameraCalibration {
        file: String::new(),
        name: name.to_owned(),
        topic: word(node, "rostopic"),
        intrinsics: checked_intrinsics(*pinhole, exactly(node, "resolution")?, model)?,
        mount: on_imu.map(|mount| (Reference::Imu, mount)).or(on_body).or(chained),
        time_offset: node
            .get("timeshift_cam_imu")
            .map_or(Ok([0.0]), |_| exactly(node, "timeshift_cam_imu"))?[0],
    })
}
