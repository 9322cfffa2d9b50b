//! A polar grid to retrieve scans by, after Scan Context. Scan Context's highest point is the ceiling everywhere
//! indoors, so each cell holds a column of bits.

use std::f64::consts::TAU;

use surefoot_geometry::{Rotation, Vec3, so3};

/// One for each bit of a word, so that turning the grid is a rotation of bits.
const SECTORS: usize = 64;
const RINGS: usize = 14;
/// The radius from which the rings grow, in m. Nearer points fall into the first ring.
const FIRST_RADIUS: f64 = 1.0;
/// Each ring's radius is this many times that of the one inside it.
const RING_GROWTH: f64 = 1.38;
/// The heights over the sensor that part the bands, in m.
const BAND_EDGES: [f64; 5] = [-0.8, -0.15, 0.5, 1.3, 2.6];
const BANDS: usize = BAND_EDGES.len() + 1;

/// For each ring and band of height, one bit for each sector that has a point.
pub(super) struct PolarGrid([u64; RINGS * BANDS]);

impl PolarGrid {
    /// From points in a level frame at the sensor.
    pub(super) fn new(points: impl Iterator<Item = Vec3>) -> Self {
        let mut rows = [0; _];
        for point in points {
            let ring = ((point.xy().norm() / FIRST_RADIUS).log(RING_GROWTH) as usize).min(RINGS - 1);
            let band = BAND_EDGES.partition_point(|top| *top < point.z);
            rows[ring * BANDS + band] |= 1 << sector(point.y.atan2(point.x), SECTORS);
        }
        Self(rows)
    }

    /// From 0 to 1. It compares the number of bits in each ring and band, which no turn changes.
    pub(super) fn similarity(&self, other: &Self) -> f32 {
        let mut in_both = 0;
        // Starting at one spares empty grids a division by zero.
        let mut in_either = 1;
        for (a, b) in self.0.iter().zip(&other.0) {
            in_both += a.count_ones().min(b.count_ones());
            in_either += a.count_ones().max(b.count_ones());
        }
        in_both as f32 / in_either as f32
    }

    /// The turn about z that makes this grid most like the other.
    pub(super) fn yaw_onto(&self, other: &Self) -> Rotation {
        let overlaps = (0..SECTORS as u32).map(|sectors| (sectors, self.overlap(other, sectors)));
        let sectors = overlaps.max_by(|(_, a), (_, b)| a.total_cmp(b)).map_or(0, |(sectors, _)| sectors);
        so3::exp(&(Vec3::z() * TAU * f64::from(sectors) / SECTORS as f64))
    }

    /// Intersection over union of the two grids' bits, with this one turned by some sectors.
    fn overlap(&self, other: &Self, sectors: u32) -> f32 {
        let mut in_both = 0;
        let mut in_either = 0;
        for (a, b) in self.0.iter().zip(&other.0) {
            in_both += (a.rotate_left(sectors) & b).count_ones();
            in_either += (a.rotate_left(sectors) | b).count_ones();
        }
        in_both as f32 / in_either.max(1) as f32
    }
}

/// Which of so many equal sectors of a full turn holds an angle from -π to π.
pub(super) fn sector(angle: f64, sectors: usize) -> usize {
    (((angle / TAU + 0.5) * sectors as f64) as usize).min(sectors - 1)
}
