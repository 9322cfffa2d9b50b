//! What is known of the sensors before any of them has measured.

use surefoot_geometry::lens::Lens;
use surefoot_geometry::{Pose, Vec3};

use crate::{Leg, MappingRig};

/// The sensors that are in use.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rig {
    /// The LiDAR.
    pub lidar: Option<LidarRig>,
    /// The IMU.
    pub imu: Option<ImuRig>,
    /// The frame cameras.
    pub cameras: Vec<CameraRig>,
    /// The stereo pair of event cameras.
    pub event_pair: Option<[CameraRig; 2]>,
    /// How the cameras are used.
    pub vision: VisionSettings,
    /// The legs.
    pub legs: Vec<Leg>,
    /// Whether the robot's own odometry is used.
    pub has_odometry: bool,
    /// The satellite antenna's position on the base.
    pub antenna: Option<Vec3>,
    /// Whether places are recognised, to close loops.
    pub closes_loops: bool,
    /// What only the mapper needs.
    pub mapping: MappingRig,
}

impl Rig {
    /// The frame whose motion is estimated: the IMU's, or without one, the base itself.
    pub fn base_from_body(&self) -> Pose {
        self.imu.as_ref().map(|imu| imu.base_from_imu).unwrap_or_default()
    }

    /// The LiDAR's mount on the body.
    pub fn body_from_lidar(&self) -> Option<Pose> {
        self.lidar.as_ref().map(|lidar| self.base_from_body().inv_mul(&lidar.base_from_lidar))
    }

    /// The first event camera's mount on the body.
    pub fn body_from_events(&self) -> Option<Pose> {
        self.event_pair.as_ref().map(|[first, _]| self.base_from_body().inv_mul(&first.base_from_camera))
    }

    /// The cameras' mounts on the body.
    pub fn body_from_cameras(&self) -> Vec<Pose> {
        self.cameras.iter().map(|camera| self.base_from_body().inv_mul(&camera.base_from_camera)).collect()
    }
}

/// Whether two of the cameras with these mounts are a stereo pair, and so measure distance.
pub fn has_stereo(mounts: &[Pose]) -> bool {
    mounts.iter().any(|first| mounts.iter().any(|second| is_stereo(&first.inv_mul(second))))
}

/// Whether two cameras with this pose between them stand apart and look much the same way.
pub fn is_stereo(a_from_b: &Pose) -> bool {
    (a_from_b * Vec3::z()).z > 0.85 && a_from_b.translation.vector.norm() > 0.02
}

/// How the cameras are used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VisionSettings {
    /// The most landmarks in use at once, for all cameras together.
    pub feature_budget: usize,
    /// Whether features pass between all cameras that overlap, or only within stereo pairs.
    pub cross_tracking: bool,
    /// Whether the mounts are refined.
    pub estimates_mounts: bool,
}

impl Default for VisionSettings {
    fn default() -> Self {
        Self { feature_budget: 70, cross_tracking: true, estimates_mounts: false }
    }
}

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

/// A camera and its place on the robot.
#[derive(Clone, Debug, PartialEq)]
pub struct CameraRig {
    /// The mount of its optical frame.
    pub base_from_camera: Pose,
    /// Its calibration.
    pub lens: Lens,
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
    /// The share of the change in force from one sample to the next that is noise too.
    pub aliasing: f64,
}

/// A consumer MEMS part on a vibrating mount.
impl Default for ImuNoise {
    fn default() -> Self {
        Self { gyro: 1e-3, accel: 1e-2, gyro_walk: 1e-4, accel_walk: 1e-3, aliasing: 0.0 }
    }
}
