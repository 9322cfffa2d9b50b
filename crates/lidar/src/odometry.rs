//! The stage: it masks scans, lets them wait for the IMU, and starts afresh when tracking breaks.

use std::collections::VecDeque;

use nalgebra::{Point3, Vector3};
use surefoot_geometry::Pose;
use surefoot_types::{
    Adjustment, Calibration, CalibrationMode, Fault, ImuHistory, ImuRig, ImuSample, LONGEST_GAP, LidarRig,
    PLACE_PERIOD, Point, RUNAWAY_SPEED, Scan, SensorId, Stamp,
};

use crate::calibration_check::CalibrationCheck;
use crate::output::{Counts, Notice, Output, Tracked};
use crate::subsample::descriptor_scan;
use crate::tracker::{LEAD_TIME, Tracker};
use crate::window::Clock;

/// A scan with fewer points after masking cannot be registered.
const MIN_POINTS: usize = 50;
/// The scans that wait for a late IMU before the oldest goes on without it: over a second at 10 Hz.
const MAX_WAITING_SCANS: usize = 12;
/// A scan is out of order unless its middle lies this many seconds after the end of the last one.
const MIN_SCAN_ADVANCE: f64 = 1e-3;

/// An IMU whose samples lie further apart, in s, is left to the backend.
const MAX_IMU_PERIOD: f64 = 0.04;

/// The estimate of the time offset is given out every this many seconds.
const CLOCK_PERIOD: f64 = 2.0;
/// The tracker takes new extrinsics once they differ by this share of a large change.
const MIN_ADJUSTMENT: f64 = 0.2;

/// LiDAR odometry, with an IMU if the rig has one.
pub struct LidarOdometry {
    rig: LidarRig,
    /// The extrinsics on the base, as they were given.
    given: Pose,
    /// What the tracker's extrinsics have been adjusted by.
    adjustment: Adjustment,
    /// For a new tracker.
    clock: Clock,
    clock_reported_at: Stamp,
    /// The extrinsics; none without an IMU.
    imu_from_lidar: Option<Pose>,
    imu: ImuHistory,
    waiting: VecDeque<Scan>,
    /// The end of the newest scan that was accepted.
    newest_end: Option<Stamp>,
    tracker: Option<Tracker>,
    /// The last pose that was reported, from which a new tracker starts.
    map_from_lidar: Pose,
    /// Of the last pose that was reported.
    degenerate_directions: usize,
    /// When the last scan was given out for place recognition.
    described_at: Stamp,
    calibration_check: CalibrationCheck,
    counts: Counts,
}

impl LidarOdometry {
    /// A stage that has seen nothing yet.
    pub fn new(rig: LidarRig, imu: Option<&ImuRig>) -> Self {
        Self {
            given: rig.base_from_lidar,
            adjustment: Adjustment::default(),
            clock: Clock { offset: 0.0, is_estimated: true },
            clock_reported_at: Stamp::MIN,
            imu_from_lidar: imu.map(|imu| imu.base_from_imu.inv_mul(&rig.base_from_lidar)),
            imu: ImuHistory::new(imu.map(|imu| imu.noise).unwrap_or_default()),
            waiting: VecDeque::new(),
            newest_end: None,
            tracker: None,
            map_from_lidar: rig.base_from_lidar,
            degenerate_directions: 0,
            described_at: Stamp(i64::MIN),
            calibration_check: CalibrationCheck::default(),
            counts: Counts::default(),
            rig,
        }
    }

    /// The same stage. If self-calibration is off, it takes the LiDAR's stamps as they are.
    pub fn with_mode(mut self, mode: CalibrationMode) -> Self {
        self.clock.is_estimated = mode != CalibrationMode::Off;
        self
    }

    /// Uses the backend's estimates of this LiDAR and of the IMU from the next scan on.
    pub fn adjust(&mut self, calibration: &Calibration, lidar: SensorId) {
        calibration
            .applied(SensorId::IMU)
            .into_iter()
            .for_each(|own| self.imu.set_matrices(own.imu_matrices()));
        let Some(adjustment) = calibration.applied(lidar) else { return };
        self.clock.offset = adjustment.time_offset();
        let before = self.adjustment.extrinsics(&self.given);
        self.rig.base_from_lidar = adjustment.extrinsics(&self.given);
        if let Some(imu_from_lidar) = &mut self.imu_from_lidar
            && adjustment.geometry().distance(&self.adjustment.geometry()) > MIN_ADJUSTMENT
        {
            self.adjustment = *adjustment;
            *imu_from_lidar *= before.inv_mul(&self.rig.base_from_lidar);
            self.tracker.iter_mut().for_each(|tracker| tracker.set_extrinsics(*imu_from_lidar));
        }
    }

    /// The extrinsics that its scans are to be placed with.
    pub fn base_from_lidar(&self) -> Pose {
        self.rig.base_from_lidar
    }

    /// Takes an IMU sample, and registers any scan that was waiting for it.
    pub fn push_imu(&mut self, sample: ImuSample) -> Vec<Output> {
        if self.has_imu() {
            self.imu.push(sample);
        }
        self.register_ready(MAX_WAITING_SCANS)
    }

    /// Takes a scan, and registers it as soon as the IMU has reached its end.
    pub fn push_scan(&mut self, mut scan: Scan) -> Vec<Output> {
        self.mask(&mut scan.points);
        let middle = scan.start.plus(0.5 * scan.duration);
        if scan.points.len() < MIN_POINTS {
            tracing::debug!(stamp = %scan.start, points = scan.points.len(), "a scan has too few points");
            self.counts.scans_empty += 1;
        } else if self.newest_end.is_some_and(|end| middle.since(end) < MIN_SCAN_ADVANCE) {
            tracing::debug!(stamp = %scan.start, "a scan is out of order");
            self.counts.scans_out_of_order += 1;
        } else {
            self.newest_end = Some(scan.start.plus(scan.duration));
            self.waiting.push_back(scan);
        }
        self.register_ready(MAX_WAITING_SCANS)
    }

    /// Registers and de-skews all that is left, at the end of the input.
    pub fn finish(&mut self) -> Vec<Output> {
        let mut outputs = self.register_ready(0);
        outputs.extend(self.stop_tracking());
        outputs
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    fn has_imu(&self) -> bool {
        self.imu_from_lidar.is_some()
    }

    /// Drops the points that are out of range or on the robot.
    fn mask(&self, points: &mut Vec<Point>) {
        let squared_ranges = self.rig.min_range.powi(2) as f32..=self.rig.max_range.powi(2) as f32;
        points.retain(|point| squared_ranges.contains(&Vector3::from(point.position).norm_squared()));
        let in_base = |point: &Point| (self.rig.base_from_lidar * Point3::from(point.position).cast()).coords;
        for part in &self.rig.body {
            points.retain(|point| !part.contains(&in_base(point)));
        }
    }

    /// Registers the scans that the IMU has reached, and so many more that at most `max_waiting` are left.
    fn register_ready(&mut self, max_waiting: usize) -> Vec<Output> {
        let mut outputs = Vec::new();
        while self
            .waiting
            .front()
            .is_some_and(|scan| self.waiting.len() > max_waiting || !self.awaits_imu(scan))
            && let Some(scan) = self.waiting.pop_front()
        {
            outputs.extend(self.stop_after_gap(scan.start));
            outputs.extend(self.register(scan));
        }
        outputs
    }

    fn awaits_imu(&self, scan: &Scan) -> bool {
        let clock_offset = self.tracker.as_ref().map_or(0.0, Tracker::clock_offset);
        let end = scan.start.plus(scan.duration + clock_offset);
        self.has_imu() && self.imu.extent().is_none_or(|(_, newest)| newest < end)
    }

    /// Ends tracking if the gap before the next scan is too long to bridge.
    fn stop_after_gap(&mut self, next_start: Stamp) -> Vec<Output> {
        let gap = self.tracker.as_ref().map_or(0.0, |tracker| next_start.since(tracker.end()));
        if gap <= LONGEST_GAP {
            return Vec::new();
        }
        tracing::debug!(stamp = %next_start, gap, "tracking is reset after a gap in the scans");
        let mut outputs = self.stop_tracking();
        self.calibration_check = CalibrationCheck::default();
        outputs.push(Output::Notice(Notice::LongGap(next_start, gap)));
        outputs
    }

    fn register(&mut self, scan: Scan) -> Vec<Output> {
        let start = scan.start;
        let lacks_imu = self.has_imu() && !self.imu.covers(start.plus(-LEAD_TIME), start.plus(scan.duration));
        if lacks_imu && self.counts.scans_used == 0 {
            self.counts.scans_before_imu += 1;
            return Vec::new();
        }
        self.counts.scans_used += 1;
        if lacks_imu {
            tracing::debug!(stamp = %start, "a scan is registered without the IMU");
            self.counts.scans_without_imu += 1;
        }
        let Some(tracker) = &mut self.tracker else {
            let body_from_lidar = self.imu_from_lidar.unwrap_or_default();
            self.tracker =
                Some(Tracker::new(scan, &self.map_from_lidar, body_from_lidar, self.clock, &self.imu));
            return Vec::new();
        };

        let mut outputs = Vec::new();
        if let Some(imu_from_lidar) = &self.imu_from_lidar {
            let given = imu_from_lidar * self.adjustment.extrinsics(&self.given).inv_mul(&self.given);
            let fault =
                self.calibration_check.update(&scan, tracker.matched(), &self.imu, [&given, imu_from_lidar]);
            if matches!(fault, Some(Fault::GyroDisagrees(_))) {
                // It tracks better alone, and the backend then sees that the IMU does not fit.
                self.imu_from_lidar = None;
                self.imu = ImuHistory::default();
                self.tracker = None;
                return Vec::from_iter(fault.map(Output::Fault));
            }
            outputs.extend(fault.map(Output::Fault));
        }
        // A sample or two in a sweep alias its motion, which the points' own times tell far better.
        let is_too_slow =
            scan.duration > 0.0 && self.imu.period().is_some_and(|period| period > MAX_IMU_PERIOD);
        let no_imu = ImuHistory::default();
        let results = tracker.track(scan, if is_too_slow { &no_imu } else { &self.imu }, &mut self.counts);
        let speed = tracker.speed(start);
        if self.imu_from_lidar.is_some() && start.since(self.clock_reported_at) > CLOCK_PERIOD {
            self.clock_reported_at = start;
            outputs.extend(tracker.clock_sigma().map(|sigma| Output::Clock {
                stamp: start,
                offset: tracker.clock_offset(),
                sigma,
            }));
        }
        if speed < RUNAWAY_SPEED {
            outputs.extend(self.publish(results));
        } else {
            tracing::debug!(stamp = %start, speed, "tracking diverged and is reset");
            self.tracker = None;
            outputs.push(Output::Notice(Notice::Diverged(start)));
        }
        outputs
    }

    fn stop_tracking(&mut self) -> Vec<Output> {
        let Some(tracker) = self.tracker.take() else { return Vec::new() };
        let results = tracker.finish(&mut self.counts);
        self.publish(results)
    }

    /// Completes the tracker's results for the host, and adds a scan for place recognition when one is due.
    fn publish(&mut self, mut results: Vec<Output>) -> Vec<Output> {
        let mut descriptor_scans = Vec::new();
        for result in &mut results {
            match result {
                Output::Tracked(tracked) => {
                    tracked.inertial = tracked.inertial.filter(|_| self.has_imu());
                    self.remember(tracked);
                }
                Output::Deskewed(scan) if scan.stamp.since(self.described_at) > PLACE_PERIOD => {
                    self.described_at = scan.stamp;
                    descriptor_scans.push(Output::DescriptorScan(descriptor_scan(scan)));
                }
                _ => {}
            }
        }
        results.extend(descriptor_scans);
        results
    }

    fn remember(&mut self, tracked: &Tracked) {
        let directions = tracked.degenerate_directions;
        if directions != self.degenerate_directions {
            tracing::debug!(stamp = %tracked.anchored.stamp, directions, "the degenerate directions have changed");
        }
        self.degenerate_directions = directions;
        self.map_from_lidar = tracked.map_from_lidar;
    }
}
