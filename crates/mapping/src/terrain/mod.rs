//! The ground, from the voxels: around the robot, or on all storeys.
//!
//! Voxels are sorted into columns, and each column is cut into spans. The ground is what can be reached from
//! under the robot in steps, so no ceiling, table top or other storey is ever taken for it.

mod columns;
mod drops;
mod ground;
mod spans;

use std::io;

use rustc_hash::FxHashMap;
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::{MappingSettings, Storage};

use self::columns::Columns;
use self::spans::Sample;
use crate::Near;
use crate::grid::Grid;
use crate::output::Ground;
use crate::sheets::Legend;
use crate::submap::Submap;
use crate::submaps::Submaps;
use crate::volume::{Block, CELL, SIDE};

/// The cells on a side of the rolling map.
const ROLLING: usize = 160;
/// It takes in what lies within this many metres of the base's height.
const ROLLING_HEIGHT: f64 = 3.0;
/// Its drops are found in this many of the latest panoramas.
const ROLLING_PANORAMAS: usize = 8;

/// No fine voxel lies more cells from the path.
const REACH: i32 = 500;

type Cell = [i32; 2];

/// In `odom`. `now` is the mapper's time, with the variance of the base's height.
pub(crate) fn rolling(
    submaps: &Submaps,
    base: &Pose,
    now: (f32, f64),
    rig: &MappingSettings,
) -> Grid<'static> {
    let here = base.translation.vector;
    let corner = cell_of(&here).map(|centre| centre - ROLLING as i32 / 2);
    let is_inside = |block: &&Block| {
        (0..2).all(|axis| (-SIDE..ROLLING as i32).contains(&block.corner[axis].wrapping_sub(corner[axis])))
            && (f64::from(block.corner[2]) * CELL - here.z).abs() < ROLLING_HEIGHT
    };
    let mut tiles = FxHashMap::<Cell, Vec<_>>::default();
    for (number, submap) in submaps.recent().enumerate() {
        // The height has drifted since a voxel was seen, by about this variance in each second.
        let drift = ((now.1 - submap.began.1).max(0.0) as f32) / (now.0 - submap.began.0).max(1.0);
        for block in submap.layers[0].blocks.iter().filter(is_inside) {
            tiles
                .entry(columns::tile_of([block.corner[0], block.corner[1]]))
                .or_default()
                .push((number, drift, block));
        }
    }
    // One tile's samples fit into the cache.
    let mut columns = Columns::around(&[cell_of(&here)], ROLLING as i32 / 2 + SIDE);
    for blocks in tiles.into_values() {
        let mut samples = Vec::with_capacity(blocks.iter().map(|(.., block)| block.voxels.len()).sum());
        for (number, drift, block) in blocks {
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
        columns.add(samples, rig.stepping.step_height as f32);
    }
    let path: Vec<Vec3> = submaps
        .recent()
        .flat_map(|submap| &submap.path)
        .map(|base| base.pose.translation.vector)
        .chain([here])
        .collect();
    let (mut grounds, mut drops) = ground::find(&columns, &path, &rig.stepping);
    let panoramas: Vec<_> = submaps.recent().flat_map(|submap| &submap.panoramas).collect();
    for (_, panorama) in panoramas.iter().rev().take(ROLLING_PANORAMAS) {
        drops.probe(&Pose::identity(), panorama);
    }
    drops.mark(&mut grounds);
    Grid::new(corner, [ROLLING; 2], grounds.into(), |_| true, here.z as f32)
}

/// The columns of all submaps in `map`, as they are gathered region by region, less the labels of what moves.
pub(crate) struct Survey<'a> {
    legend: &'a Legend,
    path: Vec<Vec3>,
    columns: Columns,
    /// Of the open region, by tile, so that no second copy of all is needed to sort them.
    samples: FxHashMap<Cell, Vec<(Cell, Sample)>>,
}

impl<'a> Survey<'a> {
    pub(crate) fn new(submaps: &[&Submap], legend: &'a Legend) -> Self {
        let path: Vec<Vec3> = submaps.iter().flat_map(|submap| submap.way()).collect();
        let columns = Columns::around(&path.iter().map(cell_of).collect::<Vec<_>>(), REACH);
        Self { legend, path, columns, samples: FxHashMap::default() }
    }

    pub(crate) fn add(&mut self, submap: &Submap, number: usize, is_in_region: impl Fn(Cell) -> bool) {
        resample(submap, number, self.legend, |cell, sample| {
            if is_in_region(cell) {
                self.samples.entry(columns::tile_of(cell)).or_default().push((cell, sample));
            }
        });
    }

    pub(crate) fn close_region(&mut self) {
        self.samples
            .drain()
            .for_each(|(_, samples)| self.columns.add(samples, self.legend.stepping.step_height as f32));
    }

    pub(crate) fn ground(self, submaps: &[&Submap], storage: &dyn Storage) -> io::Result<Vec<Ground>> {
        let (mut grounds, mut drops) = ground::find(&self.columns, &self.path, &self.legend.stepping);
        drop(self);
        for submap in submaps {
            for (_, panorama) in submap.fetch(storage, |_, _| false)?.panoramas {
                drops.probe(&submap.map_from_odom, &panorama);
            }
        }
        drops.mark(&mut grounds);
        Ok(grounds)
    }
}

/// Gives each voxel to the cells of `map` whose centres lie in it, so that a turned submap leaves no holes.
fn resample(submap: &Submap, number: usize, legend: &Legend, mut take: impl FnMut(Cell, Sample)) {
    let layer = &submap.layers[0];
    let turn = submap.map_from_odom.rotation.cast::<f32>();
    for block in &layer.blocks {
        let corner = moved(&submap.map_from_odom, &layer.corner(block));
        let frame = layer.frame(&corner);
        let back = turn.inverse().to_rotation_matrix();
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
                if offset.xy().amax() <= 0.5 {
                    take([cell_x + across, cell_y + along], sample);
                }
            }
        }
    }
}

fn cell_of(point: &Vec3) -> Cell {
    let [x, y, _] = surefoot_geometry::cells::cell_of(point, CELL);
    [x, y]
}
