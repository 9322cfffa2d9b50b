//! All submaps as one map. They are read a region at a time, so that few are in memory at once.

use std::collections::BTreeMap;
use std::io;

use surefoot_geometry::cells::cell_of;
use surefoot_geometry::{Vec3, moved};
use surefoot_types::Storage;
use tracing::debug;

use crate::contents::Resolution;
use crate::free_space::FreeSpace;
use crate::fusion::Fused;
use crate::legend::Legend;
use crate::map::{Map, MapPoint};
use crate::submap::Submap;
use crate::terrain::TerrainBuilder;
use crate::volume::{BLOCK_SIDE, CELL, Index};
use crate::{room_names, rooms, steps, structure};

/// The fine blocks along a region's side: 7.7 m, and a whole number of the terrain's tiles.
const REGION_BLOCKS: i32 = 24;
/// The blocks beyond a region that are fused with it, because their voxels bear on its own.
const MARGIN_BLOCKS: i32 = 2;
/// A voxel counts in the latest so many submaps that have it. So a place costs no more for being passed again.
const MAX_SUBMAPS_PER_VOXEL: u8 = 5;
/// A region's paged submaps are cleared by this many of the latest range images around it.
const MAX_RANGE_IMAGES: usize = 64;

/// A square of `map`, with all that is over and under it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Region([i32; 2]);

impl Region {
    fn of_block([x, y, _]: Index) -> Self {
        Self([x, y].map(|index| index.div_euclid(REGION_BLOCKS)))
    }

    /// The region of a point, and any whose margin it is in. Some come twice.
    fn around(point: &Vec3) -> [Self; 4] {
        let [x, y, z] = block_at(point);
        [[-1, -1], [-1, 1], [1, -1], [1, 1]]
            .map(|[across, along]| Self::of_block([x + across * MARGIN_BLOCKS, y + along * MARGIN_BLOCKS, z]))
    }

    fn holds_cell(self, [x, y]: [i32; 2]) -> bool {
        self == Self::of_block([x.div_euclid(BLOCK_SIDE), y.div_euclid(BLOCK_SIDE), 0])
    }
}

/// What lies in a region.
#[derive(Default)]
struct Inventory {
    /// The places in the list of those submaps that have fine voxels there, in order.
    submaps: Vec<usize>,
    coarse_points: Vec<MapPoint>,
}

/// The surfaces, the terrain and the rooms of submaps that come oldest first.
pub(crate) fn map(submaps: &[Submap], legend: &Legend, storage: &dyn Storage) -> io::Result<Map> {
    let mut terrain = TerrainBuilder::new(submaps, legend);
    let points = surfaces(submaps, &legend.moving, Some(&mut terrain), storage)?;
    let terrain = terrain.finish(submaps, storage)?;
    let flights = steps::flights(&terrain);
    let mut map = Map { points, terrain, flights, moving: legend.moving.clone(), ..Map::default() };
    rooms::find(&mut map);
    room_names::name(&mut map, &legend.classes, submaps.iter().flat_map(Submap::scored_places_in_map));
    structure::label(&mut map, &legend.classes);
    debug!(
        submaps = submaps.len(),
        points = map.points.len(),
        cells = map.terrain.len(),
        rooms = map.rooms.len(),
        moving_labels = ?map.moving,
        "fused the map"
    );
    Ok(map)
}

/// One point for each voxel on a surface, less those with a label that is `moving`. Coarse voxels count only where
/// there are no fine ones. The fine voxels also go into the `terrain`, if there is one.
pub(crate) fn surfaces(
    submaps: &[Submap],
    moving: &[u16],
    mut terrain: Option<&mut TerrainBuilder>,
    storage: &dyn Storage,
) -> io::Result<Vec<MapPoint>> {
    let mut points = Vec::new();
    for (region, inventory) in inventories(submaps, storage)? {
        let mut fused = Fused::fine();
        let mut later_free_space = FreeSpace::default();
        for &number in inventory.submaps.iter().rev() {
            let submap = &submaps[number];
            let map_from_odom = submap.map_from_odom();
            let mut piece = submap.fetch(storage, |resolution, centre| {
                resolution == Resolution::Fine && Region::around(centre).contains(&region)
            })?;
            piece.remove(Resolution::Fine, |point, _| {
                let point = moved(map_from_odom, point);
                match fused.voxels_merged_at(&point) {
                    // No later submap has it. One in memory has been cleared by the later views already.
                    0 => submap.is_paged() && later_free_space.contains(&point),
                    merged => merged >= MAX_SUBMAPS_PER_VOXEL,
                }
            });
            let layer = piece.layer(Resolution::Fine);
            fused.add(layer, map_from_odom);
            if let Some(terrain) = &mut terrain {
                terrain.add(layer, submap.anchor(), number, |cell| region.holds_cell(cell));
            }
            let room = MAX_RANGE_IMAGES.saturating_sub(later_free_space.range_image_count());
            later_free_space.extend(map_from_odom, piece.into_range_images().into_iter().rev().take(room));
        }
        if let Some(terrain) = &mut terrain {
            terrain.close_region();
        }
        let fine = fused.points(|[x, y, _]| region.holds_cell([x, y]));
        let coarse =
            inventory.coarse_points.into_iter().filter(|point| !fused.has_surface_near(&point.place()));
        points.extend(fine.chain(coarse).filter(|point| !moving.contains(&point.label)));
    }
    Ok(points)
}

/// Reads each submap once. Coarse voxels are few, but reach far, so they are fused here, all at once.
fn inventories(submaps: &[Submap], storage: &dyn Storage) -> io::Result<BTreeMap<Region, Inventory>> {
    let mut regions = BTreeMap::<Region, Inventory>::new();
    let mut coarse = Fused::coarse();
    for (number, submap) in submaps.iter().enumerate() {
        let piece = submap.fetch(storage, |resolution, centre| {
            if resolution == Resolution::Fine {
                for region in Region::around(centre) {
                    let listed = &mut regions.entry(region).or_default().submaps;
                    if listed.last() != Some(&number) {
                        listed.push(number);
                    }
                }
            }
            resolution == Resolution::Coarse
        })?;
        coarse.add(piece.layer(Resolution::Coarse), submap.map_from_odom());
    }
    for point in coarse.points(|_| true) {
        regions.entry(Region::of_block(block_at(&point.place()))).or_default().coarse_points.push(point);
    }
    Ok(regions)
}

/// The fine block of `map` that a point lies in.
fn block_at(point: &Vec3) -> Index {
    cell_of(point, CELL * f64::from(BLOCK_SIDE))
}
