//! The method: add a state, tie its measurements to it, optimise, and let the oldest state go.

use std::collections::BTreeMap;

use nalgebra::{SMatrix, Vector1};
use surefoot_geometry::Mat6;
use surefoot_geometry::inertial::Kinematics;
use surefoot_solver::{Conditional, Id, Key, Options, Prior, Problem, Solution, Values};
use surefoot_types::SensorId;
use surefoot_types::{AnchoredPose, FrameTracks, ImuHistory, Stamp};

use crate::anchors::{Anchoring, Anchors};
use crate::counts::Counts;
use crate::dispute::Standing;
use crate::health::{Monitor, Verdict};
use crate::landmarks::{ENOUGH, Landmarks};
use crate::motion::StateKeys;
use crate::output::Snapshot;
use crate::reckoning::{Drift, Reckoner};
use crate::reprojection::CameraKeys;
use crate::sensors::Sensors;
use crate::window::Window;

/// The keyframes in the window: with a sensor that measures distance, and with single cameras alone.
const KEYFRAMES: (usize, usize) = (6, 12);
/// Dead reckoning errs by this share of the way, beyond its noise.
const RECKONING_ERROR: f64 = 0.01;
/// An IMU factor that costs more has given way.
const IMU_GLITCH: f64 = 200.0;
/// What is known of a mount that is estimated, in rad and m.
const MOUNT_SIGMAS: [f64; 6] = [0.02, 0.02, 0.02, 0.01, 0.01, 0.01];

/// What brings a state about.
pub(crate) enum Cause {
    Frames(FrameTracks),
    Anchored(Anchoring, Box<AnchoredPose>),
    /// No front end does.
    Tick(Stamp),
}

/// What the stage lends to the smoother.
pub(crate) struct Context<'a> {
    pub(crate) imu: &'a ImuHistory,
    pub(crate) reckoner: &'a Reckoner,
    pub(crate) monitor: &'a mut Monitor,
    pub(crate) counts: &'a mut Counts,
}

/// One unbroken run of estimation.
#[derive(Clone)]
pub(crate) struct Smoother {
    pub(crate) values: Values,
    pub(crate) window: Window,
    pub(crate) landmarks: Landmarks,
    pub(crate) anchors: [Anchors; 2],
    /// Of the legs and of the robot's own odometry.
    pub(crate) drifts: [Option<Drift>; 2],
    /// The metres walked without sight of the surroundings.
    pub(crate) reckoned: f64,
    pub(crate) standings: BTreeMap<SensorId, Standing>,
    /// What is known from before the oldest state.
    pub(crate) priors: Vec<Prior>,
    pub(crate) clock_offset: Key<Vector1<f64>>,
    /// The rig has single cameras only, which measure no distance.
    pub(crate) is_monocular: bool,
    /// Of the newest state.
    pub(crate) covariance: SMatrix<f64, 15, 15>,
}

impl Smoother {
    /// A first state with no measurement yet. The start-up gives it its priors.
    pub(crate) fn new(sensors: &Sensors, stamp: Stamp, body: &Kinematics) -> Self {
        let mut values = Values::default();
        let mut smoother = Self {
            window: Window::new(&mut values, stamp, body),
            landmarks: Landmarks::new(sensors.vision.feature_budget),
            anchors: Anchoring::ALL.map(Anchors::new),
            drifts: [None; 2],
            reckoned: 0.0,
            standings: BTreeMap::new(),
            priors: Vec::new(),
            clock_offset: values.insert(Vector1::zeros()),
            is_monocular: true,
            covariance: SMatrix::identity(),
            values,
        };
        smoother.mount(sensors);
        smoother
    }

    /// Takes on the sensors that it does not have yet.
    pub(crate) fn mount(&mut self, sensors: &Sensors) {
        self.is_monocular = sensors.is_monocular();
        for (anchors, mount) in self.anchors.iter_mut().zip(sensors.anchoring) {
            anchors.body_from_sensor = mount.unwrap_or_default();
        }
        for (drift, is_there) in self.drifts.iter_mut().zip([sensors.has_legs, sensors.has_odometry]) {
            *drift = drift.or_else(|| is_there.then(|| Drift::new(&mut self.values, &mut self.priors)));
        }
        for &mount in &sensors.cameras[self.landmarks.cameras.len()..] {
            let body_from_camera = self.values.insert(mount);
            let estimates_mount = sensors.vision.estimates_extrinsics;
            self.priors.extend(estimates_mount.then(|| Prior::new(body_from_camera, mount, &MOUNT_SIGMAS)));
            self.landmarks.cameras.push(CameraKeys {
                body_from_camera,
                estimates_mount,
                clock_offset: self.clock_offset,
            });
        }
    }

    /// Fuses a measurement whose stamp is not before the oldest state's. Returns the stamp of a state that gave way.
    pub(crate) fn fuse(&mut self, stamp: Stamp, cause: Cause, context: &mut Context) -> Option<Stamp> {
        let source = cause.source();
        let skipped =
            (source == Some(SensorId::CAMERAS)).then(|| self.drop_passing_frame(context.imu)).flatten();
        let index = self.window.insert(&mut self.values, context.imu, stamp);
        self.reckon(context);
        self.follow_reckoning(index, context);
        let mut verdict = self.attach(index, cause, context);
        // One camera's first frames fit any scale. The start-up solves them all at once.
        if self.window.has_started || !self.is_monocular {
            let has_witness = source.is_some_and(|source| context.monitor.has_witness(source, stamp));
            if !self.solve(index, source, has_witness) {
                verdict = Verdict::Inconsistent;
                context.counts.refused = context.counts.refused + 1;
            }
        }
        if self.window.has_started {
            self.landmarks.screen(self.window.newest().keys.stamp, &mut self.values, context.counts);
        }
        source.into_iter().for_each(|source| context.monitor.note(source, stamp, verdict));
        self.judge_links(index, context.monitor);
        skipped
    }

    /// Optimises after the state at `index` has come. Returns false if its measurement was refused.
    fn solve(&mut self, index: usize, source: Option<SensorId>, has_witness: bool) -> bool {
        let state = &self.window.states[index];
        let is_predicted = state.is_measured() || state.reckoning.outside.is_some();
        let is_held = self.landmarks.live() >= ENOUGH || self.is_anchored() || self.window.is_reckoned();
        match source {
            _ if !(self.window.has_started && is_predicted && is_held) => drop(self.optimize(8)),
            None => drop(self.optimize(2)),
            // Every frame iterates on the whole window again, so one step is enough unless it was a large one.
            Some(source) => match self.try_out(source, index, has_witness) {
                Some(fall) if fall > 200.0 => drop(self.optimize(5)),
                outcome => return outcome.is_some(),
            },
        }
        true
    }

    /// Says how the IMU and outside odometry fit, up to the state at `index`.
    fn judge_links(&self, index: usize, monitor: &mut Monitor) {
        let verdict = |fits: bool| if fits { Verdict::Consistent } else { Verdict::Inconsistent };
        // The newest state is still too free to show a misfit.
        let states = || self.window.states.range(..=index).rev().take(3);
        if self.window.states[index].is_measured() {
            let fits =
                states().all(|state| Problem::default().add(&state.arrival).cost(&self.values) < IMU_GLITCH);
            monitor.note(SensorId::IMU, self.window.states[index].keys.stamp, verdict(fits));
        }
        if let Some(state) = states().find(|state| state.reckoning.outside.is_some()) {
            let fits = states()
                .flat_map(|state| &state.reckoning.outside)
                .all(|outside| outside.agrees(&self.values));
            monitor.note(SensorId::ODOMETRY, state.keys.stamp, verdict(fits));
        }
    }

    /// The time on the IMU's clock that a measurement is of.
    pub(crate) fn stamp_of(&self, cause: &Cause) -> Stamp {
        match cause {
            Cause::Frames(frames) => frames.stamp.plus(self.clock_offset()),
            other => other.stamp(),
        }
    }

    /// Whether any anchored pose has come.
    pub(crate) fn is_anchored(&self) -> bool {
        self.anchors.iter().any(|anchors| !anchors.is_empty())
    }

    pub(crate) fn clock_offset(&self) -> f64 {
        self.values[self.clock_offset].x
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        let keys = self.window.newest().keys;
        let mut covariance = self.covariance;
        (3..6).for_each(|axis| covariance[(axis, axis)] += (RECKONING_ERROR * self.reckoned).powi(2));
        Snapshot {
            stamp: keys.stamp,
            body: keys.body(&self.values),
            bias: keys.bias(&self.values),
            covariance,
        }
    }

    /// Ties a measurement to the state at `index`, and says whether it sees the motion.
    pub(crate) fn attach(&mut self, index: usize, cause: Cause, context: &mut Context) -> Verdict {
        let sees = match cause {
            Cause::Frames(frames) => {
                self.attach_frames(index, frames, context);
                self.landmarks.live() >= ENOUGH
            }
            Cause::Anchored(front_end, anchored) => {
                let state = &mut self.window.states[index];
                let anchors = &mut self.anchors[front_end as usize];
                let is_fresh = anchors.is_cut;
                state.relative = anchors.factors(&anchored, state.keys.pose, &mut self.values);
                // Without an IMU, the measurement is a far better first guess than inertia.
                let is_guess = index > 0 && !state.is_measured() && state.reckoning.outside.is_none();
                if let Some(measured) = state.relative.last().filter(|_| is_guess) {
                    self.values[state.keys.pose] = self.values[measured.keys[0]] * measured.a_from_b;
                }
                !is_fresh && (anchored.information - Mat6::identity()).cholesky().is_some()
            }
            Cause::Tick(_) => false,
        };
        if sees { Verdict::Consistent } else { Verdict::Degenerate }
    }

    pub(crate) fn optimize(&mut self, iterations: usize) -> Solution {
        let mut problem = Problem::default();
        for state in &self.window.states {
            state.reckoning.add_to(problem.add(&state.arrival).add(&state.relative));
        }
        self.landmarks.add_to(&mut problem);
        let solution = problem.add_priors(&self.priors).optimize(
            &mut self.values,
            Options { iterations, tolerance: if self.window.has_started { 0.02 } else { 2e-4 } },
        );
        if let Some(covariance) = solution.covariance(&self.window.newest().keys.ids()) {
            self.covariance.copy_from(&covariance);
        }
        solution
    }

    /// Whether the oldest state is one too many.
    pub(crate) fn is_full(&self) -> bool {
        let most = match (self.is_monocular, self.priors.iter().any(Prior::is_marginal)) {
            (true, true) => KEYFRAMES.1,
            // The first marginalisation fixes where the scale is linearised, so that is put off.
            (true, false) => 2 * KEYFRAMES.1,
            (false, _) => KEYFRAMES.0,
        };
        self.window.has_started
            && self.window.states[1.min(self.window.states.len() - 1)].is_keyframe
            && self.window.states.iter().filter(|state| state.is_keyframe).count() > most
    }

    /// Marginalises the oldest state. None means that the numbers have broken down.
    pub(crate) fn marginalize_oldest(&mut self, reckoner: &Reckoner) -> Option<(StateKeys, Conditional)> {
        let retiring = self.landmarks.retire(&self.window, &mut self.values);
        let oldest = self.window.oldest().keys;
        let walks = self.age_drifts(reckoner);
        let leaving = oldest
            .ids()
            .into_iter()
            .chain(retiring.ids)
            .chain(self.anchors.iter_mut().flat_map(|anchors| anchors.retire(&self.window)));
        let leaving: Vec<Id> = leaving.chain(walks.iter().map(|walk| walk.keys[0].id())).collect();
        let state = self.window.states.pop_front()?;
        let next = self.window.states.front_mut()?;
        let departure = next.arrival.take();
        let reckoning = std::mem::take(&mut next.reckoning);
        let mut problem = Problem::default();
        reckoning.add_to(problem.add(&departure).add(&state.relative).add(&walks));
        problem.add(&retiring.sightings).add(&retiring.guesses).add_priors(&self.priors);
        let (prior, conditional) = problem.marginalize(&mut self.values, &leaving)?;
        self.priors = vec![prior];
        Some((oldest, conditional))
    }
}

impl Cause {
    fn source(&self) -> Option<SensorId> {
        match self {
            Self::Frames(_) => Some(SensorId::CAMERAS),
            Self::Anchored(front_end, _) => Some(front_end.source()),
            Self::Tick(_) => None,
        }
    }

    /// On its sensor's own clock.
    pub(crate) fn stamp(&self) -> Stamp {
        match self {
            Self::Frames(frames) => frames.stamp,
            Self::Anchored(_, anchored) => anchored.stamp,
            Self::Tick(stamp) => *stamp,
        }
    }
}
