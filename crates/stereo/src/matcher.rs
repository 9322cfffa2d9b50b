//! The method, on a rectified pair.

use fearless_simd::{Level, Simd, dispatch};
use surefoot_geometry::patch::Plane;

use crate::costs::{self, Cost, CostRows, LANES};
use crate::paths::Paths;
use crate::{median, refinement, speckles, winners};

/// The most disparities that can be tried, since half pixels are counted in a byte.
pub(crate) const MAX_RANGE: usize = 4 * LANES;
/// A surface with less than this share of the image's pixels is a false match.
const MIN_SURFACE: f32 = 8e-4;
/// The weighted median is taken this many times.
const MEDIAN_PASSES: usize = 2;
/// An image with a shorter side, in pixels, is all border.
const MIN_SIDE: usize = 8;

/// Semi-global matching.
#[derive(Clone, Copy, Debug)]
pub struct Matcher {
    /// The disparities that are tried, from zero. It is rounded up to a multiple of 32, and is 128 at most.
    pub range: usize,
    /// How pixels are compared.
    pub cost: Cost,
}

/// For each pixel of the left image, row after row.
pub struct Disparities {
    /// In pixels; zero where it is unknown.
    pub values: Vec<f32>,
    /// Their standard deviations, in pixels.
    pub sigmas: Vec<f32>,
}

impl Matcher {
    /// The disparities between two rectified images of one size.
    pub fn disparities(&self, pair: [&Plane; 2]) -> Disparities {
        let Plane { width, height, .. } = *pair[0];
        if width.min(height) < MIN_SIDE {
            return Disparities { values: vec![0.0; width * height], sigmas: vec![0.0; width * height] };
        }
        let level = Level::new();
        let energies = pair.map(costs::mean_squared_gradient);
        let mut matched = match self.range.div_ceil(LANES) {
            0 | 1 => dispatch!(level, simd => self.search::<_, 1>(simd, pair, energies)),
            2 => dispatch!(level, simd => self.search::<_, 2>(simd, pair, energies)),
            3 => dispatch!(level, simd => self.search::<_, 3>(simd, pair, energies)),
            _ => dispatch!(level, simd => self.search::<_, 4>(simd, pair, energies)),
        };
        speckles::remove(&mut matched, width, (MIN_SURFACE * (width * height) as f32) as usize);
        for _ in 0..MEDIAN_PASSES {
            matched = dispatch!(level, simd => median::weighted(simd, &matched, pair[0]));
        }

        dispatch!(level, _ => refinement::refine(&matched, pair, (energies[0] / energies[1]).sqrt()))
    }

    /// Disparities in half pixels, row by row, so that all costs stay in the cache.
    #[inline(always)]
    fn search<S: Simd, const N: usize>(&self, simd: S, pair: [&Plane; 2], energies: [f32; 2]) -> Vec<u8> {
        let Plane { width, pixels, .. } = pair[0];
        let mut cost_rows = CostRows::<N>::new(simd, self.cost, pair, energies);
        let mut paths = Paths::new(*width);
        let mut costs = vec![[[0; LANES]; N]; *width];
        let mut totals = costs.clone();
        let mut matched = vec![0; pixels.len()];
        for (y, matched) in matched.chunks_exact_mut(*width).enumerate() {
            cost_rows.row(simd, y, &mut costs);
            let greys = [y.saturating_sub(1), y].map(|y| &pixels[y * width..][..*width]);
            paths.aggregate(simd, &costs, greys, &mut totals);
            winners::pick(simd, &totals, matched);
        }
        matched
    }
}
