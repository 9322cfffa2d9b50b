//! What ties one state to the next: the IMU, or without it, inertia.

use nalgebra::{SMatrix, SVector};
use surefoot_geometry::inertial::{GRAVITY, Kinematics, Reading};
use surefoot_geometry::preintegration::{ImuStep, Mat9, Preintegration};
use surefoot_geometry::{Mat3, Pose, Vec3, so3};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Values};
use surefoot_types::{ImuHistory, Stamp};

/// Gravity in the smoother's frame.
pub(crate) const DOWN: Vec3 = Vec3::new(0.0, 0.0, -GRAVITY);
/// Errors of scale, alignment and mount, as a share of the motion.
const RELATIVE_ERROR: f64 = 0.002;
/// Without an IMU, how freely the body turns and accelerates: in rad/√s and m/s/√s.
const AGILITY: (f64, f64) = (1.0, 2.0);

/// The velocity, the gyro's bias and the accelerometer's.
pub(crate) type Motion = SVector<f64, 9>;

pub(crate) fn concatenated(parts: [Vec3; 3]) -> SVector<f64, 9> {
    SVector::from_fn(|i, _| parts[i / 3][i % 3])
}

/// The variables of the body at one instant.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StateKeys {
    pub(crate) stamp: Stamp,
    pub(crate) pose: Key<Pose>,
    pub(crate) motion: Key<Motion>,
}

impl StateKeys {
    pub(crate) fn insert(values: &mut Values, stamp: Stamp, body: &Kinematics, bias: &Reading) -> Self {
        Self {
            stamp,
            pose: values.insert(body.pose()),
            motion: values.insert(concatenated([body.velocity, bias.gyro, bias.accel])),
        }
    }

    pub(crate) fn ids(&self) -> [Id; 2] {
        [self.pose.id(), self.motion.id()]
    }

    pub(crate) fn body(&self, values: &Values) -> Kinematics {
        let pose = &values[self.pose];
        Kinematics {
            rotation: pose.rotation,
            position: pose.translation.vector,
            velocity: values[self.motion].xyz(),
        }
    }

    pub(crate) fn bias(&self, values: &Values) -> Reading {
        Reading {
            gyro: values[self.motion].fixed_rows::<3>(3).into(),
            accel: values[self.motion].fixed_rows::<3>(6).into(),
        }
    }
}

/// The motion from one time to another, and the gravity that acts on it.
#[derive(Clone, Debug)]
pub(crate) struct Transition {
    sum: Preintegration,
    gravity: Vec3,
    pub(crate) is_measured: bool,
}

impl Transition {
    /// Where the IMU is silent, the body is expected to go straight on, with a wide tolerance.
    pub(crate) fn new(imu: &ImuHistory, from: Stamp, to: Stamp, bias: Reading) -> Self {
        if imu.covers(from, to) {
            return Self {
                sum: Preintegration::new(bias, imu.steps(from, to)),
                gravity: DOWN,
                is_measured: true,
            };
        }
        let dt = to.since(from);
        let mut sum = Preintegration::new(bias, []);
        let start = bias;
        let end = bias;
        sum.add(&ImuStep {
            start,
            end,
            dt,
            angle_variance: AGILITY.0.powi(2) * dt,
            velocity_variance: AGILITY.1.powi(2) * dt,
        });
        sum.by_bias.fill(0.0);
        Self { sum, gravity: Vec3::zeros(), is_measured: false }
    }

    /// The integrated specific force along the body's first axes, if it was measured.
    pub(crate) fn force(&self) -> Option<Vec3> {
        self.is_measured.then_some(self.sum.delta.velocity)
    }

    pub(crate) fn predict(&self, start: &Kinematics, bias: &Reading) -> Kinematics {
        self.sum.predict(start, bias, &self.gravity)
    }
}

/// Two successive states, with the motion between them and the random walk of the biases.
#[derive(Clone, Debug)]
pub(crate) struct MotionFactor {
    states: [StateKeys; 2],
    pub(crate) transition: Transition,
    root: Mat9,
    /// Of the gyro's bias and the accelerometer's.
    walk_weights: [f64; 2],
    loss: Loss,
    /// Scales the motion's residuals.
    confidence: f64,
}

impl MotionFactor {
    /// A glitch of the IMU is one factor against many, and gives way. But not until the start is made: a wrong
    /// tilt would pass for a glitch.
    pub(crate) fn new(imu: &ImuHistory, states: [StateKeys; 2], values: &Values, has_started: bool) -> Self {
        let transition = Transition::new(imu, states[0].stamp, states[1].stamp, states[0].bias(values));
        let Preintegration { delta, dt, covariance, .. } = &transition.sum;
        let speed_up =
            (delta.velocity + states[0].body(values).rotation.inverse() * transition.gravity * *dt).norm();
        // The floor lets two states lie at almost the same time.
        let extra = [delta.rotation.angle(), 0.5 * speed_up * dt, speed_up]
            .map(|size| (RELATIVE_ERROR * size).powi(2) + 1e-10);
        let covariance = covariance + Mat9::from_diagonal(&concatenated(extra.map(Vec3::repeat)));
        let root = covariance.cholesky().and_then(|root| root.l().solve_lower_triangular(&Mat9::identity()));
        let walk_weights = [imu.noise().gyro_walk, imu.noise().accel_walk]
            .map(|walk| (walk.max(1e-5) * dt.max(0.01).sqrt()).recip());
        let loss = if has_started { Loss::Cauchy(15.0) } else { Loss::Squared };
        Self {
            states,
            transition,
            loss,
            root: root.unwrap_or_else(Mat9::identity),
            walk_weights,
            confidence: 1.0,
        }
    }

    /// Mere inertia must not smooth what outside odometry has measured.
    pub(crate) fn defer_to_odometry(&mut self) {
        self.confidence = if self.transition.is_measured { 1.0 } else { 0.01 };
    }
}

impl Factor for MotionFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.states.iter().flat_map(StateKeys::ids));
    }

    fn rows(&self) -> usize {
        15
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let [start, end] = self.states.map(|s| s.body(values));
        let [bias, next_bias] = self.states.map(|s| s.bias(values));
        let Transition { sum, gravity, .. } = &self.transition;
        let predicted = sum.predict(&start, &bias, gravity);
        let back = so3::matrix(&start.rotation).transpose();
        let turn = so3::between(&predicted.rotation, &end.rotation);
        let misses =
            [turn, back * (end.position - predicted.position), back * (end.velocity - predicted.velocity)];
        out.set_residual(0, &(self.root * concatenated(misses) * self.confidence));
        out.set_residual(9, &((next_bias.gyro - bias.gyro) * self.walk_weights[0]));
        out.set_residual(12, &((next_bias.accel - bias.accel) * self.walk_weights[1]));
        if !out.wants_jacobian() {
            return;
        }
        let dt = sum.dt;
        let relative = back * so3::matrix(&end.rotation);
        let by_turn = so3::right_jacobian_inverse(&turn);
        let travel = back * (end.position - start.position - start.velocity * dt - gravity * (0.5 * dt * dt));
        let by_correction = -by_turn.transpose() * so3::right_jacobian(&sum.correction(&bias).xyz());
        let mut jacobian = SMatrix::<f64, 9, 30>::zeros();
        jacobian.fixed_columns_mut::<6>(9).copy_from(&-sum.by_bias);
        for (row, column, block) in [
            (0, 0, -by_turn * relative.transpose()),
            (0, 9, by_correction * sum.by_bias.fixed_view::<3, 3>(0, 0)),
            (0, 15, by_turn),
            (3, 0, travel.cross_matrix()),
            (3, 3, -Mat3::identity()),
            (3, 6, back * -dt),
            (3, 18, relative),
            (6, 0, (back * (end.velocity - start.velocity - gravity * dt)).cross_matrix()),
            (6, 6, -back),
            (6, 21, back),
        ] {
            jacobian.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
        }
        out.set_jacobian(0, 0, &(self.root * self.confidence * jacobian));
        for (at, weight) in [9, 12].into_iter().zip(self.walk_weights) {
            out.set_jacobian(at, at, &(Mat3::identity() * -weight));
            out.set_jacobian(at, at + 15, &(Mat3::identity() * weight));
        }
    }

    fn loss(&self) -> Loss {
        self.loss
    }
}

#[cfg(test)]
mod tests {
    use surefoot_types::ImuSample;

    use super::*;

    #[test]
    fn jacobians_match_differences() {
        let mut imu = ImuHistory::default();
        let mut values = Values::default();
        let vector = |t: f64| Vec3::new(t.sin(), (2.0 * t).cos(), 0.3 * t);
        for t in (0..40).map(|i| 0.005 * f64::from(i)) {
            imu.push(ImuSample::new(
                Stamp::from_seconds(t),
                Reading { gyro: vector(9.0 * t), accel: vector(7.0 * t) * 9.0 },
            ));
        }
        for end in [0.15, 2.0] {
            let states = [0.01, end].map(|t| {
                let body = Kinematics {
                    rotation: so3::exp(&vector(t + 1.0)),
                    position: vector(t + 2.0),
                    velocity: vector(t + 3.0),
                };
                StateKeys::insert(&mut values, Stamp::from_seconds(t), &body, &Reading::default())
            });
            let factor = MotionFactor::new(&imu, states, &values, true);
            values[states[0].motion] = values[states[0].motion].add_scalar(0.1);
            assert_eq!(factor.transition.is_measured, end < 1.0);
            assert!(surefoot_solver::jacobian_error(&factor, &mut values) < 1e-6);
        }
    }
}
