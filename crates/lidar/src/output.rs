//! What the stage hands to its host.

use std::fmt;

use surefoot_geometry::inertial::Reading;
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{AnchoredPose, Fault, PlacedScan, Stamp};

/// One result of the stage.
#[derive(Clone, Debug)]
pub enum Output {
    /// A scan has been registered.
    Tracked(Box<Tracked>),
    /// A scan has left the window, so it is de-skewed for good. Points out of range or on the robot are gone.
    Deskewed(PlacedScan),
    /// About twice a second, a subsample of such a scan, for place recognition.
    DescriptorScan(PlacedScan),
    /// Something happened that the user should know.
    Notice(Notice),
    /// Every few seconds, the estimate of the time offset.
    Clock {
        /// The start of the newest scan.
        stamp: Stamp,
        /// Seconds to add to the LiDAR's stamps to get the IMU's.
        offset: f64,
        /// Its standard deviation.
        sigma: f64,
    },
    /// The LiDAR and the IMU do not fit each other.
    Fault(Fault),
}

/// The estimate at the middle of a scan, as soon as that scan is registered.
#[derive(Clone, Debug)]
pub struct Tracked {
    /// What the LiDAR alone measured.
    pub anchored: AnchoredPose,
    /// The LiDAR's pose in the map of its keyframes, with the IMU's help.
    pub map_from_lidar: Pose,
    /// Absent without an IMU.
    pub inertial: Option<Inertial>,
    /// The share of the scan's surfels that were matched with the map.
    pub matched: f64,
    /// How many of the six directions of motion the scan does not constrain.
    pub degenerate_directions: usize,
}

/// The estimates of what relates the IMU to the map and to the LiDAR.
#[derive(Clone, Copy, Debug)]
pub struct Inertial {
    /// To be subtracted from its readings.
    pub bias: Reading,
    /// Gravity in the map, in m/s².
    pub gravity: Vec3,
    /// Seconds to add to the LiDAR's stamps to get the IMU's.
    pub clock_offset: f64,
}

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Scans that were registered.
    pub scans_used: u64,
    /// Scans with too few points left after masking.
    pub scans_empty: u64,
    /// Scans that were not later than the one before.
    pub scans_out_of_order: u64,
    /// Scans from before the first IMU sample.
    pub scans_before_imu: u64,
    /// Scans registered while the IMU was silent.
    pub scans_without_imu: u64,
    /// Keyframes made.
    pub keyframes: u64,
    /// Times that a stored keyframe came back into the local map.
    pub keyframes_reused: u64,
    /// Keyframes forgotten to stay within the memory budget.
    pub keyframes_forgotten: u64,
}

/// A scan of which a smaller share was matched with the map says nothing of the motion.
pub const MIN_MATCHED: f64 = 0.2;

/// An event that puts the result in doubt.
#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    /// No scan came for this many seconds, so tracking began again from the last pose.
    LongGap(Stamp, f64),
    /// The estimate ran away, so tracking began again from the last pose.
    Diverged(Stamp),
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LongGap(at, length) => write!(
                f,
                "no scan came for {length:.1} s before {:.1} s. Tracking began again from the last pose, so any \
                 motion in between is missing",
                at.seconds()
            ),
            Self::Diverged(at) => write!(
                f,
                "tracking was lost at {:.1} s and began again from the last pose. Check the mounts, the clocks \
                 and the IMU's units",
                at.seconds()
            ),
        }
    }
}
