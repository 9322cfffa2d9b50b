//! Places as LiDARs see them.

mod descriptor;
mod instances;
mod polar_grid;
mod relocaliser;
mod visibility;

pub use descriptor::ScanDescriptor;
pub use relocaliser::ScanRelocaliser;
