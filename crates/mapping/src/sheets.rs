//! The mapper's part of an atlas: the submaps of each visit, and the ground that they make.

use std::borrow::Cow;
use std::io;

use serde::{Deserialize, Serialize};
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{Blob, Class, Corrections, StampedPose, Stepping, Storage, stored_pose};

use crate::assembly;
use crate::change::{self, Change};
use crate::output::{Door, Ground, Map, Room};
use crate::submap::Submap;
use crate::submaps::RESIDENT;

/// A submap may lie this many seconds before its visit's first keyframe.
const START_UP: f64 = 10.0;

/// How a map is read.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Legend {
    pub(crate) stepping: Stepping,
    pub(crate) classes: Vec<Class>,
    /// The labels that are left out.
    pub(crate) moving: Vec<u16>,
}

/// What a submap hangs by.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Entry {
    visit: u32,
    blob: Blob,
    /// The base at its middle, in `odom`.
    middle: StampedPose,
    #[serde(with = "stored_pose")]
    local_from_odom: Pose,
    wobble: f32,
}

#[derive(Serialize, Deserialize)]
struct Index {
    legend: Legend,
    submaps: Vec<Entry>,
    /// Only once a run has ended.
    ground: Option<Blob>,
}

/// A room is `(name, is_stairs, storey, centre, area)`, and a door `(rooms, position)`.
#[derive(Serialize, Deserialize)]
struct PackedGround<'a> {
    terrain: Cow<'a, [Ground]>,
    storeys: Vec<f32>,
    rooms: Vec<(String, bool, usize, [f64; 3], f64)>,
    doors: Vec<([usize; 2], [f64; 3])>,
}

/// The submaps of some visits, oldest first.
#[derive(Default)]
pub struct Sheets {
    pub(crate) legend: Legend,
    pub(crate) submaps: Vec<Submap>,
}

impl Sheets {
    /// Hangs each submap on its visit's corrections, and ignores those without any. The visits are numbered on
    /// from `first_visit`. What the memory has no room for stays in the storage.
    pub fn load(
        storage: &dyn Storage,
        index: Blob,
        corrections: &[Corrections],
        first_visit: u32,
    ) -> io::Result<Self> {
        let Index { legend, submaps: entries, .. } = storage.load(index)?;
        let mut submaps = Vec::new();
        let mut bytes = 0;
        for entry in entries {
            let has_keyframe = |own: &&Corrections| {
                own.0.first().is_some_and(|first| entry.middle.stamp.since(first.stamp) > -START_UP)
            };
            let Some(corrections) = corrections.get(entry.visit as usize).filter(has_keyframe) else {
                continue;
            };
            let mut paged = Submap::new(entry.middle, entry.local_from_odom);
            paged.visit = first_visit + entry.visit;
            paged.wobble = entry.wobble;
            paged.saved = Some(entry.blob);
            paged.is_paged = true;
            let mut submap = paged.fetch(storage, |_, _| true)?;
            bytes += submap.bytes();
            if bytes > RESIDENT {
                submap.page_out();
            }
            submap.hang(corrections);
            submaps.push(submap);
        }
        Ok(Self { legend, submaps })
    }

    /// The terrain and the rooms as they were saved, with the robot's limits. None if the run did not end.
    pub fn ground(storage: &dyn Storage, index: Blob) -> io::Result<Option<(Map, Stepping)>> {
        let Index { legend, ground: Some(ground), .. } = storage.load(index)? else { return Ok(None) };
        let PackedGround { terrain, storeys, rooms, doors } = storage.load(ground)?;
        let rooms = rooms.into_iter().map(|(name, is_stairs, storey, centre, area)| Room {
            name,
            is_stairs,
            storey,
            centre: Vec3::from(centre),
            area,
        });
        let doors = doors.into_iter().map(|(rooms, position)| Door { rooms, position: position.into() });
        Ok(Some((
            Map {
                terrain: terrain.into_owned(),
                storeys,
                rooms: rooms.collect(),
                doors: doors.collect(),
                ..Map::default()
            },
            legend.stepping,
        )))
    }

    /// Takes in later visits, and takes out what they show to be gone.
    pub fn append(&mut self, later: Self, storage: &dyn Storage) -> io::Result<Change> {
        let moving = [&self.legend.moving[..], &later.legend.moving].concat();
        let change =
            change::apply(&mut self.submaps, &later.submaps.iter().collect::<Vec<_>>(), &moving, storage)?;
        if !later.submaps.is_empty() {
            self.legend = Legend { moving, ..later.legend };
        }
        self.submaps.extend(later.submaps);
        Ok(change)
    }

    /// The latest visit's limits and classes.
    pub fn rig(&self) -> (Stepping, &[Class]) {
        (self.legend.stepping, &self.legend.classes)
    }

    /// All submaps fused.
    pub fn map(&self, storage: &dyn Storage) -> io::Result<Map> {
        assembly::map(&self.submaps.iter().collect::<Vec<_>>(), &self.legend, storage)
    }

    /// Commits them, with the ground of their map.
    pub fn save(&mut self, storage: &mut dyn Storage, map: &Map) -> io::Result<()> {
        let entries =
            self.submaps.iter_mut().map(|submap| store(submap, storage)).collect::<io::Result<_>>()?;
        commit(storage, self.legend.clone(), entries, Some(map))
    }
}

/// Stores a submap unless it has been.
pub(crate) fn store(submap: &mut Submap, storage: &mut dyn Storage) -> io::Result<Entry> {
    let Submap { visit, wobble, local_from_odom: (local_from_odom, _), .. } = *submap;
    Ok(Entry { visit, blob: submap.store(storage)?, middle: submap.middle(), local_from_odom, wobble })
}

pub(crate) fn commit<'a>(
    storage: &mut dyn Storage,
    legend: Legend,
    submaps: Vec<Entry>,
    map: Option<&'a Map>,
) -> io::Result<()> {
    let packed = |map: &'a Map| PackedGround {
        terrain: Cow::Borrowed(&map.terrain),
        storeys: map.storeys.clone(),
        rooms: map
            .rooms
            .iter()
            .map(|room| (room.name.clone(), room.is_stairs, room.storey, room.centre.into(), room.area))
            .collect(),
        doors: map.doors.iter().map(|door| (door.rooms, door.position.into())).collect(),
    };
    let ground = map.map(|map| storage.store(&packed(map))).transpose()?;
    let blobs: Vec<Blob> = submaps.iter().map(|entry| entry.blob).chain(ground).collect();
    let index = storage.store(&Index { legend, submaps, ground })?;
    storage.commit(index, &blobs)
}
