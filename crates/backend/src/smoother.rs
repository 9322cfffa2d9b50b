//! The method: add a state, tie its measurements to it, optimise, and let the oldest state go.

use nalgebra::{SMatrix, Vector1};
use surefoot_geometry::inertial::Kinematics;
use surefoot_geometry::so3;
use surefoot_solver::{Conditional, Id, Key, Options, Prior, Problem, Solution, Values};
use surefoot_types::{AnchoredPose, FrameTracks, ImuHistory, Stamp};

use crate::anchors::Anchors;
use crate::landmarks::{ENOUGH, Landmarks};
use crate::motion::StateKeys;
use crate::output::{Counts, Snapshot};
use crate::reprojection::{CameraKeys, Exposure};
use crate::sensors::Sensors;
use crate::standstill;
use crate::window::{Frame, Window};

/// The keyframes in the window: with a sensor that measures distance, and with single cameras alone.
const KEYFRAMES: (usize, usize) = (6, 12);
/// A camera's frames are keyframes this many seconds apart.
const KEYFRAME_SPACING: f64 = 0.14;
/// What is known of a mount that is estimated, in rad and m.
const MOUNT_SIGMAS: [f64; 6] = [0.02, 0.02, 0.02, 0.01, 0.01, 0.01];

/// What brings a state about.
pub(crate) enum Measurement {
    Frames(FrameTracks),
    Lidar(Box<AnchoredPose>),
    /// Every other sensor is silent, and the IMU goes on alone.
    Tick(Stamp),
}

/// One unbroken run of estimation.
#[derive(Clone)]
pub(crate) struct Smoother {
    pub(crate) values: Values,
    pub(crate) window: Window,
    pub(crate) landmarks: Landmarks,
    pub(crate) anchors: Anchors,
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
            anchors: Anchors::default(),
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
        (self.anchors.body_from_sensor, self.is_monocular) =
            (sensors.lidar.unwrap_or_default(), sensors.is_monocular());
        for &mount in &sensors.cameras[self.landmarks.cameras.len()..] {
            let (body_from_camera, estimates_mount) =
                (self.values.insert(mount), sensors.vision.estimates_mounts);
            self.priors.extend(estimates_mount.then(|| Prior::new(body_from_camera, mount, &MOUNT_SIGMAS)));
            self.landmarks.cameras.push(CameraKeys {
                body_from_camera,
                estimates_mount,
                clock_offset: self.clock_offset,
            });
        }
    }

    /// Fuses a measurement whose stamp is not before the oldest state's. Returns the stamp of a state that gave way.
    pub(crate) fn fuse(
        &mut self,
        stamp: Stamp,
        measurement: Measurement,
        imu: &ImuHistory,
        counts: &mut Counts,
    ) -> Option<Stamp> {
        let skipped =
            matches!(measurement, Measurement::Frames(_)).then(|| self.drop_passing_frame(imu)).flatten();
        let index = self.window.insert(&mut self.values, imu, stamp);
        self.attach(index, measurement, imu, counts);
        // One camera's first frames fit any scale. The start-up solves them all at once.
        if self.is_monocular && !self.window.has_started {
            return skipped;
        }
        let is_predicted =
            self.window.states[index].arrival.as_ref().is_some_and(|arrival| arrival.transition.is_measured);
        let is_settled = self.window.has_started
            && is_predicted
            && (self.landmarks.live() >= ENOUGH || !self.anchors.is_empty());
        let solution = self.optimize(if is_settled { 1 } else { 8 });
        // Every frame iterates on the whole window again, so one step is enough unless it was a large one.
        if is_settled && solution.cost < solution.initial_cost - 200.0 {
            self.optimize(5);
        }
        if self.window.has_started {
            self.landmarks.screen(self.window.newest().keys.stamp, &mut self.values, counts);
        }
        skipped
    }

    /// The time on the IMU's clock that a measurement is of.
    pub(crate) fn stamp_of(&self, measurement: &Measurement) -> Stamp {
        match measurement {
            Measurement::Frames(frames) => frames.stamp.plus(self.clock_offset()),
            other => other.stamp(),
        }
    }

    pub(crate) fn clock_offset(&self) -> f64 {
        self.values[self.clock_offset].x
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        let keys = self.window.newest().keys;
        Snapshot {
            stamp: keys.stamp,
            body: keys.body(&self.values),
            bias: keys.bias(&self.values),
            covariance: self.covariance,
        }
    }

    /// Ties a measurement to the state at `index`.
    pub(crate) fn attach(
        &mut self,
        index: usize,
        measurement: Measurement,
        imu: &ImuHistory,
        counts: &mut Counts,
    ) {
        let state = &mut self.window.states[index];
        match measurement {
            Measurement::Frames(frames) => self.attach_frames(index, frames, imu, counts),
            Measurement::Lidar(anchored) => {
                state.relative = self.anchors.factors(&anchored, state.keys.pose, &mut self.values);
                // Without an IMU, the measurement is a far better first guess than the prediction.
                let is_guess = state.arrival.as_ref().is_some_and(|arrival| !arrival.transition.is_measured);
                if let Some(measured) = state.relative.last().filter(|_| is_guess) {
                    self.values[state.keys.pose] = self.values[measured.keys[0]] * measured.a_from_b;
                }
            }
            Measurement::Tick(_) => {}
        }
    }

    fn attach_frames(&mut self, index: usize, frames: FrameTracks, imu: &ImuHistory, counts: &mut Counts) {
        let keys = self.window.states[index].keys;
        let (exposure, has_imu) =
            (self.exposure(&keys, self.clock_offset(), imu), imu.covers(keys.stamp.plus(-1e-3), keys.stamp));
        let (frame, body) = (Frame { exposure, views: frames.views }, keys.body(&self.values));

        let last_keyframe = |camera: usize| {
            let mut earlier = self
                .window
                .frames()
                .rev()
                .filter(|(state, _)| state.is_keyframe && state.keys.stamp <= keys.stamp);
            earlier.find(|(_, earlier)| earlier.views.iter().any(|view| view.camera == camera))
        };
        let is_due = |camera: usize| {
            last_keyframe(camera)
                .is_none_or(|(state, _)| keys.stamp.since(state.keys.stamp) > KEYFRAME_SPACING)
        };
        let is_keyframe = index == 0 || !has_imu || frame.views.iter().any(|view| is_due(view.camera));
        let may_stand =
            self.is_monocular && is_keyframe && (!self.window.has_started || body.velocity.norm() < 0.2);
        let earlier = frame.views.first().and_then(|view| last_keyframe(view.camera)).filter(|_| may_stand);
        if let Some(still) = earlier.and_then(|(_, earlier)| standstill::between(earlier, &frame)) {
            self.window
                .states
                .iter_mut()
                .find(|state| state.keys.pose == still.keys[0])
                .into_iter()
                .for_each(|state| state.relative.push(still.clone()));
        }

        (self.window.states[index].frame, self.window.states[index].is_keyframe) =
            (Some(frame.clone()), is_keyframe);
        self.landmarks.observe(&frame, &self.window);
        self.landmarks.admit(&frame, &self.window, &mut self.values, counts);
    }

    /// Without an IMU there is no clock to be offset from, so the body's motion is left at zero.
    pub(crate) fn exposure(&self, keys: &StateKeys, clock_offset: f64, imu: &ImuHistory) -> Exposure {
        const AROUND: f64 = 0.003;
        let (from, to) = (keys.stamp.plus(-AROUND), keys.stamp.plus(AROUND));
        let motion = imu.covers(from, to).then(|| {
            (
                so3::log(&imu.turn(from, to)) / (2.0 * AROUND) - keys.bias(&self.values).gyro,
                keys.body(&self.values).velocity,
            )
        });
        let (rate, velocity) = motion.unwrap_or_default();
        Exposure { pose: keys.pose, clock_offset, rate, velocity }
    }

    fn drop_passing_frame(&mut self, imu: &ImuHistory) -> Option<Stamp> {
        let index = self.window.states.iter().position(|state| !state.is_keyframe)?;
        let keys = self.window.states[index].keys;
        self.landmarks.forget(keys.pose, &mut self.values);
        self.window.remove(&mut self.values, imu, index);
        Some(keys.stamp)
    }

    pub(crate) fn optimize(&mut self, iterations: usize) -> Solution {
        let mut problem = Problem::default();
        for state in &self.window.states {
            problem.add(&state.arrival).add(&state.relative);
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
    pub(crate) fn marginalize_oldest(&mut self) -> Option<(StateKeys, Conditional)> {
        let (retiring, oldest) =
            (self.landmarks.retire(&self.window, &mut self.values), self.window.oldest().keys);
        let leaving: Vec<Id> =
            oldest.ids().into_iter().chain(retiring.ids).chain(self.anchors.retire(&self.window)).collect();
        let (state, departure) =
            (self.window.states.pop_front()?, self.window.states.front_mut()?.arrival.take());
        let mut problem = Problem::default();
        problem
            .add(&departure)
            .add(&state.relative)
            .add(&retiring.sightings)
            .add(&retiring.guesses)
            .add_priors(&self.priors);
        let (prior, conditional) = problem.marginalize(&mut self.values, &leaving)?;
        self.priors = vec![prior];
        Some((oldest, conditional))
    }
}

impl Measurement {
    /// On its sensor's own clock.
    pub(crate) fn stamp(&self) -> Stamp {
        match self {
            Self::Frames(frames) => frames.stamp,
            Self::Lidar(anchored) => anchored.stamp,
            Self::Tick(stamp) => *stamp,
        }
    }
}
