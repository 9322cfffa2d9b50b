//! Gives a sensor's fault its name, by trying the usual mistakes until one makes it agree with another sensor.
//! Internal: this interface may change in any release.

mod accelerometer;
mod depth_scale;
mod gyro;

pub use accelerometer::is_accelerometer_negated;
pub use depth_scale::DepthScaleCheck;
pub use gyro::{Comparison, GyroVerdict, Turn};
