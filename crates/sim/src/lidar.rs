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
/// From the end of a sweep until its cloud is received, in s.
const LATENCY: f64 = 0.005;
/// The bytes of a point's three coordinates, which its time follows.
const POSITION_BYTES: usize = 12;
/// The turns per second of the rosette's azimuth. It is no multiple of the sweep rate, so sweeps differ.
const ROSETTE_SPIN: f64 = 137.508;
/// How often the rosette's beams nod up and down, in Hz.
const ROSETTE_NOD: f64 = 13.3;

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
    /// The firings in one sweep.
    pub(crate) fn firings(self) -> usize {
        match self {
            Self::Wide => 512,
            Self::Dense => 1024,
            Self::Narrow => 900,
            Self::Rosette => 3000,
        }
    }

    /// The beams in one firing.
    pub(crate) fn beams(self) -> usize {
        match self {
            Self::Wide => 32,
            Self::Dense => 64,
            Self::Narrow => 16,
            Self::Rosette => 4,
        }
    }

    /// In m.
    pub(crate) fn max_range(self) -> f64 {
        if self == Self::Narrow { 10.0 } else { 40.0 }
    }

    /// A beam's unit direction in the LiDAR's frame, at a time in s.
    pub(crate) fn direction(self, time: f64, beam: usize) -> Vec3 {
        // From -0.5 for the lowest beam to 0.5 for the highest.
        let across = beam as f64 / (self.beams() - 1) as f64 - 0.5;
        let turns = match self {
            Self::Wide | Self::Dense => time / PERIOD,
            Self::Narrow => -time / PERIOD,
            Self::Rosette => time * ROSETTE_SPIN,
        };
        let elevation_degrees = match self {
            Self::Wide | Self::Dense => 90.0 * across,
            Self::Narrow => 30.0 * across,
            Self::Rosette => 20.0 + 28.0 * (TAU * ROSETTE_NOD * time).cos() + 4.0 * across,
        };
        let (sin, cos) = (TAU * turns).sin_cos();
        let (up, out) = elevation_degrees.to_radians().sin_cos();
        Vec3::new(out * cos, out * sin, up)
    }

    /// A scan as this model's driver would publish it.
    pub(crate) fn message(self, scan: &Scan) -> Message {
        let end = scan.start.plus(scan.duration);
        let stamp = if self == Self::Narrow { end } else { scan.start };
        let time_field = match self {
            Self::Wide | Self::Dense => Field::new("t", Scalar::U32, POSITION_BYTES),
            Self::Narrow => Field::new("time", Scalar::F32, POSITION_BYTES),
            Self::Rosette => Field::new("timestamp", Scalar::F64, POSITION_BYTES),
        };
        let point_step = POSITION_BYTES + time_field.scalar.size();
        let mut data = Vec::new();
        for point in &scan.points {
            data.extend(point.position.iter().flat_map(|value| value.to_le_bytes()));
            match self {
                Self::Wide | Self::Dense => data.extend(((f64::from(point.time) * 1e9) as u32).to_le_bytes()),
                Self::Narrow => data.extend((point.time - scan.duration as f32).to_le_bytes()),
                Self::Rosette => data.extend((scan.start.plus(point.time.into()).0 as f64).to_le_bytes()),
            }
        }
        let cloud = Cloud::new(stamp, "lidar", [Field::xyz(0), vec![time_field]].concat(), point_step, &data);
        Message::cloud("/lidar/points", end.plus(LATENCY), &cloud)
    }
}
