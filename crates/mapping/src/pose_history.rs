//! The base's recent poses in `odom`, and the mapper's own time.

use surefoot_geometry::Pose;
use surefoot_types::{RUNAWAY_SPEED, Stamp, StampedPose};

/// At least this many poses are kept: half a minute at 1 kHz, which reaches back to those being smoothed.
const KEPT_POSES: usize = 30_000;
/// A pose is interpolated only within this many seconds of a known one. Further off, the gait makes it a guess.
const MAX_DISTANCE_IN_TIME: f64 = 0.06;
/// Nor is it interpolated across a longer gap, in s.
const MAX_GAP: f64 = 1.0;
/// Where it cannot be interpolated, a known pose stands in for this many seconds, which covers rounded stamps.
const HOLD_TIME: f64 = 0.003;
/// A step between two poses is a jump of `odom` if it is this many metres longer than the top speed explains.
const JUMP_DISTANCE: f64 = 0.08;
/// That speed, in m/s.
const TOP_SPEED: f64 = 0.3 * RUNAWAY_SPEED;

/// An instant, with how far the height in `odom` may have drifted by then.
#[derive(Clone, Copy, Default)]
pub(crate) struct Moment {
    /// Seconds since the first pose. Every voxel holds such a time, so it is in single precision.
    pub(crate) time: f32,
    /// The variance of the base's height, in m².
    pub(crate) height_variance: f64,
}

#[derive(Default)]
pub(crate) struct PoseHistory {
    poses: Vec<StampedPose>,
    first_stamp: Stamp,
    /// Of the newest pose, in m².
    height_variance: f64,
}

impl PoseHistory {
    /// Takes a pose that is later than all before it.
    pub(crate) fn push(&mut self, base: StampedPose, height_variance: f64) {
        if self.poses.is_empty() {
            self.first_stamp = base.stamp;
        }
        if self.poses.len() >= 2 * KEPT_POSES {
            self.poses.drain(..KEPT_POSES);
        }
        self.poses.push(base);
        self.height_variance = height_variance;
    }

    pub(crate) fn newest(&self) -> Option<&StampedPose> {
        self.poses.last()
    }

    /// Whether no robot could have moved from the newest pose to the `next`.
    pub(crate) fn is_jump(&self, next: &StampedPose) -> bool {
        self.newest().is_some_and(|last| {
            let step = last.pose.inv_mul(&next.pose).translation.vector.norm();
            step > JUMP_DISTANCE + TOP_SPEED * next.stamp.since(last.stamp)
        })
    }

    /// Whether there is a pose at or after this time.
    pub(crate) fn has_reached(&self, stamp: Stamp) -> bool {
        self.newest().is_some_and(|newest| stamp <= newest.stamp)
    }

    /// `odom_from_base`, if there are poses near enough in time.
    pub(crate) fn at(&self, stamp: Stamp) -> Option<Pose> {
        let next = self.poses.partition_point(|pose| pose.stamp < stamp);
        let around = &self.poses[next.saturating_sub(1)..self.poses.len().min(next + 1)];
        let within = |seconds: f64| around.iter().find(|pose| pose.stamp.since(stamp).abs() <= seconds);
        StampedPose::at(around, stamp, MAX_GAP)
            .filter(|_| within(MAX_DISTANCE_IN_TIME).is_some())
            .or(within(HOLD_TIME).map(|held| held.pose))
    }

    /// A recent stamp in the mapper's time.
    pub(crate) fn moment(&self, stamp: Stamp) -> Moment {
        Moment { time: stamp.since(self.first_stamp) as f32, height_variance: self.height_variance }
    }
}
