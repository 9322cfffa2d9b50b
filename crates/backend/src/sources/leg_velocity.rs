//! The legs' velocities between two states, preintegrated into one factor.
//!
//! The IMU carries each velocity back to the first state, where they are averaged. Unlike a sum of
//! displacements, that needs no foot on the ground at all times.

use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Mat3, Vec3, so3};
use surefoot_legs::LegVelocity;
use surefoot_solver::{Evaluation, Factor, Id, Loss, Values};
use surefoot_types::ImuHistory;

use super::velocity_bias::VelocityBias;
use crate::state::{DOWN, StateKeys};

/// Beyond this many standard deviations, a velocity counts for less.
const LOSS_WIDTH: f64 = 3.0;

#[derive(Clone, Debug)]
pub(crate) struct LegVelocityFactor {
    state: StateKeys,
    velocity_bias: VelocityBias,
    /// The state's velocity plus `delay` seconds of gravity, along its own axes.
    velocity: Vec3,
    /// The seconds from the state to the mean time of the velocities.
    delay: f64,
    /// The IMU's bias that they were carried back with.
    imu_bias: Reading,
    by_gyro_bias: Mat3,
    by_velocity_bias: Mat3,
    /// The inverse of the standard deviation, in s/m.
    root_weight: f64,
}

impl LegVelocityFactor {
    /// None without a velocity.
    pub(crate) fn new<'a>(
        velocities: impl Iterator<Item = &'a LegVelocity>,
        [state, next]: [StateKeys; 2],
        velocity_bias: VelocityBias,
        imu: &ImuHistory,
        values: &Values,
    ) -> Option<Self> {
        let imu_bias = state.bias(values);
        let mut carried = Kinematics::default();
        let mut carried_until = state.stamp;
        let mut weight = 0.0;
        let mut velocity = Vec3::zeros();
        let mut delay = 0.0;
        let mut by_gyro_bias = Mat3::zeros();
        for measured in velocities.take_while(|measured| imu.covers(state.stamp, measured.stamp)) {
            carried = imu.carry(carried, [carried_until, measured.stamp], &imu_bias, &Vec3::zeros());
            carried_until = measured.stamp;
            let corrected = measured.velocity + (imu_bias.gyro - measured.gyro_bias).cross(&measured.lever);
            let turned = carried.rotation * corrected;
            let elapsed = measured.stamp.since(state.stamp);
            weight += measured.weight;
            velocity += (turned - carried.velocity) * measured.weight;
            delay += elapsed * measured.weight;
            by_gyro_bias += ((turned - carried.velocity / 2.0) * elapsed - measured.lever).cross_matrix()
                * measured.weight;
        }
        // The bias scales the estimated velocity, since the measured one would tie it to its own noise.
        let body = state.body(values);
        let body_from_local = body.rotation.inverse();
        let estimated = (body.velocity + next.body(values).velocity) / 2.0;
        (weight > 0.0).then(|| Self {
            state,
            velocity_bias,
            velocity: velocity / weight,
            delay: delay / weight,
            imu_bias,
            by_gyro_bias: by_gyro_bias / weight,
            by_velocity_bias: VelocityBias::basis(
                &(body_from_local * estimated),
                &(body_from_local * Vec3::z()),
            ),
            root_weight: (weight.recip() + imu.noise().accel.powi(2) * delay / weight).sqrt().recip(),
        })
    }

    pub(crate) fn set_bias(&mut self, velocity_bias: VelocityBias) {
        self.velocity_bias = velocity_bias;
    }
}

impl Factor for LegVelocityFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.state.ids());
        ids.extend(self.velocity_bias.variable());
    }

    fn rows(&self) -> usize {
        3
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let body = self.state.body(values);
        let bias_change = self.state.bias(values) - self.imu_bias;
        let body_from_local = so3::matrix(&body.rotation).transpose();
        let predicted = body_from_local * (body.velocity + DOWN * self.delay);
        let measured = self.velocity
            + self.by_gyro_bias * bias_change.gyro
            + bias_change.accel * self.delay
            + self.by_velocity_bias * self.velocity_bias.value(values);
        out.set_residual(0, &((predicted - measured) * self.root_weight));
        out.set_jacobian(0, 0, &(predicted.cross_matrix() * self.root_weight));
        out.set_jacobian(0, 6, &(body_from_local * self.root_weight));
        out.set_jacobian(0, 9, &(self.by_gyro_bias * -self.root_weight));
        out.set_jacobian(0, 12, &(Mat3::identity() * (-self.delay * self.root_weight)));
        if self.velocity_bias.variable().is_some() {
            out.set_jacobian(0, 15, &(self.by_velocity_bias * -self.root_weight));
        }
    }

    fn loss(&self) -> Loss {
        Loss::Huber(LOSS_WIDTH)
    }
}

#[cfg(test)]
mod tests {
    use surefoot_types::Stamp;

    use super::*;
    use crate::imu_factor::tests::{shaken_imu, some_state, some_vector};

    #[test]
    fn the_jacobian_matches_differences() {
        let mut values = Values::default();
        let states = [0.01, 0.15].map(|time| some_state(time, &mut values));
        let velocities = [0.05, 0.1].map(|time| LegVelocity {
            stamp: Stamp::from_seconds(time),
            velocity: some_vector(time),
            weight: 1e4 * time,
            lever: some_vector(time + 4.0),
            gyro_bias: some_vector(time) * 0.01,
            planted: 1,
            slipping: 0,
            stance: None,
            is_unanimous: false,
        });
        let bias = VelocityBias::estimated(values.insert(some_vector(5.0) * 0.1));
        let factor = LegVelocityFactor::new(velocities.iter(), states, bias, &shaken_imu(), &values).unwrap();
        assert!(surefoot_solver::jacobian_error(&factor, &mut values) < 1e-6);
    }
}
