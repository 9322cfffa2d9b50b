//! One block's voxels.

use fearless_simd::{Level, dispatch};
use nalgebra::Isometry3;
use serde::{Deserialize, Serialize};
use surefoot_types::Paint;

use super::paint::{Dab, PackedCoat};
use super::{Coat, Gone, Index};
use crate::Near;
use crate::painter::Sighting;
use crate::panorama::{BATCH, Panorama, index_below, length, mapped};
use crate::view::Hit;

/// The voxels along a block's side.
pub(crate) const SIDE: i32 = 8;
/// A new block has room for this many voxels, which is half of a plane through it.
const FIRST_ROOM: usize = 32;
/// A voxel's window takes one hit in this many seconds at most, as it gets about as many chances of a miss.
const HIT_PERIOD: f32 = 0.25;
/// What was measured this many seconds ago counts half.
const MEMORY: f32 = 10.0;
/// A voxel with this many more misses than hits in its window is free.
const FREE: i32 = 2;
/// A ray at a smaller cosine to a surfel's normal may pass it by, and proves nothing.
const GRAZING: f32 = 0.3;

#[derive(Clone, Copy, Default)]
pub(crate) struct Voxel {
    /// From its block's corner, in voxels.
    pub(crate) mean: Near,
    /// The weighted mean of its points' normals, which is shorter where they differ.
    pub(crate) normal: Near,
    /// The sum of its points' inverse variances, in 1/m².
    pub(crate) weight: f32,
    /// The mapper's time of its last counted hit, in s.
    pub(crate) seen: f32,
    /// The last sixteen observations, the newest lowest.
    hits: u16,
    misses: u16,
    /// Its place in the block: x, y and z in three bits each.
    slot: u16,
    pub(crate) is_seen_from_above: bool,
    /// How many of other layers it has taken in.
    pub(crate) merged: u8,
}

impl Voxel {
    /// The sum over its window. It is occupied if that is positive.
    pub(crate) fn occupancy(&self) -> i32 {
        self.hits.count_ones() as i32 - self.misses.count_ones() as i32
    }

    /// From its block's corner.
    pub(crate) fn place(&self) -> Index {
        [0, 3, 6].map(|shift| i32::from(self.slot >> shift) % SIDE)
    }

    /// What its weight has become by a later time.
    pub(crate) fn weight_at(&self, now: f32) -> f32 {
        self.weight / (1.0 + (now - self.seen).max(0.0) / MEMORY)
    }

    #[inline(always)]
    fn absorb(&mut self, mean: Near, normal: &Near, weight: f32) {
        self.weight += weight;
        let share = weight / self.weight;
        self.mean += (mean - self.mean) * share;
        self.normal += (normal - self.normal) * share;
    }
}

/// A place in a block: x, y and z in ten bits each, which resolve a third of a millimetre in the fine layer.
#[derive(Clone, Copy, Default)]
struct Spot(u32);

impl Spot {
    const PER_VOXEL: f32 = 1024.0 / SIDE as f32;

    #[inline(always)]
    fn new(place: &Near) -> Self {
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
    /// In voxels.
    pub(crate) corner: Index,
    pub(crate) voxels: Vec<Voxel>,
    /// The voxels' means once more. Clearing reads these alone, which is a tenth of the memory.
    spots: Vec<Spot>,
    /// One for each of the first voxels, as far as any has been painted.
    coats: Vec<Coat>,
    /// For each slot its voxel's number plus one, or zero. Empty once the block is frozen.
    numbers: Vec<u16>,
}

/// A block's corner, its occupied voxels, and the coats of the first of them.
#[derive(Serialize, Deserialize)]
pub(crate) struct PackedBlock(Index, Vec<PackedVoxel>, Vec<PackedCoat>);

#[derive(Serialize, Deserialize)]
struct PackedVoxel {
    /// With 512 added if it was seen from above.
    slot: u16,
    /// Where in the voxel the mean lies, in 256ths.
    within: [u8; 3],
    /// In 127ths.
    normal: [i8; 3],
    /// Eight times its binary logarithm.
    weight: u8,
    occupancy: u8,
}

impl PackedBlock {
    pub(crate) fn corner(&self) -> Index {
        self.0.map(|index| index.clamp(-1 << 30, 1 << 30))
    }
}

impl Block {
    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.voxels[..])
            + size_of_val(&self.spots[..])
            + size_of_val(&self.coats[..])
            + size_of_val(&self.numbers[..])
    }

    pub(super) fn pack(&self) -> PackedBlock {
        let occupied = || (0..self.voxels.len()).filter(|number| self.voxels[*number].occupancy() > 0);
        let packed = |voxel: &Voxel| PackedVoxel {
            slot: voxel.slot | u16::from(voxel.is_seen_from_above) << 9,
            within: [0, 1, 2].map(|axis| (256.0 * (voxel.mean[axis] - voxel.place()[axis] as f32)) as u8),
            normal: voxel.normal.map(|value| (127.0 * value) as i8).into(),
            weight: (8.0 * voxel.weight.log2()).round() as u8,
            occupancy: voxel.occupancy() as u8,
        };
        let coats = occupied().filter_map(|number| self.coat(number)).map(Coat::pack);
        PackedBlock(
            self.corner,
            occupied().map(|number| packed(&self.voxels[number])).collect(),
            coats.collect(),
        )
    }

    pub(super) fn unpack(packed: PackedBlock) -> Self {
        let corner = packed.corner();
        let PackedBlock(_, voxels, coats) = packed;
        let voxel = |own: &PackedVoxel| {
            let place =
                Voxel { slot: own.slot & 511, is_seen_from_above: own.slot >> 9 != 0, ..Voxel::default() };
            Voxel {
                mean: Near::from_fn(|axis, _| {
                    place.place()[axis] as f32 + (f32::from(own.within[axis]) + 0.5) / 256.0
                }),
                normal: own.normal.map(|value| f32::from(value) / 127.0).into(),
                weight: (f32::from(own.weight) / 8.0).exp2(),
                hits: u16::MAX >> (16 - own.occupancy.clamp(1, 16)),
                ..place
            }
        };
        let coats = coats.iter().take(voxels.len()).map(Coat::unpack).collect();
        let voxels: Vec<Voxel> = voxels.iter().map(voxel).collect();
        let spots = voxels.iter().map(|voxel| Spot::new(&voxel.mean)).collect();
        Self { corner, voxels, spots, coats, numbers: Vec::new() }
    }

    pub(super) fn new(corner: Index) -> Self {
        let numbers = vec![0; SIDE.pow(3) as usize];
        let voxels = Vec::with_capacity(FIRST_ROOM);
        let spots = Vec::with_capacity(FIRST_ROOM);
        Self { corner, voxels, spots, coats: Vec::new(), numbers }
    }

    /// Reads the memory that [`Self::add`] will need, with no branch that waits for it. The result means nothing.
    #[inline(always)]
    pub(super) fn warm(&self, index: Index) -> u32 {
        let number = self.own_or_last(index);
        let both = self.voxels.get(number).zip(self.spots.get(number));
        both.map_or(0, |(voxel, spot)| voxel.mean.x.to_bits() ^ u32::from(voxel.hits) ^ spot.0)
    }

    /// The same for [`Self::paint`].
    #[inline(always)]
    pub(super) fn warm_coat(&self, index: Index) -> u32 {
        let number = self.own_or_last(index);
        let both = self.voxels.get(number).zip(self.coats.get(number));
        both.map_or(0, |(voxel, coat)| voxel.normal.x.to_bits() ^ coat.warm())
    }

    /// The same for [`Self::clear`]: a spot of each cache line.
    #[inline(always)]
    pub(super) fn warm_all(&self) -> u32 {
        self.spots.iter().step_by(16).chain(self.spots.last()).fold(0, |all, spot| all ^ spot.0)
    }

    /// `within` is where in its voxel the hit lies, and `now` the mapper's time.
    #[inline(always)]
    pub(super) fn add(&mut self, index: Index, within: Near, hit: &Hit, now: f32) {
        let number = self.occupy(index);
        let voxel = &mut self.voxels[number];
        if voxel.hits & 1 == 0 || now - voxel.seen > HIT_PERIOD {
            voxel.weight = voxel.weight_at(now);
            voxel.seen = now;
            (voxel.hits, voxel.misses) = (voxel.hits << 1 | 1, voxel.misses << 1);
        }
        voxel.is_seen_from_above |= hit.offset.z < 0.0;
        voxel.absorb(Near::from(voxel.place().map(|value| value as f32)) + within, &hit.normal, hit.weight);
        self.spots[number] = Spot::new(&voxel.mean);
    }

    #[inline(always)]
    pub(super) fn paint(&mut self, index: Index, sighting: &Sighting, paint: &Paint) {
        let Some(number) = self.find(index) else { return };
        let normal = self.voxels[number].normal.try_normalize(0.1);
        let distance = length(&sighting.ray);
        let cosine = normal.map_or(0.5, |normal| -normal.dot(&sighting.ray) / distance).max(0.01);
        self.coat_mut(number).add(Dab { paint, pixel: sighting.pixel, distance, cosine });
    }

    /// Takes in another layer's voxel, whose normal has been turned to fit.
    pub(crate) fn merge(&mut self, index: Index, within: Near, other: &Voxel, coat: Option<&Coat>) {
        let number = self.occupy(index);
        let voxel = &mut self.voxels[number];
        voxel.absorb(
            Near::from(voxel.place().map(|value| value as f32)) + within,
            &other.normal,
            other.weight,
        );
        voxel.merged = voxel.merged.saturating_add(1);
        self.spots[number] = Spot::new(&voxel.mean);
        coat.into_iter().for_each(|coat| self.coat_mut(number).absorb(coat));
    }

    /// The number of the voxel at an index, if there is one and the block is not frozen.
    pub(crate) fn find(&self, index: Index) -> Option<usize> {
        usize::from(*self.numbers.get(slot(index))?).checked_sub(1)
    }

    pub(crate) fn coat(&self, number: usize) -> Option<&Coat> {
        self.coats.get(number)
    }

    fn coat_mut(&mut self, number: usize) -> &mut Coat {
        if self.coats.len() <= number {
            self.coats.reserve_exact(self.voxels.capacity() - self.coats.len());
            self.coats.resize(self.voxels.len(), Coat::default());
        }
        &mut self.coats[number]
    }

    pub(super) fn freeze(&mut self) {
        self.numbers = Vec::new();
        self.voxels.shrink_to_fit();
        self.spots.shrink_to_fit();
        self.coats.shrink_to_fit();
    }

    /// Returns whether any voxel, of `size` metres and with no more than `most_hits`, was seen through.
    pub(super) fn clear(
        &mut self,
        panorama: &Panorama,
        sensor_from_block: &Isometry3<f32>,
        size: f32,
        most_hits: u32,
        gone: &mut Gone,
    ) -> bool {
        let turn = sensor_from_block.rotation.to_rotation_matrix().into_inner();
        let scaled = turn * size;
        let shift = sensor_from_block.translation.vector;
        let mut has_missed = false;
        let place = |place: [f32; 3]| mapped(&scaled, place) + shift;
        // Backwards, since a removal moves the last voxel.
        for first in (0..self.voxels.len()).step_by(BATCH).rev() {
            let batch = &self.spots[first..self.spots.len().min(first + BATCH)];
            let mut free = dispatch!(Level::new(), _ => panorama.are_free(batch, |spot| place(spot.place())));
            while let Some(lane) = free.checked_ilog2() {
                free ^= 1 << lane;
                let number = first + lane as usize;
                let voxel = &mut self.voxels[number];
                let is_grazed = || {
                    voxel.normal.norm() > 0.7
                        && (turn * voxel.normal).normalize().dot(&place(voxel.mean.into()).normalize()).abs()
                            < GRAZING
                };
                if voxel.hits.count_ones() <= most_hits && !is_grazed() {
                    (voxel.hits, voxel.misses, has_missed) = (voxel.hits << 1, voxel.misses << 1 | 1, true);
                    if voxel.occupancy() <= -FREE {
                        *gone.entry(self.coat(number).map_or(0, Coat::sure_label)).or_default() += 1;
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
        usize::from(self.numbers[slot(index)]).wrapping_sub(1).min(self.voxels.len().wrapping_sub(1))
    }

    #[inline(always)]
    fn occupy(&mut self, index: Index) -> usize {
        let slot = slot(index);
        if self.numbers[slot] == 0 {
            self.voxels.push(Voxel { slot: slot as u16, ..Voxel::default() });
            self.spots.push(Spot::default());
            self.numbers[slot] = self.voxels.len() as u16;
        }
        usize::from(self.numbers[slot] - 1)
    }

    pub(super) fn remove(&mut self, number: usize) {
        if number < self.coats.len() {
            self.coats.resize(self.voxels.len(), Coat::default());
            self.coats.swap_remove(number);
        }
        self.spots.swap_remove(number);
        let gone = self.voxels.swap_remove(number);
        let moved = self.voxels.get(number).map(|moved| (moved.slot, number as u16 + 1));
        for (slot, entry) in moved.into_iter().chain([(gone.slot, 0)]) {
            self.numbers.get_mut(usize::from(slot)).into_iter().for_each(|own| *own = entry);
        }
    }
}

#[inline(always)]
fn slot([x, y, z]: Index) -> usize {
    ((x & 7) | (y & 7) << 3 | (z & 7) << 6) as usize
}
