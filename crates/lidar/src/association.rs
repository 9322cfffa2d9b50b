//! The expectation step: a scan's surfel is a mixture of the eight map cells around it and an outlier.
//! Each cell has one SIMD lane.

use fearless_simd::{Simd, f32x8, prelude::*};
use fearless_simd_macros::simd;
use nalgebra::Vector3;
use surefoot_geometry::Vec3;

use crate::grid::{self, LEVELS};
use crate::map::LocalMap;
use crate::surfels::{PlacedSurfel, Surfel};

/// The outlier's likelihood, where a perfect partner has 1.
const OUTLIER: f32 = 0.05;
/// Association is this many times as tolerant as the residual's standard deviation.
const GATE: f32 = 2.0;
/// How far a plane holds from its mean: one standard deviation, in cells.
const REACH: f32 = 0.28;

/// The variances in m² that tell a partner from a stranger.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerance {
    /// Of one point's range.
    pub(crate) noise: f32,
    /// Of the error that averaging points does not remove, such as a beam's bias.
    pub(crate) systematic: f32,
    /// Of the pose that the scan is placed with.
    pub(crate) pose: f32,
}

/// A surfel's partners, merged by their responsibilities into one plane.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Partner {
    pub(crate) normal: Vector3<f32>,
    /// The surfel's height over the plane, in m.
    pub(crate) residual: f32,
    /// The residual's inverse variance, times the responsibility.
    pub(crate) weight: f32,
    /// The probability that the surfel is no outlier.
    pub(crate) responsibility: f32,
}

/// Looks on the surfel's own level, then on the others, until one explains it.
#[inline(always)]
pub(crate) fn associate<S: Simd>(
    simd: S,
    (surfel, placed): (&Surfel, &PlacedSurfel),
    sensor: &Vec3,
    map: &LocalMap,
    tolerance: Tolerance,
) -> Partner {
    let reach = (0..LEVELS).find(|&level| grid::cell_size(level).powi(2) >= 4.0 * f64::from(tolerance.pose));
    let own = surfel.level.max(reach.unwrap_or(LEVELS - 1));
    let mut best = Partner::default();
    for level in [own, own + 1, own.wrapping_sub(1), own + 2].into_iter().filter(|&level| level < LEVELS) {
        let Some(candidates) = Candidates::around(&placed.mean, level, map) else { continue };
        let partner = mix(simd, &candidates, (surfel, placed), sensor, tolerance);
        if partner.responsibility > best.responsibility {
            best = partner;
        }
        if best.responsibility > 0.5 {
            break;
        }
    }
    best
}

/// Eight planes, one array per field. A cell without a plane has a zero normal.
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

#[simd]
fn mix<S: Simd>(
    simd: S,
    candidates: &Candidates,
    (surfel, placed): (&Surfel, &PlacedSurfel),
    sensor: &Vec3,
    tolerance: Tolerance,
) -> Partner {
    let offset = Lanes3::load(simd, &candidates.offset);
    let normal = Lanes3::load(simd, &candidates.normal);
    let thickness = f32x8::load_array(simd, candidates.thickness);
    let residual = normal.dot(&offset);
    let aside = offset.dot(&offset) - residual * residual;

    // Whatever is thicker than the noise is curved, rough or turned, and more points do not help there.
    let covariance = placed.covariance.cast::<f32>().data.0;
    let pushed =
        Lanes3([normal.along(covariance[0]), normal.along(covariance[1]), normal.along(covariance[2])]);
    let spread = normal.dot(&pushed);
    let roughness = (spread - tolerance.noise).max(0.0) + (thickness - tolerance.noise).max(0.0);
    let variance = f32x8::load_array(simd, candidates.offset_variance)
        + f32x8::load_array(simd, candidates.tilt_variance) * aside
        + roughness * 2.0
        + (tolerance.noise / surfel.count as f32 + tolerance.systematic);

    // The spread that a surfel shows when turned by about 10 degrees against a plane.
    let turned = (thickness + tolerance.noise) * 2.0 + 0.02 * placed.covariance.trace() as f32;
    let mismatch = residual * residual / (variance * (GATE * GATE) + tolerance.pose)
        + aside / ((REACH * candidates.cell_size).powi(2) + tolerance.pose)
        + spread / turned;
    let faces_sensor = normal.along((sensor - placed.mean).cast().into()).simd_gt(0.0);
    let likelihood = faces_sensor.select(gaussian(mismatch), f32x8::splat(simd, 0.0));

    let weights = likelihood / (variance + tolerance.pose);
    let evidence = likelihood.reduce_sum();
    let weight = weights.reduce_sum().max(f32::MIN_POSITIVE);
    let [x, y, z] = normal.0;
    Partner {
        normal: Vector3::new(
            (x * weights).reduce_sum(),
            (y * weights).reduce_sum(),
            (z * weights).reduce_sum(),
        ) / weight,
        residual: (residual * weights).reduce_sum() / weight,
        weight: weight / (evidence + OUTLIER),
        responsibility: evidence / (evidence + OUTLIER),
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

    #[inline(always)]
    fn along(&self, [x, y, z]: [f32; 3]) -> f32x8<S> {
        self.0[0] * x + self.0[1] * y + self.0[2] * z
    }
}
