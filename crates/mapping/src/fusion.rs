//! Voxels as points: those of many submaps fused, or a quick sample of one's.

use surefoot_geometry::{Pose, Vec3, moved};

use crate::Near;
use crate::output::MapPoint;
use crate::volume::{Block, CELL, COARSE, Coat, Index, Layer, Voxel};

/// A neighbour's odds of a class count for this share of a voxel's own.
const NEIGHBOURS_SAY: f32 = 0.5;

/// A block with this many voxels holds a surface.
const SURFACE: usize = 16;

/// Voxels along the axes of `map`.
pub(crate) struct Fused(Layer);

impl Fused {
    pub(crate) fn fine() -> Self {
        Self(Layer::new(CELL))
    }

    pub(crate) fn coarse() -> Self {
        Self(Layer::new(COARSE))
    }

    pub(crate) fn add(&mut self, layer: &Layer, map_from_odom: &Pose) {
        let turn = map_from_odom.rotation.cast::<f32>();
        for block in &layer.blocks {
            let frame = self.0.frame(&moved(map_from_odom, &layer.corner(block)));
            for (number, voxel) in block.voxels.iter().enumerate().filter(|(_, voxel)| voxel.occupancy() > 0)
            {
                let (index, within) = frame.locate(&(turn * voxel.mean * layer.size as f32));
                let mut turned = *voxel;
                turned.normal = turn * voxel.normal;
                self.0.occupy(index).merge(index, within, &turned, block.coat(number));
            }
        }
    }

    /// How many voxels have been added to the one at a point.
    pub(crate) fn depth_at(&self, point: &Vec3) -> u8 {
        let index = self.index(point);
        self.0.block(index).and_then(|block| Some(block.voxels[block.find(index)?].merged)).unwrap_or(0)
    }

    pub(crate) fn has_surface_near(&self, point: &Vec3) -> bool {
        self.0.block(self.index(point)).is_some_and(|block| block.voxels.len() >= SURFACE)
    }

    /// Those of the blocks whose corners are wanted.
    pub(crate) fn points(&self, is_wanted: impl Fn(Index) -> bool) -> impl Iterator<Item = MapPoint> {
        thinned(&self.0, is_wanted)
    }

    fn index(&self, point: &Vec3) -> Index {
        self.0.frame(point).locate(&Near::zeros()).0
    }
}

/// Noise spreads a surface over several voxels along its normal. Only the heaviest stays, at their mean.
fn thinned(layer: &Layer, is_wanted: impl Fn(Index) -> bool) -> impl Iterator<Item = MapPoint> {
    let point = move |block: &Block, number: usize| {
        let voxel = &block.voxels[number];
        let (index, axis): (Index, _) =
            (std::array::from_fn(|axis| block.corner[axis] + voxel.place()[axis]), voxel.normal.iamax());
        let neighbour = |axis: usize, step: i32| {
            let mut index = index;
            index[axis] += step;
            let block = block
                .find(index)
                .filter(|_| index[axis] >> 3 == block.corner[axis] >> 3)
                .map_or_else(|| layer.block(index), |_| Some(block))?;
            Some((block, block.find(index)?))
                .filter(|(block, number)| block.voxels[*number].normal.dot(&voxel.normal) > 0.0)
        };
        let mut sum = layer.position(block, voxel) * f64::from(voxel.weight);
        let mut weight = voxel.weight;
        let mut coat = block.coat(number).copied().unwrap_or_default();
        for (step, (block, number)) in
            [-1, 1, -2, 2].into_iter().filter_map(|step| Some((step, neighbour(axis, step)?)))
        {
            let other = &block.voxels[number];
            if other.weight > voxel.weight * if step.abs() == 1 { 1.0 } else { 4.0 } {
                return None;
            } else if step.abs() == 1 {
                sum = sum + layer.position(block, other) * f64::from(other.weight);
                weight = weight + other.weight;
                block.coat(number).into_iter().for_each(|other| coat.absorb(other));
            }
        }
        let is_label_sure = coat.sure_label() > 0;
        let beside = [1, 2].into_iter().flat_map(|turn| [-1, 1].map(|step| ((axis + turn) % 3, step)));
        let beside =
            beside.filter(|_| block.coat(0).is_some()).filter_map(|(axis, step)| neighbour(axis, step));
        beside
            .filter_map(|(block, number)| block.coat(number))
            .for_each(|other| coat.hear(other, NEIGHBOURS_SAY));
        Some(MapPoint { is_label_sure, ..map_point(sum / f64::from(weight), &coat) })
    };
    layer
        .blocks
        .iter()
        .filter(move |block| is_wanted(block.corner))
        .flat_map(move |block| (0..block.voxels.len()).filter_map(move |number| point(block, number)))
}

/// About `count` of some layers' voxels, in their own frame.
pub(crate) fn sample(layers: &[Layer], count: usize) -> impl Iterator<Item = MapPoint> {
    let every = layers.iter().map(Layer::voxels).sum::<usize>().div_ceil(count.max(1)).max(1);
    let blocks = layers.iter().flat_map(|layer| layer.blocks.iter().map(move |block| (layer, block)));
    blocks.enumerate().flat_map(move |(skip, (layer, block))| {
        let some = block.voxels.iter().enumerate().skip(skip % every).step_by(every);
        some.filter(|(_, voxel)| voxel.occupancy() > 0).map(move |(number, voxel): (usize, &Voxel)| {
            map_point(layer.position(block, voxel), &block.coat(number).copied().unwrap_or_default())
        })
    })
}

fn map_point(position: Vec3, coat: &Coat) -> MapPoint {
    MapPoint {
        position: position.cast().into(),
        colour: coat.colour(),
        label: coat.label(),
        is_label_sure: coat.sure_label() > 0,
        thermal: coat.thermal(),
    }
}
