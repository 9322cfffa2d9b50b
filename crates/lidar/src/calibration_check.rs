//! Checks the LiDAR against the IMU, once. As the rig first turns, a second tracker follows it without the IMU, and
//! its motion is compared with what the IMU felt.

use surefoot_diagnosis::{Comparison, GyroVerdict, Turn, is_accelerometer_negated};
use surefoot_geometry::{Pose, so3};
use surefoot_types::{Fault, ImuHistory, Scan, StampedPose};

use crate::output::{Counts, Output};
use crate::tracker::Tracker;
use crate::window::Clock;

/// The check starts once the rig turns faster than this, in rad/s.
const MIN_ANGULAR_RATE: f64 = 0.25;
/// The seconds over which that rate is measured.
const RATE_INTERVAL: f64 = 0.1;
/// The scans that are compared: several strides.
const SCANS: usize = 35;
/// Each is thinned to about this many points, to keep the second tracker cheap.
const POINTS: usize = 12_000;
/// How often the check is tried if the rig stops turning too soon.
const MAX_ATTEMPTS: usize = 5;
/// The scans and the gyro agree if their rotations differ by less than this share.
const MAX_DISAGREEMENT: f64 = 0.2;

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
    /// The extrinsics are those that were given, and those that self-calibration has made of them.
    pub(crate) fn update(
        &mut self,
        scan: &Scan,
        matched_with_imu: f64,
        imu: &ImuHistory,
        [given, imu_from_lidar]: [&Pose; 2],
    ) -> Option<Fault> {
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
                self.lidar_only = Some(Tracker::new(
                    thinned(scan),
                    &Pose::identity(),
                    Pose::identity(),
                    Clock::default(),
                    &no_imu,
                ));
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
        let turn = |pair: &[StampedPose]| Turn {
            from: pair[0].stamp,
            to: pair[1].stamp,
            angle: so3::between(&pair[0].pose.rotation, &pair[1].pose.rotation),
        };
        let comparison = Comparison {
            turns: &poses.windows(2).map(turn).collect::<Vec<_>>(),
            imu,
            imu_from_sensor: imu_from_lidar.rotation,
            compares_changes: false,
            tolerance: MAX_DISAGREEMENT,
        };
        // The user has to correct what was given.
        let verdict = match comparison.verdict() {
            GyroVerdict::Disagrees(_) => {
                Comparison { imu_from_sensor: given.rotation, ..comparison }.verdict()
            }
            other => other,
        };
        self.lidar_only = None;
        self.attempts += 1;
        self.is_done = verdict != GyroVerdict::Undecided || self.attempts >= MAX_ATTEMPTS;
        match verdict {
            GyroVerdict::Undecided => None,
            GyroVerdict::Agrees => {
                let of_imu =
                    |own: &StampedPose| StampedPose { pose: own.pose * imu_from_lidar.inverse(), ..*own };
                let path: Vec<StampedPose> = poses.iter().map(of_imu).collect();
                is_accelerometer_negated(&path, imu).then_some(Fault::AccelerometerNegated)
            }
            // Motion can be too fast to follow without the IMU, and then the gyro is not to blame.
            GyroVerdict::Disagrees(Fault::GyroDisagrees(_)) if !is_better_without_imu => None,
            GyroVerdict::Disagrees(fault) => Some(fault),
        }
    }
}

fn thinned(scan: &Scan) -> Scan {
    // An odd stride does not fall in step with the beams.
    let stride = (scan.points.len() / POINTS) | 1;
    Scan { points: scan.points.iter().step_by(stride).copied().collect(), ..*scan }
}
