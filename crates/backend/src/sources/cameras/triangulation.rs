//! A first inverse depth for a landmark, from the rays that see it.

use surefoot_geometry::Vec3;
use surefoot_types::Stamp;

/// Nothing that a camera keeps in focus is nearer, in 1/m.
pub(super) const MAX_INVERSE_DEPTH: f64 = 8.0;
/// An inverse depth is certain if its standard deviation is below this share of it.
const CERTAIN_SHARE: f64 = 0.05;
/// Or below this, in 1/m, which lets far landmarks be certain too.
const CERTAIN_SIGMA: f64 = 0.005;

/// A measured bearing in the smoother's frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ray {
    pub(super) origin: Vec3,
    pub(super) direction: Vec3,
    /// The inverse of the direction's standard deviation in rad.
    pub(super) weight: f64,
    pub(super) stamp: Stamp,
}

impl Ray {
    /// The same ray, when its origin may be off by so many metres and the landmark has this inverse depth.
    pub(super) fn loosened(&self, origin_sigma: f64, inverse_depth: f64) -> Self {
        Self { weight: self.weight.recip().hypot(origin_sigma * inverse_depth).recip(), ..*self }
    }
}

/// Where along one ray the others meet it.
pub(super) struct Triangulation {
    pub(super) ray: Ray,
    /// In 1/m.
    pub(super) inverse_depth: f64,
    sigma: f64,
    /// By how many standard deviations the worst of the others misses.
    pub(super) worst_residual: f64,
}

impl Triangulation {
    /// Without parallax, the inverse depth is `guess`.
    pub(super) fn new(ray: &Ray, others: &[Ray], guess: f64) -> Self {
        // Each other ray's residual is `at_infinity + inverse_depth * slope`.
        let residual = |other: &Ray| {
            [ray.direction, ray.origin - other.origin].map(|part| other.direction.cross(&part) * other.weight)
        };
        let mut information = 1.0;
        let mut weighted_sum = guess;
        for [at_infinity, slope] in others.iter().map(residual) {
            information += slope.norm_squared();
            weighted_sum -= slope.dot(&at_infinity);
        }
        let inverse_depth = (weighted_sum / information).clamp(0.0, MAX_INVERSE_DEPTH);
        let lengths = others
            .iter()
            .map(residual)
            .map(|[at_infinity, slope]| (at_infinity + slope * inverse_depth).norm());
        Self {
            ray: *ray,
            inverse_depth,
            sigma: information.sqrt().recip(),
            worst_residual: lengths.fold(0.0, f64::max),
        }
    }

    /// Whether the inverse depth is known well enough to linearise at for good.
    pub(super) fn is_certain(&self) -> bool {
        self.sigma < (CERTAIN_SHARE * self.inverse_depth).max(CERTAIN_SIGMA)
    }
}
