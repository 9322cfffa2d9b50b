//! Keyframes: made where a scan overlaps the map too little, stored, and used again on return.

use rustc_hash::FxHashSet;
use surefoot_geometry::Vec3;
use surefoot_types::Keyframe;

use crate::grid::{self, Cell};
use crate::map::{KeyframeCells, LocalMap};
use crate::output::Counts;

/// The points that stand for a scan or a keyframe when overlaps are measured.
pub(crate) const SAMPLE_SIZE: usize = 500;
/// A scan that overlaps the local map less than this calls for another keyframe. In the open, it is a share of the best.
const MIN_OVERLAP: f64 = 0.8;
/// A smaller overlap always does, however sparse the scene is.
const MIN_SPARSE_OVERLAP: f64 = 0.5;
/// Until there are so many keyframes, a poor overlap is taken to be the map's fault and not the scene's.
const FIRST_KEYFRAMES: u64 = 8;
/// A cell with this many points counts as mapped: the least that span a plane.
const MIN_MAPPED_POINTS: f64 = 3.0;
/// The keyframes that are fused into the local map.
const MAX_ACTIVE: usize = 24;
/// The memory for stored keyframes.
const BUDGET_BYTES: usize = 96 << 20;

/// The nearest stored keyframes that are considered for reuse.
const REUSE_CANDIDATES: usize = 16;
/// The keyframes that one scan may bring back, which bounds its time. The next scan may bring more.
const MAX_REUSED_PER_SCAN: usize = 2;
/// A keyframe is checked against the local map only if this many of its sample fall into cells with planes.
const MIN_SHARED_POINTS: usize = 50;
/// Such a point agrees with the map if it lies within this share of a cell from its plane.
const MAX_DISTANCE_IN_CELLS: f64 = 0.2;
/// The keyframe agrees if more than this share of them do.
const MIN_AGREEMENT: f64 = 0.8;

struct StoredKeyframe {
    keyframe: Keyframe,
    cells: KeyframeCells,
    /// The cells that it occupies, one level above its own.
    footprint: FxHashSet<Cell>,
    /// Whether it is in the local map.
    is_active: bool,
    /// The value of [`Keyframes::activations`] when it last joined the local map.
    activated: u64,
}

impl StoredKeyframe {
    fn new(keyframe: Keyframe, cells: KeyframeCells) -> Self {
        let mut footprint: FxHashSet<Cell> = cells.parents().collect();
        footprint.shrink_to_fit();
        Self { keyframe, cells, footprint, is_active: false, activated: 0 }
    }

    /// How many of some points in the map lie in its footprint.
    fn overlap(&self, points: &[Vec3]) -> usize {
        let level = self.cells.level() + 1;
        points.iter().filter(|point| self.footprint.contains(&grid::cell_of(point, level))).count()
    }
}

/// All keyframes of one map, and the local map that the active ones are fused into.
#[derive(Default)]
pub(crate) struct Keyframes {
    /// Oldest first.
    stored: Vec<StoredKeyframe>,
    map: LocalMap,
    /// How often a keyframe has joined the local map.
    activations: u64,
    /// The largest share of a scan that the local map has covered since then.
    best_overlap: f64,
}

impl Keyframes {
    pub(crate) fn map(&self) -> &LocalMap {
        &self.map
    }

    /// The keyframe that joined the local map last, against which poses are reported.
    pub(crate) fn anchor(&self) -> Option<Keyframe> {
        self.stored.iter().max_by_key(|stored| stored.activated).map(|stored| stored.keyframe)
    }

    /// Brings back stored keyframes until the map covers a scan's `sample`. Returns false if none is left that
    /// would help, so that the scan should become a keyframe itself.
    pub(crate) fn cover(
        &mut self,
        sample: &[Vec3],
        sensor: &Vec3,
        level: usize,
        counts: &mut Counts,
    ) -> bool {
        for _ in 0..MAX_REUSED_PER_SCAN {
            let unmapped = self.unmapped(sample, level);
            let overlap = 1.0 - unmapped.len() as f64 / sample.len().max(1) as f64;
            if self.is_enough(overlap, level) {
                return true;
            }
            let Some(index) = self.find_reusable(&unmapped, sensor, level) else { return false };
            tracing::debug!(keyframe = %self.stored[index].keyframe.stamp, "a stored keyframe is reused");
            self.activate(index, sample);
            counts.keyframes_reused += 1;
        }
        true
    }

    /// Foliage and far ground are too sparse ever to be covered. So in the open an overlap is judged against the best
    /// that the present map has given, or else nearly every scan would be a keyframe, and each adds drift. In a tight
    /// space, which has the finest `level`, what is missing is a wall that the pose will soon depend on.
    fn is_enough(&mut self, overlap: f64, level: usize) -> bool {
        self.best_overlap = self.best_overlap.max(overlap);
        let may_be_sparse = level > 0 && self.activations >= FIRST_KEYFRAMES;
        let needed = if may_be_sparse {
            (MIN_OVERLAP * self.best_overlap).max(MIN_SPARSE_OVERLAP)
        } else {
            MIN_OVERLAP
        };
        overlap >= needed
    }

    /// Stores a keyframe and fuses it into the local map.
    pub(crate) fn add(&mut self, keyframe: Keyframe, cells: KeyframeCells, counts: &mut Counts) {
        let sample: Vec<Vec3> = cells.sample(SAMPLE_SIZE).collect();
        self.stored.push(StoredKeyframe::new(keyframe, cells));
        self.activate(self.stored.len() - 1, &sample);
        counts.keyframes += 1;
        self.evict_over_budget(counts);
    }

    /// Forgets the inactive keyframes that have been unused the longest.
    fn evict_over_budget(&mut self, counts: &mut Counts) {
        while self.stored.iter().map(|stored| stored.cells.bytes()).sum::<usize>() > BUDGET_BYTES
            && let Some(index) = self.inactive().min_by_key(|&index| self.stored[index].activated)
        {
            let evicted = self.stored.remove(index);
            tracing::debug!(keyframe = %evicted.keyframe.stamp, "a keyframe is forgotten to save memory");
            counts.keyframes_forgotten += 1;
        }
    }

    /// The indices of the keyframes outside the local map.
    fn inactive(&self) -> impl Iterator<Item = usize> {
        (0..self.stored.len()).filter(|&index| !self.stored[index].is_active)
    }

    /// The points around which the local map has too little for a plane.
    fn unmapped(&self, sample: &[Vec3], level: usize) -> Vec<Vec3> {
        let is_mapped = |point: &Vec3| self.map.count_at(point, level) >= MIN_MAPPED_POINTS;
        sample.iter().filter(|point| !is_mapped(point)).copied().collect()
    }

    /// Among the stored keyframes nearby that cover most of `unmapped`, the oldest, since it has drifted least.
    fn find_reusable(&self, unmapped: &[Vec3], sensor: &Vec3, level: usize) -> Option<usize> {
        let distance = |&index: &usize| {
            (self.stored[index].keyframe.map_from_keyframe.translation.vector - sensor).norm()
        };
        let mut candidates: Vec<usize> = self.inactive().collect();
        candidates.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        candidates.truncate(REUSE_CANDIDATES);
        candidates.sort_unstable();
        candidates.into_iter().find(|&index| {
            let stored = &self.stored[index];
            2 * stored.overlap(unmapped) > unmapped.len() && self.agrees_with(&stored.cells, level)
        })
    }

    /// Whether a keyframe's surfaces lie on the local map's. After the drift of a long loop they do not, and fusing
    /// them would double every wall.
    fn agrees_with(&self, cells: &KeyframeCells, level: usize) -> bool {
        let distances: Vec<f64> =
            cells.sample(SAMPLE_SIZE).filter_map(|point| self.map.distance(&point, level + 1)).collect();
        let max_distance = MAX_DISTANCE_IN_CELLS * grid::cell_size(level);
        let close = distances.iter().filter(|&&distance| distance < max_distance).count();
        distances.len() >= MIN_SHARED_POINTS && close as f64 > MIN_AGREEMENT * distances.len() as f64
    }

    /// Fuses a keyframe into the local map. `sample` shows what the sensor sees now.
    fn activate(&mut self, index: usize, sample: &[Vec3]) {
        if self.stored.iter().filter(|stored| stored.is_active).count() >= MAX_ACTIVE {
            self.deactivate_least_overlapping(sample);
        }
        self.activations += 1;
        self.best_overlap = 0.0;
        let stored = &mut self.stored[index];
        stored.is_active = true;
        stored.activated = self.activations;
        self.map.insert(&stored.cells);
    }

    /// Among those that overlap about equally little, the newest goes, since the old ones hold the map in place.
    fn deactivate_least_overlapping(&mut self, sample: &[Vec3]) {
        let overlap_in_tenths =
            |stored: &&mut StoredKeyframe| 10 * stored.overlap(sample) / sample.len().max(1);
        let newest_first = self.stored.iter_mut().rev().filter(|stored| stored.is_active);
        if let Some(least) = newest_first.min_by_key(overlap_in_tenths) {
            least.is_active = false;
            self.map.remove(&least.cells);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sparse_scene_calls_for_a_keyframe_only_as_its_overlap_falls() {
        let verdicts = |activations, level| {
            let mut keyframes = Keyframes { activations, ..Keyframes::default() };
            [0.75, 0.65, 0.55].map(|overlap| keyframes.is_enough(overlap, level))
        };
        assert_eq!(verdicts(FIRST_KEYFRAMES, 1), [true, true, false]);
        // In a tight space, and in a young map.
        assert_eq!([verdicts(FIRST_KEYFRAMES, 0), verdicts(1, 1)], [[false; 3]; 2]);
    }
}
