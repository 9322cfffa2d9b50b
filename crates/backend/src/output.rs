//! What the stage hands to its host.

use std::fmt;

use nalgebra::SMatrix;
use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Mat6, Pose, Vec6};
use surefoot_types::{Stamp, StampedPose};

/// One result of the stage.
#[derive(Clone, Debug)]
pub enum Output {
    /// The live estimate, as soon as a measurement later than all before it has been fused.
    Fused(Box<Fused>),
    /// The base's final pose in `map` at a measurement's time. These come in order, some seconds late.
    Settled(StampedPose),
    /// There is no estimate yet; sent when the reason changes.
    Waiting(Waiting),
    /// The estimate broke off at this time, and starts again from the last pose.
    Restarted(Stamp),
}

/// The live estimate, with what went into it.
#[derive(Clone, Debug)]
pub struct Fused {
    /// The base's motion.
    pub odometry: Odometry,
    /// The state that a [`Propagator`](crate::Propagator) goes on from.
    pub snapshot: Snapshot,
    /// The landmarks in use that the cameras see.
    pub landmarks: usize,
    /// The estimated standard deviation of a feature, in pixels.
    pub feature_noise: f64,
    /// Seconds to add to the cameras' stamps to get the IMU's.
    pub camera_clock_offset: f64,
}

/// The smoother's newest state. The body is the IMU, or the base if there is none.
#[derive(Clone, Debug)]
pub struct Snapshot {
    /// When.
    pub stamp: Stamp,
    /// In a frame whose z is up.
    pub body: Kinematics,
    /// The IMU's bias.
    pub bias: Reading,
    /// Over a step of the pose, the velocity, the gyro's bias and the accelerometer's.
    pub covariance: SMatrix<f64, 15, 15>,
}

/// The base's motion in `odom`, which is continuous.
#[derive(Clone, Debug)]
pub struct Odometry {
    /// When.
    pub stamp: Stamp,
    /// Its pose.
    pub odom_from_base: Pose,
    /// The correction that has not entered `odom` yet.
    pub map_from_odom: Pose,
    /// Of a step of that pose, along the base's axes.
    pub pose_covariance: Mat6,
    /// Its angular and linear velocity, along its own axes.
    pub twist: Vec6,
    /// Of the twist.
    pub twist_covariance: Mat6,
}

/// What the start is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waiting {
    /// The rig has an IMU that has not reached the measurements.
    Imu,
    /// The cameras see too little.
    Features,
    /// The first second is being gathered.
    Measurements,
    /// A single camera moves too evenly to show the scale.
    Acceleration,
}

impl fmt::Display for Waiting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Imu => "waiting for IMU samples at the times of the other sensors",
            Self::Features => "waiting for the cameras to see some texture; check their light and exposure",
            Self::Measurements => "waiting for a second of measurements",
            Self::Acceleration => {
                "waiting to stand still or to change speed, since one camera alone cannot tell the scale"
            }
        })
    }
}

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Frame sets and scans that came after their time had left the window.
    pub late: u64,
    /// Those that came after a later one of their sensor, and were put in their place.
    pub reordered: u64,
    /// IMU samples that came after a later one, and were put in their place.
    pub imu_reordered: u64,
    /// IMU samples with the stamp of another, which were dropped.
    pub imu_repeated: u64,
    /// Silences of the IMU that were too long to interpolate.
    pub imu_gaps: u64,
    /// Landmarks that were taken into use.
    pub landmarks: u64,
    /// Those that were given up because they did not hold still.
    pub landmarks_rejected: u64,
}
