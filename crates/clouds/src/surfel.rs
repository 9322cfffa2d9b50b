//! A small disc that stands for the points in one cube. A cloud does not say which side of it is open, so the
//! viewpoints that see it vote on that.

use nalgebra::Matrix3;

use crate::Vec3f;

/// The side of a surfel's cube, in m.
pub(crate) const SIDE: f32 = 0.08;
/// Discs of this radius, in m, cover a surface on which every cube has points.
const RADIUS: f32 = 0.07;
/// Where cubes are missing, they grow up to this.
pub(crate) const MAX_RADIUS: f32 = 0.11;
/// The cubes of a plane through 3 x 3 x 3.
const FULL_NEIGHBOURS: f32 = 9.0;
/// Fewer points in its own cube give no normal.
const MIN_OWN_POINTS: usize = 8;
/// Nor do fewer neighbouring cubes, its own included. Such a point is a stray.
const MIN_NEIGHBOURS: usize = 4;
/// Its own points are a plane if their variance across it is below this share of the least along it.
const MAX_THICKNESS: f32 = 0.04;
/// A side with less than this share of the other's votes has been seen only through holes in the cloud.
const MIN_SIDE_SHARE: f32 = 0.2;
/// A surfel is level if its normal's vertical part is larger.
const LEVEL_NORMAL: f32 = 0.7;

#[derive(Clone, Copy)]
pub(crate) struct Surfel {
    /// In the map.
    pub(crate) centre: Vec3f,
    /// To either side. Zero for a stray point.
    pub(crate) normal: Vec3f,
    /// In m.
    pub(crate) radius: f32,
    /// The solid angles under which viewpoints have seen it: from its normal's side, and from the other.
    votes: [f32; 2],
    is_overlooked: bool,
}

impl Surfel {
    /// With the normal of its `own` points if those are dense and flat, and else with that of its `neighbours`. Also
    /// returns the standard deviation across that plane, in m.
    pub(crate) fn new(
        centre: Vec3f,
        own: impl ExactSizeIterator<Item = Vec3f>,
        neighbours: impl Iterator<Item = Vec3f>,
    ) -> (Self, Option<f32>) {
        let disc = |normal, radius| Self { centre, normal, radius, votes: [0.0; 2], is_overlooked: false };
        if own.len() >= MIN_OWN_POINTS
            && let Some((normal, [across, along])) = plane(&own.collect::<Vec<_>>())
            && across < MAX_THICKNESS * along
        {
            return (disc(normal, RADIUS), Some(across.sqrt()));
        }
        let neighbours: Vec<Vec3f> = neighbours.map(|other| other - centre).collect();
        let radius = (RADIUS * (FULL_NEIGHBOURS / neighbours.len() as f32).sqrt()).clamp(RADIUS, MAX_RADIUS);
        let fitted = (neighbours.len() >= MIN_NEIGHBOURS).then(|| plane(&neighbours)).flatten();
        let normal = fitted.map_or_else(Vec3f::zeros, |(normal, _)| normal);
        (disc(normal, radius), fitted.map(|(_, [across, _])| across.sqrt()))
    }

    pub(crate) fn is_on_surface(&self) -> bool {
        self.normal != Vec3f::zeros()
    }

    /// Notes that it is in sight from a place.
    pub(crate) fn note_viewer(&mut self, eye: &Vec3f) {
        let towards = eye - self.centre;
        let height = self.normal.dot(&towards);
        self.votes[usize::from(height < 0.0)] += height.abs() / towards.norm().max(SIDE).powi(3);
        self.is_overlooked |= towards.z > 0.0;
    }

    /// Whether the side that faces in a direction is the inside of something.
    pub(crate) fn is_back(&self, direction: &Vec3f) -> bool {
        let side = usize::from(self.normal.dot(direction) < 0.0);
        self.votes[side] < MIN_SIDE_SHARE * self.votes[1 - side]
    }

    /// Towards the side that has been seen most.
    pub(crate) fn outward_normal(&self) -> Vec3f {
        if self.votes[1] > self.votes[0] { -self.normal } else { self.normal }
    }

    /// A ceiling that shows through a hole in the floor above is not.
    pub(crate) fn is_seen_from_above(&self) -> bool {
        self.is_overlooked && !(self.is_level() && self.is_back(&Vec3f::z()))
    }

    pub(crate) fn is_level(&self) -> bool {
        self.normal.z.abs() > LEVEL_NORMAL
    }
}

/// The normal of the plane through some points, and their variance across it and the least along it.
fn plane(points: &[Vec3f]) -> Option<(Vec3f, [f32; 2])> {
    let mean = points.iter().sum::<Vec3f>() / points.len() as f32;
    let scatter: Matrix3<f32> = points.iter().map(|point| (point - mean) * (point - mean).transpose()).sum();
    let eigen = scatter.cast::<f64>().try_symmetric_eigen(1e-9, 30)?;
    let (thinnest, across) = eigen.eigenvalues.argmin();
    let along = eigen.eigenvalues.sum() - eigen.eigenvalues.max() - across;
    let normal: Vec3f = eigen.eigenvectors.column(thinnest).into_owned().cast();
    let variances = [across, along].map(|sum| sum.max(0.0) as f32 / points.len() as f32);
    (along > 0.0 && normal.sum().is_finite()).then_some((normal, variances))
}
