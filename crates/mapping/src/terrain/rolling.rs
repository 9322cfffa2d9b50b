//! The rolling map: the ground around the robot, in `odom`.

use rustc_hash::FxHashMap;
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::MappingSettings;

use super::columns::{Cell, Columns, cell_of, tile_of};
use super::ground;
use super::spans::{Sample, forbidden_labels};
use crate::contents::{Contents, Resolution};
use crate::grid::Grid;
use crate::pose_history::Moment;
use crate::submap::Submap;
use crate::volume::{BLOCK_SIDE, Block, CELL};

/// The cells on its side: 6.4 m.
const SIDE: i32 = 160;
/// It takes in what lies within this many metres of the base's height, which is a storey up and down.
const HALF_HEIGHT: f64 = 3.0;
/// Its drops are found in this many of the latest range images.
const RANGE_IMAGES: usize = 8;

/// A block of one of the recent submaps.
struct RecentBlock<'a> {
    block: &'a Block,
    /// That submap's place among them.
    submap: usize,
    /// The variance that the base's height has gained in each second since that submap began, in m²/s.
    drift_rate: f32,
}

/// The ground around the base, from the `recent` submaps.
pub(crate) fn rolling(
    recent: &[Submap],
    odom_from_base: &Pose,
    now: Moment,
    settings: &MappingSettings,
) -> Grid<'static> {
    let here = odom_from_base.translation.vector;
    let corner = cell_of(&here).map(|centre| centre - SIDE / 2);

    let forbidden = forbidden_labels(&settings.classes);
    // One tile's samples fit into the cache.
    let mut columns = Columns::around(&[cell_of(&here)], SIDE / 2 + BLOCK_SIDE);
    for blocks in blocks_by_tile(recent, corner, here.z, now).into_values() {
        columns.add(samples(&blocks, now, &forbidden), settings.stepping.step_height as f32);
    }

    let poses = recent.iter().flat_map(Submap::path);
    let path: Vec<Vec3> = poses.map(|base| base.pose.translation.vector).chain([here]).collect();
    let (mut grounds, mut drops) = ground::find(&columns, &path, &settings.stepping);
    let range_images = recent.iter().filter_map(Submap::contents).flat_map(Contents::range_images);
    for range_image in range_images.rev().take(RANGE_IMAGES) {
        drops.probe(&Pose::identity(), range_image);
    }
    drops.mark(&mut grounds);
    Grid::new(corner, [SIDE as usize; 2], grounds.into(), |_| true, here.z as f32)
}

/// The fine blocks that reach into the map at this `corner`, around a base at this `height`.
fn blocks_by_tile(
    recent: &[Submap],
    corner: Cell,
    height: f64,
    now: Moment,
) -> FxHashMap<Cell, Vec<RecentBlock<'_>>> {
    let is_inside = |block: &&Block| {
        (0..2).all(|axis| (-BLOCK_SIDE..SIDE).contains(&block.corner[axis].wrapping_sub(corner[axis])))
            && (f64::from(block.corner[2]) * CELL - height).abs() < HALF_HEIGHT
    };
    let mut tiles = FxHashMap::<Cell, Vec<_>>::default();
    for (number, submap) in recent.iter().enumerate() {
        let Some(contents) = submap.contents() else { continue };
        let drift = (now.height_variance - submap.began().height_variance).max(0.0) as f32;
        let drift_rate = drift / (now.time - submap.began().time).max(1.0);
        for block in contents.layer(Resolution::Fine).blocks().iter().filter(is_inside) {
            let tile = tile_of([block.corner[0], block.corner[1]]);
            tiles.entry(tile).or_default().push(RecentBlock { block, submap: number, drift_rate });
        }
    }
    tiles
}

/// The occupied voxels of some blocks. The longer ago one was seen, the less certain it is.
fn samples(blocks: &[RecentBlock], now: Moment, forbidden: &[u16]) -> Vec<(Cell, Sample)> {
    let mut samples = Vec::with_capacity(blocks.iter().map(|own| own.block.voxels.len()).sum());
    for &RecentBlock { block, submap, drift_rate } in blocks {
        for (number, voxel) in block.voxels.iter().enumerate().filter(|(_, voxel)| voxel.occupancy() > 0) {
            let height = (block.corner[2] as f32 + voxel.mean.z) * CELL as f32;
            let sample = Sample {
                weight: voxel.weight_at(now.time),
                drift: drift_rate * (now.time - voxel.seen).max(0.0),
                ..Sample::new(height, block, number, submap, forbidden)
            };
            samples.push(([0, 1].map(|axis| block.corner[axis] + voxel.place()[axis]), sample));
        }
    }
    samples
}
