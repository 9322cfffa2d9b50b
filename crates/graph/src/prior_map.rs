//! An atlas's places, loaded and indexed to localise in.

use std::io;

use surefoot_geometry::Pose;
use surefoot_places::{KeyframeDatabase, MapMatch, Place, PlaceDescriptor, Relocaliser, ScanRelocaliser};
use surefoot_types::{SensorKind, StampedPose, Storage};

use crate::constraints::{InterSessionConstraint, SessionPose};
use crate::format1::StoredDescriptor;
use crate::sessions::MultiSessionGraph;

/// Within this many metres of a known place, the surroundings should be recognised.
const COVERED_RADIUS: f64 = 1.5;

/// An atlas to localise in.
pub struct PriorMap {
    visual: KnownPlaces<KeyframeDatabase>,
    scans: KnownPlaces<ScanRelocaliser>,
    extended: Option<MultiSessionGraph>,
}

impl PriorMap {
    /// Loads the places that these kinds of `sensors` can recognise. If the atlas `is_extended`, what the new session
    /// saves holds the earlier sessions too.
    pub fn load(
        graph: &MultiSessionGraph,
        storage: &dyn Storage,
        sensors: &[SensorKind],
        is_extended: bool,
    ) -> io::Result<Self> {
        Ok(Self {
            visual: KnownPlaces::load_for(sensors, graph, storage)?,
            scans: KnownPlaces::load_for(sensors, graph, storage)?,
            extended: is_extended.then(|| graph.clone()),
        })
    }

    pub(crate) fn visual(&self) -> &KnownPlaces<KeyframeDatabase> {
        &self.visual
    }

    pub(crate) fn scans(&self) -> &KnownPlaces<ScanRelocaliser> {
        &self.scans
    }

    /// The sessions that the new one is saved with, if any.
    pub(crate) fn extended(&self) -> Option<&MultiSessionGraph> {
        self.extended.as_ref()
    }
}

/// A place of an atlas.
pub struct SavedPlace<D> {
    /// With its pose in the map.
    pub place: Place<D>,
    /// Its pose in the session that saw it.
    pub origin: SessionPose,
}

/// All of a graph's places of one kind, session by session and in order of time.
pub fn load_places<D: StoredDescriptor>(
    graph: &MultiSessionGraph,
    storage: &dyn Storage,
) -> io::Result<Vec<SavedPlace<D>>> {
    let mut places = Vec::new();
    for (number, session) in (0..).zip(&graph.sessions) {
        for batch in session.places_of(D::SENSOR) {
            for (descriptor, local) in D::load(storage, batch.descriptors)?.into_iter().zip(&batch.poses) {
                let Some(local) = *local else { continue };
                let origin = SessionPose { session: number, local };
                let base = StampedPose { stamp: local.stamp, pose: graph.in_map(&origin) };
                places.push(SavedPlace { place: Place { base, descriptor }, origin });
            }
        }
    }
    Ok(places)
}

/// A relocaliser whose matches name the session that they are with.
pub struct KnownPlaces<R> {
    relocaliser: R,
    /// One for each of its places.
    origins: Vec<SessionPose>,
}

impl<R: Relocaliser> KnownPlaces<R> {
    /// Indexes places.
    pub fn new(places: Vec<SavedPlace<R::Descriptor>>) -> Self {
        let (places, origins) = places.into_iter().map(|saved| (saved.place, saved.origin)).unzip();
        Self { relocaliser: R::new(places), origins }
    }

    /// Matches a query near a `guess` of its pose in the map.
    pub fn track(&self, query: &Place<R::Descriptor>, guess: &Pose) -> Option<InterSessionConstraint> {
        self.relocaliser.track(&query.descriptor, guess).map(|found| self.constraint(query.base, found))
    }

    /// Matches a query at any pose in the map that `is_allowed`.
    pub(crate) fn search(
        &self,
        query: &Place<R::Descriptor>,
        is_allowed: &dyn Fn(&Pose) -> bool,
    ) -> Option<InterSessionConstraint> {
        self.relocaliser.search(&query.descriptor, is_allowed).map(|found| self.constraint(query.base, found))
    }

    /// Whether a robot at this pose in the map ought to recognise its surroundings.
    pub(crate) fn covers(&self, pose: &Pose) -> bool {
        let places = self.relocaliser.places();
        places.iter().any(|place| place.base.pose.inv_mul(pose).translation.vector.norm() < COVERED_RADIUS)
    }

    /// Empty unless its kind of sensor is among `sensors`.
    fn load_for(sensors: &[SensorKind], graph: &MultiSessionGraph, storage: &dyn Storage) -> io::Result<Self>
    where
        R::Descriptor: StoredDescriptor,
    {
        let is_used = sensors.contains(&R::Descriptor::SENSOR);
        Ok(Self::new(if is_used { load_places(graph, storage)? } else { Vec::new() }))
    }

    fn constraint(&self, query: StampedPose, found: MapMatch) -> InterSessionConstraint {
        let MapMatch { place, relative, map_from_query } = found;
        InterSessionConstraint { known: self.origins[place], query, relative, map_from_query }
    }
}
