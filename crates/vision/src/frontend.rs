//! The stage: it gathers images into frame sets, and lets each wait for the gyro.

use std::collections::VecDeque;

use surefoot_types::{
    CameraRig, Fault, Finding, FrameTracks, Image, ImuHistory, ImuSample, Ranges, Rig, SensorKind, Stamp,
};

use crate::camera::Camera;
use crate::cross_camera::Overlap;
use crate::mask::Mask;
use crate::stereo::DenseStereo;
use crate::tracker::Tracker;

/// Images within this many seconds were taken together, and form one frame set.
const SYNC_TOLERANCE: f64 = 0.003;
/// A set waits for a late camera or gyro until another camera is this many seconds ahead of it.
const MAX_WAIT: f64 = 0.3;
/// The sets that may wait, which bounds their memory at any frame rate.
const MAX_WAITING_SETS: usize = 24;
/// A sensor that is this many seconds behind counts as dead, and no longer delays the others.
const SENSOR_TIMEOUT: f64 = 1.0;
/// A pair that has not been whole in this many frame sets is not simultaneous.
const MAX_UNPAIRED_SETS: usize = 20;
/// Its delay is the shorter way round, which is at most this many seconds.
const MAX_PAIR_DELAY: f64 = 0.034;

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
    stereo: Option<DenseStereo>,
    /// The latest dense depth, until it is taken.
    depth: Option<Ranges>,
    imu: Option<ImuHistory>,
    /// The frame sets, in order of time. None is empty.
    waiting: VecDeque<Vec<Image>>,
    /// Each camera's newest stamp.
    newest: Vec<Stamp>,
    tracked_until: Stamp,
    /// The frame sets in a row in which no stereo pair was whole.
    unpaired_sets: usize,
    /// How many of the tracker's findings have been taken.
    findings_taken: usize,
    counts: Counts,
}

impl CameraFrontend {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig) -> Self {
        let cameras = rig.cameras(SensorKind::Camera);
        let imu = rig.imu();
        let base_from_body = rig.base_from_body();
        let tracked: Vec<Camera> =
            cameras.iter().map(|camera| Camera::new(camera, &base_from_body)).collect();
        let mask = |(camera, own): (&Camera, &CameraRig)| {
            Mask::new(&camera.intrinsics, &own.base_from_camera, &rig.body)
        };
        let masks = tracked.iter().zip(&cameras).map(mask).collect();
        Self {
            stereo: rig.mapping.dense_stereo.then(|| DenseStereo::new(&tracked, &base_from_body)).flatten(),
            depth: None,
            sizes: cameras.iter().map(|camera| camera.intrinsics.size).collect(),
            tracker: Tracker::new(tracked, masks, rig.vision.cross_tracking, rig.closes_loops),
            imu: imu.map(|imu| ImuHistory::new(imu.noise)),
            waiting: VecDeque::new(),
            newest: vec![Stamp(i64::MIN); cameras.len()],
            tracked_until: Stamp(i64::MIN),
            unpaired_sets: 0,
            findings_taken: 0,
            counts: Counts { late: vec![0; cameras.len()] },
        }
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
        self.newest[image.camera] = self.newest[image.camera].max(image.stamp);
        self.enqueue(image);
        self.track_ready(false)
    }

    /// Tracks all that is left, at the end of the input.
    pub fn finish(&mut self) -> Vec<FrameTracks> {
        self.track_ready(true)
    }

    /// The stereo pair's latest dense depth, if the rig asks for that and it has not been taken yet.
    pub fn take_depth(&mut self) -> Option<Ranges> {
        self.depth.take()
    }

    /// Ends dense stereo, because another sensor has begun to measure depth.
    pub fn stop_dense_stereo(&mut self) {
        self.stereo = None;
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
        let index = self.waiting.partition_point(|set| image.stamp.since(set[0].stamp) > SYNC_TOLERANCE);
        let set = self.waiting.get_mut(index).filter(|set| set[0].stamp.since(image.stamp) <= SYNC_TOLERANCE);
        match set {
            Some(set) if set.iter().all(|other| other.camera != image.camera) => set.push(image),
            None if image.stamp.since(self.tracked_until) > SYNC_TOLERANCE => {
                self.waiting.insert(index, vec![image])
            }
            _ => {
                tracing::debug!(camera = image.camera, stamp = %image.stamp, "a late image is dropped");
                self.counts.late[image.camera] += 1;
            }
        }
    }

    fn track_ready(&mut self, at_end: bool) -> Vec<FrameTracks> {
        let mut outputs = Vec::new();
        let no_imu = ImuHistory::default();
        while self.waiting.front().is_some_and(|set| at_end || self.is_ready(set[0].stamp))
            && let Some(mut set) = self.waiting.pop_front()
        {
            self.tracked_until = set[0].stamp;
            set.sort_by_key(|image| image.camera);
            let present: Vec<usize> = set.iter().map(|image| image.camera).collect();
            outputs.push(self.tracker.track(set, self.imu.as_ref().unwrap_or(&no_imu)));
            self.check_stamps(&present);
            if let Some(stereo) = &mut self.stereo
                && let Some(depth) = stereo.measure(self.tracker.cameras(), self.tracked_until)
            {
                self.depth = Some(depth);
            }
        }
        outputs
    }

    /// Names a stereo pair whose images keep coming, but never with the same stamp.
    fn check_stamps(&mut self, present: &[usize]) {
        let is_paired = self.tracker.stereo_pairs(present).next().is_some();
        self.unpaired_sets = if is_paired { 0 } else { self.unpaired_sets.saturating_add(1) };
        if self.unpaired_sets < MAX_UNPAIRED_SETS {
            return;
        }
        let all: Vec<usize> = (0..self.sizes.len()).collect();
        let cameras = self.tracker.cameras();
        let delay = |pair: &Overlap| {
            (pair.source, pair.target, cameras[pair.target].stamp().since(cameras[pair.source].stamp()))
        };
        let late =
            self.tracker.stereo_pairs(&all).map(delay).find(|(_, _, delay)| delay.abs() < MAX_PAIR_DELAY);
        if let Some((source, target, delay)) = late {
            self.tracker.report(source, Fault::NotSimultaneous(target, delay));
        }
    }

    /// Whether every sensor has reached `stamp`, or has been waited for long enough.
    fn is_ready(&self, stamp: Stamp) -> bool {
        let gyro = self.imu.as_ref().map(|imu| imu.extent().map_or(Stamp(i64::MIN), |(_, newest)| newest));
        let is_first_set = self.tracked_until == Stamp(i64::MIN);
        let is_awaited = |newest: Stamp| {
            let lag = stamp.since(newest);
            lag > SYNC_TOLERANCE && (lag < SENSOR_TIMEOUT || is_first_set)
        };
        let has_waited_enough = self.waiting.len() > MAX_WAITING_SETS
            || self.newest.iter().any(|newest| newest.since(stamp) > MAX_WAIT);
        has_waited_enough || !self.newest.iter().copied().chain(gyro).any(is_awaited)
    }
}
