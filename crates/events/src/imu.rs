//! The IMU, which only predicts rotations and tells whether the rig is at rest. It adds no information to a pose.

use surefoot_geometry::{Pose, Rotation, Vec3};
use surefoot_types::{ImuHistory, ImuRig, Stamp};

/// A rig at rest keeps its accelerometer's readings within this distance of their mean, in m/s².
const MAX_VIBRATION: f64 = 0.5;

/// No events mean no motion only below this speed, in rad/s and m/s. Above it, the lens must be covered.
pub(crate) const MAX_REST_SPEED: f64 = 0.15;

pub(crate) struct Imu {
    pub(crate) history: ImuHistory,
    /// The rotation of its extrinsics against the left camera.
    pub(crate) left_from_imu: Rotation,
}

impl Imu {
    pub(crate) fn new(rig: &ImuRig, base_from_left: &Pose) -> Self {
        Self {
            history: ImuHistory::new(rig.noise),
            left_from_imu: base_from_left.inv_mul(&rig.base_from_imu).rotation,
        }
    }

    /// Whether the rig may have been at rest between two times.
    pub(crate) fn is_calm(&self, from: Stamp, to: Stamp) -> bool {
        self.history.turn(from, to).angle() < MAX_REST_SPEED * to.since(from) && !self.vibrates(from, to)
    }

    /// Whether the accelerometer shows motion between two times.
    fn vibrates(&self, from: Stamp, to: Stamp) -> bool {
        let forces: Vec<Vec3> = self.history.steps(from, to).map(|step| step.end.accel).collect();
        let mean = forces.iter().sum::<Vec3>() / forces.len() as f64;
        forces.iter().any(|force| (force - mean).norm() > MAX_VIBRATION)
    }
}

/// Predicts the left camera's rotation. Without an IMU, it predicts none.
#[derive(Clone, Copy)]
pub(crate) struct Gyro<'a>(pub(crate) Option<&'a Imu>);

impl Gyro<'_> {
    /// The left camera's frame at `to`, in its frame at the earlier time `from`.
    pub(crate) fn rotation(self, from: Stamp, to: Stamp) -> Rotation {
        match self.0 {
            Some(imu) => imu.left_from_imu * imu.history.turn(from, to) * imu.left_from_imu.inverse(),
            None => Rotation::identity(),
        }
    }
}
