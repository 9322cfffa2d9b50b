//! All submaps as one map. They are read a region at a time, so that few are in memory at once.

use std::collections::BTreeMap;
use std::io;

use surefoot_geometry::cells::cell_of;
use surefoot_geometry::{Vec3, moved};
use surefoot_types::Storage;

use crate::fusion::Fused;
use crate::output::{Map, MapPoint};
use crate::panorama::Witnesses;
use crate::rooms;
use crate::sheets::Legend;
use crate::submap::Submap;
use crate::terrain::Survey;
use crate::volume::{CELL, Index, SIDE};

/// The blocks along a region's side, which are whole tiles of the terrain, and those beyond it whose voxels bear on its own.
const REGION: (i32, i32) = (24, 2);
/// A voxel counts in the latest so many submaps that have it. So a place costs no more for being passed again.
const DEPTH: u8 = 5;
/// The latest panoramas around a region that its paged submaps are held against.
const MOST_WITNESSES: usize = 64;

/// A square of `map`, with all that is over and under it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Region([i32; 2]);

impl Region {
    fn of_block([x, y, _]: Index) -> Self {
        Self([x, y].map(|index| index.div_euclid(REGION.0)))
    }

    /// Its own, and any whose margin it is in. Some come twice.
    fn around_block([x, y, z]: Index) -> [Self; 4] {
        [[-1, -1], [-1, 1], [1, -1], [1, 1]]
            .map(|[across, along]| Self::of_block([x + across * REGION.1, y + along * REGION.1, z]))
    }

    fn holds(self, [x, y]: [i32; 2]) -> bool {
        self == Self::of_block([x.div_euclid(SIDE), y.div_euclid(SIDE), 0])
    }
}

/// The fine block of `map` that a point lies in.
fn block_at(point: &Vec3) -> Index {
    cell_of(point, CELL * f64::from(SIDE))
}

/// The surfaces, the terrain and the rooms of submaps that come oldest first.
pub(crate) fn map(submaps: &[&Submap], legend: &Legend, storage: &dyn Storage) -> io::Result<Map> {
    let mut survey = Survey::new(submaps, legend);
    let points = surfaces(submaps, &legend.moving, Some(&mut survey), storage)?;
    let terrain = survey.ground(submaps, storage)?;
    let mut map = Map { points, terrain, moving: legend.moving.clone(), ..Map::default() };
    rooms::find(&mut map, &legend.classes);
    Ok(map)
}

/// One point for each voxel on a surface, less those of what moves. Coarse ones stand only where there are no fine
/// ones. A `survey` gets the fine voxels too.
pub(crate) fn surfaces(
    submaps: &[&Submap],
    moving: &[u16],
    mut survey: Option<&mut Survey>,
    storage: &dyn Storage,
) -> io::Result<Vec<MapPoint>> {
    let mut points = Vec::new();
    for (region, Contents { numbers, coarse }) in overview(submaps, storage)? {
        let mut fine = Fused::fine();
        let mut witnesses = Witnesses::default();
        for &number in numbers.iter().rev() {
            let Submap { is_paged, map_from_odom, .. } = *submaps[number];
            let mut piece = submaps[number].fetch(storage, |level, centre| {
                level == 0 && Region::around_block(block_at(centre)).contains(&region)
            })?;
            piece.layers[0].remove(|point, _| {
                let point = moved(&map_from_odom, point);
                match fine.depth_at(&point) {
                    // What was in memory has been cleared by sight all along.
                    0 => is_paged && witnesses.saw_through(&point),
                    depth => depth >= DEPTH,
                }
            });
            fine.add(&piece.layers[0], &piece.map_from_odom);
            survey.iter_mut().for_each(|survey| survey.add(&piece, number, |cell| region.holds(cell)));
            let room = MOST_WITNESSES.saturating_sub(witnesses.count());
            witnesses.extend(&piece.map_from_odom, piece.panoramas.into_iter().rev().take(room));
        }
        survey.iter_mut().for_each(|survey| survey.close_region());
        let coarse = coarse.into_iter().filter(|point| !fine.has_surface_near(&point.place()));
        let all = fine.points(|[x, y, _]| region.holds([x, y])).chain(coarse);
        points.extend(all.filter(|point| !moving.contains(&point.label)));
    }
    Ok(points)
}

/// What lies in a region.
#[derive(Default)]
struct Contents {
    /// Of the submaps that have fine voxels there, in order.
    numbers: Vec<usize>,
    coarse: Vec<MapPoint>,
}

/// Coarse voxels are few, but reach far, so they are fused all at once.
fn overview(submaps: &[&Submap], storage: &dyn Storage) -> io::Result<BTreeMap<Region, Contents>> {
    let mut regions = BTreeMap::<Region, Contents>::new();
    let mut coarse = Fused::coarse();
    for (number, submap) in submaps.iter().enumerate() {
        let piece = submap.fetch(storage, |level, centre| {
            for region in Region::around_block(block_at(centre)).into_iter().filter(|_| level == 0) {
                let numbers = &mut regions.entry(region).or_default().numbers;
                numbers.extend((numbers.last() != Some(&number)).then_some(number));
            }
            level == 1
        })?;
        coarse.add(&piece.layers[1], &piece.map_from_odom);
    }
    for point in coarse.points(|_| true) {
        regions.entry(Region::of_block(block_at(&point.place()))).or_default().coarse.push(point);
    }
    Ok(regions)
}
