//! Between the frozen records and the working types, which are free to change.

use serde::{Serialize, Serializer};
use surefoot_geometry::{Pose, Rotation, pose};
use surefoot_types::{Class, Stamp, StampedPose, Stepping};

use super::records;
use crate::grid::Ground;
use crate::legend::Legend;
use crate::map::{Door, Map, Room};

impl From<Pose> for records::Pose {
    fn from(own: Pose) -> Self {
        Self { position: own.translation.vector.into(), quaternion: own.rotation.coords.into() }
    }
}

impl From<records::Pose> for Pose {
    fn from(stored: records::Pose) -> Self {
        pose(Rotation::new_unchecked(stored.quaternion.into()), stored.position.into())
    }
}

impl From<StampedPose> for records::StampedPose {
    fn from(own: StampedPose) -> Self {
        Self { stamp: own.stamp.0, pose: own.pose.into() }
    }
}

impl From<records::StampedPose> for StampedPose {
    fn from(stored: records::StampedPose) -> Self {
        Self { stamp: Stamp(stored.stamp), pose: stored.pose.into() }
    }
}

impl From<Stepping> for records::Stepping {
    fn from(own: Stepping) -> Self {
        Self { step_height: own.step_height, stride: own.stride, headroom: own.headroom }
    }
}

impl From<records::Stepping> for Stepping {
    fn from(records::Stepping { step_height, stride, headroom }: records::Stepping) -> Self {
        Self { step_height, stride, headroom }
    }
}

impl From<Class> for records::Class {
    fn from(Class { label, name, colour, moves, forbidden, room }: Class) -> Self {
        Self { label, name, colour, moves, forbidden, room }
    }
}

impl From<records::Class> for Class {
    fn from(records::Class { label, name, colour, moves, forbidden, room }: records::Class) -> Self {
        Self { label, name, colour, moves, forbidden, room }
    }
}

impl From<Legend> for records::Legend {
    fn from(own: Legend) -> Self {
        Self { stepping: own.stepping.into(), classes: converted(own.classes), moving: own.moving }
    }
}

impl From<records::Legend> for Legend {
    fn from(stored: records::Legend) -> Self {
        Self { stepping: stored.stepping.into(), classes: converted(stored.classes), moving: stored.moving }
    }
}

impl From<Ground> for records::Cell {
    fn from(Ground { cell, height, variance, traversability, obstacle, room }: Ground) -> Self {
        Self { cell, height, variance, traversability, obstacle, room }
    }
}

impl From<records::Cell> for Ground {
    fn from(records::Cell { cell, height, variance, traversability, obstacle, room }: records::Cell) -> Self {
        Self { cell, height, variance, traversability, obstacle, room }
    }
}

impl From<Room> for records::Room {
    fn from(Room { name, is_stairs, storey, centre, area }: Room) -> Self {
        Self { name, is_stairs, storey, centre: centre.into(), area }
    }
}

impl From<records::Room> for Room {
    fn from(records::Room { name, is_stairs, storey, centre, area }: records::Room) -> Self {
        Self { name, is_stairs, storey, centre: centre.into(), area }
    }
}

impl From<Door> for records::Door {
    fn from(own: Door) -> Self {
        Self { rooms: own.rooms, position: own.position.into() }
    }
}

impl From<records::Door> for Door {
    fn from(stored: records::Door) -> Self {
        Self { rooms: stored.rooms, position: stored.position.into() }
    }
}

/// A map without surfaces.
impl From<records::Ground> for Map {
    fn from(stored: records::Ground) -> Self {
        Self {
            terrain: converted(stored.terrain),
            storeys: stored.storeys,
            rooms: converted(stored.rooms),
            doors: converted(stored.doors),
            ..Self::default()
        }
    }
}

/// A map's terrain and rooms, to be stored.
pub(crate) fn ground_of(map: &Map) -> records::Ground<impl Serialize> {
    records::Ground {
        terrain: Cells(&map.terrain),
        storeys: map.storeys.clone(),
        rooms: converted(map.rooms.clone()),
        doors: converted(map.doors.clone()),
    }
}

/// Converts each cell as it is written, since a copy of millions would cost memory.
struct Cells<'a>(&'a [Ground]);

impl Serialize for Cells<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(|ground| records::Cell::from(*ground)))
    }
}

fn converted<A, B: From<A>>(all: Vec<A>) -> Vec<B> {
    all.into_iter().map(B::from).collect()
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../cli/tests/atlas-format-1/submaps");
    const FIXTURES_INDEX: u64 = 0xf258_6f12_0cfa_9e85;

    fn read(blob: u64) -> Vec<u8> {
        let file = std::fs::read(Path::new(FIXTURE).join(format!("{blob:016x}.zst"))).unwrap();
        zstd::decode_all(&file[..]).unwrap()
    }

    #[test]
    fn the_released_atlas_is_written_back_byte_for_byte() {
        let bytes = read(FIXTURES_INDEX);
        let mut index: records::Index = postcard::from_bytes(&bytes).unwrap();
        index.legend = Legend::from(index.legend).into();
        assert!(postcard::to_vec(&index).unwrap() == bytes);

        assert_eq!(index.submaps.len(), 3);
        for entry in &index.submaps {
            let bytes = read(entry.blob);
            let mut submap: records::Submap = postcard::from_bytes(&bytes).unwrap();
            submap.path = converted(converted::<_, StampedPose>(submap.path));
            assert!(postcard::to_vec(&submap).unwrap() == bytes);
        }

        let bytes = read(index.ground.unwrap());
        let map = Map::from(postcard::from_bytes::<records::Ground>(&bytes).unwrap());
        assert!(!map.rooms.is_empty() && postcard::to_vec(&ground_of(&map)).unwrap() == bytes);
    }

    #[test]
    fn a_damaged_pose_is_refused() {
        let read = |position: [f64; 3], quaternion: [f64; 4]| {
            postcard::from_bytes::<records::Pose>(&postcard::to_vec(&(position, quaternion)).unwrap())
        };
        assert!(read([1.0; 3], [0.5; 4]).is_ok());
        assert!(read([f64::NAN; 3], [0.5; 4]).is_err() && read([1.0; 3], [0.0; 4]).is_err());
    }
}
