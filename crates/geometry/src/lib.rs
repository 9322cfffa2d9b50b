//! Lie groups, lenses, image patches, trajectories and inertial integration. Internal: this interface may change
//! in any release.
//!
//! A transform named `a_from_b` maps points in frame `b` to frame `a`. Quaternions are Hamilton's, and
//! six-vectors put rotation first.

pub mod alignment;
pub mod cells;
pub mod gaussian_process;
pub mod inertial;
pub mod intrinsics;
mod manifold;
pub mod patch;
pub mod preintegration;
pub mod se3;
pub mod search;
pub mod so3;
pub mod spline;

pub use manifold::{Manifold, numerical_jacobian};

/// A rigid transform.
pub type Pose = nalgebra::Isometry3<f64>;
/// A rotation in space.
pub type Rotation = nalgebra::UnitQuaternion<f64>;
/// A point or direction in space.
pub type Vec3 = nalgebra::Vector3<f64>;
/// A linear map of space.
pub type Mat3 = nalgebra::Matrix3<f64>;
/// A small motion: rotation in rad, then translation in m.
pub type Vec6 = nalgebra::Vector6<f64>;
/// A covariance or information over [`Vec6`].
pub type Mat6 = nalgebra::Matrix6<f64>;

/// The pose with this rotation and position.
pub fn pose(rotation: Rotation, position: Vec3) -> Pose {
    Pose::from_parts(position.into(), rotation)
}

/// A point of frame `b`, in frame `a`.
pub fn moved(a_from_b: &Pose, point: &Vec3) -> Vec3 {
    a_from_b.rotation * point + a_from_b.translation.vector
}

/// A [`Vec6`] from its rotation and translation parts.
pub fn stack(rotation: &Vec3, translation: &Vec3) -> Vec6 {
    Vec6::new(rotation.x, rotation.y, rotation.z, translation.x, translation.y, translation.z)
}

/// The pose `share` of the way from `from` to `to`, with rotation and position moving evenly.
pub fn interpolate(from: &Pose, to: &Pose, share: f64) -> Pose {
    let turn = so3::between(&from.rotation, &to.rotation);
    pose(
        from.rotation * so3::exp(&(turn * share)),
        from.translation.vector.lerp(&to.translation.vector, share),
    )
}

/// Two unit vectors at right angles to each other and to a unit `direction`.
pub fn tangents(direction: &Vec3) -> [Vec3; 2] {
    let first = direction.cross(&Vec3::ith(direction.iamin(), 1.0)).normalize();
    [first, direction.cross(&first)]
}

/// Those two as rows, which turn a direction near this one into the angles by which it misses.
pub fn across(direction: &Vec3) -> nalgebra::Matrix2x3<f64> {
    nalgebra::Matrix2x3::from_rows(&tangents(direction).map(|tangent| tangent.transpose()))
}

/// The value that `share` of all the values lie below; none if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    let rank = ((values.len() as f64 * share) as usize).min(values.len().checked_sub(1)?);
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The middle value, or the upper of the two.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}
