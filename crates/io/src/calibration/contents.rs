//! What a calibration file holds, whichever tool wrote it.

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_types::ImuNoise;

use crate::error::Parsed;
use crate::message::camera_info::CameraInfo;
use crate::message::imu::Conversion;

#[derive(Clone, Debug, Default)]
pub(crate) struct ImuCalibration {
    pub(crate) topic: Option<String>,
    /// None if the file's figures are no noise densities.
    pub(crate) noise: Option<ImuNoise>,
    /// Its biases, scales and misalignments, for readings in SI units.
    pub(crate) conversion: Conversion,
    /// EuRoC gives all extrinsics in a body frame, the IMU's too. For other tools this is the identity.
    pub(super) body_from_imu: Pose,
}

/// The frame in which a camera's extrinsics are given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reference {
    Imu,
    /// EuRoC's body frame.
    Body,
    /// The file's first camera.
    FirstCamera,
}

/// A camera's pose as its file gives it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CameraExtrinsics {
    pub(crate) reference: Reference,
    pub(crate) reference_from_camera: Pose,
}

#[derive(Clone, Debug)]
pub(crate) struct CameraCalibration {
    pub(crate) file: String,
    pub(crate) name: String,
    pub(crate) topic: Option<String>,
    pub(crate) intrinsics: Intrinsics,
    pub(crate) extrinsics: Option<CameraExtrinsics>,
    /// Seconds to add to its stamps to get the IMU's.
    pub(crate) time_offset: f64,
    /// A `camera_info` file also holds for rectified images.
    pub(crate) info: Option<CameraInfo>,
}

impl CameraExtrinsics {
    pub(super) fn on(reference: Reference, reference_from_camera: Pose) -> Self {
        Self { reference, reference_from_camera }
    }
}

impl CameraCalibration {
    /// With nothing but its intrinsics.
    pub(super) fn new(name: String, intrinsics: Intrinsics) -> Self {
        Self {
            file: String::new(),
            name,
            topic: None,
            intrinsics,
            extrinsics: None,
            time_offset: 0.0,
            info: None,
        }
    }

    /// Whether its topic is an event camera's, which all drivers name with `events` in the last part.
    pub(crate) fn is_for_events(&self) -> bool {
        self.topic
            .as_deref()
            .and_then(|topic| topic.rsplit('/').next())
            .is_some_and(|last| last.contains("events"))
    }
}

/// One file's contents.
pub(super) struct Contents {
    pub(super) imu: Option<ImuCalibration>,
    /// An error here leaves the IMU usable.
    pub(super) cameras: Parsed<Vec<CameraCalibration>>,
}
