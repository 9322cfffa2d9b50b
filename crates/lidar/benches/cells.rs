//! Compares a voxel grid with the permutohedral lattice as the cells of a three-level surfel map.

use std::time::Instant;

use nalgebra::{Matrix4, Vector3};
use rustc_hash::FxHashMap;
use surefoot_sim::{Scenario, Simulation};

/// Each cell's sums of `(x, y, z, 1)` times its transpose.
type Cells = FxHashMap<[i32; 3], Matrix4<f64>>;

fn voxel(point: Vector3<f64>) -> [i32; 3] {
    point.map(|x| x.floor() as i32).into()
}

/// In three dimensions the lattice is body-centred cubic. Scaled so that a cell has a voxel's volume.
fn lattice_vertex(point: Vector3<f64>) -> [i32; 3] {
    let point = point / 2.0_f64.cbrt();
    let corner = point.map(|x| (x + 0.5).floor());
    let centre = point.map(|x| x.floor() + 0.5);
    let nearest =
        if (point - corner).norm_squared() < (point - centre).norm_squared() { corner } else { centre };
    nearest.map(|x| (2.0 * x) as i32).into()
}

fn embed(points: &[Vector3<f64>], size: f64, cell_of: impl Fn(Vector3<f64>) -> [i32; 3]) -> Cells {
    let mut cells = Cells::default();
    for point in points {
        *cells.entry(cell_of(point / size)).or_default() += point.push(1.0) * point.push(1.0).transpose();
    }
    cells
}

fn merge(fine: &Cells) -> Cells {
    let mut cells = Cells::default();
    fine.iter().for_each(|(cell, sums)| *cells.entry(cell.map(|index| index >> 1)).or_default() += sums);
    cells
}

/// Voxels nest, so coarser levels come from merging.
fn grid(points: &[Vector3<f64>]) -> [Cells; 3] {
    let fine = embed(points, 0.25, voxel);
    let middle = merge(&fine);
    [merge(&middle), middle, fine]
}

fn lattice(points: &[Vector3<f64>]) -> [Cells; 3] {
    [1.0, 0.5, 0.25].map(|size| embed(points, size, lattice_vertex))
}

/// The points in cells of ten or more that are no thicker than 2 cm.
fn flat_points(cells: &Cells) -> f64 {
    let thickness = |sums: &Matrix4<f64>| {
        let mean = sums.column(3).xyz() / sums.m44;
        (sums.fixed_view::<3, 3>(0, 0) / sums.m44 - mean * mean.transpose()).symmetric_eigenvalues().min()
    };
    cells.values().filter(|sums| sums.m44 >= 10.0 && thickness(sums) < 4e-4).map(|sums| sums.m44).sum()
}

fn main() {
    let simulation = Simulation::new(Scenario::QUADRUPED);
    let deskewed = |scan: surefoot_types::Scan| -> Vec<Vector3<f64>> {
        let sensor = |time: f32| {
            simulation.world_from_base(scan.start.plus(time.into())) * simulation.lidar.base_from_lidar
        };
        // Off the origin, so that no wall lies on a voxel's face.
        scan.points
            .iter()
            .map(|p| (sensor(p.time) * nalgebra::Point3::from(p.position).cast()).coords.add_scalar(0.37))
            .collect()
    };
    let scans: Vec<_> = simulation.scans().step_by(5).map(deskewed).collect();
    let points = scans.iter().map(Vec::len).sum::<usize>() as f64;
    for (name, build) in [("grid", grid as fn(&_) -> _), ("lattice", lattice)] {
        let started = Instant::now();
        let maps: Vec<[Cells; 3]> = scans.iter().map(|scan| build(scan)).collect();
        let nanos = started.elapsed().as_nanos() as f64 / points;
        let flat = [0, 1, 2]
            .map(|level| 100.0 * maps.iter().map(|map| flat_points(&map[level])).sum::<f64>() / points);
        println!("{name:8} {nanos:5.1} ns a point; points in flat cells of 1, 0.5 and 0.25 m: {flat:.0?} %");
    }
}
