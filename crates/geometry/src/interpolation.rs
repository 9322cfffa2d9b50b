//! Interpolation between poses.

use crate::{Pose, pose, so3};

/// The pose `share` of the way from `from` to `to`, with rotation and position moving evenly.
pub fn interpolate(from: &Pose, to: &Pose, share: f64) -> Pose {
    let turn = so3::between(&from.rotation, &to.rotation);
    pose(
        from.rotation * so3::exp(&(turn * share)),
        from.translation.vector.lerp(&to.translation.vector, share),
    )
}
