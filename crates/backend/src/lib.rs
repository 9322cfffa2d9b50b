//! The backend: a fixed-lag smoother that fuses whatever sensors there are. Internal: this interface may
//! change in any release.
//!
//! [`Backend`] is the stage, and [`Propagator`] carries its estimate on at the IMU's rate. The method reads
//! from `Smoother::fuse`. Each kind of sensor is a `Source` in `sources/`, and docs/backend.md gives their factors.

mod backend;
mod calibration;
mod counts;
mod gate;
mod gauge;
mod health;
mod history;
mod imu_factor;
mod initialisation;
mod lift;
mod monitor;
mod output;
mod propagation;
mod queue;
mod rest;
mod smoother;
mod source;
mod sources;
mod state;
mod ticks;
mod tilt;
mod vehicle;
mod window;

pub use backend::Backend;
pub use counts::Counts;
pub use health::{Doubt, Health, MAX_FEATURE_NOISE, State, Status, Verdict};
pub use output::{Fused, Keypoints, Odometry, Output, Snapshot, Waiting};
pub use propagation::Propagator;
