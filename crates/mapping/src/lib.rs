//! The mapper: where the robot can step, on every storey, and what things are. Internal: this interface may
//! change in any release.
//!
//! [`Mapper`] is the stage. The method reads from `Mapper::integrate`; docs/mapping.md explains it.

mod assembly;
mod change;
mod depth;
mod fusion;
mod grid;
mod mapper;
mod mask;
mod output;
mod painter;
mod panorama;
mod rooms;
mod sheets;
mod submap;
mod submaps;
mod terrain;
mod trail;
mod view;
mod volume;

pub use change::Change;
pub use grid::Grid;
pub use mapper::Mapper;
pub use output::{Counts, Door, Ground, Map, MapPoint, Room, class_colour};
pub use sheets::Sheets;
pub use submaps::RESIDENT;
pub use volume::CELL;

/// Single precision, for what lies near a known place.
type Near = nalgebra::Vector3<f32>;
