//! The IMU, which only predicts rotations and tells whether the rig is at rest. It adds no information to a pose.

use surefoot_geometry::{Rotation, Vec3};
use surefoot_types::{ImuHistory, Stamp};

/// A rig at rest keeps its accelerometer's readings within this distance of their mean, in m/s².
const MAX_VIBRATION: f64 = 0.5;

pub(crate) struct Imu {
    pub(crate) history: ImuHistory,
    /// The rotation of its extrinsics against the left camera.
    pub(crate) left_from_imu: Rotation,
}

impl Imu {
    /// Whether the accelerometer shows motion between two times.
    pub(crate) fn vibrates(&self, from: Stamp, to: Stamp) -> bool {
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
