//! Leg odometry. Internal: this interface may change in any release.
//!
//! [`LegOdometry`] turns joint positions into the body's velocity. It runs inside the backend, which lends it
//! the IMU and its prediction. The method reads from `LegOdometry::measure`; docs/legs.md explains it.

mod contact;
mod odometry;
mod rest;
mod slice;
mod wiring;

pub use odometry::{Expectation, LegOdometry, LegVelocity, Stance};
