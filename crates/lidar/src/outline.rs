//! A few thousand of a scan's points, spread evenly, to recognise its place by.

use rustc_hash::FxHashMap;
use surefoot_geometry::Vec3;
use surefoot_types::PlacedScan;

use crate::grid::{self, Cell};

const MOST_POINTS: usize = 6000;
/// The level of the cells that share the points out, if the scan has few enough of those.
const LEVEL: usize = 2;

/// Each cell keeps the same number of points at most, so that what is far away is not crowded out.
pub(crate) fn outline(scan: &PlacedScan) -> PlacedScan {
    // A prime stride visits every point once, in an order that follows neither beams nor turns.
    let count = scan.points.len();
    let mut taken = FxHashMap::<Cell, u32>::default();
    let stride = if count.is_multiple_of(7919) { 1 } else { 7919 };
    let rank = |index: usize| {
        let point = scan.points[index * stride % count];
        let taken = taken.entry(grid::cell_of(&Vec3::from(point.map(f64::from)), LEVEL)).or_default();
        *taken += 1;
        (*taken, point)
    };
    let mut ranked: Vec<(u32, [f32; 3])> = (0..count.min(4 * MOST_POINTS)).map(rank).collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    PlacedScan {
        stamp: scan.stamp,
        points: ranked.into_iter().take(MOST_POINTS).map(|(_, point)| point).collect(),
    }
}
