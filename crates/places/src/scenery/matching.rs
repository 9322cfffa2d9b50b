//! Pairs keypoints by their descriptors: freely, along epipolar lines, or where a pose puts them.

use fearless_simd::{Level, Simd, dispatch};
use fearless_simd_macros::simd;
use surefoot_geometry::{Pose, Vec3};

use super::{Pair, Scenery, Sight, Spot};

/// Descriptors that differ in more bits are of different points.
const FARTHEST: u32 = 72;
/// The best partner must be this much nearer than the best that lies elsewhere.
const RATIO: f32 = 0.85;
/// A keypoint's error, in its own pixels.
pub(super) const NOISE: f64 = 0.6;
/// Nothing that a camera keeps in focus is nearer, in 1/m.
const NEAREST: f64 = 4.0;

/// The place of the candidate that is clearly most like a spot. SIMD levels bring the instruction that counts bits.
#[simd]
fn partner<S: Simd>(_: S, spot: &Spot, candidates: &[Spot], may_be: impl Fn(&Spot) -> bool) -> Option<usize> {
    let mut close: Vec<(u32, usize)> = Vec::new();
    for (index, other) in candidates.iter().enumerate() {
        let distance = spot.keypoint.descriptor.distance(&other.keypoint.descriptor);
        if distance as f32 * RATIO <= FARTHEST as f32 && may_be(other) {
            close.push((distance, index));
        }
    }
    let &(least, best) = close.iter().min().filter(|(least, _)| *least <= FARTHEST)?;
    // One corner is often found on several scales.
    let is_elsewhere = |other: &Spot| {
        (other.bearing() - candidates[best].bearing()).norm() > 4.0 * f64::from(other.keypoint.pixel_angle)
    };
    let is_rival = |&(distance, index): &(u32, usize)| {
        distance as f32 * RATIO < least as f32 && is_elsewhere(&candidates[index])
    };
    (!close.iter().any(is_rival)).then_some(best)
}

/// The angle by which two keypoints of one point may miss each other: one standard deviation.
pub(super) fn tolerance(a: &Spot, b: &Spot) -> f64 {
    NOISE * f64::from(a.keypoint.pixel_angle.hypot(b.keypoint.pixel_angle))
}

/// Gives a sight's spots their nearness from another sight, whose base lies at `own_from_other`.
pub(super) fn triangulate(own: &mut Sight, other: &Sight, own_from_other: &Pose) {
    let other_from_own = (own_from_other * other.base_from_camera).inv_mul(&own.base_from_camera);
    for spot in &mut own.spots {
        let ray = Ray::new(spot, &other_from_own);
        let may_be = |other: &Spot| ray.meet(spot, other).is_some();
        let found = dispatch!(Level::new(), simd => partner(simd, spot, &other.spots, may_be));
        spot.nearness = spot.nearness.or(found.and_then(|found| ray.meet(spot, &other.spots[found])));
    }
}

/// The pairs that the descriptors alone suggest.
pub(super) fn by_descriptor(known: &Scenery, own: &Scenery) -> Vec<Pair> {
    pairs(known, own, |spot, _, _| spot.nearness.map(|_| |_: &Spot| true))
}

/// The pairs that also fit a pose, roughly.
pub(super) fn guided(known: &Scenery, own: &Scenery, known_from_own: &Pose) -> Vec<Pair> {
    pairs(known, own, |spot, from, to| {
        let ray = Ray::new(spot, &(known_from_own * to.base_from_camera).inv_mul(&from.base_from_camera));
        let (spot, [nearness, sigma]) = (*spot, spot.nearness?);
        let is_near = move |[found, doubt]: [f32; 2]| (found - nearness).abs() < 4.0 * sigma.hypot(doubt);
        Some(move |other: &Spot| ray.meet(&spot, other).is_some_and(is_near))
    })
}

/// `filter` gives the test of a known spot's partners in one own sight, if it can have any.
fn pairs<F: Fn(&Spot) -> bool>(
    known: &Scenery,
    own: &Scenery,
    filter: impl Fn(&Spot, &Sight, &Sight) -> Option<F>,
) -> Vec<Pair> {
    let mut pairs = Vec::new();
    for (to, sight) in own.sights.iter().enumerate() {
        let mut is_taken = vec![false; sight.spots.len()];
        for (from, spot) in known.spots() {
            let Some(may_be) = filter(spot, &known.sights[from], sight) else { continue };
            let found = dispatch!(Level::new(), simd => partner(simd, spot, &sight.spots, may_be));
            let found = found.filter(|&found| !std::mem::replace(&mut is_taken[found], true));
            pairs.extend(found.map(|found| Pair { known: (from, *spot), own: (to, sight.spots[found]) }));
        }
    }
    pairs
}

/// A spot's ray as another camera sees it: the point at each nearness lies along `far + origin * nearness`.
pub(super) struct Ray {
    pub(super) far: Vec3,
    pub(super) origin: Vec3,
}

impl Ray {
    pub(super) fn new(spot: &Spot, other_from_own: &Pose) -> Self {
        Self { far: other_from_own * spot.bearing(), origin: other_from_own.translation.vector }
    }

    /// The nearness at which the other camera's spot lies on it, and its standard deviation.
    fn meet(&self, own: &Spot, other: &Spot) -> Option<[f32; 2]> {
        let bearing = other.bearing();
        let tolerance = tolerance(own, other);
        let miss = bearing.cross(&self.far);
        let slope = bearing.cross(&self.origin);
        let nearness = (-miss.dot(&slope) / slope.norm_squared().max(1e-12)).clamp(0.0, NEAREST);
        let direction = self.far + self.origin * nearness;
        let fits = (miss + slope * nearness).norm() < 3.0 * tolerance * direction.norm()
            && direction.dot(&bearing) > 0.0;
        fits.then(|| {
            [nearness, tolerance * direction.norm() / slope.norm().max(1e-6)].map(|value| value as f32)
        })
    }
}
