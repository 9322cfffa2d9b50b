//! ROS messages as bytes, and the one decoder for each type, whether from a bag or a live topic.

pub mod camera_info;
pub mod cloud;
mod constructors;
pub(crate) mod content;
pub mod events;
pub(crate) mod image;
pub(crate) mod imu;
pub mod joints;
pub(crate) mod navigation;
pub(crate) mod point_time;
mod rvl;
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
    /// The stamp in its header, if it begins with one.
    pub fn stamp(&self) -> Option<Stamp> {
        Some(self.reader().ok()?.header().ok()?.stamp)
    }

    /// With another stamp in its header. That follows four bytes in ROS 1 and ROS 2 alike.
    pub(crate) fn restamped(mut self, stamp: Stamp) -> Self {
        let is_big_endian = self.reader().is_ok_and(|reader| reader.big_endian);
        let words = [stamp.0.div_euclid(1_000_000_000) as u32, stamp.0.rem_euclid(1_000_000_000) as u32];
        let bytes = words.map(if is_big_endian { u32::to_be_bytes } else { u32::to_le_bytes });
        if let Some(place) = self.data.get_mut(4..12) {
            place.copy_from_slice(bytes.as_flattened());
        }
        self
    }

    /// A reader of its fields, unless it is too large for its kind.
    pub(crate) fn reader(&self) -> Parsed<wire::Reader<'_>> {
        let is_large = self.topic.kind.is_bulky() || self.topic.kind == Kind::Events;
        let limit = if is_large { limits::RECORD } else { limits::SMALL };
        limit.check(self.data.len())?;
        wire::Reader::new(&self.data, self.topic.encoding)
    }
}
