//! How a stage tells the reading thread that a fault makes the rest of the run pointless.

use std::sync::{Arc, Mutex, PoisonError};

use surefoot_types::{Finding, Response};

/// Holds the first fault that has to be corrected or refused. Clones share it.
#[derive(Clone, Default)]
pub(super) struct Alarm(Arc<Mutex<Option<Finding>>>);

impl Alarm {
    /// Raises it for a grave finding, and returns any other.
    pub(super) fn screen(&self, finding: Finding) -> Option<Finding> {
        if finding.fault.response() == Response::Warn {
            return Some(finding);
        }
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(finding);
        None
    }

    pub(super) fn finding(&self) -> Option<Finding> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
