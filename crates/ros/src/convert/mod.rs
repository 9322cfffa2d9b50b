//! Between our types and ROS messages.

mod calibration;
mod incoming;
mod outgoing;
mod segmentation;
#[cfg(test)]
mod tests;

pub(crate) use self::calibration::*;
pub(crate) use self::incoming::*;
pub(crate) use self::outgoing::*;
pub(crate) use self::segmentation::*;

pub(crate) const TRACKS: &str = "surefoot_msgs/FrameTracks";
pub(crate) const ANCHORED_POSE: &str = "surefoot_msgs/AnchoredPose";
pub(crate) const CALIBRATION: &str = "surefoot_msgs/Calibration";
pub(crate) const OUTLINE: &str = "surefoot_msgs/Outline";
pub(crate) const RANGES: &str = "surefoot_msgs/Ranges";
pub(crate) const STEREO_RANGES: &str = "surefoot_msgs/StereoRanges";
pub(crate) const REVISION: &str = "surefoot_msgs/Revision";
pub(crate) const SEGMENTATION: &str = "surefoot_msgs/Segmentation";
pub(crate) const HEALTH: &str = "surefoot_msgs/Health";
