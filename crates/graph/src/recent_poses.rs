//! The base's poses of the last few seconds, for observations that come late.

use std::collections::BTreeMap;

use surefoot_backend::Fused;
use surefoot_types::{Stamp, StampedPose};

/// The seconds that are kept.
const DURATION: f64 = 5.0;
/// No pose is interpolated across a longer gap, in s.
const MAX_GAP: f64 = 2.0;

/// In the smoother's frame, each as it was last estimated.
#[derive(Default)]
pub(crate) struct RecentPoses {
    poses: BTreeMap<Stamp, StampedPose>,
}

impl RecentPoses {
    pub(crate) fn update(&mut self, fused: &Fused) {
        self.poses.extend(fused.window.iter().map(|pose| (pose.stamp, *pose)));
        self.poses = self.poses.split_off(&fused.snapshot.stamp.plus(-DURATION));
    }

    pub(crate) fn oldest(&self) -> Option<StampedPose> {
        self.poses.values().next().copied()
    }

    pub(crate) fn newest(&self) -> Option<StampedPose> {
        self.poses.values().next_back().copied()
    }

    pub(crate) fn at(&self, stamp: Stamp) -> Option<StampedPose> {
        let (_, &before) = self.poses.range(..=stamp).next_back()?;
        let (_, &after) = self.poses.range(stamp..).next()?;
        Some(StampedPose { stamp, pose: StampedPose::at(&[before, after], stamp, MAX_GAP)? })
    }
}
