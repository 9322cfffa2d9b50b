//! The mapper. Internal: this interface may change in any release.

mod mapper;
mod surface;

pub use mapper::Mapper;
pub use surface::SurfaceMap;
