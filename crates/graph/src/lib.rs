//! The stage behind the smoother: place recognition, the pose graph that loops and satellite fixes correct, and
//! localisation in an atlas. Internal: this interface may change in any release.
//!
//! [`PoseGraph`] is the stage, and the method reads from its `step`. docs/loops.md explains it. [`Trajectory`]
//! assembles the final path. The rest is what an atlas is opened and merged with.

mod consistency;
mod constraints;
mod counts;
mod drift;
mod drift_gate;
mod factors;
pub mod format1;
mod gnss;
mod keyframe_graph;
mod keyframes;
mod loop_detection;
mod observations;
mod output;
mod prior_map;
mod recent_poses;
mod recorder;
mod relocalisation;
mod scan_merger;
mod sessions;
mod shape;
mod stage;
#[cfg(test)]
mod test_laps;
mod trajectory;

pub use constraints::{InterSessionConstraint, LoopClosure, SessionPose, is_negligible};
pub use counts::Counts;
pub use drift::Drift;
pub use keyframe_graph::KeyframeGraph;
pub use keyframes::{Keyframe, Keyframes};
pub use output::{Corrected, Georeference, Output};
pub use prior_map::{KnownPlaces, PriorMap, SavedPlace, load_places};
pub use relocalisation::{Localisation, Relocalisation};
pub use sessions::{Link, MultiSessionGraph, PlaceBatch, Session};
pub use stage::PoseGraph;
pub use trajectory::Trajectory;
