//! A scan's surfels: each as coarse as the surface is flat, and de-skewed by the unscented transform.

use nalgebra::{Matrix4, Vector4};
use surefoot_geometry::{Mat3, Vec3, quantile};

use crate::embedding::{Embedding, Sweep};
use crate::grid::{self, Cell};
use crate::moments::{Moments, Shape};

/// A cell is flat while its thickness is within this many times the noise's variance.
const FLAT: f64 = 1.5;
/// A plane that the rays meet at less than this sine is the cone of one beam, not a surface.
pub(crate) const GRAZING: f64 = 0.04;

/// A Gaussian over where and when a cell's points were measured.
pub(crate) struct Surfel {
    pub(crate) level: usize,
    pub(crate) count: f64,
    mean: Vector4<f64>,
    /// The Cholesky factor of the covariance.
    root: Matrix4<f64>,
}

/// A surfel after a change of the trajectory.
pub(crate) struct PlacedSurfel {
    pub(crate) mean: Vec3,
    pub(crate) covariance: Mat3,
}

impl Surfel {
    fn new(level: usize, moments: &Moments<4>, origin: &Vec3) -> Self {
        let floor = Matrix4::from_diagonal(&Vector4::new(1e-7, 1e-7, 1e-7, 1e-8));
        let root =
            (moments.covariance() + floor).cholesky().map_or_else(Matrix4::zeros, |root| root.unpack());
        Self { level, count: moments.count, mean: moments.mean() + origin.push(0.0), root }
    }

    /// The mean time of its points, in seconds after the scan's start.
    pub(crate) fn time(&self) -> f64 {
        self.mean.w
    }

    /// Moves eight sigma points, each by the correction at its own time, and fuses them again.
    #[inline(always)]
    pub(crate) fn placed(&self, correction: &Sweep) -> PlacedSurfel {
        let sigma_point =
            |i: usize| self.mean + self.root.column(i / 2) * if i.is_multiple_of(2) { 2.0 } else { -2.0 };
        let points: [Vec3; 8] = std::array::from_fn(|i| correction.apply(&sigma_point(i)));
        let mean = points.iter().sum::<Vec3>() / 8.0;
        let covariance =
            points.iter().map(|point| (point - mean) * (point - mean).transpose()).sum::<Mat3>() / 8.0;
        PlacedSurfel { mean, covariance }
    }
}

/// The variance of the ranges in m², as the thickness of the scan's flat cells shows it.
pub(crate) fn noise_variance(embedding: &Embedding) -> Option<f64> {
    let thicknesses: Vec<f64> = groups(&embedding.cells, 1)
        .step_by(1 + embedding.cells.len() / 1000)
        .map(total)
        .filter(|moments| moments.count >= 10.0)
        .map(|moments| (Shape::of(&moments.without_time().covariance()), moments.count))
        .filter(|(shape, _)| shape.width > 10.0 * shape.thickness)
        .map(|(shape, count)| shape.thickness * count / (count - 3.0))
        .collect();
    // The upper quartile, because a surface that the rays meet obliquely shows only part of the noise.
    let is_enough = thicknesses.len() > 10;
    Some(quantile(thicknesses, 0.75).filter(|_| is_enough)?.max(1e-5))
}

/// Covers a scan with surfels, from the `coarsest` level down to wherever the points are flat.
pub(crate) fn select(
    embedding: &Embedding,
    coarsest: usize,
    sensor: &Vec3,
    noise_variance: f64,
) -> Vec<Surfel> {
    let mut surfels = Vec::new();
    let mut open: Vec<_> =
        groups(&embedding.cells, coarsest - embedding.level).map(|cells| (coarsest, cells)).collect();
    while let Some((level, cells)) = open.pop() {
        let moments = total(cells);
        if level > embedding.level
            && !is_flat(&moments.without_time(), &(sensor - embedding.origin), noise_variance)
        {
            open.extend(groups(cells, level - 1 - embedding.level).map(|cells| (level - 1, cells)));
        } else if moments.count >= 2.0 {
            surfels.push(Surfel::new(level, &moments, &embedding.origin));
        }
    }
    surfels
}

/// Whether the mean of the points lies on their surface: they form a plane or a straight line.
fn is_flat(moments: &Moments<3>, sensor: &Vec3, noise_variance: f64) -> bool {
    let shape = Shape::of(&moments.covariance());
    let limit = FLAT * noise_variance;
    let faces_sensor = || shape.normal.dot(&(sensor - moments.mean()).normalize()).abs() > GRAZING;
    moments.count >= 5.0 && shape.thickness < limit && (shape.width < limit || faces_sensor())
}

fn groups(cells: &[(Cell, Moments<4>)], levels_up: usize) -> impl Iterator<Item = &[(Cell, Moments<4>)]> {
    cells.chunk_by(move |a, b| grid::ancestor(a.0, levels_up) == grid::ancestor(b.0, levels_up))
}

fn total(cells: &[(Cell, Moments<4>)]) -> Moments<4> {
    let mut total = Moments::default();
    cells.iter().for_each(|(_, moments)| total.add(moments, 1.0));
    total
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::{Pose, Rotation, pose};
    use surefoot_types::{Point, Scan, Stamp};

    use super::*;

    fn surfels_of(place: impl Fn(f32, f32) -> [f32; 3]) -> (Scan, Vec<Surfel>) {
        let point = |i: u16| {
            let u = f32::from(i / 100) / 100.0;
            let v = f32::from(i % 100) / 100.0;
            Point { position: place(u, v), time: 0.1 * u }
        };
        let scan = Scan { start: Stamp(0), duration: 0.1, points: (0..10_000).map(point).collect() };
        let embedding = Embedding::new(&scan.points, &Sweep::new(&scan, 1, |_| Pose::identity()), 1);
        let surfels = select(&embedding, 3, &Vec3::zeros(), 1e-4);
        (scan, surfels)
    }

    #[test]
    fn a_wall_is_one_surfel_and_a_corner_is_many() {
        assert_eq!(surfels_of(|u, v| [2.1, u, v]).1.len(), 1);
        let (_, corner) = surfels_of(|u, v| [2.1 + (u - 0.4).abs(), u, v]);
        assert!(
            corner.iter().any(|surfel| surfel.level == 1) && corner.iter().any(|surfel| surfel.level == 2)
        );
    }

    #[test]
    fn a_wall_skewed_by_motion_is_straightened() {
        let (scan, surfels) = surfels_of(|u, v| [2.5 - 0.3 * u, u, v]);
        let placed =
            surfels[0].placed(&Sweep::new(&scan, 4, |t| pose(Rotation::identity(), Vec3::x() * 3.0 * t)));
        assert!((placed.mean.x - 2.5).abs() < 1e-5 && placed.covariance.m11 < 1e-6);
    }
}
