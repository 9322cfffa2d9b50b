//! What is kept of a run, for its files and its report.

use std::collections::BTreeMap;

use surefoot_backend::{Health, Output, Waiting};
use surefoot_geometry::Pose;
use surefoot_geometry::inertial::Reading;
use surefoot_graph::Corrected;
use surefoot_io::Plan;
use surefoot_lidar::Tracked;
use surefoot_types::{FrameTracks, Image, Stamp, StampedPose};

#[derive(Default)]
pub(crate) struct Estimate {
    /// It is made of earlier results, and has no live poses.
    pub(crate) is_merged: bool,
    pub(crate) odometry: Vec<StampedPose>,
    pub(crate) trajectory: Vec<StampedPose>,
    /// One for each live pose.
    pub(crate) states: Vec<State>,
    /// Each health, from the time when it began.
    pub(crate) healths: Vec<(Stamp, Health)>,
    pub(crate) corrected: Corrected,
    pub(crate) scans: Vec<Tracked>,
    pub(crate) cameras: Cameras,
    /// The number that the event cameras follow, over time.
    pub(crate) event_features: Vec<(Stamp, usize)>,
    pub(crate) event_counts: Option<surefoot_events::Counts>,
    pub(crate) camera_mounts: Vec<Pose>,
    pub(crate) map: Option<(surefoot_mapping::Map, surefoot_mapping::Counts)>,
    pub(crate) notices: Vec<String>,
    /// What the start last waited for.
    pub(crate) waiting: Option<Waiting>,
    pub(crate) lidar_counts: surefoot_lidar::Counts,
    pub(crate) vision_counts: surefoot_vision::Counts,
    pub(crate) backend_counts: surefoot_backend::Counts,
    pub(crate) graph_counts: surefoot_graph::Counts,
    /// CPU seconds by stage.
    pub(crate) cpu: BTreeMap<&'static str, f64>,
}

pub(crate) struct State {
    pub(crate) stamp: Stamp,
    pub(crate) speed: f64,
    pub(crate) bias: Reading,
    /// Of the position, in m.
    pub(crate) sigma: f64,
    pub(crate) landmarks: usize,
    pub(crate) feature_noise: f64,
    pub(crate) camera_clock_offset: f64,
    pub(crate) leg_noise: Option<f64>,
}

/// A stretch of the run with one health.
#[derive(serde::Serialize)]
pub(crate) struct Spell {
    /// Seconds since the first pose.
    pub(crate) from_s: f64,
    pub(crate) to_s: f64,
    pub(crate) state: String,
    pub(crate) reason: String,
}

impl Estimate {
    /// The whole run, spell by spell.
    pub(crate) fn spells(&self) -> Vec<Spell> {
        let (Some(first), Some(last)) =
            (self.trajectory.first().filter(|_| !self.is_merged), self.trajectory.last())
        else {
            return Vec::new();
        };
        let initialising = (first.stamp, Health::default());
        let ends = self.healths.iter().map(|(stamp, _)| *stamp);
        let spell = |((from, health), to): (&(Stamp, Health), Stamp)| Spell {
            from_s: from.since(first.stamp),
            to_s: to.since(first.stamp),
            state: health.state.to_string(),
            reason: health.reason(),
        };
        [&initialising].into_iter().chain(&self.healths).zip(ends.chain([last.stamp])).map(spell).collect()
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
                if self.healths.last().is_none_or(|(_, last)| *last != fused.health) {
                    self.healths.push((stamp, fused.health));
                }
            }
            Output::Smoothed(_) | Output::Keypoints(_) => {}
            Output::Waiting(reason) => self.waiting = Some(reason),
            Output::Restarted(at) => {
                self.notices.push(format!(
                    "the estimate broke off at {:.1} s and began again from the last pose",
                    at.seconds()
                ));
            }
        }
    }
}

/// The number of tracks over time, and one frame with its features, for each camera.
#[derive(Default)]
pub(crate) struct Cameras {
    tracks: BTreeMap<usize, Vec<(Stamp, usize)>>,
    pub(crate) samples: BTreeMap<usize, (Image, Vec<[f32; 2]>)>,
    /// The images that wait for their features, and how many each camera has had.
    offered: BTreeMap<usize, (Option<Image>, u64)>,
}

impl Cameras {
    pub(crate) fn tracks_by_topic<'a>(
        &'a self,
        plan: &'a Plan,
    ) -> impl Iterator<Item = (&'a str, &'a [(Stamp, usize)])> {
        plan.camera_topics()
            .enumerate()
            .filter_map(|(camera, topic)| Some((topic, &self.tracks.get(&camera)?[..])))
    }

    /// Keeps a frame whenever the count has doubled, so that the last one kept is from the run's later half.
    pub(crate) fn offer(&mut self, image: &Image) {
        let (kept, count) = self.offered.entry(image.camera).or_default();
        *count += 1;
        if count.is_power_of_two() {
            *kept = Some(image.clone());
        }
    }

    pub(crate) fn note(&mut self, frames: &FrameTracks) {
        for view in &frames.views {
            self.tracks.entry(view.camera).or_default().push((frames.stamp, view.features.len()));
            let is_this = |image: &mut Image| image.stamp.since(frames.stamp) < 0.005;
            let image = self.offered.get_mut(&view.camera).and_then(|(kept, _)| kept.take_if(is_this));
            if let Some(image) =
                image.filter(|_| !view.features.is_empty() || !self.samples.contains_key(&view.camera))
            {
                self.samples.insert(
                    view.camera,
                    (image, view.features.iter().map(|feature| feature.pixel).collect()),
                );
            }
        }
    }
}
