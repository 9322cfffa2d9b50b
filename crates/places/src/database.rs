//! The places of the running session.

use surefoot_types::StampedPose;

use crate::place::{Place, PlaceDescriptor};

/// Enough for some kilometres of new ground. Beyond that, every other place is forgotten.
const MAX_PLACES: usize = 2000;

/// A bounded, indexed store of the places that one kind of sensor has seen, oldest first.
pub struct PlaceDatabase<D: PlaceDescriptor> {
    places: Vec<Place<D>>,
    index: D::Index,
}

impl<D: PlaceDescriptor> Default for PlaceDatabase<D> {
    fn default() -> Self {
        Self { places: Vec::new(), index: D::Index::default() }
    }
}

impl<D: PlaceDescriptor> PlaceDatabase<D> {
    /// Adds the newest place. Returns how many were forgotten to make room.
    pub fn add(&mut self, place: Place<D>) -> usize {
        let count = self.places.len();
        if count >= MAX_PLACES {
            for kept in std::mem::take(self).places.into_iter().step_by(2) {
                self.add(kept);
            }
        }
        let forgotten = count - self.places.len();
        place.descriptor.add_to_index(self.places.len(), &mut self.index);
        self.places.push(place);
        forgotten
    }

    /// All places.
    pub fn places(&self) -> &[Place<D>] {
        &self.places
    }

    /// Their poses, to be revised.
    pub fn poses_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut StampedPose> {
        self.places.iter_mut().map(|place| &mut place.base)
    }

    /// The places that resemble a query, the most similar first.
    pub fn similar_to(&self, query: &D) -> impl Iterator<Item = &Place<D>> {
        let similarities = query.similarities(&self.places, &self.index);
        let mut ranked: Vec<usize> =
            (0..self.places.len()).filter(|&place| similarities[place] > 0.0).collect();
        ranked.sort_by(|&a, &b| similarities[b].total_cmp(&similarities[a]));
        ranked.into_iter().map(|place| &self.places[place])
    }
}
