//! Limits on input, far beyond any real one. What exceeds them is refused before memory is allocated for it.
//! docs/errors.md lists them.

use crate::error::{Malformed, Parsed};

/// The most that there may be of something.
#[derive(Clone, Copy)]
pub(crate) struct Limit {
    pub(crate) most: usize,
    /// The refusal, as the rest of a sentence that starts with "it".
    beyond: &'static str,
}

const fn limit(most: usize, beyond: &'static str) -> Limit {
    Limit { most, beyond }
}

/// The bytes of a rig file, a calibration, a URDF, or a message that is no cloud, image or packet of events.
pub(crate) const SMALL: Limit = limit(16 << 20, "is larger than 16 MiB");
/// The bytes of any other message, of a chunk of them, or of a scan's file.
pub(crate) const RECORD: Limit = limit(256 << 20, "is larger than 256 MiB");
/// The bytes of a table. Ten hours of poses at 200 Hz are less.
pub(crate) const TABLE: Limit = limit(1 << 30, "is larger than 1 GiB");
/// The bytes that a site's compressed PCD file unpacks to. That format cannot be read piece by piece.
pub(crate) const UNPACKED_CLOUD: Limit = limit(1 << 30, "unpacks to more than 1 GiB");
/// The points of one cloud.
pub(crate) const POINTS: Limit = limit(8_000_000, "has more than 8 million points");
/// The bytes of one point. PCL's largest descriptors take 8 KiB.
pub(crate) const POINT_BYTES: Limit = limit(1 << 16, "has more than 65536 bytes a point");
/// The events of one message.
pub(crate) const EVENTS: Limit = limit(8_000_000, "has more than 8 million events");
/// An image's width or height.
pub(crate) const SIDE: Limit = limit(8192, "has more than 8192 pixels on a side");
/// An event camera's width or height.
pub(crate) const EVENT_SIDE: Limit = limit(2048, "has more than 2048 pixels on a side");
/// The tracked cameras of a rig.
pub(crate) const CAMERAS: Limit = limit(16, "has more than 16 cameras");
/// The links or joints of a URDF, of TF, or of one message.
pub(crate) const LINKS: Limit = limit(2000, "has more than 2000 links or joints");
/// The depth of a URDF's elements.
pub(crate) const NESTING: Limit = limit(64, "is nested more than 64 deep");
/// The rate of an IMU, joints or odometry, in Hz.
pub(crate) const RATE: Limit = limit(10_000, "has more than 10000 messages a second");
/// The rate of scans or images, in Hz.
pub(crate) const BULKY_RATE: Limit = limit(500, "has more than 500 scans or images a second");
/// A sensor's lever arm: the translation of its extrinsics, in m.
pub(crate) const LEVER: Limit = limit(100, "places a sensor more than 100 m away");
/// A position's distance from its origin, in m.
pub(crate) const DISTANCE: Limit = limit(100_000_000, "has a position more than 100000 km away");

/// Whether a number from a file is finite, and small enough to square and sum. A date in nanoseconds passes.
pub(crate) fn is_in_range(value: f64) -> bool {
    value.abs() < 1e20
}

impl Limit {
    pub(crate) fn check(self, count: usize) -> Parsed<()> {
        if count <= self.most { Ok(()) } else { Err(Malformed(format!("it {}", self.beyond))) }
    }
}
