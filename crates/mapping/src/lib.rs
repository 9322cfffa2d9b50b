//! The mapper: where the robot can step, on every storey, and what things are. Internal: this interface may
//! change in any release.
//!
//! [`Mapper`] is the stage. The method reads from `Mapper::step`; docs/mapping.md explains it. Whatever takes
//! seconds or needs a storage works on a [`MapSnapshot`], so that the stage need not wait for it.

mod anchor;
mod assembly;
mod contents;
mod counts;
mod cutout;
mod depth;
mod depth_checks;
mod deskew;
mod exposure;
mod format1;
mod free_space;
mod fusion;
mod grid;
mod intake;
mod legend;
mod map;
mod mapper;
mod mask;
mod painter;
mod pose_history;
mod projection;
mod range_image;
mod room_names;
mod room_scores;
mod rooms;
mod self_calibration;
mod shape_sampler;
mod sightings;
mod snapshot;
mod steps;
mod structure;
mod submap;
mod submap_set;
mod submaps;
mod surveyed;
mod terrain;
mod vector;
mod view;
mod volume;
mod wake;

pub use counts::Counts;
pub use depth::DepthCamera;
pub use free_space::FreeSpace;
pub use grid::{Grid, Ground};
pub use legend::{Legend, class_colour, class_name};
pub use map::{Change, Door, Facing, Map, MapPoint, Room};
pub use mapper::Mapper;
pub use self_calibration::MAX_MAPPED_CHANGE;
pub use shape_sampler::ShapeSampler;
pub use snapshot::MapSnapshot;
pub use steps::{Edge, Flight, Step};
pub use submap::RESIDENT_BYTES;
pub use submap_set::SubmapSet;
pub use surveyed::SurveyedVoxel;
pub use volume::CELL;
