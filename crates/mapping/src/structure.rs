//! Labels floors, stairs, walls and ceilings by their geometry.

use rustc_hash::FxHashMap;
use surefoot_geometry::cells::cell_of;
use surefoot_types::{Class, ObjectClass, Structure};

use crate::grid::Ground;
use crate::map::{Facing, Map, MapPoint};
use crate::rooms::wall_height;
use crate::volume::CELL;

/// A point within this many metres of the ground's height is part of it.
const GROUND_THICKNESS: f32 = 0.06;
/// A riser reaches this many metres from the ground of its cell.
const RISER_HEIGHT: f32 = 0.22;
/// A ceiling lies at least this many metres over its storey's floor.
const MIN_CEILING_HEIGHT: f32 = 1.9;
/// Upright points are gathered in columns of this side, in m.
const COLUMN: f64 = 0.16;
/// No lower column is a wall, in m, however little the sensors saw.
const MIN_WALL_HEIGHT: f32 = 1.0;
/// A point belongs to the highest storey whose floor lies no more metres over it.
const FLOOR_TOLERANCE: f32 = 0.1;

/// Does nothing unless the classes have the structure's. The ground overrules a detected object, whose box may have
/// spilt onto it. No other label is changed.
pub(crate) fn label(map: &mut Map, classes: &[Class]) {
    if classes.iter().all(|class| class.label != Structure::Floor as u16) {
        return;
    }
    let mut points = std::mem::take(&mut map.points);
    let shapes = Shapes::new(map, &points);
    for point in &mut points {
        let structure = match point.label {
            0 => shapes.ground(point).or_else(|| shapes.wall_or_ceiling(point)),
            label if ObjectClass::of(label).is_some() => shapes.ground(point),
            _ => None,
        };
        if let Some(structure) = structure {
            point.label = structure as u16;
            point.is_label_sure = false;
        }
    }
    map.points = points;
}

/// A column of one storey.
type Column = ([i32; 2], usize);

struct Shapes<'a> {
    map: &'a Map,
    /// In order of their cells.
    grounds: Vec<&'a Ground>,
    /// How high the upright points of each column reach over the floor, in m.
    heights: FxHashMap<Column, f32>,
    wall_height: f32,
}

impl<'a> Shapes<'a> {
    fn new(map: &'a Map, points: &[MapPoint]) -> Self {
        let mut grounds: Vec<&Ground> = map.terrain.iter().collect();
        grounds.sort_by_key(|ground| ground.cell);
        let mut heights = FxHashMap::<Column, f32>::default();
        for (column, height) in
            points.iter().filter(|own| own.facing == Facing::Sideways).filter_map(|own| place(map, own))
        {
            let highest = heights.entry(column).or_default();
            *highest = highest.max(height);
        }
        Self { map, grounds, heights, wall_height: wall_height(map).max(MIN_WALL_HEIGHT) }
    }

    fn ground(&self, point: &MapPoint) -> Option<Structure> {
        let [x, y, _] = cell_of(&point.place(), CELL);
        let first = self.grounds.partition_point(|ground| ground.cell < [x, y]);
        let mut under = self.grounds[first..].iter().take_while(|ground| ground.cell == [x, y]);
        under.find_map(|ground| {
            let is_stairs = ground.room.is_some_and(|room| self.map.rooms[room].is_stairs);
            let is_riser = is_stairs && point.facing == Facing::Sideways && ground.traversability > 0.0;
            let reach = if is_riser { RISER_HEIGHT } else { GROUND_THICKNESS };
            let is_on_it = point.facing != Facing::Down && (point.position[2] - ground.height).abs() < reach;
            is_on_it.then_some(if is_stairs { Structure::Stairs } else { Structure::Floor })
        })
    }

    fn wall_or_ceiling(&self, point: &MapPoint) -> Option<Structure> {
        let (column, height) = place(self.map, point)?;
        match point.facing {
            Facing::Down if height > MIN_CEILING_HEIGHT => Some(Structure::Ceiling),
            Facing::Sideways if self.heights[&column] > self.wall_height => Some(Structure::Wall),
            _ => None,
        }
    }
}

/// A point's column, and its height over that storey's floor in m. None under the lowest floor.
fn place(map: &Map, point: &MapPoint) -> Option<(Column, f32)> {
    let height = point.position[2];
    // A ceiling may lie just under the next floor.
    let tolerance = if point.facing == Facing::Down { -FLOOR_TOLERANCE } else { FLOOR_TOLERANCE };
    let storey = map.storeys.iter().rposition(|floor| *floor < height + tolerance)?;
    let [x, y, _] = cell_of(&point.place(), COLUMN);
    Some((([x, y], storey), height - map.storeys[storey]))
}
