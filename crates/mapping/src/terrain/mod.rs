//! The ground, from the voxels: around the robot, or on all storeys.
//!
//! Voxels are sorted into columns, and each column is cut into spans. The ground is what can be reached from
//! under the robot in steps, so no ceiling, table top or other storey is ever taken for it.

mod columns;
mod drops;
mod ground;
mod spans;

use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::MappingRig;

use self::columns::Columns;
use self::spans::Sample;
use crate::Near;
use crate::output::{Grid, Ground};
use crate::sheets::Legend;
use crate::submaps::{Submap, Submaps};
use crate::volume::{Block, CELL, SIDE};

/// The cells on a side of the rolling map.
const ROLLING: usize = 160;
/// It takes in what lies within this many metres of the base's height.
const ROLLING_HEIGHT: f64 = 3.0;
/// Its drops are found in this many of the latest panoramas.
const ROLLING_PANORAMAS: usize = 8;

type Cell = [i32; 2];

/// In `odom`. `now` is the mapper's time, with the variance of the base's height.
pub(crate) fn rolling(submaps: &Submaps, base: &Pose, now: (f32, f64), rig: &MappingRig) -> Grid {
    let here = base.translation.vector;
    let corner = cell_of(&here).map(|centre| centre - ROLLING as i32 / 2);
    let mut samples = Vec::new();
    for (number, submap) in submaps.recent().enumerate() {
        let is_inside = |block: &&Block| {
            (0..2)
                .all(|axis| (-SIDE..ROLLING as i32).contains(&block.corner[axis].wrapping_sub(corner[axis])))
                && (f64::from(block.corner[2]) * CELL - here.z).abs() < ROLLING_HEIGHT
        };
        // The height has drifted since a voxel was seen, by about this variance in each second.
        let drift = ((now.1 - submap.began.1).max(0.0) as f32) / (now.0 - submap.began.0).max(1.0);
        for block in submap.layers[0].blocks.iter().filter(is_inside) {
            for (place, voxel) in block.voxels.iter().enumerate().filter(|(_, voxel)| voxel.occupancy() > 0) {
                let height = (block.corner[2] as f32 + voxel.mean.z) * CELL as f32;
                let sample = Sample {
                    weight: voxel.weight_at(now.0),
                    drift: drift * (now.0 - voxel.seen).max(0.0),
                    ..Sample::new(height, block, place, number, &rig.classes)
                };
                samples.push(([0, 1].map(|axis| block.corner[axis] + voxel.place()[axis]), sample));
            }
        }
    }
    let path: Vec<Vec3> = submaps
        .recent()
        .flat_map(|submap| &submap.path)
        .map(|base| base.pose.translation.vector)
        .chain([here])
        .collect();
    let panoramas: Vec<_> = submaps
        .recent()
        .flat_map(|submap| &submap.panoramas)
        .map(|(_, panorama)| (Pose::identity(), panorama))
        .collect();
    let latest = &panoramas[panoramas.len().saturating_sub(ROLLING_PANORAMAS)..];
    let grounds =
        ground::find(&Columns::new(samples, rig.stepping.step_height as f32), &path, latest, &rig.stepping);
    Grid::new(corner, [ROLLING; 2], grounds.iter(), here.z as f32)
}

/// In `map`, without the labels of what moves.
pub(crate) fn whole(submaps: &[&Submap], legend: &Legend) -> Vec<Ground> {
    let mut samples = Vec::new();
    for (number, submap) in submaps.iter().copied().enumerate() {
        resample(submap, number, legend, &mut samples);
    }
    let in_map = |submap: &'_ Submap| {
        submap
            .path
            .iter()
            .map(|base| (submap.map_from_odom * base.pose).translation.vector)
            .collect::<Vec<_>>()
    };
    let path: Vec<Vec3> = submaps.iter().copied().flat_map(in_map).collect();
    let panoramas = submaps
        .iter()
        .copied()
        .flat_map(|submap| submap.panoramas.iter().map(|(_, panorama)| (submap.map_from_odom, panorama)));
    ground::find(
        &Columns::new(samples, legend.stepping.step_height as f32),
        &path,
        &panoramas.collect::<Vec<_>>(),
        &legend.stepping,
    )
}

/// Gives each voxel to the cells of `map` whose centres lie in it, so that a turned submap leaves no holes.
fn resample(submap: &Submap, number: usize, legend: &Legend, samples: &mut Vec<(Cell, Sample)>) {
    let (layer, turn) = (&submap.layers[0], submap.map_from_odom.rotation.cast::<f32>());
    for block in &layer.blocks {
        let corner = moved(&submap.map_from_odom, &layer.corner(block));
        let (frame, back) = (layer.frame(&corner), turn.inverse().to_rotation_matrix());
        for (place, voxel) in block.voxels.iter().enumerate().filter(|(_, voxel)| voxel.occupancy() > 0) {
            if block.coat(place).is_some_and(|coat| legend.moving.contains(&coat.label())) {
                continue;
            }
            let [x, y, _] = voxel.place().map(|value| value as f32);
            // Half a cell short of the voxel's centre, so that the four cells around that follow from it.
            let ([cell_x, cell_y, _], within) = frame.locate(
                &((turn * Near::new(x + 0.5, y + 0.5, voxel.mean.z) - Near::new(0.5, 0.5, 0.0))
                    * CELL as f32),
            );
            let height = corner.z as f32 + (turn * voxel.mean).z * CELL as f32;
            let sample =
                Sample { drift: submap.wobble, ..Sample::new(height, block, place, number, &legend.classes) };
            for [across, along] in [[0, 0], [1, 0], [0, 1], [1, 1]] {
                let offset = back * Near::new(across as f32 - within.x, along as f32 - within.y, 0.0);
                samples.extend(
                    (offset.xy().amax() <= 0.5).then_some(([cell_x + across, cell_y + along], sample)),
                );
            }
        }
    }
}

fn cell_of(point: &Vec3) -> Cell {
    [point.x, point.y].map(|value| (value / CELL).floor().clamp(-1e9, 1e9) as i32)
}
