//! The first second. Nothing is marginalised until velocity and gravity are known, at rest or in motion.

use nalgebra::Vector1;
use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::{Mat3, Pose, Rotation, Vec3, se3, so3};
use surefoot_legs::Expectation;
use surefoot_solver::Prior;
use surefoot_types::{ImuHistory, Stamp};

use crate::anchors::Anchoring;
use crate::counts::Counts;
use crate::landmarks::ENOUGH;
use crate::motion::{DOWN, Motion, Transition, concatenated};
use crate::output::Waiting;
use crate::smoother::{Context, Smoother};

/// The seconds that are gathered: with a sensor that measures distance, and with single cameras alone.
const GATHER: (f64, f64) = (0.38, 0.95);
/// After this many seconds without a start, the measurements so far are given up.
const PATIENCE: f64 = 3.0;
/// The start needs the velocity to within this many m/s.
const KNOWN_SPEED: f64 = 0.15;
/// What is known beforehand of the cameras' clock offset, in s.
const CLOCK_SIGMA: f64 = 0.01;
/// What is known beforehand of the velocity, the gyro's bias and the accelerometer's.
const MOTION_SIGMAS: [f64; 3] = [30.0, 0.05, 0.1];

/// The body at `near`, tilted so that the mean force between two times points up.
pub(crate) fn upright(near: &Pose, imu: &ImuHistory, from: Stamp, to: Stamp) -> Kinematics {
    let force = Transition::new(imu, from, to, Reading::default()).force();
    let rotation = force.map_or_else(Rotation::identity, |force| so3::aligning(&(near * force), &Vec3::z()))
        * near.rotation;
    Kinematics { rotation, position: near.translation.vector, velocity: Vec3::zeros() }
}

/// What the IMU alone expects of the legs: gravity is the mean force of the last moments, and any speed may be.
pub(crate) fn expectation_before_start(imu: &ImuHistory, stamp: Stamp) -> Expectation {
    let (oldest, newest) = imu.extent().unwrap_or_default();
    let from = oldest.max(stamp.plus(-0.5)).min(stamp);
    let body =
        upright(&Pose::identity(), imu, from, newest.min(stamp.plus(0.5))).rotation * imu.turn(from, stamp);
    Expectation {
        gravity: body.inverse() * DOWN,
        bias: Reading::default(),
        velocity: Vec3::zeros(),
        variance: MOTION_SIGMAS[0].powi(2),
    }
}

impl Smoother {
    /// Holds the first state's position and heading, which nothing measures. With an IMU its tilt is free.
    /// The cameras' clock is held too, until the motion is known well enough to tell it by.
    pub(crate) fn hold_first_state(&mut self, has_imu: bool) {
        self.hold_clock(1e-6);
        let first = self.window.oldest().keys;
        let pose = self.values[first.pose];
        let firm = 1e8;
        let up = pose.rotation.inverse() * Vec3::z();
        let mut information = se3::lower_blocks(&(Mat3::identity() * firm), &Mat3::zeros());
        if has_imu {
            information
                .fixed_view_mut::<3, 3>(0, 0)
                .copy_from(&(Mat3::identity() + up * up.transpose() * firm));
        }
        self.priors.retain(|prior| prior.ids().all(|id| !first.ids().contains(&id)));
        self.priors.push(Prior::with_information(first.pose, pose, |i, j| information[(i, j)]));
        self.priors.push(Prior::new(
            first.motion,
            Motion::zeros(),
            concatenated(MOTION_SIGMAS.map(Vec3::repeat)).as_slice(),
        ));
    }

    fn hold_clock(&mut self, sigma: f64) {
        self.priors.retain(|prior| prior.ids().all(|id| id != self.clock_offset.id()));
        self.priors.push(Prior::new(self.clock_offset, Vector1::zeros(), &[sigma]));
    }

    /// Linearises the IMU and the exposures again, at what the start-up has found.
    fn refresh(&mut self, imu: &ImuHistory) {
        for index in 0..self.window.states.len() {
            self.window.link(&self.values, imu, index);
            let state = &self.window.states[index];
            let exposure = state
                .frame
                .as_ref()
                .map(|frame| self.exposure(&state.keys, frame.exposure.clock_offset, imu));
            if let Some((frame, exposure)) = self.window.states[index].frame.as_mut().zip(exposure) {
                frame.exposure = exposure;
                self.landmarks.set_exposure(exposure);
            }
        }
    }

    /// Starts if it can, and else says what it is waiting for.
    pub(crate) fn try_to_start(&mut self, context: &Context) -> Result<(), Waiting> {
        let imu = context.imu;
        let length = self.window.length();
        let has_imu = context.imu.extent().is_some();
        let has_only_cameras = !self.is_anchored() && !self.window.is_reckoned();
        if has_only_cameras && self.landmarks.live() < ENOUGH {
            let lacking =
                if self.landmarks.cameras.is_empty() { Waiting::Footing } else { Waiting::Features };
            return Err(if length > 0.2 { lacking } else { Waiting::Measurements });
        }
        if length < if self.is_monocular { GATHER.1 } else { GATHER.0 } || self.window.states.len() < 3 {
            return Err(Waiting::Measurements);
        }
        if self.is_monocular && !self.window.newest().is_keyframe {
            return Err(if length > 1.5 * GATHER.1 { Waiting::Acceleration } else { Waiting::Measurements });
        }
        let has_scans = !self.anchors[Anchoring::Lidar as usize].is_empty();
        if has_imu && !has_scans && !self.window.is_reckoned() {
            self.search_velocities(imu);
        }
        self.optimize(20);
        self.landmarks.replace_all(&self.window, &mut self.values, true);
        self.refresh(imu);
        self.reckon(context);
        self.hold_first_state(has_imu);
        self.hold_clock(CLOCK_SIGMA);
        self.optimize(10);
        self.landmarks.screen(self.window.newest().keys.stamp, &mut self.values, &mut Counts::default());
        self.optimize(10);
        // A LiDAR that starts in a corridor never learns its speed, and has to go on without.
        let is_known = self.covariance.fixed_view::<3, 3>(6, 6).trace().sqrt() < KNOWN_SPEED;
        self.window.has_started = is_known || !has_imu || has_scans;
        if self.window.has_started { Ok(()) } else { Err(Waiting::Acceleration) }
    }

    /// Whether the measurements so far will not lead to a start.
    pub(crate) fn is_hopeless(&self, waiting: Waiting) -> bool {
        (self.window.length() > PATIENCE && self.window.states.len() > 3)
            || self.window.states.len() > 100
            || (waiting == Waiting::Features && self.window.length() > 0.7)
    }

    /// The cost has several minima, so the window is solved again from rest, and with one camera from each
    /// direction of travel too.
    fn search_velocities(&mut self, imu: &ImuHistory) {
        let first = self.window.oldest().keys;
        let last = self.window.newest().keys;
        let level = upright(&self.values[first.pose], imu, first.stamp, last.stamp);
        let directions = (0..if self.is_monocular { 6 } else { 0 })
            .map(|i| Vec3::ith(i / 2, if i % 2 == 0 { 0.5 } else { -0.5 }));
        let mut least = self.optimize(10).cost;
        for velocity in directions.chain([Vec3::zeros()]) {
            let mut trial = self.clone();
            let mut body = Kinematics { velocity, ..level };
            let bias = Reading::default();
            for state in &trial.window.states {
                body =
                    state.arrival.as_ref().map_or(body, |arrival| arrival.transition.predict(&body, &bias));
                trial.values[state.keys.pose] = body.pose();
                trial.values[state.keys.motion] = concatenated([body.velocity, bias.gyro, bias.accel]);
            }
            trial.landmarks.replace_all(&trial.window, &mut trial.values, false);
            trial.hold_first_state(true);
            let cost = trial.optimize(20).cost;
            if cost < least {
                *self = trial;
                least = cost;
            }
        }
    }
}
