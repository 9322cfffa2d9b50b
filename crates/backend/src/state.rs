//! The variables of the body at one instant. The body is the IMU, or the base if there is none.

use std::ops::Index;

use nalgebra::SVector;
use surefoot_geometry::inertial::{GRAVITY, Kinematics, Reading};
use surefoot_geometry::{Pose, Vec3};
use surefoot_solver::{Id, Key, Values};
use surefoot_types::Stamp;

/// Gravity in the smoother's frame, in m/s².
pub(crate) const DOWN: Vec3 = Vec3::new(0.0, 0.0, -GRAVITY);

/// The velocity in the smoother's frame, the gyro's bias and the accelerometer's bias.
pub(crate) type SpeedAndBias = SVector<f64, 9>;

pub(crate) fn concatenated(parts: [Vec3; 3]) -> SVector<f64, 9> {
    SVector::from_fn(|i, _| parts[i / 3][i % 3])
}

/// One state's time and variables.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StateKeys {
    pub(crate) stamp: Stamp,
    pub(crate) pose: Key<Pose>,
    pub(crate) speed_and_bias: Key<SpeedAndBias>,
}

impl StateKeys {
    pub(crate) fn insert(values: &mut Values, stamp: Stamp, body: &Kinematics, bias: &Reading) -> Self {
        Self {
            stamp,
            pose: values.insert(body.pose()),
            speed_and_bias: values.insert(concatenated([body.velocity, bias.gyro, bias.accel])),
        }
    }

    pub(crate) fn ids(&self) -> [Id; 2] {
        [self.pose.id(), self.speed_and_bias.id()]
    }

    pub(crate) fn set(&self, values: &mut Values, body: &Kinematics, bias: &Reading) {
        values[self.pose] = body.pose();
        values[self.speed_and_bias] = concatenated([body.velocity, bias.gyro, bias.accel]);
    }

    pub(crate) fn body<V>(&self, values: &V) -> Kinematics
    where
        V: Index<Key<Pose>, Output = Pose> + Index<Key<SpeedAndBias>, Output = SpeedAndBias>,
    {
        let pose = &values[self.pose];
        Kinematics {
            rotation: pose.rotation,
            position: pose.translation.vector,
            velocity: values[self.speed_and_bias].xyz(),
        }
    }

    pub(crate) fn bias(&self, values: &impl Index<Key<SpeedAndBias>, Output = SpeedAndBias>) -> Reading {
        let own = &values[self.speed_and_bias];
        Reading { gyro: own.fixed_rows::<3>(3).into(), accel: own.fixed_rows::<3>(6).into() }
    }
}
