//! Measurements, messages between stages, and the rig. Internal: this interface may change in any release.
//!
//! Times are integer nanoseconds, everything else is in SI units, and transforms are named `a_from_b`.

mod adjustment;
mod calibration;
mod classes;
mod corrections;
mod finding;
mod imu_history;
mod leg;
mod measurements;
mod messages;
mod rig;
mod scene;
mod sensor;
mod shutter;
mod stamp;
mod storage;
mod surroundings;

pub use adjustment::{Adjustment, Quantity};
pub use calibration::{Calibration, CalibrationMode, CalibrationSettings, Knock, Lens, SensorEstimate};
pub use classes::{BUILT_IN_LABELS, ObjectClass, Structure};
pub use corrections::Corrections;
pub use finding::{Fault, Finding, Response};
pub use imu_history::ImuHistory;
pub use leg::{Joint, Leg};
pub use measurements::{
    Event, Events, ExternalPose, Fix, FootForce, Geodetic, Image, ImuSample, JointSample, LegState,
    Measurement, Point, Scan,
};
pub use messages::{
    AnchoredPose, Descriptor, Feature, FrameTracks, Keyframe, Keypoint, PlacedScan, StampedPose, View,
};
pub use rig::{
    BodyBox, CameraRig, DepthPartner, DepthRig, EventView, ImuRig, LidarRig, Rig, VisionSettings, has_stereo,
    is_stereo, widest_pair,
};
pub use scene::{ClassImage, Detection, Guess, RoomScore, Scene, Segmentation, SegmenterSettings};
pub use sensor::{ImuNoise, RangeLimits, Sensor, SensorId, SensorKind, SensorModel};
pub use shutter::Shutter;
pub use stamp::Stamp;
pub use storage::{Blob, Storage};
pub use surroundings::{
    Class, DepthImage, MappingSettings, Paint, Painting, Ranges, Revision, Stepping, StereoFrame,
};

/// No prediction bridges a longer gap between measurements, in s.
pub const LONGEST_GAP: f64 = 5.0;
/// Nothing that carries a rig is faster, in m/s.
pub const RUNAWAY_SPEED: f64 = 100.0;
/// A front end describes its surroundings, for places to be recognised by, every this many seconds.
pub const PLACE_PERIOD: f64 = 0.49;
/// The usual exponent from an image's levels to light. No walk can tell a response curve from a power of it, so every
/// camera is taken to have this one at mid-grey.
pub const GAMMA: f64 = 2.2;
/// A host saves the atlas every this many seconds.
pub const SAVE_PERIOD: f64 = 10.0;
