//! The fused map: surfaces, terrain and rooms.

use std::borrow::Cow;
use std::collections::BTreeMap;

use surefoot_geometry::Vec3;
use surefoot_types::RoomScore;

use crate::grid::{Grid, Ground};
use crate::steps::Flight;

/// A storey with more cells has no raster, which would take 400 MB. That is a square of 400 m.
const MAX_GRID_CELLS: usize = 100_000_000;

/// A point of some surface.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MapPoint {
    /// In m.
    pub position: [f32; 3],
    /// Red, green and blue.
    pub colour: Option<[u8; 3]>,
    /// Zero is unknown.
    pub label: u16,
    /// Whether several images agree on the label.
    pub is_label_sure: bool,
    /// In the camera's own unit.
    pub thermal: Option<f32>,
    /// Which way its surface faces.
    pub facing: Facing,
}

/// The direction of a surface's open side, to within 45°.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Facing {
    /// As a floor does.
    Up,
    /// As a wall does.
    Sideways,
    /// As a ceiling does.
    Down,
    /// Its points do not agree.
    Unknown,
}

impl MapPoint {
    /// Its position in double precision.
    pub fn place(&self) -> Vec3 {
        self.position.map(f64::from).into()
    }
}

/// A room, or a flight of stairs.
#[derive(Clone, Debug, PartialEq)]
pub struct Room {
    /// After what is in it, else `room` or `stairs`; with a number.
    pub name: String,
    /// Whether it is stairs or a steep ramp.
    pub is_stairs: bool,
    /// Its place in the map's list of storeys; for stairs, the nearest.
    pub storey: usize,
    /// A walkable point well inside it.
    pub centre: Vec3,
    /// Its walkable area, in m².
    pub area: f64,
}

/// A way from one room to another: a door, or the end of some stairs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Door {
    /// Their places in the map's list.
    pub rooms: [usize; 2],
    /// On the ground.
    pub position: Vec3,
}

/// What differs between sessions, as points in `map`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Change {
    /// The surfaces that have appeared.
    pub added: Vec<[f32; 3]>,
    /// The surfaces that have gone.
    pub removed: Vec<[f32; 3]>,
}

/// All that has been seen, in `map`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Map {
    /// The surfaces.
    pub points: Vec<MapPoint>,
    /// The ground of all storeys.
    pub terrain: Vec<Ground>,
    /// The floors' heights in m, from the lowest.
    pub storeys: Vec<f32>,
    /// The rooms.
    pub rooms: Vec<Room>,
    /// The ways between them.
    pub doors: Vec<Door>,
    /// The flights of stairs, from the lowest.
    pub flights: Vec<Flight>,
    /// The labels that were left out because they move.
    pub moving: Vec<u16>,
    /// What differs between its sessions, if they were compared.
    pub change: Option<Change>,
}

impl Map {
    /// The number of points with each label but zero.
    pub fn label_counts(&self) -> BTreeMap<u16, usize> {
        let mut counts = BTreeMap::new();
        self.points
            .iter()
            .filter(|point| point.label > 0)
            .for_each(|point| *counts.entry(point.label).or_default() += 1);
        counts
    }

    /// The places in the list of the rooms that a user means by a name: the one that has it, or all of that kind.
    pub fn rooms_called(&self, name: &str) -> impl Iterator<Item = usize> {
        (0..self.rooms.len()).filter(move |number| {
            let whole = self.rooms[*number].name.as_str();
            let kind = whole.rsplit_once(' ').map_or(whole, |(kind, _)| kind);
            RoomScore::is_same_name(whole, name) || RoomScore::is_same_name(kind, name)
        })
    }

    /// The storey whose floor is nearest to a height.
    pub fn storey_at(&self, height: f32) -> usize {
        self.storeys.windows(2).take_while(|pair| height > (pair[0] + pair[1]) / 2.0).count()
    }

    /// A storey's ground, with the nearer half of its stairs. None if it is empty or too large.
    pub fn storey(&self, storey: usize) -> Option<Grid<'_>> {
        let is_own = |ground: &Ground| self.storey_at(ground.height) == storey;
        let own = || self.terrain.iter().filter(|ground| is_own(ground));
        let span = |axis: usize| {
            Some((own().map(|ground| ground.cell[axis]).min()?, own().map(|ground| ground.cell[axis]).max()?))
        };
        let spans = [span(0)?, span(1)?];
        let size = spans.map(|(low, high)| high.abs_diff(low) as usize + 1);
        (size[0] * size[1] <= MAX_GRID_CELLS).then(|| {
            Grid::new(
                spans.map(|(low, _)| low),
                size,
                Cow::Borrowed(&self.terrain),
                is_own,
                self.storeys[storey],
            )
        })
    }
}
