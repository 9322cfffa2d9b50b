//! Asks, every few steps, whether this place has been seen before.

use surefoot_geometry::Pose;
use surefoot_places::{OVERLAP_DISTANCE, Place, PlaceDatabase, PlaceDescriptor};
use surefoot_types::StampedPose;

use crate::constraints::LoopClosure;
use crate::counts::Counts;
use crate::drift_gate::DriftGate;
use crate::keyframe_graph::KeyframeGraph;

/// The next query is made after this many metres.
const QUERY_DISTANCE: f64 = 0.35;
/// Or after a turn by this many radians.
const QUERY_ANGLE: f64 = 0.5;
/// A recognised place is remembered too if it lies this many metres from the known one, or is turned as above.
const NEW_PLACE_DISTANCE: f64 = 2.0 * QUERY_DISTANCE;
/// A loop spans at least this many metres of path. Over less, odometry is better.
const MIN_LOOP_LENGTH: f64 = 10.0;
/// And at least this many seconds.
const MIN_LOOP_DURATION: f64 = 10.0;
/// The most similar places that are verified. The second shows whether the first is ambiguous.
const CANDIDATES: usize = 2;
/// A place within this many metres that is not turned away shows much the same view.
const SAME_VIEW_DISTANCE: f64 = 1.0;
/// A place within this many seconds of a verified one would say nothing new.
const NEIGHBOUR_INTERVAL: f64 = 3.0;
/// Only the newest so many places can still get a smoothed pose.
const UNSMOOTHED_PLACES: usize = 100;

/// Detects loops among the places of one kind of sensor.
pub(crate) struct LoopDetector<D: PlaceDescriptor> {
    database: PlaceDatabase<D>,
    last_query: Option<StampedPose>,
}

/// A known place that the query may show.
struct Candidate<'a, D> {
    place: &'a Place<D>,
    /// The graph's `known_from_query`.
    guess: Pose,
    gate: DriftGate,
}

impl<D: PlaceDescriptor> Default for LoopDetector<D> {
    fn default() -> Self {
        Self { database: PlaceDatabase::default(), last_query: None }
    }
}

impl<D: PlaceDescriptor> LoopDetector<D> {
    /// Whether the base has moved far enough for another query.
    pub(crate) fn is_due(&self, base: &StampedPose) -> bool {
        self.last_query.is_none_or(|last| {
            last.stamp < base.stamp && is_beyond(&last.pose.inv_mul(&base.pose), QUERY_DISTANCE)
        })
    }

    /// Returns a loop to a known place, and remembers the query unless that place stands for it. The session's path
    /// is `path_length` metres long.
    pub(crate) fn detect(
        &mut self,
        query: Place<D>,
        graph: &KeyframeGraph,
        path_length: f64,
        counts: &mut Counts,
    ) -> Option<LoopClosure> {
        let mut verified: Vec<LoopClosure> = Vec::new();
        for Candidate { place, guess, gate } in self.candidates(&query, graph, path_length) {
            let known = place.base;
            if verified.iter().any(|first| first.known.stamp.since(known.stamp).abs() <= NEIGHBOUR_INTERVAL) {
                continue;
            }
            let Some(relative) = query.descriptor.locate(&place.descriptor, Some(&guess)) else {
                tracing::debug!(known = %known.stamp, "loop refused: the geometry does not match");
                continue;
            };
            let closure = LoopClosure { known, query: query.base, relative };
            if gate.admits(&graph.measured_pose(&closure), &graph.in_map(&query.base)) {
                verified.push(closure);
            } else {
                counts.loops_refused += 1;
                tracing::debug!(
                    known = %known.stamp,
                    error_m = graph.error(&closure).translation.vector.norm(),
                    gate_m = gate.max_distance(),
                    "loop refused: outside the drift gate"
                );
            }
        }

        self.last_query = Some(query.base);
        let is_new =
            verified.iter().all(|closure| is_beyond(&closure.relative.known_from_query, NEW_PLACE_DISTANCE));
        if is_new && query.descriptor.is_distinctive() {
            counts.places_forgotten += self.database.add(query) as u64;
        }

        if let [best, second] = &verified[..]
            && !best.agrees_with(second)
            && graph.disagrees_with(best)
        {
            counts.loops_refused += 1;
            tracing::debug!(best = %best.known.stamp, second = %second.known.stamp, "loop refused: two places fit");
            return None;
        }
        verified.first().copied()
    }

    /// Oldest first.
    pub(crate) fn places(&self) -> &[Place<D>] {
        self.database.places()
    }

    /// The poses of the places that may not be smoothed yet, to be revised.
    pub(crate) fn poses_mut(&mut self) -> impl Iterator<Item = &mut StampedPose> {
        self.database.poses_mut().rev().take(UNSMOOTHED_PLACES)
    }

    /// The most similar of the places that are old enough, and that drift may have brought the query near to. Under
    /// other light none may seem similar, and then it is the one that odometry puts at the query's own pose.
    fn candidates(&self, query: &Place<D>, graph: &KeyframeGraph, path_length: f64) -> Vec<Candidate<'_, D>> {
        let drift_since = graph.drift_to_newest();
        let map_from_query = graph.in_map(&query.base);
        let is_old = |place: &&Place<D>| {
            query.base.stamp.since(place.base.stamp) > MIN_LOOP_DURATION
                && path_length - graph.keyframes().drift_at(place.base.stamp).path_length > MIN_LOOP_LENGTH
        };
        let guess = |place: &Place<D>| graph.in_map(&place.base).inv_mul(&map_from_query);
        let candidate = |place| Candidate {
            place,
            guess: guess(place),
            gate: DriftGate::new(drift_since(place.base.stamp), graph.is_level()),
        };
        let is_in_reach = |Candidate { guess, gate, .. }: &Candidate<D>| {
            guess.translation.vector.norm() < OVERLAP_DISTANCE + gate.max_distance()
        };
        let similar = self.database.similar_to(&query.descriptor).filter(is_old).map(candidate);
        let mut candidates: Vec<_> = similar.filter(is_in_reach).take(CANDIDATES).collect();

        let distance = |place: &&Place<D>| guess(place).translation.vector.norm();
        let is_alike = |place: &&Place<D>| !is_beyond(&guess(place), SAME_VIEW_DISTANCE);
        if candidates.is_empty() {
            let alike = self.places().iter().filter(is_old).filter(is_alike);
            candidates.extend(alike.min_by(|a, b| distance(a).total_cmp(&distance(b))).map(candidate));
        }
        candidates
    }
}

/// Whether a motion goes further than `distance` metres, or turns enough to show other things.
fn is_beyond(motion: &Pose, distance: f64) -> bool {
    motion.translation.vector.norm() > distance || motion.rotation.angle() > QUERY_ANGLE
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::{Mat6, Vec3};
    use surefoot_places::Match;
    use surefoot_types::SensorKind;

    use super::*;
    use crate::keyframe_graph::Start;
    use crate::test_laps::Laps;

    /// It resembles nothing, but fits wherever it is tried.
    struct Relit;

    impl PlaceDescriptor for Relit {
        const SENSOR: SensorKind = SensorKind::Camera;
        type Index = ();

        fn is_distinctive(&self) -> bool {
            true
        }

        fn add_to_index(&self, _: usize, _: &mut ()) {}

        fn similarities(&self, places: &[Place<Self>], _: &()) -> Vec<f32> {
            vec![0.0; places.len()]
        }

        fn locate(&self, _: &Self, guess: Option<&Pose>) -> Option<Match> {
            Some(Match { known_from_query: *guess?, information: Mat6::identity() * 1e4 })
        }
    }

    #[test]
    fn where_nothing_seems_similar_the_place_that_odometry_suggests_is_tried() {
        let mut laps = Laps::new(310);
        laps.graph.add_loop(laps.closure(2, 302, Vec3::zeros()));
        laps.graph.solve(None, Start::Far);
        let mut detector = LoopDetector::default();
        let known = [5, 6, 7, 150, 306].map(|metre| {
            let query = Place { base: laps.odometry[metre], descriptor: Relit };
            let closure = detector.detect(query, &laps.graph, metre as f64, &mut Counts::default());
            closure.map(|closure| closure.known.stamp)
        });
        assert_eq!(known, [None, None, None, None, Some(laps.odometry[6].stamp)]);
    }
}
