//! What a `CameraInfo` means, and the file that ROS's calibration tools save it in.

use std::path::Path;

use serde_json::Value;
use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::{Mat3, Rotation, Vec3, alignment};

use super::intrinsics::{checked_intrinsics, distorted};
use super::values::{exactly, number, number_or, numbers, or_zeros, word};
use crate::error::Parsed;
use crate::message::camera_info::CameraInfo;

/// The largest entry of `RᵀR - I` for a rectification that has been filled in.
const ORTHONORMALITY_TOLERANCE: f64 = 0.01;

impl CameraInfo {
    /// The intrinsics of the raw image or of the rectified one, after the region and the binning. Some drivers have
    /// applied those already, which shows in the `image_size` if that is known.
    pub(crate) fn intrinsics(
        &self,
        is_rectified: bool,
        image_size: Option<[usize; 2]>,
    ) -> Parsed<Intrinsics> {
        let whole = self.of_whole_sensor(is_rectified)?;
        let [x, y, columns, rows] = self.region;
        let has_region = columns > 0.0 && rows > 0.0;
        let read = if has_region { [columns, rows] } else { self.size };
        let scale = Pixel::from(self.binning.map(|count| count.max(1.0).recip()));
        let size = [0, 1].map(|axis| (read[axis] * scale[axis]).max(1.0) as usize);
        if image_size == Some(whole.size) || size == whole.size {
            return Ok(whole);
        }
        let corner = if has_region { Pixel::new(x, y) } else { Pixel::zeros() };
        Ok(Intrinsics { centre: whole.centre - corner, ..whole }.scaled(size, scale))
    }

    /// The identity unless `R` is a rotation.
    pub(crate) fn rectified_from_raw(&self) -> Rotation {
        let matrix = Mat3::from_row_slice(&self.rectification);
        let is_rotation = (matrix.tr_mul(&matrix) - Mat3::identity()).abs().sum() < ORTHONORMALITY_TOLERANCE;
        if is_rotation { alignment::nearest_rotation(&matrix) } else { Rotation::identity() }
    }

    /// Where the second camera of a pair lies in the first one's rectified frame, in m. Zero for any other.
    pub(crate) fn baseline(&self) -> Vec3 {
        let [fx, _, _, tx, _, fy, _, ty, ..] = self.projection;
        let baseline = Vec3::new(-tx / fx, -ty / fy, 0.0);
        if baseline.norm().is_finite() { baseline } else { Vec3::zeros() }
    }

    /// In pixels. The two cameras of a pair have the same.
    pub(crate) fn rectified_focal_length(&self) -> f64 {
        self.projection[0]
    }

    fn of_whole_sensor(&self, is_rectified: bool) -> Parsed<Intrinsics> {
        let [fx, _, cx, _, _, fy, cy, ..] = self.projection;
        if is_rectified && fx > 0.0 {
            return checked_intrinsics([fx, fy, cx, cy], self.size, distorted(0.0, "none", &[])?);
        }
        let [fx, _, cx, _, fy, cy, ..] = self.camera_matrix;
        checked_intrinsics([fx, fy, cx, cy], self.size, distorted(0.0, &self.distortion, &self.coefficients)?)
    }
}

/// The camera's name, and its calibration. ROS's stereo tool names its cameras like `narrow_stereo/left`.
pub(super) fn read(root: &Value, path: &Path) -> Parsed<(String, CameraInfo)> {
    let count = |node: &Value, key: &str| number_or(node, key, 0.0);
    let region = &root["roi"];
    let info = CameraInfo {
        size: [number(root, "image_width")?, number(root, "image_height")?],
        distortion: word(root, "distortion_model").unwrap_or_default(),
        coefficients: numbers(root, "distortion_coefficients")?,
        camera_matrix: exactly(root, "camera_matrix")?,
        rectification: or_zeros(root, "rectification_matrix")?,
        projection: or_zeros(root, "projection_matrix")?,
        binning: [count(root, "binning_x")?, count(root, "binning_y")?],
        region: [
            count(region, "x_offset")?,
            count(region, "y_offset")?,
            count(region, "width")?,
            count(region, "height")?,
        ],
    };
    let name = word(root, "camera_name").and_then(|name| name.rsplit('/').next().map(str::to_owned));
    Ok((name.unwrap_or_else(|| path.file_stem().unwrap_or_default().to_string_lossy().into_owned()), info))
}
