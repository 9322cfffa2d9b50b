//! Holds each scan or depth frame until the poses around its time have come, and de-skews sweeps with them.

use std::collections::VecDeque;

use surefoot_geometry::{Pose, moved};
use surefoot_types::{Point, Ranges, Scan, SensorId, Stamp, StampedPose};
use tracing::debug;

use crate::pose_history::PoseHistory;

/// Beyond this many frames, the oldest stops waiting for its poses. That is 3 s of one depth camera.
const MAX_WAITING: usize = 48;
/// The noise model, as in [`Ranges::noise`], of a cloud without point times, which is a depth camera's.
pub(crate) const DEPTH_CLOUD_NOISE: [f32; 2] = [0.003, 0.003];
/// A sweep is de-skewed in this many slices of time, each with one pose: 3 ms at 10 Hz.
const SLICES: usize = 32;

/// A frame that waits for poses.
pub(crate) enum Pending {
    /// Its points were measured at one instant, or have been de-skewed to one.
    Instant { sensor: SensorId, ranges: Ranges },
    /// Each of its points has a time of its own.
    Sweep { sensor: SensorId, scan: Scan, base_from_sensor: Pose },
}

/// A frame's points at one instant, with the base's pose in `odom` then.
pub(crate) struct Placed {
    pub(crate) sensor: SensorId,
    pub(crate) ranges: Ranges,
    pub(crate) base: StampedPose,
}

impl Pending {
    /// None if the poses do not cover its time.
    pub(crate) fn place(self, poses: &PoseHistory) -> Option<Placed> {
        let stamp = self.end();
        let (sensor, ranges) = match self {
            Self::Instant { sensor, ranges } => (sensor, Some(ranges)),
            Self::Sweep { sensor, scan, base_from_sensor } => {
                (sensor, deskew(&scan, base_from_sensor, poses))
            }
        };
        let placed = ranges.and_then(|ranges| {
            let base = StampedPose { stamp: ranges.stamp, pose: poses.at(ranges.stamp)? };
            Some(Placed { sensor, ranges, base })
        });
        if placed.is_none() {
            debug!(%sensor, %stamp, "dropped a frame that no pose came for");
        }
        placed
    }

    /// The time of its last point.
    fn end(&self) -> Stamp {
        match self {
            Self::Instant { ranges, .. } => ranges.stamp,
            Self::Sweep { scan, .. } => scan.start.plus(scan.duration),
        }
    }
}

/// The frames of all sensors in order of time, and those of equal times in order of arrival.
#[derive(Default)]
pub(crate) struct PoseQueue(VecDeque<Pending>);

impl PoseQueue {
    pub(crate) fn push(&mut self, pending: Pending) {
        let place = self.0.partition_point(|other| other.end() <= pending.end());
        self.0.insert(place, pending);
    }

    /// The oldest frame, if the poses have reached its end or it can wait no longer.
    pub(crate) fn pop_ready(&mut self, poses: &PoseHistory, at_end: bool) -> Option<Pending> {
        let cannot_wait = at_end || self.0.len() > MAX_WAITING;
        self.0.pop_front_if(|pending| cannot_wait || poses.has_reached(pending.end()))
    }
}

/// Moves a sweep's points into the sensor's frame at the middle of the sweep.
fn deskew(scan: &Scan, base_from_sensor: Pose, poses: &PoseHistory) -> Option<Ranges> {
    let odom_from_sensor =
        |share: f64| Some(poses.at(scan.start.plus(share * scan.duration))? * base_from_sensor);
    let odom_from_middle = odom_from_sensor(0.5)?;
    let middle_from_slice = (0..SLICES)
        .map(|slice| Some(odom_from_middle.inv_mul(&odom_from_sensor((slice as f64 + 0.5) / SLICES as f64)?)))
        .collect::<Option<Vec<Pose>>>()?;
    let slices_per_second = SLICES as f64 / scan.duration.max(1e-9);
    let deskewed = |point: &Point| {
        let slice = ((f64::from(point.time) * slices_per_second) as usize).min(SLICES - 1);
        moved(&middle_from_slice[slice], &point.position.map(f64::from).into()).cast().into()
    };
    Some(Ranges {
        stamp: scan.start.plus(0.5 * scan.duration),
        base_from_sensor,
        noise: if scan.duration > 0.0 { Ranges::LIDAR_NOISE } else { DEPTH_CLOUD_NOISE },
        points: scan.points.iter().map(deskewed).collect(),
        sigmas: Vec::new(),
    })
}
