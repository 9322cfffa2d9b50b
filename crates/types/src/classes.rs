//! The classes that need no teaching. Their labels are in users' maps, so none may change.

use std::ops::Range;

use crate::Class;

/// The user's own classes stay below these.
pub const BUILT_IN_LABELS: Range<u16> = 1000..1200;
/// An object's label is this plus its class's number in COCO.
const FIRST_OBJECT: u16 = 1100;

/// A class that the map's geometry gives. Its value is its label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Structure {
    /// The ground, but for stairs.
    Floor = 1001,
    /// Treads and risers.
    Stairs = 1002,
    /// What is upright and tall.
    Wall = 1003,
    /// What faces down from high up.
    Ceiling = 1004,
}

/// A class that the detector finds.
#[derive(Clone, Copy, Debug)]
pub struct ObjectClass {
    /// Its number in COCO.
    pub coco: u16,
    /// For people.
    pub name: &'static str,
    /// It walks off by itself, and must not be stepped on.
    pub moves: bool,
    /// As 0xRRGGBB.
    colour: u32,
}

impl ObjectClass {
    /// Those of COCO's that are large enough for a map, and that a walker meets.
    pub const ALL: [Self; 25] = [
        Self::living(1, "person", 0xe6194b),
        Self::thing(2, "bicycle", 0x469990),
        Self::thing(3, "car", 0x2f6fb0),
        Self::thing(4, "motorcycle", 0x7a5195),
        Self::thing(6, "bus", 0x003f8c),
        Self::thing(8, "truck", 0x4a5d8f),
        Self::thing(11, "fire hydrant", 0xb03a2e),
        Self::thing(15, "bench", 0x9a6324),
        Self::living(17, "cat", 0xff7f9f),
        Self::living(18, "dog", 0xc2185b),
        Self::thing(27, "backpack", 0x808000),
        Self::thing(33, "suitcase", 0xa0a030),
        Self::thing(62, "chair", 0xf032e6),
        Self::thing(63, "couch", 0x911eb4),
        Self::thing(64, "plant", 0xbfef45),
        Self::thing(65, "bed", 0xdcbeff),
        Self::thing(67, "table", 0xf58231),
        Self::thing(70, "toilet", 0xaaffc3),
        Self::thing(72, "screen", 0x4340d8),
        Self::thing(73, "laptop", 0x7f7fff),
        Self::thing(76, "keyboard", 0xb0b0ff),
        Self::thing(78, "microwave", 0xffe119),
        Self::thing(79, "oven", 0x800000),
        Self::thing(81, "sink", 0x42d4f4),
        Self::thing(82, "refrigerator", 0xfffac8),
    ];

    const fn thing(coco: u16, name: &'static str, colour: u32) -> Self {
        Self { coco, name, moves: false, colour }
    }

    const fn living(coco: u16, name: &'static str, colour: u32) -> Self {
        Self { coco, name, moves: true, colour }
    }

    /// The one with this label.
    pub fn of(label: u16) -> Option<Self> {
        Self::ALL.into_iter().find(|class| class.label() == label)
    }

    /// Its label in the map.
    pub fn label(&self) -> u16 {
        FIRST_OBJECT + self.coco
    }
}

impl Class {
    /// Those of the structure and of the objects.
    pub fn built_in() -> impl Iterator<Item = Self> {
        let class = |label: u16, name: &str, colour: u32, moves: bool| {
            let [_, colour @ ..] = colour.to_be_bytes();
            Self { label, name: name.to_owned(), colour: Some(colour), moves, forbidden: moves, room: None }
        };
        let structure = [
            class(Structure::Floor as u16, "floor", 0x4e9f6e, false),
            class(Structure::Stairs as u16, "stairs", 0xe9c820, false),
            class(Structure::Wall as u16, "wall", 0x5b8fd6, false),
            class(Structure::Ceiling as u16, "ceiling", 0xc9c3b4, false),
        ];
        structure
            .into_iter()
            .chain(ObjectClass::ALL.map(|own| class(own.label(), own.name, own.colour, own.moves)))
    }
}
