//! Chooses the features that tell most about the pose, under one budget for all cameras.

use nalgebra::Matrix6x2;
use surefoot_geometry::{Mat6, Vec3, stack, tangents};

/// A landmark's bearing from the body, and its nearness in 1/m.
pub(crate) type Sight = (Vec3, f64);

/// The derivatives of a bearing by a motion of the body, each a column.
fn jacobian((direction, nearness): &Sight) -> Matrix6x2<f64> {
    Matrix6x2::from_columns(
        &tangents(direction).map(|across| stack(&across.cross(direction), &(across * -nearness))),
    )
}

/// Up to `count` candidates, each raising the log-determinant of the pose's information most. The
/// landmarks `in_use` count as chosen already, and each candidate has a merit that weights it.
pub(crate) fn max_logdet(in_use: &[Sight], candidates: &[(Sight, f64)], count: usize) -> Vec<usize> {
    let square = |columns: &Matrix6x2<f64>| columns * columns.transpose();
    let mut information =
        Mat6::identity() * 1e-3 + in_use.iter().map(|sight| square(&jacobian(sight))).sum::<Mat6>();
    let mut open: Vec<_> =
        candidates.iter().map(|(sight, merit)| jacobian(sight) * merit.sqrt()).enumerate().collect();
    let choose = || {
        // By the determinant lemma, a candidate's gain needs only a 2 x 2 determinant.
        let covariance = information.cholesky()?.inverse();
        let gain = |columns: &Matrix6x2<f64>| {
            (columns.tr_mul(&(covariance * columns)) + nalgebra::Matrix2::identity()).determinant()
        };
        let (best, _) =
            open.iter().map(|(_, columns)| gain(columns)).enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let (index, columns) = open.swap_remove(best);
        information += square(&columns);
        Some(index)
    };
    std::iter::from_fn(choose).take(count).collect()
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::{Pose, numerical_jacobian};

    use super::*;

    #[test]
    fn the_jacobian_matches_differences() {
        let direction = Vec3::new(0.6, 0.0, 0.8);
        let seen = |pose: &Pose| {
            let bearing = pose.inverse_transform_point(&(direction / 0.4).into()).coords.normalize();
            nalgebra::Vector2::from(tangents(&direction).map(|across| across.dot(&bearing)))
        };
        assert!(
            (jacobian(&(direction, 0.4)).transpose() - numerical_jacobian(&Pose::identity(), seen)).amax()
                < 1e-7
        );
    }

    #[test]
    fn one_feature_to_the_side_beats_more_ahead() {
        let ahead = |i: u8| (Vec3::new(0.1 * f64::from(i % 3), 0.1 * f64::from(i / 3), 1.0).normalize(), 0.3);
        let candidates = [(ahead(9), 1.0), ((Vec3::x(), 0.3), 1.0), (ahead(10), 1.0)];
        assert_eq!(max_logdet(&(0..9).map(ahead).collect::<Vec<_>>(), &candidates, 1), [1]);
    }
}
