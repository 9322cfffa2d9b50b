//! The buildings, and the way through each.

use rand::Rng;
use surefoot_geometry::Vec3;

use crate::Scenario;
use crate::route::Route;
use crate::world::{Block, Stuff, World};

const STEPS: u32 = 16;
const RISE: f64 = 0.17;
const TREAD: f64 = 0.3;
const STOREY: f64 = STEPS as f64 * RISE;
const WALL: f64 = 0.15;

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
}

/// A floor area to furnish: its lowest and highest `x y`, and its height.
type Room = ([f64; 2], [f64; 2], f64);

impl Place {
    pub(crate) fn build(self, &Scenario { seed, chest, laps, .. }: &Scenario) -> (World, Route) {
        let (mut blocks, rooms, route) = match self {
            Self::House => house(laps),
            Self::Corridor => corridor(),
            Self::Courtyard => courtyard(),
            Self::Warehouse => warehouse(),
        };
        for (index, room) in rooms.iter().enumerate() {
            furnish(&mut blocks, room, &route, &mut crate::random(seed, "furniture", index));
        }
        blocks.extend(
            chest.map(|[x, y]| {
                Block::turned(Vec3::new(x, y, 0.35), Vec3::repeat(0.7), 0.0).of(Stuff::Cupboard)
            }),
        );
        (World::new(blocks), route)
    }

    /// Someone who walks up and down, at this time.
    pub(crate) fn passer_by(self, time: f64) -> Option<Block> {
        let centre = Vec3::new(11.5 + 2.5 * (0.4 * time).sin(), 1.0, 0.85);
        (self == Self::House).then(|| Block::turned(centre, Vec3::new(0.3, 0.5, 1.7), 0.0))
    }
}

fn house(laps: usize) -> (Vec<Block>, Vec<Room>, Route) {
    let foot = 8.0;
    let head = 8.0 + f64::from(STEPS) * TREAD;
    let side = 8.4;
    let mut blocks = shell(16.0, 10.0, 2.0 * STOREY);
    for (low, high) in [([0.0, 0.0], [16.0, side]), ([0.0, side], [foot, 10.0]), ([head, side], [16.0, 10.0])]
    {
        blocks.push(
            Block::between([low[0], low[1], STOREY - 0.2], [high[0], high[1], STOREY]).of(Stuff::Floor),
        );
    }
    for step in (0..STEPS).map(f64::from) {
        blocks.push(
            Block::between(
                [foot + step * TREAD, side, 0.0],
                [foot + (step + 1.0) * TREAD, 10.0, (step + 1.0) * RISE],
            )
            .of(Stuff::Stairs),
        );
    }
    // A table: its top, and a leg at each end.
    for (low, high) in [
        ([11.0, 3.6, 0.7], [12.8, 4.6, 0.74]),
        ([11.0, 4.05, 0.0], [11.1, 4.15, 0.7]),
        ([12.7, 4.05, 0.0], [12.8, 4.15, 0.7]),
    ] {
        blocks.push(Block::between(low, high).of(Stuff::Table));
    }
    let mut rooms = Vec::new();
    for floor in [0.0, STOREY] {
        // A wall with a door between the rooms.
        for (from, to, bottom) in [(0.0, 4.3, 0.0), (4.3, 5.7, 2.1), (5.7, 10.0, 0.0)] {
            blocks.push(Block::between([5.5, from, floor + bottom], [5.5 + WALL, to, floor + STOREY - 0.2]));
        }
        rooms.extend([([0.0, 0.0], [5.5, 10.0], floor), ([5.7, 1.5], [16.0, side], floor)]);
    }
    let up = [foot - TREAD / 2.0, 9.2, 0.0];
    let down = [head - TREAD / 2.0, 9.2, STOREY];
    let lap = [
        [3.6, 5.0, 0.0],
        [6.8, 5.0, 0.0],
        [6.6, 9.2, 0.0],
        up,
        down,
        [14.6, 9.2, STOREY],
        [14.8, 5.0, STOREY],
        [11.5, 4.0, STOREY],
        [11.0, 6.6, STOREY],
        [13.9, 7.2, STOREY],
        [13.9, 9.2, STOREY],
        down,
        up,
        [6.6, 9.2, 0.0],
        [7.0, 6.8, 0.0],
        [9.5, 6.2, 0.0],
        [9.0, 4.0, 0.0],
        [7.0, 5.0, 0.0],
        [3.6, 5.0, 0.0],
    ];
    let turn = [[1.6, 4.6, 0.0], [1.6, 2.2, 0.0], [3.4, 2.2, 0.0]];
    let later = [&turn[..], &lap].concat().repeat(laps.saturating_sub(1));
    let route = Route::new(&[&[[2.0, 2.0, 0.0]], &lap[..], &later, &[[2.2, 2.4, 0.0]]].concat());
    (blocks, rooms, route)
}

fn corridor() -> (Vec<Block>, Vec<Room>, Route) {
    let mut blocks = shell(50.0, 6.0, 2.6);
    blocks.extend([
        Block::between([5.0, 0.0, 0.0], [45.0, 2.0, 2.6]),
        Block::between([5.0, 4.0, 0.0], [45.0, 6.0, 2.6]),
    ]);
    let rooms = vec![([0.0, 0.0], [5.0, 6.0], 0.0), ([45.0, 0.0], [50.0, 6.0], 0.0)];
    (blocks, rooms, Route::new(&[[1.5, 1.2, 0.0], [3.0, 3.0, 0.0], [47.0, 3.0, 0.0], [48.2, 4.5, 0.0]]))
}

fn courtyard() -> (Vec<Block>, Vec<Room>, Route) {
    let mut blocks = shell(110.0, 60.0, 5.0);
    blocks.pop();
    blocks.push(Block::between([10.0, 10.0, 0.0], [100.0, 50.0, 8.0]));
    let squares = (0..66).map(|square| [10.0 * f64::from(square % 11), 10.0 * f64::from(square / 11)]);
    let open = squares.filter(|[x, y]| !(10.0..100.0).contains(x) || !(10.0..50.0).contains(y));
    let corners =
        [[20.0, 5.0], [105.0, 5.0], [105.0, 55.0], [5.0, 55.0], [5.0, 5.0], [20.0, 5.3], [35.0, 5.3]];
    (
        blocks,
        open.map(|[x, y]| ([x, y], [x + 10.0, y + 10.0], 0.0)).collect(),
        Route::new(&corners.map(|[x, y]| [x, y, 0.0])),
    )
}

fn warehouse() -> (Vec<Block>, Vec<Room>, Route) {
    let mut blocks = shell(100.0, 80.0, 4.0);
    let mut corners = Vec::new();
    for aisle in 0..8 {
        let y = 10.0 * f64::from(aisle);
        let ends = if aisle % 2 == 0 { [4.0, 96.0] } else { [96.0, 4.0] };
        let from = if aisle % 2 == 0 { 0.0 } else { 8.0 };
        blocks.push(Block::between([from, y + 10.0, 0.0], [from + 92.0, y + 10.0 + WALL, 4.0]));
        corners.extend(ends.map(|x| [x, y + 5.0, 0.0]));
    }
    let squares = (0..80).map(|square| [10.0 * f64::from(square % 10), 10.0 * f64::from(square / 10)]);
    (blocks, squares.map(|[x, y]| ([x, y], [x + 10.0, y + 10.0], 0.0)).collect(), Route::new(&corners))
}

/// Four walls, a floor and a roof around the space from the origin to this corner.
fn shell(x: f64, y: f64, z: f64) -> Vec<Block> {
    let sides = (0..3).flat_map(|axis| [(axis, -WALL), (axis, [x, y, z][axis])]);
    let slab = |(axis, from): (usize, f64)| {
        let mut low = [-WALL; 3];
        let mut high = [x + WALL, y + WALL, z + WALL];
        low[axis] = from;
        high[axis] = from + WALL;
        Block::between(low, high).of(if axis == 2 { Stuff::Floor } else { Stuff::Wall })
    };
    sides.map(slab).collect()
}

/// Stands up to six cupboards and chests in a room, clear of the route and of each other.
fn furnish(blocks: &mut Vec<Block>, &(low, high, floor): &Room, route: &Route, rng: &mut impl Rng) {
    let mut centres: Vec<Vec3> = Vec::new();
    for _ in 0..200 {
        let size =
            Vec3::new(rng.random_range(0.5..1.2), rng.random_range(0.4..0.7), rng.random_range(0.45..1.8));
        let [x, y] = [0, 1].map(|axis| rng.random_range(low[axis] + 0.7..high[axis] - 0.7));
        let centre = Vec3::new(x, y, floor + size.z / 2.0);
        let block =
            Block::turned(centre, size, rng.random_range(0.0..std::f64::consts::PI)).of(Stuff::Cupboard);
        let clear_of_route =
            route.samples().iter().all(|sample| block.distance(&(sample + Vec3::z() * 0.3)) > 0.8);
        if centres.len() < 6
            && clear_of_route
            && blocks.iter().all(|other| other.stuff != Stuff::Table || other.distance(&centre) > 1.2)
            && centres.iter().all(|other| (other - centre).xy().norm() > 1.5)
        {
            centres.push(centre);
            blocks.push(block);
        }
    }
}
