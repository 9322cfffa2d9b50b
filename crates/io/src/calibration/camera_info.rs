//! `sensor_msgs/CameraInfo`, as a message or as the file that ROS's calibration tools save.

use std::path::Path;

use serde_json::Value;
use surefoot_geometry::intrinsics::Intrinsics;

use super::{CameraCalibration, Contents, checked_intrinsics, distorted, exactly, numbers, word};
use crate::error::Parsed;
use crate::limits;
use crate::message::Message;

#[derive(Clone, Debug)]
pub(crate) struct CameraInfo {
    /// The width and height.
    size: [f64; 2],
    distortion: String,
    coefficients: Vec<f64>,
    /// The raw image's matrix and the rectified one's, by rows.
    raw: [f64; 9],
    rectified: [f64; 12],
}

impl CameraInfo {
    pub(crate) fn decode(message: &Message) -> Parsed<Self> {
        let mut reader = message.reader()?;
        let _header = reader.header()?;
        let height = reader.u32()?;
        let width = reader.u32()?;
        let distortion = reader.string()?;
        let coefficients = reader.sequence(limits::SMALL, |reader| reader.f64s().map(|[value]| value))?;
        let raw = reader.f64s()?;
        let _rotation = reader.f64s::<9>()?;
        let rectified = reader.f64s()?;
        Ok(Self { size: [width, height].map(f64::from), distortion, coefficients, raw, rectified })
    }

    /// The lens of the raw image or of the rectified one.
    pub(crate) fn intrinsics(&self, is_rectified: bool) -> Parsed<Intrinsics> {
        match is_rectified && self.rectified[0] > 0.0 {
            true => checked_intrinsics(
                [0, 5, 2, 6].map(|i| self.rectified[i]),
                self.size,
                distorted(0.0, "none", &[])?,
            ),
            false => checked_intrinsics(
                [0, 4, 2, 5].map(|i| self.raw[i]),
                self.size,
                distorted(0.0, &self.distortion, &self.coefficients)?,
            ),
        }
    }

    /// How far the right camera of a rectified pair lies along the left one's x, in m.
    pub(crate) fn baseline(&self) -> f64 {
        if self.rectified[0] > 0.0 { -self.rectified[3] / self.rectified[0] } else { 0.0 }
    }
}

pub(super) fn read(root: &Value, path: &Path) -> Contents {
    let camera = || {
        let info = CameraInfo {
            size: [exactly::<1>(root, "image_width")?[0], exactly::<1>(root, "image_height")?[0]],
            distortion: word(root, "distortion_model").unwrap_or_default(),
            coefficients: numbers(root, "distortion_coefficients")?,
            raw: exactly(root, "camera_matrix")?,
            rectified: [0.0; 12],
        };
        let name = word(root, "camera_name")
            .unwrap_or_else(|| path.file_stem().unwrap_or_default().to_string_lossy().into_owned());
        let topic = word(root, "rostopic");
        Ok(vec![CameraCalibration {
            file: String::new(),
            name,
            topic,
            intrinsics: info.intrinsics(false)?,
            mount: None,
            time_offset: 0.0,
        }])
    };
    Contents { imu: None, cameras: camera() }
}
