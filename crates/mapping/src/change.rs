//! What has changed between visits: a surface of one, where the other saw free space. What the other did not see
//! at all says nothing.

use rustc_hash::{FxHashMap, FxHashSet};
use surefoot_geometry::{Pose, Vec3, moved};

use crate::fusion;
use crate::panorama::Panorama;
use crate::submaps::Submap;
use crate::volume::{CELL, Index};

/// This many panoramas, within so many metres, must have seen through a point.
const WITNESSES: (usize, f64) = (2, 8.0);
/// A changed thing has this many points, or more. What is left of a passer-by has fewer, or lies scattered.
const SMALLEST: usize = 60;
/// Points in neighbouring cubes of this many cells belong together.
const CUBE: i32 = 2;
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
    point.map(|value| (value / CELL).floor() as i32).into()
}

fn around([x, y, z]: Index) -> impl Iterator<Item = Index> {
    (0..27).map(move |step| [x + (step + 1) % 3 - 1, y + (step / 3 + 1) % 3 - 1, z + (step / 9 + 1) % 3 - 1])
}

/// What some submaps hold.
struct Sight<'a> {
    points: Vec<Vec3>,
    cells: FxHashSet<Index>,
    /// Each with its sensor's place in `map`, and with `odom_from_map`.
    panoramas: Vec<(Vec3, Pose, &'a Panorama)>,
}

impl<'a> Sight<'a> {
    fn new(submaps: &[&'a Submap], moving: &[u16]) -> Self {
        let points: Vec<Vec3> = fusion::surfaces(submaps, moving)
            .iter()
            .map(|point| point.position.map(f64::from).into())
            .collect();
        let panoramas = submaps.iter().flat_map(|submap| {
            submap.panoramas.iter().map(|(_, own)| {
                (moved(&submap.map_from_odom, &own.origin), submap.map_from_odom.inverse(), own)
            })
        });
        Self { cells: points.iter().map(cell).collect(), points, panoramas: panoramas.collect() }
    }

    fn has_surface_at(&self, cell: Index) -> bool {
        around(cell).any(|cell| self.cells.contains(&cell))
    }

    /// The other's things that this saw through.
    fn refutes(&self, other: &Self) -> Vec<Vec3> {
        let is_free = |point: &Vec3| {
            let near =
                self.panoramas.iter().filter(|(eye, ..)| (eye - point).norm_squared() < WITNESSES.1.powi(2));
            near.filter(|(_, odom_from_map, own)| {
                own.is_free(&(moved(odom_from_map, point) - own.origin).cast())
            })
            .nth(WITNESSES.0 - 1)
            .is_some()
        };
        things(
            other
                .points
                .iter()
                .filter(|point| !self.has_surface_at(cell(point)) && is_free(point))
                .copied()
                .collect(),
        )
    }
}

/// The points that are part of a large group.
fn things(points: Vec<Vec3>) -> Vec<Vec3> {
    let (cube, mut cubes) = (
        |point: &Vec3| cell(point).map(|index| index.div_euclid(CUBE)),
        FxHashMap::<Index, Vec<Vec3>>::default(),
    );
    points.iter().for_each(|point| cubes.entry(cube(point)).or_default().push(*point));
    let mut kept = Vec::new();
    for seed in &points {
        let (mut open, before) = (vec![cube(seed)], kept.len());
        while let Some(cube) = open.pop() {
            if let Some(more) = cubes.remove(&cube) {
                kept.extend(more);
                open.extend(around(cube));
            }
        }
        kept.truncate(if kept.len() - before < SMALLEST { before } else { kept.len() });
    }
    kept
}

/// Finds the change, and takes what is gone out of the earlier submaps.
pub(crate) fn apply(earlier: &mut [Submap], later: &[&Submap], moving: &[u16]) -> Change {
    let (now, [added, removed]) = {
        let (then, now) =
            (Sight::new(&earlier.iter().collect::<Vec<_>>(), moving), Sight::new(later, moving));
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
        if submap.layers.iter_mut().map(|layer| layer.remove(is_gone)).sum::<usize>() > 0 {
            submap.saved = None;
        }
    }
    let [added, removed] =
        [added, removed].map(|points| points.iter().map(|point| point.cast().into()).collect());
    Change { added, removed }
}
