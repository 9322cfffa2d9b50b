//! Thins a de-skewed scan to the few thousand points that its place descriptor is made from.

use rustc_hash::FxHashMap;
use surefoot_geometry::Vec3;
use surefoot_types::PlacedScan;

use crate::grid::{self, Cell};

/// Enough for a descriptor and for verifying a loop, and few enough to keep for every place.
const MAX_POINTS: usize = 6000;
/// The points that those are chosen from, which bounds the cost for a dense scan.
const MAX_CANDIDATES: usize = 4 * MAX_POINTS;
/// The grid level whose cells share out the points: 0.5 m.
const LEVEL: usize = 2;
/// A prime stride visits every point once, in an order that follows neither beams nor turns.
const STRIDE: usize = 7919;

/// Takes one point from each cell, then a second and so on, so that near surfaces do not crowd out far ones.
pub fn descriptor_scan(scan: &PlacedScan) -> PlacedScan {
    let count = scan.points.len();
    let stride = if count.is_multiple_of(STRIDE) { 1 } else { STRIDE };
    let mut points_in_cell = FxHashMap::<Cell, u32>::default();
    let with_rank = |index: usize| {
        let point = scan.points[index * stride % count];
        let rank = points_in_cell.entry(grid::cell_of(&Vec3::from(point.map(f64::from)), LEVEL)).or_default();
        *rank += 1;
        (*rank, point)
    };
    let mut ranked: Vec<(u32, [f32; 3])> = (0..count.min(MAX_CANDIDATES)).map(with_rank).collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    let points = ranked.into_iter().take(MAX_POINTS).map(|(_, point)| point).collect();
    PlacedScan { stamp: scan.stamp, points }
}
