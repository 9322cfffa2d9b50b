//! Rooms, from the shape of the ground: a watershed over the distance to the walls, which parts where the way
//! narrows. Stairs are rooms of their own, and the doors make a graph of them all.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;
use surefoot_geometry::{Vec3, quantile};
use surefoot_types::Class;

use crate::CELL;
use crate::output::{Door, Map, Room};

/// The cells on a side of a patch.
const PATCH: i32 = 5;
/// Ground in one column of patches that differs by more, in m, is on another storey; so are rooms.
const STOREY: f32 = 1.2;
/// Neighbouring patches differ by at most this many metres in height.
const NEIGHBOURS: f32 = 0.45;
/// Within two patches of one on stairs, the heights differ by more, in m.
const STAIRS: f32 = 0.27;
/// Furniture is lower than a wall, in m.
const WALL: f64 = 1.9;
/// A door is nearer to a wall than so many metres, and than this share of the room on both sides.
const DOOR: (f32, f32) = (0.75, 0.6);
/// A smaller room, in m², is a corner of its neighbour.
const SMALLEST: f64 = 2.0;
/// Ways between two rooms that lie closer, in m, are one.
const DOORS_APART: f64 = 2.5;

#[derive(Default)]
struct Patch {
    /// One of its cells, a walkable one if there is any.
    position: Vec3,
    /// Walkable, in m².
    area: f64,
    neighbours: Vec<usize>,
    /// To the nearest wall, in m.
    clearance: f32,
    is_stairs: bool,
}

/// Fills in a map's rooms, doors and storeys.
pub(crate) fn find(map: &mut Map, classes: &[Class]) {
    let (patches, patch_of) = patches(map);
    let (mut owners, contacts) = watershed(&patches);
    let mut numbers: Vec<Option<usize>> = vec![None; patches.len()];
    let mut areas = vec![0.0; patches.len()];
    (0..patches.len()).for_each(|patch| areas[owners.root(patch)] += patches[patch].area);
    for patch in (0..patches.len()).filter(|patch| patches[*patch].area > 0.0) {
        let root = owners.root(patch);
        if numbers[root].is_none() && areas[root] >= SMALLEST / 4.0 {
            let Patch { position, is_stairs, .. } = patches[root];
            numbers[root] = Some(map.rooms.len());
            map.rooms.push(Room {
                name: String::new(),
                is_stairs,
                storey: 0,
                centre: position,
                area: areas[root],
            });
        }
        numbers[patch] = numbers[root];
    }
    for ends in contacts {
        let ([Some(a), Some(b)], position) = (ends.map(|patch| numbers[patch]), patches[ends[0]].position)
        else {
            continue;
        };
        let is_known = |door: &Door| {
            door.rooms == [a.min(b), a.max(b)] && (door.position - position).norm() < DOORS_APART
        };
        if a != b && !map.doors.iter().any(is_known) {
            map.doors.push(Door { rooms: [a.min(b), a.max(b)], position });
        }
    }
    // What is not walkable belongs to the nearest room.
    let mut open: VecDeque<usize> = (0..patches.len()).filter(|patch| numbers[*patch].is_some()).collect();
    while let Some(patch) = open.pop_front() {
        for &next in &patches[patch].neighbours {
            if numbers[next].is_none() {
                numbers[next] = numbers[patch];
                open.push_back(next);
            }
        }
    }
    map.terrain.iter_mut().zip(patch_of).for_each(|(ground, patch)| ground.room = numbers[patch]);
    find_storeys(map);
    name(map, classes);
}

/// The patches, and the one of each ground cell.
fn patches(map: &Map) -> (Vec<Patch>, Vec<usize>) {
    // A camera that looks down sees no wall's full height.
    let obstacles =
        map.terrain.iter().map(|ground| f64::from(ground.obstacle)).filter(|height| *height > 0.3);
    let wall = quantile(obstacles, 0.8).map_or(WALL, |high| WALL.min(0.8 * high)) as f32;
    let mut patches = Vec::<Patch>::new();
    let mut columns = FxHashMap::<[i32; 2], Vec<usize>>::default();
    let mut patch_of = Vec::new();
    for ground in &map.terrain {
        let column = columns.entry(ground.cell.map(|index| index.div_euclid(PATCH))).or_default();
        let own = column
            .iter()
            .copied()
            .find(|patch| (patches[*patch].position.z as f32 - ground.height).abs() < NEIGHBOURS)
            .unwrap_or_else(|| {
                column.push(patches.len());
                patches.push(Patch {
                    position: ground.position(),
                    clearance: f32::INFINITY,
                    ..Patch::default()
                });
                patches.len() - 1
            });
        let patch = &mut patches[own];
        if ground.traversability > 0.0 {
            (patch.position, patch.area) = (
                if patch.area < 13.0 * CELL * CELL { ground.position() } else { patch.position },
                patch.area + CELL * CELL,
            );
        }
        patch.clearance = if ground.obstacle > wall { 0.0 } else { patch.clearance };
        patch_of.push(own);
    }
    for own in 0..patches.len() {
        let position = patches[own].position;
        let [x, y] = [position.x, position.y].map(|value| (value / (CELL * f64::from(PATCH))).floor() as i32);
        let around =
            (0..9).filter_map(|step| columns.get(&[x + step % 3 - 1, y + step / 3 - 1])).flatten().copied();
        patches[own].neighbours = around
            .filter(|other| {
                *other != own && ((patches[*other].position.z - position.z).abs() as f32) < NEIGHBOURS
            })
            .collect();
    }
    for own in 0..patches.len() {
        let near = patches[own]
            .neighbours
            .iter()
            .flat_map(|next| &patches[*next].neighbours)
            .filter(|other| patches[**other].area > 0.0);
        let (low, high) = near
            .map(|other| patches[*other].position.z as f32)
            .fold((f32::MAX, f32::MIN), |(low, high), own| (low.min(own), high.max(own)));
        patches[own].is_stairs = high - low > STAIRS;
    }
    let mut open: VecDeque<usize> =
        (0..patches.len()).filter(|patch| patches[*patch].clearance == 0.0).collect();
    while let Some(own) = open.pop_front() {
        for next in patches[own].neighbours.clone() {
            let clearance =
                patches[own].clearance + (patches[own].position - patches[next].position).xy().norm() as f32;
            if clearance < patches[next].clearance {
                patches[next].clearance = clearance;
                open.push_back(next);
            }
        }
    }
    (patches, patch_of)
}

/// Disjoint sets of patches.
struct Owners(Vec<usize>);

impl Owners {
    fn root(&mut self, mut patch: usize) -> usize {
        while self.0[patch] != patch {
            (self.0[patch], patch) = (self.0[self.0[patch]], self.0[patch]);
        }
        patch
    }
}

/// Joins the walkable patches into rooms, each under its patch of most clearance. Also returns the pairs of
/// patches that did not join, the widest first.
fn watershed(patches: &[Patch]) -> (Owners, Vec<[usize; 2]>) {
    let is_walkable = |patch: &usize| patches[*patch].area > 0.0;
    let pairs = (0..patches.len()).filter(is_walkable).flat_map(|own| {
        patches[own].neighbours.iter().copied().filter(is_walkable).map(move |next| [own, next])
    });
    let width = |[a, b]: &[usize; 2]| patches[*a].clearance.min(patches[*b].clearance);
    let mut contacts: Vec<[usize; 2]> = pairs.filter(|[own, next]| own < next).collect();
    contacts.sort_by(|a, b| width(b).total_cmp(&width(a)));
    let mut owners = Owners((0..patches.len()).collect());
    let mut areas = patches.iter().map(|patch| patch.area).collect::<Vec<_>>();
    for is_tidying in [false, true] {
        contacts.retain(|pair| {
            let mut roots = pair.map(|patch| owners.root(patch));
            roots.sort_by(|a, b| patches[*b].clearance.total_cmp(&patches[*a].clearance));
            let [wide, narrow] = roots.map(|root| &patches[root]);
            let is_door = width(pair) < DOOR.0.min(DOOR.1 * narrow.clearance) && !narrow.is_stairs;
            let smallest = |root: usize| if patches[root].is_stairs { SMALLEST / 2.0 } else { SMALLEST };
            if is_tidying && areas[roots[0]] < smallest(roots[0]) && areas[roots[0]] < areas[roots[1]] {
                roots.reverse();
            }
            let joins = if is_tidying {
                areas[roots[1]] < smallest(roots[1])
            } else {
                wide.is_stairs == narrow.is_stairs && !is_door
            };
            if joins && roots[0] != roots[1] {
                owners.0[roots[1]] = roots[0];
                areas[roots[0]] = areas[roots[0]] + areas[roots[1]];
            }
            !joins && roots[0] != roots[1]
        });
    }
    (owners, contacts)
}

/// The largest room that is on no storey yet founds the next.
fn find_storeys(map: &mut Map) {
    let mut rooms: Vec<&Room> = map.rooms.iter().collect();
    rooms.sort_by(|a, b| a.is_stairs.cmp(&b.is_stairs).then(b.area.total_cmp(&a.area)));
    for room in rooms {
        let height = room.centre.z as f32;
        if map.storeys.is_empty()
            || (!room.is_stairs && map.storeys.iter().all(|storey| (storey - height).abs() > STOREY))
        {
            map.storeys.push(height);
        }
    }
    map.storeys.extend(map.terrain.first().filter(|_| map.rooms.is_empty()).map(|ground| ground.height));
    map.storeys.sort_by(f32::total_cmp);
    for number in 0..map.rooms.len() {
        map.rooms[number].storey = map.storey_at(map.rooms[number].centre.z as f32);
    }
}

/// Each point of a class that names a room votes for the room whose ground lies nearest under it.
fn name(map: &mut Map, classes: &[Class]) {
    const SQUARE: f64 = 0.6;
    let square = |point: Vec3| [point.x, point.y].map(|value| (value / SQUARE).floor() as i32);
    let mut floors: FxHashMap<[i32; 2], Vec<(f32, usize)>> = FxHashMap::default();
    for (ground, room) in map.terrain.iter().step_by(7).filter_map(|ground| Some((ground, ground.room?))) {
        let known = floors.entry(square(ground.position())).or_default();
        known.extend(known.iter().all(|(_, other)| *other != room).then_some((ground.height, room)));
    }
    let mut votes = vec![BTreeMap::<&str, usize>::new(); map.rooms.len()];
    for point in map.points.iter().filter(|point| point.is_label_sure) {
        let Some(name) =
            classes.iter().find(|class| class.label == point.label).and_then(|class| class.room.as_deref())
        else {
            continue;
        };
        let under = floors
            .get(&square(point.position.map(f64::from).into()))
            .into_iter()
            .flatten()
            .filter(|(height, _)| *height < point.position[2] + 0.1);
        under
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .into_iter()
            .for_each(|(_, room)| *votes[*room].entry(name).or_default() += 1);
    }
    let mut counts = BTreeMap::<&str, usize>::new();
    for (room, votes) in map.rooms.iter_mut().zip(votes) {
        let named = votes
            .into_iter()
            .filter(|(_, count)| *count >= 50)
            .max_by_key(|(_, count)| *count)
            .map(|(name, _)| name);
        let kind = if room.is_stairs { "stairs" } else { named.unwrap_or("room") };
        let count = counts.entry(kind).or_default();
        *count += 1;
        room.name = format!("{kind} {count}");
    }
}
