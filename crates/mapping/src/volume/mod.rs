//! Sparse voxels in blocks of 8 x 8 x 8, each with a surfel and a window of occupancy (Quenzel, 2025, chapter 7).

mod appearance;
mod block;
mod layer;

pub(crate) use self::appearance::{Appearance, LabelCounts};
pub(crate) use self::block::{BLOCK_SIDE, Block, Index, Voxel};
pub use self::layer::CELL;
pub(crate) use self::layer::{COARSE_CELL, Layer, UPWARD_NORMAL};
