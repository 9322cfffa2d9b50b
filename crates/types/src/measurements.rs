//! What sensors measure, once their drivers' quirks are gone.

use surefoot_geometry::inertial::Reading;

use crate::Stamp;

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
}
