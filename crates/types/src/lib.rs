//! Measurements, messages between stages, and the rig. Internal: this interface may change in any release.
//!
//! Times are integer nanoseconds, everything else is in SI units, and transforms are named `a_from_b`.

mod imu_history;
mod measurements;
mod messages;
mod rig;
mod stamp;

pub use imu_history::ImuHistory;
pub use measurements::{Image, ImuSample, Point, Scan};
pub use messages::{AnchoredPose, Feature, FrameTracks, Keyframe, PlacedScan, StampedPose, View};
pub use rig::{BodyBox, CameraRig, ImuNoise, ImuRig, LidarRig, Rig, VisionSettings, has_stereo, is_stereo};
pub use stamp::Stamp;

/// No prediction bridges a longer gap between measurements, in s.
pub const LONGEST_GAP: f64 = 5.0;
/// Nothing that carries a rig is faster, in m/s.
pub const RUNAWAY_SPEED: f64 = 100.0;
