//! The running session's submaps: when one begins, which of them a view goes into, and when one is forgotten.

use std::collections::BTreeMap;

use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::{Corrections, Paint, RoomScore, SensorId, Stamp, StampedPose};
use tracing::debug;

use crate::anchor::Anchor;
use crate::contents::{Contents, FINE_RANGE};
use crate::pose_history::Moment;
use crate::projection::Projection;
use crate::room_scores;
use crate::sightings::Sighting;
use crate::submap::{PATH_STEP, Submap, next_to_evict};
use crate::view::View;
use crate::volume::LabelCounts;
use crate::wake::Wake;

/// The metres of path in the first submap. It is short, because `odom` bends until gravity is well estimated.
const FIRST_LENGTH: f64 = 0.8;
/// Each submap is this many times as long as the one before.
const LENGTH_GROWTH: f64 = 1.25;
/// No submap has more metres of path, so that odometry's drift within one stays below a voxel.
const MAX_LENGTH: f64 = 7.0;
/// The rolling map takes in earlier submaps until they have this many metres of path, which reaches past its edge.
const RECENT_LENGTH: f64 = 0.6 * MAX_LENGTH;
/// If nobody pages the submaps out, the oldest leave the memory beyond this many bytes.
const MAX_BYTES: usize = 400 << 20;
/// An older submap is cleared by views within this many metres of its path: their fine voxels may overlap.
const CLEARING_DISTANCE: f64 = 2.0 * FINE_RANGE as f64;
/// A view's range image is kept unless the submap has one from within this distance, in m, and within the angle.
const VIEWPOINT_DISTANCE: f64 = 0.5;
/// In rad.
const VIEWPOINT_ANGLE: f64 = 0.5;
/// The most range images in a submap, which take 5 MB.
const MAX_RANGE_IMAGES: usize = 100;

/// Where a range image was taken from.
struct Viewpoint {
    channel: usize,
    odom_from_sensor: Pose,
}

#[derive(Default)]
pub(crate) struct Submaps {
    /// Oldest first. Points go into the newest.
    all: Vec<Submap>,
    /// The number of the first submap since `odom` last broke off.
    first_unbroken: u64,
    /// `odom` has jumped or been lost since the last view, so the next one begins a submap.
    is_broken: bool,
    corrections: Corrections,
    /// Those of the newest submap's range images.
    viewpoints: Vec<Viewpoint>,
    /// For each channel of views, the older submap that it cleared last.
    last_cleared: Vec<usize>,
    wakes: BTreeMap<SensorId, Wake>,
    cleared: LabelCounts,
    created: u64,
    forgotten: u64,
}

impl Submaps {
    /// Oldest first.
    pub(crate) fn all(&self) -> &[Submap] {
        &self.all
    }

    /// What the rolling map is made of: the newest and some metres before it, as far as they share one `odom`.
    pub(crate) fn recent(&self) -> &[Submap] {
        &self.all[self.first_recent()..]
    }

    /// The voxels that have been seen through and removed.
    pub(crate) fn cleared(&self) -> &LabelCounts {
        &self.cleared
    }

    pub(crate) fn created(&self) -> u64 {
        self.created
    }

    pub(crate) fn forgotten(&self) -> u64 {
        self.forgotten
    }

    /// Notes that later poses in `odom` do not fit the submaps so far.
    pub(crate) fn break_off(&mut self) {
        self.is_broken = true;
        self.wakes.clear();
    }

    /// Takes what was mapped since a stamp, which is the mapper's time `since`, out of the recent submaps. Returns
    /// how many voxels that was.
    pub(crate) fn take_back(&mut self, stamp: Stamp, since: f32) -> usize {
        let first_recent = self.first_recent();
        let recent = self.all[first_recent..].iter_mut().filter_map(Submap::contents_mut);
        recent.map(|contents| contents.take_back(stamp, since)).sum()
    }

    /// Empties all submaps that are in memory. Returns how many voxels they had.
    pub(crate) fn take_back_all(&mut self) -> usize {
        self.all.iter_mut().map(Submap::empty).sum()
    }

    /// Takes the traces of companions out of the way that a view's sensor has come. Returns how many voxels that was.
    pub(crate) fn sweep_wake(&mut self, view: &View, now: f32) -> usize {
        let first_recent = self.first_recent();
        let wake = self.wakes.entry(view.sensor()).or_default();
        wake.extend(view.origin());
        if !wake.is_due(now) {
            return 0;
        }
        let recent = self.all[first_recent..].iter_mut().filter_map(Submap::contents_mut);
        wake.sweep(&mut recent.map(Contents::fine_layer_mut).collect::<Vec<_>>(), now)
    }

    /// Follows the base, and begins a submap when the newest is long enough or `odom` has broken off.
    pub(crate) fn follow(&mut self, base: StampedPose, now: Moment) {
        let length = (FIRST_LENGTH * LENGTH_GROWTH.powf(self.created as f64 - 1.0)).min(MAX_LENGTH);
        match self.all.last_mut() {
            Some(newest) if !self.is_broken && newest.path().len() as f64 <= length / PATH_STEP => {
                newest.extend_path(base);
            }
            _ => self.begin(base, now),
        }
    }

    /// Adds a view's points to the newest submap at the mapper's time `now`, and its range image if that is new.
    pub(crate) fn insert(&mut self, view: &View, now: f32) {
        let Some(newest) = self.all.last_mut().and_then(Submap::contents_mut) else { return };
        newest.insert(view, now);
        let own = Viewpoint { channel: view.channel(), odom_from_sensor: *view.odom_from_sensor() };
        let is_alike = |known: &Viewpoint| {
            let between = known.odom_from_sensor.inv_mul(&own.odom_from_sensor);
            known.channel == own.channel
                && between.translation.vector.norm() < VIEWPOINT_DISTANCE
                && between.rotation.angle() < VIEWPOINT_ANGLE
        };
        if self.viewpoints.len() < MAX_RANGE_IMAGES && !self.viewpoints.iter().any(is_alike) {
            newest.keep_range_image(view);
            self.viewpoints.push(own);
        }
    }

    /// Clears what a view saw through: in the recent submaps, and in one older submap nearby.
    pub(crate) fn clear(&mut self, view: &View) {
        let Some(map_from_odom) = self.all.last().map(|newest| *newest.map_from_odom()) else { return };
        let first_recent = self.first_recent();
        for contents in self.all[first_recent..].iter_mut().filter_map(Submap::contents_mut) {
            contents.clear(view, &Pose::identity(), &mut self.cleared);
        }
        if let Some(index) = self.next_older_to_clear(view, &map_from_odom) {
            let older = &mut self.all[index];
            let odom_from_older = map_from_odom.inverse() * older.map_from_odom();
            if let Some(contents) = older.contents_mut() {
                contents.clear(view, &odom_from_older, &mut self.cleared);
            }
        }
    }

    /// Paints the voxels of those points of a view that an image shows.
    pub(crate) fn paint(&mut self, view: &Sighting, projections: &[Projection], pixels: &Paint) {
        if let Some(submap) = self.numbered(view.submap) {
            submap.paint(&view.origin, projections, pixels);
        }
    }

    /// Takes the scores of the rooms at a position in `odom`, from a frame of a view's time.
    pub(crate) fn note_rooms(&mut self, view: &Sighting, position: &Vec3, scores: &[RoomScore]) {
        if let Some(submap) = self.numbered(view.submap) {
            room_scores::add(&mut submap.scored_places, position, scores);
        }
    }

    /// Takes a smoothed pose together with the live pose of the same instant.
    pub(crate) fn add_smoothed_pose(&mut self, smoothed: &StampedPose, odom_from_base: &Pose) {
        let own = self.all.iter().rposition(|submap| submap.path()[0].stamp <= smoothed.stamp).unwrap_or(0);
        for (index, submap) in self.all.iter_mut().enumerate().skip(own) {
            submap.add_smoothed_pose(&smoothed.pose, odom_from_base, index == own);
        }
    }

    /// Places all submaps in `map` anew, with the pose graph's corrections if they have changed.
    pub(crate) fn correct(&mut self, corrections: Option<Corrections>) {
        if let Some(corrections) = corrections {
            self.corrections = corrections;
        }
        self.all.iter_mut().for_each(|submap| submap.correct(&self.corrections));
    }

    /// At the end of the input, when nobody is present any more.
    pub(crate) fn sweep_all_wakes(&mut self) -> usize {
        let first_recent = self.first_recent();
        let recent = self.all[first_recent..].iter_mut().filter_map(Submap::contents_mut);
        let mut layers: Vec<_> = recent.map(Contents::fine_layer_mut).collect();
        self.wakes.values_mut().map(|wake| wake.sweep(&mut layers, f32::INFINITY)).sum()
    }

    /// At the end of the input.
    pub(crate) fn close_all(&mut self) {
        self.close(self.all.len());
    }

    /// Takes over how a snapshot's clones were stored.
    pub(crate) fn adopt(&mut self, mut clones: Vec<Submap>) {
        // The newest goes on growing, and the next checkpoint removes its blob.
        clones.pop_if(|newest| !newest.is_paged());
        for clone in clones {
            if let Some(submap) = self.numbered(clone.number()) {
                submap.adopt(clone);
            }
        }
    }

    fn begin(&mut self, base: StampedPose, now: Moment) {
        debug!(number = self.created, stamp = %base.stamp, after_break = self.is_broken, "began a submap");
        if std::mem::take(&mut self.is_broken) {
            self.first_unbroken = self.created;
        }
        if let Some(newest) = self.all.last_mut().and_then(Submap::contents_mut) {
            newest.freeze();
        }
        let local_from_odom =
            self.all.last().map(|newest| newest.anchor().local_from_odom()).unwrap_or_default();
        self.all.push(Submap::new(self.created, base, Anchor::new(local_from_odom), now));
        self.created += 1;
        self.viewpoints.clear();
        self.close(self.first_recent());
        self.bound_memory();
        self.correct(None);
    }

    /// Closes the first `count` submaps.
    fn close(&mut self, count: usize) {
        self.all[..count].iter_mut().for_each(|submap| submap.close(&mut self.cleared));
    }

    fn bound_memory(&mut self) {
        while let Some(oldest) = next_to_evict(&self.all, MAX_BYTES) {
            let number = self.all[oldest].number();
            if self.all[oldest].page_out() {
                debug!(number, "paged out a submap as it was last stored, for lack of memory");
            } else {
                debug!(number, "forgot a submap that was never stored, for lack of memory");
                self.all.remove(oldest);
                self.forgotten += 1;
            }
        }
    }

    fn numbered(&mut self, number: u64) -> Option<&mut Submap> {
        self.all.iter_mut().rfind(|submap| submap.number() == number)
    }

    fn first_recent(&self) -> usize {
        if self.is_broken {
            return self.all.len();
        }
        let mut first = self.all.len().saturating_sub(1);
        let mut length = 0.0;
        while first > 0 && self.all[first - 1].number() >= self.first_unbroken && length <= RECENT_LENGTH {
            first -= 1;
            length += self.all[first].path().len() as f64 * PATH_STEP;
        }
        first
    }

    /// The older submaps near a view take turns. Those that a snapshot shares miss theirs, which spares a copy.
    fn next_older_to_clear(&mut self, view: &View, map_from_odom: &Pose) -> Option<usize> {
        let older = &self.all[..self.first_recent()];
        let here = moved(map_from_odom, &view.origin());
        let is_due = |submap: &Submap| {
            submap.is_exclusive() && submap.path_in_map().any(|base| (base - here).norm() < CLEARING_DISTANCE)
        };
        self.last_cleared.resize(self.last_cleared.len().max(view.channel() + 1), 0);
        let last = &mut self.last_cleared[view.channel()];
        *last = (1..=older.len())
            .map(|step| (*last + step) % older.len())
            .find(|index| is_due(&older[*index]))?;
        Some(*last)
    }
}
