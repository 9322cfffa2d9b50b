//! Sums a scan's matches into one quadratic cost per segment, and takes out what the scan cannot see.

use fearless_simd::{Level, Simd, dispatch, f32x8, prelude::*};
use fearless_simd_macros::simd;
use nalgebra::{SMatrix, Vector3};
use rayon::prelude::*;
use surefoot_geometry::{Mat3, Mat6, Vec3, Vec6, se3, stack};

use crate::association::{Partner, Tolerance, associate};
use crate::embedding::Sweep;
use crate::map::LocalMap;
use crate::surfels::Surfel;

/// Matches per task. Fixed, so that sums are rounded alike with any number of threads.
const CHUNK: usize = 256;
/// A surfel sees a motion if at least this share of it is along its normal.
const SEES: f32 = 0.3;
/// A motion that fewer surfels see squarely is blind: its information is the noise of the normals.
const WITNESSES: f32 = 5.0;
/// One that fewer see is faint. The drift of a blind spell may have smeared the few planes that show it.
const CROWD: f32 = 40.0;

/// One point-to-plane residual, linearised for a motion about the scan's pivot along the map's axes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Match {
    /// The Jacobian's six entries, the residual, and a zero.
    row: [f32; 8],
    weight: f32,
    responsibility: f32,
    segment: usize,
}

impl Match {
    /// `lever` goes from the pivot to the surfel.
    fn new(partner: &Partner, lever: &Vector3<f32>, segment: usize) -> Self {
        let turn = lever.cross(&partner.normal);
        let normal = partner.normal;
        let row = [turn.x, turn.y, turn.z, normal.x, normal.y, normal.z, partner.residual, 0.0];
        Self { row, weight: partner.weight, responsibility: partner.responsibility, segment }
    }
}

/// Moves surfels by a correction, which puts their sensor at a place, and matches those that find a partner.
pub(crate) fn match_surfels(
    surfels: &[Surfel],
    (correction, sensor): (&Sweep, &Vec3),
    map: &LocalMap,
    tolerance: Tolerance,
    segment: impl Fn(&Surfel) -> usize + Sync,
) -> Vec<Match> {
    let match_chunk = |chunk: &[Surfel]| {
        let mut matches = Vec::with_capacity(chunk.len());
        dispatch!(Level::new(), simd => for surfel in chunk {
            let placed = surfel.placed(correction);
            let partner = associate(simd, (surfel, &placed), sensor, map, tolerance);
            if partner.responsibility > 0.01 {
                matches.push(Match::new(&partner, &(placed.mean - sensor).cast(), segment(surfel)));
            }
        });
        matches
    };
    surfels.par_chunks(CHUNK).map(match_chunk).collect::<Vec<_>>().concat()
}

/// The cost `½ xᵀ information x + gradientᵀ x` of a motion `x`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Quadratic {
    pub(crate) information: Mat6,
    pub(crate) gradient: Vec6,
}

impl Quadratic {
    /// The same cost over `y`, where `x = map y`.
    pub(crate) fn substituted(&self, map: &Mat6) -> Self {
        Self { information: map.tr_mul(&self.information) * map, gradient: map.tr_mul(&self.gradient) }
    }

    /// The same cost for motions about the point that lies at `offset` from the pivot.
    pub(crate) fn about(&self, offset: &Vec3) -> Self {
        self.substituted(&se3::lower_blocks(&Mat3::identity(), &offset.cross_matrix()))
    }

    /// The same cost for motions along the axes of a frame that `rotation` turns into the map.
    pub(crate) fn along(&self, rotation: &Mat3) -> Self {
        self.substituted(&se3::lower_blocks(rotation, &Mat3::zeros()))
    }

    /// The motion of least cost, which is zero in blind directions.
    pub(crate) fn minimum(&self) -> Vec6 {
        let ridge = Mat6::identity() * (1e-9 * self.information.trace() + 1e-9);
        (self.information + ridge).cholesky().map_or_else(Vec6::zeros, |root| -root.solve(&self.gradient))
    }
}

impl std::iter::Sum for Quadratic {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), |a, b| Self {
            information: a.information + b.information,
            gradient: a.gradient + b.gradient,
        })
    }
}

/// What a scan's matches say of its motion.
#[derive(Clone, Debug, Default)]
pub(crate) struct Evidence {
    pub(crate) segments: Vec<Quadratic>,
    pub(crate) sight: Sight,
    /// The expected number of surfels that have a partner.
    pub(crate) matched: f64,
    /// The mean squared residual over its predicted variance; near 1 if the tolerance is right.
    pub(crate) misfit: f64,
}

impl Evidence {
    /// `range` is the scan's typical range in m, which makes turns and shifts comparable.
    pub(crate) fn new(matches: &[Match], segments: usize, range: f64) -> Self {
        let sum_chunk = |chunk| dispatch!(Level::new(), simd => outer_products(simd, chunk, segments));
        let chunks: Vec<_> = matches.par_chunks(CHUNK).map(sum_chunk).collect();
        let total = |segment: usize| {
            chunks.iter().map(|sums| SMatrix::<f32, 8, 8>::from(sums[segment]).cast::<f64>()).sum()
        };
        let totals: Vec<SMatrix<f64, 8, 8>> = (0..segments).map(total).collect();
        let quadratic = |total: &SMatrix<f64, 8, 8>| Quadratic {
            information: total.fixed_view::<6, 6>(0, 0).symmetric_part(),
            gradient: total.fixed_view::<6, 1>(0, 6).into(),
        };
        let whole: Quadratic = totals.iter().map(quadratic).sum();
        let sight = Sight::new(&whole.information, matches, range);
        let matched: f64 = matches.iter().map(|found| f64::from(found.responsibility)).sum();
        Self {
            segments: totals.iter().map(|total| quadratic(total).substituted(&sight.seen)).collect(),
            sight,
            matched,
            misfit: totals.iter().map(|total| total[(6, 6)]).sum::<f64>() / matched.max(1.0),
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

/// How well a scan sees each motion.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sight {
    /// The projection that removes blind motions.
    seen: Mat6,
    /// Shrinks the faint ones.
    pub(crate) trusted: Mat6,
    pub(crate) degenerate_directions: usize,
}

impl Sight {
    fn new(information: &Mat6, matches: &[Match], range: f64) -> Self {
        let scale = stack(&Vec3::repeat(range.recip()), &Vec3::repeat(1.0));
        let scaled = information.component_mul(&(scale * scale.transpose()));
        let Some(eigen) = scaled.try_symmetric_eigen(1e-12, 200) else {
            return Self { degenerate_directions: 6, ..Self::default() };
        };
        let mut sight = Self { seen: Mat6::identity(), trusted: Mat6::identity(), degenerate_directions: 0 };
        for direction in eigen.eigenvectors.column_iter() {
            let motion = direction.component_mul(&scale);
            let count = witnesses(&motion, matches);
            let onto = motion * direction.component_div(&scale).transpose();
            sight.trusted -= onto * f64::from(1.0 - (count / CROWD).powi(2));
            if count < WITNESSES {
                sight.seen -= onto;
                sight.degenerate_directions += 1;
            }
        }
        sight
    }
}

/// The surfels that see a motion squarely, up to a crowd.
fn witnesses(motion: &Vec6, matches: &[Match]) -> f32 {
    let motion = motion.cast::<f32>();
    let mut count = 0.0;
    for found in matches {
        let along: f32 = found.row.iter().zip(&motion).map(|(a, b)| a * b).sum();
        count += if along.abs() > SEES { found.responsibility * (along * along).min(1.0) } else { 0.0 };
        if count >= CROWD {
            return CROWD;
        }
    }
    count
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A corridor along x, with so many surfels on its end wall.
    fn corridor(ahead: usize) -> Evidence {
        let surfel = |index: usize, normal: Vector3<f32>| {
            let lever = Vector3::from_fn(|axis, _| 2.0 * ((index / 2 * (axis + 2)) as f32).sin());
            let turn = lever.cross(&normal) * if index.is_multiple_of(2) { 1.0 } else { -1.0 };
            let row = [turn.x, turn.y, turn.z, normal.x, normal.y, normal.z, 0.0, 0.0];
            Match { row, weight: 1.0, responsibility: 1.0, segment: 0 }
        };
        let walls = [(ahead, Vector3::x()), (400, Vector3::y()), (600, Vector3::z())];
        let matches = walls.map(|(count, normal)| (0..count).map(move |index| surfel(index, normal)));
        Evidence::new(&matches.into_iter().flatten().collect::<Vec<_>>(), 1, 2.0)
    }

    #[test]
    fn a_faint_direction_is_tracked_but_hardly_vouched_for() {
        for (ahead, blind, tracked, vouched) in [(4, 1, 0.0, 0.0), (10, 0, 10.0, 0.04), (50, 0, 50.0, 50.0)] {
            let evidence = corridor(ahead);
            let trusted = evidence.rigid().substituted(&evidence.sight.trusted).information;
            assert_eq!(evidence.sight.degenerate_directions, blind);
            assert!((evidence.rigid().information[(3, 3)] - tracked).abs() < 0.01, "{ahead}");
            assert!((trusted[(3, 3)] - vouched).abs() < 0.01, "{ahead}: {trusted}");
            assert!((trusted[(4, 4)] - 400.0).abs() < 0.01, "{ahead}: {trusted}");
        }
    }
}
