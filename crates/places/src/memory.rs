//! The places that have been seen with one kind of sensor.

use serde::Serialize;
use serde::de::DeserializeOwned;
use surefoot_geometry::{Mat6, Pose};
use surefoot_types::StampedPose;

/// Some kilometres of new ground. Beyond that, every other place is forgotten.
const MOST_PLACES: usize = 2000;

/// How a place appears to a sensor.
pub trait Look: Serialize + DeserializeOwned {
    /// Which it is: 0 for cameras, 1 for a LiDAR.
    const KIND: usize;

    /// What finds alike places quickly.
    type Index: Default;

    /// Whether it shows enough for another look to be located by.
    fn is_distinct(&self) -> bool;

    /// Enters this look under its place's number. Numbers count up from zero.
    fn enter(&self, number: usize, index: &mut Self::Index);

    /// How much each of the `places` resembles this look; zero if not at all.
    fn likeness(&self, places: &[Place<Self>], index: &Self::Index) -> Vec<f32>;

    /// Where this look was seen from, if the geometry proves it to be of the `known` place. The `guess` of
    /// `known_from_own` may be far off.
    fn locate(&self, known: &Self, guess: Option<&Pose>) -> Option<Match>;
}

/// A proven pose between two looks.
#[derive(Clone, Copy, Debug)]
pub struct Match {
    /// Of the bases.
    pub known_from_own: Pose,
    /// The inverse covariance of a step of that pose.
    pub information: Mat6,
}

/// A look, and when and from where it was seen.
pub struct Place<L> {
    /// The base's pose then.
    pub seen: StampedPose,
    /// What was seen.
    pub look: L,
}

/// A bounded store of places, oldest first.
pub struct Memory<L: Look> {
    places: Vec<Place<L>>,
    index: L::Index,
}

impl<L: Look> Default for Memory<L> {
    fn default() -> Self {
        Self { places: Vec::new(), index: L::Index::default() }
    }
}

impl<L: Look> Memory<L> {
    /// Adds the newest place. Returns how many were forgotten to make room.
    pub fn add(&mut self, place: Place<L>) -> usize {
        let count = self.places.len();
        if count >= MOST_PLACES {
            for kept in std::mem::take(self).places.into_iter().step_by(2) {
                self.add(kept);
            }
        }
        place.look.enter(self.places.len(), &mut self.index);
        self.places.push(place);
        count + 1 - self.places.len()
    }

    /// All places.
    pub fn places(&self) -> &[Place<L>] {
        &self.places
    }

    /// Their poses, to be revised.
    pub fn poses_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut StampedPose> {
        self.places.iter_mut().map(|place| &mut place.seen)
    }

    /// The places that resemble a look, the most alike first.
    pub fn alike(&self, look: &L) -> impl Iterator<Item = &Place<L>> {
        let mut ranked: Vec<_> =
            look.likeness(&self.places, &self.index).into_iter().zip(&self.places).collect();
        ranked.retain(|(likeness, _)| *likeness > 0.0);
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        ranked.into_iter().map(|(_, place)| place)
    }
}
