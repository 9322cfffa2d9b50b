//! One scan in the window: its surfels, and their alignment with the map.

use surefoot_geometry::{Manifold, Mat6, Pose, Vec3, Vec6, moved, so3};
use surefoot_types::{AnchoredPose, Keyframe, PlacedScan, Scan, Stamp};

use crate::association::Variances;
use crate::embedding::{Embedding, Sweep};
use crate::grid::Resolution;
use crate::keyframes::SAMPLE_SIZE;
use crate::map::LocalMap;
use crate::matching::match_surfels;
use crate::normal_equations::NormalEquations;
use crate::quadratic::Quadratic;
use crate::surfels::{self, Surfel};
use crate::window::Window;

/// The slices of a scan for de-skewing its points: 1.6 ms each at 10 Hz, which follows a footfall.
const DESKEW_SLICES: usize = 64;
/// The segments of a scan. The surfels of each make one factor on the spline.
const SEGMENTS: usize = 8;
/// The boundary between segments at the middle of the scan.
const MIDDLE: usize = SEGMENTS / 2;

/// The LiDAR's poses in the map at the boundaries of a scan's segments.
type SegmentPoses = [Pose; SEGMENTS + 1];

/// The LiDAR's trajectory: the body's, through the extrinsics and the clock offset.
#[derive(Clone, Copy)]
pub(crate) struct LidarPath<'a> {
    window: &'a Window,
    body_from_lidar: &'a Pose,
}

impl<'a> LidarPath<'a> {
    pub(crate) fn new(window: &'a Window, body_from_lidar: &'a Pose) -> Self {
        Self { window, body_from_lidar }
    }

    /// The time `elapsed` seconds into a scan, on the body's clock.
    pub(crate) fn stamp(&self, scan: &Scan, elapsed: f64) -> Stamp {
        scan.start.plus(elapsed + self.window.inertial().clock_offset)
    }

    /// The LiDAR's pose in the map, at a time on the body's clock.
    pub(crate) fn pose(&self, stamp: Stamp) -> Pose {
        self.window.pose(stamp) * self.body_from_lidar
    }

    /// Embeds a scan in the map's grid, de-skewing each point.
    pub(crate) fn embed(&self, scan: &Scan, level: usize) -> Embedding {
        let map_from_lidar = Sweep::new(scan, DESKEW_SLICES, |elapsed| self.pose_during(scan, elapsed));
        Embedding::new(&scan.points, &map_from_lidar, level)
    }

    /// A scan's points as seen from the LiDAR at `stamp`.
    pub(crate) fn deskew(&self, scan: &Scan, stamp: Stamp) -> PlacedScan {
        let reference = self.pose(stamp);
        let sweep =
            Sweep::new(scan, DESKEW_SLICES, |elapsed| reference.inv_mul(&self.pose_during(scan, elapsed)));
        PlacedScan { stamp, points: sweep.apply_to_all(&scan.points) }
    }

    fn pose_during(&self, scan: &Scan, elapsed: f64) -> Pose {
        self.pose(self.stamp(scan, elapsed))
    }

    fn segment_poses(&self, scan: &Scan) -> SegmentPoses {
        std::array::from_fn(|i| self.pose_during(scan, scan.duration * i as f64 / SEGMENTS as f64))
    }
}

/// A scan's surfels and their latest matching.
pub(crate) struct Registration {
    /// In the map, where the trajectory put them when the scan was embedded.
    surfels: Vec<Surfel>,
    /// Some of its points, placed likewise, to measure its overlap with the map.
    sample: Vec<Vec3>,
    embedded_at: SegmentPoses,
    /// The trajectory at the latest matching, which is where `equations` are linearised.
    matched_at: SegmentPoses,
    equations: NormalEquations,
}

impl Registration {
    pub(crate) fn new(
        scan: &Scan,
        embedding: &Embedding,
        path: LidarPath,
        resolution: Resolution,
        range_variance: f64,
    ) -> Self {
        let embedded_at = path.segment_poses(scan);
        let sensor = embedded_at[MIDDLE].translation.vector;
        Self {
            surfels: surfels::select(embedding, resolution.coarsest(), &sensor, range_variance),
            sample: embedding.sample(SAMPLE_SIZE),
            embedded_at,
            matched_at: embedded_at,
            equations: NormalEquations::default(),
        }
    }

    /// The share of the surfels that were matched.
    pub(crate) fn matched(&self) -> f64 {
        self.equations.inliers / self.surfels.len().max(1) as f64
    }

    pub(crate) fn degenerate_directions(&self) -> usize {
        self.equations.degeneracy.directions
    }

    pub(crate) fn reduced_chi_square(&self) -> f64 {
        self.equations.reduced_chi_square
    }

    /// The sample, moved to where the latest matching had the scan.
    pub(crate) fn sample(&self) -> Vec<Vec3> {
        let correction = self.correction(MIDDLE);
        self.sample.iter().map(|point| moved(&correction, point)).collect()
    }

    /// Places the surfels on the current trajectory and matches them with the map.
    pub(crate) fn match_with(
        &mut self,
        map: &LocalMap,
        scan: &Scan,
        path: LidarPath,
        variances: Variances,
        range: f64,
    ) {
        self.matched_at = path.segment_poses(scan);
        let segments_per_second = SEGMENTS as f64 / scan.duration.max(1e-9);
        let correction = Sweep::new(scan, SEGMENTS, |elapsed| {
            self.correction((elapsed * segments_per_second).round() as usize)
        });
        let sensor = self.matched_at[MIDDLE].translation.vector;
        let segments = if scan.duration > 0.0 { SEGMENTS } else { 1 };
        let segment_of = |surfel: &Surfel| ((surfel.time() * segments_per_second) as usize).min(segments - 1);
        let matches = match_surfels(&self.surfels, &correction, &sensor, map, variances, segment_of);
        self.equations = NormalEquations::new(&matches, segments, range);
    }

    /// Replaces the scan's factors in the window with one for each segment of the latest matching.
    pub(crate) fn constrain_segments(&self, window: &mut Window, scan: &Scan) {
        self.constrain(window, scan, &self.equations.segments);
    }

    /// Replaces them with a single one, which says nothing of the motion during the scan.
    pub(crate) fn constrain_rigidly(&self, window: &mut Window, scan: &Scan) {
        self.constrain(window, scan, &[self.equations.rigid()]);
    }

    /// How far a point at `range` has moved since the latest matching, in m.
    pub(crate) fn movement(&self, scan: &Scan, path: LidarPath, range: f64) -> f64 {
        mean_displacement(&self.matched_at, &path.segment_poses(scan), range)
    }

    /// How far a point at `range` was misplaced within the scan when it was embedded, in m.
    pub(crate) fn skew(&self, range: f64) -> f64 {
        let rigid_correction = self.correction(MIDDLE);
        mean_displacement(&self.matched_at, &self.embedded_at.map(|pose| rigid_correction * pose), range)
    }

    /// The pose that the scan's own residuals favour, with no pull from the IMU. In degenerate directions it stays
    /// at `fused`, the window's estimate.
    pub(crate) fn anchored(&self, stamp: Stamp, fused: &Pose, anchor: Keyframe) -> AnchoredPose {
        let measured = fused.retract(self.cost_at(fused).minimum().as_slice());
        AnchoredPose {
            stamp,
            anchor,
            keyframe_from_sensor: anchor.map_from_keyframe.inv_mul(&measured),
            information: self.reported_information(),
        }
    }

    /// By how many standard deviations the `fused` position is off the one that the scan favours.
    pub(crate) fn pull(&self, fused: &Pose) -> f64 {
        let cost = self.cost_at(fused);
        let mut step = cost.minimum();
        step.fixed_rows_mut::<3>(0).fill(0.0);
        step.dot(&(cost.information * step)).sqrt()
    }

    /// The scan's cost over a step from a pose near that of the latest matching.
    fn cost_at(&self, pose: &Pose) -> Quadratic {
        let mut cost = self.equations.rigid().along(&so3::matrix(&self.matched_at[MIDDLE].rotation));
        let mut step = Vec6::zeros();
        pose.step_from(&self.matched_at[MIDDLE], step.as_mut_slice());
        cost.gradient += cost.information * step;
        cost
    }

    /// Of a step in the LiDAR's frame, with the weak directions shrunk.
    fn reported_information(&self) -> Mat6 {
        let attenuated = self.equations.rigid().substituted(&self.equations.degeneracy.attenuation);
        attenuated.along(&so3::matrix(&self.matched_at[MIDDLE].rotation)).information
    }

    /// Moves a point of the map from where it was embedded to where it was matched, at a boundary between segments.
    fn correction(&self, boundary: usize) -> Pose {
        self.matched_at[boundary] * self.embedded_at[boundary].inverse()
    }

    /// `costs` are of equal parts of the scan's duration.
    fn constrain(&self, window: &mut Window, scan: &Scan, costs: &[Quadratic]) {
        window.remove_segments(scan.start);
        let duration = scan.duration / costs.len() as f64;
        for (index, cost) in costs.iter().enumerate() {
            let stamp = scan.start.plus((index as f64 + 0.5) * duration + window.inertial().clock_offset);
            let to_body = window.pose(stamp).translation.vector - self.matched_at[MIDDLE].translation.vector;
            window.add_segment(scan.start, stamp, duration, &cost.about(&to_body));
        }
    }
}

/// A bound on how far a point at `range` moves from one set of poses to the other, averaged over the poses.
fn mean_displacement(from: &SegmentPoses, to: &SegmentPoses, range: f64) -> f64 {
    let displacement = |(from, to): (&Pose, &Pose)| {
        let step = from.inv_mul(to);
        step.translation.vector.norm() + range * so3::log(&step.rotation).norm()
    };
    from.iter().zip(to).map(displacement).sum::<f64>() / from.len() as f64
}
