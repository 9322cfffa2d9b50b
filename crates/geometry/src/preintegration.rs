//! IMU readings summed into one relative motion, after Forster et al. (2017).

use nalgebra::{SMatrix, SVector};

use crate::inertial::{Kinematics, Reading};
use crate::{Manifold, Mat3, Vec3, so3};

/// Over a turn, then a position, then a velocity.
pub type Mat9 = SMatrix<f64, 9, 9>;

/// A stretch of time with no IMU sample inside it.
#[derive(Clone, Copy, Debug)]
pub struct ImuStep {
    /// The reading at its start.
    pub start: Reading,
    /// The reading at its end.
    pub end: Reading,
    /// Its length in s.
    pub dt: f64,
    /// The variance of the integrated rate on each axis, in rad².
    pub angle_variance: f64,
    /// The variance of the integrated force on each axis, in (m/s)².
    pub velocity_variance: f64,
}

/// The motion of a body that starts at rest at the origin, without gravity.
#[derive(Clone, Debug, Default)]
pub struct Preintegration {
    /// The bias that is taken off the readings.
    pub bias: Reading,
    /// Seconds integrated.
    pub dt: f64,
    /// The motion under that bias.
    pub delta: Kinematics,
    /// Its covariance.
    pub covariance: Mat9,
    /// Its derivative by the gyro's and the accelerometer's bias.
    pub by_bias: SMatrix<f64, 9, 6>,
}

impl Preintegration {
    /// The sum of some steps.
    pub fn new(bias: Reading, steps: impl IntoIterator<Item = ImuStep>) -> Self {
        let mut sum = Self { bias, ..Self::default() };
        steps.into_iter().for_each(|step| sum.add(&step));
        sum
    }

    /// Goes on by one step.
    pub fn add(&mut self, step: &ImuStep) {
        let start = step.start - self.bias;
        let end = step.end - self.bias;
        let dt = step.dt;
        let next = self.delta.advanced(&start, &end, &Vec3::zeros(), dt);
        let before = so3::matrix(&self.delta.rotation);
        let after = so3::matrix(&next.rotation);
        let back = after.tr_mul(&before);
        let by_rate = so3::right_jacobian(&((start.gyro + end.gyro) * (0.5 * dt))) * dt;
        let first = -before * start.accel.cross_matrix();
        let last = -after * end.accel.cross_matrix();

        let mut transition = Mat9::identity();
        let mut by_reading = SMatrix::<f64, 9, 6>::zeros();
        transition.fixed_view_mut::<3, 3>(0, 0).copy_from(&back);
        transition.fixed_view_mut::<3, 3>(3, 6).copy_from(&(Mat3::identity() * dt));
        by_reading.fixed_view_mut::<3, 3>(0, 0).copy_from(&by_rate);
        for (row, of_start, of_end) in [(3, dt * dt / 3.0, dt * dt / 6.0), (6, dt / 2.0, dt / 2.0)] {
            transition.fixed_view_mut::<3, 3>(row, 0).copy_from(&(first * of_start + last * back * of_end));
            by_reading.fixed_view_mut::<3, 3>(row, 0).copy_from(&(last * by_rate * of_end));
            by_reading.fixed_view_mut::<3, 3>(row, 3).copy_from(&(before * of_start + after * of_end));
        }
        self.covariance = transition * self.covariance * transition.transpose();
        let angle = step.angle_variance;
        let velocity = step.velocity_variance;
        let noise = [
            (0, 0, angle),
            (3, 3, velocity * dt * dt / 3.0),
            (3, 6, velocity * dt / 2.0),
            (6, 3, velocity * dt / 2.0),
            (6, 6, velocity),
        ];
        for (row, column, variance) in noise {
            (0..3).for_each(|i| self.covariance[(row + i, column + i)] += variance);
        }
        self.by_bias = transition * self.by_bias - by_reading;
        self.delta = next;
        self.dt = self.dt + dt;
    }

    /// How the motion changes, to first order, if the bias is another.
    pub fn correction(&self, bias: &Reading) -> SVector<f64, 9> {
        let change = *bias - self.bias;
        self.by_bias * crate::stack(&change.gyro, &change.accel)
    }

    /// Where a body ends that begins at `start`.
    pub fn predict(&self, start: &Kinematics, bias: &Reading, gravity: &Vec3) -> Kinematics {
        let correction = self.correction(bias);
        let dt = self.dt;
        let travel = start.velocity * dt + gravity * (0.5 * dt * dt);
        Kinematics {
            rotation: start.rotation * self.delta.rotation.retract(&correction.as_slice()[..3]),
            position: start.position
                + travel
                + start.rotation * (self.delta.position + correction.fixed_rows::<3>(3)),
            velocity: start.velocity
                + gravity * dt
                + start.rotation * (self.delta.velocity + correction.fixed_rows::<3>(6)),
        }
    }
}
