//! De-skews every point of a scan and sums it into its cell: the one loop that runs per point.

use fearless_simd::{Level, Simd, dispatch, f32x4, i32x4, prelude::*};
use fearless_simd_macros::simd;
use nalgebra::{Matrix3x4, Matrix4, Vector4};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{Point, Scan};

use crate::grid::{self, Cell};
use crate::moments::{CellMoments, Moments};

/// Points per task. Fixed, so that sums are rounded alike with any number of threads.
const CHUNK: usize = 16_384;
/// Points that are transformed before any of them is summed. Their results stay in the first-level cache.
const BATCH: usize = 256;

/// A rigid transform that changes over a scan, as matrices at evenly spaced times.
#[derive(Clone, Debug)]
pub(crate) struct Sweep {
    matrices: Vec<Matrix3x4<f64>>,
    slices_per_second: f64,
}

impl Sweep {
    /// Samples `pose` at the ends of `slices` equal parts of the scan.
    pub(crate) fn new(scan: &Scan, slices: usize, pose: impl Fn(f64) -> Pose) -> Self {
        let slices = if scan.duration > 0.0 { slices } else { 1 };
        let matrix =
            |i: usize| pose(scan.duration * i as f64 / slices as f64).to_matrix().fixed_rows::<3>(0).into();
        Self {
            matrices: (0..=slices).map(matrix).collect(),
            slices_per_second: slices as f64 / scan.duration.max(1e-9),
        }
    }

    /// Transforms a point in space and time. Beyond the scan, the motion at its ends goes on.
    #[inline(always)]
    pub(crate) fn apply(&self, point: &Vector4<f64>) -> Vec3 {
        let along = point.w * self.slices_per_second;
        let slice = (along as usize).min(self.matrices.len() - 2);
        let homogeneous = point.xyz().push(1.0);
        (self.matrices[slice] * homogeneous)
            .lerp(&(self.matrices[slice + 1] * homogeneous), along - slice as f64)
    }

    /// The transformed points of a scan.
    pub(crate) fn apply_to_all(&self, points: &[Point]) -> Vec<[f32; 3]> {
        let table = SweepTable::new(self, &Vec3::zeros(), 1.0);
        dispatch!(Level::new(), simd => transform_points(simd, &table, points))
    }
}

/// A [`Sweep`] laid out for SIMD.
struct SweepTable {
    /// For each slice, the four columns of the matrix at its start, then their changes over the slice. A column's fourth
    /// lane gives the point's time.
    slices: Vec<[[f32; 4]; 8]>,
    slices_per_second: f32,
}

impl SweepTable {
    /// Points come out in units of `unit` metres from `origin`.
    fn new(sweep: &Sweep, origin: &Vec3, unit: f64) -> Self {
        let slice = |(index, ends): (usize, &[Matrix3x4<f64>])| {
            let mut start = ends[0];
            let slope = ends[1] - ends[0];
            start.set_column(3, &(start.column(3) - origin));
            let mut lanes: [[f32; 4]; 8] = std::array::from_fn(|i| {
                let column = if i < 4 { start.column(i) } else { slope.column(i - 4) };
                (column / unit).push(0.0).cast::<f32>().into()
            });
            lanes[3][3] = (index as f64 / sweep.slices_per_second) as f32;
            lanes[7][3] = sweep.slices_per_second.recip() as f32;
            lanes
        };
        Self {
            slices: sweep.matrices.windows(2).enumerate().map(slice).collect(),
            slices_per_second: sweep.slices_per_second as f32,
        }
    }

    #[inline(always)]
    fn transform<S: Simd>(&self, simd: S, point: &Point) -> f32x4<S> {
        let along = point.time * self.slices_per_second;
        let index = (along as u32).min(self.slices.len() as u32 - 1);
        let slice = &self.slices[index as usize];
        let share = along - index as f32;
        let [x, y, z] = point.position;
        let mut sum = f32x4::splat(simd, 0.0);
        for (i, coordinate) in [x, y, z, 1.0].into_iter().enumerate() {
            let column =
                f32x4::load_array_ref(simd, &slice[i]) + f32x4::load_array_ref(simd, &slice[i + 4]) * share;
            sum += column * coordinate;
        }
        sum
    }
}

#[simd]
fn transform_points<S: Simd>(simd: S, table: &SweepTable, points: &[Point]) -> Vec<[f32; 3]> {
    let mut transformed = vec![[0.0; 3]; points.len()];
    for (point, out) in points.iter().zip(&mut transformed) {
        out.copy_from_slice(&table.transform(simd, point).as_slice()[..3]);
    }
    transformed
}

/// A scan's occupied cells on one level.
pub(crate) struct Embedding {
    pub(crate) level: usize,
    /// A corner of the coarsest grid, near the sensor.
    pub(crate) origin: Vec3,
    /// Relative to `origin`, and in Z-order, so that the cells of any coarser cell lie side by side.
    pub(crate) cells: Vec<CellMoments<4>>,
}

impl Embedding {
    pub(crate) fn new(points: &[Point], map_from_lidar: &Sweep, level: usize) -> Self {
        let top = grid::LEVELS - 1;
        let origin = grid::corner_of(grid::cell_of(&map_from_lidar.apply(&Vector4::zeros()), top), top);
        let table = SweepTable::new(map_from_lidar, &origin, grid::cell_size(level));
        let sum_chunk = |chunk| dispatch!(Level::new(), simd => sum_into_cells(simd, &table, chunk));
        let chunks: Vec<Vec<CellSums>> = points.par_chunks(CHUNK).map(sum_chunk).collect();

        let mut parts: Vec<_> = chunks.iter().flatten().map(|sums| (z_order(sums.cell), sums)).collect();
        parts.sort_by_key(|&(order, _)| order);
        let merge = |same: &[(u64, &CellSums)]| {
            let mut total = *same[0].1;
            same[1..].iter().for_each(|(_, part)| total.add(part));
            CellMoments { cell: total.cell, moments: total.moments(level) }
        };
        Self { level, origin, cells: parts.chunk_by(|a, b| a.0 == b.0).map(merge).collect() }
    }

    /// The means of about `count` cells spread over the scan, in the map.
    pub(crate) fn sample(&self, count: usize) -> Vec<Vec3> {
        let spread = self.cells.iter().step_by((self.cells.len() / count).max(1));
        spread.map(|cell| self.origin + cell.moments.mean().xyz()).collect()
    }
}

/// Sums of `(x, y, z, t)` in cell units from the cell's corner, where single precision is enough.
#[derive(Clone, Copy)]
struct CellSums {
    cell: Cell,
    count: u32,
    sum: [f32; 4],
    squares: [[f32; 4]; 4],
}

impl CellSums {
    fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.sum = (Vector4::from(self.sum) + Vector4::from(other.sum)).into();
        self.squares = (Matrix4::from(self.squares) + Matrix4::from(other.squares)).into();
    }

    fn moments(&self, level: usize) -> Moments<4> {
        let unit = Vec3::repeat(grid::cell_size(level)).push(1.0);
        let local = Moments {
            count: f64::from(self.count),
            sum: Vector4::from(self.sum).cast().component_mul(&unit),
            squares: Matrix4::from(self.squares).cast().component_mul(&(unit * unit.transpose())),
        };
        local.shifted(&grid::corner_of(self.cell, level).push(0.0))
    }
}

#[simd]
fn sum_into_cells<S: Simd>(simd: S, table: &SweepTable, points: &[Point]) -> Vec<CellSums> {
    let mut cells: Vec<CellSums> = Vec::with_capacity(points.len() / 4);
    let mut indices = FxHashMap::with_capacity_and_hasher(points.len() / 4, Default::default());
    let mut corners = [[0; 4]; BATCH];
    let mut locals = [[0.0; 4]; BATCH];
    let mut last_key = u64::MAX;
    let mut index = 0;
    for batch in points.chunks(BATCH) {
        // Transforming has no branches, so the processor can pipeline it if it is kept apart from the lookups.
        for ((point, corner), local) in batch.iter().zip(&mut corners).zip(&mut locals) {
            let placed = table.transform(simd, point);
            let floor = placed.floor() * f32x4::load_array(simd, [1.0, 1.0, 1.0, 0.0]);
            *corner = floor.to_int::<i32x4<S>>().to_array();
            *local = (placed - floor).to_array();
        }
        for (&[x, y, z, _], local) in corners.iter().zip(&locals).take(batch.len()) {
            let key = u64::from(x as u16) | u64::from(y as u16) << 16 | u64::from(z as u16) << 32;
            // Successive points mostly share a cell, which saves the lookup.
            if key != last_key {
                let known = indices.get(&key).copied();
                index = known.unwrap_or_else(|| {
                    indices.insert(key, cells.len());
                    cells.push(CellSums { cell: [x, y, z], count: 0, sum: [0.0; 4], squares: [[0.0; 4]; 4] });
                    cells.len() - 1
                });
                last_key = key;
            }
            let sums = &mut cells[index];
            let lanes = f32x4::load_array_ref(simd, local);
            sums.count += 1;
            sums.sum = (f32x4::load_array(simd, sums.sum) + lanes).to_array();
            for (column, &factor) in sums.squares.iter_mut().zip(local) {
                *column = (f32x4::load_array(simd, *column) + lanes * factor).to_array();
            }
        }
    }
    cells
}

/// The Morton code. It interleaves the low 16 bits of each index, which tell cells apart within 4 km.
fn z_order(cell: Cell) -> u64 {
    let masks = [(16, 0xff00_00ff), (8, 0x00f0_0f00_f00f), (4, 0x0c30_c30c_30c3), (2, 0x2492_4924_9249)];
    let spread = |index: i32| {
        masks.iter().fold(u64::from(index as u16), |bits, (shift, mask)| (bits | bits << shift) & mask)
    };
    spread(cell[0]) | spread(cell[1]) << 1 | spread(cell[2]) << 2
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::{pose, so3};
    use surefoot_types::Stamp;

    use super::*;

    fn spiral(count: usize) -> Scan {
        let point = |i: usize| {
            let share = i as f32 / count as f32;
            let angle = i as f32 * 0.01;
            Point { position: [3.0 * angle.cos(), 5.0 * angle.sin(), 4.0 * share - 2.0], time: 0.1 * share }
        };
        Scan { start: Stamp(0), duration: 0.1, points: (0..count).map(point).collect() }
    }

    #[test]
    fn cells_hold_the_sums_of_the_deskewed_points() {
        let scan = spiral(3 * CHUNK);
        let motion =
            |t: f64| pose(so3::exp(&(Vec3::new(1.0, 2.0, 3.0) * t)), Vec3::new(1e4 + t, -7.0, t * t));
        let embedding = Embedding::new(&scan.points, &Sweep::new(&scan, 64, motion), 1);
        let mut found = Moments::default();
        let mut expected = Moments::default();
        for CellMoments { cell, moments } in &embedding.cells {
            assert!(
                (moments.mean().xyz() - grid::corner_of(*cell, 1)).iter().all(|x| (0.0..=0.25).contains(x))
            );
            found.add(moments, 1.0);
        }
        for point in &scan.points {
            let placed = motion(point.time.into()) * nalgebra::Point3::from(point.position).cast();
            let sum = (placed.coords - embedding.origin).push(point.time.into());
            expected.add(&Moments { count: 1.0, sum, squares: sum * sum.transpose() }, 1.0);
        }
        assert_eq!(found.count, expected.count);
        assert!((found.mean() - expected.mean()).norm() < 1e-5);
        assert!((found.covariance() - expected.covariance()).norm() < 1e-3);
    }

    #[test]
    fn cells_of_one_ancestor_lie_side_by_side() {
        let scan = spiral(CHUNK);
        let embedding = Embedding::new(&scan.points, &Sweep::new(&scan, 1, |_| Pose::identity()), 0);
        for up in 0..4 {
            let mut runs: Vec<_> =
                embedding.cells.iter().map(|occupied| grid::ancestor(occupied.cell, up)).collect();
            runs.dedup();
            assert_eq!(runs.len(), runs.iter().collect::<rustc_hash::FxHashSet<_>>().len());
        }
    }
}
