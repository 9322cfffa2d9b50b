//! What a submap holds: voxels of two sizes, and range images of the free space. All are in its `odom`.

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{Paint, Stamp, StampedPose};

use crate::map::MapPoint;
use crate::projection::Projection;
use crate::range_image::RangeImage;
use crate::vector::Vec3f;
use crate::view::View;
use crate::volume::{CELL, COARSE_CELL, LabelCounts, Layer};
use crate::{format1, fusion};

/// Points beyond this range, in m, are too sparse for the terrain, and go into the coarse voxels.
pub(crate) const FINE_RANGE: f32 = 7.0;
/// For each of its points, a view checks this many fine voxels of a submap for being seen through. That keeps the
/// time for clearing in proportion to the time for adding.
const CHECKS_PER_POINT: usize = 2;
/// It checks this many times fewer coarse voxels.
const COARSE_CHECKS_DIVISOR: usize = 8;

/// Which of a submap's two layers of voxels.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Resolution {
    Fine,
    Coarse,
}

impl Resolution {
    const ALL: [Self; 2] = [Self::Fine, Self::Coarse];

    /// The layer that a point at this offset from its sensor goes into.
    #[inline(always)]
    fn of(offset: &Vec3f) -> Self {
        if offset.norm_squared() > FINE_RANGE * FINE_RANGE { Self::Coarse } else { Self::Fine }
    }

    /// A voxel's side, in m.
    fn size(self) -> f64 {
        match self {
            Self::Fine => CELL,
            Self::Coarse => COARSE_CELL,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Contents {
    /// By resolution.
    layers: [Layer; 2],
    /// Oldest first.
    range_images: Vec<RangeImage>,
}

impl Contents {
    pub(crate) fn new() -> Self {
        Self {
            layers: Resolution::ALL.map(|resolution| Layer::new(resolution.size())),
            range_images: Vec::new(),
        }
    }

    pub(crate) fn layer(&self, resolution: Resolution) -> &Layer {
        &self.layers[resolution as usize]
    }

    pub(crate) fn fine_layer_mut(&mut self) -> &mut Layer {
        &mut self.layers[Resolution::Fine as usize]
    }

    /// Takes back what views have added since a stamp, which is the mapper's time `since`.
    pub(crate) fn take_back(&mut self, stamp: Stamp, since: f32) -> usize {
        self.range_images.retain(|range_image| range_image.sensor().stamp < stamp);
        self.layers.iter_mut().map(|layer| layer.remove_new(since)).sum()
    }

    pub(crate) fn range_images(&self) -> &[RangeImage] {
        &self.range_images
    }

    pub(crate) fn into_range_images(self) -> Vec<RangeImage> {
        self.range_images
    }

    /// Roughly what it takes in memory.
    pub(crate) fn bytes(&self) -> usize {
        self.layers.iter().map(Layer::bytes).chain(self.range_images.iter().map(RangeImage::bytes)).sum()
    }

    /// Adds a view's points, at the mapper's time `now`.
    pub(crate) fn insert(&mut self, view: &View, now: f32) {
        for (layer, resolution) in self.layers.iter_mut().zip(Resolution::ALL) {
            layer.add(&view.origin(), view.hits(|offset| Resolution::of(offset) == resolution), now);
        }
    }

    pub(crate) fn keep_range_image(&mut self, view: &View) {
        self.range_images.push(view.range_image().clone());
    }

    /// Paints the voxels of points whose offsets count from `origin`.
    pub(crate) fn paint(&mut self, origin: &Vec3, projections: &[Projection], pixels: &Paint) {
        for (layer, resolution) in self.layers.iter_mut().zip(Resolution::ALL) {
            let own =
                projections.iter().filter(|projection| Resolution::of(&projection.offset) == resolution);
            layer.paint(origin, own, pixels);
        }
    }

    /// Counts a miss for voxels that a view saw through. The view's `odom` may have drifted from the submap's own.
    pub(crate) fn clear(&mut self, view: &View, odom_from_own: &Pose, cleared: &mut LabelCounts) {
        let checks = CHECKS_PER_POINT * view.point_count();
        for (layer, budget) in self.layers.iter_mut().zip([checks, checks / COARSE_CHECKS_DIVISOR]) {
            layer.clear(view, odom_from_own, budget, cleared);
        }
    }

    /// Checks the voxels that were seen only briefly against all range images, the earlier ones too. A person who
    /// walks out of sight leaves voxels that no later view sees through, but an earlier one did.
    pub(crate) fn clear_transients(&mut self, cleared: &mut LabelCounts) {
        for range_image in &self.range_images {
            for layer in &mut self.layers {
                layer.clear_transients(range_image, cleared);
            }
        }
    }

    /// Frees what is only needed to add points.
    pub(crate) fn freeze(&mut self) {
        self.layers.iter_mut().for_each(Layer::freeze);
    }

    /// Takes voxels out of one layer, by their position and whether they face up. Returns how many.
    pub(crate) fn remove(&mut self, resolution: Resolution, is_gone: impl Fn(&Vec3, bool) -> bool) -> usize {
        self.layers[resolution as usize].remove(is_gone)
    }

    /// Adds its occupied, painted voxels to some counts.
    pub(crate) fn count_labels(&self, counts: &mut LabelCounts) {
        self.layers.iter().for_each(|layer| layer.count_labels(counts));
    }

    /// About `count` of its voxels as points.
    pub(crate) fn sample(&self, count: usize) -> impl Iterator<Item = MapPoint> {
        fusion::sample(&self.layers, count)
    }

    /// A copy to read from, with the blocks of voxels that are wanted by their layer and their centre.
    pub(crate) fn select(&self, mut is_wanted: impl FnMut(Resolution, &Vec3) -> bool) -> Self {
        let layers = Resolution::ALL
            .map(|resolution| self.layer(resolution).select(|centre| is_wanted(resolution, centre)));
        Self { layers, range_images: self.range_images.clone() }
    }

    /// As it is stored, together with the base's path through it.
    pub(crate) fn pack(&self, path: &[StampedPose]) -> format1::Submap {
        format1::Submap {
            fine: self.layer(Resolution::Fine).pack(),
            coarse: self.layer(Resolution::Coarse).pack(),
            path: path.iter().map(|base| (*base).into()).collect(),
            range_images: self.range_images.iter().map(RangeImage::pack).collect(),
        }
    }

    /// The same as [`Self::select`], from what was stored.
    pub(crate) fn unpack(
        stored: format1::Submap,
        mut is_wanted: impl FnMut(Resolution, &Vec3) -> bool,
    ) -> Self {
        let mut layer = |resolution: Resolution, blocks| {
            Layer::unpack(resolution.size(), blocks, |centre| is_wanted(resolution, centre))
        };
        Self {
            layers: [layer(Resolution::Fine, stored.fine), layer(Resolution::Coarse, stored.coarse)],
            range_images: stored.range_images.into_iter().filter_map(RangeImage::unpack).collect(),
        }
    }
}
