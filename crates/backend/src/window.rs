//! The sliding window: the variables, the states in order of time with the IMU between them, and the priors.

use std::collections::VecDeque;

use nalgebra::{DMatrix, SMatrix};
use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Manifold, Mat3, so3};
use surefoot_solver::{Conditional, Id, Key, Likelihood, Options, Prior, Problem, Solution, Values};
use surefoot_types::{Adjustment, ImuHistory, Quantity, SensorId, Stamp};

use crate::gauge;
use crate::imu_factor::{ImuFactor, Matrices, Regime, Transition};
use crate::monitor::STRAY_SPAN;
use crate::state::StateKeys;

/// Within this many metres of the start, a new calibration corrects the way so far too. Further off, that would move the
/// present by too much.
const MIN_GAUGE_DISTANCE: f64 = 10.0;
/// A solve stops when a step lowers the cost by less than this share. The next state's solve goes on from there.
const TOLERANCE: f64 = 0.02;
/// The same during initialisation, which starts from far off.
const INITIAL_TOLERANCE: f64 = 2e-4;
/// The standard deviation that holds a calibration variable in place, in its own unit.
const HELD_SIGMA: f64 = 1e-6;
/// A window that spans fewer seconds counts as spanning this many.
const MIN_DURATION: f64 = 0.1;
/// A new state is too free to show a misfit, so this many states are judged with it.
const JUDGED_STATES: usize = 3;

struct State {
    keys: StateKeys,
    /// From the state before; the oldest has none.
    imu_factor: Option<ImuFactor>,
    /// The sensor that it was made for; none for a tick.
    sensor: Option<SensorId>,
    /// Otherwise it is provisional, and gives way to its sensor's next observation.
    is_keyframe: bool,
}

/// The two priors of a calibration variable, of which initialisation uses one at a time.
struct Calibration {
    held: Prior,
    free: Prior,
}

/// Before and after a solve.
pub(crate) struct Costs {
    pub(crate) initial_cost: f64,
    pub(crate) cost: f64,
}

/// It has no state until the first observation or tick.
#[derive(Default)]
pub(crate) struct Window {
    values: Values,
    states: VecDeque<State>,
    /// What is known from before the oldest state.
    priors: Vec<Prior>,
    /// Empty once it is initialised.
    calibrations: Vec<Calibration>,
    holds_calibration: bool,
    /// The parameter of the IMU's adjustment, if that is estimated.
    imu_matrices: Option<Key<Matrices>>,
    regime: Regime,
    covariance: Option<SMatrix<f64, 15, 15>>,
    stray_rate: f64,
    /// The last solve.
    solution: Option<Solution>,
}

impl Window {
    pub(crate) fn values(&self) -> &Values {
        &self.values
    }

    pub(crate) fn values_mut(&mut self) -> &mut Values {
        &mut self.values
    }

    /// Oldest first.
    pub(crate) fn states(&self) -> impl DoubleEndedIterator<Item = StateKeys> + ExactSizeIterator {
        self.states.iter().map(|state| state.keys)
    }

    /// Each two successive states.
    pub(crate) fn intervals(&self) -> impl Iterator<Item = [StateKeys; 2]> {
        self.states().zip(self.states().skip(1)).map(|(start, end)| [start, end])
    }

    /// The keyframes, oldest first, each with the sensor that it was made for.
    pub(crate) fn keyframes(&self) -> impl Iterator<Item = (StateKeys, Option<SensorId>)> {
        self.states.iter().filter(|state| state.is_keyframe).map(|state| (state.keys, state.sensor))
    }

    /// A new state and the few before it, newest first, whose factors are judged after its solve.
    pub(crate) fn judged_with(&self, new: StateKeys) -> impl Iterator<Item = StateKeys> {
        self.states().rev().skip_while(move |state| *state != new).take(JUDGED_STATES)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.states.is_empty()
    }

    /// Of a window that is not empty.
    pub(crate) fn oldest(&self) -> StateKeys {
        self.states[0].keys
    }

    /// Of a window that is not empty.
    pub(crate) fn newest(&self) -> StateKeys {
        self.states[self.states.len() - 1].keys
    }

    /// The seconds from the oldest state to the newest.
    pub(crate) fn duration(&self) -> f64 {
        self.newest().stamp.since(self.oldest().stamp)
    }

    pub(crate) fn is_keyframe(&self, keys: StateKeys) -> bool {
        self.states.iter().any(|state| state.keys == keys && state.is_keyframe)
    }

    /// The provisional state of a sensor.
    pub(crate) fn provisional(&self, sensor: SensorId) -> Option<StateKeys> {
        let is_own = |state: &&State| !state.is_keyframe && state.sensor == Some(sensor);
        self.states.iter().find(is_own).map(|state| state.keys)
    }

    /// Makes a state other than the oldest give way to its sensor's next observation.
    pub(crate) fn make_provisional(&mut self, keys: StateKeys) {
        if let Some(index) = self.index_of(keys).filter(|index| *index > 0) {
            self.states[index].is_keyframe = false;
        }
    }

    /// The factor that leads to a state from the one before.
    pub(crate) fn imu_factor(&self, keys: StateKeys) -> Option<&ImuFactor> {
        self.states[self.index_of(keys)?].imu_factor.as_ref()
    }

    /// Whether the IMU or some odometry measured the way to a state from the one before.
    pub(crate) fn is_predicted(&self, keys: StateKeys) -> bool {
        self.imu_factor(keys).is_some_and(ImuFactor::is_predictive)
    }

    /// Odometry has measured the way to a state, which a guess of constant velocity must not smooth.
    pub(crate) fn defer_to_odometry(&mut self, keys: StateKeys) {
        if let Some(factor) = self.index_of(keys).and_then(|index| self.states[index].imu_factor.as_mut()) {
            factor.defer_to_odometry();
        }
    }

    /// Of the newest state at the last solve: pose, velocity, the gyro's bias and the accelerometer's.
    pub(crate) fn covariance(&self) -> SMatrix<f64, 15, 15> {
        self.covariance.unwrap_or_else(SMatrix::identity)
    }

    /// Whether velocity and gravity have been found.
    pub(crate) fn is_initialised(&self) -> bool {
        self.regime != Regime::Initialising
    }

    /// How well the motion across the window is known, in the worst direction: a standard deviation in m/s.
    pub(crate) fn stray_rate(&self) -> f64 {
        self.stray_rate
    }

    /// Says whether the frame of an initialised window is a lift's cabin.
    pub(crate) fn set_in_cabin(&mut self, is_in_cabin: bool, imu: &ImuHistory) {
        self.regime = if is_in_cabin { Regime::Cabin } else { Regime::Still };
        self.preintegrate_all(imu);
    }

    /// Whether any state has been marginalised.
    pub(crate) fn has_marginalised(&self) -> bool {
        self.priors.iter().any(Prior::is_marginal)
    }

    /// Adds a variable of a sensor's calibration, with a standard deviation for each direction of its step.
    pub(crate) fn add_calibration<T: Manifold>(&mut self, mean: T, sigmas: &[f64]) -> Key<T> {
        let key = self.values.insert(mean.clone());
        let free = Prior::new(key, mean.clone(), sigmas);
        if self.is_initialised() {
            self.priors.push(free);
        } else {
            let held = Prior::new(key, mean, &vec![HELD_SIGMA; T::DIM]);
            self.calibrations.push(Calibration { held, free });
        }
        key
    }

    pub(crate) fn imu_parameter(&self) -> Option<Id> {
        self.imu_matrices.map(Key::id)
    }

    /// Makes the IMU's adjustment a parameter.
    pub(crate) fn estimate_imu(&mut self, adjustment: &Adjustment) {
        self.imu_matrices = Some(self.values.insert_parameter(matrices_of(adjustment)));
    }

    /// Follows the IMU's adjustment, which its readings have already. Returns whether that is a change.
    pub(crate) fn adjust_imu(&mut self, adjustment: &Adjustment, imu: &ImuHistory) -> bool {
        let Some(key) = self.imu_matrices.filter(|key| self.values[*key] != matrices_of(adjustment)) else {
            return false;
        };
        self.values[key] = matrices_of(adjustment);
        self.preintegrate_all(imu);
        true
    }

    /// The covariance of a variable at the last solve, if that had it.
    pub(crate) fn covariance_of(&self, id: Id) -> Option<DMatrix<f64>> {
        self.solution.as_ref().filter(|solution| solution.has(id))?.covariance(&[id])
    }

    /// What the marginalised factors have said of the parameters since the last call.
    /// Far from the start, another calibration then leaves the oldest state's position and heading where they are.
    /// The sources say how their own variables move with that.
    pub(crate) fn take_likelihood(&mut self, of_sources: Vec<(Id, DMatrix<f64>)>) -> Option<Likelihood> {
        let oldest = self.oldest().pose;
        let prior = self.priors.iter_mut().find(|prior| prior.is_marginal())?;
        let is_far = self.values[oldest].translation.vector.norm() > MIN_GAUGE_DISTANCE;
        let mut gauge = Vec::new();
        if is_far {
            gauge = gauge::rigid_motions(&self.values, oldest, prior.ids());
            gauge.extend(of_sources);
        }
        prior.take_likelihood(&self.values, &gauge)
    }

    /// During initialisation, holds the calibration while the motion is too uncertain to tell it by.
    pub(crate) fn hold_calibration(&mut self, holds: bool) {
        self.holds_calibration = holds;
    }

    /// During initialisation, sets the priors on the first state.
    pub(crate) fn set_first_priors(&mut self, priors: Vec<Prior>) {
        self.priors = priors;
    }

    pub(crate) fn finish_initialisation(&mut self) {
        self.priors.extend(self.calibrations.drain(..).map(|calibration| calibration.free));
        self.regime = Regime::Still;
    }

    /// Adds the first state.
    pub(crate) fn begin(&mut self, stamp: Stamp, sensor: Option<SensorId>, body: &Kinematics) -> StateKeys {
        let keys = StateKeys::insert(&mut self.values, stamp, body, &Reading::default());
        self.states.push_back(State { keys, imu_factor: None, sensor, is_keyframe: true });
        keys
    }

    /// Adds a state that is no older than the oldest, where the IMU predicts it.
    pub(crate) fn insert(&mut self, stamp: Stamp, sensor: Option<SensorId>, imu: &ImuHistory) -> StateKeys {
        let index = self.states.partition_point(|state| state.keys.stamp <= stamp).max(1);
        let before = self.states[index - 1].keys;
        let bias = before.bias(&self.values);
        let body = Transition::new(imu, before.stamp, stamp, bias).predict(&before.body(&self.values), &bias);
        let keys = StateKeys::insert(&mut self.values, stamp, &body, &bias);
        self.states.insert(index, State { keys, imu_factor: None, sensor, is_keyframe: true });
        self.preintegrate(index, imu);
        self.preintegrate(index + 1, imu);
        keys
    }

    /// Takes out a provisional state, and joins its neighbours.
    pub(crate) fn remove(&mut self, keys: StateKeys, imu: &ImuHistory) {
        if let Some(index) = self.index_of(keys) {
            self.states.remove(index);
            keys.ids().into_iter().for_each(|id| self.values.remove(id));
            self.preintegrate(index, imu);
        }
    }

    /// Integrates the IMU between all states again, with the biases as they are now.
    pub(crate) fn preintegrate_all(&mut self, imu: &ImuHistory) {
        (1..self.states.len()).for_each(|index| self.preintegrate(index, imu));
    }

    /// Sets the first state, and the others as the IMU carries it on without bias.
    pub(crate) fn propagate_from(&mut self, mut body: Kinematics) {
        let bias = Reading::default();
        for state in &self.states {
            if let Some(factor) = &state.imu_factor {
                body = factor.transition().predict(&body, &bias);
            }
            state.keys.set(&mut self.values, &body, &bias);
        }
    }

    /// Solves its own factors and priors together with the sources' `factors`.
    pub(crate) fn optimize(&mut self, factors: Problem, iterations: usize) -> Costs {
        let mut problem = factors;
        problem.add(self.states.iter().flat_map(|state| &state.imu_factor));
        problem.add_priors(&self.priors);
        for Calibration { held, free } in &self.calibrations {
            problem.add_priors([if self.holds_calibration { held } else { free }]);
        }
        let tolerance = if self.is_initialised() { TOLERANCE } else { INITIAL_TOLERANCE };
        let solution = problem.optimize(&mut self.values, Options { iterations, tolerance });
        let [pose, speed_and_bias] = self.newest().ids();
        if let Some(joint) = solution.covariance(&[pose, speed_and_bias, self.oldest().pose.id()]) {
            self.covariance = Some(joint.fixed_view::<15, 15>(0, 0).into());
            // An IMU carries an error of the velocity on. Without one, the errors of successive steps are independent.
            let duration = self.duration().max(MIN_DURATION);
            let has_imu = self
                .states
                .iter()
                .flat_map(|state| &state.imu_factor)
                .any(|own| own.transition().is_measured());
            let span = if has_imu { duration } else { (duration * STRAY_SPAN).sqrt() };
            self.stray_rate = self.travel_sigma(&joint) / span;
        }
        let costs = Costs { initial_cost: solution.initial_cost, cost: solution.cost };
        self.solution = Some(solution);
        costs
    }

    /// Marginalises the oldest state, with the sources' `factors` on it and their `variables` that leave too.
    /// None means that the numbers have broken down.
    pub(crate) fn marginalize_oldest(
        &mut self,
        factors: Problem,
        variables: &[Id],
        imu: &ImuHistory,
    ) -> Option<Conditional> {
        let oldest = self.states.pop_front()?;
        let imu_factor = self.states.front_mut()?.imu_factor.take();
        let imu_factor =
            Vec::from_iter(imu_factor.map(|own| own.retired(self.imu_matrices, &self.values, imu)));
        let leaving = [&oldest.keys.ids(), variables].concat();
        let mut problem = factors;
        problem.add_boxed(&imu_factor).add_priors(&self.priors);
        let (prior, conditional) = problem.marginalize(&mut self.values, &leaving)?;
        self.priors = vec![prior];
        Some(conditional)
    }

    /// The largest standard deviation of the newest position as seen from the oldest pose, in m. `joint` is the
    /// covariance of the newest state and that pose.
    fn travel_sigma(&self, joint: &DMatrix<f64>) -> f64 {
        let travel = self.values[self.oldest().pose].inv_mul(&self.values[self.newest().pose]);
        let mut jacobian = SMatrix::<f64, 3, 21>::zeros();
        jacobian.fixed_columns_mut::<3>(3).copy_from(&so3::matrix(&travel.rotation));
        jacobian.fixed_columns_mut::<3>(15).copy_from(&travel.translation.vector.cross_matrix());
        jacobian.fixed_columns_mut::<3>(18).copy_from(&-Mat3::identity());
        let covariance = jacobian * joint.fixed_view::<21, 21>(0, 0) * jacobian.transpose();
        let eigen = covariance.try_symmetric_eigen(1e-12, 50);
        eigen.map_or(f64::INFINITY, |eigen| eigen.eigenvalues.max().max(0.0).sqrt())
    }

    fn index_of(&self, keys: StateKeys) -> Option<usize> {
        self.states.iter().rposition(|state| state.keys == keys)
    }

    fn preintegrate(&mut self, index: usize, imu: &ImuHistory) {
        if (1..self.states.len()).contains(&index) {
            let ends = [self.states[index - 1].keys, self.states[index].keys];
            self.states[index].imu_factor = Some(ImuFactor::new(imu, ends, &self.values, self.regime));
        }
    }
}

fn matrices_of(adjustment: &Adjustment) -> Matrices {
    adjustment.0.fixed_rows::<18>(Quantity::GyroMatrix.rows().start).into()
}
