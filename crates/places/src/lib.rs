//! Place recognition and its geometric verification. Internal: this interface may change in any release.
//!
//! Cameras describe a place by a [`VisualKeyframe`], and LiDARs by a [`ScanDescriptor`]. Each is a
//! [`PlaceDescriptor`]. A [`PlaceDatabase`] holds those of the running session, to close loops, and a
//! [`Relocaliser`] those of an atlas. docs/loops.md explains them.

mod database;
mod place;
mod relocaliser;
mod scan;
mod visual;

pub use database::PlaceDatabase;
pub use place::{Match, OVERLAP_DISTANCE, Place, PlaceDescriptor};
pub use relocaliser::{Found, MapMatch, Relocaliser, are_distinct};
pub use scan::{ScanDescriptor, ScanRelocaliser};
pub use visual::{CameraView, Corner, InverseDepth, KeyframeDatabase, VisualKeyframe};
