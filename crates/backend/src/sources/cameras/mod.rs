//! All frame cameras together. Their features become landmarks, and each observation of one is a reprojection factor.

mod frames;
mod landmarks;
mod reprojection;
mod selection;
mod triangulation;

use nalgebra::Vector1;
use surefoot_geometry::{Pose, Vec3, median};
use surefoot_solver::pose_graph::Between;
use surefoot_solver::{Key, Problem, Values};
use surefoot_types::{ImuHistory, SensorId, VisionSettings, has_stereo};

use self::frames::{Frame, Frames};
use self::landmarks::{Landmarks, MIN_LANDMARKS};
use self::reprojection::{CameraKeys, Exposure};
use super::zero_velocity;
use crate::health::{MAX_FEATURE_NOISE, Verdict};
use crate::output::Waiting;
use crate::source::{Context, Innovation, Observation, Poses, Retired, Source, Support, Withdrawal};
use crate::state::StateKeys;
use crate::window::Window;

/// What is known beforehand of the cameras' time offset, in s.
const TIME_OFFSET_SIGMA: f64 = 0.01;
/// What is known of a rotation of the extrinsics, if they are estimated, in rad.
const ROTATION_SIGMA: f64 = 0.02;
/// And of their translation, in m.
const TRANSLATION_SIGMA: f64 = 0.01;
/// A frame mostly fits if half its features are within this many standard deviations of their prediction.
const MAX_TYPICAL_RESIDUAL: f64 = 3.0;
/// A body that is faster than this, in m/s, is not tested for standing still.
const MAX_STANDING_SPEED: f64 = 0.2;
/// A pair that has shared no feature in this many frames is no stereo pair.
const MAX_FRAMES_WITHOUT_STEREO: u8 = 6;
/// While nothing holds the estimate, the IMU is trusted less and less, so that features which it has wrongly
/// refused come back. In m/s³.
const DOUBT_GROWTH: f64 = 0.005;
/// A frame is predicted if the IMU covers this many seconds before it.
const IMU_MARGIN: f64 = 1e-3;

pub(crate) struct Cameras {
    settings: VisionSettings,
    /// Each camera's extrinsics as they were given.
    body_from_cameras: Vec<Pose>,
    time_offset: Key<Vector1<f64>>,
    frames: Frames,
    landmarks: Landmarks,
    /// Each holds the body between two keyframes that show the same picture.
    zero_velocities: Vec<Between>,
    frames_without_stereo: u8,
}

impl Cameras {
    /// With no camera yet.
    pub(crate) fn new(settings: VisionSettings, window: &mut Window) -> Self {
        Self {
            settings,
            body_from_cameras: Vec::new(),
            time_offset: window.add_calibration(Vector1::zeros(), &[TIME_OFFSET_SIGMA]),
            frames: Frames::default(),
            landmarks: Landmarks::new(settings.feature_budget),
            zero_velocities: Vec::new(),
            frames_without_stereo: 0,
        }
    }

    pub(crate) fn add_camera(&mut self, body_from_camera: Pose, window: &mut Window) {
        let estimates_extrinsics = self.settings.estimates_extrinsics;
        let extrinsics = if estimates_extrinsics {
            let sigmas = [[ROTATION_SIGMA; 3], [TRANSLATION_SIGMA; 3]];
            window.add_calibration(body_from_camera, sigmas.as_flattened())
        } else {
            window.values_mut().insert(body_from_camera)
        };
        self.body_from_cameras.push(body_from_camera);
        self.landmarks.add_camera(CameraKeys {
            body_from_camera: extrinsics,
            estimates_extrinsics,
            time_offset: self.time_offset,
        });
    }

    /// The number of cameras.
    pub(crate) fn count(&self) -> usize {
        self.body_from_cameras.len()
    }

    /// Each camera's extrinsics on the body, as they are now.
    pub(crate) fn extrinsics(&self, values: &Values) -> impl Iterator<Item = Pose> {
        self.landmarks.cameras().iter().map(|camera| values[camera.body_from_camera])
    }

    /// The tracked landmarks, in the smoother's frame.
    pub(crate) fn points(&self, values: &Values) -> Vec<Vec3> {
        self.landmarks.points(values).collect()
    }

    pub(crate) fn tracked_landmarks(&self) -> usize {
        self.landmarks.tracked()
    }

    /// The estimated standard deviation of a feature, in pixels.
    pub(crate) fn feature_noise(&self) -> f64 {
        self.landmarks.noise()
    }

    /// Counts the frames that show enough, but nothing in two cameras.
    fn note_stereo(&mut self, frame: &Frame) {
        let ids = frame.feature_ids();
        if ids.iter().any(|id| frame.observations(*id).nth(1).is_some()) {
            self.frames_without_stereo = 0;
        } else if ids.len() >= 2 * MIN_LANDMARKS {
            self.frames_without_stereo = self.frames_without_stereo.saturating_add(1);
        }
    }

    /// How far the velocity may be off that new features are judged by, in m/s. None if nothing can judge them.
    fn velocity_sigma(&self, state: StateKeys, window: &Window, context: &Context) -> Option<f64> {
        let is_held = self.landmarks.tracked() >= MIN_LANDMARKS
            || context.monitor.is_confirmed_without(SensorId::CAMERAS, state.stamp);
        match (window.is_initialised(), is_held) {
            (true, true) => Some(0.0),
            (true, false) if window.is_predicted(state) => {
                let sigma = window.covariance().fixed_view::<3, 3>(6, 6).diagonal().max().sqrt();
                Some(sigma + DOUBT_GROWTH * context.monitor.unaided_for(state.stamp).powi(2))
            }
            _ => None,
        }
    }

    /// Where single cameras are all there is, holds the body while a new keyframe shows what the last one did.
    fn hold_if_standing(&mut self, frame: &Frame, window: &Window, context: &Context) {
        let is_monocular = !has_stereo(&self.body_from_cameras)
            && !context.monitor.has_motion_source_beside(SensorId::CAMERAS);
        let speed = frame.state().body(window.values()).velocity.norm();
        let may_stand = !window.is_initialised() || speed < MAX_STANDING_SPEED;
        if is_monocular
            && may_stand
            && let Some(earlier) = self.frames.same_picture_before(frame)
        {
            self.zero_velocities.push(zero_velocity::factor([earlier, frame.state()]));
        }
    }
}

impl Source for Cameras {
    fn time_offset(&self, values: &Values) -> f64 {
        values[self.time_offset].x
    }

    fn observe(
        &mut self,
        observation: Observation,
        state: StateKeys,
        window: &mut Window,
        context: &mut Context,
    ) -> Verdict {
        let Observation::Tracks(tracks) = observation else { return Verdict::Degenerate };
        let exposure = Exposure::new(state, self.time_offset(window.values()), window.values(), context.imu);
        let has_imu = context.imu.covers(state.stamp.plus(-IMU_MARGIN), state.stamp);
        let is_keyframe =
            state == window.oldest() || !has_imu || self.frames.is_keyframe_due(state.stamp, &tracks.views);
        let frame = Frame::new(exposure, tracks.views, is_keyframe);
        if is_keyframe {
            self.hold_if_standing(&frame, window, context);
        } else {
            window.make_provisional(state);
        }

        self.frames.insert(frame.clone());
        self.landmarks.observe(&frame, &self.frames, window.oldest().stamp);
        self.note_stereo(&frame);
        let velocity_sigma = self.velocity_sigma(state, window, context);
        context.counts.landmarks += self.landmarks.admit(&frame, &self.frames, window, velocity_sigma);
        if self.landmarks.tracked() >= MIN_LANDMARKS { Verdict::Consistent } else { Verdict::Degenerate }
    }

    fn factors<'a>(&'a self, problem: &mut Problem<'a>) {
        problem.add(&self.zero_velocities);
        self.landmarks.factors(problem);
    }

    fn support(&self, _: &Window) -> Support {
        Support {
            holds_poses: self.landmarks.tracked() >= MIN_LANDMARKS,
            misfits: self.landmarks.noise() > MAX_FEATURE_NOISE,
            measures_scale: has_stereo(&self.body_from_cameras)
                && self.frames_without_stereo < MAX_FRAMES_WITHOUT_STEREO,
            measures_heading: true,
            has_local_minima: true,
            waits_for: Some(Waiting::Features),
            ..Support::default()
        }
    }

    fn innovation(&self, state: StateKeys, values: &Values) -> Innovation {
        let typical =
            median(self.landmarks.observations_at(state).map(|factor| factor.residual(values).norm()));
        Innovation {
            cost: Problem::default().add(self.landmarks.observations_at(state)).cost(values),
            mostly_fits: typical.is_some_and(|typical| typical <= MAX_TYPICAL_RESIDUAL),
        }
    }

    fn withdraw(&mut self, state: StateKeys, reason: Withdrawal, window: &mut Window) {
        self.frames.remove(state);
        self.landmarks.forget(state, window.values_mut());
        if reason == Withdrawal::Slipped {
            self.landmarks.reject_all(state.stamp);
        }
    }

    fn judge(&mut self, _: StateKeys, window: &mut Window, context: &mut Context) {
        if window.is_initialised() {
            context.counts.landmarks_rejected += self.landmarks.reject_outliers(window);
        }
    }

    fn drop_outliers(&mut self, window: &mut Window) {
        self.landmarks.reject_outliers(window);
    }

    fn relinearize(&mut self, poses: Poses, window: &mut Window, imu: &ImuHistory) {
        if poses == Poses::Solved {
            self.frames.update_exposures(window.values(), imu);
        }
        self.landmarks.triangulate_again(&self.frames, poses, window.values_mut());
    }

    fn retire(&mut self, window: &mut Window, retired: &mut Retired) {
        let oldest = window.oldest();
        self.landmarks.retire(oldest, &self.frames, window.values_mut(), retired);
        self.frames.remove(oldest);
        retired.add(self.zero_velocities.extract_if(.., |factor| factor.keys[0] == oldest.pose));
    }

    fn reset(&mut self, window: &mut Window) {
        let given = std::mem::take(&mut self.body_from_cameras);
        *self = Self::new(self.settings, window);
        given.into_iter().for_each(|body_from_camera| self.add_camera(body_from_camera, window));
    }
}
