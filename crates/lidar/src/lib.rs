//! LiDAR-inertial surfel odometry, after LIO-MARS (Quenzel, 2025). Internal: this interface may change in
//! any release.
//!
//! [`LidarOdometry`] is the stage. The method reads from `Tracker::track`; docs/lidar.md explains it.

mod accumulation;
mod association;
mod bricks;
mod carrier;
mod cross_check;
mod embedding;
mod factors;
mod grid;
mod keyframes;
mod map;
mod moments;
mod odometry;
mod outline;
mod output;
mod registration;
mod rigid;
mod surfels;
mod tracker;
mod window;

pub use odometry::LidarOdometry;
pub use output::{Counts, Inertial, Notice, Output, Tracked};
pub use rigid::{Alignment, align};
