//! A MEMS IMU with white noise, and biases that follow a random walk.

use surefoot_geometry::inertial::{GRAVITY, Reading};
use surefoot_geometry::{Pose, Vec3, so3};
use surefoot_types::ImuNoise;

use crate::random::{self, gaussian_vector};

/// In Hz.
pub(crate) const RATE: f64 = 400.0;
pub(crate) const NOISE: ImuNoise =
    ImuNoise { gyro: 2e-4, accel: 2e-3, gyro_walk: 3e-5, accel_walk: 5e-4, aliasing: 0.0 };
/// The standard deviation of the gyroscope's bias at the start, in rad/s.
const INITIAL_GYRO_BIAS: f64 = 0.004;
/// The standard deviation of the accelerometer's bias at the start, in m/s².
const INITIAL_ACCEL_BIAS: f64 = 0.04;
/// The step of the central differences, in s: far shorter than the ringing of a footfall.
const STEP: f64 = 5e-4;

/// The times in s, and the readings, of an IMU whose pose at each time is `world_from_imu`.
pub(crate) fn readings(
    seed: u64,
    duration: f64,
    world_from_imu: impl Fn(f64) -> Pose,
) -> impl Iterator<Item = (f64, Reading)> {
    let mut rng = random::generator(seed, "imu", 0);
    let mut bias = Reading {
        gyro: gaussian_vector(&mut rng, INITIAL_GYRO_BIAS),
        accel: gaussian_vector(&mut rng, INITIAL_ACCEL_BIAS),
    };
    (0..=(duration * RATE) as u32).map(move |index| {
        let time = f64::from(index) / RATE;
        let [before, now, after] = [-STEP, 0.0, STEP].map(|offset| world_from_imu(time + offset));
        let acceleration = (before.translation.vector - now.translation.vector * 2.0
            + after.translation.vector)
            / STEP.powi(2);
        let rate = so3::between(&before.rotation, &after.rotation) / (2.0 * STEP);
        let specific_force = now.rotation.inverse() * (acceleration + Vec3::z() * GRAVITY);
        bias.gyro += gaussian_vector(&mut rng, NOISE.gyro_walk / RATE.sqrt());
        bias.accel += gaussian_vector(&mut rng, NOISE.accel_walk / RATE.sqrt());
        let gyro = rate + bias.gyro + gaussian_vector(&mut rng, NOISE.gyro * RATE.sqrt());
        let accel = specific_force + bias.accel + gaussian_vector(&mut rng, NOISE.accel * RATE.sqrt());
        (time, Reading { gyro, accel })
    })
}
