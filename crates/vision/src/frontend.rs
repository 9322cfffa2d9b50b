//! The stage: it gathers images into frame sets, and lets each wait for the gyro.

use std::collections::VecDeque;

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{
    Calibration, CameraRig, DepthImage, Fault, Finding, FrameTracks, Image, ImuHistory, ImuSample, Rig,
    Stamp, StereoFrame, widest_pair,
};

use crate::camera::Camera;
use crate::mask::Mask;
use crate::rgbd::VirtualCamera;

use crate::tracker::Tracker;

/// Images within this many seconds were taken together, and form one frame set.
const SYNC_TOLERANCE: f64 = 0.003;
/// A set waits for a late camera or gyro until another camera is this many seconds ahead of it.
const MAX_WAIT: f64 = 0.3;
/// The sets that may wait, which bounds their memory at any frame rate.
const MAX_WAITING_SETS: usize = 24;
/// A sensor that is this many seconds behind counts as dead, and no longer delays the others.
const SENSOR_TIMEOUT: f64 = 1.0;
/// A camera's period follows longer intervals by this factor in each frame, so that a lost frame does not count.
const PERIOD_GROWTH: f64 = 1.05;

/// Totals since the start.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Each camera's images that came after a later one had been tracked, or twice.
    pub late: Vec<u64>,
}

/// Feature tracking for any number of cameras, with a gyro if the rig has one.
pub struct CameraFrontend {
    /// The width and height of each camera's images.
    sizes: Vec<[usize; 2]>,
    tracker: Tracker,
    virtual_cameras: Vec<VirtualCamera>,
    /// The left and the right camera for dense stereo, if the rig asks for that.
    pair: Option<[usize; 2]>,
    base_from_body: Pose,
    is_stereo_paused: bool,
    /// The latest frame for it, until that is taken.
    stereo_frame: Option<StereoFrame>,
    stereo_taken_at: Stamp,
    imu: Option<ImuHistory>,
    /// The frame sets, in order of time. None is empty.
    waiting: VecDeque<Vec<Image>>,
    /// Each camera's newest stamp.
    newest: Vec<Stamp>,
    tracked_until: Stamp,
    /// The seconds between each camera's frames.
    periods: Vec<f64>,
    /// How many of the tracker's findings have been taken.
    findings_taken: usize,
    counts: Counts,
}

impl CameraFrontend {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig) -> Self {
        let cameras = rig.real_cameras();
        let imu = rig.imu();
        let base_from_body = rig.base_from_body();
        let tracked: Vec<Camera> = cameras
            .iter()
            .zip(rig.lenses())
            .map(|(camera, lens)| Camera::new(camera, &base_from_body).with_lens(&lens))
            .collect();
        let mask = |(camera, own): (&Camera, &CameraRig)| {
            Mask::new(&camera.intrinsics, &own.base_from_camera, &rig.body)
        };
        let masks = tracked.iter().zip(&cameras).map(mask).collect();
        let extrinsics: Vec<Pose> = cameras.iter().map(|camera| camera.base_from_camera).collect();
        Self {
            pair: widest_pair(&extrinsics).filter(|_| rig.mapping.dense_stereo),
            base_from_body,
            virtual_cameras: (cameras.len()..)
                .zip(rig.depth_partners.clone())
                .map(|(index, partner)| VirtualCamera::new(index, partner))
                .collect(),
            is_stereo_paused: false,
            stereo_frame: None,
            stereo_taken_at: Stamp::MIN,
            sizes: cameras.iter().map(|camera| camera.intrinsics.size).collect(),
            tracker: Tracker::new(tracked, masks, rig.vision.cross_tracking, rig.closes_loops),
            imu: imu.map(|imu| ImuHistory::new(imu.noise)),
            waiting: VecDeque::new(),
            newest: vec![Stamp(i64::MIN); cameras.len()],
            tracked_until: Stamp(i64::MIN),
            periods: vec![f64::INFINITY; cameras.len()],
            findings_taken: 0,
            counts: Counts { late: vec![0; cameras.len() + rig.depth_partners.len()] },
        }
    }

    /// Uses the backend's estimates from the next frame set on: to search for features, and for keypoints and dense
    /// stereo. The features' bearings go on being made with the given intrinsics.
    pub fn adjust(&mut self, calibration: &Calibration) {
        self.tracker.adjust(calibration);
    }

    /// Takes an IMU sample, and tracks any set that was waiting for it.
    pub fn push_imu(&mut self, sample: ImuSample) -> Vec<FrameTracks> {
        if let Some(imu) = &mut self.imu {
            imu.push(sample);
        }
        self.track_ready(false)
    }

    /// Takes an image. One that does not have its camera's size is ignored.
    pub fn push_image(&mut self, image: Image) -> Vec<FrameTracks> {
        let has_size =
            |&[width, height]: &[usize; 2]| image.width == width && image.pixels.len() == width * height;
        if !self.sizes.get(image.camera).is_some_and(has_size) {
            tracing::debug!(camera = image.camera, stamp = %image.stamp, "an image of the wrong size is ignored");
            return Vec::new();
        }
        let interval = image.stamp.since(self.newest[image.camera]);
        if interval > SYNC_TOLERANCE {
            self.periods[image.camera] = interval.min(PERIOD_GROWTH * self.periods[image.camera]);
        }
        self.newest[image.camera] = self.newest[image.camera].max(image.stamp);
        self.enqueue(image);
        self.track_ready(false)
    }

    /// Takes a depth image for one of the virtual cameras, and tracks any set that was waiting for it.
    pub fn push_depths(&mut self, image: DepthImage) -> Vec<FrameTracks> {
        let mut image = Some(image);
        self.virtual_cameras.iter_mut().for_each(|camera| camera.push(&mut image));
        self.track_ready(false)
    }

    /// Tracks all that is left, at the end of the input.
    pub fn finish(&mut self) -> Vec<FrameTracks> {
        self.track_ready(true)
    }

    /// The stereo pair's latest images for dense stereo, if the rig asks for that and they have not been taken yet.
    pub fn take_stereo_frame(&mut self) -> Option<StereoFrame> {
        self.stereo_frame.take()
    }

    /// Stops dense stereo while nothing needs it, or lets it go on.
    pub fn pause_dense_stereo(&mut self, is_paused: bool) {
        self.is_stereo_paused = is_paused;
    }

    /// What has been found wrong with the cameras since the last call.
    pub fn take_findings(&mut self) -> Vec<Finding> {
        let all = self.tracker.findings();
        all[std::mem::replace(&mut self.findings_taken, all.len())..].to_vec()
    }

    /// Totals since the start.
    pub fn counts(&self) -> &Counts {
        &self.counts
    }

    /// Adds an image to its frame set, unless that has been tracked or has one of its camera already.
    fn enqueue(&mut self, image: Image) {
        let is_together = |other: &Image| {
            other.stamp.since(image.stamp).abs() <= self.tolerance(image.camera, other.camera)
        };
        let own = self.waiting.iter().position(|set| set.iter().any(is_together));
        match own.map(|index| &mut self.waiting[index]) {
            Some(set) if set.iter().all(|other| other.camera != image.camera) => set.push(image),
            None if image.stamp.since(self.tracked_until) > SYNC_TOLERANCE => {
                let index = self.waiting.partition_point(|set| set[0].stamp < image.stamp);
                self.waiting.insert(index, vec![image]);
            }
            _ => {
                tracing::debug!(camera = image.camera, stamp = %image.stamp, "a late image is dropped");
                self.counts.late[image.camera] += 1;
            }
        }
    }

    /// The seconds by which two cameras' stamps of one instant may differ. Drivers stamp a pair's images one after the
    /// other, so those are taken to be simultaneous until their features show otherwise.
    fn tolerance(&self, camera: usize, other: usize) -> f64 {
        let is_late = |finding: &Finding| matches!(finding.fault, Fault::NotSimultaneous(..));
        let is_pair = self.tracker.stereo_pairs(&[camera, other]).next().is_some()
            && !self.tracker.findings().iter().any(is_late);
        let period = self.periods[camera].min(self.periods[other]);
        if is_pair && period < SENSOR_TIMEOUT { SYNC_TOLERANCE.max(period / 2.0) } else { SYNC_TOLERANCE }
    }

    fn track_ready(&mut self, at_end: bool) -> Vec<FrameTracks> {
        let mut outputs = Vec::new();
        let no_imu = ImuHistory::default();
        while self.waiting.front().is_some_and(|set| at_end || self.is_ready(set))
            && let Some(mut set) = self.waiting.pop_front()
        {
            set.sort_by_key(|image| image.camera);
            self.tracked_until = set[0].stamp;
            let stamp = set[0].stamp;
            set.iter_mut().for_each(|image| image.stamp = stamp);
            let mut tracks = self.tracker.track(set, self.imu.as_ref().unwrap_or(&no_imu));
            for camera in &mut self.virtual_cameras {
                let view = camera.view(stamp, &tracks.views);
                tracks.views.extend(view);
            }
            outputs.push(tracks);
            if let Some(frame) = self.stereo_frame_at(stamp) {
                self.stereo_frame = Some(frame);
                self.stereo_taken_at = stamp;
            }
        }
        outputs
    }

    /// The pair's images of a set that has just been tracked, if they are due and both cameras had one.
    fn stereo_frame_at(&self, stamp: Stamp) -> Option<StereoFrame> {
        let pair = self.pair?.map(|index| &self.tracker.cameras()[index]);
        let is_due = !self.is_stereo_paused && stamp.since(self.stereo_taken_at) > StereoFrame::PERIOD;
        let has_frames = pair.iter().all(|camera| stamp.since(camera.stamp()) < SYNC_TOLERANCE);
        let rig = |camera: &Camera| CameraRig {
            base_from_camera: self.base_from_body * camera.body_from_camera,
            intrinsics: camera.intrinsics,
        };
        (is_due && has_frames).then(|| StereoFrame {
            stamp: pair[0].on_imu_clock(stamp),
            cameras: pair.map(rig),
            images: pair.map(|camera| camera.level(0).clone()),
            shutter: pair[0].shutter().cloned(),
            has_events: pair[0].event_share() > 0.5,
            up: self
                .imu
                .as_ref()
                .and_then(|imu| imu.up(pair[0].on_imu_clock(stamp)))
                .map_or(Vec3::z(), |up| self.base_from_body * up),
        })
    }

    /// Whether every sensor has reached a set's time, or has been waited for long enough.
    fn is_ready(&self, set: &[Image]) -> bool {
        let stamp = set[0].stamp;
        let gyro = self.imu.as_ref().map(|imu| imu.extent().map_or(Stamp(i64::MIN), |(_, newest)| newest));
        let is_first_set = self.tracked_until == Stamp(i64::MIN);
        let is_awaited = |newest: Stamp| {
            let lag = stamp.since(newest);
            lag > SYNC_TOLERANCE && (lag < SENSOR_TIMEOUT || is_first_set)
        };
        let has_waited_enough = self.waiting.len() > MAX_WAITING_SETS
            || self.newest.iter().any(|newest| newest.since(stamp) > MAX_WAIT);
        let missing = (0..self.newest.len()).filter(|camera| set.iter().all(|image| image.camera != *camera));
        let depths = self.virtual_cameras.iter().map(VirtualCamera::newest);
        has_waited_enough
            || !missing.map(|camera| self.newest[camera]).chain(depths).chain(gyro).any(is_awaited)
    }
}
