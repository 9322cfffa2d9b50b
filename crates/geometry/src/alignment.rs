//! Least-squares alignment of corresponding points.

use crate::{Mat3, Pose, Rotation, Vec3, moved, pose};

/// The rotation closest to a matrix.
pub fn nearest_rotation(matrix: &Mat3) -> Rotation {
    let svd = matrix.try_svd(true, true, f64::EPSILON, 100);
    let Some((mut u, v_t)) = svd.and_then(|svd| svd.u.zip(svd.v_t)) else { return Rotation::identity() };
    if (u * v_t).determinant() < 0.0 {
        u.column_mut(2).neg_mut();
    }
    Rotation::from_rotation_matrix(&nalgebra::Rotation3::from_matrix_unchecked(u * v_t))
}

/// The `a_from_b` that best maps the second point of each pair `(a, b)` onto the first (Kabsch).
pub fn rigid_fit(pairs: &[(Vec3, Vec3)]) -> Pose {
    let count = pairs.len().max(1) as f64;
    let mean_a = pairs.iter().map(|(a, _)| a).sum::<Vec3>() / count;
    let mean_b = pairs.iter().map(|(_, b)| b).sum::<Vec3>() / count;
    let rotation =
        nearest_rotation(&pairs.iter().map(|(a, b)| (a - mean_a) * (b - mean_b).transpose()).sum());
    pose(rotation, mean_a - rotation * mean_b)
}

/// The root mean square distance that is left within the pairs after their [`rigid_fit`]. For two paths, this is
/// the absolute trajectory error (ATE).
pub fn misfit(pairs: &[(Vec3, Vec3)]) -> f64 {
    let fit = rigid_fit(pairs);
    let squares = pairs.iter().map(|(a, b)| (moved(&fit, b) - a).norm_squared());
    (squares.sum::<f64>() / pairs.len() as f64).sqrt()
}
