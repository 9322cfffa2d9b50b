//! The scan descriptor: a polar grid to retrieve a place by, and points to verify it with.

use surefoot_geometry::{Pose, Vec3, pose, se3, so3};
use surefoot_types::SensorKind;

use super::polar_grid::PolarGrid;
use super::visibility::share_in_free_space;
use crate::place::{Match, Place, PlaceDescriptor, isotropic_covariance};

/// Points are kept as 16-bit multiples of this many metres, which reach 160 m. Atlas format 1 depends on it.
const RESOLUTION: f32 = 0.005;
/// A scan with fewer points is not remembered.
const MIN_POINTS: usize = 500;
/// Grids that are less similar are of different places.
const MIN_SIMILARITY: f32 = 0.3;
/// A scan of which a smaller share lies on the other's surfaces is of another place.
const MIN_MATCHED_SHARE: f64 = 0.5;
/// So is one of which a larger share lies in the other's free space.
const MAX_SHARE_IN_FREE_SPACE: f64 = 0.06;
/// The error of rotation, in rad, that all surfels of two scans share, so that it does not average out.
const SYSTEMATIC_ROTATION_SIGMA: f64 = 0.002;
/// The same for position, in m.
const SYSTEMATIC_POSITION_SIGMA: f64 = 0.005;
/// Both are this many times as large for a swept scan, which odometry has pieced together.
const SWEPT_ERROR_RATIO: f64 = 3.0;
/// A guess that puts the two places further apart, in m, is not tried.
const MAX_GUESS_DISTANCE: f64 = 3.0;
/// How far off registration takes a guessed pose to be, in m.
pub(super) const GUESS_UNCERTAINTY: f64 = 0.3;
/// The same when only the yaw is known, from the grids.
const YAW_ONLY_UNCERTAINTY: f64 = 1.0;

/// A place as LiDARs see it.
pub struct ScanDescriptor {
    base_from_level: Pose,
    points: Vec<[i16; 3]>,
    grid: PolarGrid,
    /// It was gathered along a path by a sensor with a narrow view, and so says nothing of free space.
    is_swept: bool,
}

impl ScanDescriptor {
    /// From de-skewed points in a LiDAR's frame. `up` is along the base's axes.
    pub fn new(points: &[[f32; 3]], base_from_lidar: &Pose, up: &Vec3) -> Self {
        let base_from_level = pose(so3::aligning(&Vec3::z(), up), base_from_lidar.translation.vector);
        let level_from_lidar = base_from_level.rotation.inverse() * base_from_lidar.rotation;
        let quantised = points
            .iter()
            .map(|point| level_from_lidar * Vec3::from(point.map(f64::from)))
            .filter(|point| point.norm() < f64::from(RESOLUTION) * f64::from(i16::MAX))
            .map(|point| point.map(|metres| (metres as f32 / RESOLUTION).round() as i16).into());
        Self::from_quantised(base_from_level, quantised.collect())
    }

    /// From the points that depth cameras have seen along the last metres of the way, in the frame of one of them.
    pub fn swept(points: &[[f32; 3]], base_from_sensor: &Pose, up: &Vec3) -> Self {
        Self { is_swept: true, ..Self::new(points, base_from_sensor, up) }
    }

    /// From what [`Self::base_from_level`] and [`Self::quantised_points`] gave.
    pub fn from_quantised(base_from_level: Pose, points: Vec<[i16; 3]>) -> Self {
        let grid = PolarGrid::new(points.iter().map(to_vector));
        Self { base_from_level, points, grid, is_swept: false }
    }

    /// The frame of its points, which lies at the LiDAR and has z up.
    pub fn base_from_level(&self) -> Pose {
        self.base_from_level
    }

    /// Its points in that frame, in steps of 5 mm.
    pub fn quantised_points(&self) -> &[[i16; 3]] {
        &self.points
    }

    /// Its points in the level frame, in m.
    pub(super) fn points(&self) -> impl Iterator<Item = Vec3> {
        self.points.iter().map(to_vector)
    }

    /// The same, as registration takes them.
    fn cloud(&self) -> Vec<[f32; 3]> {
        self.points.iter().map(to_metres).collect()
    }

    /// Registers it to a `target` in the known level frame, which holds the known scan's points or more, and checks
    /// that both scans show one place. `guess` is `known_from_query` of the level frames, to `uncertainty` metres.
    pub(super) fn verify(
        &self,
        known: &Self,
        target: &[[f32; 3]],
        guess: &Pose,
        uncertainty: f64,
    ) -> Option<Match> {
        let known_cloud = known.cloud();
        let query_cloud = self.cloud();
        let alignment = surefoot_lidar::align(target, &query_cloud, guess, uncertainty);
        let between_levels = alignment.fixed_from_moved;
        let is_same_place = alignment.degenerate_directions == 0
            && alignment.matched > MIN_MATCHED_SHARE
            && share_in_free_space(&known_cloud, &query_cloud, &between_levels) < MAX_SHARE_IN_FREE_SPACE
            && (self.is_swept
                || share_in_free_space(&query_cloud, &known_cloud, &between_levels.inverse())
                    < MAX_SHARE_IN_FREE_SPACE);
        if !is_same_place {
            return None;
        }
        let systematic = isotropic_covariance(SYSTEMATIC_ROTATION_SIGMA, SYSTEMATIC_POSITION_SIGMA);
        let systematic = if self.is_swept { systematic * SWEPT_ERROR_RATIO.powi(2) } else { systematic };
        let to_base = se3::adjoint(&self.base_from_level);
        let covariance = to_base * (alignment.information.try_inverse()? + systematic) * to_base.transpose();
        Some(Match {
            known_from_query: known.base_from_level * between_levels * self.base_from_level.inverse(),
            information: covariance.try_inverse()?,
        })
    }
}

impl PlaceDescriptor for ScanDescriptor {
    const SENSOR: SensorKind = SensorKind::Lidar;
    /// Grids compare fast enough to need none.
    type Index = ();

    fn is_distinctive(&self) -> bool {
        self.points.len() >= MIN_POINTS
    }

    fn is_partial(&self) -> bool {
        self.is_swept
    }

    fn add_to_index(&self, _: usize, (): &mut ()) {}

    fn similarities(&self, places: &[Place<Self>], (): &()) -> Vec<f32> {
        let all = places.iter().map(|place| self.grid.similarity(&place.descriptor.grid));
        all.map(|similarity| if similarity > MIN_SIMILARITY { similarity } else { 0.0 }).collect()
    }

    fn locate(&self, known: &Self, guess: Option<&Pose>) -> Option<Match> {
        let target = known.cloud();
        if let Some(guess) = guess.filter(|guess| guess.translation.vector.norm() < MAX_GUESS_DISTANCE) {
            let between_levels = known.base_from_level.inv_mul(&(guess * self.base_from_level));
            if let Some(found) = self.verify(known, &target, &between_levels, GUESS_UNCERTAINTY) {
                return Some(found);
            }
        }
        let yaw_only = pose(self.grid.yaw_onto(&known.grid), Vec3::zeros());
        self.verify(known, &target, &yaw_only, YAW_ONLY_UNCERTAINTY)
    }
}

fn to_metres(point: &[i16; 3]) -> [f32; 3] {
    point.map(|steps| f32::from(steps) * RESOLUTION)
}

fn to_vector(point: &[i16; 3]) -> Vec3 {
    to_metres(point).map(f64::from).into()
}
