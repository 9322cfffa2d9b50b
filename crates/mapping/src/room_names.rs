//! Names each room: after the rig's classes that stand in it, else by the segmenter's scores.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use surefoot_geometry::Vec3;
use surefoot_types::Class;

use crate::map::Map;
use crate::room_scores::ScoredPlace;

/// A point finds its room by the floors in its square of this side, in m.
const SQUARE: f64 = 0.6;
/// One ground cell in so many is enough to find those floors.
const STRIDE: usize = 7;
/// A floor may lie this many metres over a point that belongs to it.
const FLOOR_TOLERANCE: f32 = 0.1;
/// A room is named after a class with at least this many points in it.
const MIN_POINTS: f32 = 50.0;
/// A scored place with no floor under it looks this many squares further, since furniture hides the floor.
const REACH: i32 = 2;
/// It lies no more metres over its floor.
const MAX_HEIGHT: f32 = 2.4;
/// A name needs the scores of this many sure frames.
const MIN_SCORE: f32 = 0.8;
/// And this mean score over all frames in the room.
const MIN_MEAN_SCORE: f32 = 0.2;

/// The votes for each name.
type Ballot<'a> = BTreeMap<&'a str, f32>;

/// The heights and the rooms of the floors in each square.
struct Floors(FxHashMap<[i32; 2], Vec<(f32, usize)>>);

impl Floors {
    fn new(map: &Map) -> Self {
        let mut floors = FxHashMap::<_, Vec<(f32, usize)>>::default();
        for (ground, room) in map.terrain.iter().step_by(STRIDE).filter_map(|own| Some((own, own.room?))) {
            let known = floors.entry(square(&ground.position())).or_default();
            known.extend(known.iter().all(|(_, other)| *other != room).then_some((ground.height, room)));
        }
        Self(floors)
    }

    /// The highest floor in a square that is under a height.
    fn under(&self, square: [i32; 2], height: f32) -> Option<(f32, usize)> {
        let below = self.0.get(&square)?.iter().filter(|(own, _)| *own < height + FLOOR_TOLERANCE);
        below.max_by(|a, b| a.0.total_cmp(&b.0)).copied()
    }

    /// The room whose floor is nearest under a point, or beside it.
    fn room_around(&self, point: &Vec3) -> Option<usize> {
        let [x, y] = square(point);
        let steps = (-REACH..=REACH).flat_map(|across| (-REACH..=REACH).map(move |along| [across, along]));
        let room = |[across, along]: [i32; 2]| {
            let (height, room) =
                self.under([x.saturating_add(across), y.saturating_add(along)], point.z as f32)?;
            (point.z as f32 - height < MAX_HEIGHT).then_some((across * across + along * along, room))
        };
        steps.filter_map(room).min().map(|(_, room)| room)
    }
}

fn square(point: &Vec3) -> [i32; 2] {
    [point.x, point.y].map(|value| (value / SQUARE).floor() as i32)
}

/// Each scored place comes with its position in `map`.
pub(crate) fn name<'a>(
    map: &mut Map,
    classes: &[Class],
    scored: impl Iterator<Item = (Vec3, &'a ScoredPlace)>,
) {
    let floors = Floors::new(map);
    let by_classes = names_by_classes(map, classes, &floors);
    let by_scores = names_by_scores(map, scored, &floors);
    let mut counts = BTreeMap::<&str, usize>::new();
    for ((room, by_classes), by_scores) in map.rooms.iter_mut().zip(by_classes).zip(by_scores) {
        let kind = if room.is_stairs { "stairs" } else { by_classes.or(by_scores).unwrap_or("room") };
        let count = counts.entry(kind).or_default();
        *count += 1;
        room.name = format!("{kind} {count}");
    }
}

/// Each point of a class that names a room votes for the room whose ground lies nearest under it.
fn names_by_classes<'a>(map: &Map, classes: &'a [Class], floors: &Floors) -> Vec<Option<&'a str>> {
    let names: BTreeMap<u16, &str> =
        classes.iter().filter_map(|own| Some((own.label, own.room.as_deref()?))).collect();
    let mut ballots = vec![Ballot::new(); map.rooms.len()];
    for point in map.points.iter().filter(|point| point.is_label_sure) {
        if let Some(name) = names.get(&point.label)
            && let Some((_, room)) = floors.under(square(&point.place()), point.position[2])
        {
            *ballots[room].entry(name).or_default() += 1.0;
        }
    }
    ballots.into_iter().map(|ballot| winner(ballot, MIN_POINTS)).collect()
}

fn names_by_scores<'a>(
    map: &Map,
    scored: impl Iterator<Item = (Vec3, &'a ScoredPlace)>,
    floors: &Floors,
) -> Vec<Option<&'a str>> {
    let mut ballots = vec![(Ballot::new(), 0.0); map.rooms.len()];
    for (room, place) in scored.filter_map(|(position, place)| Some((floors.room_around(&position)?, place)))
    {
        let (ballot, frames) = &mut ballots[room];
        *frames += place.weight();
        place.votes().for_each(|(name, votes)| *ballot.entry(name).or_default() += votes);
    }
    ballots
        .into_iter()
        .map(|(ballot, frames)| winner(ballot, MIN_SCORE.max(MIN_MEAN_SCORE * frames)))
        .collect()
}

fn winner(ballot: Ballot<'_>, min_votes: f32) -> Option<&str> {
    let eligible = ballot.into_iter().filter(|(_, votes)| *votes >= min_votes);
    eligible.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(name, _)| name)
}
