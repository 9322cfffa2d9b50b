//! What ties one state to the next: the preintegrated IMU, or without it, a loose constant velocity.

use nalgebra::{SMatrix, SVector};
use surefoot_geometry::inertial::{GRAVITY, Kinematics, Reading};
use surefoot_geometry::preintegration::{ImuStep, Mat9, Preintegration};
use surefoot_geometry::{Mat3, Vec3, so3};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Values};
use surefoot_types::{ImuHistory, Stamp};

use crate::state::{DOWN, StateKeys, concatenated};

/// Errors of the IMU's scale, alignment and extrinsics, as a share of the motion.
const RELATIVE_ERROR: f64 = 0.002;
/// The least variance of a residual, which lets two states lie at almost the same time.
const MIN_VARIANCE: f64 = 1e-10;
/// The biases walk at least this fast, in their own units per √s.
const MIN_BIAS_WALK: f64 = 1e-5;
/// And for at least this many seconds between two states.
const MIN_BIAS_INTERVAL: f64 = 0.01;
/// Without an IMU, how freely the body turns, in rad/√s.
const TURN_NOISE: f64 = 1.0;
/// Without an IMU, how freely its velocity changes, in m/s/√s.
const ACCELERATION_NOISE: f64 = 2.0;
/// What is left of the constant velocity's residual where odometry has measured the motion.
const DEFERRED_WEIGHT: f64 = 0.01;
/// How freely the vertical velocity of a lift's cabin changes, in m/s/√s.
const CABIN_ACCELERATION_NOISE: f64 = 0.3;
/// A glitch of this many standard deviations counts half.
const LOSS_WIDTH: f64 = 15.0;

/// The entries of the gyro's and the accelerometer's matrix in an adjustment.
pub(crate) type Matrices = SVector<f64, 18>;

/// The motion from one time to another, and the gravity that acts on it.
#[derive(Clone, Debug)]
pub(crate) struct Transition {
    preintegration: Preintegration,
    gravity: Vec3,
    is_measured: bool,
}

impl Transition {
    /// Where the IMU is silent, the body is expected to go straight on, with a wide tolerance.
    pub(crate) fn new(imu: &ImuHistory, from: Stamp, to: Stamp, bias: Reading) -> Self {
        if imu.covers(from, to) {
            let preintegration = Preintegration::new(bias, imu.steps(from, to));
            return Self { preintegration, gravity: DOWN, is_measured: true };
        }
        let dt = to.since(from);
        let coasting = ImuStep {
            start: bias,
            end: bias,
            dt,
            angle_variance: TURN_NOISE.powi(2) * dt,
            velocity_variance: ACCELERATION_NOISE.powi(2) * dt,
        };
        let mut preintegration = Preintegration::new(bias, [coasting]);
        preintegration.by_bias.fill(0.0);
        Self { preintegration, gravity: Vec3::zeros(), is_measured: false }
    }

    /// Whether the IMU covers it.
    pub(crate) fn is_measured(&self) -> bool {
        self.is_measured
    }

    /// The integrated specific force along the body's first axes, if it was measured.
    pub(crate) fn force(&self) -> Option<Vec3> {
        self.is_measured.then_some(self.preintegration.delta.velocity)
    }

    pub(crate) fn predict(&self, start: &Kinematics, bias: &Reading) -> Kinematics {
        self.preintegration.predict(start, bias, &self.gravity)
    }
}

/// What the smoother's frame and its estimate are like, which decides how far a factor gives way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Regime {
    /// A wrong tilt would pass for a glitch, so no factor gives way.
    #[default]
    Initialising,
    /// A glitch of the IMU is one factor against many, and gives way.
    Still,
    /// The frame is a lift's cabin, so the IMU says little of the vertical motion in it.
    Cabin,
}

/// Two successive states, with the motion between them and the random walk of the biases.
#[derive(Clone, Debug)]
pub(crate) struct ImuFactor {
    states: [StateKeys; 2],
    transition: Transition,
    /// The square root of the motion's information.
    root: Mat9,
    gyro_walk_weight: f64,
    accel_walk_weight: f64,
    loss: Loss,
    /// Odometry has measured the same motion.
    has_odometry: bool,
}

impl ImuFactor {
    pub(crate) fn new(imu: &ImuHistory, states: [StateKeys; 2], values: &Values, regime: Regime) -> Self {
        let [start, end] = states;
        let transition = Transition::new(imu, start.stamp, end.stamp, start.bias(values));
        let Preintegration { delta, dt, covariance, .. } = &transition.preintegration;
        let gravity_in_body = start.body(values).rotation.inverse() * transition.gravity;
        let velocity_change = (delta.velocity + gravity_in_body * *dt).norm();
        let motions = [delta.rotation.angle(), 0.5 * velocity_change * dt, velocity_change];
        let unmodelled = motions.map(|motion| Vec3::repeat((RELATIVE_ERROR * motion).powi(2) + MIN_VARIANCE));
        let mut covariance = covariance + Mat9::from_diagonal(&concatenated(unmodelled));
        if regime == Regime::Cabin {
            covariance += cabin_covariance(&(gravity_in_body / GRAVITY), *dt);
        }
        let root = covariance.cholesky().and_then(|root| root.l().solve_lower_triangular(&Mat9::identity()));
        let walk_weight = |walk: f64| (walk.max(MIN_BIAS_WALK) * dt.max(MIN_BIAS_INTERVAL).sqrt()).recip();
        Self {
            states,
            root: root.unwrap_or_else(Mat9::identity),
            gyro_walk_weight: walk_weight(imu.noise().gyro_walk),
            accel_walk_weight: walk_weight(imu.noise().accel_walk),
            loss: if regime == Regime::Initialising { Loss::Squared } else { Loss::Cauchy(LOSS_WIDTH) },
            has_odometry: false,
            transition,
        }
    }

    pub(crate) fn transition(&self) -> &Transition {
        &self.transition
    }

    /// Where the IMU alone takes the body from the first state.
    pub(crate) fn predicted(&self, values: &Values) -> Kinematics {
        let [start, _] = self.states;
        self.transition.predict(&start.body(values), &start.bias(values))
    }

    /// The change of velocity that the IMU felt and the states do not show, in the smoother's frame.
    pub(crate) fn unexplained_velocity(&self, values: &Values) -> Vec3 {
        self.predicted(values).velocity - self.states[1].body(values).velocity
    }

    /// Of the measured change of velocity, on each axis.
    pub(crate) fn velocity_variance(&self) -> f64 {
        self.transition.preintegration.covariance.fixed_view::<3, 3>(6, 6).trace() / 3.0
    }

    /// Whether the IMU or some odometry measured the motion.
    pub(crate) fn is_predictive(&self) -> bool {
        self.transition.is_measured || self.has_odometry
    }

    /// The same factor for marginalisation, with the IMU's matrices as a variable if those are estimated.
    pub(crate) fn retired(
        self,
        matrices: Option<Key<Matrices>>,
        values: &Values,
        imu: &ImuHistory,
    ) -> Box<dyn Factor> {
        let Some(matrices) = matrices.filter(|_| self.transition.is_measured) else { return Box::new(self) };
        let [from, to] = self.states.map(|state| state.stamp);
        let by_matrices = -self.root
            * Preintegration::by_matrices(self.transition.preintegration.bias, imu.steps(from, to));
        Box::new(AdjustedImuFactor { held: self, matrices, made_at: values[matrices], by_matrices })
    }

    /// A guess of constant velocity must not smooth what odometry has measured.
    pub(crate) fn defer_to_odometry(&mut self) {
        self.has_odometry = true;
    }
}

/// What white noise in the acceleration along `vertical` adds to a motion's covariance within `dt` seconds.
fn cabin_covariance(vertical: &Vec3, dt: f64) -> Mat9 {
    let density = vertical * vertical.transpose() * CABIN_ACCELERATION_NOISE.powi(2);
    let mut covariance = Mat9::zeros();
    for (row, column, span) in
        [(3, 3, dt.powi(3) / 3.0), (3, 6, dt * dt / 2.0), (6, 3, dt * dt / 2.0), (6, 6, dt)]
    {
        covariance.fixed_view_mut::<3, 3>(row, column).copy_from(&(density * span));
    }
    covariance
}

impl Factor for ImuFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.states.iter().flat_map(StateKeys::ids));
    }

    fn rows(&self) -> usize {
        15
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let [start, end] = self.states.map(|state| state.body(values));
        let [bias, next_bias] = self.states.map(|state| state.bias(values));
        let Transition { preintegration, gravity, is_measured } = &self.transition;
        let weight = if self.has_odometry && !is_measured { DEFERRED_WEIGHT } else { 1.0 };
        let predicted = preintegration.predict(&start, &bias, gravity);
        let to_start = so3::matrix(&start.rotation).transpose();
        let rotation_error = so3::between(&predicted.rotation, &end.rotation);
        let position_error = to_start * (end.position - predicted.position);
        let velocity_error = to_start * (end.velocity - predicted.velocity);
        out.set_residual(
            0,
            &(self.root * concatenated([rotation_error, position_error, velocity_error]) * weight),
        );
        out.set_residual(9, &((next_bias.gyro - bias.gyro) * self.gyro_walk_weight));
        out.set_residual(12, &((next_bias.accel - bias.accel) * self.accel_walk_weight));
        if !out.wants_jacobian() {
            return;
        }
        let dt = preintegration.dt;
        let start_from_end = to_start * so3::matrix(&end.rotation);
        let by_turn = so3::right_jacobian_inverse(&rotation_error);
        let travel =
            to_start * (end.position - start.position - start.velocity * dt - gravity * (0.5 * dt * dt));
        let by_correction =
            -by_turn.transpose() * so3::right_jacobian(&preintegration.correction(&bias).xyz());
        // The rows are rotation, position and velocity. Each state has columns for those, and then for its biases.
        let mut jacobian = SMatrix::<f64, 9, 30>::zeros();
        jacobian.fixed_columns_mut::<6>(9).copy_from(&-preintegration.by_bias);
        for (row, column, block) in [
            (0, 0, -by_turn * start_from_end.transpose()),
            (0, 9, by_correction * preintegration.by_bias.fixed_view::<3, 3>(0, 0)),
            (0, 15, by_turn),
            (3, 0, travel.cross_matrix()),
            (3, 3, -Mat3::identity()),
            (3, 6, to_start * -dt),
            (3, 18, start_from_end),
            (6, 0, (to_start * (end.velocity - start.velocity - gravity * dt)).cross_matrix()),
            (6, 6, -to_start),
            (6, 21, to_start),
        ] {
            jacobian.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
        }
        out.set_jacobian(0, 0, &(self.root * weight * jacobian));
        for (at, weight) in [(9, self.gyro_walk_weight), (12, self.accel_walk_weight)] {
            out.set_jacobian(at, at, &(Mat3::identity() * -weight));
            out.set_jacobian(at, at + 15, &(Mat3::identity() * weight));
        }
    }

    fn loss(&self) -> Loss {
        self.loss
    }
}

/// An IMU factor that also depends on the IMU's matrices, to first order.
struct AdjustedImuFactor {
    held: ImuFactor,
    matrices: Key<Matrices>,
    /// Those that the readings were corrected by.
    made_at: Matrices,
    by_matrices: SMatrix<f64, 9, 18>,
}

impl Factor for AdjustedImuFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        self.held.variables(ids);
        ids.push(self.matrices.id());
    }

    fn rows(&self) -> usize {
        self.held.rows()
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        self.held.evaluate(values, out);
        out.add_to_residual(0, &(self.by_matrices * (values[self.matrices] - self.made_at)));
        out.set_jacobian(0, 30, &self.by_matrices);
    }

    fn loss(&self) -> Loss {
        self.held.loss()
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use surefoot_types::ImuSample;

    use super::*;

    pub(crate) fn some_vector(seed: f64) -> Vec3 {
        Vec3::new(seed.sin(), (2.0 * seed).cos(), 0.3 * seed)
    }

    pub(crate) fn some_state(time: f64, values: &mut Values) -> StateKeys {
        let body = Kinematics {
            rotation: so3::exp(&some_vector(time + 1.0)),
            position: some_vector(time + 2.0),
            velocity: some_vector(time + 3.0),
        };
        StateKeys::insert(values, Stamp::from_seconds(time), &body, &Reading::default())
    }

    /// The first 0.2 s of an IMU that turns and accelerates hard.
    pub(crate) fn shaken_imu() -> ImuHistory {
        let mut imu = ImuHistory::default();
        for time in (0..40).map(|i| 0.005 * f64::from(i)) {
            let reading = Reading { gyro: some_vector(9.0 * time), accel: some_vector(7.0 * time) * 9.0 };
            imu.push(ImuSample::new(Stamp::from_seconds(time), reading));
        }
        imu
    }

    #[test]
    fn the_derivative_by_the_matrices_matches_differences() {
        let [from, to] = [0.01, 0.15].map(Stamp::from_seconds);
        let motion =
            |entries: &Matrices| {
                let mut imu = shaken_imu();
                imu.set_matrices([0, 9].map(|first| {
                    Mat3::identity() + Mat3::from_row_slice(&entries.as_slice()[first..first + 9])
                }));
                Preintegration::new(Reading::default(), imu.steps(from, to)).delta
            };
        let unchanged = motion(&Matrices::zeros()).rotation;
        let numerical = surefoot_geometry::numerical_jacobian(&Matrices::zeros(), |entries| {
            let own = motion(entries);
            concatenated([so3::between(&unchanged, &own.rotation), own.position, own.velocity])
        });
        let analytic = Preintegration::by_matrices(Reading::default(), shaken_imu().steps(from, to));
        assert!((&numerical - analytic).amax() < 1e-3 * numerical.amax());
    }

    #[test]
    fn jacobians_match_differences() {
        let mut values = Values::default();
        for end in [0.15, 2.0] {
            let states = [0.01, end].map(|time| some_state(time, &mut values));
            let factor = ImuFactor::new(&shaken_imu(), states, &values, Regime::Cabin);
            values[states[0].speed_and_bias].add_scalar_mut(0.1);
            assert_eq!(factor.transition.is_measured, end < 1.0);
            assert!(surefoot_solver::jacobian_error(&factor, &mut values) < 1e-6);
            let retired =
                factor.retired(Some(values.insert_parameter(Matrices::zeros())), &values, &shaken_imu());
            assert!(surefoot_solver::jacobian_error(&*retired, &mut values) < 1e-6);
        }
    }
}
