//! The consistency check. Two places can look the same and not be, so a loop counts only if something else says the
//! same: the graph itself, or other loops.

use surefoot_geometry::Pose;
use surefoot_types::StampedPose;

use crate::constraints::{CONFIRMATION_TIMEOUT, LoopClosure, is_negligible};

/// A loop that would move the path by more metres needs two confirmations instead of one.
const LARGE_CORRECTION: f64 = 1.0;

/// Holds loops back until they are confirmed.
#[derive(Default)]
pub(crate) struct ConsistencyCheck {
    unconfirmed: Vec<LoopClosure>,
}

impl ConsistencyCheck {
    /// Takes a loop, and the graph's `error` against it. Returns the loops that are accepted now.
    pub(crate) fn push(&mut self, closure: LoopClosure, error: &Pose) -> Vec<LoopClosure> {
        let now = closure.query.stamp;
        self.unconfirmed.retain(|waiting| {
            let is_recent = now.since(waiting.query.stamp) < CONFIRMATION_TIMEOUT;
            if !is_recent {
                tracing::debug!(query = %waiting.query.stamp, "loop refused: no other confirmed it");
            }
            is_recent
        });
        let error_m = error.translation.vector.norm();
        let needed = if is_negligible(error, 0.0) {
            0
        } else if error_m > LARGE_CORRECTION {
            2
        } else {
            1
        };
        let confirms = |other: &LoopClosure| other.query.stamp != now && closure.agrees_with(other);
        let confirmations = self.unconfirmed.iter().filter(|other| confirms(other)).count();
        let known = closure.known.stamp;
        if confirmations < needed {
            tracing::debug!(%known, error_m, confirmations, needed, "loop waits for confirmation");
            self.unconfirmed.push(closure);
            return Vec::new();
        }
        tracing::debug!(%known, error_m, confirmations, "loop accepted");
        self.unconfirmed.extract_if(.., |other| confirms(other)).chain([closure]).collect()
    }

    pub(crate) fn poses_mut(&mut self) -> impl Iterator<Item = &mut StampedPose> {
        self.unconfirmed.iter_mut().flat_map(|closure| [&mut closure.known, &mut closure.query])
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::Vec3;

    use super::*;
    use crate::test_laps::Laps;

    #[test]
    fn a_far_loop_needs_two_others_that_agree() {
        let laps = Laps::new(310);
        let mut check = ConsistencyCheck::default();
        let accepted = [(0, 0.0), (1, 2.0), (2, 0.0), (3, -1.0), (4, 0.0)].map(|(metre, aside)| {
            let closure = laps.closure(metre, 300 + metre, Vec3::y() * aside);
            check.push(closure, &laps.graph.error(&closure)).len()
        });
        assert_eq!(accepted, [0, 0, 0, 0, 3]);
    }
}
