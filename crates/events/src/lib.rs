//! Stereo event odometry on a Gaussian process, after Wang and Gammell (2023). Internal: this interface may change
//! in any release.
//!
//! [`EventOdometry`] is the stage. The method reads from `Tracker::track` and `EventOdometry::estimate`;
//! docs/events.md explains it.

mod camera;
mod clusters;
mod detection;
mod factors;
mod filter;
mod gaps;
mod imu;
mod odometry;
mod ransac;
mod reconstruction;
#[cfg(test)]
mod tests;
mod track;
mod tracker;
mod tracklet;
mod window;

pub use odometry::{Counts, EventOdometry, Tracked};
pub use window::Motion;
