//! The buildings, and the way through each.

use rand::RngExt;
use surefoot_geometry::{Pose, Vec3};

use crate::random;
use crate::route::Route;
use crate::world::{Block, Surface, World};

/// The steps of the house's stairs.
const STEPS: u32 = 16;
/// A step's height, in m.
const RISE: f64 = 0.17;
/// A step's depth, in m.
const TREAD: f64 = 0.3;
/// From one floor of the house to the next, in m.
const STOREY: f64 = STEPS as f64 * RISE;
/// The thickness of the house's upper floor, in m.
const SLAB: f64 = 0.2;
/// The thickness of a tread with open risers, in m.
const BOARD: f64 = 0.04;
/// The garden's slope, in rad.
const SLOPE: f64 = 22.0_f64.to_radians();
/// The thickness of a wall, in m.
const WALL: f64 = 0.15;
/// The side of the scenario's chest, in m.
const CHEST_SIDE: f64 = 0.7;
/// Open ground is furnished in squares with this side, in m.
const SQUARE_SIDE: f64 = 10.0;
/// The most pieces of furniture in a room.
const MAX_FURNITURE: usize = 6;
/// The random places that are tried for them.
const FURNISHING_ATTEMPTS: usize = 200;
/// From a piece's centre to the edge of its room, at least, in m.
const WALL_CLEARANCE: f64 = 0.7;
/// From a piece's surface to the route, at least, in m.
const ROUTE_CLEARANCE: f64 = 0.8;
/// From a piece's centre to the table, at least, in m.
const TABLE_CLEARANCE: f64 = 1.2;
/// Between the centres of two pieces, at least, in m.
const FURNITURE_SPACING: f64 = 1.5;

/// Where a walk takes place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// Two furnished storeys of two rooms each, and a table. The way goes up the stairs, round, down, and home.
    House,
    /// Two furnished rooms with 40 m of bare corridor between them.
    Corridor,
    /// A walled yard with crates. The way goes 300 m around a building, and then a little further.
    Courtyard,
    /// A roofed hall of 100 m by 80 m with crates. The way goes up and down its eight aisles, which look alike.
    Warehouse,
    /// A lawn with a bush. The way goes up a slope of 22° to a half landing, and up open risers to a terrace.
    Garden,
}

/// A rectangle of floor to furnish.
struct Room {
    /// The corner with the lowest `x y`.
    low: [f64; 2],
    /// The corner with the highest `x y`.
    high: [f64; 2],
    /// The floor's height.
    floor: f64,
}

/// A place before it is furnished. All lengths are in m, in the world's frame.
struct Layout {
    blocks: Vec<Block>,
    rooms: Vec<Room>,
    route: Route,
}

impl Place {
    /// The furnished place, and the way through it. The arguments are the scenario's.
    pub(crate) fn build(self, seed: u64, laps: usize, chest: Option<[f64; 2]>) -> (World, Route) {
        let Layout { mut blocks, rooms, route } = match self {
            Self::House => house(laps),
            Self::Corridor => corridor(),
            Self::Courtyard => courtyard(),
            Self::Warehouse => warehouse(),
            Self::Garden => garden(),
        };
        for (index, room) in rooms.iter().enumerate() {
            furnish(&mut blocks, room, &route, &mut random::generator(seed, "furniture", index));
        }
        if let Some([x, y]) = chest {
            let centre = Vec3::new(x, y, CHEST_SIDE / 2.0);
            blocks.push(Block::turned(centre, Vec3::repeat(CHEST_SIDE), 0.0).of(Surface::Cupboard));
        }
        (World::new(blocks), route)
    }

    /// The person who walks to and fro in the house, at a time in s.
    pub(crate) fn passer_by(self, time: f64) -> Option<Block> {
        let centre = Vec3::new(11.5 + 2.5 * (0.4 * time).sin(), 1.0, 0.85);
        (self == Self::House).then(|| Block::turned(centre, Vec3::new(0.3, 0.5, 1.7), 0.0))
    }
}

fn house(laps: usize) -> Layout {
    // The stairs climb along x from `foot` to `head`, between y = `side` and the outer wall.
    let foot = 8.0;
    let head = foot + f64::from(STEPS) * TREAD;
    let side = 8.4;
    let mut blocks = shell(16.0, 10.0, 2.0 * STOREY);
    // The upper floor, in three slabs around the stairwell.
    for (low, high) in [([0.0, 0.0], [16.0, side]), ([0.0, side], [foot, 10.0]), ([head, side], [16.0, 10.0])]
    {
        blocks.push(
            Block::between([low[0], low[1], STOREY - SLAB], [high[0], high[1], STOREY]).of(Surface::Floor),
        );
    }
    for step in (0..STEPS).map(f64::from) {
        let low = [foot + step * TREAD, side, 0.0];
        let high = [foot + (step + 1.0) * TREAD, 10.0, (step + 1.0) * RISE];
        blocks.push(Block::between(low, high).of(Surface::Stairs));
    }
    // A table: its top, and a leg at each end.
    blocks.extend([
        Block::between([11.0, 3.6, 0.7], [12.8, 4.6, 0.74]).of(Surface::Table),
        Block::between([11.0, 4.05, 0.0], [11.1, 4.15, 0.7]).of(Surface::Table),
        Block::between([12.7, 4.05, 0.0], [12.8, 4.15, 0.7]).of(Surface::Table),
    ]);
    let mut rooms = Vec::new();
    for floor in [0.0, STOREY] {
        // The wall between the rooms: beside the door, above it, and on its other side.
        for (from, to, bottom) in [(0.0, 4.3, 0.0), (4.3, 5.7, 2.1), (5.7, 10.0, 0.0)] {
            blocks.push(Block::between([5.5, from, floor + bottom], [5.5 + WALL, to, floor + STOREY - SLAB]));
        }
        rooms.push(Room { low: [0.0, 0.0], high: [5.5, 10.0], floor });
        rooms.push(Room { low: [5.7, 1.5], high: [16.0, side], floor });
    }
    let bottom = [foot - TREAD / 2.0, 9.2, 0.0];
    let top = [head - TREAD / 2.0, 9.2, STOREY];
    let lap = [
        [3.6, 5.0, 0.0],
        [6.8, 5.0, 0.0],
        [6.6, 9.2, 0.0],
        bottom,
        top,
        [14.6, 9.2, STOREY],
        [14.8, 5.0, STOREY],
        [11.5, 4.0, STOREY],
        [11.0, 6.6, STOREY],
        [13.9, 7.2, STOREY],
        [13.9, 9.2, STOREY],
        top,
        bottom,
        [6.6, 9.2, 0.0],
        [7.0, 6.8, 0.0],
        [9.5, 6.2, 0.0],
        [9.0, 4.0, 0.0],
        [7.0, 5.0, 0.0],
        [3.6, 5.0, 0.0],
    ];
    let turn = [[1.6, 4.6, 0.0], [1.6, 2.2, 0.0], [3.4, 2.2, 0.0]];
    let later_laps = [&turn[..], &lap].concat().repeat(laps.saturating_sub(1));
    let route = Route::new(&[&[[2.0, 2.0, 0.0]], &lap[..], &later_laps, &[[2.2, 2.4, 0.0]]].concat());
    Layout { blocks, rooms, route }
}

fn corridor() -> Layout {
    let mut blocks = shell(50.0, 6.0, 2.6);
    blocks.extend([
        Block::between([5.0, 0.0, 0.0], [45.0, 2.0, 2.6]),
        Block::between([5.0, 4.0, 0.0], [45.0, 6.0, 2.6]),
    ]);
    let rooms = vec![
        Room { low: [0.0, 0.0], high: [5.0, 6.0], floor: 0.0 },
        Room { low: [45.0, 0.0], high: [50.0, 6.0], floor: 0.0 },
    ];
    let route = Route::new(&[[1.5, 1.2, 0.0], [3.0, 3.0, 0.0], [47.0, 3.0, 0.0], [48.2, 4.5, 0.0]]);
    Layout { blocks, rooms, route }
}

fn courtyard() -> Layout {
    let mut blocks = shell(110.0, 60.0, 5.0);
    let _roof = blocks.pop();
    // The building in the middle.
    blocks.push(Block::between([10.0, 10.0, 0.0], [100.0, 50.0, 8.0]));
    let mut rooms = squares(11, 6);
    rooms.retain(|Room { low: [x, y], .. }| !(10.0..100.0).contains(x) || !(10.0..50.0).contains(y));
    let corners =
        [[20.0, 5.0], [105.0, 5.0], [105.0, 55.0], [5.0, 55.0], [5.0, 5.0], [20.0, 5.3], [35.0, 5.3]];
    Layout { blocks, rooms, route: Route::new(&corners.map(|[x, y]| [x, y, 0.0])) }
}

fn warehouse() -> Layout {
    let mut blocks = shell(100.0, 80.0, 4.0);
    let mut corners = Vec::new();
    for aisle in 0..8 {
        let y = 10.0 * f64::from(aisle);
        let ends = if aisle % 2 == 0 { [4.0, 96.0] } else { [96.0, 4.0] };
        // The wall to the next aisle leaves a gap where the way turns.
        let from = if aisle % 2 == 0 { 0.0 } else { 8.0 };
        blocks.push(Block::between([from, y + 10.0, 0.0], [from + 92.0, y + 10.0 + WALL, 4.0]));
        corners.extend(ends.map(|x| [x, y + 5.0, 0.0]));
    }
    Layout { blocks, rooms: squares(10, 8), route: Route::new(&corners) }
}

fn garden() -> Layout {
    let mut blocks = shell(20.0, 8.0, 5.0);
    let _roof = blocks.pop();
    let floor = |low, high| Block::between(low, high).of(Surface::Floor);
    let landing = STOREY / 2.0;
    let foot = 5.0;
    let crest = foot + landing / SLOPE.tan();
    let slope_size = Vec3::new(landing / SLOPE.sin(), 1.6, SLAB);
    let middle = Pose::new(Vec3::new((foot + crest) / 2.0, 4.0, landing / 2.0), Vec3::y() * -SLOPE);
    blocks.push(
        Block::placed(&(middle * Pose::translation(0.0, 0.0, -SLAB / 2.0)), slope_size).of(Surface::Floor),
    );

    let stairs = crest + 2.0;
    let head = stairs + f64::from(STEPS / 2) * TREAD;
    blocks.push(floor([crest, 2.8, landing - SLAB], [stairs, 5.2, landing]));
    for step in (0..STEPS / 2).map(f64::from) {
        let top = landing + (step + 1.0) * RISE;
        let low = [stairs + step * TREAD, 3.2, top - BOARD];
        blocks.push(Block::between(low, [stairs + (step + 1.0) * TREAD, 4.8, top]).of(Surface::Stairs));
    }
    blocks.push(floor([head, 0.0, STOREY - SLAB], [20.0, 8.0, STOREY]));

    // The bush is too steep to climb, but rises in small steps to a flat top.
    for layer in (1..=12).map(f64::from) {
        let side = 1.7 - 0.06 * layer;
        let size = Vec3::new(side, side, 0.04 * layer);
        blocks.push(Block::turned(Vec3::new(7.5, 6.4, size.z / 2.0), size, 0.8).of(Surface::Cupboard));
    }
    let way = [
        [1.0, 0.0],
        [foot, 0.0],
        [crest, landing],
        [stairs - TREAD / 2.0, landing],
        [head - TREAD / 2.0, STOREY],
        [17.0, STOREY],
    ];
    Layout { blocks, rooms: Vec::new(), route: Route::new(&way.map(|[x, z]| [x, 4.0, z])) }
}

/// A grid of squares on the ground, from the origin, row after row.
fn squares(columns: u32, rows: u32) -> Vec<Room> {
    let square = |index: u32| {
        let x = SQUARE_SIDE * f64::from(index % columns);
        let y = SQUARE_SIDE * f64::from(index / columns);
        Room { low: [x, y], high: [x + SQUARE_SIDE, y + SQUARE_SIDE], floor: 0.0 }
    };
    (0..columns * rows).map(square).collect()
}

/// Four walls, a floor and last a roof, around the space from the origin to this corner.
fn shell(x: f64, y: f64, z: f64) -> Vec<Block> {
    let mut blocks = Vec::new();
    for (axis, length) in [x, y, z].into_iter().enumerate() {
        for from in [-WALL, length] {
            let mut low = [-WALL; 3];
            let mut high = [x + WALL, y + WALL, z + WALL];
            low[axis] = from;
            high[axis] = from + WALL;
            blocks.push(Block::between(low, high).of(if axis == 2 { Surface::Floor } else { Surface::Wall }));
        }
    }
    blocks
}

/// Stands cupboards and chests of random sizes in a room, clear of the route, the table and each other.
fn furnish(blocks: &mut Vec<Block>, room: &Room, route: &Route, rng: &mut impl RngExt) {
    let mut centres: Vec<Vec3> = Vec::new();
    for _ in 0..FURNISHING_ATTEMPTS {
        let size =
            Vec3::new(rng.random_range(0.5..1.2), rng.random_range(0.4..0.7), rng.random_range(0.45..1.8));
        let [x, y] = [0, 1]
            .map(|axis| rng.random_range(room.low[axis] + WALL_CLEARANCE..room.high[axis] - WALL_CLEARANCE));
        let centre = Vec3::new(x, y, room.floor + size.z / 2.0);
        let yaw = rng.random_range(0.0..std::f64::consts::PI);
        let block = Block::turned(centre, size, yaw).of(Surface::Cupboard);
        let is_clear = route
            .samples()
            .iter()
            .all(|sample| block.distance(&(sample + Vec3::z() * 0.3)) > ROUTE_CLEARANCE)
            && blocks
                .iter()
                .all(|other| other.surface != Surface::Table || other.distance(&centre) > TABLE_CLEARANCE)
            && centres.iter().all(|other| (other - centre).xy().norm() > FURNITURE_SPACING);
        if is_clear && centres.len() < MAX_FURNITURE {
            centres.push(centre);
            blocks.push(block);
        }
    }
}
