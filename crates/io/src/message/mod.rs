//! ROS messages as bytes, and the one decoder for each type, whether from a bag or a live topic.

pub mod cloud;
mod constructors;
pub(crate) mod content;
pub mod events;
pub(crate) mod image;
pub(crate) mod imu;
pub mod joints;
pub(crate) mod navigation;
pub(crate) mod point_time;
pub(crate) mod tf;
mod topic;
pub(crate) mod wire;

use std::sync::Arc;

use surefoot_types::Stamp;

pub(crate) use self::topic::absolute;
pub use self::topic::{Encoding, Kind, Topic, is_latched};
use crate::error::Parsed;
use crate::limits;

/// One serialised message.
#[derive(Clone, Debug)]
pub struct Message {
    /// Where it was published.
    pub topic: Arc<Topic>,
    /// When the recorder got it.
    pub received: Stamp,
    /// Its bytes.
    pub data: Vec<u8>,
}

impl Message {
    /// A reader of its fields, unless it is too large for its kind.
    pub(crate) fn reader(&self) -> Parsed<wire::Reader<'_>> {
        let is_large = self.topic.kind.is_bulky() || self.topic.kind == Kind::Events;
        let limit = if is_large { limits::RECORD } else { limits::SMALL };
        limit.check(self.data.len())?;
        wire::Reader::new(&self.data, self.topic.encoding)
    }
}
