//! A place as a LiDAR sees it: a polar grid to find it by, after Scan Context, and points to
//! align. Scan Context's highest point is the ceiling everywhere indoors, so each cell holds a column of bits.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use surefoot_geometry::{Mat6, Pose, Rotation, Vec3, pose, se3, so3};
use surefoot_lidar::Alignment;
use surefoot_types::stored_pose;

use crate::{Look, Match, Place};

const SECTORS: usize = 64;
/// The rings grow from the first radius in m by the factor.
const RINGS: (usize, f64, f64) = (14, 1.0, 1.38);
/// The heights over the sensor that part the bands, in m.
const BANDS: [f64; 5] = [-0.8, -0.15, 0.5, 1.3, 2.6];
/// Points are kept in steps of this many metres, which reach 160 m.
const STEP: f32 = 0.005;
/// Grids that share less are of different places.
const LEAST_LIKENESS: f32 = 0.3;
/// A scan of which a smaller share lies on the other's surfaces is of another place.
const LEAST_MATCHED: f64 = 0.5;
/// Of a point whose direction the other scan saw, at most this share may lie where that saw through.
const MOST_CONFLICT: f64 = 0.06;
/// The errors that two scans share over all their surfels, in rad and m.
const SHARED_ERROR: [f64; 2] = [0.002, 0.005];

/// For each ring and band, one bit for each sector that has a point.
type Grid = [u64; RINGS.0 * (BANDS.len() + 1)];

/// A place as a LiDAR sees it.
#[derive(Serialize, Deserialize)]
#[serde(from = "Stored")]
pub struct Outline {
    /// The frame of the points: at the LiDAR, and level.
    #[serde(with = "stored_pose")]
    pub(crate) base_from_level: Pose,
    points: Vec<[i16; 3]>,
    #[serde(skip_serializing)]
    grid: Grid,
}

/// An outline's pose and points.
#[derive(Deserialize)]
struct Stored(#[serde(with = "stored_pose")] Pose, Vec<[i16; 3]>);

impl From<Stored> for Outline {
    fn from(Stored(base_from_level, points): Stored) -> Self {
        let outline = Self { base_from_level, points, grid: [0; _] };
        let mut grid = [0; _];
        for point in outline.vectors() {
            let ring = ((point.xy().norm() / RINGS.1).log(RINGS.2) as usize).min(RINGS.0 - 1);
            let band = BANDS.partition_point(|top| *top < point.z);
            grid[ring * (BANDS.len() + 1) + band] |= 1 << sector(&point, SECTORS);
        }
        Self { grid, ..outline }
    }
}

impl Outline {
    /// From de-skewed points in the LiDAR's frame. `up` is along the base's axes.
    pub fn new(points: &[[f32; 3]], base_from_lidar: &Pose, up: &Vec3) -> Self {
        let base_from_level = pose(so3::aligning(&Vec3::z(), up), base_from_lidar.translation.vector);
        let level_from_lidar = base_from_level.rotation.inverse() * base_from_lidar.rotation;
        let level = points.iter().map(|point| level_from_lidar * Vec3::from(point.map(f64::from)));
        let near = level.filter(|point| point.norm() < f64::from(STEP) * f64::from(i16::MAX));
        Stored(
            base_from_level,
            near.map(|point| point.map(|value| (value as f32 / STEP).round() as i16).into()).collect(),
        )
        .into()
    }

    fn points(&self) -> Vec<[f32; 3]> {
        self.points.iter().map(|point| point.map(|steps| f32::from(steps) * STEP)).collect()
    }

    /// In the level frame.
    pub(crate) fn vectors(&self) -> impl Iterator<Item = Vec3> {
        self.points.iter().map(|point| point.map(|steps| f64::from(f32::from(steps) * STEP)).into())
    }

    /// The share of the two grids' bits that both have, with this one turned by some sectors.
    fn overlap(&self, other: &Self, sectors: u32) -> f32 {
        let count = |join: fn(u64, u64) -> u64| {
            self.grid
                .iter()
                .zip(other.grid)
                .map(|(own, other)| join(own.rotate_left(sectors), other).count_ones())
                .sum::<u32>()
        };
        count(|a, b| a & b) as f32 / count(|a, b| a | b).max(1) as f32
    }

    /// The turn about z that makes the grids most alike.
    fn turn_onto(&self, other: &Self) -> Rotation {
        let overlaps = (0..SECTORS as u32).map(|sectors| (sectors, self.overlap(other, sectors)));
        let sectors = overlaps.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(sectors, _)| sectors);
        so3::exp(&(Vec3::z() * TAU * f64::from(sectors) / SECTORS as f64))
    }

    /// Aligns with `pooled` points, which are the known outline's or more. `guess` and the result are
    /// `known_from_own` of the level frames.
    pub(crate) fn align(
        &self,
        known: &Self,
        pooled: &[[f32; 3]],
        guess: &Pose,
        doubt: f64,
    ) -> Option<Alignment> {
        let fixed = known.points();
        let moved = self.points();
        let found = surefoot_lidar::align(pooled, &moved, guess, doubt);
        let pose = &found.fixed_from_moved;
        let is_same = found.degenerate_directions == 0
            && found.matched > LEAST_MATCHED
            && conflict(&fixed, &moved, pose).max(conflict(&moved, &fixed, &pose.inverse())) < MOST_CONFLICT;
        is_same.then_some(found)
    }

    /// What an alignment says of the bases.
    pub(crate) fn proof(&self, known: &Self, found: &Alignment) -> Option<Match> {
        let shared =
            Mat6::from_diagonal(&surefoot_geometry::Vec6::from_fn(|axis, _| SHARED_ERROR[axis / 3].powi(2)));
        let to_base = se3::adjoint(&self.base_from_level);
        let covariance = to_base * (found.information.try_inverse()? + shared) * to_base.transpose();
        Some(Match {
            known_from_own: known.base_from_level * found.fixed_from_moved * self.base_from_level.inverse(),
            information: covariance.try_inverse()?,
        })
    }
}

impl Look for Outline {
    const KIND: usize = 1;
    type Index = ();

    fn is_distinct(&self) -> bool {
        self.points.len() >= 500
    }

    fn enter(&self, _: usize, (): &mut ()) {}

    /// By the number of bits in each ring and band, which no turn changes.
    fn likeness(&self, places: &[Place<Self>], (): &()) -> Vec<f32> {
        let likeness = |place: &Place<Self>| {
            let counts = self
                .grid
                .iter()
                .zip(place.look.grid)
                .map(|(own, other)| (own.count_ones(), other.count_ones()));
            let (both, either) =
                counts.fold((0, 1), |(both, either), (a, b)| (both + a.min(b), either + a.max(b)));
            Some(both as f32 / either as f32).filter(|share| *share > LEAST_LIKENESS).unwrap_or(0.0)
        };
        places.iter().map(likeness).collect()
    }

    fn locate(&self, known: &Self, guess: Option<&Pose>) -> Option<Match> {
        let near = guess.filter(|guess| guess.translation.vector.norm() < 3.0);
        let points = known.points();
        let by_guess = near.and_then(|guess| {
            self.align(known, &points, &known.base_from_level.inv_mul(&(guess * self.base_from_level)), 0.3)
        });
        self.proof(
            known,
            &by_guess
                .or_else(|| self.align(known, &points, &pose(self.turn_onto(known), Vec3::zeros()), 1.0))?,
        )
    }
}

fn sector(point: &Vec3, sectors: usize) -> usize {
    (((point.y.atan2(point.x) / TAU + 0.5) * sectors as f64) as usize).min(sectors - 1)
}

/// The share of the `moved` points that lie where the `fixed` scan saw through. Two alike rooms agree in their
/// walls, but not in what stands between those.
fn conflict(fixed: &[[f32; 3]], moved: &[[f32; 3]], fixed_from_moved: &Pose) -> f64 {
    const BINS: usize = 72;
    let bin =
        |point: &Vec3| sector(point, BINS) * BINS + sector(&Vec3::new(point.xy().norm(), point.z, 0.0), BINS);
    let mut nearest = vec![(f64::INFINITY, 0); BINS * BINS];
    for point in fixed.iter().map(|point| Vec3::from(point.map(f64::from))) {
        let (range, count) = &mut nearest[bin(&point)];
        *range = range.min(point.norm());
        *count = *count + 1;
    }
    let mut seen = 1.0;
    let mut through = 0.0;
    for point in
        moved.iter().map(|point| surefoot_geometry::moved(fixed_from_moved, &point.map(f64::from).into()))
    {
        if let (range, 2..) = nearest[bin(&point)] {
            seen += 1.0;
            through += f64::from(u8::from(point.norm() < 0.85 * range - 0.2));
        }
    }
    through / seen
}
