//! Joins two multi-session graphs through the places that both have seen.

use std::io;

use surefoot_graph::format1::StoredDescriptor;
use surefoot_graph::{
    Drift, InterSessionConstraint, Keyframe, KeyframeGraph, Keyframes, KnownPlaces, Link, LoopClosure,
    MultiSessionGraph, Relocalisation, SavedPlace, SessionPose, is_negligible, load_places,
};
use surefoot_places::{KeyframeDatabase, Relocaliser, ScanRelocaliser};
use surefoot_types::{Stamp, StampedPose, Storage};

/// Two graphs overlap if they share this many places.
const MIN_SHARED_PLACES: usize = 3;
/// With this many shared scans, which are the more precise, no images are compared.
const ENOUGH_SHARED_SCANS: usize = 10;
/// Both maps have drifted, so two matches may disagree as if they lay this many metres further apart.
const DRIFT_ALLOWANCE: f64 = 5.0;
/// The seconds that are put between two sessions when all are solved as one path.
const SESSION_GAP: f64 = 1.0;

/// A place of the second graph that was found in the first.
struct SharedPlace {
    /// Its query's pose is in the second graph's map.
    constraint: InterSessionConstraint,
    /// The same pose in its own session of the second graph.
    origin: SessionPose,
}

/// Adds the `other` graph's sessions, and solves all together. Returns false, and changes nothing, if the two do not
/// overlap. The storage has the blobs of both.
pub(crate) fn join(
    graph: &mut MultiSessionGraph,
    other: &MultiSessionGraph,
    storage: &dyn Storage,
) -> io::Result<bool> {
    let mut shared = shared_places::<ScanRelocaliser>(graph, other, storage)?;
    if shared.len() < ENOUGH_SHARED_SCANS {
        shared.extend(shared_places::<KeyframeDatabase>(graph, other, storage)?);
    }
    tracing::debug!(
        shared = shared.len(),
        needed = MIN_SHARED_PLACES,
        "searched two atlases for shared places"
    );
    if shared.len() < MIN_SHARED_PLACES {
        return Ok(false);
    }

    let first_new = graph.sessions.len() as u32;
    let map_from_other = shared[0].constraint.map_from_local();
    for mut session in other.sessions.iter().cloned() {
        session.keyframes.edit(|keyframes| {
            for keyframe in keyframes {
                keyframe.map_from_local = map_from_other * keyframe.map_from_local;
            }
        });
        graph.sessions.push(session);
    }
    let renumbered = |pose: SessionPose| SessionPose { session: first_new + pose.session, ..pose };
    for link in &other.links {
        graph.links.push(Link { known: renumbered(link.known), query: renumbered(link.query), ..*link });
    }
    for SharedPlace { constraint, origin } in shared {
        graph.links.push(Link {
            known: constraint.known,
            query: renumbered(origin),
            relative: constraint.relative,
        });
    }
    solve(graph);
    Ok(true)
}

/// Searches for the other graph's places until one is confirmed, and tracks from there forwards and backwards.
fn shared_places<R: Relocaliser<Descriptor: StoredDescriptor>>(
    graph: &MultiSessionGraph,
    other: &MultiSessionGraph,
    storage: &dyn Storage,
) -> io::Result<Vec<SharedPlace>> {
    let known = KnownPlaces::<R>::new(load_places(graph, storage)?);
    let queries = load_places::<R::Descriptor>(other, storage)?;
    let mut relocalisation = Relocalisation::default();
    for (index, query) in queries.iter().enumerate() {
        if let Some(start) = relocalisation.find(&known, &query.place) {
            let mut shared = track(&known, start, queries[index..].iter());
            shared.extend(track(&known, start, queries[..index].iter().rev()));
            return Ok(shared);
        }
    }
    Ok(Vec::new())
}

/// Matches each query near where the last match puts it.
fn track<'a, R: Relocaliser<Descriptor: 'a>>(
    known: &KnownPlaces<R>,
    mut last: InterSessionConstraint,
    queries: impl Iterator<Item = &'a SavedPlace<R::Descriptor>>,
) -> Vec<SharedPlace> {
    let mut shared = Vec::new();
    for SavedPlace { place, origin } in queries {
        let guess = last.map_from_local() * place.base.pose;
        let distance = last.query.pose.inv_mul(&place.base.pose).translation.vector.norm();
        if let Some(constraint) = known.track(place, &guess)
            && is_negligible(&guess.inv_mul(&constraint.map_from_query), DRIFT_ALLOWANCE + distance)
        {
            shared.push(SharedPlace { constraint, origin: *origin });
            last = constraint;
        }
    }
    shared
}

/// Solves all sessions as one path, on which they follow each other in time with nothing known of the motion between.
/// Every link is then a loop.
fn solve(graph: &mut MultiSessionGraph) {
    let mut path: Vec<Keyframe> = Vec::new();
    // For each session, the nanoseconds that are added to its stamps.
    let mut delays: Vec<i64> = Vec::new();
    for session in &graph.sessions {
        let keyframes = session.keyframes.all();
        let start = path.last().map(|last| last.local.stamp.plus(SESSION_GAP)).unwrap_or_default();
        let drift_before = path.last().map(|last| last.drift + Drift::UNKNOWN).unwrap_or_default();
        let delay = start.0.saturating_sub(keyframes[0].local.stamp.0);
        path.extend(keyframes.iter().map(|keyframe| Keyframe {
            local: delayed(keyframe.local, delay),
            drift: drift_before + keyframe.drift,
            ..*keyframe
        }));
        delays.push(delay);
    }
    let on_path = |SessionPose { session, local }: SessionPose| {
        // Within the time of its session's keyframes, so that it is attached to one of those.
        let keyframes = graph.sessions[session as usize].keyframes.all();
        let stamp = local.stamp.min(keyframes[keyframes.len() - 1].local.stamp).max(keyframes[0].local.stamp);
        delayed(StampedPose { stamp, ..local }, delays[session as usize])
    };
    let closure = |link: &Link| LoopClosure {
        known: on_path(link.known),
        query: on_path(link.query),
        relative: link.relative,
    };
    let loops = graph.links.iter().map(closure).collect();
    let is_level = graph.sessions.iter().all(|session| session.is_level);

    let solved = KeyframeGraph::optimise(Keyframes::new(path), loops, is_level);
    let mut solved = solved.all().iter();
    for session in &mut graph.sessions {
        session.keyframes.edit(|keyframes| {
            for (keyframe, solved) in keyframes.iter_mut().zip(&mut solved) {
                keyframe.map_from_local = solved.map_from_local;
            }
        });
    }
}

fn delayed(pose: StampedPose, nanoseconds: i64) -> StampedPose {
    StampedPose { stamp: Stamp(pose.stamp.0.saturating_add(nanoseconds)), ..pose }
}
