//! Sparse voxels in blocks of 8 x 8 x 8, each with a surfel and a window of occupancy (Quenzel, 2025, chapter 7).

mod block;
mod paint;

use nalgebra::Isometry3;
use rustc_hash::FxHashMap;
use surefoot_geometry::{Pose, Vec3, moved};

pub(crate) use self::block::{Block, PackedBlock, SIDE, Voxel};
pub(crate) use self::paint::{Coat, Dab};
use crate::Near;
use crate::panorama::Panorama;

/// The side of the terrain's cells and of the finest voxels, in m.
pub const CELL: f64 = 0.04;
/// The side of the coarse voxels, in m.
pub(crate) const COARSE: f64 = 4.0 * CELL;
/// A block whose voxels are ruled out together costs as much as this many that are not.
const BLOCK_COST: usize = 4;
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
    /// The block that was used last, which is most likely the next.
    last: usize,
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
        Self {
            size,
            blocks: Vec::new(),
            numbers: FxHashMap::default(),
            last: 0,
            cursor: 0,
            suspects: Vec::new(),
        }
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

    /// The block that holds a voxel, made if need be.
    #[inline(always)]
    pub(crate) fn occupy(&mut self, index: Index) -> &mut Block {
        let corner = index.map(|value| value & !(SIDE - 1));
        if self.blocks.get(self.last).is_none_or(|block| block.corner != corner) {
            self.last = *self.numbers.entry(corner).or_insert_with(|| {
                self.blocks.push(Block::new(corner));
                self.blocks.len() - 1
            });
        }
        &mut self.blocks[self.last]
    }

    pub(crate) fn block(&self, index: Index) -> Option<&Block> {
        self.numbers.get(&index.map(|value| value & !(SIDE - 1))).map(|number| &self.blocks[*number])
    }

    pub(crate) fn block_mut(&mut self, index: Index) -> Option<&mut Block> {
        self.numbers.get(&index.map(|value| value & !(SIDE - 1))).map(|number| &mut self.blocks[*number])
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
        let (mut suspects, count) = (std::mem::take(&mut self.suspects), self.blocks.len());
        suspects.sort_unstable();
        let size = self.size as f32;
        let in_turn = (self.cursor..self.cursor + count)
            .map(|number| number % count)
            .filter(|number| suspects.binary_search(number).is_err());
        for (number, is_suspect) in
            suspects.iter().map(|number| (*number, true)).chain(in_turn.map(|number| (number, false)))
        {
            let mut cost = BLOCK_COST;
            if let Some(sensor_from_block) = self.in_sight(number, panorama, odom_from_own) {
                let block = &mut self.blocks[number];
                cost += block.voxels.len();
                self.suspects.extend(
                    block.clear(panorama, &sensor_from_block, size, u32::MAX, gone).then_some(number),
                );
            }
            if !is_suspect {
                self.cursor = number + 1;
                let Some(left) = budget.checked_sub(cost) else { break };
                budget = left;
            }
        }
    }

    /// Counts a miss for each voxel that was only glimpsed, and that an earlier or later panorama saw through.
    pub(crate) fn clear_glimpsed(&mut self, panorama: &Panorama, gone: &mut Gone) {
        for number in 0..self.blocks.len() {
            if let Some(sensor_from_block) = self.in_sight(number, panorama, &Pose::identity()) {
                self.blocks[number].clear(panorama, &sensor_from_block, self.size as f32, GLIMPSED, gone);
            }
        }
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
        let (turn, half) = (odom_from_own.rotation.cast::<f32>(), self.size as f32 * (SIDE / 2) as f32);
        panorama
            .may_be_free(&(corner + turn * Near::repeat(half)), 1.74 * half)
            .then(|| Isometry3::from_parts(corner.into(), turn))
    }
}
