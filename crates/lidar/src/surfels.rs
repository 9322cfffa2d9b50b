//! A scan's surfels: each as coarse as the surface is flat, and de-skewed by the unscented transform.

use nalgebra::{Matrix4, Vector4};
use surefoot_geometry::{Mat3, Vec3, quantile};

use crate::embedding::{Embedding, Sweep};
use crate::grid;
use crate::moments::{CellMoments, Moments, Shape};

/// A cell is flat while its thickness is within this many times the variance of a range.
const MAX_THICKNESS_RATIO: f64 = 1.5;
/// Fewer points look flat by chance.
const MIN_FLAT_POINTS: f64 = 5.0;
/// A lone point is more often noise than surface, and makes no surfel.
const MIN_SURFEL_POINTS: f64 = 2.0;
/// A plane that the rays meet at less than this sine is the cone of one beam, not a surface.
pub(crate) const MIN_GRAZING_SINE: f64 = 0.04;
/// The unscented transform's sigma points lie `√4` standard deviations out, along each of four dimensions.
const SIGMA_POINT_SCALE: f64 = 2.0;

/// A Gaussian over where and when a cell's points were measured.
pub(crate) struct Surfel {
    level: usize,
    count: f64,
    /// Position in the map in m, and time in s after the scan's start.
    mean: Vector4<f64>,
    /// The Cholesky factor of the covariance.
    root: Matrix4<f64>,
}

/// A surfel after a change of the trajectory.
pub(crate) struct PlacedSurfel {
    pub(crate) level: usize,
    pub(crate) count: f64,
    pub(crate) mean: Vec3,
    pub(crate) covariance: Mat3,
}

impl Surfel {
    fn new(level: usize, moments: &Moments<4>, origin: &Vec3) -> Self {
        // Keeps the covariance of a flat cell, or of a scan without point times, positive definite.
        let floor = Matrix4::from_diagonal(&Vector4::new(1e-7, 1e-7, 1e-7, 1e-8));
        let root =
            (moments.covariance() + floor).cholesky().map_or_else(Matrix4::zeros, |root| root.unpack());
        Self { level, count: moments.count, mean: moments.mean() + origin.push(0.0), root }
    }

    /// The mean time of its points, in seconds after the scan's start.
    pub(crate) fn time(&self) -> f64 {
        self.mean.w
    }

    /// The unscented transform: moves eight sigma points, each by the correction at its own time, and fits a Gaussian.
    #[inline(always)]
    pub(crate) fn placed(&self, correction: &Sweep) -> PlacedSurfel {
        let sigma_point = |i: usize| {
            let scale = if i.is_multiple_of(2) { SIGMA_POINT_SCALE } else { -SIGMA_POINT_SCALE };
            self.mean + self.root.column(i / 2) * scale
        };
        let points: [Vec3; 8] = std::array::from_fn(|i| correction.apply(&sigma_point(i)));
        let mean = points.iter().sum::<Vec3>() / 8.0;
        let covariance =
            points.iter().map(|point| (point - mean) * (point - mean).transpose()).sum::<Mat3>() / 8.0;
        PlacedSurfel { level: self.level, count: self.count, mean, covariance }
    }
}

/// The variance of the ranges in m², as the thickness of the scan's flat cells shows it.
pub(crate) fn range_variance(embedding: &Embedding) -> Option<f64> {
    /// At most about this many cells are looked at.
    const SAMPLE: usize = 1000;
    /// A cell needs this many points for its thickness to mean something.
    const MIN_POINTS: f64 = 10.0;
    /// A cell is a plane if its width is this many times its thickness.
    const MIN_ASPECT: f64 = 10.0;
    /// A quantile needs more planes than this.
    const MIN_PLANES: usize = 10;
    /// The upper quartile, because a surface that the rays meet obliquely shows only part of the noise.
    const QUANTILE: f64 = 0.75;
    /// In m²: 3 mm. It keeps the weights finite for a simulated sensor without noise.
    const MIN_VARIANCE: f64 = 1e-5;

    let plane_thickness = |moments: Moments<4>| {
        let shape = Shape::of(&moments.without_time().covariance());
        (shape.width > MIN_ASPECT * shape.thickness).then(|| shape.unbiased_thickness(moments.count))
    };
    let thicknesses: Vec<f64> = groups(&embedding.cells, 1)
        .step_by(1 + embedding.cells.len() / SAMPLE)
        .map(total)
        .filter(|moments| moments.count >= MIN_POINTS)
        .filter_map(plane_thickness)
        .collect();
    if thicknesses.len() <= MIN_PLANES {
        return None;
    }
    Some(quantile(thicknesses, QUANTILE)?.max(MIN_VARIANCE))
}

/// Adaptive resolution selection: covers a scan with surfels, from the `coarsest` level down to wherever
/// the points are flat.
pub(crate) fn select(
    embedding: &Embedding,
    coarsest: usize,
    sensor: &Vec3,
    range_variance: f64,
) -> Vec<Surfel> {
    let mut surfels = Vec::new();
    let mut open: Vec<_> =
        groups(&embedding.cells, coarsest - embedding.level).map(|cells| (coarsest, cells)).collect();
    while let Some((level, cells)) = open.pop() {
        let moments = total(cells);
        if level > embedding.level
            && !is_flat(&moments.without_time(), &(sensor - embedding.origin), range_variance)
        {
            open.extend(groups(cells, level - 1 - embedding.level).map(|cells| (level - 1, cells)));
        } else if moments.count >= MIN_SURFEL_POINTS {
            surfels.push(Surfel::new(level, &moments, &embedding.origin));
        }
    }
    surfels
}

/// Whether the mean of the points lies on their surface: they form a plane or a straight line.
fn is_flat(moments: &Moments<3>, sensor: &Vec3, range_variance: f64) -> bool {
    let shape = Shape::of(&moments.covariance());
    let limit = MAX_THICKNESS_RATIO * range_variance;
    let faces_sensor = || shape.normal.dot(&(sensor - moments.mean()).normalize()).abs() > MIN_GRAZING_SINE;
    moments.count >= MIN_FLAT_POINTS && shape.thickness < limit && (shape.width < limit || faces_sensor())
}

/// The runs of cells that share an ancestor this many levels up.
fn groups(cells: &[CellMoments<4>], levels_up: usize) -> impl Iterator<Item = &[CellMoments<4>]> {
    cells.chunk_by(move |a, b| grid::ancestor(a.cell, levels_up) == grid::ancestor(b.cell, levels_up))
}

fn total(cells: &[CellMoments<4>]) -> Moments<4> {
    let mut total = Moments::default();
    cells.iter().for_each(|cell| total.add(&cell.moments, 1.0));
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
        assert!(corner.iter().any(|surfel| surfel.level == 1));
        assert!(corner.iter().any(|surfel| surfel.level == 2));
    }

    #[test]
    fn a_wall_skewed_by_motion_is_straightened() {
        let (scan, surfels) = surfels_of(|u, v| [2.5 - 0.3 * u, u, v]);
        let placed =
            surfels[0].placed(&Sweep::new(&scan, 4, |t| pose(Rotation::identity(), Vec3::x() * 3.0 * t)));
        assert!((placed.mean.x - 2.5).abs() < 1e-5 && placed.covariance.m11 < 1e-6);
    }
}
