//! The records of atlas format 1, as postcard writes them: field after field, without names.
//!
//! **These are frozen.** Users' atlases hold them, so no field may be added, removed, reordered or given another
//! type or meaning. A new format gets a new module. Nothing here refers to a type outside this file.
//!
//! Lengths are in m, stamps in ns, and a blob is its hash.

use serde::{Deserialize, Serialize};

/// The blob that a manifest names as its index.
#[derive(Serialize, Deserialize)]
pub(crate) struct Index {
    pub(crate) legend: Legend,
    /// Oldest first.
    pub(crate) submaps: Vec<Entry>,
    /// The blob of a [`Ground`]. A checkpoint has none.
    pub(crate) ground: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Legend {
    pub(crate) stepping: Stepping,
    pub(crate) classes: Vec<Class>,
    /// The labels that are left out of the map.
    pub(crate) moving: Vec<u16>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Stepping {
    pub(crate) step_height: f64,
    pub(crate) stride: f64,
    pub(crate) headroom: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Class {
    pub(crate) label: u16,
    pub(crate) name: String,
    /// Red, green and blue.
    pub(crate) colour: Option<[u8; 3]>,
    pub(crate) moves: bool,
    pub(crate) forbidden: bool,
    pub(crate) room: Option<String>,
}

/// One submap in the index.
#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    /// Its place in the graph's list of sessions.
    pub(crate) session: u32,
    /// The blob of a [`Submap`].
    pub(crate) blob: u64,
    /// The base at the middle of its path, in `odom`.
    pub(crate) middle: StampedPose,
    pub(crate) local_from_odom: Pose,
    /// How far from rigid it is, as a mean square in m².
    pub(crate) deformation: f32,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct StampedPose {
    pub(crate) stamp: i64,
    pub(crate) pose: Pose,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(try_from = "([f64; 3], [f64; 4])")]
pub(crate) struct Pose {
    pub(crate) position: [f64; 3],
    /// Hamilton's, as `x y z w`.
    pub(crate) quaternion: [f64; 4],
}

/// Refuses what only damage can have made of a pose.
impl TryFrom<([f64; 3], [f64; 4])> for Pose {
    type Error = &'static str;

    fn try_from((position, quaternion): ([f64; 3], [f64; 4])) -> Result<Self, Self::Error> {
        let norm = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>().sqrt();
        let is_sound = norm(&position) < 1e9 && (norm(&quaternion) - 1.0).abs() < 1e-3;
        is_sound.then_some(Self { position, quaternion }).ok_or("a pose is out of range")
    }
}

/// A submap's blob. All of it is in that submap's `odom`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Submap {
    /// Voxels of 4 cm.
    pub(crate) fine: Vec<Block>,
    /// Voxels of 16 cm.
    pub(crate) coarse: Vec<Block>,
    /// The base's poses.
    pub(crate) path: Vec<StampedPose>,
    pub(crate) range_images: Vec<RangeImage>,
}

/// The occupied ones among 8 x 8 x 8 voxels.
#[derive(Serialize, Deserialize)]
pub(crate) struct Block {
    /// Its lowest corner, in voxels.
    pub(crate) corner: [i32; 3],
    pub(crate) voxels: Vec<Voxel>,
    /// Those of the first voxels. The others have not been painted.
    pub(crate) appearances: Vec<Appearance>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Voxel {
    /// `x + 8 y + 64 z` within its block, plus 512 if it was seen from above.
    pub(crate) slot: u16,
    /// Where in the voxel its points' mean lies, in 256ths of its side.
    pub(crate) within: [u8; 3],
    /// In 127ths.
    pub(crate) normal: [i8; 3],
    /// Eight times the binary logarithm of its weight in 1/m².
    pub(crate) weight: u8,
    /// Its hits less its misses, from 1 to 16.
    pub(crate) occupancy: u8,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Appearance {
    /// Red, green and blue, and their weight.
    pub(crate) colour: Option<([u8; 3], f32)>,
    /// The temperature, and its weight.
    pub(crate) thermal: Option<(f32, f32)>,
    /// The likeliest labels, each with half the logarithm of its odds.
    pub(crate) labels: [(u16, u8); 3],
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RangeImage {
    pub(crate) sensor: StampedPose,
    /// How far each direction is free, in cm: 96 rows of 256 pixels.
    pub(crate) free: Vec<u16>,
}

/// The ground's blob, in `map`. `Cells` is written as a list of [`Cell`].
#[derive(Serialize, Deserialize)]
pub(crate) struct Ground<Cells = Vec<Cell>> {
    pub(crate) terrain: Cells,
    /// The floors' heights, from the lowest.
    pub(crate) storeys: Vec<f32>,
    pub(crate) rooms: Vec<Room>,
    pub(crate) doors: Vec<Door>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Cell {
    /// Its lowest corner along x and y, in cells of 4 cm.
    pub(crate) cell: [i32; 2],
    pub(crate) height: f32,
    pub(crate) variance: f32,
    pub(crate) traversability: f32,
    pub(crate) obstacle: f32,
    pub(crate) room: Option<usize>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Room {
    pub(crate) name: String,
    pub(crate) is_stairs: bool,
    pub(crate) storey: usize,
    pub(crate) centre: [f64; 3],
    pub(crate) area: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Door {
    pub(crate) rooms: [usize; 2],
    pub(crate) position: [f64; 3],
}
