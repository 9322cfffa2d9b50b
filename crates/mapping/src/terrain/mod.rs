//! The ground, from the voxels: around the robot, or on all storeys.
//!
//! Voxels are sorted into columns, and each column is cut into spans. The ground is what can be reached from
//! under the robot in steps, so no ceiling, table top or other storey is ever taken for it.

mod builder;
mod columns;
mod drops;
mod ground;
mod limits;
mod rolling;
mod spans;

pub(crate) use self::builder::TerrainBuilder;
pub(crate) use self::rolling::rolling;
