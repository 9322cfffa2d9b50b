//! The exponential and logarithm of rigid transforms, and their derivatives.

use crate::{Mat3, Mat6, Pose, Vec6, so3, stack};

/// The twist whose exponential is `pose`.
pub fn log(pose: &Pose) -> Vec6 {
    let turn = so3::log(&pose.rotation);
    stack(&turn, &(so3::right_jacobian_inverse(&-turn) * pose.translation.vector))
}

/// The pose that a twist leads to.
pub fn exp(twist: &Vec6) -> Pose {
    crate::pose(so3::exp(&twist.xyz()), so3::right_jacobian(&-twist.xyz()) * twist.fixed_rows::<3>(3))
}

/// `J` such that `exp(twist + d) ≈ exp(twist) exp(J d)`.
pub fn right_jacobian(twist: &Vec6) -> Mat6 {
    let forward = so3::right_jacobian(&twist.xyz());
    let inverse = log_jacobian(&exp(twist));
    lower_blocks(&forward, &(-forward * inverse.fixed_view::<3, 3>(3, 0) * forward))
}

/// The Lie bracket of a twist with another, as a matrix: `ad(twist)`.
pub(crate) fn bracket(twist: &Vec6) -> Mat6 {
    lower_blocks(&twist.xyz().cross_matrix(), &twist.fixed_rows::<3>(3).cross_matrix())
}

/// The derivative of [`log`] by a step of `pose`: the inverse of the right Jacobian.
pub fn log_jacobian(pose: &Pose) -> Mat6 {
    let turn = so3::log(&pose.rotation);
    let shift = pose.translation.vector;
    let angle = turn.norm();
    let inverse = so3::right_jacobian_inverse(&turn);
    // The logarithm's translation is `shift - turn × shift / 2 + c turn × (turn × shift)`. For small angles,
    // series give `c` and its slope over the angle.
    let (c, slope_per_angle) = if angle < 0.05 {
        (1.0 / 12.0 + angle * angle / 720.0, 1.0 / 360.0 + angle * angle / 7560.0)
    } else {
        let (sin, cos) = (0.5 * angle).sin_cos();
        let c = (1.0 - 0.5 * angle * cos / sin) / angle.powi(2);
        (c, ((0.25 * angle / sin - 0.5 * cos) / (sin * angle) - 2.0 * c) / angle.powi(2))
    };
    let bend =
        Mat3::identity() * turn.dot(&shift) + turn * shift.transpose() - shift * turn.transpose() * 2.0;
    let by_turn = shift.cross_matrix() * 0.5
        + bend * c
        + turn.cross(&turn.cross(&shift)) * turn.transpose() * slope_per_angle;
    lower_blocks(&inverse, &(by_turn * inverse))
}

/// Turns a step in frame `b` into the same motion in frame `a`.
pub fn adjoint(a_from_b: &Pose) -> Mat6 {
    let rotation = so3::matrix(&a_from_b.rotation);
    lower_blocks(&rotation, &(a_from_b.translation.vector.cross_matrix() * rotation))
}

/// `[[diagonal, 0], [below, diagonal]]`.
pub fn lower_blocks(diagonal: &Mat3, below: &Mat3) -> Mat6 {
    let mut matrix = Mat6::zeros();
    for (row, column, block) in [(0, 0, diagonal), (3, 3, diagonal), (3, 0, below)] {
        matrix.fixed_view_mut::<3, 3>(row, column).copy_from(block);
    }
    matrix
}
