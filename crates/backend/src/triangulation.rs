//! A first nearness for a landmark, from the rays that see it.

use surefoot_geometry::Vec3;

/// Nothing that a camera keeps in focus is nearer, in 1/m.
pub(crate) const NEAREST: f64 = 8.0;

/// A measured bearing in the smoother's frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ray {
    pub(crate) origin: Vec3,
    pub(crate) direction: Vec3,
    /// The inverse of the direction's standard deviation in rad.
    pub(crate) weight: f64,
}

/// Where along one ray the others meet it.
pub(crate) struct Triangulation {
    /// In 1/m.
    pub(crate) nearness: f64,
    pub(crate) sigma: f64,
    /// The worst ray's miss, in standard deviations.
    pub(crate) misfit: f64,
}

impl Triangulation {
    /// Without parallax, the nearness is `guess`.
    pub(crate) fn new(own: &Ray, others: &[Ray], guess: f64) -> Self {
        // Each other ray misses by `at_infinity + nearness * slope`.
        let miss = |ray: &Ray| {
            [own.direction, own.origin - ray.origin].map(|part| ray.direction.cross(&part) * ray.weight)
        };
        let mut information = 1.0;
        let mut pull = guess;
        for [at_infinity, slope] in others.iter().map(miss) {
            information = information + slope.norm_squared();
            pull = pull - slope.dot(&at_infinity);
        }
        let nearness = (pull / information).clamp(0.0, NEAREST);
        let misfit = others
            .iter()
            .map(miss)
            .map(|[at_infinity, slope]| (at_infinity + slope * nearness).norm())
            .fold(0.0, f64::max);
        Self { nearness, sigma: information.sqrt().recip(), misfit }
    }

    /// Whether the nearness is known well enough to linearise at for good.
    pub(crate) fn is_certain(&self) -> bool {
        self.sigma < (0.05 * self.nearness).max(0.005)
    }
}
