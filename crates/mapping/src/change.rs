//! What has changed between visits: a surface of one, where the other saw free space. What the other did not see
//! at all says nothing.

use std::io;

use rustc_hash::FxHashSet;
use surefoot_geometry::cells::{around, cell_of, clusters};
use surefoot_geometry::{Vec3, moved};
use surefoot_types::Storage;

use crate::assembly;
use crate::output::MapPoint;
use crate::panorama::Witnesses;
use crate::submap::Submap;
use crate::volume::{CELL, Index};

/// A changed thing has this many points, or more. What is left of a passer-by has fewer, or lies scattered.
const SMALLEST: usize = 60;
/// Points in neighbouring cubes of this many metres belong together.
const CUBE: f64 = 2.0 * CELL;
/// No ray passes this many cells over the floor, so a thing that is gone takes along what lay as far under it.
const FOOT: i32 = 7;

/// Points in `map`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Change {
    /// Of what has come.
    pub added: Vec<[f32; 3]>,
    /// Of what has gone.
    pub removed: Vec<[f32; 3]>,
}

fn cell(point: &Vec3) -> Index {
    cell_of(point, CELL)
}

/// What some submaps hold.
struct Sight {
    points: Vec<MapPoint>,
    cells: FxHashSet<Index>,
    witnesses: Witnesses,
}

impl Sight {
    fn new(submaps: &[&Submap], moving: &[u16], storage: &dyn Storage) -> io::Result<Self> {
        let points = assembly::surfaces(submaps, moving, None, storage)?;
        let mut witnesses = Witnesses::default();
        for submap in submaps {
            witnesses.extend(&submap.map_from_odom, submap.fetch(storage, |_, _| false)?.panoramas);
        }
        Ok(Self { cells: points.iter().map(|point| cell(&point.place())).collect(), points, witnesses })
    }

    fn has_surface_at(&self, cell: Index) -> bool {
        around(cell).any(|cell| self.cells.contains(&cell))
    }

    /// The other's things that this saw through.
    fn refutes(&self, other: &Self) -> Vec<Vec3> {
        let is_gone = |point: &Vec3| !self.has_surface_at(cell(point)) && self.witnesses.saw_through(point);
        let gone: Vec<Vec3> = other.points.iter().map(MapPoint::place).filter(is_gone).collect();
        clusters(&gone, CUBE).filter(|thing| thing.len() >= SMALLEST).flatten().collect()
    }
}

/// Finds the change, and takes what is gone out of the earlier submaps.
pub(crate) fn apply(
    earlier: &mut [Submap],
    later: &[&Submap],
    moving: &[u16],
    storage: &dyn Storage,
) -> io::Result<Change> {
    let (now, [added, removed]) = {
        let then = Sight::new(&earlier.iter().collect::<Vec<_>>(), moving, storage)?;
        let now = Sight::new(later, moving, storage)?;
        let both = [then.refutes(&now), now.refutes(&then)];
        (now, both)
    };
    let core: FxHashSet<Index> =
        removed.iter().flat_map(|point| around(cell(point))).flat_map(around).collect();
    let feet: FxHashSet<Index> =
        core.iter().flat_map(|&[x, y, z]| (1..=FOOT).map(move |down| [x, y, z - down])).collect();
    for submap in earlier.iter_mut().filter(|_| !core.is_empty()) {
        let frame = submap.map_from_odom;
        let is_gone = |point: &Vec3, is_floor: bool| {
            let cell = cell(&moved(&frame, point));
            (core.contains(&cell) || (feet.contains(&cell) && !is_floor)) && !now.cells.contains(&cell)
        };
        let mut own = submap.fetch(storage, |_, _| true)?;
        if own.layers.iter_mut().map(|layer| layer.remove(is_gone)).sum::<usize>() > 0 {
            own.saved = None;
            *submap = own;
        }
    }
    let [added, removed] =
        [added, removed].map(|points| points.iter().map(|point| point.cast().into()).collect());
    Ok(Change { added, removed })
}
