//! The edge of a drop hides what lies below it. Where the seen ground ends, it is an edge if the next thing
//! seen lies over a step lower, or if rays have passed where the ground would go on.

use rustc_hash::FxHashMap;
use surefoot_geometry::cells::cell_of;
use surefoot_geometry::{Pose, Vec3, moved};

use super::columns::{Cell, Columns};
use super::limits::{DIRECTIONS, Limits, next_seen};
use super::spans::Span;
use crate::grid::Ground;
use crate::range_image::RangeImage;
use crate::volume::CELL;

/// The cells beyond the ground's end that are searched for lower ground: 0.6 m.
const SEARCH_CELLS: i32 = 15;
/// The distances beyond the end, in cells, at which the space is probed.
const PROBE_CELLS: [i32; 3] = [4, 9, 15];
/// An edge's vertical face is at most this many cells thick.
const FACE_CELLS: usize = 2;
/// Only range images from within this many metres resolve a probe.
const MAX_PROBE_DISTANCE: f64 = 6.0;
/// A probe lies this many metres under the level that it tests, which is more than the level's noise.
const PROBE_DEPTH: f32 = 0.05;
/// A hole in the map of a tread is bridged from up to this many cells to each side.
const TREAD_HOLE_CELLS: i32 = 2;

/// An end of the seen ground.
#[derive(Clone, Copy)]
struct End {
    /// The first cell past it.
    cell: Cell,
    /// The ground's height before it, in m.
    height: f32,
}

/// A point where the ground would go on beyond an end.
struct Probe {
    beyond: Vec3,
    /// Whether a ray has passed a step under it, and just under it. A drop needs both.
    is_free: [bool; 2],
    end: End,
}

/// Finds which ends of the seen ground are edges.
pub(super) struct Drops {
    limits: Limits,
    /// The ends that are edges for certain.
    edges: Vec<End>,
    /// The probes of the other ends, by the cubic metre.
    probes: FxHashMap<[i32; 3], Vec<Probe>>,
}

impl Drops {
    pub(super) fn new(grounds: &[Ground], columns: &Columns, limits: Limits) -> Self {
        let mut edges = Vec::new();
        let mut probes = FxHashMap::<_, Vec<Probe>>::default();
        for (ground, direction) in
            grounds.iter().flat_map(|ground| DIRECTIONS.map(|direction| (ground, direction)))
        {
            let seen_from =
                |cell: Cell| next_seen(columns, cell, direction, ground.height, SEARCH_CELLS, &limits);
            // The face of an edge, which only a sensor below it has seen, is no ground that goes on.
            let is_face = |span: &Span| !span.is_floor && span.top < ground.height + PROBE_DEPTH;
            let mut beyond = std::iter::successors(seen_from(ground.cell), |(cell, _)| seen_from(*cell));
            let next = beyond
                .by_ref()
                .take(FACE_CELLS)
                .find(|(_, span)| !is_face(&columns.spans[*span]))
                .or_else(|| beyond.next());
            let unseen = next.map_or(SEARCH_CELLS + 1, |(cell, _)| {
                (cell[0] - ground.cell[0] + cell[1] - ground.cell[1]).abs()
            });
            let end =
                End { cell: [0, 1].map(|axis| ground.cell[axis] + direction[axis]), height: ground.height };
            if unseen > 1
                && next.is_some_and(|(_, span)| ground.height - columns.spans[span].top >= limits.step)
                && !has_tread_beside(columns, ground, direction, unseen, limits.step)
            {
                edges.push(end);
                continue;
            }
            for cells in PROBE_CELLS.into_iter().take_while(|cells| *cells < unseen) {
                let beyond = ground.position()
                    + Vec3::new(direction[0].into(), direction[1].into(), 0.0) * f64::from(cells) * CELL;
                let probe = Probe { beyond, is_free: [false; 2], end };
                probes.entry(cell_of(&beyond, 1.0)).or_default().push(probe);
            }
        }
        Self { limits, edges, probes }
    }

    /// Looks the probes up in a range image. The terrain is in the `world` frame, which is `map` or `odom`.
    pub(super) fn probe(&mut self, world_from_odom: &Pose, range_image: &RangeImage) {
        let sensor = moved(world_from_odom, &range_image.origin());
        let odom_from_world = world_from_odom.inverse();
        let is_near = |cube: &[i32; 3]| {
            (Vec3::from(cube.map(f64::from)).add_scalar(0.5) - sensor).norm() < MAX_PROBE_DISTANCE
        };
        for probe in self.probes.iter_mut().filter(|(cube, _)| is_near(cube)).flat_map(|(_, probes)| probes) {
            // Under a floor there may be another storey's free space, but there is none within it.
            for (is_free, depth) in
                probe.is_free.iter_mut().zip([self.limits.step + PROBE_DEPTH, PROBE_DEPTH])
            {
                let point = probe.beyond - Vec3::z() * f64::from(depth);
                *is_free = *is_free || range_image.saw_through(&moved(&odom_from_world, &point));
            }
        }
    }

    /// Sets the traversability to zero within a stride of each edge.
    pub(super) fn mark(mut self, grounds: &mut [Ground]) {
        let voids = self.probes.values().flatten().filter(|probe| probe.is_free == [true; 2]);
        self.edges.extend(voids.map(|probe| probe.end));
        let mut near: FxHashMap<Cell, Vec<f32>> = FxHashMap::default();
        for (End { cell, height: own }, offset) in
            self.edges.iter().flat_map(|edge| self.limits.disc.iter().map(move |offset| (edge, offset)))
        {
            let heights = near.entry([0, 1].map(|axis| cell[axis] + offset[axis])).or_default();
            heights.extend(heights.iter().all(|height| (height - own).abs() > PROBE_DEPTH).then_some(*own));
        }
        for ground in grounds {
            let is_beside = |height: &f32| (height - ground.height).abs() < 2.0 * self.limits.step;
            if near.get(&ground.cell).is_some_and(|heights| heights.iter().any(is_beside)) {
                ground.traversability = 0.0;
            }
        }
    }
}

/// Whether ground one step down lies on both sides of the line through so many `unseen` cells. The line then only runs
/// through a hole in a sparsely mapped tread.
fn has_tread_beside(columns: &Columns, ground: &Ground, direction: Cell, unseen: i32, step: f32) -> bool {
    let is_tread = |span: &Span| span.is_floor && (PROBE_DEPTH..step).contains(&(ground.height - span.top));
    [-1, 1].into_iter().all(|side| {
        let across = [-direction[1] * side, direction[0] * side];
        let row = |along: i32| {
            (1..=TREAD_HOLE_CELLS).map(move |aside| {
                [0, 1].map(|axis| ground.cell[axis] + along * direction[axis] + aside * across[axis])
            })
        };
        (1..unseen).flat_map(row).flat_map(|cell| columns.at(cell)).any(is_tread)
    })
}

#[cfg(test)]
mod tests {
    use super::super::limits::disc;
    use super::super::spans::Sample;
    use super::*;

    /// Whether a cell is still walkable that has ground 0.32 m lower 0.4 m ahead, and a tread in some rows between.
    fn is_walkable(tread_rows: &[i32]) -> bool {
        let sample = |height| Sample { height, weight: 1.0, is_seen_from_above: true, ..Sample::default() };
        let tread = tread_rows.iter().map(|row| ([5, *row], sample(0.16)));
        let mut columns = Columns::around(&[[0, 0]], 50);
        columns.add([([0, 0], sample(0.32)), ([10, 0], sample(0.0))].into_iter().chain(tread).collect(), 0.2);
        let ground = Ground {
            cell: [0, 0],
            height: 0.32,
            variance: 0.0,
            traversability: 1.0,
            obstacle: 0.0,
            room: None,
        };
        let mut grounds = [ground];
        let limits = Limits { step: 0.2, headroom: 1.0, disc: disc(0.2).collect() };
        Drops::new(&grounds, &columns, limits).mark(&mut grounds);
        grounds[0].traversability > 0.0
    }

    #[test]
    fn a_hole_in_a_tread_is_no_drop_but_the_side_of_a_flight_is() {
        assert_eq!([&[-1, 2][..], &[1, 2], &[]].map(is_walkable), [true, false, false]);
    }
}
