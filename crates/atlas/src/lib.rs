//! Saved maps: store, import, merge and plan. Internal: this interface may change in any release.
//!
//! An [`Atlas`] is opened from a folder, and a [`Writer`] writes one of its parts. docs/atlas.md has the format.

mod atlas;
mod change;
mod checkpoint;
pub mod export;
mod import;
mod join;
mod manifest;
mod map_archive;
mod merge;
mod plan;
mod shared_mapper;
mod store;
mod writer;

pub use atlas::Atlas;
pub use checkpoint::CheckpointTimer;
pub use import::{Imported, import};
pub use map_archive::MapArchive;
pub use merge::{Merged, merge};
pub use plan::{Goal, RADIUS, plan};
pub use shared_mapper::SharedMapper;
pub use store::{Part, Sources};
pub use writer::Writer;
