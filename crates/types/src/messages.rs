//! What one stage tells another.

use surefoot_geometry::{Mat6, Pose};

use crate::Stamp;

/// A pose at an instant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StampedPose {
    /// The instant.
    pub stamp: Stamp,
    /// The pose.
    pub pose: Pose,
}

/// An earlier measurement that a front end keeps to compare new ones with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Keyframe {
    /// Its name: the stamp of that measurement's own anchored pose.
    pub stamp: Stamp,
    /// Its place among the front end's other keyframes.
    pub map_from_keyframe: Pose,
}

/// A sensor's pose against a keyframe, with what that sensor alone knows of it.
#[derive(Clone, Debug, PartialEq)]
pub struct AnchoredPose {
    /// When the sensor was there, on the IMU's clock if there is one.
    pub stamp: Stamp,
    /// The keyframe.
    pub anchor: Keyframe,
    /// The measured pose.
    pub keyframe_from_sensor: Pose,
    /// The inverse covariance of a step in the sensor's frame; zero in directions that it cannot see.
    pub information: Mat6,
}

/// A scan without the motion during its sweep.
#[derive(Clone, Debug, PartialEq)]
pub struct PlacedScan {
    /// The instant that all points are referred to: the stamp of the scan's anchored pose.
    pub stamp: Stamp,
    /// In the LiDAR's frame at that instant, in m.
    pub points: Vec<[f32; 3]>,
}
