//! The submaps' part of atlas format 1: its frozen records, and their conversions.
//!
//! Voxels and range images are packed beside their working types, whose fields are private.

mod convert;
mod records;

pub(crate) use self::convert::ground_of;
pub(crate) use self::records::{Appearance, Block, Entry, Ground, Index, RangeImage, Submap, Voxel};
