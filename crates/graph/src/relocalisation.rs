//! Finds the session's place in an atlas, keeps it there, and notices when the robot has been carried.

use std::collections::BTreeMap;

use surefoot_geometry::Pose;
use surefoot_places::{Found, Place, PlaceDescriptor, Relocaliser, are_distinct};
use surefoot_types::{SensorKind, Stamp};

use crate::constraints::{CONFIRMATION_TIMEOUT, InterSessionConstraint, is_negligible};
use crate::drift::Drift;
use crate::drift_gate::DriftGate;
use crate::prior_map::KnownPlaces;

/// A robot that stands is matched with the atlas every this many seconds.
const STANDING_PERIOD: f64 = 5.0;
/// Once nothing has matched for this many seconds, the whole atlas is searched, and as often as that.
const SEARCH_PERIOD: f64 = 2.0;
/// A hint holds for this many seconds.
const HINT_LIFETIME: f64 = 15.0;
/// It is good to this many metres along the ground.
const HINT_DISTANCE: f64 = 3.0;
/// And to this many radians.
const HINT_ANGLE: f64 = 1.0;
/// And to this many metres in height, which tells the storeys apart.
const HINT_HEIGHT: f64 = 1.3;
/// However large the atlas, searches are no more seconds apart, so that one can confirm the last.
const MAX_SEARCH_PERIOD: f64 = CONFIRMATION_TIMEOUT / 4.0;
/// A match that is in doubt needs this many earlier ones to confirm it, instead of one.
const CONFIRMATIONS_IN_DOUBT: usize = 3;
/// The latest so many poses stay under suspicion.
const MAX_RIVALS: usize = 6;
/// A path that adds more variance to the position, in m², was walked while the estimate was lost.
const LOST_VARIANCE: f64 = 0.25;

/// Where a session stands with the atlas that it was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Localisation {
    /// Nothing has been recognised.
    Searching,
    /// Several places fit, and it waits for something that tells them apart.
    Ambiguous,
    /// It has found its place.
    Found,
}

/// What the graph expects of a query, once the session has been localised.
#[derive(Clone, Copy)]
pub(crate) struct Prediction {
    pub(crate) map_from_query: Pose,
    /// Since the last accepted constraint.
    pub(crate) drift: Drift,
    /// The map's z is up.
    pub(crate) is_level: bool,
}

impl Prediction {
    fn was_lost(&self) -> bool {
        self.drift.position_variance > LOST_VARIANCE
    }

    /// Whether drift explains that the query is at this pose instead.
    fn explains(&self, measured: &Pose) -> bool {
        !self.was_lost() && DriftGate::new(self.drift, self.is_level).admits(measured, &self.map_from_query)
    }
}

/// Constraints that have been confirmed.
pub(crate) struct Accepted {
    /// Oldest first, and never empty.
    pub(crate) constraints: Vec<InterSessionConstraint>,
    /// No drift explains them: they are the first, or the robot was carried.
    pub(crate) is_jump: bool,
}

/// A rough pose from the user.
#[derive(Clone, Copy)]
struct Hint {
    map_from_base: Pose,
    /// The time of the first query after it was given.
    since: Option<Stamp>,
}

impl Hint {
    /// RViz gives every pose a height of exactly zero, which therefore says nothing.
    fn allows(&self, pose: &Pose) -> bool {
        let offset = pose.translation.vector - self.map_from_base.translation.vector;
        offset.xy().norm() < HINT_DISTANCE
            && (self.map_from_base.translation.z == 0.0 || offset.z.abs() < HINT_HEIGHT)
            && self.map_from_base.rotation.angle_to(&pose.rotation) < HINT_ANGLE
    }
}

/// Matches one session's places with an atlas's, and holds the matches back until they are confirmed.
#[derive(Default)]
pub struct Relocalisation {
    /// With the kind of place that each is with.
    unconfirmed: Vec<(SensorKind, InterSessionConstraint)>,
    /// For each kind of place, each `map_from_local` that fitted a query which fitted several.
    rivals: BTreeMap<SensorKind, Vec<Pose>>,
    /// The queries that did.
    ambiguous: u64,
    last_accepted: Option<Stamp>,
    last_searches: BTreeMap<SensorKind, Stamp>,
    hint: Option<Hint>,
}

impl Relocalisation {
    /// Searches the known places for the next query of a session that is not localised yet. Returns the match once
    /// an earlier one confirms it.
    pub fn find<R: Relocaliser>(
        &mut self,
        known: &KnownPlaces<R>,
        query: &Place<R::Descriptor>,
    ) -> Option<InterSessionConstraint> {
        self.push(known, query, None)?.constraints.pop()
    }

    /// The time of the newest accepted constraint; none until the session is localised.
    pub(crate) fn last_accepted(&self) -> Option<Stamp> {
        self.last_accepted
    }

    pub(crate) fn localisation(&self) -> Localisation {
        match self.last_accepted {
            Some(_) => Localisation::Found,
            None if self.rivals.is_empty() => Localisation::Searching,
            None => Localisation::Ambiguous,
        }
    }

    /// How many queries have fitted several places.
    pub(crate) fn ambiguous(&self) -> u64 {
        self.ambiguous
    }

    pub(crate) fn hint(&mut self, map_from_base: Pose) {
        self.hint = Some(Hint { map_from_base, since: None });
    }

    /// Whether it wants a query even if the robot has not moved.
    pub(crate) fn is_due(&self, now: Stamp) -> bool {
        self.hint.is_some() || self.last_accepted.is_none_or(|last| now.since(last) > STANDING_PERIOD)
    }

    /// Matches a query. A match that fits the prediction is accepted at once. Any other needs an earlier one to
    /// confirm it: two if it says that the robot was carried, and three if other places look alike, or easily might.
    pub(crate) fn push<R: Relocaliser>(
        &mut self,
        known: &KnownPlaces<R>,
        query: &Place<R::Descriptor>,
        prediction: Option<Prediction>,
    ) -> Option<Accepted> {
        self.expire(query.base.stamp);
        let constraint = self.match_query(known, query, prediction)?;
        let measured = &constraint.map_from_query;
        let is_jump = prediction.is_none_or(|prediction| !prediction.explains(measured));

        let mut needed = 1;
        if let Some(prediction) = prediction {
            if is_negligible(&prediction.map_from_query.inv_mul(measured), 0.0) {
                return Some(self.accept(vec![constraint], false));
            }
            if is_jump && self.hint.is_none() {
                // An unmapped room may look like a mapped one, so only a prediction that is in doubt gives way.
                if !prediction.was_lost() && !known.covers(&prediction.map_from_query) {
                    tracing::debug!(
                        "relocalisation refused: the robot is beyond the atlas, and was not lost"
                    );
                    return None;
                }
                needed = 2;
            }
        }

        let kind = R::Descriptor::SENSOR;
        if is_jump
            && self.hint.is_none()
            && (self.rivals.contains_key(&kind) || query.descriptor.is_partial())
        {
            needed = CONFIRMATIONS_IN_DOUBT;
        }

        let earlier = self.unconfirmed.iter().map(|(_, other)| *other);
        let mut confirming: Vec<InterSessionConstraint> =
            earlier.filter(|other| other.confirms(&constraint)).collect();
        if confirming.len() < needed {
            tracing::debug!(
                confirmations = confirming.len(),
                needed,
                is_jump,
                "relocalisation waits for confirmation"
            );
            self.unconfirmed.push((kind, constraint));
            return None;
        }
        confirming.push(constraint);
        Some(self.accept(confirming, is_jump))
    }

    fn expire(&mut self, now: Stamp) {
        self.unconfirmed.retain(|(_, constraint)| now.since(constraint.query.stamp) < CONFIRMATION_TIMEOUT);
        self.hint.take_if(|hint| now.since(*hint.since.get_or_insert(now)) >= HINT_LIFETIME);
    }

    /// Near the prediction if that works, else in the whole atlas. A hint overrules the prediction.
    fn match_query<R: Relocaliser>(
        &mut self,
        known: &KnownPlaces<R>,
        query: &Place<R::Descriptor>,
        prediction: Option<Prediction>,
    ) -> Option<InterSessionConstraint> {
        let now = query.base.stamp;
        let mut period = known.relocaliser().search_period().min(MAX_SEARCH_PERIOD);
        if let Some(prediction) = prediction.filter(|_| self.hint.is_none()) {
            let tracked = known.track(query, &prediction.map_from_query);
            if tracked.is_some() || is_within(self.last_accepted, now, SEARCH_PERIOD) {
                return tracked;
            }
            // A search is costly, so a localised session makes few, unless a match waits to be confirmed.
            if self.unconfirmed.is_empty() {
                period = period.max(SEARCH_PERIOD);
            }
        }
        let is_due = !is_within(self.last_searches.get(&R::Descriptor::SENSOR).copied(), now, period);
        is_due.then(|| self.search(known, query)).flatten()
    }

    /// In the whole atlas. Places that have looked alike stay under suspicion, and are tried again with each query.
    fn search<R: Relocaliser>(
        &mut self,
        known: &KnownPlaces<R>,
        query: &Place<R::Descriptor>,
    ) -> Option<InterSessionConstraint> {
        let kind = R::Descriptor::SENSOR;
        self.last_searches.insert(kind, query.base.stamp);
        let rivals = self.rivals.get(&kind).into_iter().flatten();
        let suspects: Vec<Pose> = rivals.map(|map_from_local| map_from_local * query.base.pose).collect();
        let is_allowed = |pose: &Pose| self.hint.is_none_or(|hint| hint.allows(pose));
        match known.relocaliser().search(&query.descriptor, &suspects, &is_allowed) {
            Found::Nothing => None,
            Found::One(found) => Some(known.constraint(query.base, *found)),
            Found::Several(poses) => {
                self.ambiguous += 1;
                let has_fitted = |pose: &&Pose| suspects.iter().any(|suspect| !are_distinct(suspect, pose));
                // One that fits once is chance. While two go on fitting, no match in between proves anything.
                if poses.iter().filter(has_fitted).count() > 1 {
                    self.unconfirmed.retain(|(own, _)| *own != kind);
                }
                let others =
                    suspects.iter().filter(|suspect| poses.iter().all(|pose| are_distinct(suspect, pose)));
                let rivals = poses.iter().chain(others).take(MAX_RIVALS);
                self.rivals.insert(kind, rivals.map(|pose| pose * query.base.pose.inverse()).collect());
                None
            }
        }
    }

    fn accept(&mut self, constraints: Vec<InterSessionConstraint>, is_jump: bool) -> Accepted {
        if let Some(newest) = constraints.last() {
            tracing::debug!(
                session = newest.known.session,
                known = %newest.known.local.stamp,
                constraints = constraints.len(),
                is_jump,
                "place of the atlas accepted"
            );
            self.last_accepted = Some(newest.query.stamp);
        }
        self.unconfirmed.clear();
        self.rivals.clear();
        self.hint = None;
        Accepted { constraints, is_jump }
    }
}

/// Whether something happened less than so many seconds before now.
fn is_within(then: Option<Stamp>, now: Stamp, seconds: f64) -> bool {
    then.is_some_and(|then| then < now && now.since(then) < seconds)
}
