//! Stereo event odometry on a Gaussian process, after Wang and Gammell (2023). Internal: this interface may change
//! in any release.
//!
//! [`EventOdometry`] is the stage. The method reads from `EventOdometry::step`; docs/events.md explains it.

mod clusters;
mod detection;
mod factors;
mod filter;
mod gaps;
mod odometry;
mod picture;
mod ransac;
#[cfg(test)]
mod tests;
mod tracker;
mod window;

pub use odometry::{Counts, EventOdometry, Tracked};
pub use window::Motion;
