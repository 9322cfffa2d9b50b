//! Keyframes: made where a scan overlaps the map too little, stored, and used again on return.

use rustc_hash::FxHashSet;
use surefoot_geometry::Vec3;
use surefoot_types::Keyframe;

use crate::grid::{self, Cell};
use crate::map::{Layer, LocalMap};
use crate::output::Counts;

/// A scan with less overlap calls for another keyframe.
const OVERLAP: f64 = 0.8;
/// The keyframes fused into the local map.
const ACTIVE: usize = 24;
/// The nearest stored keyframes that are considered for reuse.
const CANDIDATES: usize = 16;
/// The memory for stored keyframes.
const BUDGET_BYTES: usize = 96 << 20;

struct Stored {
    keyframe: Keyframe,
    layer: Layer,
    /// The cells that it occupies on `footprint_level`.
    footprint: FxHashSet<Cell>,
    footprint_level: usize,
    active: bool,
    /// The number of the last change to the local map that brought it in.
    last_used: u64,
}

impl Stored {
    fn overlap(&self, sample: &[Vec3]) -> usize {
        sample
            .iter()
            .filter(|point| self.footprint.contains(&grid::cell_of(point, self.footprint_level)))
            .count()
    }
}

#[derive(Default)]
pub(crate) struct Keyframes {
    /// Oldest first.
    stored: Vec<Stored>,
    map: LocalMap,
    changes: u64,
}

impl Keyframes {
    pub(crate) fn map(&self) -> &LocalMap {
        &self.map
    }

    /// The keyframe that joined the local map last.
    pub(crate) fn anchor(&self) -> Option<Keyframe> {
        self.stored.iter().max_by_key(|stored| stored.last_used).map(|stored| stored.keyframe)
    }

    /// Brings back stored keyframes until the map covers a scan's `sample`. Returns whether it does.
    pub(crate) fn cover(
        &mut self,
        sample: &[Vec3],
        sensor: &Vec3,
        level: usize,
        counts: &mut Counts,
    ) -> bool {
        // Two tries bound the time spent on one scan; the next scan gets two more.
        for _ in 0..2 {
            let unknown = self.unknown(sample, level);
            if (unknown.len() as f64) <= (1.0 - OVERLAP) * sample.len() as f64 {
                return true;
            }
            let Some(index) = self.best_stored(&unknown, sensor, level) else { return false };
            self.activate(index, sample);
            counts.keyframes_reused += 1;
        }
        true
    }

    pub(crate) fn add(&mut self, keyframe: Keyframe, layer: Layer, level: usize, counts: &mut Counts) {
        let sample: Vec<Vec3> = layer.sample(500).collect();
        let mut footprint: FxHashSet<Cell> = layer.footprint(level + 1).collect();
        footprint.shrink_to_fit();
        self.stored.push(Stored {
            keyframe,
            layer,
            footprint,
            footprint_level: level + 1,
            active: false,
            last_used: 0,
        });
        self.activate(self.stored.len() - 1, &sample);
        counts.keyframes += 1;
        while self.stored.iter().map(|stored| stored.layer.bytes()).sum::<usize>() > BUDGET_BYTES {
            let idle = self.stored.iter().enumerate().filter(|(_, stored)| !stored.active);
            let Some((index, _)) = idle.min_by_key(|(_, stored)| stored.last_used) else { break };
            self.stored.remove(index);
            counts.keyframes_forgotten += 1;
        }
    }

    /// The points around which the map has too little for a plane.
    fn unknown(&self, sample: &[Vec3], level: usize) -> Vec<Vec3> {
        let known = |point: &Vec3| self.map.count_at(point, level) >= 3.0;
        sample.iter().filter(|point| !known(point)).copied().collect()
    }

    /// The oldest stored keyframe nearby that has seen most of `unknown`, since it has drifted least.
    fn best_stored(&self, unknown: &[Vec3], sensor: &Vec3, level: usize) -> Option<usize> {
        let distance = |&index: &usize| {
            (self.stored[index].keyframe.map_from_keyframe.translation.vector - sensor).norm()
        };
        let mut idle: Vec<usize> =
            (0..self.stored.len()).filter(|&index| !self.stored[index].active).collect();
        idle.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        idle.truncate(CANDIDATES);
        idle.sort_unstable();
        idle.into_iter().find(|&index| {
            let stored = &self.stored[index];
            2 * stored.overlap(unknown) > unknown.len() && self.agrees_with(&stored.layer, level)
        })
    }

    /// After a long loop, drift has moved the old keyframes; fusing them would double every wall.
    fn agrees_with(&self, layer: &Layer, level: usize) -> bool {
        let distances: Vec<f64> =
            layer.sample(500).filter_map(|point| self.map.distance(&point, level + 1)).collect();
        let close = distances.iter().filter(|&&distance| distance < 0.2 * grid::cell_size(level)).count();
        distances.len() >= 50 && close as f64 > 0.8 * distances.len() as f64
    }

    /// Fuses a keyframe into the map, in place of the one that shows least of `sample`.
    fn activate(&mut self, index: usize, sample: &[Vec3]) {
        if self.stored.iter().filter(|stored| stored.active).count() >= ACTIVE {
            // Among those that show about as much, the newest goes: the old ones hold the map in place.
            let tenths = |stored: &&mut Stored| 10 * stored.overlap(sample) / sample.len().max(1);
            if let Some(least) =
                self.stored.iter_mut().rev().filter(|stored| stored.active).min_by_key(tenths)
            {
                least.active = false;
                self.map.remove(&least.layer);
            }
        }
        self.changes += 1;
        let stored = &mut self.stored[index];
        stored.active = true;
        stored.last_used = self.changes;
        self.map.insert(&stored.layer);
    }
}
