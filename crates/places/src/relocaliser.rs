//! Finds a query among the places of earlier sessions, whose poses are in one map frame.

use surefoot_geometry::Pose;

use crate::place::{Match, Place, PlaceDescriptor};

/// Two poses that lie further apart, in m, are different answers.
const DISTINCT_DISTANCE: f64 = 0.7;
/// So are two that differ by a larger angle, in rad.
const DISTINCT_ANGLE: f64 = 0.15;

/// The known places of one kind of sensor.
pub trait Relocaliser {
    /// How that kind describes a place.
    type Descriptor: PlaceDescriptor;

    /// Indexes places, whose poses are in the map.
    fn new(places: Vec<Place<Self::Descriptor>>) -> Self;

    /// The places, as they were given.
    fn places(&self) -> &[Place<Self::Descriptor>];

    /// Global localisation: the one `map_from_query` that fits and `is_allowed`. None also if two fit.
    fn search(&self, query: &Self::Descriptor, is_allowed: &dyn Fn(&Pose) -> bool) -> Option<MapMatch>;

    /// The pose that fits near a `guess` of `map_from_query`.
    fn track(&self, query: &Self::Descriptor, guess: &Pose) -> Option<MapMatch>;
}

/// A query's verified pose in the map.
#[derive(Clone, Copy, Debug)]
pub struct MapMatch {
    /// The number of the place that it was matched with.
    pub place: usize,
    /// Its pose against that place.
    pub relative: Match,
    /// The base's pose that follows from the two.
    pub map_from_query: Pose,
}

impl MapMatch {
    pub(crate) fn new<D>(places: &[Place<D>], place: usize, relative: Match) -> Self {
        Self { place, relative, map_from_query: places[place].base.pose * relative.known_from_query }
    }

    pub(crate) fn contradicts(&self, other: &Self) -> bool {
        are_distinct(&self.map_from_query, &other.map_from_query)
    }
}

/// Whether two poses are different answers, rather than two estimates of one.
pub(crate) fn are_distinct(a: &Pose, b: &Pose) -> bool {
    let a_from_b = a.inv_mul(b);
    a_from_b.translation.vector.norm() > DISTINCT_DISTANCE || a_from_b.rotation.angle() > DISTINCT_ANGLE
}
