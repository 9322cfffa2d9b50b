//! What is kept of a run, for its files and its report.

use std::collections::BTreeMap;

use surefoot_backend::{Health, Output, Waiting};
use surefoot_calibration::{Light, TrackedLight};
use surefoot_geometry::Pose;
use surefoot_geometry::inertial::Reading;
use surefoot_graph::Corrected;
use surefoot_io::Plan;
use surefoot_lidar::{Notice, Tracked};
use surefoot_types::{
    Finding, FrameTracks, Image, PlacedScan, Rig, SensorId, SensorKind, Stamp, StampedPose,
};

use crate::timeline::Timeline;

/// An image belongs to a set of tracks whose stamp is at most this much earlier, in s.
const SAME_INSTANT: f64 = 0.005;
/// The sparse scans that are kept to be drawn over a sample frame: two seconds.
const SAMPLE_SCANS: usize = 4;

#[derive(Default)]
pub(crate) struct Estimate {
    /// It is made of earlier results or of a cloud, and has no live poses.
    pub(crate) is_merged: bool,
    pub(crate) odometry: Vec<StampedPose>,
    pub(crate) trajectory: Vec<StampedPose>,
    /// One for each live pose.
    pub(crate) states: Vec<State>,
    pub(crate) health_changes: Vec<HealthChange>,
    /// The faults that the stages have coped with.
    pub(crate) findings: Vec<Finding>,
    pub(crate) corrected: Corrected,
    /// In the rig's order.
    pub(crate) lidars: Vec<LidarRecord>,
    pub(crate) cameras: Cameras,
    pub(crate) event_tracks: Vec<TrackCount>,
    pub(crate) event_counts: Option<surefoot_events::Counts>,
    /// Each `base_from_camera` at the end.
    pub(crate) camera_extrinsics: Vec<Pose>,
    pub(crate) map: Option<(surefoot_mapping::Map, surefoot_mapping::Counts)>,
    pub(crate) segmenter_counts: Option<surefoot_segmenter::Counts>,
    /// One frame of dense stereo.
    pub(crate) depth_sample: Option<surefoot_stereo::DepthFrame>,
    pub(crate) calibration: Timeline,
    /// Of the painting cameras.
    pub(crate) lights: Vec<(SensorId, Light)>,
    /// When the backend had to begin again.
    pub(crate) restarts: Vec<Stamp>,
    /// What initialisation last waited for.
    pub(crate) waiting: Option<Waiting>,
    pub(crate) vision_counts: surefoot_vision::Counts,
    pub(crate) backend_counts: surefoot_backend::Counts,
    pub(crate) graph_counts: surefoot_graph::Counts,
    /// CPU seconds by stage.
    pub(crate) cpu: BTreeMap<&'static str, f64>,
}

/// What one LiDAR's odometry has reported.
#[derive(Default)]
pub(crate) struct LidarRecord {
    pub(crate) scans: Vec<Tracked>,
    pub(crate) notices: Vec<Notice>,
    pub(crate) counts: surefoot_lidar::Counts,
}

/// How many features were tracked at one time.
pub(crate) struct TrackCount {
    pub(crate) stamp: Stamp,
    pub(crate) features: usize,
}

pub(crate) struct HealthChange {
    pub(crate) since: Stamp,
    pub(crate) health: Health,
}

/// What the report plots of the smoother's newest state.
pub(crate) struct State {
    pub(crate) stamp: Stamp,
    /// In m/s.
    pub(crate) speed: f64,
    pub(crate) bias: Reading,
    /// The standard deviation of the position, in m.
    pub(crate) sigma: f64,
    pub(crate) landmarks: usize,
    /// In pixels.
    pub(crate) feature_noise: f64,
    /// In s.
    pub(crate) camera_clock_offset: f64,
    /// In m/s.
    pub(crate) leg_noise: Option<f64>,
}

/// A stretch of the run with one health.
#[derive(serde::Serialize)]
pub(crate) struct HealthInterval {
    /// Seconds since the first pose.
    pub(crate) from_s: f64,
    pub(crate) to_s: f64,
    pub(crate) state: String,
    pub(crate) reason: String,
}

impl Estimate {
    /// The interval of initialisation, and then one for each change of health.
    pub(crate) fn health_intervals(&self) -> Vec<HealthInterval> {
        let ends = self.trajectory.first().zip(self.trajectory.last());
        let Some((first, last)) = ends.filter(|_| !self.is_merged) else { return Vec::new() };
        let initialising = HealthChange { since: first.stamp, health: Health::default() };
        let changes = [&initialising].into_iter().chain(&self.health_changes);
        let ends = self.health_changes.iter().map(|next| next.since).chain([last.stamp]);
        let interval = |(change, end): (&HealthChange, Stamp)| HealthInterval {
            from_s: change.since.since(first.stamp),
            to_s: end.since(first.stamp),
            state: change.health.state.to_string(),
            reason: change.health.reason(),
        };
        changes.zip(ends).map(interval).collect()
    }

    /// The same with each spell of being lost as one interval, under the reason that it began with.
    pub(crate) fn health_spells(&self) -> Vec<HealthInterval> {
        let lost = surefoot_backend::State::Lost.to_string();
        let mut intervals = self.health_intervals();
        intervals.dedup_by(|later, first| {
            let goes_on = first.state == lost && later.state == lost;
            if goes_on {
                first.to_s = later.to_s;
            }
            goes_on
        });
        intervals
    }

    /// This estimate, with what was known at each moment of an earlier pass, and with the time of both.
    pub(crate) fn with_live_poses_of(self, live: Self) -> Self {
        let Self { odometry, states, health_changes, calibration, restarts, mut cpu, .. } = live;
        self.cpu.iter().for_each(|(stage, seconds)| *cpu.entry(stage).or_default() += seconds);
        Self { odometry, states, health_changes, calibration, restarts, cpu, ..self }
    }

    /// Each LiDAR's record, with its topic.
    pub(crate) fn lidars_by_topic<'a>(
        &'a self,
        plan: &'a Plan,
    ) -> impl Iterator<Item = (&'a str, &'a LidarRecord)> {
        plan.topics(SensorKind::Lidar).zip(&self.lidars)
    }

    pub(crate) fn note(&mut self, output: Output) {
        match output {
            Output::Fused(fused) => {
                let stamp = fused.odometry.stamp;
                let odometry = &fused.odometry;
                self.odometry.push(StampedPose { stamp, pose: odometry.odom_from_base });
                self.states.push(State {
                    stamp,
                    speed: odometry.twist.fixed_rows::<3>(3).norm(),
                    bias: fused.snapshot.bias,
                    sigma: odometry.pose_covariance.fixed_view::<3, 3>(3, 3).trace().sqrt(),
                    landmarks: fused.landmarks,
                    feature_noise: fused.feature_noise,
                    camera_clock_offset: fused.camera_clock_offset,
                    leg_noise: fused.leg_noise,
                });
                if self.health_changes.last().is_none_or(|last| last.health != fused.health) {
                    self.health_changes.push(HealthChange { since: stamp, health: fused.health });
                }
            }
            Output::Smoothed(_) | Output::Keypoints(_) => {}
            Output::Calibration(calibration) => self.calibration.note(calibration),
            Output::Waiting(reason) => self.waiting = Some(reason),
            Output::Restarted(at) => self.restarts.push(at),
        }
    }
}

/// What is kept of each camera, by its place in the rig.
#[derive(Default)]
pub(crate) struct Cameras(BTreeMap<usize, CameraRecord>);

#[derive(Default)]
pub(crate) struct CameraRecord {
    pub(crate) tracks: Vec<TrackCount>,
    pub(crate) sample: Option<SampleFrame>,
    /// The next sample's image, until its features come.
    pending: Option<Image>,
    images: u64,
    /// Only while the rig is being calibrated.
    pub(crate) light: Option<TrackedLight>,
}

/// A frame for the report.
pub(crate) struct SampleFrame {
    pub(crate) image: Image,
    /// In pixels.
    pub(crate) features: Vec<[f32; 2]>,
    /// The first LiDAR's from about its time.
    pub(crate) scans: Vec<PlacedScan>,
}

impl Cameras {
    /// Their light is estimated only to be written down, since tracking does not need it.
    pub(crate) fn new(rig: &Rig) -> Self {
        let cameras = rig.real_cameras().into_iter().filter(|_| rig.calibration.is_guess);
        let record = |size| CameraRecord { light: Some(TrackedLight::new(size)), ..CameraRecord::default() };
        Self(cameras.map(|camera| record(camera.intrinsics.size)).enumerate().collect())
    }

    /// Keeps a sparse scan of the first LiDAR, if it is one of the first after a sample frame.
    pub(crate) fn offer_scan(&mut self, scan: &PlacedScan) {
        let samples = self.0.values_mut().filter_map(|record| record.sample.as_mut());
        samples
            .filter(|sample| sample.scans.len() < SAMPLE_SCANS)
            .for_each(|sample| sample.scans.push(scan.clone()));
    }

    pub(crate) fn by_topic<'a>(
        &'a self,
        plan: &'a Plan,
    ) -> impl Iterator<Item = (&'a str, &'a CameraRecord)> {
        let topics = plan.topics(SensorKind::Camera).enumerate();
        topics.filter_map(|(camera, topic)| Some((topic, self.0.get(&camera)?)))
    }

    /// Keeps a frame whenever the count has doubled, so that the last one kept is from the run's later half.
    pub(crate) fn offer(&mut self, image: &Image) {
        let record = self.0.entry(image.camera).or_default();
        record.images += 1;
        record.light.iter_mut().for_each(|light| light.offer(image));
        if record.images.is_power_of_two() {
            record.pending = Some(image.clone());
        }
    }

    pub(crate) fn note(&mut self, frames: &FrameTracks) {
        for view in &frames.views {
            let record = self.0.entry(view.camera).or_default();
            record.tracks.push(TrackCount { stamp: frames.stamp, features: view.features.len() });
            record.light.iter_mut().for_each(|light| light.push(frames.stamp, SAME_INSTANT, &view.features));
            let image = record.pending.take_if(|image| image.stamp.since(frames.stamp) < SAME_INSTANT);
            if let Some(image) = image.filter(|_| !view.features.is_empty() || record.sample.is_none()) {
                let features = view.features.iter().map(|feature| feature.pixel).collect();
                record.sample = Some(SampleFrame { image, features, scans: Vec::new() });
            }
        }
    }
}
