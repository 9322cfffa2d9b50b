//! Event cameras. Internal: this interface may change in any release.
//!
//! There are two stages, which docs/events.md explains. [`EventOdometry`] follows a stereo pair on a Gaussian process,
//! after Wang and Gammell (2023); its method reads from `Tracker::track` and `EventOdometry::estimate`. [`EventImager`]
//! makes images for the camera front end, also with frames; its method reads from `Eye::image`.

mod camera;
mod clusters;
mod convolution;
mod counts;
mod detection;
mod factors;
mod filter;
mod fusion;
mod gaps;
mod imager;
mod imu;
mod odometry;
mod picture;
mod pixels;
mod ransac;
mod reconstruction;
mod retina;
mod stream;
#[cfg(test)]
mod tests;
mod track;
mod tracker;
mod tracklet;
mod window;

pub use counts::Counts;
pub use imager::EventImager;
pub use odometry::{EventOdometry, Tracked};
pub use window::Motion;
