//! The legs' velocities between two states, preintegrated into one factor.
//!
//! The IMU carries each velocity back to the first state, where they are averaged. Unlike a sum of
//! displacements, that needs no foot on the ground at all times.

use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Mat3, Vec3, so3};
use surefoot_legs::LegVelocity;
use surefoot_solver::{Evaluation, Factor, Id, Loss, Values};
use surefoot_types::ImuHistory;

use super::Drift;
use crate::motion::{DOWN, StateKeys};

#[derive(Clone, Debug)]
pub(crate) struct PaceFactor {
    state: StateKeys,
    pub(super) drift: Drift,
    /// The state's velocity plus `delay` seconds of gravity, along its own axes.
    velocity: Vec3,
    /// From the state to the mean time of the paces.
    delay: f64,
    /// The IMU's bias that this holds for, and the derivatives by the gyro's and by the drift.
    bias: Reading,
    by_gyro: Mat3,
    by_drift: Mat3,
    root: f64,
}

impl PaceFactor {
    /// None without a pace.
    pub(super) fn new<'a>(
        paces: impl Iterator<Item = &'a LegVelocity>,
        [state, next]: [StateKeys; 2],
        drift: Drift,
        imu: &ImuHistory,
        values: &Values,
    ) -> Option<Self> {
        let bias = state.bias(values);
        let body = state.body(values);
        let mut carried = Kinematics::default();
        let mut until = state.stamp;
        let mut weight = 0.0;
        let mut velocity = Vec3::zeros();
        let mut delay = 0.0;
        let mut by_gyro = Mat3::zeros();
        for pace in paces.take_while(|pace| imu.covers(state.stamp, pace.stamp)) {
            carried = imu.carry(carried, [until, pace.stamp], &bias, &Vec3::zeros());
            until = pace.stamp;
            let own = carried.rotation * (pace.velocity + (bias.gyro - pace.gyro_bias).cross(&pace.lever));
            let elapsed = pace.stamp.since(state.stamp);
            weight += pace.weight;
            velocity += (own - carried.velocity) * pace.weight;
            delay += elapsed * pace.weight;
            by_gyro += ((own - carried.velocity / 2.0) * elapsed - pace.lever).cross_matrix() * pace.weight;
        }
        // The estimate's travel, since the measured one would tie the drift to its own noise.
        let back = body.rotation.inverse();
        let travel = (body.velocity + next.body(values).velocity) / 2.0;
        (weight > 0.0).then(|| Self {
            state,
            drift,
            velocity: velocity / weight,
            delay: delay / weight,
            bias,
            by_gyro: by_gyro / weight,
            by_drift: Drift::basis(&(back * travel), &(back * Vec3::z())),
            root: (weight.recip() + imu.noise().accel.powi(2) * delay / weight).sqrt().recip(),
        })
    }
}

impl Factor for PaceFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.state.ids().into_iter().chain(self.drift.variable()));
    }

    fn rows(&self) -> usize {
        3
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let body = self.state.body(values);
        let change = self.state.bias(values) - self.bias;
        let back = so3::matrix(&body.rotation).transpose();
        let predicted = back * (body.velocity + DOWN * self.delay);
        let measured = self.velocity + self.by_gyro * change.gyro + change.accel * self.delay;
        out.set_residual(0, &((predicted - measured - self.by_drift * values[self.drift.key]) * self.root));
        let blocks = [
            (0, predicted.cross_matrix()),
            (6, back),
            (9, -self.by_gyro),
            (12, Mat3::identity() * -self.delay),
        ];
        for (column, block) in blocks.into_iter().chain(self.drift.is_learnt.then_some((15, -self.by_drift)))
        {
            out.set_jacobian(0, column, &(block * self.root));
        }
    }

    fn loss(&self) -> Loss {
        Loss::Huber(3.0)
    }
}
