//! The edge of a drop hides what lies below it. Where the seen ground ends, it is an edge if the next thing
//! seen lies over a step lower, or if rays have passed where the ground would go on.

use rustc_hash::FxHashMap;
use surefoot_geometry::cells::cell_of;
use surefoot_geometry::{Pose, Vec3, moved};

use super::Cell;
use super::columns::Columns;
use super::ground::{DIRECTIONS, Limits, next_seen};
use super::spans::Span;
use crate::output::Ground;
use crate::panorama::Panorama;
use crate::volume::CELL;

/// The cells beyond the ground's end that are searched, and those at which the space is probed.
const SEARCH: i32 = 15;
const PROBES: [i32; 3] = [4, 9, 15];
/// An edge's face is at most this many cells thick.
const FACE: usize = 2;
/// Panoramas within this many metres are asked.
const NEAR: f64 = 6.0;
/// A probe at the ground's level lies this far under it, in m.
const UNDER: f32 = 0.05;

/// Where the ground would go on beyond an end, and at which of two depths under that a ray has passed.
struct Probe {
    beyond: Vec3,
    is_free: [bool; 2],
    /// The first cell past the end, and the ground's height before it.
    end: (Cell, f32),
}

/// The ends of the seen ground.
pub(super) struct Drops {
    limits: Limits,
    edges: Vec<(Cell, f32)>,
    /// Those that are still in doubt, by the cubic metre.
    probes: FxHashMap<[i32; 3], Vec<Probe>>,
}

impl Drops {
    pub(super) fn new(grounds: &[Ground], columns: &Columns, limits: Limits) -> Self {
        let mut edges = Vec::new();
        let mut probes = FxHashMap::<_, Vec<Probe>>::default();
        for (ground, direction) in
            grounds.iter().flat_map(|ground| DIRECTIONS.map(|direction| (ground, direction)))
        {
            let seen_from = |cell: Cell| next_seen(columns, cell, direction, ground.height, SEARCH, &limits);
            // The face of an edge, which only a sensor below it has seen, is no ground that goes on.
            let is_face = |span: &Span| !span.is_floor && span.top < ground.height + UNDER;
            let mut beyond = std::iter::successors(seen_from(ground.cell), |(cell, _)| seen_from(*cell));
            let next = beyond
                .by_ref()
                .take(FACE)
                .find(|(_, span)| !is_face(&columns.spans[*span]))
                .or_else(|| beyond.next());
            let unseen = next
                .map_or(SEARCH + 1, |(cell, _)| (cell[0] - ground.cell[0] + cell[1] - ground.cell[1]).abs());
            let end = ([0, 1].map(|axis| ground.cell[axis] + direction[axis]), ground.height);
            if unseen > 1
                && next.is_some_and(|(_, span)| ground.height - columns.spans[span].top >= limits.step)
            {
                edges.push(end);
                continue;
            }
            for cells in PROBES.into_iter().take_while(|cells| *cells < unseen) {
                let beyond = ground.position()
                    + Vec3::new(direction[0].into(), direction[1].into(), 0.0) * f64::from(cells) * CELL;
                let probe = Probe { beyond, is_free: [false; 2], end };
                probes.entry(cell_of(&beyond, 1.0)).or_default().push(probe);
            }
        }
        Self { limits, edges, probes }
    }

    /// Asks a panorama, which comes with the pose of its frame.
    pub(super) fn probe(&mut self, frame: &Pose, panorama: &Panorama) {
        let eye = moved(frame, &panorama.origin);
        let back = frame.inverse();
        let is_near = |cube: &[i32; 3]| (Vec3::from(cube.map(f64::from)).add_scalar(0.5) - eye).norm() < NEAR;
        for probe in self.probes.iter_mut().filter(|(cube, _)| is_near(cube)).flat_map(|(_, probes)| probes) {
            // Under a floor there may be another storey's free space, but there is none within it.
            for (is_free, depth) in probe.is_free.iter_mut().zip([self.limits.step + UNDER, UNDER]) {
                let point = probe.beyond - Vec3::z() * f64::from(depth);
                *is_free = *is_free || panorama.is_free(&(moved(&back, &point) - panorama.origin).cast());
            }
        }
    }

    /// Sets the traversability to zero within a stride of each edge.
    pub(super) fn mark(mut self, grounds: &mut [Ground]) {
        let voids = self.probes.values().flatten().filter(|probe| probe.is_free == [true; 2]);
        self.edges.extend(voids.map(|probe| probe.end));
        let mut near: FxHashMap<Cell, Vec<f32>> = FxHashMap::default();
        for ((cell, own), offset) in
            self.edges.iter().flat_map(|edge| self.limits.disc.iter().map(move |offset| (edge, offset)))
        {
            let heights = near.entry([0, 1].map(|axis| cell[axis] + offset[axis])).or_default();
            heights.extend(heights.iter().all(|height| (height - own).abs() > UNDER).then_some(*own));
        }
        for ground in grounds {
            let is_beside = |height: &f32| (height - ground.height).abs() < 2.0 * self.limits.step;
            if near.get(&ground.cell).is_some_and(|heights| heights.iter().any(is_beside)) {
                ground.traversability = 0.0;
            }
        }
    }
}
