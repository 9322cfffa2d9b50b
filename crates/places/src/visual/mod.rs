//! Places as cameras see them.

mod keyframe;
mod keyframe_database;
mod matching;
mod p3p;
mod refinement;
mod view;
mod word_index;

pub use keyframe::VisualKeyframe;
pub use keyframe_database::KeyframeDatabase;
pub use view::{CameraView, Corner, InverseDepth};
