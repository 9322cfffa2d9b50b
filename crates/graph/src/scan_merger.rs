//! Gathers one scan from each LiDAR, so that a place is described by all of them together. A front and a rear unit
//! then recognise a place whichever way the robot faces.

use std::collections::BTreeMap;

use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::{PLACE_PERIOD, SensorId, Stamp, StampedPose};

/// A LiDAR that has been silent for this many seconds is not waited for, and its last scan is not used.
const SILENCE: f64 = 3.0 * PLACE_PERIOD;

/// Some points of a de-skewed scan.
pub(crate) struct LidarScan {
    pub(crate) lidar: SensorId,
    pub(crate) base_from_lidar: Pose,
    pub(crate) stamp: Stamp,
    /// In the LiDAR's frame at that time.
    pub(crate) points: Vec<[f32; 3]>,
}

#[derive(Default)]
pub(crate) struct ScanMerger {
    lidars: BTreeMap<SensorId, Lidar>,
}

#[derive(Default)]
struct Lidar {
    /// The time of its last scan. Until it has one, that of the first scan of any LiDAR.
    last_heard: Option<Stamp>,
    /// Its newest scan, unless that has been merged.
    waiting: Option<LidarScan>,
}

impl ScanMerger {
    /// Has even the first place wait for this LiDAR. Any other is known from its first scan on.
    pub(crate) fn expect(&mut self, lidar: SensorId) {
        self.lidars.entry(lidar).or_default();
    }

    /// Takes a scan. Once every LiDAR that is not silent has given one, returns all their points as one scan of the
    /// first LiDAR, at this scan's time. `base_at` gives the base's recent poses.
    pub(crate) fn push(
        &mut self,
        scan: LidarScan,
        base_at: impl Fn(Stamp) -> Option<StampedPose>,
    ) -> Option<LidarScan> {
        let now = scan.stamp;
        self.lidars.insert(scan.lidar, Lidar { last_heard: Some(now), waiting: Some(scan) });
        let mut is_complete = true;
        for lidar in self.lidars.values_mut() {
            if now.since(*lidar.last_heard.get_or_insert(now)).abs() > SILENCE {
                lidar.waiting = None;
            } else if lidar.waiting.is_none() {
                is_complete = false;
            }
        }
        if !is_complete {
            return None;
        }

        let mut scans: Vec<LidarScan> =
            self.lidars.values_mut().filter_map(|lidar| lidar.waiting.take()).collect();
        if scans.len() == 1 {
            return scans.pop();
        }
        let first = scans.first()?;
        let local_from_merged = base_at(now)?.pose * first.base_from_lidar;
        let mut points: Vec<[f32; 3]> = Vec::new();
        for scan in &scans {
            let Some(base) = base_at(scan.stamp) else { continue };
            let merged_from_lidar = local_from_merged.inv_mul(&(base.pose * scan.base_from_lidar));
            for point in &scan.points {
                points.push(moved(&merged_from_lidar, &Vec3::from(point.map(f64::from))).cast().into());
            }
        }
        Some(LidarScan { stamp: now, points, ..*first })
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::{pose, so3};

    use super::*;

    const FRONT: SensorId = SensorId::lidar(0);
    const REAR: SensorId = SensorId::lidar(1);

    /// The base goes along x at 1 m/s, and each LiDAR sees one point, 5 m ahead of itself.
    fn push(merger: &mut ScanMerger, lidar: SensorId, seconds: f64) -> Option<Vec<f32>> {
        let base_from_lidar = match lidar {
            FRONT => Pose::translation(0.25, 0.0, 0.0),
            _ => pose(so3::exp(&(Vec3::z() * std::f64::consts::PI)), Vec3::x() * -0.25),
        };
        let scan = LidarScan {
            lidar,
            base_from_lidar,
            stamp: Stamp::from_seconds(seconds),
            points: vec![[5.0, 0.0, 0.0]],
        };
        let base_at =
            |stamp: Stamp| Some(StampedPose { stamp, pose: Pose::translation(stamp.seconds(), 0.0, 0.0) });
        merger.push(scan, base_at).map(|merged| merged.points.iter().map(|point| point[0]).collect())
    }

    #[test]
    fn one_lidars_scans_pass_at_once_and_unchanged() {
        let mut merger = ScanMerger::default();
        merger.expect(REAR);
        assert_eq!(push(&mut merger, REAR, 0.0), Some(vec![5.0]));
        assert_eq!(push(&mut merger, REAR, 0.5), Some(vec![5.0]));
    }

    #[test]
    fn scans_are_merged_across_the_motion_and_a_silent_lidar_is_not_waited_for() {
        let mut merger = ScanMerger::default();
        merger.expect(FRONT);
        merger.expect(REAR);
        assert_eq!(push(&mut merger, FRONT, 0.0), None);
        assert_eq!(push(&mut merger, REAR, 0.25), Some(vec![4.75, -5.5]));
        assert_eq!(push(&mut merger, FRONT, 1.5), None);
        assert_eq!(push(&mut merger, FRONT, 2.0), Some(vec![5.0]));
        assert_eq!(push(&mut merger, REAR, 2.25), None);
        assert_eq!(push(&mut merger, FRONT, 2.5), Some(vec![5.0, -5.75]));
    }
}
