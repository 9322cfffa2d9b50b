//! A mapper that one thread feeds while another saves it or plans in it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use surefoot_mapping::{MapSnapshot, Mapper};

/// Clones share one stage.
#[derive(Clone, Default)]
pub struct SharedMapper(Arc<Mutex<Mapper>>);

impl SharedMapper {
    /// The stage, for one quick step. If a thread has panicked with it, the program is about to stop anyway.
    pub fn lock(&self) -> MutexGuard<'_, Mapper> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does slow work on a snapshot. The stage is locked only to take that, and to adopt what has been stored.
    /// Only one thread at a time may do this, since storing removes the blobs that an older snapshot names.
    pub fn with_snapshot<T>(&self, work: impl FnOnce(&mut MapSnapshot) -> T) -> T {
        let mut snapshot = self.lock().snapshot();
        let result = work(&mut snapshot);
        self.lock().adopt(snapshot);
        result
    }
}
