//! Sums a scan's matches into the normal equations of each segment, without the degenerate directions.

use fearless_simd::{Level, Simd, dispatch, f32x8, prelude::*};
use fearless_simd_macros::simd;
use nalgebra::SMatrix;
use rayon::prelude::*;

use crate::degeneracy::Degeneracy;
use crate::matching::Match;
use crate::quadratic::Quadratic;

/// Matches for each task. Fixed, so that sums are rounded alike with any number of threads.
const CHUNK: usize = 256;
/// The residual's place in a match's row.
const RESIDUAL: usize = 6;

/// The weighted sum of the outer products of matches' rows `[J r 0]`. It holds `JᵀWJ`, `JᵀWr` and `rᵀWr`.
type OuterProducts = SMatrix<f64, 8, 8>;

/// What a scan's matches say of its motion about the sensor's position, along the map's axes.
#[derive(Clone, Debug, Default)]
pub(crate) struct NormalEquations {
    /// The cost of moving each segment.
    pub(crate) segments: Vec<Quadratic>,
    pub(crate) degeneracy: Degeneracy,
    /// The expected number of surfels that are inliers.
    pub(crate) inliers: f64,
    /// The mean squared residual over its predicted variance; near 1 if the variances are right.
    pub(crate) reduced_chi_square: f64,
}

impl NormalEquations {
    /// `range` is the scan's median range, in m.
    pub(crate) fn new(matches: &[Match], segments: usize, range: f64) -> Self {
        let sum_chunk = |chunk| dispatch!(Level::new(), simd => outer_products(simd, chunk, segments));
        let chunks: Vec<_> = matches.par_chunks(CHUNK).map(sum_chunk).collect();
        let total = |segment: usize| {
            chunks.iter().map(|sums| SMatrix::<f32, 8, 8>::from(sums[segment]).cast::<f64>()).sum()
        };
        let totals: Vec<OuterProducts> = (0..segments).map(total).collect();
        let cost = |total: &OuterProducts| Quadratic {
            information: total.fixed_view::<6, 6>(0, 0).symmetric_part(),
            gradient: total.fixed_view::<6, 1>(0, RESIDUAL).into(),
        };
        let whole: Quadratic = totals.iter().map(cost).sum();
        let degeneracy = Degeneracy::new(&whole.information, matches, range);
        let inliers: f64 = matches.iter().map(|found| f64::from(found.responsibility)).sum();
        let chi_square: f64 = totals.iter().map(|total| total[(RESIDUAL, RESIDUAL)]).sum();
        Self {
            segments: totals.iter().map(|total| cost(total).substituted(&degeneracy.projection)).collect(),
            degeneracy,
            inliers,
            reduced_chi_square: chi_square / inliers.max(1.0),
        }
    }

    /// The cost of moving the scan as a whole.
    pub(crate) fn rigid(&self) -> Quadratic {
        self.segments.iter().copied().sum()
    }
}

#[simd]
fn outer_products<S: Simd>(simd: S, matches: &[Match], segments: usize) -> Vec<[[f32; 8]; 8]> {
    let mut sums = vec![[[0.0; 8]; 8]; segments];
    for found in matches {
        let weighted = f32x8::load_array(simd, found.row) * found.weight;
        for (column, factor) in sums[found.segment].iter_mut().zip(found.row) {
            *column = (f32x8::load_array(simd, *column) + weighted * factor).to_array();
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use super::*;

    /// A corridor along x, with so many surfels on its end wall.
    fn corridor(ahead: usize) -> NormalEquations {
        let surfel = |index: usize, normal: Vector3<f32>| {
            let lever = Vector3::from_fn(|axis, _| 2.0 * ((index / 2 * (axis + 2)) as f32).sin());
            let turn = lever.cross(&normal) * if index.is_multiple_of(2) { 1.0 } else { -1.0 };
            let row = [turn.x, turn.y, turn.z, normal.x, normal.y, normal.z, 0.0, 0.0];
            Match { row, weight: 1.0, responsibility: 1.0, segment: 0 }
        };
        let walls = [(ahead, Vector3::x()), (400, Vector3::y()), (600, Vector3::z())];
        let matches = walls.map(|(count, normal)| (0..count).map(move |index| surfel(index, normal)));
        NormalEquations::new(&matches.into_iter().flatten().collect::<Vec<_>>(), 1, 2.0)
    }

    #[test]
    fn a_weak_direction_is_tracked_but_reported_with_little_information() {
        for (ahead, degenerate, tracked, reported) in
            [(4, 1, 0.0, 0.0), (10, 0, 10.0, 0.04), (50, 0, 50.0, 50.0)]
        {
            let equations = corridor(ahead);
            let attenuated = equations.rigid().substituted(&equations.degeneracy.attenuation).information;
            assert_eq!(equations.degeneracy.directions, degenerate);
            assert!((equations.rigid().information[(3, 3)] - tracked).abs() < 0.01, "{ahead}");
            assert!((attenuated[(3, 3)] - reported).abs() < 0.01, "{ahead}: {attenuated}");
            assert!((attenuated[(4, 4)] - 400.0).abs() < 0.01, "{ahead}: {attenuated}");
        }
    }
}
