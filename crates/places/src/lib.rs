//! Place recognition and its geometric checks. Internal: this interface may change in any release.
//!
//! A place is known by its [`Scenery`] to cameras, and by its [`Outline`] to a LiDAR. Each is a [`Look`], and
//! a [`Memory`] holds many of one kind. docs/loops.md explains them. A [`Guide`] finds a look among an
//! atlas's places.

mod floorplan;
mod guide;
mod memory;
mod outline;
mod scenery;

pub use floorplan::Floorplan;
pub use guide::{Found, Gallery, Guide};
pub use memory::{Look, Match, Memory, Place};
pub use outline::Outline;
pub use scenery::Scenery;
