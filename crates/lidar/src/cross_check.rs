//! Checks mount and clock once: as the rig first turns, a second tracker follows it without the IMU, and
//! its turns are compared with the gyro's.

use surefoot_geometry::{Pose, Rotation, so3};
use surefoot_types::{ImuHistory, Scan, StampedPose};

use crate::output::{Counts, Notice, Output};
use crate::tracker::Tracker;

/// The check starts at this rate in rad/s.
const TURNING: f64 = 0.25;
/// The scans that it tracks, and about how many points of each.
const SCANS: usize = 35;
const POINTS: usize = 12_000;
/// How often it is tried if the rig stops turning too soon.
const TRIES: usize = 5;
/// Rotations agree if they differ by less than this share.
const AGREE: f64 = 0.2;

#[derive(Default)]
pub(crate) struct CrossCheck {
    shadow: Option<Tracker>,
    poses: Vec<StampedPose>,
    tries: usize,
}

impl CrossCheck {
    /// Takes every scan, with the share of surfels that are `matched` with the IMU's help.
    pub(crate) fn watch(
        &mut self,
        scan: &Scan,
        matched: f64,
        imu: &ImuHistory,
        imu_from_lidar: &Rotation,
    ) -> Option<Notice> {
        let no_imu = ImuHistory::default();
        let thinned = || Scan {
            points: scan.points.iter().step_by((scan.points.len() / POINTS) | 1).copied().collect(),
            ..*scan
        };
        let Some(shadow) = &mut self.shadow else {
            if self.tries < TRIES && imu.turn(scan.start.plus(-0.1), scan.start).angle() > 0.1 * TURNING {
                self.shadow = Some(Tracker::new(thinned(), &Pose::identity(), Pose::identity(), &no_imu));
            }
            return None;
        };
        let mut outputs = Vec::new();
        shadow.track(thinned(), &no_imu, &mut Counts::default(), &mut outputs);
        self.poses.extend(outputs.iter().filter_map(|output| match output {
            Output::Tracked(tracked) => {
                Some(StampedPose { stamp: tracked.anchored.stamp, pose: tracked.map_from_lidar })
            }
            _ => None,
        }));
        if self.poses.len() < SCANS {
            return None;
        }
        let poses = std::mem::take(&mut self.poses);
        let shadow_did_better = shadow.matched() > matched;
        self.shadow = None;
        self.tries = self.tries + 1;
        let as_given = disagreement(&poses, imu, imu_from_lidar, 0.0)?;
        self.tries = TRIES;
        // Motion can be too fast to follow without the IMU, and then the gyro is not to blame.
        let unexplained = shadow_did_better.then_some(Notice::GyroDisagrees(as_given));
        (as_given > AGREE)
            .then(|| explanation(&poses, imu, imu_from_lidar, as_given).or(unexplained))
            .flatten()
    }
}

fn explanation(
    poses: &[StampedPose],
    imu: &ImuHistory,
    imu_from_lidar: &Rotation,
    as_given: f64,
) -> Option<Notice> {
    let agrees = |share: f64| share < (0.4 * as_given).min(2.0 * AGREE);
    if disagreement(poses, imu, &imu_from_lidar.inverse(), 0.0).is_some_and(agrees) {
        return Some(Notice::MountInverted);
    }
    // A gait repeats, so a shift by a whole stride fits almost as well: the smaller shift is favoured.
    let offsets = (-100..=100).map(|step| 0.01 * f64::from(step));
    let shifted =
        offsets.filter_map(|offset| Some((offset, disagreement(poses, imu, imu_from_lidar, offset)?)));
    let cost = |&(offset, share): &(f64, f64)| share + 0.05 * offset.abs();
    let (offset, share) = shifted.min_by(|a, b| cost(a).total_cmp(&cost(b)))?;
    agrees(share).then_some(Notice::ClockOffset(offset))
}

/// The difference between the turns from scan to scan and the gyro's, as a share of the turns. There is
/// none if the rig hardly turned.
fn disagreement(
    poses: &[StampedPose],
    imu: &ImuHistory,
    imu_from_lidar: &Rotation,
    offset: f64,
) -> Option<f64> {
    let mut difference = 0.0;
    let mut turned = 0.0;
    for pair in poses.windows(2) {
        let from = pair[0].stamp.plus(offset);
        let to = pair[1].stamp.plus(offset);
        if imu.covers(from, to) {
            let by_scans = so3::between(&pair[0].pose.rotation, &pair[1].pose.rotation);
            let by_gyro = so3::log(&imu.turn(from, to));
            difference += (imu_from_lidar * by_scans - by_gyro).norm();
            turned += by_scans.norm().max(by_gyro.norm());
        }
    }
    (turned > 0.3).then(|| difference / turned)
}
