//! The base's recent poses in `odom`.

use surefoot_geometry::Pose;
use surefoot_types::{Stamp, StampedPose};

/// Half a minute at 1 kHz, which reaches back to the poses that become final.
const MOST_POSES: usize = 30_000;
/// Further from any pose than this many seconds, the base's place is a guess.
const NEAREST: f64 = 0.06;
/// A pose is held for this many seconds beyond the ends.
const HOLD: f64 = 0.003;

#[derive(Default)]
pub(crate) struct Trail(Vec<StampedPose>);

impl Trail {
    /// Takes a pose that is later than all before it.
    pub(crate) fn push(&mut self, pose: StampedPose) {
        if self.0.len() >= 2 * MOST_POSES {
            self.0.drain(..MOST_POSES);
        }
        self.0.push(pose);
    }

    pub(crate) fn newest(&self) -> Option<&StampedPose> {
        self.0.last()
    }

    /// Whether later poses can tell nothing more of a time.
    pub(crate) fn has_reached(&self, stamp: Stamp) -> bool {
        self.newest().is_some_and(|newest| stamp.since(newest.stamp) <= 0.0)
    }

    pub(crate) fn at(&self, stamp: Stamp) -> Option<Pose> {
        let next = self.0.partition_point(|pose| pose.stamp < stamp);
        let around = &self.0[next.saturating_sub(1)..self.0.len().min(next + 1)];
        let near = |seconds: f64| around.iter().find(|pose| pose.stamp.since(stamp).abs() <= seconds);
        StampedPose::at(around, stamp, 1.0)
            .filter(|_| near(NEAREST).is_some())
            .or(near(HOLD).map(|near| near.pose))
    }
}
