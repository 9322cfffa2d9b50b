//! What the stage hands to its host.

use std::fmt;

use nalgebra::SMatrix;
use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, Vec6};
use surefoot_types::{Calibration, Stamp, StampedPose, View};

use crate::Health;

/// One result of the stage.
#[derive(Clone, Debug)]
pub enum Output {
    /// The live estimate, as soon as a measurement later than all before it has been fused.
    Fused(Box<Fused>),
    /// The base's final poses in the smoother's frame. These come in order, some seconds late.
    Smoothed(Vec<StampedPose>),
    /// A set of frames that has keypoints is being fused.
    Keypoints(Keypoints),
    /// There is no estimate yet; sent when the reason changes.
    Waiting(Waiting),
    /// The estimate broke off at this time, and starts again from the last pose.
    Restarted(Stamp),
    /// What the walk has shown of the LiDARs and the cameras; twice a second while it moves.
    Calibration(Calibration),
}

/// The keypoints of one set of frames, for place recognition.
#[derive(Clone, Debug)]
pub struct Keypoints {
    /// When the frames were taken, on the IMU's clock.
    pub stamp: Stamp,
    /// Each camera's keypoints, without its features.
    pub views: Vec<View>,
    /// Every camera's extrinsics, as they are estimated now.
    pub base_from_cameras: Vec<Pose>,
}

/// The live estimate, with what went into it.
#[derive(Clone, Debug)]
pub struct Fused {
    /// The base's motion.
    pub odometry: Odometry,
    /// How far it can be trusted.
    pub health: Health,
    /// The state that a [`Propagator`](crate::Propagator) goes on from.
    pub snapshot: Snapshot,
    /// The base's poses at the window's states, oldest first, in the smoother's frame.
    pub window: Vec<StampedPose>,
    /// The surroundings hold the estimate, so it drifts far less than by dead reckoning.
    pub sees_surroundings: bool,
    /// The landmarks in use that the cameras see.
    pub landmarks: usize,
    /// The estimated standard deviation of a feature, in pixels.
    pub feature_noise: f64,
    /// Seconds to add to the cameras' stamps to get the IMU's.
    pub camera_clock_offset: f64,
    /// The estimated error of a standing foot's velocity, in m/s.
    pub leg_noise: Option<f64>,
}

/// The smoother's newest state. The body is the IMU, or the base if there is none.
#[derive(Clone, Debug)]
pub struct Snapshot {
    /// When.
    pub stamp: Stamp,
    /// In the smoother's frame, whose z is up.
    pub body: Kinematics,
    /// The IMU's bias.
    pub bias: Reading,
    /// What the gyro's and the accelerometer's readings are multiplied by before that.
    pub imu_matrices: [Mat3; 2],
    /// Over a step of the pose, the velocity, the gyro's bias and the accelerometer's.
    pub covariance: SMatrix<f64, 15, 15>,
    /// The metres of its height that come from revisions of the tilt. `odom` leaves them out.
    pub height_by_tilt: f64,
    /// When the smoother last began.
    pub began: Stamp,
}

/// The base's motion in `odom`, which is continuous.
#[derive(Clone, Debug)]
pub struct Odometry {
    /// When.
    pub stamp: Stamp,
    /// Its pose.
    pub odom_from_base: Pose,
    /// The smoother's correction that has not entered `odom` yet.
    pub local_from_odom: Pose,
    /// Of a step of that pose, along the base's axes.
    pub pose_covariance: Mat6,
    /// Its angular and linear velocity, along its own axes.
    pub twist: Vec6,
    /// Of the twist.
    pub twist_covariance: Mat6,
}

impl Odometry {
    /// Of the base's position along `odom`'s z, in m².
    pub fn height_variance(&self) -> f64 {
        let up = self.odom_from_base.rotation.inverse() * Vec3::z();
        up.dot(&(self.pose_covariance.fixed_view::<3, 3>(3, 3) * up))
    }
}

/// What initialisation is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waiting {
    /// The rig has an IMU that has not reached the measurements.
    Imu,
    /// The cameras see too little.
    Features,
    /// No foot stands.
    Footing,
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
            Self::Footing => "waiting for a foot to stand on the ground",
            Self::Measurements => "waiting for a second of measurements",
            Self::Acceleration => {
                "waiting to stand still or to change speed, since one camera alone cannot tell the scale"
            }
        })
    }
}
