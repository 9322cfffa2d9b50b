//! Finds a query among the places of earlier sessions, whose poses are in one map frame.

use surefoot_geometry::Pose;

use crate::place::{Match, Place, PlaceDescriptor};

/// Two poses that lie further apart, in m, are different answers.
const DISTINCT_DISTANCE: f64 = 0.7;
/// So are two that differ by a larger angle, in rad.
const DISTINCT_ANGLE: f64 = 0.15;
/// Storeys lie at least this many metres apart.
pub(crate) const MIN_STOREY: f64 = 1.8;

/// The known places of one kind of sensor.
pub trait Relocaliser {
    /// How that kind describes a place.
    type Descriptor: PlaceDescriptor;

    /// Indexes places, whose poses are in the map.
    fn new(places: Vec<Place<Self::Descriptor>>) -> Self;

    /// The places, as they were given.
    fn places(&self) -> &[Place<Self::Descriptor>];

    /// Global localisation, among each `map_from_query` that `is_allowed`. The `suspects` have fitted earlier queries,
    /// and are tried in any case.
    fn search(
        &self,
        query: &Self::Descriptor,
        suspects: &[Pose],
        is_allowed: &dyn Fn(&Pose) -> bool,
    ) -> Found;

    /// The seconds between two searches that keep them to a twentieth of a core.
    fn search_period(&self) -> f64;

    /// The pose that fits near a `guess` of `map_from_query`.
    fn track(&self, query: &Self::Descriptor, guess: &Pose) -> Option<MapMatch>;
}

/// What a search has found.
#[derive(Clone, Debug)]
pub enum Found {
    /// No pose fits.
    Nothing,
    /// One fits, and no other comes near it.
    One(Box<MapMatch>),
    /// Each of these fits, as `map_from_query`.
    Several(Vec<Pose>),
}

impl Found {
    pub(crate) fn new(best: MapMatch, rivals: Vec<Pose>) -> Self {
        if rivals.is_empty() {
            return Self::One(Box::new(best));
        }
        let apart = best.map_from_query.inv_mul(&rivals[0]);
        let apart_m = apart.translation.vector.norm();
        tracing::debug!(
            rivals = rivals.len(),
            apart_m,
            apart_rad = apart.rotation.angle(),
            "relocalisation refused: several places fit"
        );
        Self::Several([vec![best.map_from_query], rivals].concat())
    }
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

    pub(crate) fn contradicts(&self, map_from_query: &Pose) -> bool {
        are_distinct(&self.map_from_query, map_from_query)
    }
}

/// Whether two poses are different answers, rather than two estimates of one.
pub fn are_distinct(a: &Pose, b: &Pose) -> bool {
    let a_from_b = a.inv_mul(b);
    a_from_b.translation.vector.norm() > DISTINCT_DISTANCE || a_from_b.rotation.angle() > DISTINCT_ANGLE
}
