//! Sums over the points of a cell, and the shape that they describe.

use nalgebra::{SMatrix, SVector};
use surefoot_geometry::{Mat3, Vec3};

use crate::grid::Cell;

/// Sums of points in `D` dimensions: space, and perhaps time. Cells merge by adding them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moments<const D: usize> {
    pub(crate) count: f64,
    pub(crate) sum: SVector<f64, D>,
    pub(crate) squares: SMatrix<f64, D, D>,
}

impl<const D: usize> Default for Moments<D> {
    fn default() -> Self {
        Self { count: 0.0, sum: SVector::zeros(), squares: SMatrix::zeros() }
    }
}

impl<const D: usize> Moments<D> {
    /// Adds other points; a `sign` of -1 takes them out again.
    pub(crate) fn add(&mut self, other: &Self, sign: f64) {
        self.count += sign * other.count;
        self.sum += other.sum * sign;
        self.squares += other.squares * sign;
    }

    /// The sums after moving every point by `offset`.
    pub(crate) fn shifted(&self, offset: &SVector<f64, D>) -> Self {
        let sum = self.sum + offset * self.count;
        let squares = self.squares + self.sum * offset.transpose() + offset * sum.transpose();
        Self { count: self.count, sum, squares }
    }

    pub(crate) fn mean(&self) -> SVector<f64, D> {
        self.sum / self.count
    }

    pub(crate) fn covariance(&self) -> SMatrix<f64, D, D> {
        (self.squares - self.sum * self.mean().transpose()) * self.count.recip()
    }
}

impl Moments<4> {
    pub(crate) fn without_time(&self) -> Moments<3> {
        Moments {
            count: self.count,
            sum: self.sum.xyz(),
            squares: self.squares.fixed_view::<3, 3>(0, 0).into(),
        }
    }
}

/// An occupied cell with the sums of its points.
pub(crate) struct CellMoments<const D: usize> {
    pub(crate) cell: Cell,
    pub(crate) moments: Moments<D>,
}

/// The principal axes of a cell's points.
pub(crate) struct Shape {
    /// The variance along the normal, in m².
    pub(crate) thickness: f64,
    /// The smaller variance within the plane, in m².
    pub(crate) width: f64,
    /// The direction of least variance; zero where there is no single one.
    pub(crate) normal: Vec3,
}

impl Shape {
    /// By Smith's closed form for the eigenvalues, which is several times faster than iterating.
    pub(crate) fn of(covariance: &Mat3) -> Self {
        let mean = covariance.trace() / 3.0;
        let deviation = covariance - Mat3::identity() * mean;
        let spread = (deviation.norm_squared() / 6.0).sqrt().max(1e-12);
        let angle = (0.5 * deviation.determinant() / spread.powi(3)).clamp(-1.0, 1.0).acos() / 3.0;
        let (sin, cos) = angle.sin_cos();
        let [thickness, width] = [-1.0, 1.0].map(|sign| mean + spread * (sign * 3.0_f64.sqrt() * sin - cos));
        // This matrix has rank two, and the normal lies across all of its columns.
        let flat = covariance - Mat3::identity() * thickness;
        let crossings = [(0, 1), (0, 2), (1, 2)].map(|(a, b)| flat.column(a).cross(&flat.column(b)));
        let longest = crossings.into_iter().max_by(|a, b| a.norm_squared().total_cmp(&b.norm_squared()));
        let normal = longest.and_then(|normal| normal.try_normalize(1e-18)).unwrap_or_default();
        Self { thickness: thickness.max(0.0), width: width.max(0.0), normal }
    }

    /// The thickness of `count` points, corrected for the three degrees of freedom that their plane takes up.
    pub(crate) fn unbiased_thickness(&self, count: f64) -> f64 {
        self.thickness * count / (count - 3.0)
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::so3;

    use super::*;

    #[test]
    fn shape_recovers_the_axes() {
        let axes = so3::matrix(&so3::exp(&Vec3::new(0.3, -1.1, 0.7)));
        let shape = Shape::of(&(axes * Mat3::from_diagonal(&Vec3::new(0.02, 1e-4, 0.5)) * axes.transpose()));
        assert!((shape.thickness - 1e-4).abs() < 1e-12 && (shape.width - 0.02).abs() < 1e-12);
        assert!(shape.normal.cross(&axes.column(1)).norm() < 1e-9);
        assert_eq!(Shape::of(&Mat3::zeros()).normal, Vec3::zeros());
    }

    #[test]
    fn shifting_moves_the_mean_and_keeps_the_covariance() {
        let mut moments = Moments::default();
        for point in [Vec3::x(), Vec3::y() * 2.0, Vec3::new(1.0, 1.0, 3.0)] {
            moments.add(&Moments { count: 1.0, sum: point, squares: point * point.transpose() }, 1.0);
        }
        let offset = Vec3::new(5.0, -7.0, 1.0);
        assert!((moments.shifted(&offset).mean() - moments.mean() - offset).norm() < 1e-12);
        assert!((moments.shifted(&offset).covariance() - moments.covariance()).norm() < 1e-12);
    }
}
