//! Sparse voxels in blocks of 8 x 8 x 8, each with a surfel and a window of occupancy (Quenzel, 2025, chapter 7).

mod block;
mod paint;

use std::hint::black_box;

use nalgebra::Isometry3;
use rustc_hash::FxHashMap;
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::Paint;

pub(crate) use self::block::{Block, PackedBlock, SIDE, Voxel};
pub(crate) use self::paint::Coat;
use crate::Near;
use crate::painter::Sighting;
use crate::panorama::Panorama;
use crate::view::Hit;

/// The side of the terrain's cells and of the finest voxels, in m.
pub const CELL: f64 = 0.04;
/// The side of the coarse voxels, in m.
pub(crate) const COARSE: f64 = 4.0 * CELL;
/// A block whose voxels are ruled out together costs as much as this many that are not.
const BLOCK_COST: usize = 4;
/// The hits that are added or painted together, and the blocks that are cleared together. Waiting for all of a batch's
/// memory at once is several times faster than for each piece in turn.
const ADDED: usize = 256;
const CLEARED: usize = 32;
/// A voxel with no more hits in its window was seen for less than a second.
const GLIMPSED: u32 = 3;

/// A voxel's lowest corner, in voxels.
pub(crate) type Index = [i32; 3];

/// Numbers of voxels, by their label.
pub(crate) type Gone = std::collections::BTreeMap<u16, u64>;

pub(crate) struct Layer {
    /// A voxel's side, in m.
    pub(crate) size: f64,
    pub(crate) blocks: Vec<Block>,
    numbers: FxHashMap<Index, usize>,
    /// The next block whose turn it is to be checked, and those in which something was seen through.
    cursor: usize,
    suspects: Vec<usize>,
}

/// The voxels around some place, which single precision reaches.
pub(crate) struct Frame {
    corner: Index,
    /// The place, in voxels from that corner.
    start: Near,
    per_metre: f32,
}

impl Frame {
    /// The voxel at an offset from the place, and where in it that lies, in voxels.
    #[inline(always)]
    pub(crate) fn locate(&self, offset: &Near) -> (Index, Near) {
        let along = self.start + offset * self.per_metre;
        // Truncation with a bias is floor, which older processors have no instruction for.
        let whole = along.map(|value| (value + 16_384.0) as i32 - 16_384);
        (std::array::from_fn(|axis| self.corner[axis] + whole[axis]), along - whole.cast())
    }
}

impl Layer {
    pub(crate) fn new(size: f64) -> Self {
        Self { size, blocks: Vec::new(), numbers: FxHashMap::default(), cursor: 0, suspects: Vec::new() }
    }

    pub(crate) fn frame(&self, place: &Vec3) -> Frame {
        let along = (place / self.size).map(|value| value.clamp(-1e9, 1e9));
        let corner = along.map(f64::floor);
        Frame {
            corner: corner.map(|value| value as i32).into(),
            start: (along - corner).cast(),
            per_metre: self.size.recip() as f32,
        }
    }

    /// Adds hits whose offsets count from `origin`, at the mapper's time `now`.
    pub(crate) fn add(&mut self, origin: &Vec3, hits: impl Iterator<Item = Hit>, now: f32) {
        let frame = self.frame(origin);
        let mut hits = hits.peekable();
        let mut batch = Vec::with_capacity(ADDED);
        while hits.peek().is_some() {
            batch.extend(hits.by_ref().take(ADDED).map(|hit| {
                let (index, within) = frame.locate(&hit.offset);
                (self.number(index), index, within, hit)
            }));
            black_box(batch.iter().fold(0, |all, (block, index, ..)| all ^ self.blocks[*block].warm(*index)));
            for (block, index, within, hit) in batch.drain(..) {
                self.blocks[block].add(index, within, &hit, now);
            }
        }
    }

    /// Paints the voxels of points whose offsets count from `origin`.
    pub(crate) fn paint<'a>(
        &mut self,
        origin: &Vec3,
        all: impl Iterator<Item = &'a Sighting>,
        paint: &Paint,
    ) {
        let frame = self.frame(origin);
        let mut all = all.peekable();
        let mut batch = Vec::with_capacity(ADDED);
        while all.peek().is_some() {
            batch.extend(all.by_ref().take(ADDED).filter_map(|sighting| {
                let index = frame.locate(&sighting.offset).0;
                Some((*self.numbers.get(&corner_of(index))?, index, sighting))
            }));
            black_box(
                batch.iter().fold(0, |all, (block, index, _)| all ^ self.blocks[*block].warm_coat(*index)),
            );
            for (block, index, sighting) in batch.drain(..) {
                self.blocks[block].paint(index, sighting, paint);
            }
        }
    }

    /// The block that holds a voxel, made if need be.
    #[inline(always)]
    pub(crate) fn occupy(&mut self, index: Index) -> &mut Block {
        let number = self.number(index);
        &mut self.blocks[number]
    }

    /// That block's number.
    #[inline(always)]
    fn number(&mut self, index: Index) -> usize {
        let corner = corner_of(index);
        self.numbers.get(&corner).copied().unwrap_or_else(|| {
            self.numbers.insert(corner, self.blocks.len());
            self.blocks.push(Block::new(corner));
            self.blocks.len() - 1
        })
    }

    pub(crate) fn block(&self, index: Index) -> Option<&Block> {
        self.numbers.get(&corner_of(index)).map(|number| &self.blocks[*number])
    }

    /// A block's lowest corner, in m.
    pub(crate) fn corner(&self, block: &Block) -> Vec3 {
        Vec3::from(block.corner.map(f64::from)) * self.size
    }

    /// A voxel's mean point, in m.
    pub(crate) fn position(&self, block: &Block, voxel: &Voxel) -> Vec3 {
        self.corner(block) + voxel.mean.cast() * self.size
    }

    pub(crate) fn voxels(&self) -> usize {
        self.blocks.iter().map(|block| block.voxels.len()).sum()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.blocks.iter().map(Block::bytes).sum()
    }

    /// Adds its occupied voxels that are painted to the counts by label.
    pub(crate) fn count_labels(&self, counts: &mut Gone) {
        for block in &self.blocks {
            let occupied = (0..block.voxels.len()).filter(|number| block.voxels[*number].occupancy() > 0);
            occupied
                .filter_map(|number| block.coat(number))
                .for_each(|coat| *counts.entry(coat.sure_label()).or_default() += 1);
        }
    }

    pub(crate) fn pack(&self) -> Vec<PackedBlock> {
        self.blocks.iter().filter(|block| !block.voxels.is_empty()).map(Block::pack).collect()
    }

    /// Takes stored blocks, which are frozen.
    pub(crate) fn unpack(&mut self, blocks: impl Iterator<Item = PackedBlock>) {
        self.blocks = blocks.map(Block::unpack).collect();
    }

    /// Takes out some voxels, by their position and whether they face up. Returns how many.
    pub(crate) fn remove(&mut self, is_gone: impl Fn(&Vec3, bool) -> bool) -> usize {
        let before = self.voxels();
        for block in 0..self.blocks.len() {
            for number in (0..self.blocks[block].voxels.len()).rev() {
                let voxel = &self.blocks[block].voxels[number];
                if is_gone(&self.position(&self.blocks[block], voxel), voxel.normal.z > 0.7) {
                    self.blocks[block].remove(number);
                }
            }
        }
        before - self.voxels()
    }

    /// No more points will come, so what finds their voxels can go.
    pub(crate) fn freeze(&mut self) {
        self.blocks.iter_mut().for_each(Block::freeze);
    }

    /// Counts a miss for the voxels that a panorama saw through: in the blocks where the last one did, and in
    /// the next others until about `budget` voxels are done.
    pub(crate) fn clear(
        &mut self,
        panorama: &Panorama,
        odom_from_own: &Pose,
        mut budget: usize,
        gone: &mut Gone,
    ) {
        let mut suspects = std::mem::take(&mut self.suspects);
        let count = self.blocks.len();
        suspects.sort_unstable();
        let sighted = |number: usize| Some((number, self.in_sight(number, panorama, odom_from_own)?));
        let (mut due, mut cursor): (Vec<_>, _) =
            (suspects.iter().copied().filter_map(sighted).collect(), self.cursor);
        let in_turn = (cursor..cursor + count).map(|number| number % count);
        for number in in_turn.filter(|number| suspects.binary_search(number).is_err()) {
            let block = sighted(number).inspect(|block| due.push(*block));
            cursor = number + 1;
            let cost = BLOCK_COST + block.map_or(0, |_| self.blocks[number].voxels.len());
            let Some(left) = budget.checked_sub(cost) else { break };
            budget = left;
        }
        (self.cursor, self.suspects) = (cursor, self.clear_blocks(&due, panorama, u32::MAX, gone));
    }

    /// Counts a miss for each voxel that was only glimpsed, and that an earlier or later panorama saw through.
    pub(crate) fn clear_glimpsed(&mut self, panorama: &Panorama, gone: &mut Gone) {
        let sighted = |number: usize| Some((number, self.in_sight(number, panorama, &Pose::identity())?));
        let due: Vec<_> = (0..self.blocks.len()).filter_map(sighted).collect();
        self.clear_blocks(&due, panorama, GLIMPSED, gone);
    }

    /// Takes blocks with their poses from the sensor, and returns those in which something was seen through.
    fn clear_blocks(
        &mut self,
        due: &[(usize, Isometry3<f32>)],
        panorama: &Panorama,
        most_hits: u32,
        gone: &mut Gone,
    ) -> Vec<usize> {
        let mut missed = Vec::new();
        for batch in due.chunks(CLEARED) {
            black_box(batch.iter().fold(0, |all, (number, _)| all ^ self.blocks[*number].warm_all()));
            for (number, sensor_from_block) in batch {
                if self.blocks[*number].clear(panorama, sensor_from_block, self.size as f32, most_hits, gone)
                {
                    missed.push(*number);
                }
            }
        }
        missed
    }

    /// A block's pose from a panorama's sensor, if that may have seen through any of it.
    pub(crate) fn in_sight(
        &self,
        block: usize,
        panorama: &Panorama,
        odom_from_own: &Pose,
    ) -> Option<Isometry3<f32>> {
        let corner =
            (moved(odom_from_own, &self.corner(&self.blocks[block])) - panorama.origin).cast::<f32>();
        let turn = odom_from_own.rotation.cast::<f32>();
        let half = self.size as f32 * (SIDE / 2) as f32;
        panorama
            .may_be_free(&(corner + turn * Near::repeat(half)), 1.74 * half)
            .then(|| Isometry3::from_parts(corner.into(), turn))
    }
}

/// The corner of a voxel's block.
#[inline(always)]
fn corner_of(index: Index) -> Index {
    index.map(|value| value & !(SIDE - 1))
}
