//! Strapdown integration of an IMU.

use crate::{Manifold, Mat3, Pose, Rotation, Vec3, so3};

/// Standard gravity in m/s².
pub const GRAVITY: f64 = 9.80665;

/// One value for the gyro and one for the accelerometer: a reading, or the bias of one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reading {
    /// Angular rate in rad/s.
    pub gyro: Vec3,
    /// Specific force in m/s².
    pub accel: Vec3,
}

impl Reading {
    /// The reading times a matrix for the gyro and one for the accelerometer.
    pub fn times(&self, [of_gyro, of_accel]: &[Mat3; 2]) -> Self {
        Self { gyro: of_gyro * self.gyro, accel: of_accel * self.accel }
    }

    /// The reading `share` of the way to `next`.
    pub fn lerp(&self, next: &Self, share: f64) -> Self {
        Self { gyro: self.gyro.lerp(&next.gyro, share), accel: self.accel.lerp(&next.accel, share) }
    }
}

impl std::ops::Sub for Reading {
    type Output = Self;

    fn sub(self, bias: Self) -> Self {
        Self { gyro: self.gyro - bias.gyro, accel: self.accel - bias.accel }
    }
}

/// Where a body is and how fast it moves, in a frame that does not turn.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Kinematics {
    /// Turns the body's axes into the frame's.
    pub rotation: Rotation,
    /// In m.
    pub position: Vec3,
    /// In m/s.
    pub velocity: Vec3,
}

impl Kinematics {
    /// Its rotation and position.
    pub fn pose(&self) -> Pose {
        crate::pose(self.rotation, self.position)
    }

    /// The state `dt` seconds later, for readings that change evenly from `start` to `end`.
    pub fn advanced(&self, start: &Reading, end: &Reading, gravity: &Vec3, dt: f64) -> Self {
        // Rotations do not commute, so an axis that turns adds to the mean rate.
        let coning = start.gyro.cross(&end.gyro) * (dt * dt / 12.0);
        let rotation = self.rotation.retract(((start.gyro + end.gyro) * (0.5 * dt) + coning).as_slice());
        let first_acceleration = self.rotation * start.accel + gravity;
        let last_acceleration = rotation * end.accel + gravity;
        Self {
            rotation,
            position: self.position
                + self.velocity * dt
                + (first_acceleration * 2.0 + last_acceleration) * (dt * dt / 6.0),
            velocity: self.velocity + (first_acceleration + last_acceleration) * (0.5 * dt),
        }
    }

    /// The state `share` of the way to `next`, which lies `dt` seconds ahead, at a constant acceleration.
    pub fn interpolated(&self, next: &Self, dt: f64, share: f64) -> Self {
        let bend = (next.velocity - self.velocity) * (0.5 * dt * share * (share - 1.0));
        Self {
            rotation: self.rotation * so3::exp(&(so3::between(&self.rotation, &next.rotation) * share)),
            position: self.position.lerp(&next.position, share) + bend,
            velocity: self.velocity.lerp(&next.velocity, share),
        }
    }
}
