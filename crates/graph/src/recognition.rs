//! Asks, every few steps, whether this place has been seen before.

use surefoot_places::{Look, Memory, Place};
use surefoot_types::{Blob, Stamp, StampedPose, Storage};

use crate::admission::{Reach, agree};
use crate::chart::Shelf;
use crate::counts::Counts;
use crate::graph::{Graph, Loop};

/// A place is another one after this many metres or radians.
const NEW_PLACE: (f64, f64) = (0.35, 0.5);
/// A return takes at least this many metres and seconds. Nearer places are the odometry's business.
const ABSENCE: (f64, f64) = (10.0, 10.0);
/// Places further apart, in m, have too little in common.
const OVERLAP: f64 = 4.0;
/// The most alike places whose geometry is checked.
const CHECKS: usize = 2;

pub(crate) struct Recogniser<L: Look> {
    memory: Memory<L>,
    last: Option<StampedPose>,
    /// The blobs that hold the looks, each with their stamps.
    shelves: Vec<(Blob, Vec<Stamp>)>,
}

impl<L: Look> Default for Recogniser<L> {
    fn default() -> Self {
        Self { memory: Memory::default(), last: None, shelves: Vec::new() }
    }
}

impl<L: Look> Recogniser<L> {
    pub(crate) fn is_due(&self, seen: &StampedPose) -> bool {
        self.last.is_none_or(|last| last.stamp < seen.stamp && is_new(&last.pose.inv_mul(&seen.pose), 1.0))
    }

    /// Returns a loop to a known place, and remembers this one unless that is as good. `walked` is in m.
    pub(crate) fn visit(
        &mut self,
        seen: StampedPose,
        look: L,
        graph: &Graph,
        walked: f64,
        counts: &mut Counts,
    ) -> Option<Loop> {
        let way_from = graph.ways_to_newest();
        let here = graph.corrections().apply(&seen);
        let candidate = |place: &'_ Place<L>| {
            let is_old = seen.stamp.since(place.seen.stamp) > ABSENCE.1
                && walked - graph.way_to(place.seen.stamp).path > ABSENCE.0;
            let guess = graph.corrections().apply(&place.seen).inv_mul(&here);
            let reach = Reach::new(way_from(place.seen.stamp));
            (is_old && guess.translation.vector.norm() < OVERLAP + reach.distance).then_some((guess, reach))
        };
        let mut found: Vec<Loop> = Vec::new();
        for (place, (guess, reach)) in
            self.memory.alike(&look).filter_map(|place| Some((place, candidate(place)?))).take(CHECKS)
        {
            // A neighbour of a proven place would tell nothing new.
            if found.iter().all(|first| first.known.stamp.since(place.seen.stamp).abs() > 3.0)
                && let Some(proof) = look.locate(&place.look, Some(&guess))
            {
                let closure = Loop { known: place.seen, own: seen, found: proof };
                let is_in_reach = reach.covers(&closure, graph);
                found.extend(is_in_reach.then_some(closure));
                counts.loops_refused += u64::from(!is_in_reach);
            }
        }
        let is_ambiguous = matches!(found[..], [a, b] if !agree(&a, &b) && graph.is_surprised_by(&a));
        counts.loops_refused += u64::from(is_ambiguous);
        if look.is_distinct() && found.iter().all(|closure| is_new(&closure.found.known_from_own, 2.0)) {
            counts.places_forgotten += self.memory.add(Place { seen, look }) as u64;
        }
        self.last = Some(seen);
        found.first().copied().filter(|_| !is_ambiguous)
    }

    /// Stores the looks that are new, and lists all.
    pub(crate) fn shelve(&mut self, storage: &mut dyn Storage) -> std::io::Result<Vec<Shelf>> {
        let places = self.memory.places();
        let shelved = self.shelves.last().and_then(|(_, stamps)| stamps.last().copied());
        let new = &places[places.partition_point(|place| Some(place.seen.stamp) <= shelved)..];
        if !new.is_empty() {
            let blob = storage.store(&new.iter().map(|place| &place.look).collect::<Vec<_>>())?;
            self.shelves.push((blob, new.iter().map(|place| place.seen.stamp).collect()));
        }
        let pose = |stamp: &Stamp| {
            places.binary_search_by_key(stamp, |place| place.seen.stamp).ok().map(|found| places[found].seen)
        };
        Ok(self
            .shelves
            .iter()
            .map(|(blob, stamps)| Shelf(*blob, stamps.iter().map(pose).collect()))
            .collect())
    }

    /// Those of the places that may not be final yet.
    pub(crate) fn poses_mut(&mut self) -> impl Iterator<Item = &mut StampedPose> {
        self.memory.poses_mut().rev().take(100)
    }
}

fn is_new(old_from_new: &surefoot_geometry::Pose, times: f64) -> bool {
    old_from_new.translation.vector.norm() > times * NEW_PLACE.0
        || old_from_new.rotation.angle() > NEW_PLACE.1
}
