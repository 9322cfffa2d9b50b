//! The ground of all storeys, in `map`.

use std::io;

use rustc_hash::FxHashMap;
use surefoot_geometry::{Vec3, moved};
use surefoot_types::Storage;

use super::columns::{Cell, Columns, cell_of, tile_of};
use super::ground;
use super::spans::{Sample, forbidden_labels};
use crate::anchor::Anchor;
use crate::grid::Ground;
use crate::legend::Legend;
use crate::submap::Submap;
use crate::vector::Vec3f;
use crate::volume::{CELL, Layer};

/// No fine voxel lies more cells from the path: 20 m.
const MAX_CELLS_FROM_PATH: i32 = 500;

/// Gathers the columns of all submaps region by region, less the voxels of what moves.
pub(crate) struct TerrainBuilder<'a> {
    legend: &'a Legend,
    /// The base's positions.
    path: Vec<Vec3>,
    columns: Columns,
    /// Those of the open region. They are kept by tile, so that sorting needs a copy of only one tile's.
    samples: FxHashMap<Cell, Vec<(Cell, Sample)>>,
}

impl<'a> TerrainBuilder<'a> {
    pub(crate) fn new(submaps: &[Submap], legend: &'a Legend) -> Self {
        let path: Vec<Vec3> = submaps.iter().flat_map(Submap::path_in_map).collect();
        let columns = Columns::around(&path.iter().map(cell_of).collect::<Vec<_>>(), MAX_CELLS_FROM_PATH);
        Self { legend, path, columns, samples: FxHashMap::default() }
    }

    /// Takes fine voxels of the submap at this place in the list. Each goes to the cells of `map` whose centres lie
    /// in it, so that a rotated submap leaves no holes.
    pub(crate) fn add(
        &mut self,
        layer: &Layer,
        anchor: &Anchor,
        submap: usize,
        is_in_region: impl Fn(Cell) -> bool,
    ) {
        let Legend { classes, moving, .. } = self.legend;
        let forbidden = forbidden_labels(classes);
        let rotation = anchor.map_from_odom().rotation.cast::<f32>();
        let inverse_rotation = rotation.inverse().to_rotation_matrix();
        for block in layer.blocks() {
            let corner = moved(anchor.map_from_odom(), &layer.corner(block));
            let grid = layer.grid_at(&corner);
            for (number, voxel) in block.voxels.iter().enumerate().filter(|(_, voxel)| voxel.occupancy() > 0)
            {
                if block.appearance(number).is_some_and(|appearance| moving.contains(&appearance.label())) {
                    continue;
                }
                let [x, y, _] = voxel.place().map(|value| value as f32);
                let centre = rotation * Vec3f::new(x + 0.5, y + 0.5, voxel.mean.z);
                // Half a cell short of the centre lies the first of the four cells that the voxel may cover.
                let ([first_x, first_y, _], within) =
                    grid.locate(&((centre - Vec3f::new(0.5, 0.5, 0.0)) * CELL as f32));
                let height = corner.z as f32 + (rotation * voxel.mean).z * CELL as f32;
                let sample = Sample {
                    drift: anchor.deformation(),
                    ..Sample::new(height, block, number, submap, &forbidden)
                };
                for [across, along] in [[0, 0], [1, 0], [0, 1], [1, 1]] {
                    let offset =
                        inverse_rotation * Vec3f::new(across as f32 - within.x, along as f32 - within.y, 0.0);
                    let cell = [first_x + across, first_y + along];
                    if offset.xy().amax() <= 0.5 && is_in_region(cell) {
                        self.samples.entry(tile_of(cell)).or_default().push((cell, sample));
                    }
                }
            }
        }
    }

    /// Cuts the region's columns into spans, once all its submaps have been added.
    pub(crate) fn close_region(&mut self) {
        for (_, samples) in self.samples.drain() {
            self.columns.add(samples, self.legend.stepping.step_height as f32);
        }
    }

    /// Finds the ground in the columns, and its drops in the submaps' range images.
    pub(crate) fn finish(self, submaps: &[Submap], storage: &dyn Storage) -> io::Result<Vec<Ground>> {
        let (mut grounds, mut drops) = ground::find(&self.columns, &self.path, &self.legend.stepping);
        drop(self);
        for submap in submaps {
            for range_image in submap.fetch_range_images(storage)? {
                drops.probe(submap.map_from_odom(), &range_image);
            }
        }
        drops.mark(&mut grounds);
        Ok(grounds)
    }
}
