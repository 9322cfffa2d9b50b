//! How loops and satellite fixes have bent the path.

use surefoot_geometry::{Pose, interpolate};

use crate::StampedPose;

/// Each keyframe's `map_from_local`, in order of time. The smoother's `local` frame drifts, and is never revised.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Corrections(pub Vec<StampedPose>);

impl Corrections {
    /// A local pose in `map`. Between two keyframes, it follows both.
    pub fn apply(&self, local: &StampedPose) -> Pose {
        let next = self.0.partition_point(|keyframe| keyframe.stamp < local.stamp);
        match (self.0[..next].last(), self.0.get(next)) {
            (Some(before), Some(after)) => {
                let share = local.stamp.since(before.stamp) / after.stamp.since(before.stamp);
                interpolate(&(before.pose * local.pose), &(after.pose * local.pose), share)
            }
            (before, after) => before.or(after).map_or(local.pose, |keyframe| keyframe.pose * local.pose),
        }
    }

    /// What applies from the last keyframe on.
    pub fn newest(&self) -> Pose {
        self.0.last().map(|keyframe| keyframe.pose).unwrap_or_default()
    }
}
