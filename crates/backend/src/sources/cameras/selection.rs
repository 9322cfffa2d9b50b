//! Chooses the features that tell most about the pose, under one budget for all cameras.

use nalgebra::{Matrix2, Matrix6x2};
use surefoot_geometry::{Mat6, Vec3, stack, tangents};

/// Keeps the information invertible while few landmarks are in use.
const MIN_INFORMATION: f64 = 1e-3;

/// Where a landmark lies, as seen from the body.
#[derive(Clone, Copy)]
pub(super) struct Direction {
    pub(super) bearing: Vec3,
    /// In 1/m.
    pub(super) inverse_depth: f64,
}

impl Direction {
    /// The transposed Jacobian of the bearing by a motion of the body.
    fn jacobian(&self) -> Matrix6x2<f64> {
        let column = |across: Vec3| stack(&across.cross(&self.bearing), &(across * -self.inverse_depth));
        Matrix6x2::from_columns(&tangents(&self.bearing).map(column))
    }
}

pub(super) struct Candidate {
    pub(super) direction: Direction,
    /// Scales its information.
    pub(super) merit: f64,
}

/// The places of up to `count` candidates, each raising the log-determinant of the pose's information most. The
/// landmarks `in_use` count as chosen already.
pub(super) fn max_logdet(in_use: &[Direction], candidates: &[Candidate], count: usize) -> Vec<usize> {
    let square = |columns: &Matrix6x2<f64>| columns * columns.transpose();
    let known: Mat6 = in_use.iter().map(|direction| square(&direction.jacobian())).sum();
    let mut information = Mat6::identity() * MIN_INFORMATION + known;
    let mut open: Vec<_> =
        candidates.iter().map(|own| own.direction.jacobian() * own.merit.sqrt()).enumerate().collect();
    let choose = || {
        // By the determinant lemma, a candidate's gain needs only a 2 x 2 determinant.
        let covariance = information.cholesky()?.inverse();
        let gain = |columns: &Matrix6x2<f64>| {
            (columns.tr_mul(&(covariance * columns)) + Matrix2::identity()).determinant()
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
        let direction = Direction { bearing: Vec3::new(0.6, 0.0, 0.8), inverse_depth: 0.4 };
        let seen = |pose: &Pose| {
            let bearing = pose.inverse_transform_point(&(direction.bearing / 0.4).into()).coords.normalize();
            nalgebra::Vector2::from(tangents(&direction.bearing).map(|across| across.dot(&bearing)))
        };
        assert!(
            (direction.jacobian().transpose() - numerical_jacobian(&Pose::identity(), seen)).amax() < 1e-7
        );
    }

    #[test]
    fn one_feature_to_the_side_beats_more_ahead() {
        let towards = |bearing: Vec3| Direction { bearing: bearing.normalize(), inverse_depth: 0.3 };
        let ahead = |i: u8| towards(Vec3::new(0.1 * f64::from(i % 3), 0.1 * f64::from(i / 3), 1.0));
        let candidates =
            [ahead(9), towards(Vec3::x()), ahead(10)].map(|direction| Candidate { direction, merit: 1.0 });
        assert_eq!(max_logdet(&(0..9).map(ahead).collect::<Vec<_>>(), &candidates, 1), [1]);
    }
}
