//! Dense depth from a stereo pair of frames or of event images. Internal: this interface may change in any release.
//!
//! [`DenseStereo`] is the stage. The method reads from [`Matcher::disparities`]; docs/stereo.md explains it.

mod costs;
mod depth;
mod matcher;
mod median;
mod paths;
mod rectification;
mod refinement;
mod speckles;
mod winners;

pub use costs::Cost;
pub use depth::{DenseStereo, DepthFrame};
pub use matcher::{Disparities, Matcher};
