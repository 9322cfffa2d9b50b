//! A quadratic cost over a small rigid motion, and its changes of variable.

use surefoot_geometry::{Mat3, Mat6, Vec3, Vec6, se3};

/// The cost `½ xᵀ information x + gradientᵀ x` of a motion `x`: a rotation about some pivot, then a translation.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Quadratic {
    pub(crate) information: Mat6,
    pub(crate) gradient: Vec6,
}

impl Quadratic {
    /// The same cost over `y`, where `x = x_from_y y`.
    pub(crate) fn substituted(&self, x_from_y: &Mat6) -> Self {
        Self {
            information: x_from_y.tr_mul(&self.information) * x_from_y,
            gradient: x_from_y.tr_mul(&self.gradient),
        }
    }

    /// The same cost for motions about the point that lies at `offset` from the pivot.
    pub(crate) fn about(&self, offset: &Vec3) -> Self {
        self.substituted(&se3::lower_blocks(&Mat3::identity(), &offset.cross_matrix()))
    }

    /// The same cost for motions along the axes of a frame that `rotation` turns into the map.
    pub(crate) fn along(&self, rotation: &Mat3) -> Self {
        self.substituted(&se3::lower_blocks(rotation, &Mat3::zeros()))
    }

    /// The motion of least cost, which is zero in degenerate directions.
    pub(crate) fn minimum(&self) -> Vec6 {
        let damping = Mat6::identity() * (1e-9 * self.information.trace() + 1e-9);
        (self.information + damping).cholesky().map_or_else(Vec6::zeros, |root| -root.solve(&self.gradient))
    }
}

impl std::iter::Sum for Quadratic {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), |a, b| Self {
            information: a.information + b.information,
            gradient: a.gradient + b.gradient,
        })
    }
}
