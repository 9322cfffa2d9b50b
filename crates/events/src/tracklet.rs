//! What the tracker hands to the estimator.

use surefoot_geometry::Vec3;
use surefoot_types::Stamp;

/// A feature as one camera saw it, at the time of one event.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation {
    pub(crate) stamp: Stamp,
    /// A unit vector in that camera's frame.
    pub(crate) bearing: Vec3,
}

/// A feature's motion through one cluster. Each pair is of the left camera and the right.
#[derive(Clone, Debug)]
pub(crate) struct Tracklet {
    pub(crate) id: u64,
    /// None if the feature is new.
    pub(crate) previous: Option<[Observation; 2]>,
    pub(crate) current: [Observation; 2],
    /// Along the left bearing when the feature was detected, in 1/m.
    pub(crate) inverse_depth: f64,
}
