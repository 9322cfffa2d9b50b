//! Takes any number of points in any order, and keeps their means in cubes of a centimetre.

use rustc_hash::FxHashMap;
use surefoot_geometry::cells::{Cell, cell_of};
use surefoot_geometry::{Vec3, median};

use crate::cloud::{CHUNK, Cloud, LEVELS, Point, SURFEL_LEVEL, merged};

/// Beyond this many points, which take 600 MB, the cubes' side is doubled.
const MAX_POINTS: usize = 60_000_000;
/// The most chunks. A surface of 0.4 km² touches as many.
const MAX_CHUNKS: usize = 1_000_000;
/// The most surfels, which cover 77,000 m² of surfaces.
const MAX_SURFELS: usize = 12_000_000;
/// With fewer points in a chunk on average, they lie over 30 cm apart and show no surface.
const MIN_POINTS_PER_CHUNK: usize = 4;
/// A chunk's points are merged when they have doubled, and grown by this many too.
const MIN_UNMERGED: usize = 512;
/// Up to this coordinate, in m, 32-bit floats resolve half a millimetre.
const MAX_PLAIN_COORDINATE: f64 = 4096.0;
/// An offset is a multiple of this many metres, which is a whole number of chunks.
const OFFSET_STEP: f64 = 2000.0;

/// Why nothing can be made of a cloud.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unfit {
    /// Its points lie too far apart to show surfaces.
    Sparse {
        /// Its usual distance from its middle, along the axis on which that is least.
        spread: f64,
    },
    /// It covers too much.
    Vast,
    /// Nobody could stand anywhere in it.
    NoFloor,
}

/// A cloud that is being read.
#[derive(Default)]
pub struct Sieve {
    chunks: FxHashMap<Cell, Growing>,
    /// The level of the cubes.
    level: usize,
    kept: usize,
    /// All that have been added.
    added: usize,
    is_full: bool,
}

#[derive(Default)]
struct Growing {
    points: Vec<Point>,
    /// How many there were after the last merge.
    merged: usize,
}

impl Growing {
    /// Returns by how many its points have become fewer.
    fn merge(&mut self, level: usize) -> usize {
        let before = self.points.len();
        self.points.sort_by_cached_key(Point::code);
        self.points = merged(&self.points, level);
        self.merged = self.points.len();
        before - self.merged
    }
}

impl Sieve {
    /// Takes a point in m, with z up. Returns false once there is no room for more.
    pub fn add(&mut self, position: &Vec3, colour: Option<[u8; 3]>) -> bool {
        let cell = cell_of(position, CHUNK);
        let chunk = self.chunks.entry(cell).or_default();
        if chunk.points.len() == chunk.points.capacity() {
            // Doubling would waste a third of all the memory.
            chunk.points.reserve_exact(4 + chunk.points.len() / 4);
        }
        chunk.points.push(Point::new(&(position / CHUNK - Vec3::from(cell.map(f64::from))), colour));
        self.added += 1;
        self.kept += 1;
        if chunk.points.len() > 2 * chunk.merged + MIN_UNMERGED {
            self.kept -= chunk.merge(self.level);
        }
        if self.kept > MAX_POINTS && !self.is_full {
            self.make_room();
        }
        self.is_full |= self.chunks.len() > MAX_CHUNKS;
        !self.is_full
    }

    /// The cloud, less an offset if 32-bit floats would not do for its coordinates.
    pub fn finish(self) -> Result<Cloud, Unfit> {
        let along = |axis: usize| self.chunks.keys().map(move |cell| f64::from(cell[axis]) * CHUNK);
        let middle = Vec3::from_fn(|axis, _| median(along(axis)).unwrap_or(0.0));
        if self.added <= MIN_POINTS_PER_CHUNK * self.chunks.len() {
            let spread =
                |axis: usize| median(along(axis).map(|own| (own - middle[axis]).abs())).unwrap_or(0.0);
            return Err(Unfit::Sparse { spread: Vec3::from_fn(|axis, _| spread(axis)).min() });
        }
        let is_far = |value: f64| value.abs() > MAX_PLAIN_COORDINATE;
        let offset =
            middle.map(|own| if is_far(own) { (own / OFFSET_STEP).round() * OFFSET_STEP } else { 0.0 });

        let shift = (offset / CHUNK).map(|chunks| chunks.round() as i32);
        let mut chunks = Vec::new();
        let mut surfels = 0;
        for (cell, mut chunk) in self.chunks {
            chunk.merge(self.level);
            surfels += chunk.points.chunk_by(|a, b| a.shares_cube(b, SURFEL_LEVEL)).count();
            chunks.push((std::array::from_fn(|axis| cell[axis] - shift[axis]), chunk.points));
        }
        if self.is_full || surfels > MAX_SURFELS {
            return Err(Unfit::Vast);
        }
        chunks.sort_unstable_by_key(|(cell, _)| *cell);
        Ok(Cloud::new(chunks, offset))
    }

    fn make_room(&mut self) {
        loop {
            self.kept -= self.chunks.values_mut().map(|chunk| chunk.merge(self.level)).sum::<usize>();
            if self.kept < MAX_POINTS / 8 * 7 {
                return;
            }
            if self.level == LEVELS - 1 {
                self.is_full = true;
                return;
            }
            self.level += 1;
        }
    }
}
