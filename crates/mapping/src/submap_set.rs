//! The submaps of some sessions, placed in one `map`: what the mapper's part of an atlas holds.

use std::io;

use surefoot_geometry::Vec3;
use surefoot_types::{Blob, Corrections, Ranges, Stamp, StampedPose, Stepping, Storage};

use crate::free_space::FreeSpace;
use crate::legend::Legend;
use crate::map::{Map, MapPoint};
use crate::room_scores::Appendix;
use crate::submap::{RESIDENT_BYTES, Submap};
use crate::surveyed::{self, SurveyedVoxel};
use crate::{assembly, format1};

/// A submap may lie this many seconds before its session's first keyframe, while the backend was starting up.
const START_UP_TIME: f64 = 10.0;
/// So many points of each submap are looked at for a colour.
const COLOUR_SAMPLES: usize = 100;

/// Submaps, oldest first, with their legend. Those that are not in memory are read from a storage when needed.
#[derive(Default)]
pub struct SubmapSet {
    legend: Legend,
    submaps: Vec<Submap>,
}

impl SubmapSet {
    pub(crate) fn new(legend: Legend, submaps: Vec<Submap>) -> Self {
        Self { legend, submaps }
    }

    /// Places each submap of an atlas by its session's corrections, and ignores those that the graph does not cover.
    /// The sessions are numbered on from `first_session`. What the memory has no room for stays in the storage.
    pub fn load(
        storage: &dyn Storage,
        index: Blob,
        corrections: &[Corrections],
        first_session: u32,
    ) -> io::Result<Self> {
        let (index, appendix): (format1::Index, _) = storage.load_with_appendix(index)?;
        let mut scored_places = appendix.into_iter().flat_map(|Appendix::Version1(all)| all);
        let mut submaps = Vec::new();
        let mut bytes = 0;
        for entry in &index.submaps {
            let own_places = scored_places.next().unwrap_or_default();
            let covers = |own: &&Corrections| {
                own.0
                    .first()
                    .is_some_and(|first| Stamp(entry.middle.stamp).since(first.stamp) > -START_UP_TIME)
            };
            let Some(corrections) = corrections.get(entry.session as usize).filter(covers) else { continue };
            let mut submap = Submap::load(entry, storage)?;
            submap.scored_places = own_places;
            bytes += submap.bytes();
            if bytes > RESIDENT_BYTES {
                submap.page_out();
            }
            submap.correct(corrections);
            submaps.push(submap);
        }
        Ok(Self { legend: index.legend.into(), submaps }.after_sessions(first_session))
    }

    /// An atlas's terrain and rooms as they were saved, with the robot's limits. None if its run did not end.
    pub fn ground(storage: &dyn Storage, index: Blob) -> io::Result<Option<(Map, Stepping)>> {
        let index: format1::Index = storage.load(index)?;
        let Some(blob) = index.ground else { return Ok(None) };
        let ground: format1::Ground = storage.load(Blob(blob))?;
        Ok(Some((ground.into(), index.legend.stepping.into())))
    }

    /// The submaps of several sets, oldest first, under another legend. They share their voxels with those sets.
    pub fn join<'a>(sets: impl IntoIterator<Item = &'a Self>, legend: Legend) -> Self {
        Self { legend, submaps: sets.into_iter().flat_map(|set| &set.submaps).cloned().collect() }
    }

    /// Adds a part of another tool's cloud, and leaves it in the storage. The ground is sought under the `path`, and
    /// the base of the ranges in `free_space` is `map`.
    pub fn add_surveyed(
        &mut self,
        path: &[StampedPose],
        voxels: &[SurveyedVoxel],
        free_space: Vec<Ranges>,
        storage: &mut dyn Storage,
    ) -> io::Result<()> {
        if let Some(mut submap) = surveyed::submap(path, voxels, free_space) {
            submap.store(storage)?;
            submap.page_out();
            self.submaps.push(submap);
        }
        Ok(())
    }

    /// With its sessions numbered on after this many others.
    pub fn after_sessions(mut self, count: u32) -> Self {
        self.submaps.iter_mut().for_each(|submap| submap.shift_session(count));
        self
    }

    /// How its voxels are read.
    pub fn legend(&self) -> &Legend {
        &self.legend
    }

    /// Whether a camera has painted a fair part of it.
    pub fn has_colour(&self) -> bool {
        self.submaps
            .iter()
            .flat_map(|submap| submap.preview(COLOUR_SAMPLES))
            .any(|point| point.colour.is_some())
    }

    /// Whether it has no submap.
    pub fn is_empty(&self) -> bool {
        self.submaps.is_empty()
    }

    /// All submaps fused. That takes seconds for each minute walked.
    pub fn map(&self, storage: &dyn Storage) -> io::Result<Map> {
        assembly::map(&self.submaps, &self.legend, storage)
    }

    /// Only the fused surfaces, less the points with a label that is `moving`.
    pub fn surfaces(&self, moving: &[u16], storage: &dyn Storage) -> io::Result<Vec<MapPoint>> {
        assembly::surfaces(&self.submaps, moving, None, storage)
    }

    /// All the space that its sensors saw through.
    pub fn free_space(&self, storage: &dyn Storage) -> io::Result<FreeSpace> {
        let mut free_space = FreeSpace::default();
        for submap in &self.submaps {
            free_space.extend(submap.map_from_odom(), submap.fetch_range_images(storage)?);
        }
        Ok(free_space)
    }

    /// Takes out voxels by their position in `map` and whether they face up.
    pub fn remove(&mut self, storage: &dyn Storage, is_gone: impl Fn(&Vec3, bool) -> bool) -> io::Result<()> {
        self.submaps.iter_mut().try_for_each(|submap| submap.remove(storage, &is_gone))
    }

    /// Stores the submaps that have not been.
    pub fn store(&mut self, storage: &mut dyn Storage) -> io::Result<()> {
        self.submaps.iter_mut().try_for_each(|submap| submap.store_once(storage))
    }

    /// Makes the submaps the storage's content, with the ground of their `map` if that is given.
    pub fn save(&mut self, storage: &mut dyn Storage, map: Option<&Map>) -> io::Result<()> {
        self.store(storage)?;
        let submaps = self.submaps.iter().map(Submap::entry).collect::<io::Result<Vec<_>>>()?;
        let ground = map.map(|map| storage.store(&format1::ground_of(map))).transpose()?;
        let blobs: Vec<Blob> = submaps.iter().map(|entry| Blob(entry.blob)).chain(ground).collect();
        let index =
            format1::Index { legend: self.legend.clone().into(), submaps, ground: ground.map(|blob| blob.0) };
        let scored_places: Vec<_> = self.submaps.iter().map(|submap| submap.scored_places.clone()).collect();
        let index = if scored_places.iter().all(Vec::is_empty) {
            storage.store(&index)?
        } else {
            storage.store(&(index, Appendix::Version1(scored_places)))?
        };
        storage.commit(index, &blobs)
    }
}
