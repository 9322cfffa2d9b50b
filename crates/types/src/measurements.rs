//! What sensors measure, once their drivers' quirks are gone.

use surefoot_geometry::inertial::Reading;
use surefoot_geometry::{Pose, Vec3, Vec6};

use crate::{DepthImage, Painting, SensorId, SensorKind, Stamp};

/// One sensor's measurement.
#[derive(Clone, Debug)]
pub enum Measurement {
    /// A LiDAR's, with its place among the LiDARs.
    Scan(usize, Scan),
    /// An IMU's.
    Imu(ImuSample),
    /// A camera's.
    Image(Image),
    /// A depth camera's that gives a tracked camera's features their distance. It names a virtual camera.
    FeatureDepths(DepthImage),
    /// An event camera's.
    Events(Events),
    /// The legs' encoders'.
    Joints(JointSample),
    /// A foot's force sensor's.
    Force(FootForce),
    /// The robot's own odometry's.
    Odometry(ExternalPose),
    /// A satellite receiver's.
    Fix(Fix),
    /// A depth camera's.
    Depth(DepthImage),
    /// That of a source of clouds for the mapper, with its place among the sensors of depth.
    Cloud(usize, Scan),
    /// A camera's that paints the map.
    Painting(Painting),
}

impl Measurement {
    /// The sensor that made it.
    pub fn sensor(&self) -> SensorId {
        match self {
            Self::Scan(lidar, _) => SensorId::lidar(*lidar),
            Self::Imu(_) => SensorId::IMU,
            Self::Image(image) => SensorId::new(SensorKind::Camera, image.camera),
            Self::FeatureDepths(image) => SensorId::new(SensorKind::Camera, image.sensor),
            Self::Events(events) => SensorId::new(SensorKind::EventCamera, events.camera),
            Self::Joints(_) | Self::Force(_) => SensorId::LEGS,
            Self::Odometry(_) => SensorId::ODOMETRY,
            Self::Fix(_) => SensorId::GNSS,
            Self::Depth(image) => SensorId::new(SensorKind::Depth, image.sensor),
            Self::Cloud(sensor, _) => SensorId::new(SensorKind::Depth, *sensor),
            Self::Painting(image) => SensorId::new(SensorKind::Painter, image.camera),
        }
    }

    /// Whether it is points, pixels or events.
    pub fn is_bulky(&self) -> bool {
        matches!(
            self,
            Self::Scan(..)
                | Self::Image(_)
                | Self::Events(_)
                | Self::Depth(_)
                | Self::FeatureDepths(_)
                | Self::Cloud(..)
                | Self::Painting(_)
        )
    }

    /// Adds seconds to the stamp of a scan or an image. Others stay as they are.
    pub fn shift(&mut self, seconds: f64) {
        let stamp = match self {
            Self::Scan(_, scan) | Self::Cloud(_, scan) => &mut scan.start,
            Self::Depth(image) | Self::FeatureDepths(image) => &mut image.stamp,
            Self::Painting(image) => &mut image.stamp,
            Self::Image(image) => &mut image.stamp,
            _ => return,
        };
        *stamp = stamp.plus(seconds);
    }

    /// When it began; for events, when they ended.
    pub fn stamp(&self) -> Stamp {
        match self {
            Self::Scan(_, scan) | Self::Cloud(_, scan) => scan.start,
            Self::Depth(image) | Self::FeatureDepths(image) => image.stamp,
            Self::Painting(image) => image.stamp,
            Self::Events(events) => events.until,
            Self::Imu(sample) => sample.stamp,
            Self::Image(image) => image.stamp,
            Self::Joints(sample) => sample.stamp,
            Self::Force(force) => force.stamp,
            Self::Odometry(pose) => pose.stamp,
            Self::Fix(fix) => fix.stamp,
        }
    }
}

/// One LiDAR return.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    /// In the LiDAR's frame at the time of the return, in m.
    pub position: [f32; 3],
    /// Seconds after the scan's start.
    pub time: f32,
}

/// One sweep of a LiDAR.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Scan {
    /// When the earliest point was measured.
    pub start: Stamp,
    /// Seconds from the earliest point to the latest; zero where points have no times.
    pub duration: f64,
    /// The returns, in any order.
    pub points: Vec<Point>,
}

/// One sample of an IMU.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ImuSample {
    /// When it was measured.
    pub stamp: Stamp,
    /// What was measured, in the IMU's frame.
    pub reading: Reading,
    /// The gyro was at the end of its range, so the true rate may be larger.
    pub gyro_clipped: bool,
    /// The accelerometer was at the end of its range.
    pub accel_clipped: bool,
}

impl ImuSample {
    /// A sample within the sensor's range.
    pub fn new(stamp: Stamp, reading: Reading) -> Self {
        Self { stamp, reading, gyro_clipped: false, accel_clipped: false }
    }
}

/// One frame of a camera, in grey.
#[derive(Clone, Debug, PartialEq)]
pub struct Image {
    /// When it was taken.
    pub stamp: Stamp,
    /// The camera's place in the rig's list.
    pub camera: usize,
    /// The pixels in a row.
    pub width: usize,
    /// Row after row, from the top.
    pub pixels: Vec<u8>,
    /// From 0 to 1: how much of it is reconstructed from events, which place an edge less surely than a frame does.
    pub event_share: f32,
}

/// The joints of all legs at one instant.
#[derive(Clone, Debug, PartialEq)]
pub struct JointSample {
    /// The instant.
    pub stamp: Stamp,
    /// In the rig's order.
    pub legs: Vec<LegState>,
}

/// The joints of one leg, from the base outwards.
#[derive(Clone, Debug, PartialEq)]
pub struct LegState {
    /// In rad or m.
    pub positions: Vec<f64>,
    /// In Nm or N, if they are measured.
    pub efforts: Option<Vec<f64>>,
}

/// How hard a foot presses on the ground.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FootForce {
    /// When.
    pub stamp: Stamp,
    /// The leg's place in the rig's list.
    pub leg: usize,
    /// In any unit, and with any offset.
    pub force: f64,
}

/// A pose from the robot's own odometry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ExternalPose {
    /// When.
    pub stamp: Stamp,
    /// In that odometry's own frame.
    pub odom_from_base: Pose,
    /// Of its height, in m²; zero if unknown.
    pub height_variance: f64,
    /// Of its angular and its linear velocity; zero where unknown.
    pub variances: Vec6,
}

/// One pixel's brightness has changed by its threshold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// When.
    pub stamp: Stamp,
    /// Its column.
    pub x: u16,
    /// Its row.
    pub y: u16,
    /// Whether it became brighter.
    pub is_on: bool,
}

/// A run of one camera's events.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Events {
    /// The camera's place among the event cameras.
    pub camera: usize,
    /// No earlier event is still to come.
    pub until: Stamp,
    /// By the packets' numbers, some were lost just before.
    pub follows_gap: bool,
    /// In order of time.
    pub events: Vec<Event>,
}

/// A place on the WGS 84 ellipsoid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Geodetic {
    /// In degrees north.
    pub latitude: f64,
    /// In degrees east.
    pub longitude: f64,
    /// In m above the ellipsoid.
    pub altitude: f64,
}

/// Where satellites put the antenna.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fix {
    /// When.
    pub stamp: Stamp,
    /// Where.
    pub place: Geodetic,
    /// To the east, north and up, in m².
    pub variances: Vec3,
}
