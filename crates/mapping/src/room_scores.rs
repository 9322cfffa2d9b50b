//! The segmenter's scores of rooms, pooled by the place that they are of, and how an atlas keeps them.

use serde::{Deserialize, Serialize};
use surefoot_geometry::Vec3;
use surefoot_types::RoomScore;

/// Frames within this many metres of each other are pooled.
const POOL_RADIUS: f64 = 0.4;
/// A submap has no more places. Later frames then go to the nearest.
const MAX_PLACES: usize = 128;
/// A place keeps no more names.
const MAX_NAMES: usize = 8;
/// A place counts for at most this many frames, so that standing does not outvote walking.
const MAX_WEIGHT: f32 = 3.0;

/// The frames of one place. **Its fields are frozen,** as part of [`Appendix::Version1`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ScoredPlace {
    /// In its submap's `odom`, in m.
    pub(crate) position: [f64; 3],
    frames: u32,
    /// The sum of each name's scores.
    sums: Vec<(String, f32)>,
}

impl ScoredPlace {
    /// The frames that it counts for.
    pub(crate) fn weight(&self) -> f32 {
        MAX_WEIGHT.min(self.frames as f32)
    }

    /// Each name's mean score, times its weight.
    pub(crate) fn votes(&self) -> impl Iterator<Item = (&str, f32)> {
        let share = self.weight() / self.frames.max(1) as f32;
        self.sums.iter().map(move |(name, sum)| (name.as_str(), sum * share))
    }
}

/// Adds one frame's scores to a submap's places.
pub(crate) fn add(places: &mut Vec<ScoredPlace>, position: &Vec3, scores: &[RoomScore]) {
    let distance = |place: &ScoredPlace| (Vec3::from(place.position) - position).norm();
    if places.len() < MAX_PLACES && places.iter().all(|place| distance(place) > POOL_RADIUS) {
        places.push(ScoredPlace { position: (*position).into(), frames: 0, sums: Vec::new() });
    }
    let Some(place) = places.iter_mut().min_by(|a, b| distance(a).total_cmp(&distance(b))) else { return };
    place.frames = place.frames.saturating_add(1);
    for RoomScore { name, score } in scores {
        match place.sums.iter_mut().find(|(known, _)| known == name) {
            Some((_, sum)) => *sum += score,
            None => place.sums.push((name.clone(), *score)),
        }
    }
    place.sums.sort_by(|a, b| b.1.total_cmp(&a.1));
    place.sums.truncate(MAX_NAMES);
}

/// What follows the submaps' index in its blob, if there are any scores. A release that knows of none stops reading
/// before it. **Each variant is frozen;** a new version is a new variant at the end.
#[derive(Serialize, Deserialize)]
pub(crate) enum Appendix {
    /// The places of each submap in the index.
    Version1(Vec<Vec<ScoredPlace>>),
}
