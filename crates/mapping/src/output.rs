//! What the stage hands to its host.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use surefoot_geometry::Vec3;
use surefoot_types::Class;

use crate::CELL;
use crate::grid::Grid;

/// A point of some surface.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MapPoint {
    /// In m.
    pub position: [f32; 3],
    /// Red, green and blue.
    pub colour: Option<[u8; 3]>,
    /// Zero is unknown.
    pub label: u16,
    /// Whether several images agree on that.
    pub is_label_sure: bool,
    /// In the camera's own unit.
    pub thermal: Option<f32>,
}

impl MapPoint {
    pub(crate) fn place(&self) -> Vec3 {
        self.position.map(f64::from).into()
    }
}

/// One cell of the ground.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ground {
    /// Its lowest corner along x and y, in cells.
    pub cell: [i32; 2],
    /// In m.
    pub height: f32,
    /// Of that, in m².
    pub variance: f32,
    /// From 1 on level ground to 0, exactly, where the robot must not step.
    pub traversability: f32,
    /// How high the highest thing within a stride stands over it, in m.
    pub obstacle: f32,
    /// Its place in the map's list of rooms.
    pub room: Option<usize>,
}

impl Ground {
    /// Its centre, in m.
    pub fn position(&self) -> Vec3 {
        Vec3::new(
            (f64::from(self.cell[0]) + 0.5) * CELL,
            (f64::from(self.cell[1]) + 0.5) * CELL,
            self.height.into(),
        )
    }

    /// Green where it is level, through yellow, and red where the robot must not step.
    pub fn colour(&self) -> [u8; 3] {
        let blend = |(hard, easy): (f32, f32)| (hard + (easy - hard) * self.traversability) as u8;
        if self.traversability > 0.0 {
            [(240.0, 60.0), (200.0, 170.0), (60.0, 110.0)].map(blend)
        } else {
            [200, 55, 60]
        }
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
    /// That is walkable, in m².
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
    /// The labels that were left out because they move.
    pub moving: Vec<u16>,
    /// Between visits, if they were compared.
    pub change: Option<crate::Change>,
}

impl Map {
    /// The storey whose floor is nearest to a height.
    pub fn storey_at(&self, height: f32) -> usize {
        self.storeys.windows(2).take_while(|pair| height > (pair[0] + pair[1]) / 2.0).count()
    }

    /// A storey's ground, with the nearer half of its stairs. None if that would have over 100 million cells.
    pub fn storey(&self, storey: usize) -> Option<Grid<'_>> {
        let is_own = |ground: &Ground| self.storey_at(ground.height) == storey;
        let own = || self.terrain.iter().filter(|ground| is_own(ground));
        let span = |axis: usize| {
            Some((own().map(|ground| ground.cell[axis]).min()?, own().map(|ground| ground.cell[axis]).max()?))
        };
        let spans = [span(0)?, span(1)?];
        let size = spans.map(|(low, high)| high.abs_diff(low) as usize + 1);
        (size[0] * size[1] <= 100_000_000).then(|| {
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

/// The colour that the rig gives a label, or else one of ten.
pub fn class_colour(classes: &[Class], label: u16) -> [u8; 3] {
    const PALETTE: [u32; 10] =
        [0x9aa3ad, 0x4e9f6e, 0x5b8fd6, 0xc9c3b4, 0xe9a820, 0xb0609e, 0xd94f45, 0x3fb8b0, 0x8a6a4a, 0xb5c94a];
    let given = classes.iter().find(|class| class.label == label).and_then(|class| class.colour);
    let [_, red, green, blue] =
        PALETTE[if label == 0 { 0 } else { 1 + usize::from(label - 1) % 9 }].to_be_bytes();
    given.unwrap_or([red, green, blue])
}

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Scans and depth frames that went into the map.
    pub views: u64,
    /// Those, and images, that came faster than the mapper takes them.
    pub shed: u64,
    /// Those that no pose came for.
    pub unplaced: u64,
    /// Those that came while the estimate was lost.
    pub while_lost: u64,
    /// Voxels that were seen through, and cleared.
    pub cleared: u64,
    /// Submaps that were made.
    pub submaps: u64,
    /// Submaps that were forgotten, since neither the memory nor the storage had room for them.
    pub submaps_forgotten: u64,
}

impl Counts {
    /// Each by its name.
    pub fn named(&self) -> [(&'static str, u64); 7] {
        [
            ("views", self.views),
            ("shed", self.shed),
            ("unplaced", self.unplaced),
            ("while_lost", self.while_lost),
            ("cleared", self.cleared),
            ("submaps", self.submaps),
            ("submaps_forgotten", self.submaps_forgotten),
        ]
    }
}
