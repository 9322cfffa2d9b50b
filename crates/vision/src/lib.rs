//! The multi-camera front end, after VILENS-MC (Zhang, 2024). Internal: this interface may change in any
//! release.
//!
//! [`CameraFrontend`] is the stage. The method reads from `Tracker::track`; docs/vision.md explains it.

mod camera;
mod cross_camera;
mod detection;
mod dots;
mod fast;
mod frontend;
mod gyro_check;
mod keypoints;
mod mask;
mod noise;
mod pair_check;
mod perspective;
mod pyramid;
mod ransac;
mod rgbd;
mod template;
mod track;
mod tracker;

pub use frontend::{CameraFrontend, Counts};
pub use keypoints::{PairDescriber, keypoints_of};
