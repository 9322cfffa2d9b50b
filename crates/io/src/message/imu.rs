//! IMU messages, and the faults of real IMUs.

use surefoot_geometry::inertial::Reading;
use surefoot_types::{ImuSample, Stamp};

use super::Message;
use super::wire::{Header, Writer};
use crate::error::Parsed;

/// Beyond any IMU's range, in rad/s and m/s².
const IMPLAUSIBLE: (f64, f64) = (80.0, 2000.0);
/// The smallest ranges sold, less a margin: 250 °/s and 2 g.
const SMALLEST_RANGE: (f64, f64) = (4.0, 18.0);
/// Noise changes a live reading sooner than this, in s.
const FROZEN_AFTER: f64 = 0.1;

/// A reading in the message's own units.
pub(crate) fn decode(message: &Message) -> Parsed<(Header, Reading)> {
    let mut reader = message.reader()?;
    let header = reader.header()?;
    let _orientation = reader.f64s::<13>()?;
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

/// Refuses wild and frozen samples, and marks clipped ones.
#[derive(Default)]
pub(crate) struct Screen {
    /// The last reading, and when it first came.
    unchanged: Option<(Reading, Stamp)>,
    gyro: Rails,
    accel: Rails,
}

impl Screen {
    /// The sample, or the reason for dropping it.
    pub(crate) fn pass(&mut self, stamp: Stamp, reading: Reading) -> Result<ImuSample, &'static str> {
        if !(reading.gyro.norm() < IMPLAUSIBLE.0 && reading.accel.norm() < IMPLAUSIBLE.1) {
            return Err("implausible");
        }
        match self.unchanged {
            Some((last, since)) if last == reading && stamp.since(since) > FROZEN_AFTER => {
                return Err("frozen");
            }
            Some((last, _)) if last == reading => {}
            _ => self.unchanged = Some((reading, stamp)),
        }
        let gyro_clipped = self.gyro.is_hit(reading.gyro.into(), SMALLEST_RANGE.0);
        let accel_clipped = self.accel.is_hit(reading.accel.into(), SMALLEST_RANGE.1);
        Ok(ImuSample { stamp, reading, gyro_clipped, accel_clipped })
    }
}

/// Each axis's extreme in each direction, and how often it was reached. Chance seldom repeats an extreme
/// twice; the end of the range does.
#[derive(Default)]
struct Rails([[(f64, u32); 2]; 3]);

impl Rails {
    fn is_hit(&mut self, values: [f64; 3], smallest_range: f64) -> bool {
        let mut hit = false;
        for (extremes, value) in self.0.iter_mut().zip(values) {
            let (extreme, times) = &mut extremes[usize::from(value < 0.0)];
            if (value.abs() / *extreme - 1.0).abs() < 1e-5 {
                *times = times.saturating_add(1);
                hit |= *times > 2 && *extreme > smallest_range;
            } else if value.abs() > *extreme {
                *extreme = value.abs();
                *times = 1;
            }
        }
        hit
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
    fn frozen_and_wild_samples_are_refused() {
        let verdicts = screen(&[9.8, 9.8, 9.8, f64::NAN, 1e5, 9.7]);
        assert_eq!(
            verdicts,
            [Ok(false), Ok(false), Err("frozen"), Err("implausible"), Err("implausible"), Ok(false)]
        );
    }
}
