//! `sensor_msgs/CameraInfo`, as a message or as the file that ROS's calibration tools save.

use std::path::Path;

use serde_json::Value;
use surefoot_geometry::intrinsics::Intrinsics;

use super::contents::{CameraCalibration, Contents};
use super::intrinsics::{checked_intrinsics, distorted};
use super::values::{exactly, number, numbers, word};
use crate::error::Parsed;
use crate::limits;
use crate::message::Message;

#[derive(Clone, Debug)]
pub(crate) struct CameraInfo {
    /// The width and height.
    size: [f64; 2],
    distortion: String,
    coefficients: Vec<f64>,
    /// `K`, the raw image's 3 x 3 camera matrix, by rows.
    camera_matrix: [f64; 9],
    /// `P`, the rectified image's 3 x 4 projection matrix, by rows. Zero if it is not known.
    projection: [f64; 12],
}

impl CameraInfo {
    pub(crate) fn decode(message: &Message) -> Parsed<Self> {
        let mut reader = message.reader()?;
        let _header = reader.header()?;
        let height = reader.u32()?;
        let width = reader.u32()?;
        let distortion = reader.string()?;
        let coefficients = reader.sequence(limits::SMALL, |reader| reader.f64s().map(|[value]| value))?;
        let camera_matrix = reader.f64s()?;
        let _rectification = reader.f64s::<9>()?;
        let projection = reader.f64s()?;
        Ok(Self { size: [width, height].map(f64::from), distortion, coefficients, camera_matrix, projection })
    }

    /// The intrinsics of the raw image or of the rectified one.
    pub(crate) fn intrinsics(&self, is_rectified: bool) -> Parsed<Intrinsics> {
        let [fx, _, cx, _, _, fy, cy, ..] = self.projection;
        if is_rectified && fx > 0.0 {
            return checked_intrinsics([fx, fy, cx, cy], self.size, distorted(0.0, "none", &[])?);
        }
        let [fx, _, cx, _, fy, cy, ..] = self.camera_matrix;
        checked_intrinsics([fx, fy, cx, cy], self.size, distorted(0.0, &self.distortion, &self.coefficients)?)
    }

    /// How far the right camera of a rectified pair lies along the left one's x, in m.
    pub(crate) fn baseline(&self) -> f64 {
        let [fx, _, _, tx, ..] = self.projection;
        if fx > 0.0 { -tx / fx } else { 0.0 }
    }
}

pub(super) fn read(root: &Value, path: &Path) -> Contents {
    let camera = || {
        let info = CameraInfo {
            size: [number(root, "image_width")?, number(root, "image_height")?],
            distortion: word(root, "distortion_model").unwrap_or_default(),
            coefficients: numbers(root, "distortion_coefficients")?,
            camera_matrix: exactly(root, "camera_matrix")?,
            projection: [0.0; 12],
        };
        let name = word(root, "camera_name")
            .unwrap_or_else(|| path.file_stem().unwrap_or_default().to_string_lossy().into_owned());
        let topic = word(root, "rostopic");
        Ok(vec![CameraCalibration {
            file: String::new(),
            name,
            topic,
            intrinsics: info.intrinsics(false)?,
            extrinsics: None,
            time_offset: 0.0,
        }])
    };
    Contents { imu: None, cameras: camera() }
}
