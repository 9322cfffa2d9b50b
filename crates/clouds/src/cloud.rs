//! A cloud in chunks of space. Each has its points at three levels of detail, and surfels that stand for them.

use rustc_hash::FxHashMap;
use surefoot_geometry::cells::{Cell, around, cell_of};
use surefoot_geometry::{Vec3, median};

use crate::Vec3f;
use crate::surfel::{self, Surfel};

/// A chunk's side, in m.
pub(crate) const CHUNK: f64 = 0.64;
/// The side of the finest level's cubes, in m. It doubles with each level.
pub(crate) const FINEST: f32 = 0.01;
/// The levels of points. The coarsest has the mapper's voxels.
pub(crate) const LEVELS: usize = 3;
/// The level whose cubes each have a surfel.
pub(crate) const SURFEL_LEVEL: usize = 3;
/// The bits of a point's place that lie within one of the finest cubes.
const FINE_BITS: usize = 10;
/// A surface is this many standard deviations of its points thick.
const THICKNESS_SIGMAS: f32 = 4.0;

/// The mean of the points in one cube.
#[derive(Clone, Copy)]
pub(crate) struct Point {
    /// In its chunk, in 65536ths of the side.
    place: [u16; 3],
    /// Black stands for none.
    colour: [u8; 3],
    /// How many points it stands for, up to 255. In a finished cloud, how many of the finest cubes.
    pub(crate) count: u8,
}

impl Point {
    /// `place` goes from zero to one across its chunk.
    pub(crate) fn new(place: &Vec3, colour: Option<[u8; 3]>) -> Self {
        let colour = colour.map_or([0; 3], |[red, green, blue]| [red, green, blue.max(1)]);
        Self { place: place.map(|share| (share * 65_536.0) as u16).into(), colour, count: 1 }
    }

    /// Its finest cube's Morton code. In that order, the points of any level's cube follow each other.
    pub(crate) fn code(&self) -> u32 {
        let spread = |place: u16| {
            (0..6).fold(0, |all, bit| all | (u32::from(place) >> (FINE_BITS + bit) & 1) << (3 * bit))
        };
        spread(self.place[0]) | spread(self.place[1]) << 1 | spread(self.place[2]) << 2
    }

    pub(crate) fn shares_cube(&self, other: &Self, level: usize) -> bool {
        let differing = (0..3).fold(0, |all, axis| all | (self.place[axis] ^ other.place[axis]));
        differing >> (FINE_BITS + level) == 0
    }

    /// From its chunk's corner, in m.
    #[inline]
    pub(crate) fn offset(&self) -> Vec3f {
        Vec3f::from(self.place.map(|place| (f32::from(place) + 0.5) * (CHUNK as f32 / 65_536.0)))
    }

    #[inline]
    pub(crate) fn colour(&self) -> Option<[u8; 3]> {
        (self.colour != [0; 3]).then_some(self.colour)
    }

    fn mean(points: &[Self]) -> Self {
        let weight = |point: &Self| u64::from(point.count);
        let coloured = || points.iter().filter(|point| point.colour().is_some());
        let count: u64 = points.iter().map(weight).sum();
        let coloured_count = coloured().map(weight).sum::<u64>().max(1);
        let place =
            |axis: usize| points.iter().map(|own| weight(own) * u64::from(own.place[axis])).sum::<u64>();
        let colour =
            |channel: usize| coloured().map(|own| weight(own) * u64::from(own.colour[channel])).sum::<u64>();
        Self {
            place: std::array::from_fn(|axis| (place(axis) / count) as u16),
            colour: std::array::from_fn(|channel| {
                ((colour(channel) + coloured_count / 2) / coloured_count) as u8
            }),
            count: count.min(255) as u8,
        }
    }
}

/// One point for each cube of a level, from points in the order of their codes.
pub(crate) fn merged(points: &[Point], level: usize) -> Vec<Point> {
    let mean = |cube: &[Point]| if let [only] = cube { *only } else { Point::mean(cube) };
    let mut means: Vec<Point> = points.chunk_by(|a, b| a.shares_cube(b, level)).map(mean).collect();
    means.shrink_to_fit();
    means
}

pub(crate) struct Chunk {
    pub(crate) cell: Cell,
    /// The finest first.
    levels: [Vec<Point>; LEVELS],
    pub(crate) surfels: Vec<Surfel>,
}

impl Chunk {
    fn new(cell: Cell, mut finest: Vec<Point>) -> Self {
        finest.iter_mut().for_each(|point| point.count = 1);
        let middle = merged(&finest, 1);
        let coarsest = merged(&middle, 2);
        Self { cell, levels: [finest, middle, coarsest], surfels: Vec::new() }
    }

    /// In the map, in m.
    pub(crate) fn corner(&self) -> Vec3 {
        Vec3::from(self.cell.map(f64::from)) * CHUNK
    }

    /// Each surfel, with its points on a level.
    pub(crate) fn patches(&self, level: usize) -> impl Iterator<Item = (&Surfel, &[Point])> {
        self.surfels.iter().zip(self.cubes(level))
    }

    /// The usual distance between neighbouring points of a level, in m.
    pub(crate) fn spacing(&self, level: usize) -> f32 {
        surfel::SIDE * (self.surfels.len() as f32 / self.levels[level].len() as f32).sqrt()
    }

    fn cubes(&self, level: usize) -> impl Iterator<Item = &[Point]> {
        self.levels[level].chunk_by(|a, b| a.shares_cube(b, SURFEL_LEVEL))
    }

    /// The mean of some of its points, in the map.
    fn centre_of(&self, points: &[Point]) -> Vec3 {
        self.corner() + Point::mean(points).offset().cast()
    }
}

/// A thinned cloud in the map's frame.
pub struct Cloud {
    /// In the order of their cells.
    pub(crate) chunks: Vec<Chunk>,
    /// Of its usual surface, in m. Noise and misaligned scans make that up to some decimetres.
    pub(crate) thickness: f32,
    offset: Vec3,
}

impl Cloud {
    pub(crate) fn new(chunks: Vec<(Cell, Vec<Point>)>, offset: Vec3) -> Self {
        let mut chunks: Vec<Chunk> =
            chunks.into_iter().map(|(cell, points)| Chunk::new(cell, points)).collect();
        let cube_of = |centre: &Vec3| cell_of(centre, surfel::SIDE.into());
        let centres =
            chunks.iter().flat_map(|chunk| chunk.cubes(LEVELS - 1).map(|cube| chunk.centre_of(cube)));
        let centres: FxHashMap<Cell, Vec3f> =
            centres.map(|centre| (cube_of(&centre), centre.cast())).collect();
        let mut sigmas = Vec::new();
        for chunk in &mut chunks {
            let surfel = |points: &[Point]| {
                let centre = chunk.centre_of(points);
                let neighbours = around(cube_of(&centre)).filter_map(|cube| centres.get(&cube).copied());
                let (surfel, sigma) =
                    Surfel::new(centre.cast(), points.iter().map(Point::offset), neighbours);
                sigmas.extend(sigma);
                surfel
            };
            chunk.surfels = chunk.cubes(0).map(surfel).collect();
            chunk.surfels.shrink_to_fit();
        }
        let sigma = median(sigmas.into_iter().map(f64::from)).unwrap_or(0.0);
        tracing::debug!(sigma, "the noise of the cloud's surfaces");
        Self { chunks, thickness: THICKNESS_SIGMAS * sigma as f32, offset }
    }

    /// The origin of the map's frame in the cloud's own coordinates, in m.
    pub fn offset(&self) -> Vec3 {
        self.offset
    }

    /// The surfels that lie on some surface.
    pub(crate) fn surfels(&self) -> impl Iterator<Item = &Surfel> {
        self.chunks.iter().flat_map(|chunk| &chunk.surfels).filter(|surfel| surfel.is_on_surface())
    }

    /// The usual distance between neighbouring points that have a colour, in m. None if none has.
    pub(crate) fn colour_spacing(&self) -> Option<f32> {
        let is_coloured =
            |chunk: &&Chunk| chunk.levels[LEVELS - 1].iter().any(|point| point.colour().is_some());
        let coloured = || self.chunks.iter().filter(is_coloured);
        let surfels: usize = coloured().map(|chunk| chunk.surfels.len()).sum();
        let points: usize = coloured().map(|chunk| chunk.levels[0].len()).sum();
        (points > 0).then(|| surfel::SIDE * (surfels as f32 / points as f32).sqrt())
    }
}
