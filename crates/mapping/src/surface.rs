//! The surfaces seen so far, as the mean point of each voxel.

use nalgebra::Vector3;
use rustc_hash::FxHashMap;
use surefoot_geometry::Pose;
use surefoot_types::{Corrections, PlacedScan, Stamp, StampedPose};

/// The voxel's side in m while the map is small.
const FINEST: f32 = 0.05;
/// About 120 MiB. A map that outgrows this doubles its voxels.
const MOST_VOXELS: usize = 3_000_000;

#[derive(Clone, Copy, Default)]
struct Voxel {
    mean: Vector3<f32>,
    count: f32,
    /// When it was last seen.
    stamp: Stamp,
}

impl Voxel {
    fn absorb(&mut self, other: &Self) {
        (self.count, self.stamp) = (self.count + other.count, other.stamp);
        self.mean += (other.mean - self.mean) * (other.count / self.count);
    }
}

/// A bounded map of surface points.
pub struct SurfaceMap {
    voxels: FxHashMap<[i32; 3], Voxel>,
    voxel_size: f32,
    most_voxels: usize,
}

impl Default for SurfaceMap {
    fn default() -> Self {
        Self { voxels: FxHashMap::default(), voxel_size: FINEST, most_voxels: MOST_VOXELS }
    }
}

impl SurfaceMap {
    /// Adds a scan that was seen from `map_from_sensor`.
    pub fn insert(&mut self, scan: &PlacedScan, map_from_sensor: &Pose) {
        let map_from_sensor = map_from_sensor.cast::<f32>();
        for &point in &scan.points {
            let mean = (map_from_sensor * nalgebra::Point3::from(point)).coords;
            let key = (mean / self.voxel_size).map(|cells| cells.floor() as i32).into();
            self.voxels.entry(key).or_default().absorb(&Voxel { mean, count: 1.0, stamp: scan.stamp });
            if self.voxels.len() > self.most_voxels {
                self.coarsen();
            }
        }
    }

    /// The side of a voxel in m.
    pub fn voxel_size(&self) -> f32 {
        self.voxel_size
    }

    /// One point per voxel in `map`, in a fixed order.
    pub fn points(&self, corrections: &Corrections) -> Vec<[f32; 3]> {
        let mut voxels: Vec<_> = self.voxels.iter().collect();
        voxels.sort_unstable_by_key(|(key, _)| **key);
        let local = |voxel: &Voxel| StampedPose { stamp: voxel.stamp, pose: voxel.mean.cast::<f64>().into() };
        voxels
            .iter()
            .map(|(_, voxel)| corrections.apply(&local(voxel)).translation.vector.cast().into())
            .collect()
    }

    fn coarsen(&mut self) {
        self.voxel_size *= 2.0;
        for (key, voxel) in std::mem::take(&mut self.voxels) {
            self.voxels.entry(key.map(|index| index >> 1)).or_default().absorb(&voxel);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_map_coarsens_and_keeps_its_surface() {
        let mut map = SurfaceMap { most_voxels: 1000, ..Default::default() };
        let points =
            (0..40_000_u16).map(|i| [f32::from(i % 200) * 0.02, f32::from(i / 200) * 0.02, 0.0]).collect();
        map.insert(&PlacedScan { stamp: Default::default(), points }, &Pose::translation(0.0, 0.0, 1.03));
        let points = map.points(&Corrections::default());
        assert_eq!((points.len(), map.voxel_size()), (400, 0.2));
        assert!(points.iter().all(|point| (point[2] - 1.03).abs() < 1e-6));
    }
}
