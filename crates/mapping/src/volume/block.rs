//! One block's voxels.

use fearless_simd::{Level, dispatch};
use nalgebra::Isometry3;
use surefoot_types::Paint;

use super::appearance::{Appearance, LabelCounts, PixelSample};
use crate::format1;
use crate::projection::Projection;
use crate::range_image::{BATCH, RangeImage};
use crate::vector::{Vec3f, index_below, length, product};
use crate::view::Hit;

/// The voxels along a block's side.
pub(crate) const BLOCK_SIDE: i32 = 8;
/// A new block has room for this many voxels, which is half of a plane through it.
const INITIAL_CAPACITY: usize = 32;
/// A voxel's window takes one hit in this many seconds at most, since it is checked for a miss about as often.
const HIT_PERIOD: f32 = 0.25;
/// What was measured this many seconds ago has half its weight, so that a voxel follows a drifting pose.
const HALF_WEIGHT_AGE: f32 = 10.0;
/// A voxel with no more hits in its window was seen for less than a second.
pub(super) const TRANSIENT_HITS: u32 = 3;
/// A voxel with this many more misses than hits in its window is removed.
const MISSES_TO_REMOVE: i32 = 2;
/// A ray at a smaller cosine to a surfel's normal may pass it by, and proves nothing.
const GRAZING_COSINE: f32 = 0.3;
/// A voxel whose mean normal is longer lies on a plane, which a ray can graze.
const PLANAR_NORMAL_LENGTH: f32 = 0.7;
/// A shorter mean normal has no direction to paint by.
const MIN_NORMAL_LENGTH: f32 = 0.1;
/// The cosine at which a voxel without a normal is taken to be seen.
const UNKNOWN_COSINE: f32 = 0.5;
/// A voxel that is seen edge on or from behind is painted with this cosine, which is better than no colour.
const MIN_COSINE: f32 = 0.01;
/// A stored corner is clamped to this many voxels from the origin, so that sums of indices cannot overflow.
const MAX_INDEX: i32 = 1 << 30;

/// A voxel's lowest corner, in voxels.
pub(crate) type Index = [i32; 3];

#[derive(Clone, Copy, Default)]
pub(crate) struct Voxel {
    /// The weighted mean of its points, in voxels from its block's corner.
    pub(crate) mean: Vec3f,
    /// The weighted mean of its points' normals, which is shorter where they differ.
    pub(crate) normal: Vec3f,
    /// The sum of its points' inverse variances, in 1/m².
    pub(crate) weight: f32,
    /// The mapper's time of its last counted hit, in s.
    pub(crate) seen: f32,
    /// The window: a bit in one of these two for each of the last sixteen observations, the newest lowest.
    hits: u16,
    misses: u16,
    /// Its place in the block: x, y and z in three bits each.
    slot: u16,
    pub(crate) is_seen_from_above: bool,
    /// How many voxels of other layers have been merged into it.
    pub(crate) merged: u8,
}

impl Voxel {
    /// One that is occupied beyond doubt, to be merged into a block.
    pub(crate) fn certain(normal: Vec3f, weight: f32, is_seen_from_above: bool) -> Self {
        Self { normal, weight, is_seen_from_above, hits: u16::MAX, ..Self::default() }
    }

    /// The hits in its window less the misses. It is occupied if that is positive.
    pub(crate) fn occupancy(&self) -> i32 {
        self.hits.count_ones() as i32 - self.misses.count_ones() as i32
    }

    /// Whether it was hit for about a second at most.
    pub(crate) fn is_transient(&self) -> bool {
        self.hits.count_ones() <= TRANSIENT_HITS
    }

    /// Whether all its hits can have come since the mapper's time `since`.
    pub(crate) fn is_new_since(&self, since: f32) -> bool {
        self.seen >= since && self.hits.count_ones() as f32 <= 1.0 + (self.seen - since) / HIT_PERIOD
    }

    /// Its own corner, in voxels from its block's.
    pub(crate) fn place(&self) -> Index {
        [0, 3, 6].map(|shift| i32::from(self.slot >> shift) % BLOCK_SIDE)
    }

    /// What its weight has become by a later time.
    pub(crate) fn weight_at(&self, now: f32) -> f32 {
        self.weight / (1.0 + (now - self.seen).max(0.0) / HALF_WEIGHT_AGE)
    }

    #[inline(always)]
    fn absorb(&mut self, mean: Vec3f, normal: &Vec3f, weight: f32) {
        self.weight += weight;
        let share = weight / self.weight;
        self.mean += (mean - self.mean) * share;
        self.normal += (normal - self.normal) * share;
    }
}

/// A voxel's mean in 32 bits: x, y and z in ten bits each, which resolve a third of a millimetre in the fine layer.
#[derive(Clone, Copy, Default)]
struct CompactMean(u32);

impl CompactMean {
    const PER_VOXEL: f32 = 1024.0 / BLOCK_SIDE as f32;

    #[inline(always)]
    fn new(place: &Vec3f) -> Self {
        let [x, y, z] = [0, 1, 2].map(|axis| index_below(place[axis] * Self::PER_VOXEL, 1024));
        Self(x | y << 10 | z << 20)
    }

    /// In voxels.
    #[inline(always)]
    fn place(self) -> [f32; 3] {
        let along = |shift: u32| ((self.0 >> shift & 1023) as i32 as f32 + 0.5) / Self::PER_VOXEL;
        [along(0), along(10), along(20)]
    }
}

#[derive(Clone)]
pub(crate) struct Block {
    /// Its lowest voxel.
    pub(crate) corner: Index,
    pub(crate) voxels: Vec<Voxel>,
    /// The voxels' means once more. Clearing reads these alone, which is a tenth of the memory.
    means: Vec<CompactMean>,
    /// One for each of the first voxels, as far as any has been painted.
    appearances: Vec<Appearance>,
    /// For each slot its voxel's number plus one, or zero. Empty once the block is frozen.
    numbers: Vec<u16>,
}

impl Block {
    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.voxels[..])
            + size_of_val(&self.means[..])
            + size_of_val(&self.appearances[..])
            + size_of_val(&self.numbers[..])
    }

    pub(super) fn pack(&self) -> format1::Block {
        let occupied = || (0..self.voxels.len()).filter(|number| self.voxels[*number].occupancy() > 0);
        let packed = |voxel: &Voxel| format1::Voxel {
            slot: voxel.slot | u16::from(voxel.is_seen_from_above) << 9,
            within: [0, 1, 2].map(|axis| (256.0 * (voxel.mean[axis] - voxel.place()[axis] as f32)) as u8),
            normal: voxel.normal.map(|value| (127.0 * value) as i8).into(),
            weight: (8.0 * voxel.weight.log2()).round() as u8,
            occupancy: voxel.occupancy() as u8,
        };
        let appearances = occupied().filter_map(|number| self.appearance(number)).map(Appearance::pack);
        format1::Block {
            corner: self.corner,
            voxels: occupied().map(|number| packed(&self.voxels[number])).collect(),
            appearances: appearances.collect(),
        }
    }

    /// A stored block's corner, made safe to compute with.
    pub(super) fn corner_of(stored: &format1::Block) -> Index {
        stored.corner.map(|index| index.clamp(-MAX_INDEX, MAX_INDEX))
    }

    /// The result is frozen.
    pub(super) fn unpack(stored: format1::Block) -> Self {
        let corner = Self::corner_of(&stored);
        let format1::Block { voxels, appearances, .. } = stored;
        let voxel = |own: &format1::Voxel| {
            let place =
                Voxel { slot: own.slot & 511, is_seen_from_above: own.slot >> 9 != 0, ..Voxel::default() };
            Voxel {
                mean: Vec3f::from_fn(|axis, _| {
                    place.place()[axis] as f32 + (f32::from(own.within[axis]) + 0.5) / 256.0
                }),
                normal: own.normal.map(|value| f32::from(value) / 127.0).into(),
                weight: (f32::from(own.weight) / 8.0).exp2(),
                hits: u16::MAX >> (16 - own.occupancy.clamp(1, 16)),
                ..place
            }
        };
        let appearances = appearances.iter().take(voxels.len()).map(Appearance::unpack).collect();
        let voxels: Vec<Voxel> = voxels.iter().map(voxel).collect();
        let means = voxels.iter().map(|voxel| CompactMean::new(&voxel.mean)).collect();
        Self { corner, voxels, means, appearances, numbers: Vec::new() }
    }

    pub(super) fn new(corner: Index) -> Self {
        let numbers = vec![0; BLOCK_SIDE.pow(3) as usize];
        let voxels = Vec::with_capacity(INITIAL_CAPACITY);
        let means = Vec::with_capacity(INITIAL_CAPACITY);
        Self { corner, voxels, means, appearances: Vec::new(), numbers }
    }

    /// Brings the memory that [`Self::add`] will need into the cache, by reading it with no branch that waits for
    /// it. The result means nothing.
    #[inline(always)]
    pub(super) fn prefetch(&self, index: Index) -> u32 {
        let number = self.own_or_last(index);
        let both = self.voxels.get(number).zip(self.means.get(number));
        both.map_or(0, |(voxel, mean)| voxel.mean.x.to_bits() ^ u32::from(voxel.hits) ^ mean.0)
    }

    /// The same for [`Self::paint`].
    #[inline(always)]
    pub(super) fn prefetch_appearance(&self, index: Index) -> u32 {
        let number = self.own_or_last(index);
        let both = self.voxels.get(number).zip(self.appearances.get(number));
        both.map_or(0, |(voxel, appearance)| voxel.normal.x.to_bits() ^ appearance.prefetch())
    }

    /// The same for [`Self::clear`]: one mean of each cache line.
    #[inline(always)]
    pub(super) fn prefetch_means(&self) -> u32 {
        self.means.iter().step_by(16).chain(self.means.last()).fold(0, |all, mean| all ^ mean.0)
    }

    /// `within` is where in its voxel the hit lies, and `now` the mapper's time.
    #[inline(always)]
    pub(super) fn add(&mut self, index: Index, within: Vec3f, hit: &Hit, now: f32) {
        let number = self.occupy(index);
        let voxel = &mut self.voxels[number];
        if voxel.hits & 1 == 0 || now - voxel.seen > HIT_PERIOD {
            voxel.weight = voxel.weight_at(now);
            voxel.seen = now;
            voxel.hits = voxel.hits << 1 | 1;
            voxel.misses <<= 1;
        }
        voxel.is_seen_from_above |= hit.offset.z < 0.0;
        voxel.absorb(Vec3f::from(voxel.place().map(|value| value as f32)) + within, &hit.normal, hit.weight);
        self.means[number] = CompactMean::new(&voxel.mean);
    }

    #[inline(always)]
    pub(super) fn paint(&mut self, index: Index, projection: &Projection, paint: &Paint) {
        if self.numbers.is_empty() {
            self.thaw();
        }
        let Some(number) = self.find(index) else { return };
        let normal = self.voxels[number].normal.try_normalize(MIN_NORMAL_LENGTH);
        let distance = length(&projection.ray);
        let cosine =
            normal.map_or(UNKNOWN_COSINE, |normal| -normal.dot(&projection.ray) / distance).max(MIN_COSINE);
        self.appearance_mut(number).add(PixelSample { paint, pixel: projection.pixel, distance, cosine });
    }

    /// Takes in another layer's voxel, whose normal has been turned to fit.
    pub(crate) fn merge(
        &mut self,
        index: Index,
        within: Vec3f,
        other: &Voxel,
        appearance: Option<&Appearance>,
    ) {
        let number = self.occupy(index);
        let voxel = &mut self.voxels[number];
        voxel.absorb(
            Vec3f::from(voxel.place().map(|value| value as f32)) + within,
            &other.normal,
            other.weight,
        );
        voxel.merged = voxel.merged.saturating_add(1);
        voxel.hits |= other.hits;
        voxel.is_seen_from_above |= other.is_seen_from_above;
        self.means[number] = CompactMean::new(&voxel.mean);
        appearance.into_iter().for_each(|appearance| self.appearance_mut(number).absorb(appearance));
    }

    /// The number of the voxel at an index, if there is one and the block is not frozen.
    pub(crate) fn find(&self, index: Index) -> Option<usize> {
        usize::from(*self.numbers.get(slot(index))?).checked_sub(1)
    }

    /// Whether an index lies within it.
    pub(crate) fn holds(&self, index: Index) -> bool {
        corner_around(index) == self.corner
    }

    pub(crate) fn is_painted(&self) -> bool {
        !self.appearances.is_empty()
    }

    pub(crate) fn appearance(&self, number: usize) -> Option<&Appearance> {
        self.appearances.get(number)
    }

    fn appearance_mut(&mut self, number: usize) -> &mut Appearance {
        if self.appearances.len() <= number {
            self.appearances.reserve_exact(self.voxels.capacity() - self.appearances.len());
            self.appearances.resize(self.voxels.len(), Appearance::default());
        }
        &mut self.appearances[number]
    }

    /// Frees what is only needed to add points.
    pub(super) fn freeze(&mut self) {
        self.numbers = Vec::new();
        self.voxels.shrink_to_fit();
        self.means.shrink_to_fit();
        self.appearances.shrink_to_fit();
    }

    /// Lets its voxels be found again, for an image that comes late.
    #[cold]
    fn thaw(&mut self) {
        self.numbers = vec![0; BLOCK_SIDE.pow(3) as usize];
        for (voxel, number) in self.voxels.iter().zip(1..) {
            self.numbers[usize::from(voxel.slot)] = number;
        }
    }

    /// Counts a miss for each voxel with no more than `max_hits` that was seen through, and returns whether there
    /// was any. `size` is a voxel's side in m, and the sensor's frame has `odom`'s axes.
    pub(super) fn clear(
        &mut self,
        range_image: &RangeImage,
        sensor_from_block: &Isometry3<f32>,
        size: f32,
        max_hits: u32,
        cleared: &mut LabelCounts,
    ) -> bool {
        let rotation = sensor_from_block.rotation.to_rotation_matrix().into_inner();
        let scaled = rotation * size;
        let shift = sensor_from_block.translation.vector;
        let mut has_missed = false;
        let offset_of = |place: [f32; 3]| product(&scaled, place) + shift;
        // Backwards, since a removal moves the last voxel.
        for first in (0..self.voxels.len()).step_by(BATCH).rev() {
            let batch = &self.means[first..self.means.len().min(first + BATCH)];
            let mut free =
                dispatch!(Level::new(), _ => range_image.are_free(batch, |mean| offset_of(mean.place())));
            while let Some(lane) = free.checked_ilog2() {
                free ^= 1 << lane;
                let number = first + lane as usize;
                let voxel = &mut self.voxels[number];
                let is_grazed = || {
                    voxel.normal.norm() > PLANAR_NORMAL_LENGTH
                        && (rotation * voxel.normal)
                            .normalize()
                            .dot(&offset_of(voxel.mean.into()).normalize())
                            .abs()
                            < GRAZING_COSINE
                };
                if voxel.hits.count_ones() <= max_hits && !is_grazed() {
                    voxel.hits <<= 1;
                    voxel.misses = voxel.misses << 1 | 1;
                    has_missed = true;
                    if voxel.occupancy() <= -MISSES_TO_REMOVE {
                        *cleared
                            .entry(self.appearance(number).map_or(0, Appearance::sure_label))
                            .or_default() += 1;
                        self.remove(number);
                    }
                }
            }
        }
        has_missed
    }

    /// The number of the voxel at an index, or without one, of the last.
    #[inline(always)]
    fn own_or_last(&self, index: Index) -> usize {
        let number = self.numbers.get(slot(index)).copied().unwrap_or(0);
        usize::from(number).wrapping_sub(1).min(self.voxels.len().wrapping_sub(1))
    }

    /// The number of the voxel at an index, made if need be.
    #[inline(always)]
    fn occupy(&mut self, index: Index) -> usize {
        let slot = slot(index);
        if self.numbers[slot] == 0 {
            self.voxels.push(Voxel { slot: slot as u16, ..Voxel::default() });
            self.means.push(CompactMean::default());
            self.numbers[slot] = self.voxels.len() as u16;
        }
        usize::from(self.numbers[slot] - 1)
    }

    pub(super) fn remove(&mut self, number: usize) {
        if number < self.appearances.len() {
            self.appearances.resize(self.voxels.len(), Appearance::default());
            self.appearances.swap_remove(number);
        }
        self.means.swap_remove(number);
        let gone = self.voxels.swap_remove(number);
        if !self.numbers.is_empty() {
            self.numbers[usize::from(gone.slot)] = 0;
            if let Some(moved) = self.voxels.get(number) {
                self.numbers[usize::from(moved.slot)] = number as u16 + 1;
            }
        }
    }
}

/// The corner of the block that a voxel lies in.
#[inline(always)]
pub(super) fn corner_around(index: Index) -> Index {
    index.map(|value| value & !(BLOCK_SIDE - 1))
}

/// A voxel's place in its block.
#[inline(always)]
fn slot([x, y, z]: Index) -> usize {
    ((x & 7) | (y & 7) << 3 | (z & 7) << 6) as usize
}
