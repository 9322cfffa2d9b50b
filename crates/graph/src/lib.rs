//! The stage behind the smoother: place recognition, the pose graph that loops and satellite fixes bend, and
//! localisation in an atlas. Internal: this interface may change in any release.

mod admission;
mod atlas;
mod chart;
mod counts;
mod gnss;
mod graph;
mod localiser;
mod odometer;
mod output;
mod recognition;
mod stage;

pub use atlas::Prior;
pub use chart::Chart;
pub use counts::Counts;
pub use output::{Corrected, Georeference, Output};
pub use stage::PoseGraph;
