//! Makes a bare point cloud into what a walk would have left: surfaces, free space, and places to recognise.
//! Internal: this interface may change in any release.
//!
//! Points go into a [`Sieve`], which thins them to a [`Cloud`]. A [`Site`] finds that cloud's floors, and looks
//! around from viewpoints over them. The method reads from `Site::new`; docs/clouds.md explains it.

mod cloud;
mod cube;
mod floors;
mod panorama;
mod picture;
mod sieve;
mod site;
mod surfel;
mod upright;
mod viewpoints;

pub use cloud::Cloud;
pub use sieve::{Sieve, Unfit};
pub use site::{Site, Tile};
pub use upright::UpAxis;

/// Single precision resolves half a millimetre anywhere in the map.
type Vec3f = nalgebra::Vector3<f32>;
