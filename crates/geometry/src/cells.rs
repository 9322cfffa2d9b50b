//! Voxel grids: space in cubes.

use rustc_hash::FxHashMap;

use crate::Vec3;

/// A cube's lowest corner, in cubes.
pub type Cell = [i32; 3];

/// The cube with this side that a point lies in. Far points share the outermost, so that sums do not overflow.
#[inline]
pub fn cell_of(point: &Vec3, side: f64) -> Cell {
    point.map(|value| (value / side).floor().clamp(-1e8, 1e8) as i32).into()
}

/// A cell, and then the 26 that touch it.
pub fn around([x, y, z]: Cell) -> impl Iterator<Item = Cell> {
    (0..27).map(move |step| [x + (step + 1) % 3 - 1, y + (step / 3 + 1) % 3 - 1, z + (step / 9 + 1) % 3 - 1])
}

/// Euclidean clustering: the groups of points that are connected through touching cubes of this side.
pub fn clusters(points: &[Vec3], side: f64) -> impl Iterator<Item = Vec<Vec3>> {
    cluster_numbers(points, side).map(|cluster| cluster.into_iter().map(|number| points[number]).collect())
}

/// The same, with each point's place in the list.
pub fn cluster_numbers(points: &[Vec3], side: f64) -> impl Iterator<Item = Vec<usize>> {
    let mut cubes = FxHashMap::<Cell, Vec<usize>>::default();
    for (number, point) in points.iter().enumerate() {
        cubes.entry(cell_of(point, side)).or_default().push(number);
    }
    let flood_fill = move |seed: &Vec3| {
        let mut open = vec![cell_of(seed, side)];
        let mut cluster = Vec::new();
        while let Some(cell) = open.pop() {
            if let Some(more) = cubes.remove(&cell) {
                cluster.extend(more);
                open.extend(around(cell));
            }
        }
        cluster
    };
    points.iter().map(flood_fill).filter(|cluster| !cluster.is_empty())
}
