//! A few metres' walk of the map. It is rigid, is built in `odom`, and moves with the pose graph.

use std::io;
use std::sync::Arc;

use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::{Blob, Corrections, Paint, Stamp, StampedPose, Storage};

use crate::anchor::Anchor;
use crate::contents::{Contents, Resolution};
use crate::format1;
use crate::map::MapPoint;
use crate::pose_history::Moment;
use crate::projection::Projection;
use crate::range_image::RangeImage;
use crate::room_scores::ScoredPlace;
use crate::volume::LabelCounts;

/// The bytes of submaps that are worth keeping in memory, when there is a storage for the rest.
pub const RESIDENT_BYTES: usize = 96 << 20;
/// The path through a submap has a pose about every so many metres.
pub(crate) const PATH_STEP: f64 = 0.2;
/// The points that a paged submap keeps for display.
const PREVIEW_POINTS: usize = 2000;

/// Where a submap's contents are. Clones share them, and whoever changes shared contents copies them first.
#[derive(Clone)]
enum Residence {
    Memory(Arc<Contents>),
    Storage(Arc<Summary>),
}

/// What stays in memory of a submap that has been paged out.
struct Summary {
    /// In its `odom`.
    preview: Box<[MapPoint]>,
    labels: LabelCounts,
}

#[derive(Clone)]
pub(crate) struct Submap {
    /// Counts the submaps of a running session from zero, to match a snapshot's with the stage's.
    number: u64,
    /// Its session's number in the atlas.
    session: u32,
    residence: Residence,
    /// What it was last stored as. Until it is paged out, it may have been cleared further since.
    blob: Option<Blob>,
    /// The base's poses in `odom`; never empty.
    path: Vec<StampedPose>,
    anchor: Anchor,
    began: Moment,
    /// It has left the rolling map for good, and may be paged out.
    is_closed: bool,
    pub(crate) scored_places: Vec<ScoredPlace>,
}

impl Submap {
    /// An empty one that begins at the base's pose in `odom`.
    pub(crate) fn new(number: u64, base: StampedPose, anchor: Anchor, began: Moment) -> Self {
        Self {
            number,
            session: 0,
            residence: Residence::Memory(Arc::new(Contents::new())),
            blob: None,
            path: vec![base],
            anchor,
            began,
            is_closed: false,
            scored_places: Vec::new(),
        }
    }

    /// Reads one of an atlas into memory.
    pub(crate) fn load(entry: &format1::Entry, storage: &dyn Storage) -> io::Result<Self> {
        let blob = Blob(entry.blob);
        let stored: format1::Submap = storage.load(blob)?;
        let mut path: Vec<StampedPose> = stored.path.iter().map(|base| (*base).into()).collect();
        if path.is_empty() {
            path.push(entry.middle.into());
        }
        Ok(Self {
            number: 0,
            session: entry.session,
            residence: Residence::Memory(Arc::new(Contents::unpack(stored, |_, _| true))),
            blob: Some(blob),
            path,
            anchor: Anchor::stored(entry.local_from_odom.into(), entry.deformation),
            began: Moment::default(),
            is_closed: true,
            scored_places: Vec::new(),
        })
    }

    pub(crate) fn number(&self) -> u64 {
        self.number
    }

    pub(crate) fn began(&self) -> Moment {
        self.began
    }

    pub(crate) fn anchor(&self) -> &Anchor {
        &self.anchor
    }

    pub(crate) fn map_from_odom(&self) -> &Pose {
        self.anchor.map_from_odom()
    }

    /// The base's poses in `odom`.
    pub(crate) fn path(&self) -> &[StampedPose] {
        &self.path
    }

    /// The base's positions in `map`.
    pub(crate) fn path_in_map(&self) -> impl Iterator<Item = Vec3> {
        self.path.iter().map(|base| (self.map_from_odom() * base.pose).translation.vector)
    }

    /// Adds the base's pose to the path, if it has moved on by a step.
    pub(crate) fn extend_path(&mut self, base: StampedPose) {
        let last = self.path[self.path.len() - 1];
        if last.pose.inv_mul(&base.pose).translation.vector.norm() > PATH_STEP {
            self.path.push(base);
        }
    }

    /// Takes a smoothed pose with the live pose of the same instant, which is of its own time or an earlier one.
    pub(crate) fn add_smoothed_pose(&mut self, local_from_base: &Pose, odom_from_base: &Pose, is_own: bool) {
        if is_own {
            self.anchor.add_own_pose(local_from_base, odom_from_base);
        } else {
            self.anchor.follow(local_from_base, odom_from_base);
        }
    }

    /// Moves it to where the pose graph has the middle of its path.
    pub(crate) fn correct(&mut self, corrections: &Corrections) {
        self.anchor.correct(self.middle(), corrections);
    }

    /// Makes room for this many sessions before its own.
    pub(crate) fn shift_session(&mut self, earlier_sessions: u32) {
        self.session += earlier_sessions;
    }

    /// None if it has been paged out.
    pub(crate) fn contents(&self) -> Option<&Contents> {
        match &self.residence {
            Residence::Memory(contents) => Some(contents),
            Residence::Storage(_) => None,
        }
    }

    /// None if it has been paged out. Contents that a snapshot shares are copied first.
    pub(crate) fn contents_mut(&mut self) -> Option<&mut Contents> {
        match &mut self.residence {
            Residence::Memory(contents) => Some(Arc::make_mut(contents)),
            Residence::Storage(_) => None,
        }
    }

    /// Whether its contents can be changed without reading or copying them.
    pub(crate) fn is_exclusive(&self) -> bool {
        matches!(&self.residence, Residence::Memory(contents) if Arc::strong_count(contents) == 1)
    }

    pub(crate) fn is_paged(&self) -> bool {
        self.contents().is_none()
    }

    /// Roughly what it takes in memory.
    pub(crate) fn bytes(&self) -> usize {
        self.contents().map_or(0, Contents::bytes)
    }

    /// Clears what passers-by have left in it, once.
    pub(crate) fn close(&mut self, cleared: &mut LabelCounts) {
        if !self.is_closed {
            if let Some(contents) = self.contents_mut() {
                contents.clear_transients(cleared);
                contents.freeze();
            }
            self.is_closed = true;
            self.blob = None;
        }
    }

    /// Paints the voxels of points whose offsets count from `origin`.
    pub(crate) fn paint(&mut self, origin: &Vec3, projections: &[Projection], pixels: &Paint) {
        if let Some(contents) = self.contents_mut() {
            contents.paint(origin, projections, pixels);
            self.blob = None;
        }
    }

    /// Its places with the rooms' scores, and their positions in `map`.
    pub(crate) fn scored_places_in_map(&self) -> impl Iterator<Item = (Vec3, &ScoredPlace)> {
        self.scored_places.iter().map(|place| (moved(self.map_from_odom(), &place.position.into()), place))
    }

    /// Adds its occupied, painted voxels to some counts.
    pub(crate) fn count_labels(&self, counts: &mut LabelCounts) {
        match &self.residence {
            Residence::Memory(contents) => contents.count_labels(counts),
            Residence::Storage(summary) => {
                summary.labels.iter().for_each(|(label, count)| *counts.entry(*label).or_default() += count);
            }
        }
    }

    /// About `count` of its points in `map`, unfused.
    pub(crate) fn preview(&self, count: usize) -> Vec<MapPoint> {
        let in_map = |point: MapPoint| MapPoint {
            position: moved(self.map_from_odom(), &point.place()).cast().into(),
            ..point
        };
        match &self.residence {
            Residence::Memory(contents) => contents.sample(count).map(in_map).collect(),
            Residence::Storage(summary) => summary
                .preview
                .iter()
                .step_by(PREVIEW_POINTS.div_ceil(count.max(1)))
                .copied()
                .map(in_map)
                .collect(),
        }
    }

    /// A copy of its contents, wherever they are, with the blocks that are wanted by their layer and their centre
    /// in `map`.
    pub(crate) fn fetch(
        &self,
        storage: &dyn Storage,
        mut is_wanted: impl FnMut(Resolution, &Vec3) -> bool,
    ) -> io::Result<Contents> {
        let is_wanted =
            |resolution, centre: &Vec3| is_wanted(resolution, &moved(self.map_from_odom(), centre));
        match self.contents() {
            Some(contents) => Ok(contents.select(is_wanted)),
            None => Ok(Contents::unpack(storage.load(self.stored_blob()?)?, is_wanted)),
        }
    }

    /// A copy of its range images, wherever they are.
    pub(crate) fn fetch_range_images(&self, storage: &dyn Storage) -> io::Result<Vec<RangeImage>> {
        self.fetch(storage, |_, _| false).map(Contents::into_range_images)
    }

    /// Takes out voxels by their position in `map` and whether they face up. If there are any, it is in memory
    /// afterwards, and has to be stored again.
    pub(crate) fn remove(
        &mut self,
        storage: &dyn Storage,
        is_gone: impl Fn(&Vec3, bool) -> bool,
    ) -> io::Result<()> {
        let mut contents = self.fetch(storage, |_, _| true)?;
        let is_gone = |point: &Vec3, faces_up| is_gone(&moved(self.map_from_odom(), point), faces_up);
        if contents.remove(Resolution::Fine, is_gone) + contents.remove(Resolution::Coarse, is_gone) > 0 {
            self.residence = Residence::Memory(Arc::new(contents));
            self.blob = None;
        }
        Ok(())
    }

    /// Takes out all that it holds in memory, and returns how many voxels that was.
    pub(crate) fn empty(&mut self) -> usize {
        let count =
            self.contents_mut().map_or(0, |contents| contents.take_back(Stamp::MIN, f32::NEG_INFINITY));
        if count > 0 {
            self.blob = None;
        }
        count
    }

    /// Stores it as it is now.
    pub(crate) fn store(&mut self, storage: &mut dyn Storage) -> io::Result<()> {
        if let Some(contents) = self.contents() {
            self.blob = Some(storage.store(&contents.pack(&self.path))?);
        }
        Ok(())
    }

    /// Stores it unless it has been.
    pub(crate) fn store_once(&mut self, storage: &mut dyn Storage) -> io::Result<()> {
        if self.blob.is_none() { self.store(storage) } else { Ok(()) }
    }

    /// Frees its contents, and returns true; or false if it has not been stored.
    pub(crate) fn page_out(&mut self) -> bool {
        if let Some(contents) = self.contents().filter(|_| self.blob.is_some()) {
            let mut labels = LabelCounts::new();
            contents.count_labels(&mut labels);
            let preview = contents.sample(PREVIEW_POINTS).collect();
            self.residence = Residence::Storage(Arc::new(Summary { preview, labels }));
        }
        self.is_paged()
    }

    /// Takes over how a snapshot's clone of it was stored, unless closing has made that out of date.
    pub(crate) fn adopt(&mut self, clone: Self) {
        if clone.is_closed == self.is_closed {
            self.blob = clone.blob;
            if clone.is_paged() {
                self.residence = clone.residence;
            }
        }
    }

    /// Its line in an atlas's index. It must have been stored.
    pub(crate) fn entry(&self) -> io::Result<format1::Entry> {
        Ok(format1::Entry {
            session: self.session,
            blob: self.stored_blob()?.0,
            middle: self.middle().into(),
            local_from_odom: self.anchor.local_from_odom().into(),
            deformation: self.anchor.deformation(),
        })
    }

    fn stored_blob(&self) -> io::Result<Blob> {
        self.blob.ok_or_else(|| io::Error::other("a submap has not been stored"))
    }

    fn middle(&self) -> StampedPose {
        self.path[self.path.len() / 2]
    }
}

/// The submap that should leave the memory next, if all take more than `max_bytes`: the oldest closed one.
pub(crate) fn next_to_evict(submaps: &[Submap], max_bytes: usize) -> Option<usize> {
    let is_over = submaps.iter().map(Submap::bytes).sum::<usize>() > max_bytes;
    submaps.iter().position(|submap| is_over && submap.is_closed && !submap.is_paged())
}
