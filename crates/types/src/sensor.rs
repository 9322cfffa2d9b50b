//! One row of the rig's table: a sensor's name, its extrinsics and its model.

use std::fmt;
use std::str::FromStr;

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Intrinsics;

use crate::Leg;

/// What a sensor is. Health lists its sources in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum SensorKind {
    /// The IMU that carries the state.
    Imu,
    /// A LiDAR.
    Lidar,
    /// A frame camera whose features are tracked.
    Camera,
    /// An event camera.
    EventCamera,
    /// The joint encoders and foot forces of all legs.
    Legs,
    /// The robot's own odometry.
    Odometry,
    /// A satellite receiver.
    Gnss,
    /// A depth camera, or another source of clouds for the mapper.
    Depth,
    /// A camera of colours, labels or temperatures that paints the map.
    Painter,
}

impl SensorKind {
    const ALL: [Self; 9] = [
        Self::Imu,
        Self::Lidar,
        Self::Camera,
        Self::EventCamera,
        Self::Legs,
        Self::Odometry,
        Self::Gnss,
        Self::Depth,
        Self::Painter,
    ];

    /// Its released name, in health messages and in `summary.json`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Imu => "imu",
            Self::Lidar => "lidar",
            Self::Camera => "cameras",
            Self::EventCamera => "events",
            Self::Legs => "legs",
            Self::Odometry => "odometry",
            Self::Gnss => "gnss",
            Self::Depth => "depth",
            Self::Painter => "painter",
        }
    }

    /// Whether it measures the surroundings, so that its error does not grow with every step.
    pub fn is_exteroceptive(self) -> bool {
        matches!(self, Self::Lidar | Self::Camera | Self::EventCamera | Self::Depth)
    }
}

/// Names a sensor. It does not depend on the sensors of other kinds, so nodes that each know a part of the rig
/// agree on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SensorId {
    /// What it is.
    pub kind: SensorKind,
    /// Its place among the rig's sensors of that kind, from zero.
    pub index: usize,
}

impl SensorId {
    /// The IMU.
    pub const IMU: Self = Self::new(SensorKind::Imu, 0);
    /// The first frame camera, under whose name all of them report together.
    pub const CAMERAS: Self = Self::new(SensorKind::Camera, 0);
    /// The first event camera, whose poses event odometry reports.
    pub const EVENTS: Self = Self::new(SensorKind::EventCamera, 0);
    /// The legs.
    pub const LEGS: Self = Self::new(SensorKind::Legs, 0);
    /// The robot's own odometry.
    pub const ODOMETRY: Self = Self::new(SensorKind::Odometry, 0);
    /// The satellite receiver.
    pub const GNSS: Self = Self::new(SensorKind::Gnss, 0);

    /// The sensor of this kind at this place.
    pub const fn new(kind: SensorKind, index: usize) -> Self {
        Self { kind, index }
    }

    /// The LiDAR at this place.
    pub const fn lidar(index: usize) -> Self {
        Self::new(SensorKind::Lidar, index)
    }
}

/// `lidar` for the first of a kind, then `lidar_2`, `lidar_3` and so on.
impl fmt::Display for SensorId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.index {
            0 => f.write_str(self.kind.name()),
            index => write!(f, "{}_{}", self.kind.name(), index + 1),
        }
    }
}

impl FromStr for SensorId {
    type Err = String;

    /// Numbers end at 255, which bounds what names from outside can add to a table.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, number) = text.split_once('_').unwrap_or((text, "1"));
        let kind = SensorKind::ALL.into_iter().find(|kind| kind.name() == name);
        let index = number.parse::<u8>().ok().and_then(|number| number.checked_sub(1));
        match kind.zip(index) {
            Some((kind, index)) => Ok(Self::new(kind, index.into())),
            None => Err(format!("`{text}` is no sensor's name, such as `lidar` or `lidar_2`")),
        }
    }
}

/// One sensor of the rig.
#[derive(Clone, Debug, PartialEq)]
pub struct Sensor {
    /// Its name.
    pub id: SensorId,
    /// Its extrinsics. A camera's are those of its optical frame, and a satellite receiver's those of its antenna.
    pub base_from_sensor: Pose,
    /// What else is known of it.
    pub model: SensorModel,
    /// The seconds that a camera's rolling shutter takes from the first row to the last; else zero.
    pub readout: f64,
}

/// What is known of a sensor beside its extrinsics.
#[derive(Clone, Debug, PartialEq)]
pub enum SensorModel {
    /// An IMU's noise.
    Imu(ImuNoise),
    /// The ranges at which a LiDAR's returns count.
    Lidar(RangeLimits),
    /// A tracked camera's intrinsics.
    Camera(Intrinsics),
    /// An event camera's intrinsics.
    EventCamera(Intrinsics),
    /// The kinematics of each leg, from the base outwards.
    Legs(Vec<Leg>),
    /// The robot's own odometry, which is of the base.
    Odometry,
    /// A satellite receiver.
    Gnss,
    /// A depth camera's intrinsics; none if it gives clouds.
    Depth(Option<Intrinsics>),
    /// A painting camera's intrinsics.
    Painter(Intrinsics),
}

impl SensorModel {
    /// The kind of sensor that it describes.
    pub fn kind(&self) -> SensorKind {
        match self {
            Self::Imu(_) => SensorKind::Imu,
            Self::Lidar(_) => SensorKind::Lidar,
            Self::Camera(_) => SensorKind::Camera,
            Self::EventCamera(_) => SensorKind::EventCamera,
            Self::Legs(_) => SensorKind::Legs,
            Self::Odometry => SensorKind::Odometry,
            Self::Gnss => SensorKind::Gnss,
            Self::Depth(_) => SensorKind::Depth,
            Self::Painter(_) => SensorKind::Painter,
        }
    }
}

/// A LiDAR's returns outside these ranges are ignored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RangeLimits {
    /// In m.
    pub min: f64,
    /// In m.
    pub max: f64,
}

impl Default for RangeLimits {
    fn default() -> Self {
        Self { min: 0.3, max: 150.0 }
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_as_they_are_written() {
        for id in
            SensorKind::ALL.into_iter().flat_map(|kind| [0, 1, 11].map(|index| SensorId::new(kind, index)))
        {
            assert_eq!(id.to_string().parse(), Ok(id));
        }
        assert_eq!(SensorId::lidar(1).to_string(), "lidar_2");
        for wrong in ["", "sonar", "lidar_0", "lidar_", "lidar_256"] {
            assert!(wrong.parse::<SensorId>().is_err(), "{wrong}");
        }
    }
}
