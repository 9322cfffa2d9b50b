//! Relocalises cameras: retrieval by votes, then the same verification as for a loop.

use surefoot_geometry::Pose;

use super::keyframe::VisualKeyframe;
use super::word_index::WordIndex;
use crate::place::{OVERLAP_DISTANCE, Place, PlaceDescriptor, retrieve};
use crate::relocaliser::{MapMatch, Relocaliser};

/// The most similar keyframes that are verified when there is no guess. Several, so that an ambiguity shows.
const SEARCH_CANDIDATES: usize = 4;
/// The most similar keyframes that are verified near a guess.
const TRACKING_CANDIDATES: usize = 2;

/// The visual keyframes of an atlas.
pub struct KeyframeDatabase {
    places: Vec<Place<VisualKeyframe>>,
    index: WordIndex,
}

impl KeyframeDatabase {
    fn verify(&self, query: &VisualKeyframe, place: usize) -> Option<MapMatch> {
        let relative = query.locate(&self.places[place].descriptor, None)?;
        Some(MapMatch::new(&self.places, place, relative))
    }
}

impl Relocaliser for KeyframeDatabase {
    type Descriptor = VisualKeyframe;

    fn new(places: Vec<Place<VisualKeyframe>>) -> Self {
        let mut index = WordIndex::default();
        for (number, place) in places.iter().enumerate() {
            place.descriptor.add_to_index(number, &mut index);
        }
        Self { places, index }
    }

    fn places(&self) -> &[Place<VisualKeyframe>] {
        &self.places
    }

    fn search(&self, query: &VisualKeyframe, is_allowed: &dyn Fn(&Pose) -> bool) -> Option<MapMatch> {
        let verified: Vec<MapMatch> = retrieve(query, &self.places, &self.index)
            .take(SEARCH_CANDIDATES)
            .filter_map(|place| self.verify(query, place))
            .filter(|found| is_allowed(&found.map_from_query))
            .collect();
        let best = *verified.first()?;
        if verified.iter().any(|other| best.contradicts(other)) {
            tracing::debug!("relocalisation refused: the images fit two places");
            return None;
        }
        Some(best)
    }

    fn track(&self, query: &VisualKeyframe, guess: &Pose) -> Option<MapMatch> {
        let distance = |place: usize| guess.inv_mul(&self.places[place].base.pose).translation.vector.norm();
        retrieve(query, &self.places, &self.index)
            .filter(|&place| distance(place) < OVERLAP_DISTANCE)
            .take(TRACKING_CANDIDATES)
            .find_map(|place| self.verify(query, place))
    }
}
