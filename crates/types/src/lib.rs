//! Measurements, messages between stages, and the rig. Internal: this interface may change in any release.
//!
//! Times are integer nanoseconds, everything else is in SI units, and transforms are named `a_from_b`.

mod imu_history;
mod measurements;
mod messages;
mod rig;
mod stamp;

pub use imu_history::{ImuHistory, ImuStep};
pub use measurements::{ImuSample, Point, Scan};
pub use messages::{AnchoredPose, Keyframe, PlacedScan, StampedPose};
pub use rig::{BodyBox, ImuNoise, ImuRig, LidarRig};
pub use stamp::Stamp;
