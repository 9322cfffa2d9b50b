//! A session's final path.

use std::collections::VecDeque;

use surefoot_backend::Output;
use surefoot_types::{Corrections, StampedPose};

/// The base's smoothed poses, and after them the live ones that are not smoothed yet. By default it keeps them all.
#[derive(Default)]
pub struct Trajectory {
    /// In the smoother's frame, as the live ones are.
    smoothed: Vec<StampedPose>,
    live: VecDeque<StampedPose>,
    max_smoothed: Option<usize>,
}

impl Trajectory {
    /// One that drops every other smoothed pose whenever it has this many.
    pub fn bounded(max_smoothed: usize) -> Self {
        Self { max_smoothed: Some(max_smoothed), ..Self::default() }
    }

    /// Takes the smoother's next output.
    pub fn push(&mut self, output: &Output) {
        match output {
            Output::Fused(fused) => {
                let odometry = &fused.odometry;
                let pose = odometry.local_from_odom * odometry.odom_from_base;
                self.live.push_back(StampedPose { stamp: odometry.stamp, pose });
            }
            Output::Smoothed(poses) => poses.iter().for_each(|pose| self.push_smoothed(*pose)),
            // What was not smoothed before a restart is what went wrong.
            Output::Restarted(_) => self.live.clear(),
            Output::Keypoints(_) | Output::Waiting(_) | Output::Calibration(_) => {}
        }
    }

    /// All poses, in the map.
    pub fn in_map(&self, corrections: &Corrections) -> Vec<StampedPose> {
        self.thinned_in_map(corrections, usize::MAX)
    }

    /// No more than so many poses, evenly spread, in the map.
    pub fn thinned_in_map(&self, corrections: &Corrections, max_poses: usize) -> Vec<StampedPose> {
        let stride = 1 + (self.smoothed.len() + self.live.len()) / max_poses.max(1);
        let poses = self.smoothed.iter().chain(&self.live).step_by(stride);
        poses.map(|local| StampedPose { stamp: local.stamp, pose: corrections.apply(local) }).collect()
    }

    fn push_smoothed(&mut self, pose: StampedPose) {
        self.live.drain(..self.live.partition_point(|live| live.stamp <= pose.stamp));
        if self.max_smoothed.is_some_and(|max| self.smoothed.len() >= max) {
            self.smoothed = self.smoothed.iter().step_by(2).copied().collect();
        }
        self.smoothed.push(pose);
    }
}
