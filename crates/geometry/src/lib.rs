//! Lie groups, camera models, image patches, trajectories and inertial integration. Internal: this interface may
//! change in any release.
//!
//! A transform named `a_from_b` maps points in frame `b` to frame `a`. Quaternions are Hamilton's, and
//! six-vectors put rotation first.

pub mod alignment;
pub mod cells;
pub mod gaussian_process;
pub mod inertial;
mod interpolation;
pub mod intrinsics;
mod manifold;
pub mod patch;
pub mod preintegration;
pub mod se3;
pub mod search;
pub mod so3;
mod space;
pub mod spline;
mod statistics;

pub use interpolation::interpolate;
pub use manifold::{Manifold, numerical_jacobian};
pub use space::{Mat3, Mat6, Pose, Rotation, Vec3, Vec6, across, moved, pose, stack, tangents};
pub use statistics::{median, quantile};
