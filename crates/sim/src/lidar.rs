//! LiDARs: where their beams point, and how their drivers lay out a cloud.

use std::f64::consts::TAU;

use surefoot_geometry::Vec3;
use surefoot_io::Message;
use surefoot_io::message::cloud::{Cloud, Field, Scalar};
use surefoot_types::Scan;

/// Seconds per sweep.
pub(crate) const PERIOD: f64 = 0.1;
/// The standard deviation of a range, in m.
pub(crate) const RANGE_NOISE: f64 = 0.015;

/// A kind of LiDAR.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LidarModel {
    /// 32 beams over 90°. Times are nanoseconds after the stamp, as from Ouster's driver.
    Wide,
    /// The same with 64 beams and twice the firings.
    Dense,
    /// 16 beams over 30° that reach 10 m. Times are seconds before the stamp, as from Velodyne's driver.
    Narrow,
    /// A pattern that never repeats. Times are absolute nanoseconds, as from Livox's driver.
    Rosette,
}

impl LidarModel {
    /// The firings per sweep, and the beams per firing.
    pub(crate) fn shape(self) -> (usize, usize) {
        match self {
            Self::Wide => (512, 32),
            Self::Dense => (1024, 64),
            Self::Narrow => (900, 16),
            Self::Rosette => (3000, 4),
        }
    }

    /// In m.
    pub(crate) fn reach(self) -> f64 {
        if self == Self::Narrow { 10.0 } else { 40.0 }
    }

    pub(crate) fn direction(self, time: f64, beam: usize) -> Vec3 {
        let across = beam as f64 / (self.shape().1 - 1) as f64 - 0.5;
        let (turns, elevation) = match self {
            Self::Wide | Self::Dense => (time / PERIOD, 90.0 * across),
            Self::Narrow => (-time / PERIOD, 30.0 * across),
            Self::Rosette => (time * 137.508, 20.0 + 28.0 * (TAU * 13.3 * time).cos() + 4.0 * across),
        };
        let (sin, cos) = (TAU * turns).sin_cos();
        let (up, out) = elevation.to_radians().sin_cos();
        Vec3::new(out * cos, out * sin, up)
    }

    /// A scan as this model's driver would publish it.
    pub(crate) fn message(self, scan: &Scan) -> Message {
        let end = scan.start.plus(scan.duration);
        let (stamp, field) = match self {
            Self::Wide | Self::Dense => (scan.start, Field::new("t", Scalar::U32, 12)),
            Self::Narrow => (end, Field::new("time", Scalar::F32, 12)),
            Self::Rosette => (scan.start, Field::new("timestamp", Scalar::F64, 12)),
        };
        let point_step = 12 + field.scalar.size();
        let mut data = Vec::new();
        for point in &scan.points {
            data.extend(point.position.iter().flat_map(|value| value.to_le_bytes()));
            match self {
                Self::Wide | Self::Dense => data.extend(((f64::from(point.time) * 1e9) as u32).to_le_bytes()),
                Self::Narrow => data.extend((point.time - scan.duration as f32).to_le_bytes()),
                Self::Rosette => data.extend((scan.start.plus(point.time.into()).0 as f64).to_le_bytes()),
            }
        }
        let cloud = Cloud::new(stamp, "lidar", [Field::xyz(0), vec![field]].concat(), point_step, &data);
        Message::cloud("/lidar/points", end.plus(0.005), &cloud)
    }
}
