//! The surfaces of all submaps as one cloud in `map`.

use surefoot_geometry::{Vec3, moved};

use crate::Near;
use crate::output::MapPoint;
use crate::submaps::{Submap, Submaps};
use crate::volume::{Block, Coat, Index, Layer, Voxel};

/// A neighbour's odds of a class count for this share of a voxel's own.
const NEIGHBOURS_SAY: f32 = 0.5;

/// One point for each voxel on a surface. Coarse ones stand only where there are no fine ones.
pub(crate) fn surfaces(submaps: &[&Submap], moving: &[u16]) -> Vec<MapPoint> {
    let Some(first) = submaps.first() else { return Vec::new() };
    let mut fused = first.layers.each_ref().map(|layer| Layer::new(layer.size));
    for (submap, (level, layer)) in
        submaps.iter().flat_map(|submap| submap.layers.iter().enumerate().map(move |layer| (submap, layer)))
    {
        let turn = submap.map_from_odom.rotation.cast::<f32>();
        for block in &layer.blocks {
            let frame = fused[level].frame(&moved(&submap.map_from_odom, &layer.corner(block)));
            for (number, voxel) in block.voxels.iter().enumerate().filter(|(_, voxel)| voxel.occupancy() > 0)
            {
                let ((index, within), mut turned) =
                    (frame.locate(&(turn * voxel.mean * layer.size as f32)), *voxel);
                turned.normal = turn * voxel.normal;
                fused[level].occupy(index).merge(index, within, &turned, block.coat(number));
            }
        }
    }
    let [fine, coarse] = &fused;
    let is_new = |point: &MapPoint| {
        let index = fine.frame(&point.position.map(f64::from).into()).locate(&Near::zeros()).0;
        fine.block(index).is_none_or(|block| block.voxels.len() < 16)
    };
    let stays = |point: &MapPoint| !moving.contains(&point.label);
    thinned(fine).chain(thinned(coarse).filter(is_new)).filter(stays).collect()
}

/// Noise spreads a surface over several voxels along its normal. Only the heaviest stays, at their mean.
fn thinned(layer: &Layer) -> impl Iterator<Item = MapPoint> {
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
        let (mut sum, mut weight, mut coat) = (
            layer.position(block, voxel) * f64::from(voxel.weight),
            voxel.weight,
            block.coat(number).copied().unwrap_or_default(),
        );
        for (step, (block, number)) in
            [-1, 1, -2, 2].into_iter().filter_map(|step| Some((step, neighbour(axis, step)?)))
        {
            let other = &block.voxels[number];
            if other.weight > voxel.weight * if step.abs() == 1 { 1.0 } else { 4.0 } {
                return None;
            } else if step.abs() == 1 {
                (sum, weight) =
                    (sum + layer.position(block, other) * f64::from(other.weight), weight + other.weight);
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
        .flat_map(move |block| (0..block.voxels.len()).filter_map(move |number| point(block, number)))
}

pub(crate) fn glimpse(submaps: &Submaps, count: usize) -> Vec<MapPoint> {
    let layers =
        || submaps.all.iter().flat_map(|submap| submap.layers.iter().map(move |layer| (submap, layer)));
    let every = layers().map(|(_, layer)| layer.voxels()).sum::<usize>().div_ceil(count.max(1)).max(1);
    let mut points = Vec::new();
    for (submap, layer) in layers() {
        for (skip, block) in layer.blocks.iter().enumerate() {
            let some = block.voxels.iter().enumerate().skip(skip % every).step_by(every);
            let point = |(number, voxel): (usize, &Voxel)| {
                map_point(
                    moved(&submap.map_from_odom, &layer.position(block, voxel)),
                    &block.coat(number).copied().unwrap_or_default(),
                )
            };
            points.extend(some.filter(|(_, voxel)| voxel.occupancy() > 0).map(point));
        }
    }
    points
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
