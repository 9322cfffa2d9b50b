//! What has changed between sessions: a surface of one, where the other saw free space. What the other did not see
//! at all says nothing.

use std::io;

use rustc_hash::FxHashSet;
use surefoot_geometry::Vec3;
use surefoot_geometry::cells::{around, cell_of, clusters};
use surefoot_mapping::{CELL, Change, FreeSpace, Legend, MapPoint, SubmapSet};
use surefoot_types::Storage;
use tracing::debug;

/// A changed thing has at least this many points. What is left of a passer-by has fewer, or lies scattered.
const MIN_CLUSTER_POINTS: usize = 60;
/// Points in neighbouring cubes of this side, in m, belong to one thing.
const CLUSTER_CUBE: f64 = 2.0 * CELL;
/// No ray passes within this many cells over the floor, so nothing there is ever seen through. A thing that has gone
/// takes along what lay as far under it, except the floor.
const UNSEEN_BASE_CELLS: i32 = 7;
/// A thing that is lower than this, in m, is a level sheet.
const SHEET_HEIGHT: f64 = 3.0 * CELL;

/// A voxel of `map`.
type Voxel = [i32; 3];

fn voxel_at(point: &Vec3) -> Voxel {
    cell_of(point, CELL)
}

/// What some sessions saw.
struct Observed {
    surfaces: Vec<MapPoint>,
    /// The voxels of those surfaces.
    occupied: FxHashSet<Voxel>,
    free_space: FreeSpace,
}

impl Observed {
    fn new(submaps: &SubmapSet, moving: &[u16], storage: &dyn Storage) -> io::Result<Self> {
        let surfaces = submaps.surfaces(moving, storage)?;
        let free_space = submaps.free_space(storage)?;
        let occupied = surfaces.iter().map(|point| voxel_at(&point.place())).collect();
        Ok(Self { surfaces, occupied, free_space })
    }

    /// The points of the other's things that this saw through.
    fn saw_through(&self, other: &Self) -> Vec<Vec3> {
        let has_surface_at =
            |point: &Vec3| around(voxel_at(point)).any(|voxel| self.occupied.contains(&voxel));
        let is_absent = |point: &Vec3| !has_surface_at(point) && self.free_space.contains(point);
        let absent: Vec<Vec3> = other.surfaces.iter().map(MapPoint::place).filter(is_absent).collect();
        let has_changed = |thing: &Vec<Vec3>| thing.len() >= MIN_CLUSTER_POINTS && !self.saw_edge_on(thing);
        clusters(&absent, CLUSTER_CUBE).filter(has_changed).flatten().collect()
    }

    /// Whether a thing is a level sheet that no ray has crossed. A table's top looks free to a sensor at its height.
    fn saw_edge_on(&self, thing: &[Vec3]) -> bool {
        let mean_height = thing.iter().map(|point| point.z).sum::<f64>() / thing.len() as f64;
        let in_sheet =
            thing.iter().filter(|point| (point.z - mean_height).abs() < SHEET_HEIGHT / 2.0).count();
        let crossed = thing.iter().filter(|point| self.free_space.contains_level(point)).count();
        10 * in_sheet > 9 * thing.len() && crossed < MIN_CLUSTER_POINTS
    }
}

/// Adds later sessions to some earlier ones, and takes out what they show to be gone. The later legend counts.
pub(crate) fn append(earlier: &mut SubmapSet, later: SubmapSet, storage: &dyn Storage) -> io::Result<Change> {
    let moving = [&earlier.legend().moving[..], &later.legend().moving].concat();
    let change = update(earlier, &later, &moving, storage)?;
    if !later.is_empty() {
        *earlier = SubmapSet::join([&*earlier, &later], Legend { moving, ..later.legend().clone() });
    }
    Ok(change)
}

/// Finds the change, and takes what is gone out of the earlier submaps. Labels that are `moving` are no change.
pub(crate) fn update(
    earlier: &mut SubmapSet,
    later: &SubmapSet,
    moving: &[u16],
    storage: &dyn Storage,
) -> io::Result<Change> {
    let then = Observed::new(earlier, moving, storage)?;
    let now = Observed::new(later, moving, storage)?;
    let added = then.saw_through(&now);
    let removed = now.saw_through(&then);
    drop(then);
    debug!(added = added.len(), removed = removed.len(), "compared the surfaces of two sessions");

    // Two voxels around each point take in the noise of its surface.
    let gone: FxHashSet<Voxel> =
        removed.iter().flat_map(|point| around(voxel_at(point))).flat_map(around).collect();
    let beneath: FxHashSet<Voxel> = gone
        .iter()
        .flat_map(|&[x, y, z]| (1..=UNSEEN_BASE_CELLS).map(move |down| [x, y, z - down]))
        .collect();
    if !gone.is_empty() {
        earlier.remove(storage, |point, faces_up| {
            let voxel = voxel_at(point);
            (gone.contains(&voxel) || (beneath.contains(&voxel) && !faces_up))
                && !now.occupied.contains(&voxel)
        })?;
    }
    let single = |points: Vec<Vec3>| points.iter().map(|point| point.cast().into()).collect();
    Ok(Change { added: single(added), removed: single(removed) })
}
