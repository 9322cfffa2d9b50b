//! What the backend needs to know of the rig.

use surefoot_geometry::Pose;
use surefoot_types::{Rig, VisionSettings, has_stereo};

/// Mounts are on the body. A front end that starts late adds its own.
pub(crate) struct Sensors {
    pub(crate) has_imu: bool,
    pub(crate) base_from_body: Pose,
    pub(crate) lidar: Option<Pose>,
    pub(crate) cameras: Vec<Pose>,
    pub(crate) vision: VisionSettings,
}

impl Sensors {
    pub(crate) fn new(rig: &Rig) -> Self {
        Self {
            has_imu: rig.imu.is_some(),
            base_from_body: rig.base_from_body(),
            lidar: rig.body_from_lidar(),
            cameras: rig.body_from_cameras(),
            vision: rig.vision,
        }
    }

    /// Whether there are single cameras only, which measure no distance.
    pub(crate) fn is_monocular(&self) -> bool {
        self.lidar.is_none() && !has_stereo(&self.cameras)
    }
}
