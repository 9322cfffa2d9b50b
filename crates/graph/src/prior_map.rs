//! An atlas's places, loaded and indexed to localise in.

use std::io;

use surefoot_geometry::{Pose, Vec3};
use surefoot_places::{
    KeyframeDatabase, MapMatch, Place, Relocaliser, ScanDescriptor, ScanRelocaliser, VisualKeyframe,
};
use surefoot_types::{StampedPose, Storage};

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
    offset: Vec3,
}

impl PriorMap {
    /// Indexes an atlas's places. The `rendered` ones have their poses in the map, whose origin lies at `offset`. If the
    /// atlas `is_extended`, what the new session saves holds the earlier sessions too.
    pub fn new(
        graph: &MultiSessionGraph,
        (mut visual, scans): (Vec<SavedPlace<VisualKeyframe>>, Vec<SavedPlace<ScanDescriptor>>),
        rendered: Vec<Place<VisualKeyframe>>,
        offset: Vec3,
        is_extended: bool,
    ) -> Self {
        let attached = |place: Place<_>| Some(SavedPlace { origin: graph.attach(&place.base.pose)?, place });
        visual.extend(rendered.into_iter().filter_map(attached));
        Self {
            visual: KnownPlaces::new(visual),
            scans: KnownPlaces::new(scans),
            extended: is_extended.then(|| graph.clone()),
            offset,
        }
    }

    /// The origin of `map` in the coordinates of the cloud that the atlas was made of, in m.
    pub fn offset(&self) -> Vec3 {
        self.offset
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

    pub(crate) fn relocaliser(&self) -> &R {
        &self.relocaliser
    }

    /// Whether a robot at this pose in the map ought to recognise its surroundings.
    pub(crate) fn covers(&self, pose: &Pose) -> bool {
        let places = self.relocaliser.places();
        places.iter().any(|place| place.base.pose.inv_mul(pose).translation.vector.norm() < COVERED_RADIUS)
    }

    pub(crate) fn constraint(&self, query: StampedPose, found: MapMatch) -> InterSessionConstraint {
        let MapMatch { place, relative, map_from_query } = found;
        InterSessionConstraint { known: self.origins[place], query, relative, map_from_query }
    }
}
