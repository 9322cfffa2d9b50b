//! What a calibration file holds, whichever tool wrote it.

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_types::ImuNoise;

use crate::error::Parsed;

#[derive(Clone, Debug)]
pub(crate) struct ImuCalibration {
    pub(crate) topic: Option<String>,
    pub(crate) noise: ImuNoise,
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
}

impl CameraCalibration {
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
