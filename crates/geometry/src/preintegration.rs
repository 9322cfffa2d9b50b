//! IMU readings summed into one relative motion, after Forster et al. (2017).

use nalgebra::{SMatrix, SVector};

use crate::inertial::{Kinematics, Reading};
use crate::{Manifold, Mat3, Vec3, so3};

/// A matrix over the errors of a rotation, a position and a velocity, in that order.
pub type Mat9 = SMatrix<f64, 9, 9>;

/// The first row of each of those errors.
const ROTATION: usize = 0;
const POSITION: usize = 3;
const VELOCITY: usize = 6;
/// The first column of each part of a reading or a bias.
const GYRO: usize = 0;
const ACCEL: usize = 3;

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

    /// The derivative of the sum of some steps by a small matrix that is added to the identity before the gyro's
    /// readings, and by one before the accelerometer's, each row after row.
    pub fn by_matrices(bias: Reading, steps: impl IntoIterator<Item = ImuStep>) -> SMatrix<f64, 9, 18> {
        let mut sum = Self { bias, ..Self::default() };
        let mut jacobian = SMatrix::<f64, 9, 18>::zeros();
        for step in steps {
            let (transition, by_reading) = sum.advance(&step);
            let mean = step.start.lerp(&step.end, 0.5);
            let factor = |entry: usize| if entry < 9 { mean.gyro[entry % 3] } else { mean.accel[entry % 3] };
            jacobian = transition * jacobian
                + SMatrix::from_fn(|row, entry| by_reading[(row, entry / 3)] * factor(entry));
        }
        jacobian
    }

    /// Integrates one more step, and propagates the covariance and the bias Jacobian through it.
    pub fn add(&mut self, step: &ImuStep) {
        let (transition, by_reading) = self.advance(step);
        self.covariance = transition * self.covariance * transition.transpose();
        self.add_noise(step);
        self.by_bias = transition * self.by_bias - by_reading;
    }

    /// Integrates a step. Returns the new motion's derivatives by the old one and by the step's readings.
    #[inline(always)]
    fn advance(&mut self, step: &ImuStep) -> (Mat9, SMatrix<f64, 9, 6>) {
        let start = step.start - self.bias;
        let end = step.end - self.bias;
        let dt = step.dt;
        let next = self.delta.advanced(&start, &end, &Vec3::zeros(), dt);

        let start_rotation = so3::matrix(&self.delta.rotation);
        let end_rotation = so3::matrix(&next.rotation);
        let end_from_start = end_rotation.tr_mul(&start_rotation);
        let rotation_by_rate = so3::right_jacobian(&((start.gyro + end.gyro) * (0.5 * dt))) * dt;
        // How an error of the rotation changes the acceleration, at each end of the step.
        let start_tilt = -start_rotation * start.accel.cross_matrix();
        let end_tilt = -end_rotation * end.accel.cross_matrix();

        let mut transition = Mat9::identity();
        let mut by_reading = SMatrix::<f64, 9, 6>::zeros();
        transition.fixed_view_mut::<3, 3>(ROTATION, ROTATION).copy_from(&end_from_start);
        transition.fixed_view_mut::<3, 3>(POSITION, VELOCITY).copy_from(&(Mat3::identity() * dt));
        by_reading.fixed_view_mut::<3, 3>(ROTATION, GYRO).copy_from(&rotation_by_rate);
        // Position and velocity each take the accelerations at the two ends with their own weights.
        for (row, of_start, of_end) in
            [(POSITION, dt * dt / 3.0, dt * dt / 6.0), (VELOCITY, dt / 2.0, dt / 2.0)]
        {
            let by_rotation = start_tilt * of_start + end_tilt * end_from_start * of_end;
            let by_gyro = end_tilt * rotation_by_rate * of_end;
            let by_accel = start_rotation * of_start + end_rotation * of_end;
            transition.fixed_view_mut::<3, 3>(row, ROTATION).copy_from(&by_rotation);
            by_reading.fixed_view_mut::<3, 3>(row, GYRO).copy_from(&by_gyro);
            by_reading.fixed_view_mut::<3, 3>(row, ACCEL).copy_from(&by_accel);
        }

        self.delta = next;
        self.dt += dt;
        (transition, by_reading)
    }

    /// How the motion changes, to first order, if the bias is `bias` instead.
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
                + start.rotation * (self.delta.position + correction.fixed_rows::<3>(POSITION)),
            velocity: start.velocity
                + gravity * dt
                + start.rotation * (self.delta.velocity + correction.fixed_rows::<3>(VELOCITY)),
        }
    }

    /// Adds the covariance of one step's white noise.
    fn add_noise(&mut self, step: &ImuStep) {
        let ImuStep { dt, angle_variance, velocity_variance, .. } = *step;
        let blocks = [
            (ROTATION, ROTATION, angle_variance),
            (POSITION, POSITION, velocity_variance * dt * dt / 3.0),
            (POSITION, VELOCITY, velocity_variance * dt / 2.0),
            (VELOCITY, POSITION, velocity_variance * dt / 2.0),
            (VELOCITY, VELOCITY, velocity_variance),
        ];
        for (row, column, variance) in blocks {
            for axis in 0..3 {
                self.covariance[(row + axis, column + axis)] += variance;
            }
        }
    }
}
