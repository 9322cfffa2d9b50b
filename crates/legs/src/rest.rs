//! Zero-velocity detection: tells when the robot stands still.

use surefoot_geometry::Vec3;
use surefoot_types::Stamp;

use crate::slice::Slice;

/// At rest, no foot moves further than this in the body frame, in m.
const MAX_FOOT_TRAVEL: f64 = 1e-3;
/// At rest, the gyro reads less than this, in rad/s. It leaves room for a bias that is not known yet.
const MAX_ANGULAR_RATE: f64 = 0.05;
/// Motion begins too gently to be detected, so this many seconds at the end of a rest do not count.
const ONSET: f64 = 0.25;

/// Where the feet were when they last moved.
struct Posture {
    since: Stamp,
    /// In the body frame.
    feet: Vec<Vec3>,
}

#[derive(Default)]
pub(crate) struct RestDetector {
    posture: Option<Posture>,
    latest_rest: Option<[Stamp; 2]>,
}

impl RestDetector {
    /// Returns whether the robot has kept its posture through this slice.
    pub(crate) fn update(&mut self, slice: &Slice) -> bool {
        let feet: Vec<Vec3> = (0..slice.foot_count()).map(|foot| slice.foot_position(foot)).collect();
        let is_kept = |posture: &&Posture| {
            slice.angular_rate() < MAX_ANGULAR_RATE
                && posture.feet.iter().zip(&feet).all(|(then, now)| (then - now).norm() < MAX_FOOT_TRAVEL)
        };
        let Some(&Posture { since, .. }) = self.posture.as_ref().filter(is_kept) else {
            self.posture = Some(Posture { since: slice.start(), feet });
            return false;
        };
        if slice.end().since(since) > ONSET {
            if self.latest_rest.is_none_or(|[start, _]| start != since) {
                tracing::debug!(%since, "the robot is at rest");
            }
            self.latest_rest = Some([since, slice.end().plus(-ONSET)]);
        }
        true
    }

    /// Ends a rest at a gap in the samples, during which the robot may have moved.
    pub(crate) fn interrupt(&mut self) {
        self.posture = None;
    }

    /// The start and the end of the latest time in which the robot certainly stood still.
    pub(crate) fn latest_rest(&self) -> Option<[Stamp; 2]> {
        self.latest_rest
    }
}
