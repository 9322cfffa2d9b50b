//! Voxels as points: those of many submaps fused, or a quick sample of one's.

use surefoot_geometry::{Pose, Vec3, moved};

use crate::map::{Facing, MapPoint};
use crate::vector::Vec3f;
use crate::volume::{Appearance, Block, CELL, COARSE_CELL, Index, Layer};

/// A neighbour's odds of a class count for this share of a voxel's own.
const NEIGHBOUR_LABEL_SHARE: f32 = 0.5;
/// A block with this many voxels holds a surface: a quarter of a plane through it.
const MIN_SURFACE_VOXELS: usize = 16;
/// A voxel is noise if the one two steps along its normal has over this many times its weight.
const DOMINANT_WEIGHT: f32 = 4.0;
/// A shorter mean normal faces no way.
const MIN_FACING_NORMAL: f32 = 0.3;

/// Voxels of several submaps, along the axes of `map`.
pub(crate) struct Fused(Layer);

impl Fused {
    pub(crate) fn fine() -> Self {
        Self(Layer::new(CELL))
    }

    pub(crate) fn coarse() -> Self {
        Self(Layer::new(COARSE_CELL))
    }

    pub(crate) fn add(&mut self, layer: &Layer, map_from_odom: &Pose) {
        let rotation = map_from_odom.rotation.cast::<f32>();
        for block in layer.blocks() {
            let grid = self.0.grid_at(&moved(map_from_odom, &layer.corner(block)));
            for (number, voxel) in block.voxels.iter().enumerate().filter(|(_, voxel)| voxel.occupancy() > 0)
            {
                let (index, within) = grid.locate(&(rotation * voxel.mean * layer.size() as f32));
                let mut turned = *voxel;
                turned.normal = rotation * voxel.normal;
                self.0.occupy(index).merge(index, within, &turned, block.appearance(number));
            }
        }
    }

    /// How many submaps' voxels have been merged into the one at a point.
    pub(crate) fn voxels_merged_at(&self, point: &Vec3) -> u8 {
        let index = self.index(point);
        self.0.block(index).and_then(|block| Some(block.voxels[block.find(index)?].merged)).unwrap_or(0)
    }

    pub(crate) fn has_surface_near(&self, point: &Vec3) -> bool {
        self.0.block(self.index(point)).is_some_and(|block| block.voxels.len() >= MIN_SURFACE_VOXELS)
    }

    /// The surfaces' points in those blocks whose corners are wanted.
    pub(crate) fn points(&self, is_wanted: impl Fn(Index) -> bool) -> impl Iterator<Item = MapPoint> {
        let blocks = self.0.blocks().iter().filter(move |block| is_wanted(block.corner));
        blocks.flat_map(|block| {
            (0..block.voxels.len()).filter_map(|number| surface_point(&self.0, block, number))
        })
    }

    fn index(&self, point: &Vec3) -> Index {
        self.0.grid_at(point).locate(&Vec3f::zeros()).0
    }
}

/// Noise spreads a surface over several voxels along its normal. Only the heaviest gives a point, at their mean.
fn surface_point(layer: &Layer, block: &Block, number: usize) -> Option<MapPoint> {
    let voxel = &block.voxels[number];
    let index: Index = std::array::from_fn(|axis| block.corner[axis] + voxel.place()[axis]);
    let normal_axis = voxel.normal.iamax();
    // The far side of a thin wall is no neighbour.
    let neighbour = |axis: usize, step: i32| {
        let mut index = index;
        index[axis] += step;
        let block = if block.holds(index) { block } else { layer.block(index)? };
        let number = block.find(index)?;
        (block.voxels[number].normal.dot(&voxel.normal) > 0.0).then_some((block, number))
    };

    let mut sum = layer.position(block, voxel) * f64::from(voxel.weight);
    let mut weight = voxel.weight;
    let mut appearance = block.appearance(number).copied().unwrap_or_default();
    for step in [-1, 1, -2, 2] {
        let Some((block, number)) = neighbour(normal_axis, step) else { continue };
        let other = &block.voxels[number];
        let is_adjacent = step.abs() == 1;
        if other.weight > voxel.weight * if is_adjacent { 1.0 } else { DOMINANT_WEIGHT } {
            return None;
        }
        if is_adjacent {
            sum += layer.position(block, other) * f64::from(other.weight);
            weight += other.weight;
            block.appearance(number).into_iter().for_each(|other| appearance.absorb(other));
        }
    }

    // The neighbours along the surface smooth the label, but do not make it sure.
    let is_label_sure = appearance.sure_label() > 0;
    if block.is_painted() {
        for axis in [1, 2].map(|next| (normal_axis + next) % 3) {
            let beside = [-1, 1].into_iter().filter_map(|step| neighbour(axis, step));
            for other in beside.filter_map(|(block, number)| block.appearance(number)) {
                appearance.add_odds(other, NEIGHBOUR_LABEL_SHARE);
            }
        }
    }
    Some(MapPoint { is_label_sure, ..map_point(sum / f64::from(weight), &voxel.normal, &appearance) })
}

/// About `count` of some layers' voxels, in their own frame.
pub(crate) fn sample(layers: &[Layer], count: usize) -> impl Iterator<Item = MapPoint> {
    let stride = layers.iter().map(Layer::voxel_count).sum::<usize>().div_ceil(count.max(1)).max(1);
    let blocks = layers.iter().flat_map(|layer| layer.blocks().iter().map(move |block| (layer, block)));
    blocks.enumerate().flat_map(move |(skip, (layer, block))| {
        let some = block.voxels.iter().enumerate().skip(skip % stride).step_by(stride);
        some.filter(|(_, voxel)| voxel.occupancy() > 0).map(move |(number, voxel)| {
            let appearance = block.appearance(number).copied().unwrap_or_default();
            map_point(layer.position(block, voxel), &voxel.normal, &appearance)
        })
    })
}

fn map_point(position: Vec3, normal: &Vec3f, appearance: &Appearance) -> MapPoint {
    let facing = match normal.z {
        _ if normal.norm() < MIN_FACING_NORMAL => Facing::Unknown,
        up if up.abs() < normal.xy().norm() => Facing::Sideways,
        0.0.. => Facing::Up,
        _ => Facing::Down,
    };
    MapPoint {
        position: position.cast().into(),
        colour: appearance.colour(),
        label: appearance.label(),
        is_label_sure: appearance.sure_label() > 0,
        thermal: appearance.thermal(),
        facing,
    }
}
