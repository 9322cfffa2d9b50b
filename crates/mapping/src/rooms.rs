//! Rooms, from the shape of the ground: a watershed over the distance to the walls, which parts where the way
//! narrows. Stairs are rooms of their own, and the doors make a graph of them all.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use surefoot_geometry::{Vec3, quantile};

use crate::map::{Door, Map, Room};
use crate::volume::CELL;

/// The cells on a side of a patch, the unit that rooms are made of: 20 cm.
const PATCH_CELLS: i32 = 5;
/// A patch takes the position of its latest walkable cell until it has this much walkable area, in m²: half of it.
const HALF_PATCH_AREA: f64 = 13.0 * CELL * CELL;
/// Rooms whose floors differ by more, in m, are on different storeys.
const MIN_STOREY_HEIGHT: f32 = 1.2;
/// A smaller room, in m², may be a half landing.
const MAX_LANDING_AREA: f64 = 10.0;
/// It is one, and no storey, if a storey lies within this many metres of its height.
const MAX_LANDING_RISE: f32 = 2.2;
/// Neighbouring patches differ by less than this many metres in height, which is two steps.
const MAX_NEIGHBOUR_STEP: f32 = 0.45;
/// A patch is on stairs if the heights within two patches of it differ by more, in m: more than one step.
const STAIRS_RISE: f32 = 0.27;
/// An obstacle of this height, in m, is a wall and not furniture.
const WALL_HEIGHT: f64 = 1.9;
/// Lower obstacles, in m, say nothing of how high the sensors saw.
const MIN_OBSTACLE_HEIGHT: f64 = 0.3;
/// This quantile of the obstacles' heights is how high the sensors saw.
const SEEN_HEIGHT_QUANTILE: f64 = 0.8;
/// What reaches this share of that height is a wall too.
const WALL_SHARE: f64 = 0.8;
/// The middle of a door is nearer to a wall than this many metres.
const MAX_DOOR_CLEARANCE: f32 = 0.75;
/// It also has less than this share of the clearance of the rooms on both sides.
const MAX_DOOR_SHARE: f32 = 0.6;
/// A smaller room, in m², is a corner of its neighbour.
const MIN_ROOM_AREA: f64 = 2.0;
/// The same for stairs, in m².
const MIN_STAIRS_AREA: f64 = MIN_ROOM_AREA / 2.0;
/// A smaller area without any neighbour, in m², is no room at all.
const MIN_ISLAND_AREA: f64 = MIN_ROOM_AREA / 4.0;
/// Ways between two rooms that lie closer, in m, are one door.
const MIN_DOOR_SPACING: f64 = 2.5;

#[derive(Default)]
struct Patch {
    /// The centre of one of its cells, a walkable one if there is any.
    position: Vec3,
    /// Its walkable area, in m².
    area: f64,
    neighbours: Vec<usize>,
    /// The distance to the nearest wall, in m.
    clearance: f32,
    is_stairs: bool,
}

/// Fills in a map's rooms, doors and storeys. The rooms have no names yet.
pub(crate) fn find(map: &mut Map) {
    let (mut patches, patch_of_cell) = patches(map);
    mark_stairs(&mut patches);
    spread_clearance(&mut patches);
    let (sets, contacts) = watershed(&patches);
    let mut room_of_patch = add_rooms(map, &patches, sets);
    add_doors(map, &patches, &contacts, &room_of_patch);
    spread_rooms(&patches, &mut room_of_patch);
    map.terrain.iter_mut().zip(patch_of_cell).for_each(|(ground, patch)| ground.room = room_of_patch[patch]);
    find_storeys(map);
}

/// Makes a room of each set of patches that is large enough. Returns each walkable patch's room.
fn add_rooms(map: &mut Map, patches: &[Patch], mut sets: DisjointSets) -> Vec<Option<usize>> {
    let mut numbers: Vec<Option<usize>> = vec![None; patches.len()];
    let mut areas = vec![0.0; patches.len()];
    (0..patches.len()).for_each(|patch| areas[sets.root(patch)] += patches[patch].area);
    for patch in (0..patches.len()).filter(|patch| patches[*patch].area > 0.0) {
        let root = sets.root(patch);
        if numbers[root].is_none() && areas[root] >= MIN_ISLAND_AREA {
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
    numbers
}

/// Makes doors of the pairs of patches at which two rooms touch.
fn add_doors(map: &mut Map, patches: &[Patch], contacts: &[[usize; 2]], room_of_patch: &[Option<usize>]) {
    for ends in contacts {
        let [Some(a), Some(b)] = ends.map(|patch| room_of_patch[patch]) else { continue };
        let rooms = [a.min(b), a.max(b)];
        let position = patches[ends[0]].position;
        let is_known =
            |door: &Door| door.rooms == rooms && (door.position - position).norm() < MIN_DOOR_SPACING;
        if a != b && !map.doors.iter().any(is_known) {
            map.doors.push(Door { rooms, position });
        }
    }
}

/// Gives what is not walkable to the nearest room.
fn spread_rooms(patches: &[Patch], room_of_patch: &mut [Option<usize>]) {
    let mut open: VecDeque<usize> =
        (0..patches.len()).filter(|patch| room_of_patch[*patch].is_some()).collect();
    while let Some(patch) = open.pop_front() {
        for &next in &patches[patch].neighbours {
            if room_of_patch[next].is_none() {
                room_of_patch[next] = room_of_patch[patch];
                open.push_back(next);
            }
        }
    }
}

/// What is higher, in m, is a wall. A camera that looks down sees no wall's full height.
pub(crate) fn wall_height(map: &Map) -> f32 {
    let obstacles = map
        .terrain
        .iter()
        .map(|ground| f64::from(ground.obstacle))
        .filter(|height| *height > MIN_OBSTACLE_HEIGHT);
    quantile(obstacles, SEEN_HEIGHT_QUANTILE).map_or(WALL_HEIGHT, |seen| WALL_HEIGHT.min(WALL_SHARE * seen))
        as f32
}

/// The patches with their neighbours, and the patch of each ground cell. Those at a wall have no clearance.
fn patches(map: &Map) -> (Vec<Patch>, Vec<usize>) {
    let wall = wall_height(map);
    let mut patches = Vec::<Patch>::new();
    let mut columns = FxHashMap::<[i32; 2], Vec<usize>>::default();
    let mut patch_of = Vec::new();
    for ground in &map.terrain {
        let column = columns.entry(ground.cell.map(|index| index.div_euclid(PATCH_CELLS))).or_default();
        let own = column
            .iter()
            .copied()
            .find(|patch| (patches[*patch].position.z as f32 - ground.height).abs() < MAX_NEIGHBOUR_STEP)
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
            if patch.area < HALF_PATCH_AREA {
                patch.position = ground.position();
            }
            patch.area += CELL * CELL;
        }
        if ground.obstacle > wall {
            patch.clearance = 0.0;
        }
        patch_of.push(own);
    }
    for own in 0..patches.len() {
        let position = patches[own].position;
        let [x, y] =
            [position.x, position.y].map(|value| (value / (CELL * f64::from(PATCH_CELLS))).floor() as i32);
        let around =
            (0..9).filter_map(|step| columns.get(&[x + step % 3 - 1, y + step / 3 - 1])).flatten().copied();
        patches[own].neighbours = around
            .filter(|other| {
                *other != own && ((patches[*other].position.z - position.z).abs() as f32) < MAX_NEIGHBOUR_STEP
            })
            .collect();
    }
    (patches, patch_of)
}

fn mark_stairs(patches: &mut [Patch]) {
    for own in 0..patches.len() {
        let near = patches[own]
            .neighbours
            .iter()
            .flat_map(|next| &patches[*next].neighbours)
            .filter(|other| patches[**other].area > 0.0);
        let (low, high) = near
            .map(|other| patches[*other].position.z as f32)
            .fold((f32::MAX, f32::MIN), |(low, high), own| (low.min(own), high.max(own)));
        patches[own].is_stairs = high - low > STAIRS_RISE;
    }
}

/// Finds each patch's distance along the ground to the nearest wall.
fn spread_clearance(patches: &mut [Patch]) {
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
}

/// Union-find over the patches: each one's parent, which for a set's root is itself.
struct DisjointSets(Vec<usize>);

impl DisjointSets {
    fn root(&mut self, mut patch: usize) -> usize {
        while self.0[patch] != patch {
            let parent = self.0[patch];
            self.0[patch] = self.0[parent];
            patch = parent;
        }
        patch
    }
}

/// Joins the walkable patches into rooms, each under its patch of most clearance. Also returns the pairs of
/// patches that did not join, the widest first.
fn watershed(patches: &[Patch]) -> (DisjointSets, Vec<[usize; 2]>) {
    let is_walkable = |patch: &usize| patches[*patch].area > 0.0;
    let pairs = (0..patches.len()).filter(is_walkable).flat_map(|own| {
        patches[own].neighbours.iter().copied().filter(is_walkable).map(move |next| [own, next])
    });
    let width = |[a, b]: &[usize; 2]| patches[*a].clearance.min(patches[*b].clearance);
    let mut contacts: Vec<[usize; 2]> = pairs.filter(|[own, next]| own < next).collect();
    contacts.sort_by(|a, b| width(b).total_cmp(&width(a)));
    let mut sets = DisjointSets((0..patches.len()).collect());
    let mut areas = patches.iter().map(|patch| patch.area).collect::<Vec<_>>();
    // The first pass joins all but at doors and stairs. The second gives rooms that are too small to a neighbour.
    for is_tidying in [false, true] {
        contacts.retain(|pair| {
            let mut roots = pair.map(|patch| sets.root(patch));
            roots.sort_by(|a, b| patches[*b].clearance.total_cmp(&patches[*a].clearance));
            let [wide, narrow] = roots.map(|root| &patches[root]);
            let is_door =
                width(pair) < MAX_DOOR_CLEARANCE.min(MAX_DOOR_SHARE * narrow.clearance) && !narrow.is_stairs;
            let smallest =
                |root: usize| if patches[root].is_stairs { MIN_STAIRS_AREA } else { MIN_ROOM_AREA };
            if is_tidying && areas[roots[0]] < smallest(roots[0]) && areas[roots[0]] < areas[roots[1]] {
                roots.reverse();
            }
            let joins = if is_tidying {
                areas[roots[1]] < smallest(roots[1])
            } else {
                wide.is_stairs == narrow.is_stairs && !is_door
            };
            if joins && roots[0] != roots[1] {
                sets.0[roots[1]] = roots[0];
                areas[roots[0]] += areas[roots[1]];
            }
            !joins && roots[0] != roots[1]
        });
    }
    (sets, contacts)
}

/// Takes the rooms from the largest. Each that is on no storey yet gives its height to a new one.
fn find_storeys(map: &mut Map) {
    let mut rooms: Vec<&Room> = map.rooms.iter().collect();
    rooms.sort_by(|a, b| a.is_stairs.cmp(&b.is_stairs).then(b.area.total_cmp(&a.area)));
    for room in rooms {
        let height = room.centre.z as f32;
        let apart = if room.area < MAX_LANDING_AREA { MAX_LANDING_RISE } else { MIN_STOREY_HEIGHT };
        if map.storeys.is_empty()
            || (!room.is_stairs && map.storeys.iter().all(|storey| (storey - height).abs() > apart))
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
