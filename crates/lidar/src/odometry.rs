//! The stage: it masks scans, lets them wait for the IMU, and starts afresh when tracking breaks.

use std::collections::VecDeque;

use nalgebra::Vector3;
use surefoot_geometry::Pose;
use surefoot_types::{
    ImuHistory, ImuRig, ImuSample, LONGEST_GAP, LidarRig, PLACE_PERIOD, Point, RUNAWAY_SPEED, Scan, Stamp,
};

use crate::cross_check::CrossCheck;
use crate::outline::outline;
use crate::output::{Counts, Notice, Output};
use crate::tracker::Tracker;

/// A scan with fewer points is of no use.
const FEWEST_POINTS: usize = 50;
/// The scans that wait for a late IMU before the oldest goes on without it.
const WAITING: usize = 12;

/// LiDAR odometry, with an IMU if the rig has one.
pub struct LidarOdometry {
    rig: LidarRig,
    imu_from_lidar: Option<Pose>,
    imu: ImuHistory,
    waiting: VecDeque<Scan>,
    newest: Option<Stamp>,
    tracker: Option<Tracker>,
    /// The last pose that was reported.
    map_from_lidar: Pose,
    /// When the last outline was given out.
    outlined: Stamp,
    cross_check: CrossCheck,
    counts: Counts,
}

impl LidarOdometry {
    /// A stage that has seen nothing yet.
    pub fn new(rig: LidarRig, imu: Option<&ImuRig>) -> Self {
        Self {
            imu_from_lidar: imu.map(|imu| imu.base_from_imu.inv_mul(&rig.base_from_lidar)),
            imu: ImuHistory::new(imu.map(|imu| imu.noise).unwrap_or_default()),
            waiting: VecDeque::new(),
            newest: None,
            tracker: None,
            map_from_lidar: rig.base_from_lidar,
            outlined: Stamp(i64::MIN),
            cross_check: CrossCheck::default(),
            counts: Counts::default(),
            rig,
        }
    }

    /// Takes an IMU sample, and registers any scan that was waiting for it.
    pub fn push_imu(&mut self, sample: ImuSample) -> Vec<Output> {
        if self.imu_from_lidar.is_some() {
            self.imu.push(sample);
        }
        self.register_ready(WAITING)
    }

    /// Takes a scan, and registers it as soon as the IMU has reached its end.
    pub fn push_scan(&mut self, mut scan: Scan) -> Vec<Output> {
        self.mask(&mut scan.points);
        let end = scan.start.plus(scan.duration);
        if scan.points.len() < FEWEST_POINTS {
            self.counts.scans_empty += 1;
        } else if self.newest.is_some_and(|newest| scan.start.plus(0.5 * scan.duration).since(newest) < 1e-3)
        {
            self.counts.scans_out_of_order += 1;
        } else {
            self.newest = Some(end);
            self.waiting.push_back(scan);
        }
        self.register_ready(WAITING)
    }

    /// Registers and settles all that is left, at the end of the input.
    pub fn finish(&mut self) -> Vec<Output> {
        let mut outputs = self.register_ready(0);
        outputs.extend(self.stop_tracking());
        outputs
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    fn mask(&self, points: &mut Vec<Point>) {
        let reach = self.rig.min_range.powi(2) as f32..=self.rig.max_range.powi(2) as f32;
        points.retain(|point| reach.contains(&Vector3::from(point.position).norm_squared()));
        for part in &self.rig.body {
            points.retain(|point| {
                !part.contains(
                    &(self.rig.base_from_lidar * nalgebra::Point3::from(point.position).cast()).coords,
                )
            });
        }
    }

    fn register_ready(&mut self, may_wait: usize) -> Vec<Output> {
        let mut outputs = Vec::new();
        while let Some(scan) = self.waiting.front() {
            let offset =
                self.tracker.as_ref().map_or(0.0, |tracker| tracker.window().inertial().clock_offset);
            let imu_is_there = self
                .imu
                .extent()
                .is_some_and(|(_, newest)| newest >= scan.start.plus(scan.duration + offset));
            if self.imu_from_lidar.is_some() && !imu_is_there && self.waiting.len() <= may_wait {
                break;
            }
            if let Some(scan) = self.waiting.pop_front() {
                outputs.extend(self.register(scan));
            }
        }
        outputs
    }

    fn register(&mut self, scan: Scan) -> Vec<Output> {
        let mut outputs = Vec::new();
        let gap = self.tracker.as_ref().map_or(0.0, |tracker| scan.start.since(tracker.window().end()));
        if gap > LONGEST_GAP {
            outputs = self.stop_tracking();
            self.cross_check = CrossCheck::default();
            outputs.push(Output::Notice(Notice::LongGap(scan.start, gap)));
        }
        let imu_is_silent = self.imu_from_lidar.is_some()
            && !self.imu.covers(scan.start.plus(-0.01), scan.start.plus(scan.duration));
        if imu_is_silent && self.counts.scans_used == 0 {
            self.counts.scans_before_imu += 1;
            return outputs;
        }
        self.counts.scans_used += 1;
        self.counts.scans_without_imu += u64::from(imu_is_silent);
        let Some(tracker) = &mut self.tracker else {
            self.tracker = Some(Tracker::new(
                scan,
                &self.map_from_lidar,
                self.imu_from_lidar.unwrap_or_default(),
                &self.imu,
            ));
            return outputs;
        };
        if let Some(mount) = &self.imu_from_lidar {
            let notice = self.cross_check.watch(&scan, tracker.matched(), &self.imu, &mount.rotation);
            outputs.extend(notice.map(Output::Notice));
        }
        let start = scan.start;
        let mut results = Vec::new();
        tracker.track(scan, &self.imu, &mut self.counts, &mut results);
        if tracker.window().twist(start, 0.01).norm() < RUNAWAY_SPEED {
            outputs.extend(self.published(results));
        } else {
            self.tracker = None;
            outputs.push(Output::Notice(Notice::Diverged(start)));
        }
        outputs
    }

    fn stop_tracking(&mut self) -> Vec<Output> {
        let mut results = Vec::new();
        if let Some(tracker) = self.tracker.take() {
            tracker.finish(&mut self.counts, &mut results);
        }
        self.published(results)
    }

    fn published(&mut self, mut results: Vec<Output>) -> Vec<Output> {
        let mut outlines = Vec::new();
        for result in &mut results {
            match result {
                Output::Tracked(tracked) => {
                    self.map_from_lidar = tracked.map_from_lidar;
                    tracked.inertial = tracked.inertial.filter(|_| self.imu_from_lidar.is_some());
                }
                Output::Deskewed(scan) if scan.stamp.since(self.outlined) > PLACE_PERIOD => {
                    self.outlined = scan.stamp;
                    outlines.push(Output::DescriptorScan(outline(scan)));
                }
                _ => {}
            }
        }
        results.extend(outlines);
        results
    }
}
