//! IMU messages, and the faults of real IMUs.

use surefoot_geometry::Mat3;
use surefoot_geometry::inertial::Reading;
use surefoot_types::{ImuSample, Stamp};

use super::Message;
use super::wire::{Header, Writer};
use crate::error::Parsed;

/// Beyond any gyroscope's range, in rad/s.
const MAX_ANGULAR_RATE: f64 = 80.0;
/// Beyond any accelerometer's range, in m/s².
const MAX_ACCELERATION: f64 = 2000.0;
/// No gyroscope saturates below this, in rad/s: the smallest range sold is 250 °/s.
const MIN_GYRO_RANGE: f64 = 4.0;
/// No accelerometer saturates below this, in m/s²: the smallest range sold is 2 g.
const MIN_ACCEL_RANGE: f64 = 18.0;
/// Two values are the same extreme if their ratio is this close to 1.
const SAME_EXTREME: f64 = 1e-5;
/// An extreme that is reached this often is the end of the range. Twice may be chance.
const SATURATED_AFTER: u32 = 3;
/// A reading that stays exactly the same for longer is frozen, since noise would have changed it. In s.
const FROZEN_AFTER: f64 = 0.1;

/// A reading in the message's own units.
pub(crate) fn decode(message: &Message) -> Parsed<(Header, Reading)> {
    let mut reader = message.reader()?;
    let header = reader.header()?;
    let _orientation_and_covariance = reader.f64s::<13>()?;
    let gyro = reader.vector()?;
    let _covariance = reader.f64s::<9>()?;
    let accel = reader.vector()?;
    Ok((header, Reading { gyro, accel }))
}

pub(crate) fn encode(stamp: Stamp, frame: &str, reading: &Reading) -> Vec<u8> {
    let mut writer = Writer::new();
    // A covariance that starts with -1 says that there is no orientation.
    writer.header(stamp, frame).f64s(&[0.0, 0.0, 0.0, 1.0, -1.0]).f64s(&[0.0; 8]);
    writer.f64s(reading.gyro.as_slice()).f64s(&[0.0; 9]).f64s(reading.accel.as_slice()).f64s(&[0.0; 9]);
    writer.0
}

/// From a topic's readings to rad/s and m/s²: each is multiplied by its matrix, and then its bias is taken off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Conversion {
    pub(crate) gyro: Mat3,
    pub(crate) accel: Mat3,
    pub(crate) bias: Reading,
}

impl Default for Conversion {
    fn default() -> Self {
        Self { gyro: Mat3::identity(), accel: Mat3::identity(), bias: Reading::default() }
    }
}

impl Conversion {
    pub(crate) fn apply(&self, raw: &Reading) -> Reading {
        Reading {
            gyro: self.gyro * raw.gyro - self.bias.gyro,
            accel: self.accel * raw.accel - self.bias.accel,
        }
    }
}

/// Refuses implausible and frozen samples, and marks clipped ones.
#[derive(Default)]
pub(crate) struct Screen {
    last_reading: Option<Reading>,
    /// When that reading first came.
    unchanged_since: Stamp,
    gyro: SaturationDetector,
    accel: SaturationDetector,
}

impl Screen {
    /// The sample, or the reason for dropping it.
    pub(crate) fn pass(&mut self, stamp: Stamp, reading: Reading) -> Result<ImuSample, &'static str> {
        if !(reading.gyro.norm() < MAX_ANGULAR_RATE && reading.accel.norm() < MAX_ACCELERATION) {
            return Err("implausible");
        }
        if self.last_reading != Some(reading) {
            self.last_reading = Some(reading);
            self.unchanged_since = stamp;
        } else if stamp.since(self.unchanged_since) > FROZEN_AFTER {
            return Err("frozen");
        }
        let gyro_clipped = self.gyro.is_clipped(reading.gyro.into(), MIN_GYRO_RANGE);
        let accel_clipped = self.accel.is_clipped(reading.accel.into(), MIN_ACCEL_RANGE);
        Ok(ImuSample { stamp, reading, gyro_clipped, accel_clipped })
    }
}

/// Finds a sensor's range, which messages do not state, as an extreme value that keeps coming back.
#[derive(Default)]
struct SaturationDetector {
    /// For each axis, the positive extreme and the negative one.
    extremes: [[Extreme; 2]; 3],
}

#[derive(Default)]
struct Extreme {
    magnitude: f64,
    times_reached: u32,
}

impl SaturationDetector {
    /// Takes in a reading, and says whether any of its axes is at the end of the range.
    fn is_clipped(&mut self, values: [f64; 3], min_range: f64) -> bool {
        let mut is_clipped = false;
        for (extremes, value) in self.extremes.iter_mut().zip(values) {
            let extreme = &mut extremes[usize::from(value < 0.0)];
            if (value.abs() / extreme.magnitude - 1.0).abs() < SAME_EXTREME {
                extreme.times_reached = extreme.times_reached.saturating_add(1);
                is_clipped |= extreme.times_reached >= SATURATED_AFTER && extreme.magnitude > min_range;
            } else if value.abs() > extreme.magnitude {
                *extreme = Extreme { magnitude: value.abs(), times_reached: 1 };
            }
        }
        is_clipped
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::Vec3;

    use super::*;

    fn screen(forces: &[f64]) -> Vec<Result<bool, &'static str>> {
        let mut screen = Screen::default();
        let pass = |(i, &force): (usize, &f64)| {
            let reading = Reading { gyro: Vec3::zeros(), accel: Vec3::z() * force };
            screen.pass(Stamp(60_000_000 * i as i64), reading).map(|sample| sample.accel_clipped)
        };
        forces.iter().enumerate().map(pass).collect()
    }

    #[test]
    fn a_repeated_extreme_is_clipping() {
        assert_eq!(screen(&[39.2, 39.2, 12.0, 39.2, 30.0]), [false, false, false, true, false].map(Ok));
    }

    #[test]
    fn frozen_and_implausible_samples_are_refused() {
        let verdicts = screen(&[9.8, 9.8, 9.8, f64::NAN, 1e5, 9.7]);
        assert_eq!(
            verdicts,
            [Ok(false), Ok(false), Err("frozen"), Err("implausible"), Err("implausible"), Ok(false)]
        );
    }
}
