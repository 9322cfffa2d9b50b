//! Matches a scan's surfels with the map, which gives one linearised point-to-plane residual for each.

use fearless_simd::{Level, dispatch};
use nalgebra::Vector3;
use rayon::prelude::*;
use surefoot_geometry::Vec3;

use crate::association::{Correspondence, Variances, associate};
use crate::embedding::Sweep;
use crate::map::LocalMap;
use crate::surfels::Surfel;

/// Surfels for each task.
const CHUNK: usize = 256;
/// A surfel that is less likely to be an inlier is left out.
const MIN_RESPONSIBILITY: f32 = 0.01;

/// One point-to-plane residual, linearised for a motion about the sensor's position along the map's axes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Match {
    /// The Jacobian's six entries, the residual, and a zero that fills the SIMD vector.
    pub(crate) row: [f32; 8],
    /// The residual's inverse variance, times the responsibility.
    pub(crate) weight: f32,
    /// The probability that it is an inlier.
    pub(crate) responsibility: f32,
    /// The part of the scan's duration in which it was measured.
    pub(crate) segment: usize,
}

impl Match {
    /// `lever` goes from the sensor to the surfel.
    fn new(plane: &Correspondence, lever: &Vector3<f32>, segment: usize) -> Self {
        let normal = plane.normal;
        let by_turn = lever.cross(&normal);
        let row = [by_turn.x, by_turn.y, by_turn.z, normal.x, normal.y, normal.z, plane.residual, 0.0];
        Self { row, weight: plane.weight, responsibility: plane.responsibility, segment }
    }
}

/// Moves the surfels by `correction` and matches them with the map. `sensor` is its position after that correction.
pub(crate) fn match_surfels(
    surfels: &[Surfel],
    correction: &Sweep,
    sensor: &Vec3,
    map: &LocalMap,
    variances: Variances,
    segment_of: impl Fn(&Surfel) -> usize + Sync,
) -> Vec<Match> {
    let match_chunk = |chunk: &[Surfel]| {
        let mut matches = Vec::with_capacity(chunk.len());
        dispatch!(Level::new(), simd => for surfel in chunk {
            let placed = surfel.placed(correction);
            let plane = associate(simd, &placed, sensor, map, variances);
            if plane.responsibility > MIN_RESPONSIBILITY {
                matches.push(Match::new(&plane, &(placed.mean - sensor).cast(), segment_of(surfel)));
            }
        });
        matches
    };
    surfels.par_chunks(CHUNK).map(match_chunk).collect::<Vec<_>>().concat()
}
