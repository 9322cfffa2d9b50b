//! The backend: a fixed-lag smoother that fuses whatever sensors there are. Internal: this interface may
//! change in any release.
//!
//! [`Backend`] is the stage, and [`Propagator`] carries its estimate on at the IMU's rate. The method reads
//! from `Smoother::fuse`; docs/backend.md explains it.

mod anchors;
mod backend;
mod counts;
mod dispute;
mod frames;
mod health;
mod history;
mod landmarks;
mod motion;
mod output;
mod propagation;
mod reckoning;
mod reprojection;
mod selection;
mod sensors;
mod smoother;
mod standstill;
mod startup;
mod ticks;
mod triangulation;
mod window;

pub use backend::Backend;
pub use counts::Counts;
pub use health::{Health, State, Status, Verdict};
pub use output::{Fused, Keypoints, Odometry, Output, Snapshot, Waiting};
pub use propagation::Propagator;
