//! All frame cameras together. Their features become landmarks, and each observation of one is a reprojection factor.

mod camera;
mod frames;
mod landmarks;
mod reprojection;
mod selection;
mod triangulation;

use nalgebra::DMatrix;
use surefoot_geometry::{Pose, Vec3, median};
use surefoot_solver::pose_graph::Between;
use surefoot_solver::{Id, Problem, Values};
use surefoot_types::{
    Adjustment, Calibration, ImuHistory, Lens, Quantity, SensorEstimate, SensorId, SensorKind,
    VisionSettings, has_stereo, is_stereo,
};

use self::camera::Camera;
use self::frames::{Frame, Frames};
use self::landmarks::{Landmarks, MIN_LANDMARKS};
use self::reprojection::Exposure;
use super::random_walk::RandomWalk;
use super::zero_velocity;
use crate::health::{MAX_FEATURE_NOISE, Verdict};
use crate::output::Waiting;
use crate::source::{Context, Innovation, Observation, Poses, Retired, Source, Support, Withdrawal};
use crate::state::StateKeys;
use crate::window::Window;

/// A stereo pair is triggered together, to this many seconds. Were it looser, a difference would stand in for errors of
/// the lenses, and change the pair's scale at speed.
const PAIR_TIMING_SIGMA: f64 = 1e-6;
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
    /// Whether the cameras' calibration is estimated.
    calibrates: bool,
    has_stereo: bool,
    /// Each ties a camera's timing to its stereo partner's.
    timing_ties: Vec<RandomWalk<2>>,
    frames: Frames,
    landmarks: Landmarks,
    /// Each holds the body between two keyframes that show the same picture.
    zero_velocities: Vec<Between>,
    frames_without_stereo: u8,
    admits_after_solve: bool,
}

impl Cameras {
    /// With no camera yet.
    pub(crate) fn new(settings: VisionSettings, calibrates: bool) -> Self {
        Self {
            settings,
            calibrates,
            has_stereo: false,
            timing_ties: Vec::new(),
            frames: Frames::default(),
            landmarks: Landmarks::new(settings.feature_budget),
            zero_velocities: Vec::new(),
            frames_without_stereo: 0,
            admits_after_solve: false,
        }
    }

    pub(crate) fn add_camera(&mut self, body_from_camera: Pose, window: &mut Window) {
        self.landmarks.cameras.push(Camera::new(body_from_camera, self.calibrates, window));
        self.tie_pairs();
    }

    /// Takes a camera's lens, and returns whether that is new. If it comes late, the tracks so far end.
    pub(crate) fn set_lens(
        &mut self,
        index: usize,
        lens: Lens,
        window: &mut Window,
        imu: &ImuHistory,
    ) -> bool {
        let Some(camera) = self.landmarks.cameras.get_mut(index).filter(|own| own.lens.is_none()) else {
            return false;
        };
        camera.lens = Some(lens);
        if window.has_marginalised() {
            self.landmarks.reject_all(window.newest().stamp);
        } else {
            camera.restart_timing(&Adjustment::default(), window);
            self.tie_pairs();
            self.observe_again(window, imu);
        }
        true
    }

    /// Starts an empty window's time offsets and readouts from those of an earlier pass.
    pub(crate) fn start_clocks_from(&mut self, calibration: &Calibration, window: &mut Window) {
        for (index, camera) in self.landmarks.cameras.iter_mut().enumerate() {
            if let Some(adjustment) = calibration.applied(camera_id(index)).filter(|_| window.is_empty()) {
                camera.restart_timing(adjustment, window);
            }
        }
        self.tie_pairs();
    }

    /// Whether a camera's images are made from events.
    pub(crate) fn has_events(&self) -> bool {
        self.landmarks.cameras.iter().any(|camera| camera.lens.is_some_and(|lens| lens.has_events))
    }

    /// The number of cameras.
    pub(crate) fn count(&self) -> usize {
        self.landmarks.cameras.len()
    }

    /// Each camera's extrinsics on the body, as they are now.
    pub(crate) fn extrinsics(&self) -> impl Iterator<Item = Pose> {
        self.landmarks.cameras.iter().map(|camera| camera.body_from_camera)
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

    fn tie_pairs(&mut self) {
        let cameras = &self.landmarks.cameras;
        let tie = |(index, camera): (usize, &Camera)| {
            let partner =
                cameras[..index].iter().find(|other| is_stereo(&other.given.inv_mul(&camera.given)))?;
            Some(RandomWalk { keys: [partner.timing, camera.timing], weight: PAIR_TIMING_SIGMA.recip() })
        };
        self.timing_ties = cameras.iter().enumerate().filter_map(tie).collect();
        self.has_stereo = has_stereo(&cameras.iter().map(|camera| camera.given).collect::<Vec<_>>());
    }

    /// Makes the window's bearings and observations with the calibration as it is now.
    fn observe_again(&mut self, window: &Window, imu: &ImuHistory) {
        self.frames.adjust(&self.landmarks.cameras, window.values(), imu);
        self.landmarks.observe_again(&self.frames);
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
        let is_monocular = !self.has_stereo && !context.monitor.has_motion_source_beside(SensorId::CAMERAS);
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

fn camera_id(index: usize) -> SensorId {
    SensorId::new(SensorKind::Camera, index)
}

impl Source for Cameras {
    /// That of the first camera. The others' differences from it are small, and are part of their factors.
    fn time_offset(&self, values: &Values) -> f64 {
        self.landmarks.cameras.first().map_or(0.0, |first| values[first.timing].x)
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
        let mut frame = Frame::new(exposure, tracks.views, is_keyframe);
        frame.adjust(&self.landmarks.cameras, window.values(), context.imu);
        if is_keyframe {
            self.hold_if_standing(&frame, window, context);
        } else {
            window.make_provisional(state);
        }

        self.frames.insert(frame.clone());
        self.landmarks.observe(&frame, &self.frames, window.oldest().stamp);
        self.note_stereo(&frame);
        let velocity_sigma = self.velocity_sigma(state, window, context);
        // Without a prediction, every feature would seem to move. So they are judged once the landmarks have placed the state.
        self.admits_after_solve = velocity_sigma.is_some() && !window.is_predicted(state);
        if !self.admits_after_solve {
            context.counts.landmarks += self.landmarks.admit(&frame, &self.frames, window, velocity_sigma);
        }
        if self.landmarks.tracked() >= MIN_LANDMARKS { Verdict::Consistent } else { Verdict::Degenerate }
    }

    fn factors<'a>(&'a self, problem: &mut Problem<'a>) {
        problem.add(&self.zero_velocities).add(&self.timing_ties);
        self.landmarks.factors(problem);
    }

    fn support(&self, _: &Window) -> Support {
        Support {
            holds_poses: self.landmarks.tracked() >= MIN_LANDMARKS,
            misfits: self.landmarks.noise() > MAX_FEATURE_NOISE,
            measures_scale: self.has_stereo && self.frames_without_stereo < MAX_FRAMES_WITHOUT_STEREO,
            measures_heading: true,
            has_local_minima: true,
            is_blind_at_rest: self.has_events(),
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

    fn judge(&mut self, state: StateKeys, window: &mut Window, context: &mut Context) {
        if window.is_initialised() {
            context.counts.landmarks_rejected += self.landmarks.reject_outliers(window);
        }
        if std::mem::take(&mut self.admits_after_solve)
            && let Some(frame) = self.frames.iter().rfind(|frame| frame.state() == state)
        {
            context.counts.landmarks += self.landmarks.admit(frame, &self.frames, window, Some(0.0));
        }
    }

    fn drop_outliers(&mut self, window: &mut Window) {
        self.landmarks.reject_outliers(window);
    }

    fn relinearize(&mut self, poses: Poses, window: &mut Window, imu: &ImuHistory) {
        if poses == Poses::Solved {
            self.frames.update_exposures(window.values(), imu);
            self.frames.adjust(&self.landmarks.cameras, window.values(), imu);
        }
        self.landmarks.triangulate_again(&self.frames, poses, window.values_mut());
    }

    fn rigid_steps(&self, centre: &Vec3, values: &Values) -> Vec<(Id, DMatrix<f64>)> {
        self.landmarks.rigid_steps(centre, values)
    }

    fn parameters(&self) -> Vec<(SensorId, Id)> {
        let cameras = self.landmarks.cameras.iter().enumerate();
        cameras.filter_map(|(index, camera)| Some((camera_id(index), camera.geometry?.id()))).collect()
    }

    fn adjust(&mut self, calibration: &Calibration, window: &mut Window, imu: &ImuHistory) -> bool {
        let mut has_changed = false;
        for (index, camera) in self.landmarks.cameras.iter_mut().enumerate() {
            has_changed |= calibration
                .applied(camera_id(index))
                .is_some_and(|own| camera.adjust(own, window.values_mut()));
        }
        if has_changed {
            self.observe_again(window, imu);
        }
        has_changed
    }

    fn complete(&self, own: &mut SensorEstimate, window: &Window) {
        let Some(camera) =
            self.landmarks.cameras.get(own.sensor.index).filter(|_| own.sensor.kind == SensorKind::Camera)
        else {
            return;
        };
        own.lens = camera.lens;
        let timing = window.values()[camera.timing];
        let covariance = window.covariance_of(camera.timing.id());
        let sigma = |row: usize| covariance.as_ref().map_or(0.0, |known| known[(row, row)].max(0.0).sqrt());
        own.set(Quantity::TimeOffset, timing.x, sigma(0));
        own.set(Quantity::Readout, timing.y - camera.given_readout(), sigma(1));
    }

    fn retire(&mut self, window: &mut Window, retired: &mut Retired) {
        let oldest = window.oldest();
        self.landmarks.retire(oldest, &self.frames, window.values_mut(), retired);
        self.frames.remove(oldest);
        retired.add(self.zero_velocities.extract_if(.., |factor| factor.keys[0] == oldest.pose));
    }

    fn reset(&mut self, window: &mut Window) {
        let mut cameras = std::mem::take(&mut self.landmarks.cameras);
        cameras.iter_mut().for_each(|camera| camera.renew(window));
        *self = Self::new(self.settings, self.calibrates);
        self.landmarks.cameras = cameras;
        self.tie_pairs();
    }
}
