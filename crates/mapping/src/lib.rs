//! The mapper. Internal: this interface may change in any release.

mod surface;

pub use surface::SurfaceMap;
