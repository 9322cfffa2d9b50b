//! The rig calibrates itself. Internal: this interface may change in any release.
//!
//! The backend and the mapper turn measurements into [`Evidence`], and each has a [`Calibrator`] that decides what
//! follows from it. The method reads from `Calibrator::update`; docs/calibration.md explains it.

mod calibrator;
mod depth;
mod evidence;
mod light;
mod patches;
mod tolerances;
mod tracked_light;
mod turns;

pub use calibrator::Calibrator;
pub use depth::{DepthCalibrator, Motion};
pub use evidence::Evidence;
pub use light::{Light, Sample};
pub use tracked_light::TrackedLight;
pub use turns::Turns;
