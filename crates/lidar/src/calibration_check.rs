//! Checks the extrinsics and the clock offset between LiDAR and IMU, once. As the rig first turns, a second tracker
//! follows it without the IMU, and its rotations are compared with the gyro's.

use surefoot_geometry::{Pose, Rotation, so3};
use surefoot_types::{ImuHistory, Scan, StampedPose};

use crate::output::{Counts, Notice, Output};
use crate::tracker::Tracker;

/// The check starts once the rig turns faster than this, in rad/s.
const MIN_ANGULAR_RATE: f64 = 0.25;
/// The seconds over which that rate is measured.
const RATE_INTERVAL: f64 = 0.1;
/// The scans that are compared: several strides.
const SCANS: usize = 35;
/// Each is thinned to about this many points, to keep the second tracker cheap.
const POINTS: usize = 12_000;
/// The rig must turn by this many radians in all, or noise would decide.
const MIN_ROTATION: f64 = 0.3;
/// How often the check is tried if the rig stops turning too soon.
const MAX_ATTEMPTS: usize = 5;
/// The scans and the gyro agree if their rotations differ by less than this share.
const MAX_DISAGREEMENT: f64 = 0.2;
/// Another calibration explains a disagreement if it leaves less than this share of it.
const EXPLAINED: f64 = 0.4;
/// The step between the clock offsets that are tried, in s.
const OFFSET_STEP: f64 = 0.01;
/// The steps that are tried each way.
const OFFSET_STEPS: i32 = 100;
/// The disagreement that a second of offset costs. A gait repeats, so a whole stride more fits almost as well.
const OFFSET_PENALTY: f64 = 0.05;

#[derive(Default)]
pub(crate) struct CalibrationCheck {
    /// The second tracker, while it runs.
    lidar_only: Option<Tracker>,
    poses: Vec<StampedPose>,
    attempts: usize,
    is_done: bool,
}

impl CalibrationCheck {
    /// Takes every scan, with the share of surfels that the main tracker matches. Returns a fault, once.
    pub(crate) fn update(
        &mut self,
        scan: &Scan,
        matched_with_imu: f64,
        imu: &ImuHistory,
        imu_from_lidar: &Rotation,
    ) -> Option<Notice> {
        if self.is_done {
            return None;
        }
        // The span tells the second tracker's events from the main one's.
        let _span = tracing::debug_span!("calibration_check").entered();
        let no_imu = ImuHistory::default();
        let Some(tracker) = &mut self.lidar_only else {
            if imu.turn(scan.start.plus(-RATE_INTERVAL), scan.start).angle()
                > RATE_INTERVAL * MIN_ANGULAR_RATE
            {
                self.lidar_only =
                    Some(Tracker::new(thinned(scan), &Pose::identity(), Pose::identity(), &no_imu));
            }
            return None;
        };
        for output in tracker.track(thinned(scan), &no_imu, &mut Counts::default()) {
            if let Output::Tracked(tracked) = output {
                self.poses.push(StampedPose { stamp: tracked.anchored.stamp, pose: tracked.map_from_lidar });
            }
        }
        if self.poses.len() < SCANS {
            return None;
        }

        let is_better_without_imu = tracker.matched() > matched_with_imu;
        let poses = std::mem::take(&mut self.poses);
        let as_given = disagreement(&poses, imu, imu_from_lidar, 0.0);
        tracing::debug!(disagreement = ?as_given, is_better_without_imu, "the scans are compared with the gyro");
        self.lidar_only = None;
        self.attempts += 1;
        self.is_done = as_given.is_some() || self.attempts >= MAX_ATTEMPTS;
        let as_given = as_given.filter(|share| *share > MAX_DISAGREEMENT)?;
        // Motion can be too fast to follow without the IMU, and then the gyro is not to blame.
        let unexplained = is_better_without_imu.then_some(Notice::GyroDisagrees(as_given));
        explanation(&poses, imu, imu_from_lidar, as_given).or(unexplained)
    }
}

fn thinned(scan: &Scan) -> Scan {
    // An odd stride does not fall in step with the beams.
    let stride = (scan.points.len() / POINTS) | 1;
    Scan { points: scan.points.iter().step_by(stride).copied().collect(), ..*scan }
}

/// The usual mistake that explains a disagreement, if one does: inverted extrinsics, or a clock offset.
fn explanation(
    poses: &[StampedPose],
    imu: &ImuHistory,
    imu_from_lidar: &Rotation,
    as_given: f64,
) -> Option<Notice> {
    let explains = |share: f64| share < (EXPLAINED * as_given).min(2.0 * MAX_DISAGREEMENT);
    if disagreement(poses, imu, &imu_from_lidar.inverse(), 0.0).is_some_and(explains) {
        return Some(Notice::ExtrinsicsInverted);
    }
    let offsets = (-OFFSET_STEPS..=OFFSET_STEPS).map(|step| OFFSET_STEP * f64::from(step));
    let trials =
        offsets.filter_map(|offset| Some((offset, disagreement(poses, imu, imu_from_lidar, offset)?)));
    let cost = |&(offset, share): &(f64, f64)| share + OFFSET_PENALTY * offset.abs();
    let (offset, share) = trials.min_by(|a, b| cost(a).total_cmp(&cost(b)))?;
    tracing::debug!(offset, disagreement = share, "the clock offset that fits best");
    explains(share).then_some(Notice::ClockOffset(offset))
}

/// The difference between the rotations from scan to scan and the gyro's, as a share of those rotations. None if
/// the rig hardly turned.
fn disagreement(
    poses: &[StampedPose],
    imu: &ImuHistory,
    imu_from_lidar: &Rotation,
    clock_offset: f64,
) -> Option<f64> {
    let mut difference = 0.0;
    let mut rotation = 0.0;
    for pair in poses.windows(2) {
        let from = pair[0].stamp.plus(clock_offset);
        let to = pair[1].stamp.plus(clock_offset);
        if imu.covers(from, to) {
            let by_scans = so3::between(&pair[0].pose.rotation, &pair[1].pose.rotation);
            let by_gyro = so3::log(&imu.turn(from, to));
            difference += (imu_from_lidar * by_scans - by_gyro).norm();
            rotation += by_scans.norm().max(by_gyro.norm());
        }
    }
    (rotation > MIN_ROTATION).then(|| difference / rotation)
}
