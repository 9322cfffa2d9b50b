//! What the backend needs to know of the rig.

use surefoot_geometry::Pose;
use surefoot_types::{Rig, VisionSettings, has_stereo};

/// Mounts are on the body. A front end that starts late adds its own.
pub(crate) struct Sensors {
    pub(crate) has_imu: bool,
    pub(crate) has_legs: bool,
    pub(crate) has_odometry: bool,
    pub(crate) base_from_body: Pose,
    /// Of the LiDAR and of the first event camera.
    pub(crate) anchoring: [Option<Pose>; 2],
    pub(crate) cameras: Vec<Pose>,
    pub(crate) vision: VisionSettings,
}

impl Sensors {
    /// With only the IMU mounted.
    pub(crate) fn new(rig: &Rig) -> Self {
        Self {
            has_imu: rig.imu().is_some(),
            has_legs: false,
            has_odometry: false,
            base_from_body: rig.base_from_body(),
            anchoring: [None; 2],
            cameras: Vec::new(),
            vision: rig.vision,
        }
    }

    /// Whether there are single cameras only, which measure no distance.
    pub(crate) fn is_monocular(&self) -> bool {
        self.anchoring == [None; 2] && !self.has_legs && !self.has_odometry && !has_stereo(&self.cameras)
    }
}
