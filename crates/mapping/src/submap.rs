//! A few metres' walk of the map. It is rigid, lies along `odom`, and hangs on the pose graph.

use std::io;

use serde::{Deserialize, Serialize};
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::{Blob, Corrections, StampedPose, Storage};

use crate::fusion;
use crate::output::MapPoint;
use crate::panorama::Panorama;
use crate::volume::{CELL, COARSE, Index, Layer, PackedBlock, SIDE};

/// What no pose shows of a submap's wobble, in m².
pub(crate) const LEAST_WOBBLE: f32 = 0.004 * 0.004;
/// The points that a paged submap keeps for display.
const SKETCH: usize = 2000;

pub(crate) struct Submap {
    /// The fine layer and the coarse.
    pub(crate) layers: [Layer; 2],
    /// Each with its sensor's pose.
    pub(crate) panoramas: Vec<(StampedPose, Panorama)>,
    /// Its layers and panoramas are only in storage, and a sketch in `odom` stands for them.
    pub(crate) is_paged: bool,
    sketch: Box<[MapPoint]>,
    /// The base's way through it; never empty.
    pub(crate) path: Vec<StampedPose>,
    /// The mean over the final poses of its time, and their number.
    pub(crate) local_from_odom: (Pose, f64),
    pub(crate) map_from_odom: Pose,
    /// How far from rigid the final poses show it to be: a mean square, in m².
    pub(crate) wobble: f32,
    /// The mapper's time, and the variance of the base's height, when it began.
    pub(crate) began: (f32, f64),
    /// `odom` went on smoothly from the submap before.
    pub(crate) continues: bool,
    pub(crate) is_closed: bool,
    /// Its visit's number in the atlas, and the blob that it was last stored as.
    pub(crate) visit: u32,
    pub(crate) saved: Option<Blob>,
}

#[derive(Serialize, Deserialize)]
struct PackedSubmap {
    layers: [Vec<PackedBlock>; 2],
    path: Vec<StampedPose>,
    /// Each with its sensor's pose.
    panoramas: Vec<(StampedPose, Vec<u16>)>,
}

impl Submap {
    pub(crate) fn new(base: StampedPose, local_from_odom: Pose) -> Self {
        Self {
            layers: [CELL, COARSE].map(Layer::new),
            panoramas: Vec::new(),
            is_paged: false,
            sketch: Box::default(),
            path: vec![base],
            local_from_odom: (local_from_odom, 0.0),
            map_from_odom: Pose::identity(),
            wobble: LEAST_WOBBLE,
            began: (0.0, 0.0),
            continues: false,
            is_closed: false,
            visit: 0,
            saved: None,
        }
    }

    pub(crate) fn middle(&self) -> StampedPose {
        self.path[self.path.len() / 2]
    }

    /// The base's positions in `map`.
    pub(crate) fn way(&self) -> impl Iterator<Item = Vec3> + Clone {
        self.path.iter().map(|base| (self.map_from_odom * base.pose).translation.vector)
    }

    /// Moves it to where the graph has its middle.
    pub(crate) fn hang(&mut self, corrections: &Corrections) {
        let StampedPose { stamp, pose } = self.middle();
        self.map_from_odom =
            corrections.apply(&StampedPose { stamp, pose: self.local_from_odom.0 * pose }) * pose.inverse();
    }

    /// Roughly, in memory.
    pub(crate) fn bytes(&self) -> usize {
        let panoramas = self.panoramas.iter().map(|(_, panorama)| size_of_val(&panorama.free[..]));
        self.layers.iter().map(Layer::bytes).chain(panoramas).sum()
    }

    /// About `count` of its points in `map`, unfused.
    pub(crate) fn glimpse(&self, count: usize) -> impl Iterator<Item = MapPoint> {
        let sketch = self.sketch.iter().step_by(SKETCH.div_ceil(count.max(1))).copied();
        sketch.chain(fusion::sample(&self.layers, count)).map(|point| MapPoint {
            position: moved(&self.map_from_odom, &point.place()).cast().into(),
            ..point
        })
    }

    /// Stores it unless it has been.
    pub(crate) fn store(&mut self, storage: &mut dyn Storage) -> io::Result<Blob> {
        let pack = || PackedSubmap {
            layers: self.layers.each_ref().map(Layer::pack),
            path: self.path.clone(),
            panoramas: self.panoramas.iter().map(|(sensor, own)| (*sensor, own.free.clone())).collect(),
        };
        let blob = self.saved.map_or_else(|| storage.store(&pack()), Ok)?;
        Ok(*self.saved.insert(blob))
    }

    /// Frees its memory. It must have been stored.
    pub(crate) fn page_out(&mut self) {
        self.sketch = fusion::sample(&self.layers, SKETCH).collect();
        self.layers = [CELL, COARSE].map(Layer::new);
        self.panoramas = Vec::new();
        self.is_paged = true;
    }

    /// A copy in memory, with the blocks that are wanted: by their layer, and their centre in `map`.
    pub(crate) fn fetch(
        &self,
        storage: &dyn Storage,
        mut is_wanted: impl FnMut(usize, &Vec3) -> bool,
    ) -> io::Result<Self> {
        let mut is_wanted = |level: usize, corner: Index| {
            let centre =
                Vec3::from(corner.map(|index| f64::from(index + SIDE / 2))) * self.layers[level].size;
            is_wanted(level, &moved(&self.map_from_odom, &centre))
        };
        let mut own = Self {
            layers: [CELL, COARSE].map(Layer::new),
            panoramas: self.panoramas.clone(),
            is_paged: false,
            sketch: Box::default(),
            path: self.path.clone(),
            ..*self
        };
        let Some(blob) = self.saved.filter(|_| self.is_paged) else {
            for (level, layer) in self.layers.iter().enumerate() {
                let wanted = layer.blocks.iter().filter(|block| is_wanted(level, block.corner));
                own.layers[level].blocks = wanted.cloned().collect();
            }
            return Ok(own);
        };
        let PackedSubmap { layers, path, panoramas } = storage.load(blob)?;
        for (level, blocks) in layers.into_iter().enumerate() {
            own.layers[level].unpack(blocks.into_iter().filter(|block| is_wanted(level, block.corner())));
        }
        let panorama = |(sensor, free): (StampedPose, Vec<u16>)| {
            Some((sensor, Panorama::of_free(sensor.pose.translation.vector, free)?))
        };
        own.panoramas = panoramas.into_iter().filter_map(panorama).collect();
        own.path = if path.is_empty() { own.path } else { path };
        Ok(own)
    }
}
