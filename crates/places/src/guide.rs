//! Finds a look among the places of an earlier visit, whose poses are in that visit's map.

use surefoot_geometry::Pose;

use crate::scenery::Words;
use crate::{Look, Match, Place, Scenery};

/// The most alike places whose geometry is checked: anywhere, and near a guess.
const CHECKS: (usize, usize) = (4, 2);
/// Places further apart, in m, have too little in common.
const OVERLAP: f64 = 4.0;

/// A look's proven pose from a known place.
#[derive(Clone, Copy, Debug)]
pub struct Found {
    /// That place's number.
    pub place: usize,
    /// The proof.
    pub proof: Match,
    /// The base's pose that follows.
    pub map_from_own: Pose,
}

impl Found {
    pub(crate) fn new<L>(places: &[Place<L>], place: usize, proof: Match) -> Self {
        Self { place, proof, map_from_own: places[place].seen.pose * proof.known_from_own }
    }

    /// Whether the two are different answers.
    pub(crate) fn rivals(&self, other: &Self) -> bool {
        are_apart(&self.map_from_own, &other.map_from_own)
    }
}

pub(crate) fn are_apart(a: &Pose, b: &Pose) -> bool {
    let between = a.inv_mul(b);
    between.translation.vector.norm() > 0.7 || between.rotation.angle() > 0.15
}

/// The known places of one kind of sensor.
pub trait Guide {
    /// That kind.
    type Look: Look;

    /// Takes them, with their poses in one map.
    fn new(places: Vec<Place<Self::Look>>) -> Self;

    /// As they were given.
    fn places(&self) -> &[Place<Self::Look>];

    /// The one pose that fits, among those that `may_be`. None also if two fit.
    fn search(&self, look: &Self::Look, may_be: &dyn Fn(&Pose) -> bool) -> Option<Found>;

    /// The pose that fits near a guess.
    fn follow(&self, look: &Self::Look, guess: &Pose) -> Option<Found>;
}

/// The places that cameras have seen.
pub struct Gallery {
    places: Vec<Place<Scenery>>,
    words: Words,
}

impl Gallery {
    /// The proofs against the most alike of the places that are `wanted`.
    fn proofs(
        &self,
        look: &Scenery,
        wanted: impl Fn(&Pose) -> bool,
        checks: usize,
    ) -> impl Iterator<Item = Found> {
        let mut ranked: Vec<(usize, f32)> =
            look.likeness(&self.places, &self.words).into_iter().enumerate().collect();
        ranked.retain(|(place, likeness)| *likeness > 0.0 && wanted(&self.places[*place].seen.pose));
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        let proof = |(place, _): (usize, f32)| {
            Some(Found::new(&self.places, place, look.locate(&self.places[place].look, None)?))
        };
        ranked.into_iter().take(checks).filter_map(proof)
    }
}

impl Guide for Gallery {
    type Look = Scenery;

    fn new(places: Vec<Place<Scenery>>) -> Self {
        let mut words = Words::default();
        places.iter().enumerate().for_each(|(number, place)| place.look.enter(number, &mut words));
        Self { places, words }
    }

    fn places(&self) -> &[Place<Scenery>] {
        &self.places
    }

    fn search(&self, look: &Scenery, may_be: &dyn Fn(&Pose) -> bool) -> Option<Found> {
        let found: Vec<Found> =
            self.proofs(look, |_| true, CHECKS.0).filter(|found| may_be(&found.map_from_own)).collect();
        found.first().copied().filter(|first| found.iter().all(|other| !first.rivals(other)))
    }

    fn follow(&self, look: &Scenery, guess: &Pose) -> Option<Found> {
        self.proofs(look, |pose| guess.inv_mul(pose).translation.vector.norm() < OVERLAP, CHECKS.1).next()
    }
}
