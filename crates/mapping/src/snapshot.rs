//! The running session's map at one instant, for work that takes seconds or needs a storage.

use std::io;

use surefoot_types::{MappingSettings, StampedPose, Storage};
use tracing::debug;

use crate::legend::Legend;
use crate::submap::{Submap, next_to_evict};
use crate::submap_set::SubmapSet;
use crate::submaps::Submaps;
use crate::volume::LabelCounts;

/// Fewer cleared voxels of a class do not show that it moves.
const MIN_CLEARED_VOXELS: u64 = 200;

/// The stage's submaps as they were when it was taken. It may go to another thread. After storing, hand it back to
/// [`crate::Mapper::adopt`].
pub struct MapSnapshot {
    submaps: Vec<Submap>,
    cleared: LabelCounts,
    settings: MappingSettings,
    base: Option<StampedPose>,
    is_localised: bool,
}

impl MapSnapshot {
    /// `base` is the newest pose in `odom`.
    pub(crate) fn new(
        submaps: &Submaps,
        base: Option<&StampedPose>,
        settings: &MappingSettings,
        is_localised: bool,
    ) -> Self {
        let in_map = |(base, newest): (&StampedPose, &Submap)| StampedPose {
            stamp: base.stamp,
            pose: newest.map_from_odom() * base.pose,
        };
        Self {
            submaps: submaps.all().to_vec(),
            cleared: submaps.cleared().clone(),
            settings: settings.clone(),
            base: base.zip(submaps.all().last()).map(in_map),
            is_localised,
        }
    }

    /// The base's newest pose in `map`. None if nothing has been mapped yet.
    pub fn base(&self) -> Option<StampedPose> {
        self.base
    }

    /// The settings that it was made with.
    pub fn settings(&self) -> &MappingSettings {
        &self.settings
    }

    /// Whether the backend had found its place in the atlas that it was given.
    pub fn is_localised(&self) -> bool {
        self.is_localised
    }

    /// All its submaps. Their legend also leaves out the labels that were seen to move.
    pub fn submaps(&self) -> SubmapSet {
        SubmapSet::new(Legend::new(&self.settings, self.labels_seen_to_move()), self.submaps.clone())
    }

    /// Moves the oldest submaps into a storage, until the rest take no more than `max_bytes`.
    pub fn page(&mut self, max_bytes: usize, storage: &mut dyn Storage) -> io::Result<()> {
        while let Some(oldest) = next_to_evict(&self.submaps, max_bytes) {
            let submap = &mut self.submaps[oldest];
            // It may have been cleared since it was last stored.
            submap.store(storage)?;
            debug!(number = submap.number(), bytes = submap.bytes(), "paged out a submap");
            submap.page_out();
        }
        Ok(())
    }

    /// Returns all submaps but the one that still grows, after storing those that have not been. That is quick
    /// enough for a checkpoint.
    pub fn store_complete(&mut self, storage: &mut dyn Storage) -> io::Result<SubmapSet> {
        let count = self.submaps.len().saturating_sub(1);
        let complete = &mut self.submaps[..count];
        complete.iter_mut().try_for_each(|submap| submap.store_once(storage))?;
        Ok(SubmapSet::new(Legend::new(&self.settings, Vec::new()), complete.to_vec()))
    }

    /// Returns all submaps, after storing them as they are now.
    pub fn store_all(&mut self, storage: &mut dyn Storage) -> io::Result<SubmapSet> {
        self.submaps.iter_mut().try_for_each(|submap| submap.store(storage))?;
        Ok(self.submaps())
    }

    pub(crate) fn into_submaps(self) -> Vec<Submap> {
        self.submaps
    }

    /// The labels that the rig does not list, and of whose voxels over a third were later seen through.
    fn labels_seen_to_move(&self) -> Vec<u16> {
        let mut standing = LabelCounts::new();
        self.submaps.iter().for_each(|submap| submap.count_labels(&mut standing));
        let is_unlisted =
            |label: u16| label != 0 && self.settings.classes.iter().all(|class| class.label != label);
        let moves = |label: u16, cleared: u64| {
            cleared > standing.get(&label).map_or(0, |count| count / 2).max(MIN_CLEARED_VOXELS)
        };
        let moving =
            self.cleared.iter().filter(|(label, cleared)| is_unlisted(**label) && moves(**label, **cleared));
        moving.map(|(label, _)| *label).collect()
    }
}
