//! What the reader of every format offers.

use std::sync::Arc;

use crate::error::Parsed;
use crate::message::{Message, Topic};

/// One file, or one folder of files with a message each.
pub(super) trait Source {
    /// The topics that have messages according to its index; none if it has no index.
    fn topics(&self) -> Vec<Arc<Topic>>;

    /// The next message. An error ends the source; damage that can be skipped goes to `warnings`.
    fn next(&mut self, warnings: &mut Vec<String>) -> Parsed<Option<Message>>;

    /// The share that has been read, from 0 to 1.
    fn progress(&self) -> f64;
}
