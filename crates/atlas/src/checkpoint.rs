//! When a running session is saved.

use surefoot_types::{SAVE_PERIOD, Stamp};

/// Calls for a checkpoint every [`SAVE_PERIOD`] of sensor time, so that a replay saves at the same instants.
#[derive(Default)]
pub struct CheckpointTimer {
    /// The time of the last checkpoint, or before the first, of the session's start.
    last: Option<Stamp>,
}

impl CheckpointTimer {
    /// Takes the time of the newest pose. If this returns true, the next period has begun.
    pub fn is_due(&mut self, now: Stamp) -> bool {
        let is_due = now.since(*self.last.get_or_insert(now)) >= SAVE_PERIOD;
        if is_due {
            self.last = Some(now);
        }
        is_due
    }
}
