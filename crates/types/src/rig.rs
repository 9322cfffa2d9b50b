//! What is known of the sensors before any of them has measured.

use surefoot_geometry::{Pose, Vec3};

/// A LiDAR and its place on the robot.
#[derive(Clone, Debug, PartialEq)]
pub struct LidarRig {
    /// Its mount.
    pub base_from_lidar: Pose,
    /// Nearer returns are ignored, in m.
    pub min_range: f64,
    /// Farther returns are ignored, in m.
    pub max_range: f64,
    /// Returns inside these boxes are the robot or its wearer, and are ignored.
    pub body: Vec<BodyBox>,
}

impl Default for LidarRig {
    fn default() -> Self {
        Self { base_from_lidar: Pose::identity(), min_range: 0.3, max_range: 150.0, body: Vec::new() }
    }
}

/// A box along the base frame's axes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BodyBox {
    /// The lowest corner, in m.
    pub min: Vec3,
    /// The highest corner, in m.
    pub max: Vec3,
}

impl BodyBox {
    /// Whether a point in the base frame lies inside.
    pub fn contains(&self, point: &Vec3) -> bool {
        (0..3).all(|axis| (self.min[axis]..=self.max[axis]).contains(&point[axis]))
    }
}

/// An IMU and its place on the robot.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ImuRig {
    /// Its mount.
    pub base_from_imu: Pose,
    /// Its noise.
    pub noise: ImuNoise,
}

/// An IMU's noise densities, as Kalibr defines them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ImuNoise {
    /// White noise in rad/s/√Hz.
    pub gyro: f64,
    /// White noise in m/s²/√Hz.
    pub accel: f64,
    /// The bias's random walk in rad/s²/√Hz.
    pub gyro_walk: f64,
    /// The bias's random walk in m/s³/√Hz.
    pub accel_walk: f64,
}

/// A consumer MEMS part on a vibrating mount.
impl Default for ImuNoise {
    fn default() -> Self {
        Self { gyro: 1e-3, accel: 1e-2, gyro_walk: 1e-4, accel_walk: 1e-3 }
    }
}
