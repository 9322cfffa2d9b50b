//! A way from one point to another: first through the rooms, then over their walkable ground.

use rustc_hash::FxHashMap;
use surefoot_geometry::Vec3;
use surefoot_geometry::search::cheapest;
use surefoot_mapping::{CELL, Ground, Map, Room};
use surefoot_types::Stepping;
use tracing::debug;

/// The radius of a quadruped or a person, in m.
pub const RADIUS: f64 = 0.3;
/// An end of the way is moved to ground within this many metres of it, measured horizontally.
const SNAP_DISTANCE: f64 = 0.3;
/// It may lie this many metres over that ground, as a robot's base does, and half as far under it.
const SNAP_HEIGHT: f64 = 1.5;
/// In choosing that ground, a vertical metre counts as this many horizontal ones. It only decides between storeys.
const SNAP_HEIGHT_WEIGHT: f64 = 0.05;
/// A step passes over at most this many cells that have not been seen: 12 cm, which a foot can bridge.
const MAX_UNSEEN_CELLS: i32 = 3;
/// Ground nearer than this many metres to where the robot must not go costs more, up to twice.
const PREFERRED_MARGIN: f64 = 0.4;
/// The most metres between two waypoints.
const WAYPOINT_SPACING: f64 = 0.3;
/// A straight line replaces at most this many cells of the way, which bounds the time for trying lines.
const MAX_SHORTCUT_CELLS: usize = 150;
/// To a cell's neighbours.
const DIRECTIONS: [[i32; 2]; 8] = [[1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1]];

/// Where a way is to end.
#[derive(Clone, Debug, PartialEq)]
pub enum Goal {
    /// In `map`.
    Point(Vec3),
    /// The room of this name, or of this kind the one with the shortest way.
    Room(String),
}

/// Waypoints on the ground, for a robot of this radius in m; else the reason why there is no way.
pub fn plan(
    map: &Map,
    stepping: &Stepping,
    radius: f64,
    from: &Vec3,
    to: &Goal,
) -> Result<Vec<Vec3>, String> {
    let terrain = Terrain::new(map, stepping);
    let start = terrain.snap(from, "start", radius)?;
    let way_to = |end: usize| plan_between(map, &terrain, radius, [start, end]);
    let name = match to {
        Goal::Point(point) => return way_to(terrain.snap(point, "goal", radius)?),
        Goal::Room(name) => name,
    };
    let length = |way: &Result<Vec<Vec3>, String>| {
        way.as_ref().map_or(f64::INFINITY, |way| way.windows(2).map(|pair| (pair[1] - pair[0]).norm()).sum())
    };
    let ways = map.rooms_called(name).map(|room| way_to(terrain.inside(map, room, radius)?));
    ways.min_by(|a, b| length(a).total_cmp(&length(b))).unwrap_or_else(|| {
        let names: Vec<&str> = map.rooms.iter().map(|room| room.name.as_str()).collect();
        Err(format!("no room is called `{name}`; the map has: {}", names.join(", ")))
    })
}

fn plan_between(map: &Map, terrain: &Terrain, radius: f64, ends: [usize; 2]) -> Result<Vec<Vec3>, String> {
    let from = &map.terrain[ends[0]].position();
    let rooms = ends.map(|end| map.terrain[end].room);
    let through = rooms[0].zip(rooms[1]).and_then(|(first, last)| rooms_between(map, [first, last], from));
    let is_on_the_way = |ground: &Ground| {
        ground.room.zip(through.as_ref()).is_some_and(|(room, through)| through.contains(&room))
    };
    // A door may have been blocked, or be too narrow, so other rooms are tried too.
    let cells = terrain.way(ends, radius, &is_on_the_way).or_else(|| terrain.way(ends, radius, &|_| true));
    if let Some(cells) = cells {
        debug!(rooms = ?through, cells = cells.len(), "found a way");
        return Ok(terrain.waypoints(&cells, radius));
    }
    let name =
        |room: Option<usize>| room.and_then(|room| map.rooms.get(room)).map_or("no room", |room| &room.name);
    let [first, last] = rooms.map(name);
    if terrain.way(ends, 0.0, &|_| true).is_some() {
        Err(format!("every way from `{first}` to `{last}` is too narrow for a radius of {radius} m"))
    } else {
        Err(format!(
            "no walkable ground that has been seen leads from the start in `{first}` to the goal in `{last}`"
        ))
    }
}

/// The rooms along the shortest way from door to door.
fn rooms_between(map: &Map, [first, last]: [usize; 2], from: &Vec3) -> Option<Vec<usize>> {
    // Each door is two nodes, one for each way through it. The last node is the start.
    let start = 2 * map.doors.len();
    let behind = |node: usize| {
        map.doors.get(node / 2).map_or((first, *from), |door| (door.rooms[node % 2], door.position))
    };
    let onwards = |node: usize| {
        let (room, position) = behind(node);
        (0..start)
            .filter(|next| behind(next ^ 1).0 == room)
            .map(|next| (next, (behind(next).1 - position).norm()))
            .collect()
    };
    let nodes = way_between(start + 1, start, onwards, |node| behind(node).0 == last)?;
    Some(nodes.into_iter().map(|node| behind(node).0).collect())
}

/// The cheapest way among `count` nodes from a start to any goal, by steps that each have a cost.
fn way_between(
    count: usize,
    start: usize,
    steps: impl Fn(usize) -> Vec<(usize, f64)>,
    is_goal: impl Fn(usize) -> bool,
) -> Option<Vec<usize>> {
    let (arrivals, goal) =
        cheapest((count, [start]), |node, cost| added(steps(node), cost), |cost| *cost, is_goal);
    let mut way: Vec<usize> = std::iter::successors(Some(goal?), |node| arrivals[*node]?.from).collect();
    way.reverse();
    Some(way)
}

/// Each step's cost, plus the `cost` of the way so far.
fn added(steps: Vec<(usize, f64)>, cost: f64) -> impl Iterator<Item = (usize, f64)> {
    steps.into_iter().map(move |(next, step)| (next, cost + step))
}

/// The ground as a graph. A cell is named by its place in `grounds`.
struct Terrain<'a> {
    grounds: &'a [Ground],
    columns: FxHashMap<[i32; 2], Vec<usize>>,
    stepping: &'a Stepping,
    /// From each cell to the nearest obstacle or drop, in m.
    to_obstacle: Vec<f64>,
    /// From each cell to the end of the seen ground, in m.
    to_unseen: Vec<f64>,
}

impl<'a> Terrain<'a> {
    fn new(map: &'a Map, stepping: &'a Stepping) -> Self {
        let grounds = &map.terrain[..];
        let mut columns = FxHashMap::<_, Vec<usize>>::default();
        grounds
            .iter()
            .enumerate()
            .for_each(|(number, ground)| columns.entry(ground.cell).or_default().push(number));
        let own = Self { grounds, columns, stepping, to_obstacle: Vec::new(), to_unseen: Vec::new() };
        let distances = |is_source: &dyn Fn(&usize) -> bool| -> Vec<f64> {
            let sources = (grounds.len(), (0..grounds.len()).filter(is_source));
            let (arrivals, _) =
                cheapest(sources, |cell, cost| added(own.steps(cell), cost), |cost| *cost, |_| false);
            arrivals.iter().map(|arrival| arrival.map_or(f64::INFINITY, |arrival| arrival.way)).collect()
        };
        // Ground within a stride of an obstacle is not walkable already.
        let to_obstacle = distances(&|cell| grounds[*cell].traversability <= 0.0)
            .iter()
            .map(|distance| distance + stepping.stride)
            .collect();
        let to_unseen = distances(&|cell| own.steps(*cell).len() < DIRECTIONS.len());
        Self { to_obstacle, to_unseen, ..own }
    }

    /// The cell of a column that is within a step of this height.
    fn at(&self, cell: [i32; 2], height: f32) -> Option<usize> {
        self.columns
            .get(&cell)?
            .iter()
            .copied()
            .find(|other| f64::from(self.grounds[*other].height - height).abs() < self.stepping.step_height)
    }

    /// The next cell in each direction, with its distance.
    fn steps(&self, from: usize) -> Vec<(usize, f64)> {
        let Ground { cell: [x, y], height, .. } = self.grounds[from];
        let step = |[across, along]: [i32; 2]| {
            (1..=MAX_UNSEEN_CELLS + 1).find_map(|count| {
                Some((
                    self.at([x + count * across, y + count * along], height)?,
                    CELL * f64::from(count) * f64::from(across).hypot(along.into()),
                ))
            })
        };
        DIRECTIONS.into_iter().filter_map(step).collect()
    }

    fn fits(&self, cell: usize, radius: f64) -> bool {
        self.grounds[cell].traversability > 0.0 && self.to_obstacle[cell] >= radius
    }

    /// How far a cell is from all that the robot should keep away from, in m, up to the preferred margin.
    fn margin(&self, cell: usize, radius: f64) -> f64 {
        (self.to_obstacle[cell] - radius).min(self.to_unseen[cell]).min(PREFERRED_MARGIN)
    }

    /// The cell of a room on which the robot fits, nearest to the room's centre.
    fn inside(&self, map: &Map, room: usize, radius: f64) -> Result<usize, String> {
        let Room { name, centre, .. } = &map.rooms[room];
        let distance = |cell: &usize| (self.grounds[*cell].position() - centre).norm();
        (0..self.grounds.len())
            .filter(|cell| self.grounds[*cell].room == Some(room) && self.fits(*cell, radius))
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .ok_or_else(|| {
                format!("`{name}` has no walkable ground that is wide enough for a radius of {radius} m")
            })
    }

    /// The nearest cell under a point on which the robot fits.
    fn snap(&self, point: &Vec3, what: &str, radius: f64) -> Result<usize, String> {
        let offset = |cell: &usize| point - self.grounds[*cell].position();
        let near: Vec<usize> = (0..self.grounds.len())
            .filter(|cell| {
                offset(cell).xy().norm() < SNAP_DISTANCE
                    && (-SNAP_HEIGHT / 2.0..SNAP_HEIGHT).contains(&offset(cell).z)
            })
            .collect();
        let distance = |cell: &usize| offset(cell).xy().norm() + SNAP_HEIGHT_WEIGHT * offset(cell).z.abs();
        near.iter()
            .copied()
            .filter(|cell| self.fits(*cell, radius))
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .ok_or_else(|| {
                let cause = if near.is_empty() {
                    "is over no ground that has been seen"
                } else {
                    "is too near to an obstacle or a drop"
                };
                format!("the {what} at {:.2}, {:.2}, {:.2} {cause}", point.x, point.y, point.z)
            })
    }

    /// The cheapest way between two cells, over those that are open.
    fn way(
        &self,
        [start, goal]: [usize; 2],
        radius: f64,
        is_open: &dyn Fn(&Ground) -> bool,
    ) -> Option<Vec<usize>> {
        let onwards = |cell: usize| {
            let open = self
                .steps(cell)
                .into_iter()
                .filter(|(next, _)| self.fits(*next, radius) && is_open(&self.grounds[*next]));
            open.map(|(next, length)| (next, length * (2.0 - self.margin(next, radius) / PREFERRED_MARGIN)))
                .collect()
        };
        way_between(self.grounds.len(), start, onwards, |cell| cell == goal)
    }

    /// Cuts corners wherever the straight line keeps as much margin as the way that it replaces.
    fn waypoints(&self, cells: &[usize], radius: f64) -> Vec<Vec3> {
        let mut way = vec![cells[0]];
        let mut at = 0;
        while at + 1 < cells.len() {
            let shortcut = |to: usize| {
                let least = cells[at..=to]
                    .iter()
                    .map(|cell| self.margin(*cell, radius))
                    .fold(PREFERRED_MARGIN, f64::min)
                    - CELL;
                Some((
                    to,
                    self.line([cells[at], cells[to]], |cell| {
                        self.fits(cell, radius) && self.margin(cell, radius) >= least
                    })?,
                ))
            };
            let (to, line) = (at + 2..cells.len().min(at + MAX_SHORTCUT_CELLS))
                .rev()
                .find_map(shortcut)
                .unwrap_or((at + 1, vec![cells[at + 1]]));
            way.extend(line);
            at = to;
        }
        let mut points: Vec<Vec3> = way.iter().map(|cell| self.grounds[*cell].position()).collect();
        let goal = points[points.len() - 1];
        points.dedup_by(|next, last| (*next - *last).norm() < WAYPOINT_SPACING - 2.0 * CELL);
        points.extend((points.last() != Some(&goal)).then_some(goal));
        points
    }

    /// The cells after the first on the straight way to the second, if all are there and good.
    fn line(&self, [from, to]: [usize; 2], is_good: impl Fn(usize) -> bool) -> Option<Vec<usize>> {
        let [first, last] = [from, to].map(|cell| self.grounds[cell].cell);
        let mut here = from;
        let count = (last[0] - first[0]).abs().max((last[1] - first[1]).abs());
        let next = |step: i32| {
            let cell = [0, 1].map(|axis| {
                first[axis] + (f64::from((last[axis] - first[axis]) * step) / f64::from(count)).round() as i32
            });
            here = self.at(cell, self.grounds[here].height).filter(|cell| is_good(*cell))?;
            Some(here)
        };
        (1..=count).map(next).collect::<Option<Vec<usize>>>().filter(|line| line.last() == Some(&to))
    }
}

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use super::*;

    /// A floor of 4 m by 4 m with a wall across it at x = 2, but for a gap of this many walkable cells.
    fn hall(gap: i32) -> Map {
        let ground = |cell @ [x, y]: [i32; 2]| {
            let traversability = f32::from(u8::from(!(45..56).contains(&x) || (70..70 + gap).contains(&y)));
            Ground { cell, height: 0.0, variance: 0.0, traversability, obstacle: 0.0, room: None }
        };
        Map { terrain: (0..10_000).map(|at| ground([at % 100, at / 100])).collect(), ..Map::default() }
    }

    #[test]
    fn a_rooms_kind_leads_to_the_nearest_that_can_be_reached() {
        let way = |gap, name: &str| {
            let mut map = hall(gap);
            // The centre of the first is in its wall.
            for (name, x, y) in
                [("Living room 1", 2.1, 0.5), ("Living room 2", 0.5, 3.9), ("ward 1", 1.0, 1.0)]
            {
                let centre = Vec3::new(x, y, 0.0);
                map.rooms.push(Room {
                    name: name.to_owned(),
                    is_stairs: false,
                    storey: 0,
                    centre,
                    area: 1.0,
                });
            }
            for ground in &mut map.terrain {
                ground.room =
                    Some(if ground.cell[0] > 50 { 0 } else { 1 + usize::from(ground.cell[1] < 90) });
            }
            plan(&map, &Stepping::default(), 0.35, &Vec3::new(1.0, 2.0, 0.4), &Goal::Room(name.to_owned()))
        };
        let end = |gap, name| *way(gap, name).unwrap().last().unwrap();
        assert!(end(11, "living_room").y > 3.6 && end(0, "living room").y > 3.6);
        assert!((end(11, "living room 1") - Vec3::new(2.4, 0.5, 0.0)).norm() < 0.1);
        assert!(way(0, "living room 1").unwrap_err().contains("no walkable ground"));
        assert!(way(11, "room").unwrap_err().ends_with("has: Living room 1, Living room 2, ward 1"));
    }

    #[test]
    fn a_way_keeps_to_the_middle_of_a_gap_or_says_why_there_is_none() {
        let way = |gap, to: [f64; 3]| {
            plan(&hall(gap), &Stepping::default(), 0.35, &Vec3::new(0.5, 0.5, 0.4), &Goal::Point(to.into()))
        };
        let points = way(11, [3.5, 0.5, 0.0]).unwrap();
        assert!(
            points
                .iter()
                .filter(|point| (point.x - 2.0).abs() < 0.2)
                .all(|point| (point.y - 3.02).abs() < 0.1)
        );
        assert!(
            points
                .windows(2)
                .map(|pair| (pair[1] - pair[0]).norm())
                .inspect(|step| assert!(*step <= WAYPOINT_SPACING))
                .sum::<f64>()
                < 7.0
        );
        for (gap, to, phrase) in [
            (4, [3.5, 0.5, 0.0], "too narrow"),
            (0, [3.5, 0.5, 0.0], "no walkable ground"),
            (11, [2.0, 1.0, 0.0], "obstacle"),
            (11, [3.5, 0.5, 3.0], "no ground"),
        ] {
            assert!(way(gap, to).unwrap_err().contains(phrase), "{phrase}");
        }
    }
}
