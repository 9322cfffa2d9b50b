//! What all kinds of place descriptor have in common.

use surefoot_geometry::{Mat6, Pose, Vec6};
use surefoot_types::{SensorKind, StampedPose};

/// Places that lie further apart, in m, have too little in common to be matched.
pub const OVERLAP_DISTANCE: f64 = 4.0;

/// How a place appears to one kind of sensor.
pub trait PlaceDescriptor: Sized {
    /// That kind.
    const SENSOR: SensorKind;

    /// What retrieves similar places quickly.
    type Index: Default;

    /// Whether it shows enough for another descriptor to be located against it.
    fn is_distinctive(&self) -> bool;

    /// Whether it shows so little of its surroundings that other places may easily pass for them.
    fn is_partial(&self) -> bool {
        false
    }

    /// Enters it under its place's number. Numbers count up from zero.
    fn add_to_index(&self, place: usize, index: &mut Self::Index);

    /// How much each of the indexed `places` resembles it; zero if not at all.
    fn similarities(&self, places: &[Place<Self>], index: &Self::Index) -> Vec<f32>;

    /// Geometric verification: its pose against a `known` descriptor, if both show the same place. The `guess` of
    /// `known_from_query` may be far off.
    fn locate(&self, known: &Self, guess: Option<&Pose>) -> Option<Match>;
}

/// A verified relative pose between a known place and a query.
#[derive(Clone, Copy, Debug)]
pub struct Match {
    /// Between the base's poses at the two places.
    pub known_from_query: Pose,
    /// The inverse covariance of a step of that pose.
    pub information: Mat6,
}

/// A descriptor, and when and where it was made.
pub struct Place<D> {
    /// The base's pose at that time.
    pub base: StampedPose,
    /// What was seen.
    pub descriptor: D,
}

/// The covariance of a pose with these standard deviations on every axis, in rad and m.
pub(crate) fn isotropic_covariance(rotation_sigma: f64, position_sigma: f64) -> Mat6 {
    let variance = |axis: usize| if axis < 3 { rotation_sigma.powi(2) } else { position_sigma.powi(2) };
    Mat6::from_diagonal(&Vec6::from_fn(|axis, _| variance(axis)))
}
