//! The method: add a state, let the sources tie it, solve, judge, and marginalise what is older than the lag.

use std::collections::BTreeSet;

use surefoot_geometry::inertial::Kinematics;
use surefoot_solver::{Likelihood, Problem};
use surefoot_types::{Adjustment, Calibration, ImuHistory, Measurement, SensorId, Stamp, StampedPose};

use crate::gate::{InnovationGate, Outcome, Surprise};
use crate::health::{Doubt, Verdict};
use crate::history::History;
use crate::initialisation;
use crate::lift::Lift;
use crate::monitor::Monitor;
use crate::output::{Snapshot, Waiting};
use crate::source::{Context, Observation, Retired, Source, Sources, Withdrawal};
use crate::state::StateKeys;
use crate::tilt::TiltRevisions;
use crate::vehicle::Vehicle;
use crate::window::Window;

/// How much the window holds. It spans the duration, and a slow sensor's keyframes stretch it.
struct Lag {
    /// In s.
    duration: f64,
    min_keyframes: usize,
}

/// With a sensor that measures distance.
const LAG: Lag = Lag { duration: 0.65, min_keyframes: 6 };
/// Single cameras need longer to see the scale.
const MONOCULAR_LAG: Lag = Lag { duration: 1.55, min_keyframes: 12 };
/// Their first marginalisation fixes where the scale is linearised, so it is put off.
const FIRST_MONOCULAR_LAG: Lag = Lag { duration: 3.35, min_keyframes: 24 };
/// Bounds a solve's time if sensors report very fast. Each sensor that makes states adds as many.
const MAX_KEYFRAMES_PER_SENSOR: usize = 12;
/// Bounds it for any number of sensors.
const MAX_KEYFRAMES: usize = 60;

/// The iterations for a state whose first guess is poor.
const UNPREDICTED_ITERATIONS: usize = 8;
/// The iterations for a state that no front end observed.
const TICK_ITERATIONS: usize = 2;
/// A step that lowers the cost by more than this has left the linear range, so more iterations follow it.
const LARGE_STEP: f64 = 200.0;
const ITERATIONS_AFTER_LARGE_STEP: usize = 5;
/// An IMU factor that costs more has given way to the other sources.
const IMU_GLITCH_COST: f64 = 200.0;
/// Without a front end, the sources' factors are a surprise if they cost more.
const SURPRISING_TICK_COST: f64 = 40.0;
/// Dead reckoning errs by this share of the way, beyond its noise.
const DEAD_RECKONING_ERROR: f64 = 0.01;

/// An observation, with the sensor that made it.
pub(crate) type Report = (SensorId, Observation);

/// A fixed-lag smoother over a table of sources.
#[derive(Default)]
pub(crate) struct Smoother {
    window: Window,
    sources: Sources,
    gate: InnovationGate,
    history: History,
    lift: Lift,
    vehicle: Vehicle,
    tilt: TiltRevisions,
    /// The metres travelled without sight of the surroundings.
    dead_reckoned: f64,
    /// The time of the first state.
    began: Stamp,
}

impl Smoother {
    pub(crate) fn window(&self) -> &Window {
        &self.window
    }

    pub(crate) fn sources(&self) -> &Sources {
        &self.sources
    }

    /// A sensor's source, which is made if there is none yet, with the window that its variables are in.
    pub(crate) fn source_or_insert<S: Source>(
        &mut self,
        sensor: SensorId,
        make: impl FnOnce(&mut Window) -> S,
    ) -> Option<(&mut S, &mut Window)> {
        if self.sources.get(sensor).is_none() {
            self.sources.insert(sensor, Box::new(make(&mut self.window)));
        }
        self.source_mut(sensor)
    }

    /// A sensor's source as its own type, with the window that its variables are in.
    pub(crate) fn source_mut<S: Source>(&mut self, sensor: SensorId) -> Option<(&mut S, &mut Window)> {
        Some((self.sources.typed_mut(sensor)?, &mut self.window))
    }

    /// The seconds to add to a sensor's stamps to get the IMU's.
    pub(crate) fn time_offset(&self, sensor: SensorId) -> f64 {
        self.sources.get(sensor).map_or(0.0, |source| source.time_offset(self.window.values()))
    }

    /// Shows a measurement to the sources that buffer.
    pub(crate) fn receive(&mut self, measurement: &Measurement, context: &mut Context) {
        self.sources.iter_mut().for_each(|source| source.receive(measurement, &self.window, context));
    }

    /// Makes the first state, for an observation or for a tick.
    pub(crate) fn begin(
        &mut self,
        stamp: Stamp,
        body: &Kinematics,
        report: Option<Report>,
        context: &mut Context,
    ) {
        let sensor = report.as_ref().map(|(sensor, _)| *sensor);
        self.began = stamp;
        let state = self.window.begin(stamp, sensor, body);
        self.observe(report, state, context);
    }

    /// Fuses an observation, or a tick without one, whose stamp is not before the oldest state's.
    pub(crate) fn fuse(&mut self, stamp: Stamp, report: Option<Report>, context: &mut Context) {
        let sensor = report.as_ref().map(|(sensor, _)| *sensor);
        if let Some(sensor) = sensor {
            self.drop_provisional_state(sensor, context.imu);
        }
        self.tilt.before_solve(&self.window);
        let state = self.window.insert(stamp, sensor, context.imu);
        for source in self.sources.iter_mut() {
            source.link(Some(state), &mut self.window, context);
        }
        self.count_dead_reckoning(state, context.monitor);
        let mut verdict = self.observe(report, state, context);

        if self.solve(state, sensor, context) == Outcome::Rejected {
            context.counts.refused += 1;
            verdict = Verdict::Inconsistent;
        }
        self.tilt.after_solve(&self.window);

        for source in self.sources.iter_mut() {
            source.judge(state, &mut self.window, context);
        }
        if let Some(sensor) = sensor {
            let misfits = self.sources.get(sensor).is_some_and(|source| source.support(&self.window).misfits);
            context.monitor.report(sensor, stamp, if misfits { Verdict::Inconsistent } else { verdict });
        }
        self.judge_imu(state, context.monitor);
        if self.window.is_initialised() {
            self.judge_motion(context);
        }
    }

    /// What the marginalised factors have said of the sensors' adjustments since the last call.
    pub(crate) fn take_likelihood(&mut self) -> Option<Likelihood> {
        let values = self.window.values();
        let centre = values[self.window.oldest().pose].translation.vector;
        let of_sources = self.sources.iter().flat_map(|source| source.rigid_steps(&centre, values)).collect();
        self.window.take_likelihood(of_sources)
    }

    /// From now on, the marginalised factors also say what they know of the IMU's matrices.
    pub(crate) fn estimate_imu(&mut self, adjustment: &Adjustment) {
        self.window.estimate_imu(adjustment);
    }

    /// Makes all factors use a calibration, and lets the states follow it. The IMU's readings must have it already.
    pub(crate) fn adjust(&mut self, calibration: &Calibration, imu: &ImuHistory) {
        let is_imu_new =
            calibration.applied(SensorId::IMU).is_some_and(|own| self.window.adjust_imu(own, imu));
        let changes = self.sources.iter_mut().map(|source| source.adjust(calibration, &mut self.window, imu));
        let has_changed = changes.fold(is_imu_new, |any, own| any | own);
        if has_changed && self.window.is_initialised() {
            self.tilt.before_solve(&self.window);
            self.window.optimize(self.sources.factors(), ITERATIONS_AFTER_LARGE_STEP);
            self.tilt.after_solve(&self.window);
        }
    }

    /// Whether the rig is in a lift that moves.
    pub(crate) fn is_in_lift(&self) -> bool {
        self.lift.is_moving()
    }

    /// Whether the rig seems to be in a vehicle or on an escalator.
    pub(crate) fn is_carried(&self) -> bool {
        self.vehicle.is_carrying()
    }

    /// The body's poses at the window's states, oldest first.
    pub(crate) fn poses(&self) -> Vec<StampedPose> {
        let pose =
            |state: StateKeys| StampedPose { stamp: state.stamp, pose: self.window.values()[state.pose] };
        self.out_of_cabin(self.window.states().map(pose).collect())
    }

    /// How far lifts have carried the window's frame by now, in m.
    pub(crate) fn rise(&self) -> f64 {
        self.lift.rise_at(Stamp::MAX)
    }

    /// Solves for velocity and gravity if it can, and else says what it waits for.
    pub(crate) fn try_to_initialise(&mut self, context: &mut Context) -> Result<(), Waiting> {
        initialisation::try_to_finish(&mut self.window, &mut self.sources, context)
    }

    /// Sets the priors that a window needs until it is initialised.
    pub(crate) fn fix_gauge(&mut self, imu: Option<&ImuHistory>) {
        initialisation::fix_gauge(&mut self.window, &self.sources, imu);
    }

    /// Marginalises the states that are older than the lag, and returns the body's poses that have become final.
    /// None means that the numbers have broken down.
    pub(crate) fn slide(&mut self, imu: &ImuHistory) -> Option<Vec<StampedPose>> {
        while self.is_oldest_expired() {
            let oldest = self.window.oldest();
            let mut retired = Retired::default();
            for source in self.sources.iter_mut() {
                source.retire(&mut self.window, &mut retired);
            }
            let mut factors = Problem::default();
            factors.add_boxed(&retired.factors);
            let conditional = self.window.marginalize_oldest(factors, &retired.variables, imu)?;
            self.history.push(oldest, conditional);
        }
        let smoothed = self.history.smooth_oldest(self.window.values(), imu);
        let smoothed = self.out_of_cabin(smoothed);
        smoothed.last().iter().for_each(|last| self.lift.finalise(last.stamp));
        Some(smoothed)
    }

    /// The body's poses that are not final yet. A LiDAR's first few are worth having even before initialisation.
    pub(crate) fn remaining_poses(&mut self, imu: &ImuHistory) -> Vec<StampedPose> {
        let is_useful = self.window.is_initialised()
            || self
                .sources
                .any(&self.window, |support| support.holds_poses && support.starts_when_degenerate);
        let history = std::mem::take(&mut self.history);
        if is_useful { self.out_of_cabin(history.smooth_all(&self.window, imu)) } else { Vec::new() }
    }

    /// Forgets the estimate. The sources keep what they have buffered.
    pub(crate) fn reset(&mut self) {
        *self = Self { sources: std::mem::take(&mut self.sources), ..Self::default() };
        self.sources.iter_mut().for_each(|source| source.reset(&mut self.window));
    }

    /// The newest state.
    pub(crate) fn snapshot(&self, imu: &ImuHistory) -> Snapshot {
        let newest = self.window.newest();
        let mut covariance = self.window.covariance();
        for axis in 3..6 {
            covariance[(axis, axis)] += (DEAD_RECKONING_ERROR * self.dead_reckoned).powi(2);
        }
        let mut snapshot = Snapshot {
            stamp: newest.stamp,
            body: newest.body(self.window.values()),
            bias: newest.bias(self.window.values()),
            imu_matrices: imu.matrices(),
            covariance,
            height_by_tilt: self.tilt.height(),
            began: self.began,
        };
        self.lift.carry(&mut snapshot);
        snapshot
    }

    fn out_of_cabin(&self, mut poses: Vec<StampedPose>) -> Vec<StampedPose> {
        poses.iter_mut().for_each(|own| own.pose.translation.z += self.lift.rise_at(own.stamp));
        poses
    }

    fn drop_provisional_state(&mut self, sensor: SensorId, imu: &ImuHistory) {
        if let Some((state, source)) = self.window.provisional(sensor).zip(self.sources.get_mut(sensor)) {
            source.withdraw(state, Withdrawal::Superseded, &mut self.window);
            self.window.remove(state, imu);
            self.history.skip(state.stamp);
        }
    }

    fn observe(&mut self, report: Option<Report>, state: StateKeys, context: &mut Context) -> Verdict {
        let Some((sensor, observation)) = report else { return Verdict::Degenerate };
        let Some(source) = self.sources.get_mut(sensor) else { return Verdict::Degenerate };
        source.observe(observation, state, &mut self.window, context)
    }

    /// Optimises after a new state. Its observation must pass the innovation gate if the prediction is sound.
    fn solve(&mut self, state: StateKeys, sensor: Option<SensorId>, context: &Context) -> Outcome {
        let is_initialised = self.window.is_initialised();
        if !is_initialised && !self.sources.any(&self.window, |support| support.measures_scale) {
            // One camera's first frames fit any scale, so initialisation solves them all at once.
            return Outcome::Accepted { cost_drop: 0.0 };
        }
        let is_held = self.sources.any(&self.window, |support| support.holds_poses);
        let is_sound = is_initialised && is_held && self.window.is_predicted(state);
        let Some(sensor) = sensor.filter(|_| is_sound) else {
            let iterations = if is_sound { TICK_ITERATIONS } else { UNPREDICTED_ITERATIONS };
            let solution = self.window.optimize(self.sources.factors(), iterations);
            if is_sound && self.sources.factors().cost(self.window.values()) > SURPRISING_TICK_COST {
                let surprise = Surprise { cost: solution.cost, excess: 0.0 };
                self.lift.try_to_explain(surprise, &mut self.window, &self.sources, context.imu);
            }
            return Outcome::Accepted { cost_drop: solution.initial_cost - solution.cost };
        };
        // Every state iterates on the whole window again, so the gate's one step is enough unless it was large.
        let is_confirmed = context.monitor.is_confirmed_without(sensor, state.stamp);
        let by_lift = |surprise, window: &mut Window, sources: &Sources| {
            self.lift.try_to_explain(surprise, window, sources, context.imu)
        };
        let outcome =
            self.gate.test(sensor, state, is_confirmed, &mut self.window, &mut self.sources, by_lift);
        if matches!(outcome, Outcome::Accepted { cost_drop } if cost_drop > LARGE_STEP) {
            self.window.optimize(self.sources.factors(), ITERATIONS_AFTER_LARGE_STEP);
        }
        outcome
    }

    fn judge_imu(&self, state: StateKeys, monitor: &mut Monitor) {
        if !self.window.imu_factor(state).is_some_and(|factor| factor.transition().is_measured()) {
            return;
        }
        let cost = |keys| Problem::default().add(self.window.imu_factor(keys)).cost(self.window.values());
        let fits = self.window.judged_with(state).map(cost).all(|cost| cost < IMU_GLITCH_COST);
        monitor.report(SensorId::IMU, state.stamp, Verdict::of_fit(fits));
    }

    /// Asks whether the ground itself moves, and tells the monitor how well the motion is known.
    fn judge_motion(&mut self, context: &mut Context) {
        let now = self.window.newest().stamp;
        let is_carried = self.vehicle.update(&self.window, self.lift.is_suspected());
        if is_carried {
            context.monitor.doubt(now, Doubt::Carried);
        }
        self.lift.follow(&mut self.window, context);
        let speed = self.window.newest().body(self.window.values()).velocity.xy().norm();
        context.monitor.report_stray_rate(now, self.window.stray_rate().hypot(self.lift.stray_rate()), speed);
    }

    fn count_dead_reckoning(&mut self, state: StateKeys, monitor: &Monitor) {
        let is_dead_reckoned = !monitor.sees_surroundings(state.stamp)
            && self
                .sources
                .supports(&self.window)
                .any(|(sensor, support)| support.holds_poses && !sensor.kind.is_exteroceptive());
        if let Some([before, newest]) = self.window.intervals().last()
            && newest == state
            && is_dead_reckoned
        {
            let values = self.window.values();
            self.dead_reckoned += values[before.pose].inv_mul(&values[newest.pose]).translation.vector.norm();
        }
    }

    /// Whether the window would still span the lag without its oldest state.
    fn is_oldest_expired(&self) -> bool {
        let is_monocular = !self.sources.any(&self.window, |support| support.measures_scale);
        let lag = match (is_monocular, self.window.has_marginalised()) {
            (false, _) => LAG,
            (true, true) => MONOCULAR_LAG,
            (true, false) => FIRST_MONOCULAR_LAG,
        };
        let keyframes: Vec<_> = self.window.keyframes().collect();
        let [_, (second, _), .., (newest, _)] = keyframes[..] else { return false };
        // A provisional state will be removed, so the marginal prior must not come to hold it.
        if self.window.states().nth(1) != Some(second) {
            return false;
        }
        let sensors: BTreeSet<_> = keyframes.iter().map(|(_, sensor)| sensor).collect();
        let max_keyframes = (MAX_KEYFRAMES_PER_SENSOR * sensors.len()).min(MAX_KEYFRAMES);
        let spans_lag = newest.stamp.since(second.stamp) >= lag.duration;
        keyframes.len() > lag.min_keyframes && (spans_lag || keyframes.len() > max_keyframes)
    }
}
