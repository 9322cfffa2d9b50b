//! The stage: each scan waits for the final poses around its time.

use std::collections::VecDeque;

use surefoot_geometry::Pose;
use surefoot_types::{PlacedScan, StampedPose};

use crate::SurfaceMap;

/// The points that may wait, about 150 MiB. Beyond that, scans are thinned.
const MOST_WAITING_POINTS: usize = 12_000_000;
/// The poses that are kept for scans that come after them.
const RECENT_POSES: usize = 200;

/// Builds the map from de-skewed scans and the backend's final poses.
pub struct Mapper {
    base_from_lidar: Pose,
    waiting: VecDeque<PlacedScan>,
    poses: VecDeque<StampedPose>,
    surface: SurfaceMap,
}

impl Mapper {
    /// A stage that has seen nothing yet.
    pub fn new(base_from_lidar: Pose) -> Self {
        Self {
            base_from_lidar,
            waiting: VecDeque::new(),
            poses: VecDeque::new(),
            surface: SurfaceMap::default(),
        }
    }

    /// Takes the next scan.
    pub fn push_scan(&mut self, scan: PlacedScan) {
        self.waiting.push_back(scan);
        if self.waiting.iter().map(|scan| scan.points.len()).sum::<usize>() > MOST_WAITING_POINTS {
            self.waiting = std::mem::take(&mut self.waiting).into_iter().step_by(2).collect();
        }
        self.place_ready();
    }

    /// Takes the base's next final pose.
    pub fn push_pose(&mut self, pose: StampedPose) {
        self.poses.push_back(pose);
        if self.poses.len() > RECENT_POSES {
            self.poses.pop_front();
        }
        self.place_ready();
    }

    /// The surfaces so far.
    pub fn surface(&self) -> &SurfaceMap {
        &self.surface
    }

    fn place_ready(&mut self) {
        while self
            .waiting
            .front()
            .zip(self.poses.back())
            .is_some_and(|(scan, newest)| scan.stamp <= newest.stamp)
            && let Some(scan) = self.waiting.pop_front()
        {
            if let Some(map_from_base) = StampedPose::at(self.poses.make_contiguous(), scan.stamp, 0.2) {
                self.surface.insert(&scan, &(map_from_base * self.base_from_lidar));
            }
        }
    }
}
