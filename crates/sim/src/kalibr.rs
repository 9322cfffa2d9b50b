//! The IMU's true noise, in the file that Kalibr would write.

use std::io::{self, Write};

use surefoot_types::ImuNoise;

/// `rate` is in Hz.
pub(crate) fn write_imu(out: &mut impl Write, topic: &str, rate: f64, noise: &ImuNoise) -> io::Result<()> {
    writeln!(out, "rostopic: {topic}")?;
    writeln!(out, "update_rate: {rate:.1}")?;
    writeln!(out, "gyroscope_noise_density: {}", noise.gyro)?;
    writeln!(out, "gyroscope_random_walk: {}", noise.gyro_walk)?;
    writeln!(out, "accelerometer_noise_density: {}", noise.accel)?;
    writeln!(out, "accelerometer_random_walk: {}", noise.accel_walk)
}
