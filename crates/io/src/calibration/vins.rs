//! VINS-Fusion's configuration, with the files of its cameras beside it, and VINS-Mono's, which holds its one camera.

use std::path::Path;

use serde_json::Value;
use surefoot_geometry::intrinsics::{Intrinsics, Model};
use surefoot_geometry::{Mat3, Pose, Vec3};

use super::contents::{CameraCalibration, CameraExtrinsics, Contents, ImuCalibration, Reference};
use super::intrinsics::{checked_intrinsics, distorted};
use super::values::{exactly, named, number_or, rigid, transform, word};
use crate::error::{Malformed, Parsed};
use crate::text;

/// With this `estimate_extrinsic`, the file's extrinsics are placeholders.
const UNKNOWN_EXTRINSICS: f64 = 2.0;

pub(super) fn is_own(root: &Value) -> bool {
    ["cam0_calib", "model_type"].iter().any(|key| root.get(key).is_some())
}

/// Its figures of noise are weights for each sample, and no densities, so they are not taken.
pub(super) fn read(root: &Value, path: &Path) -> Parsed<Contents> {
    let has_imu = root.get("imu_topic").is_some() && number_or(root, "imu", 1.0)? > 0.0;
    let imu = has_imu.then(|| ImuCalibration { topic: word(root, "imu_topic"), ..ImuCalibration::default() });
    let count = number_or(root, "num_of_cam", 1.0)?.clamp(1.0, 2.0) as usize;
    let cameras = (0..count).map(|index| {
        camera(root, index, has_imu, path).map_err(|cause| Malformed(format!("cam{index}: {cause}")))
    });
    Ok(Contents { imu, cameras: cameras.collect() })
}

fn camera(root: &Value, index: usize, has_imu: bool, path: &Path) -> Parsed<CameraCalibration> {
    let intrinsics = match word(root, &format!("cam{index}_calib")) {
        Some(name) => {
            let file = path.with_file_name(name);
            let lens =
                text::read_yaml(&file, "").map_err(|error| Malformed::because(error.to_string().trim()))?;
            intrinsics(&lens).map_err(|cause| Malformed(format!("{}: {cause}", file.display())))?
        }
        None => intrinsics(root)?,
    };
    let is_known = number_or(root, "estimate_extrinsic", 0.0)? != UNKNOWN_EXTRINSICS;
    let extrinsics = match body_from_camera(root, index)?.filter(|_| is_known) {
        Some(on_imu) if has_imu => Some(CameraExtrinsics::on(Reference::Imu, on_imu)),
        // Without an IMU, the body is any frame.
        Some(on_body) => body_from_camera(root, 0)?
            .map(|first| CameraExtrinsics::on(Reference::FirstCamera, first.inv_mul(&on_body))),
        None => None,
    };
    Ok(CameraCalibration {
        topic: word(root, &format!("image{index}_topic")).or_else(|| word(root, "image_topic")),
        extrinsics,
        time_offset: number_or(root, "td", 0.0)?,
        ..CameraCalibration::new(format!("cam{index}"), intrinsics)
    })
}

fn body_from_camera(root: &Value, index: usize) -> Parsed<Option<Pose>> {
    if root.get("extrinsicRotation").is_none() {
        return transform(root, &format!("body_T_cam{index}"));
    }
    let rotation = Mat3::from_row_slice(&exactly::<9>(root, "extrinsicRotation")?);
    let translation = Vec3::from(exactly::<3>(root, "extrinsicTranslation")?);
    rigid(&rotation.to_homogeneous().append_translation(&translation), "extrinsicRotation").map(Some)
}

/// CamOdoCal's models, which VINS uses.
fn intrinsics(lens: &Value) -> Parsed<Intrinsics> {
    let projection = &lens["projection_parameters"];
    let distortion = || named(&lens["distortion_parameters"], ["k1", "k2", "p1", "p2"]);
    let (keys, model) = match word(lens, "model_type").unwrap_or_default().to_uppercase().as_str() {
        "PINHOLE" => (["fx", "fy", "cx", "cy"], distorted(0.0, "radtan", &distortion()?)?),
        "MEI" => {
            let [xi] = named(&lens["mirror_parameters"], ["xi"])?;
            (["gamma1", "gamma2", "u0", "v0"], distorted(xi, "radtan", &distortion()?)?)
        }
        "KANNALA_BRANDT" => {
            (["mu", "mv", "u0", "v0"], Model::Equidistant(named(projection, ["k2", "k3", "k4", "k5"])?))
        }
        other => return Err(Malformed(format!("the model `{other:.30}` is not supported"))),
    };
    checked_intrinsics(named(projection, keys)?, named(lens, ["image_width", "image_height"])?, model)
}
