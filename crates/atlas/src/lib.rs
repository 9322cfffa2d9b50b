//! Saved maps: store, merge and plan. Internal: this interface may change in any release.
//!
//! An [`Atlas`] is opened from a folder, and a [`Writer`] writes one of its parts. docs/atlas.md has the format.

mod atlas;
mod join;
mod manifest;
mod merge;
mod plan;
mod store;
mod writer;

pub use atlas::Atlas;
pub use merge::{Merged, merge};
pub use plan::{RADIUS, plan};
pub use store::{Part, Sources};
pub use writer::Writer;
