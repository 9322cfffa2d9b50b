//! LiDAR-inertial surfel odometry, after LIO-MARS (Quenzel, 2025). Internal: this interface may change in
//! any release.
//!
//! [`LidarOdometry`] is the stage. The method reads from `Tracker::track`; docs/lidar.md explains it.

mod association;
mod bricks;
mod calibration_check;
mod degeneracy;
mod embedding;
mod factors;
mod grid;
mod keyframes;
mod map;
mod matching;
mod moments;
mod nominal;
mod normal_equations;
mod odometry;
mod output;
mod quadratic;
mod registration;
mod rigid;
mod subsample;
mod surfels;
mod tracker;
mod window;

pub use odometry::LidarOdometry;
pub use output::{Counts, Inertial, MIN_MATCHED, Notice, Output, Tracked};
pub use rigid::{Alignment, align};
pub use subsample::descriptor_scan;
