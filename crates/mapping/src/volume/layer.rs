//! All voxels of one size in a submap.

use std::hint::black_box;

use nalgebra::Isometry3;
use rustc_hash::FxHashMap;
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::Paint;

use super::appearance::LabelCounts;
use super::block::{BLOCK_SIDE, Block, Index, TRANSIENT_HITS, Voxel, corner_around};
use crate::format1;
use crate::projection::Projection;
use crate::range_image::RangeImage;
use crate::vector::Vec3f;
use crate::view::{Hit, View};

/// The side of the terrain's cells and of the finest voxels, in m. Atlas format 1 holds voxels of this size.
pub const CELL: f64 = 0.04;
/// The side of the coarse voxels, in m.
pub(crate) const COARSE_CELL: f64 = 4.0 * CELL;
/// Checking whether a block is in sight takes as long as checking this many voxels.
const BLOCK_COST: usize = 4;
/// The points that are added or painted together. Waiting for all of a batch's memory at once is several times
/// faster than for each piece in turn.
const POINT_BATCH: usize = 256;
/// The blocks that are cleared together, for the same reason.
const BLOCK_BATCH: usize = 32;
/// A voxel faces up if its mean normal's vertical part is larger: within 45 degrees.
pub(crate) const UPWARD_NORMAL: f32 = 0.7;
/// The radius of a ball around a cube, over half its side: just above √3.
const CUBE_RADIUS: f32 = 1.74;

#[derive(Clone)]
pub(crate) struct Layer {
    /// A voxel's side, in m.
    size: f64,
    blocks: Vec<Block>,
    /// Each block's place in that list, by its corner. Empty in a layer that was selected or unpacked.
    numbers: FxHashMap<Index, usize>,
    /// For each channel of views.
    rounds: Vec<ClearingRound>,
}

/// A view has time to check only some blocks, so they take turns.
#[derive(Clone, Default)]
struct ClearingRound {
    /// The block whose turn is next.
    next: usize,
    /// The blocks in which the last view saw through something. They are checked again out of turn.
    suspects: Vec<usize>,
}

/// A block that a sensor may have seen through.
struct BlockInSight {
    number: usize,
    /// The sensor's frame here has `odom`'s axes.
    sensor_from_block: Isometry3<f32>,
}

/// Finds voxels by their offset from a place nearby, so that single precision is enough anywhere in the map.
pub(crate) struct LocalGrid {
    corner: Index,
    /// The place, in voxels from that corner.
    start: Vec3f,
    per_metre: f32,
}

impl LocalGrid {
    /// The voxel at an offset from the place, and where in it that lies, in voxels.
    #[inline(always)]
    pub(crate) fn locate(&self, offset: &Vec3f) -> (Index, Vec3f) {
        let along = self.start + offset * self.per_metre;
        // Truncating a positive number rounds it down. Older processors have no instruction for `floor`.
        let whole = along.map(|value| (value + 16_384.0) as i32 - 16_384);
        (std::array::from_fn(|axis| self.corner[axis] + whole[axis]), along - whole.cast())
    }
}

impl Layer {
    pub(crate) fn new(size: f64) -> Self {
        Self { size, blocks: Vec::new(), numbers: FxHashMap::default(), rounds: Vec::new() }
    }

    /// A voxel's side, in m.
    pub(crate) fn size(&self) -> f64 {
        self.size
    }

    pub(crate) fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    pub(crate) fn grid_at(&self, place: &Vec3) -> LocalGrid {
        let along = (place / self.size).map(|value| value.clamp(-1e9, 1e9));
        let corner = along.map(f64::floor);
        LocalGrid {
            corner: corner.map(|value| value as i32).into(),
            start: (along - corner).cast(),
            per_metre: self.size.recip() as f32,
        }
    }

    /// Adds hits whose offsets count from `origin`, at the mapper's time `now`.
    pub(crate) fn add(&mut self, origin: &Vec3, hits: impl Iterator<Item = Hit>, now: f32) {
        let grid = self.grid_at(origin);
        let mut hits = hits.peekable();
        let mut batch = Vec::with_capacity(POINT_BATCH);
        while hits.peek().is_some() {
            batch.extend(hits.by_ref().take(POINT_BATCH).map(|hit| {
                let (index, within) = grid.locate(&hit.offset);
                (self.number(index), index, within, hit)
            }));
            black_box(
                batch.iter().fold(0, |all, (block, index, ..)| all ^ self.blocks[*block].prefetch(*index)),
            );
            for (block, index, within, hit) in batch.drain(..) {
                self.blocks[block].add(index, within, &hit, now);
            }
        }
    }

    /// Paints the voxels of points whose offsets count from `origin`.
    pub(crate) fn paint<'a>(
        &mut self,
        origin: &Vec3,
        all: impl Iterator<Item = &'a Projection>,
        paint: &Paint,
    ) {
        let grid = self.grid_at(origin);
        let mut all = all.peekable();
        let mut batch = Vec::with_capacity(POINT_BATCH);
        while all.peek().is_some() {
            batch.extend(all.by_ref().take(POINT_BATCH).filter_map(|projection| {
                let index = grid.locate(&projection.offset).0;
                Some((*self.numbers.get(&corner_around(index))?, index, projection))
            }));
            black_box(
                batch
                    .iter()
                    .fold(0, |all, (block, index, _)| all ^ self.blocks[*block].prefetch_appearance(*index)),
            );
            for (block, index, projection) in batch.drain(..) {
                self.blocks[block].paint(index, projection, paint);
            }
        }
    }

    /// The block that holds a voxel, made if need be.
    #[inline(always)]
    pub(crate) fn occupy(&mut self, index: Index) -> &mut Block {
        let number = self.number(index);
        &mut self.blocks[number]
    }

    /// The number of the block that holds a voxel, made if need be.
    #[inline(always)]
    fn number(&mut self, index: Index) -> usize {
        let corner = corner_around(index);
        self.numbers.get(&corner).copied().unwrap_or_else(|| {
            self.numbers.insert(corner, self.blocks.len());
            self.blocks.push(Block::new(corner));
            self.blocks.len() - 1
        })
    }

    pub(crate) fn block(&self, index: Index) -> Option<&Block> {
        self.numbers.get(&corner_around(index)).map(|number| &self.blocks[*number])
    }

    /// A block's lowest corner, in m.
    pub(crate) fn corner(&self, block: &Block) -> Vec3 {
        Vec3::from(block.corner.map(f64::from)) * self.size
    }

    /// A voxel's mean point, in m.
    pub(crate) fn position(&self, block: &Block, voxel: &Voxel) -> Vec3 {
        self.corner(block) + voxel.mean.cast() * self.size
    }

    pub(crate) fn voxel_count(&self) -> usize {
        self.blocks.iter().map(|block| block.voxels.len()).sum()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.blocks.iter().map(Block::bytes).sum()
    }

    /// Adds its occupied voxels that are painted to the counts by label.
    pub(crate) fn count_labels(&self, counts: &mut LabelCounts) {
        for block in &self.blocks {
            let occupied = (0..block.voxels.len()).filter(|number| block.voxels[*number].occupancy() > 0);
            occupied
                .filter_map(|number| block.appearance(number))
                .for_each(|appearance| *counts.entry(appearance.sure_label()).or_default() += 1);
        }
    }

    pub(crate) fn pack(&self) -> Vec<format1::Block> {
        self.blocks.iter().filter(|block| !block.voxels.is_empty()).map(Block::pack).collect()
    }

    /// A frozen layer of those stored blocks whose centres are wanted.
    pub(crate) fn unpack(
        size: f64,
        stored: Vec<format1::Block>,
        mut is_wanted: impl FnMut(&Vec3) -> bool,
    ) -> Self {
        let wanted = stored.into_iter().filter(|block| is_wanted(&centre(Block::corner_of(block), size)));
        Self { blocks: wanted.map(Block::unpack).collect(), ..Self::new(size) }
    }

    /// A copy to read from, with those blocks whose centres are wanted.
    pub(crate) fn select(&self, mut is_wanted: impl FnMut(&Vec3) -> bool) -> Self {
        let wanted = self.blocks.iter().filter(|block| is_wanted(&centre(block.corner, self.size)));
        Self { blocks: wanted.cloned().collect(), ..Self::new(self.size) }
    }

    /// Takes out some voxels, by their position and whether they face up. Returns how many.
    pub(crate) fn remove(&mut self, is_gone: impl Fn(&Vec3, bool) -> bool) -> usize {
        self.remove_from(0..self.blocks.len(), |position, voxel| {
            is_gone(position, voxel.normal.z > UPWARD_NORMAL)
        })
    }

    /// Takes out the voxels that may have been made since the mapper's time `since`. Returns how many.
    pub(crate) fn remove_new(&mut self, since: f32) -> usize {
        self.remove_from(0..self.blocks.len(), |_, voxel| voxel.is_new_since(since))
    }

    /// Takes out some of the voxels in the blocks that reach into a box. Returns how many.
    pub(crate) fn remove_within(
        &mut self,
        corners: [Vec3; 2],
        is_gone: impl Fn(&Vec3, &Voxel) -> bool,
    ) -> usize {
        let numbers: Vec<usize> = self.numbers_within(corners).collect();
        self.remove_from(numbers.into_iter(), is_gone)
    }

    /// The occupied voxels of the blocks that reach into a box, with their positions.
    pub(crate) fn voxels_within(&self, corners: [Vec3; 2]) -> impl Iterator<Item = (Vec3, &Voxel)> {
        let blocks = self.numbers_within(corners).map(|number| &self.blocks[number]);
        let voxels =
            blocks.flat_map(|block| block.voxels.iter().map(|voxel| (self.position(block, voxel), voxel)));
        voxels.filter(|(_, voxel)| voxel.occupancy() > 0)
    }

    fn numbers_within(&self, corners: [Vec3; 2]) -> impl Iterator<Item = usize> {
        let [low, high] = corners.map(|corner| corner_around(self.grid_at(&corner).corner));
        let along = move |axis: usize| (low[axis]..=high[axis]).step_by(BLOCK_SIDE as usize);
        let indices =
            along(0).flat_map(move |x| along(1).flat_map(move |y| along(2).map(move |z| [x, y, z])));
        indices.filter_map(|index| self.numbers.get(&index).copied())
    }

    fn remove_from(
        &mut self,
        blocks: impl Iterator<Item = usize>,
        is_gone: impl Fn(&Vec3, &Voxel) -> bool,
    ) -> usize {
        let mut count = 0;
        for block in blocks {
            for number in (0..self.blocks[block].voxels.len()).rev() {
                let voxel = &self.blocks[block].voxels[number];
                if is_gone(&self.position(&self.blocks[block], voxel), voxel) {
                    self.blocks[block].remove(number);
                    count += 1;
                }
            }
        }
        count
    }

    /// Frees what is only needed to add points.
    pub(crate) fn freeze(&mut self) {
        self.blocks.iter_mut().for_each(Block::freeze);
    }

    /// Counts a miss for the voxels that a view saw through: in the blocks where the last view did, and in the
    /// next others until about `budget` voxels have been checked.
    pub(crate) fn clear(
        &mut self,
        view: &View,
        odom_from_own: &Pose,
        mut budget: usize,
        cleared: &mut LabelCounts,
    ) {
        self.rounds.resize_with(self.rounds.len().max(view.channel() + 1), ClearingRound::default);
        let ClearingRound { mut next, mut suspects } = std::mem::take(&mut self.rounds[view.channel()]);
        suspects.sort_unstable();
        let in_sight = |number: usize| self.in_sight(number, view.range_image(), odom_from_own);
        let mut due: Vec<BlockInSight> = suspects.iter().copied().filter_map(in_sight).collect();
        let count = self.blocks.len();
        let in_turn = (next..next + count).map(|number| number % count);
        for number in in_turn.filter(|number| suspects.binary_search(number).is_err()) {
            next = number + 1;
            let mut cost = BLOCK_COST;
            if let Some(block) = in_sight(number) {
                due.push(block);
                cost += self.blocks[number].voxels.len();
            }
            let Some(left) = budget.checked_sub(cost) else { break };
            budget = left;
        }
        let suspects = self.clear_blocks(&due, view.range_image(), u32::MAX, cleared);
        self.rounds[view.channel()] = ClearingRound { next, suspects };
    }

    /// Counts a miss for each voxel that was seen only briefly, and that a range image of any time saw through.
    pub(crate) fn clear_transients(&mut self, range_image: &RangeImage, cleared: &mut LabelCounts) {
        let in_sight = |number: usize| self.in_sight(number, range_image, &Pose::identity());
        let due: Vec<BlockInSight> = (0..self.blocks.len()).filter_map(in_sight).collect();
        self.clear_blocks(&due, range_image, TRANSIENT_HITS, cleared);
    }

    /// Returns the numbers of the blocks in which something was seen through.
    fn clear_blocks(
        &mut self,
        due: &[BlockInSight],
        range_image: &RangeImage,
        max_hits: u32,
        cleared: &mut LabelCounts,
    ) -> Vec<usize> {
        let mut missed = Vec::new();
        for batch in due.chunks(BLOCK_BATCH) {
            black_box(batch.iter().fold(0, |all, own| all ^ self.blocks[own.number].prefetch_means()));
            for BlockInSight { number, sensor_from_block } in batch {
                if self.blocks[*number].clear(
                    range_image,
                    sensor_from_block,
                    self.size as f32,
                    max_hits,
                    cleared,
                ) {
                    missed.push(*number);
                }
            }
        }
        missed
    }

    /// None if the range image rules the whole block out.
    fn in_sight(
        &self,
        number: usize,
        range_image: &RangeImage,
        odom_from_own: &Pose,
    ) -> Option<BlockInSight> {
        let corner =
            (moved(odom_from_own, &self.corner(&self.blocks[number])) - range_image.origin()).cast::<f32>();
        let rotation = odom_from_own.rotation.cast::<f32>();
        let half_side = self.size as f32 * (BLOCK_SIDE / 2) as f32;
        range_image
            .may_be_free(&(corner + rotation * Vec3f::repeat(half_side)), CUBE_RADIUS * half_side)
            .then(|| BlockInSight {
                number,
                sensor_from_block: Isometry3::from_parts(corner.into(), rotation),
            })
    }
}

/// The centre of the block at a corner, in m, for voxels of this size.
fn centre(corner: Index, size: f64) -> Vec3 {
    Vec3::from(corner.map(|index| f64::from(index + BLOCK_SIDE / 2))) * size
}
