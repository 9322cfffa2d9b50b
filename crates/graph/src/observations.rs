//! Observations that wait until the smoother has a pose for their time.

use std::collections::VecDeque;

use surefoot_backend::Keypoints;
use surefoot_types::{Fix, Ranges, Stamp};

use crate::scan_merger::LidarScan;

/// Some seconds' worth. Beyond this, the oldest goes.
const MAX_PENDING: usize = 64;

/// What says where the robot is, apart from odometry.
pub(crate) enum Observation {
    Keypoints(Keypoints),
    Scan(LidarScan),
    Ranges(Ranges),
    Fix(Fix),
}

impl Observation {
    pub(crate) fn stamp(&self) -> Stamp {
        match self {
            Self::Keypoints(keypoints) => keypoints.stamp,
            Self::Scan(scan) => scan.stamp,
            Self::Ranges(ranges) => ranges.stamp,
            Self::Fix(fix) => fix.stamp,
        }
    }
}

/// A bounded queue in order of time.
#[derive(Default)]
pub(crate) struct PendingObservations {
    queue: VecDeque<Observation>,
}

impl PendingObservations {
    /// Returns the observation that had to go to make room, if any.
    pub(crate) fn push(&mut self, observation: Observation) -> Option<Observation> {
        let index = self.queue.partition_point(|other| other.stamp() <= observation.stamp());
        self.queue.insert(index, observation);
        if self.queue.len() > MAX_PENDING { self.queue.pop_front() } else { None }
    }

    /// The oldest one, unless it is later than `now`.
    pub(crate) fn pop_until(&mut self, now: Stamp) -> Option<Observation> {
        self.queue.pop_front_if(|oldest| oldest.stamp() <= now)
    }
}
