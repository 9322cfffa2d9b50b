//! The expectation step: a scan's surfel is a mixture of the eight map cells around it and an outlier.
//! Each cell has one SIMD lane.

use fearless_simd::{Simd, f32x8, prelude::*};
use fearless_simd_macros::simd;
use nalgebra::Vector3;
use surefoot_geometry::Vec3;

use crate::grid::{self, LEVELS};
use crate::map::LocalMap;
use crate::surfels::PlacedSurfel;

/// The likelihood of the mixture's outlier component, where a perfect match has 1.
const OUTLIER_LIKELIHOOD: f32 = 0.05;
/// Association allows for this many times the residual's standard deviation.
const GATE: f32 = 2.0;
/// How far a plane extends from its mean: one standard deviation, in cells. That of a uniformly filled cell is 0.29.
const PLANE_EXTENT: f32 = 0.28;
/// A curved surface leaves its plane towards one side, so matches near the rim of a trunk or a rock would all push the
/// same way. Such a plane's squared extent is up to this many times smaller.
const CURVED_NARROWING: f32 = 7.0;
/// The share of a surfel's variance that shows along a plane's normal if it is tilted by about 10 degrees.
const TILTED_SHARE: f32 = 0.02;
/// No further level is tried once the surfel is more likely than this to be an inlier.
const GOOD_RESPONSIBILITY: f32 = 0.5;

/// The variances in m² that association allows for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Variances {
    /// Of one point's range.
    pub(crate) range: f32,
    /// Of the error that averaging points does not remove, such as a beam's bias.
    pub(crate) systematic: f32,
    /// Of the pose that the scan is placed with.
    pub(crate) pose: f32,
    /// Whether a plane that is thicker than these explain counts as curved. In a tight space, or in one thinned
    /// scan, it is more often a corner whose matches are needed.
    pub(crate) expects_curves: bool,
}

/// The map's planes around a surfel, merged by their responsibilities into one plane.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Correspondence {
    pub(crate) normal: Vector3<f32>,
    /// The surfel's signed distance from the plane, in m.
    pub(crate) residual: f32,
    /// The residual's inverse variance, times the responsibility.
    pub(crate) weight: f32,
    /// The probability that the surfel is an inlier.
    pub(crate) responsibility: f32,
}

/// Looks on the surfel's own level, then on the others, until one explains it.
#[inline(always)]
pub(crate) fn associate<S: Simd>(
    simd: S,
    surfel: &PlacedSurfel,
    sensor: &Vec3,
    map: &LocalMap,
    variances: Variances,
) -> Correspondence {
    // Cells must be at least twice as large as the pose's error, or the right plane may not be among the eight.
    let is_wide_enough = |&level: &usize| grid::cell_size(level).powi(2) >= 4.0 * f64::from(variances.pose);
    let first = surfel.level.max((0..LEVELS).find(is_wide_enough).unwrap_or(LEVELS - 1));
    let mut best = Correspondence::default();
    for level in
        [first, first + 1, first.wrapping_sub(1), first + 2].into_iter().filter(|&level| level < LEVELS)
    {
        let Some(candidates) = Candidates::around(&surfel.mean, level, map) else { continue };
        let found = mix(simd, &candidates, surfel, sensor, variances);
        if found.responsibility > best.responsibility {
            best = found;
        }
        if best.responsibility > GOOD_RESPONSIBILITY {
            break;
        }
    }
    best
}

/// The planes of eight cells, as a structure of arrays. A cell without a plane has a zero normal.
#[derive(Default)]
struct Candidates {
    /// From each plane's mean to the surfel's.
    offset: [[f32; 8]; 3],
    normal: [[f32; 8]; 3],
    thickness: [f32; 8],
    offset_variance: [f32; 8],
    tilt_variance: [f32; 8],
    cell_size: f32,
}

impl Candidates {
    /// The cells of one level whose centres surround a point; none if all are empty.
    #[inline(always)]
    fn around(point: &Vec3, level: usize, map: &LocalMap) -> Option<Self> {
        let size = grid::cell_size(level);
        let first = grid::cell_of(&point.add_scalar(-0.5 * size), level);
        let within = (point - grid::corner_of(first, level)).cast::<f32>();
        let mut found = Self { cell_size: size as f32, ..Self::default() };
        for (lane, plane) in map.block(first, level)?.into_iter().enumerate() {
            for axis in 0..3 {
                found.offset[axis][lane] =
                    within[axis] - (lane >> axis & 1) as f32 * found.cell_size - plane.mean[axis];
                found.normal[axis][lane] = plane.normal[axis];
            }
            found.thickness[lane] = plane.thickness;
            found.offset_variance[lane] = plane.offset_variance;
            found.tilt_variance[lane] = plane.tilt_variance;
        }
        Some(found)
    }
}

/// Weighs the candidates by their likelihoods, and merges them.
#[simd]
fn mix<S: Simd>(
    simd: S,
    candidates: &Candidates,
    surfel: &PlacedSurfel,
    sensor: &Vec3,
    variances: Variances,
) -> Correspondence {
    let offset = Lanes3::load(simd, &candidates.offset);
    let normal = Lanes3::load(simd, &candidates.normal);
    let thickness = f32x8::load_array(simd, candidates.thickness);
    let residual = normal.dot(&offset);
    let squared_in_plane = offset.dot(&offset) - residual * residual;

    // The surfel's variance along each normal, `nᵀ Σ n`.
    let [x, y, z] = surfel.covariance.cast::<f32>().data.0;
    let surfel_thickness = normal.dot(&Lanes3([normal.dot_one(x), normal.dot_one(y), normal.dot_one(z)]));

    // The residual's variance. What is thicker than the range noise is curved, rough or tilted, and that does not
    // average out over the points.
    let plane_roughness = (thickness - variances.range).max(0.0);
    let roughness = (surfel_thickness - variances.range).max(0.0) + plane_roughness;
    let variance = f32x8::load_array(simd, candidates.offset_variance)
        + f32x8::load_array(simd, candidates.tilt_variance) * squared_in_plane
        + roughness * 2.0
        + (variances.range / surfel.count as f32 + variances.systematic);

    // The squared Mahalanobis distance has three terms: off the plane, beyond its extent, and tilted against it.
    let allowed_thickness =
        (thickness + variances.range) * 2.0 + TILTED_SHARE * surfel.covariance.trace() as f32;
    let curvedness = plane_roughness / (plane_roughness + (variances.range + variances.pose));
    let most_narrowing = if variances.expects_curves { CURVED_NARROWING } else { 1.0 };
    let narrowing = curvedness * (most_narrowing - 1.0) + 1.0;
    let squared_distance = residual * residual / (variance * (GATE * GATE) + variances.pose)
        + squared_in_plane * narrowing / ((PLANE_EXTENT * candidates.cell_size).powi(2) + variances.pose)
        + surfel_thickness / allowed_thickness;
    let faces_sensor = normal.dot_one((sensor - surfel.mean).cast().into()).simd_gt(0.0);
    let likelihood = faces_sensor.select(gaussian(squared_distance), f32x8::splat(simd, 0.0));

    let inlier_likelihood = likelihood.reduce_sum();
    let total_likelihood = inlier_likelihood + OUTLIER_LIKELIHOOD;
    let weights = likelihood / (variance + variances.pose);
    let weight = weights.reduce_sum().max(f32::MIN_POSITIVE);
    let [x, y, z] = normal.0;
    let normal_sum =
        Vector3::new((x * weights).reduce_sum(), (y * weights).reduce_sum(), (z * weights).reduce_sum());
    Correspondence {
        normal: normal_sum / weight,
        residual: (residual * weights).reduce_sum() / weight,
        weight: weight / total_likelihood,
        responsibility: inlier_likelihood / total_likelihood,
    }
}

/// `exp(-squared / 2)` as `(1 - squared / 32)¹⁶`, which is exactly zero far out.
#[inline(always)]
fn gaussian<S: Simd>(squared: f32x8<S>) -> f32x8<S> {
    let mut power = (squared * (-1.0 / 32.0) + 1.0).max(0.0);
    for _ in 0..4 {
        power *= power;
    }
    power
}

/// Eight vectors in space.
struct Lanes3<S: Simd>([f32x8<S>; 3]);

impl<S: Simd> Lanes3<S> {
    #[inline(always)]
    fn load(simd: S, [x, y, z]: &[[f32; 8]; 3]) -> Self {
        Self([f32x8::load_array_ref(simd, x), f32x8::load_array_ref(simd, y), f32x8::load_array_ref(simd, z)])
    }

    #[inline(always)]
    fn dot(&self, other: &Self) -> f32x8<S> {
        self.0[0] * other.0[0] + self.0[1] * other.0[1] + self.0[2] * other.0[2]
    }

    /// The dot product of each with one vector.
    #[inline(always)]
    fn dot_one(&self, [x, y, z]: [f32; 3]) -> f32x8<S> {
        self.0[0] * x + self.0[1] * y + self.0[2] * z
    }
}
