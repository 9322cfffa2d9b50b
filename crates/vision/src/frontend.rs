//! The stage: it gathers images into sets, and lets each wait for the gyro.

use std::collections::VecDeque;

use surefoot_types::{FrameTracks, Image, ImuHistory, ImuSample, Ranges, Rig, SensorKind, Stamp};

use crate::camera::Camera;
use crate::mount_check::ExtrinsicsFault;
use crate::stereo::DenseStereo;
use crate::tracker::Tracker;

/// Images within this many seconds were taken together.
const TOGETHER: f64 = 0.003;
/// A set waits this long in s, or behind this many others, for a late camera or a late gyro.
const PATIENCE: (f64, usize) = (0.3, 24);

/// Totals since the start.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Each camera's images that came after a later one had been tracked, or twice.
    pub late: Vec<u64>,
    /// What each camera's turns have shown of its mount.
    pub extrinsics_faults: Vec<Option<ExtrinsicsFault>>,
}

/// Feature tracking for any number of cameras, with a gyro if the rig has one.
pub struct CameraFrontend {
    sizes: Vec<[usize; 2]>,
    tracker: Tracker,
    stereo: Option<DenseStereo>,
    /// The latest, until it is taken.
    depth: Option<Ranges>,
    imu: Option<ImuHistory>,
    /// In order of time; none is empty.
    waiting: VecDeque<Vec<Image>>,
    /// Each camera's newest stamp.
    newest: Vec<Stamp>,
    tracked_until: Stamp,
    counts: Counts,
}

impl CameraFrontend {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig) -> Self {
        let cameras = rig.cameras(SensorKind::Camera);
        let imu = rig.imu();
        let base_from_body = rig.base_from_body();
        let own: Vec<Camera> = cameras.iter().map(|camera| Camera::new(camera, &base_from_body)).collect();
        Self {
            stereo: rig.mapping.dense_stereo.then(|| DenseStereo::new(&own, &base_from_body)).flatten(),
            depth: None,
            sizes: cameras.iter().map(|camera| camera.intrinsics.size).collect(),
            tracker: Tracker::new(own, rig.vision.cross_tracking, rig.closes_loops),
            imu: imu.map(|imu| ImuHistory::new(imu.noise)),
            waiting: VecDeque::new(),
            newest: vec![Stamp(i64::MIN); cameras.len()],
            tracked_until: Stamp(i64::MIN),
            counts: Counts { late: vec![0; cameras.len()], extrinsics_faults: vec![None; cameras.len()] },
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
        if self
            .sizes
            .get(image.camera)
            .is_none_or(|&[width, height]| (image.width, image.pixels.len()) != (width, width * height))
        {
            return Vec::new();
        }
        let place = self.waiting.partition_point(|set| image.stamp.since(set[0].stamp) > TOGETHER);
        let set = self.waiting.get_mut(place).filter(|set| set[0].stamp.since(image.stamp) <= TOGETHER);
        self.newest[image.camera] = self.newest[image.camera].max(image.stamp);
        match set {
            Some(set) if set.iter().all(|other| other.camera != image.camera) => set.push(image),
            None if image.stamp.since(self.tracked_until) > TOGETHER => {
                self.waiting.insert(place, vec![image])
            }
            _ => self.counts.late[image.camera] += 1,
        }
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

    /// Totals since the start.
    pub fn counts(&self) -> &Counts {
        &self.counts
    }

    fn track_ready(&mut self, at_end: bool) -> Vec<FrameTracks> {
        let mut outputs = Vec::new();
        let no_imu = ImuHistory::default();
        while self.waiting.front().is_some_and(|set| at_end || self.is_ready(set[0].stamp))
            && let Some(mut set) = self.waiting.pop_front()
        {
            self.tracked_until = set[0].stamp;
            set.sort_by_key(|image| image.camera);
            outputs.push(self.tracker.track(set, self.imu.as_ref().unwrap_or(&no_imu)));
            self.counts.extrinsics_faults = self.tracker.checks.iter().map(|check| check.fault).collect();
            let depth = self
                .stereo
                .as_mut()
                .and_then(|stereo| stereo.measure(&self.tracker.cameras, self.tracked_until));
            self.depth = depth.or(self.depth.take());
        }
        outputs
    }

    /// Whether every sensor has reached `stamp`, or has been waited for long enough.
    fn is_ready(&self, stamp: Stamp) -> bool {
        let gyro = self.imu.as_ref().map(|imu| imu.extent().map_or(Stamp(i64::MIN), |(_, newest)| newest));
        let behind = self.newest.iter().copied().chain(gyro).map(|newest| stamp.since(newest));
        // A sensor that has been silent for a second is dead, and must not delay the others.
        let is_awaited =
            |behind: f64| behind > TOGETHER && (behind < 1.0 || self.tracked_until.0 == i64::MIN);
        let waited = self.newest.iter().any(|newest| newest.since(stamp) > PATIENCE.0)
            || self.waiting.len() > PATIENCE.1;
        waited || !behind.into_iter().any(is_awaited)
    }
}
