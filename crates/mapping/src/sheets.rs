//! The mapper's part of an atlas: the submaps of each visit, and the ground that they make.

use std::io;

use serde::{Deserialize, Serialize};
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{Blob, Class, Corrections, StampedPose, Stepping, Storage, stored_pose};

use crate::change::{self, Change};
use crate::output::{Door, Ground, Map, Room};
use crate::panorama::Panorama;
use crate::submaps::Submap;
use crate::volume::{Layer, PackedBlock};
use crate::{fusion, rooms, terrain};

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

#[derive(Serialize, Deserialize)]
struct PackedSubmap {
    layers: [Vec<PackedBlock>; 2],
    path: Vec<StampedPose>,
    /// Each with its sensor's pose.
    panoramas: Vec<(StampedPose, Vec<u16>)>,
}

/// A room is `(name, is_stairs, storey, centre, area)`, and a door `(rooms, position)`.
#[derive(Serialize, Deserialize)]
struct PackedGround {
    terrain: Vec<Ground>,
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
    /// from `first_visit`.
    pub fn load(
        storage: &dyn Storage,
        index: Blob,
        corrections: &[Corrections],
        first_visit: u32,
    ) -> io::Result<Self> {
        let (Index { legend, submaps: entries, .. }, mut submaps) = (storage.load(index)?, Vec::new());
        for entry in entries {
            let has_keyframe = |own: &&Corrections| {
                own.0.first().is_some_and(|first| entry.middle.stamp.since(first.stamp) > -START_UP)
            };
            let Some(corrections) = corrections.get(entry.visit as usize).filter(has_keyframe) else {
                continue;
            };
            let PackedSubmap { layers, path, panoramas } = storage.load(entry.blob)?;
            let mut submap = Submap::new(entry.middle, entry.local_from_odom);
            (submap.visit, submap.wobble, submap.saved) =
                (first_visit + entry.visit, entry.wobble, Some(entry.blob));
            submap.layers.iter_mut().zip(layers).for_each(|(layer, blocks)| layer.unpack(blocks));
            submap.path = if path.is_empty() { submap.path } else { path };
            let panorama = |(sensor, free): (StampedPose, Vec<u16>)| {
                Some((sensor, Panorama::of_free(sensor.pose.translation.vector, free)?))
            };
            submap.panoramas = panoramas.into_iter().filter_map(panorama).collect();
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
            Map { terrain, storeys, rooms: rooms.collect(), doors: doors.collect(), ..Map::default() },
            legend.stepping,
        )))
    }

    /// Takes in later visits, and takes out what they show to be gone.
    pub fn append(&mut self, later: Self) -> Change {
        let moving = [&self.legend.moving[..], &later.legend.moving].concat();
        let change = change::apply(&mut self.submaps, &later.submaps.iter().collect::<Vec<_>>(), &moving);
        if !later.submaps.is_empty() {
            self.legend = Legend { moving, ..later.legend };
        }
        self.submaps.extend(later.submaps);
        change
    }

    /// The latest visit's limits and classes.
    pub fn rig(&self) -> (Stepping, &[Class]) {
        (self.legend.stepping, &self.legend.classes)
    }

    /// All submaps fused.
    pub fn map(&self) -> Map {
        assemble(&self.submaps.iter().collect::<Vec<_>>(), &self.legend)
    }

    /// Commits them, with the ground of their map.
    pub fn save(&mut self, storage: &mut dyn Storage, map: &Map) -> io::Result<()> {
        let entries =
            self.submaps.iter_mut().map(|submap| store(submap, storage)).collect::<io::Result<_>>()?;
        commit(storage, self.legend.clone(), entries, Some(map))
    }
}

pub(crate) fn assemble(submaps: &[&Submap], legend: &Legend) -> Map {
    let (points, terrain) = (fusion::surfaces(submaps, &legend.moving), terrain::whole(submaps, legend));
    let mut map = Map { points, terrain, moving: legend.moving.clone(), ..Map::default() };
    rooms::find(&mut map, &legend.classes);
    map
}

/// A submap's entry, if it has been stored.
pub(crate) fn entry(submap: &Submap) -> Option<Entry> {
    let Submap { visit, wobble, saved, local_from_odom: (local_from_odom, _), .. } = *submap;
    Some(Entry { visit, blob: saved?, middle: submap.middle(), local_from_odom, wobble })
}

/// Stores a submap unless it has been.
pub(crate) fn store(submap: &mut Submap, storage: &mut dyn Storage) -> io::Result<Entry> {
    if submap.saved.is_none() {
        let panoramas =
            submap.panoramas.iter().map(|(sensor, panorama)| (*sensor, panorama.free.clone())).collect();
        submap.saved = Some(storage.store(&PackedSubmap {
            layers: submap.layers.each_ref().map(Layer::pack),
            path: submap.path.clone(),
            panoramas,
        })?);
    }
    entry(submap).ok_or_else(|| io::Error::other("a submap was not stored"))
}

pub(crate) fn commit(
    storage: &mut dyn Storage,
    legend: Legend,
    submaps: Vec<Entry>,
    map: Option<&Map>,
) -> io::Result<()> {
    let packed = |map: &Map| PackedGround {
        terrain: map.terrain.clone(),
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
