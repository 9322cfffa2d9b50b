//! The multi-camera front end, after VILENS-MC (Zhang, 2024). Internal: this interface may change in any
//! release.
//!
//! [`CameraFrontend`] is the stage. The method reads from `Tracker::track`; docs/vision.md explains it.

mod camera;
mod detection;
mod frontend;
mod handover;
mod keypoints;
mod mount_check;
mod outliers;
mod pyramid;
mod stereo;
mod track;
mod tracker;

pub use frontend::{CameraFrontend, Counts};
pub use mount_check::ExtrinsicsFault;
