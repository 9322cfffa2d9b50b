//! One scan in the window: its surfels, and their alignment with the map.

use surefoot_geometry::{Manifold, Pose, Vec3, moved, so3};
use surefoot_types::{AnchoredPose, Keyframe, PlacedScan, Scan, Stamp};

use crate::accumulation::{Evidence, match_surfels};
use crate::association::Tolerance;
use crate::embedding::{Embedding, Sweep};
use crate::grid::Resolution;
use crate::map::LocalMap;
use crate::surfels::{self, Surfel};
use crate::window::Window;

/// Slices of a scan for de-skewing its points: 1.6 ms each at 10 Hz, which follows a footfall.
const POINT_SLICES: usize = 64;
/// Slices for correcting its surfels, and the segments that they are grouped in.
const SEGMENTS: usize = 8;
const MIDDLE: usize = SEGMENTS / 2;

/// The LiDAR's path: the body's, through the mount and the clock offset.
#[derive(Clone, Copy)]
pub(crate) struct LidarPath<'a> {
    pub(crate) window: &'a Window,
    pub(crate) body_from_lidar: &'a Pose,
}

impl LidarPath<'_> {
    /// A time within a scan, on the body's clock.
    pub(crate) fn stamp(&self, scan: &Scan, elapsed: f64) -> Stamp {
        scan.start.plus(elapsed + self.window.inertial().clock_offset)
    }

    pub(crate) fn pose(&self, stamp: Stamp) -> Pose {
        self.window.pose(stamp) * self.body_from_lidar
    }

    fn during(&self, scan: &Scan, elapsed: f64) -> Pose {
        self.pose(self.stamp(scan, elapsed))
    }

    /// The poses at the ends of a scan's segments.
    fn over(&self, scan: &Scan) -> [Pose; SEGMENTS + 1] {
        std::array::from_fn(|i| self.during(scan, scan.duration * i as f64 / SEGMENTS as f64))
    }

    /// Embeds a scan in the map's grid, de-skewing each point.
    pub(crate) fn embed(&self, scan: &Scan, level: usize) -> Embedding {
        Embedding::new(&scan.points, &Sweep::new(scan, POINT_SLICES, |t| self.during(scan, t)), level)
    }

    /// A scan's points as seen from the LiDAR at `stamp`.
    pub(crate) fn deskew(&self, scan: &Scan, stamp: Stamp) -> PlacedScan {
        let reference = self.pose(stamp);
        let sweep = Sweep::new(scan, POINT_SLICES, |t| reference.inv_mul(&self.during(scan, t)));
        PlacedScan { stamp, points: sweep.apply_to_all(&scan.points) }
    }
}

/// A scan's surfels, where the path put them when it was embedded.
pub(crate) struct Registration {
    surfels: Vec<Surfel>,
    /// The LiDAR's poses then, at the ends of the segments.
    embedded_at: [Pose; SEGMENTS + 1],
    /// Some of its points in the map, to judge its overlap by.
    sample: Vec<Vec3>,
    /// The last matching, and the LiDAR's poses then.
    pub(crate) evidence: Evidence,
    matched_at: [Pose; SEGMENTS + 1],
}

impl Registration {
    pub(crate) fn new(
        scan: &Scan,
        embedding: &Embedding,
        path: LidarPath,
        resolution: Resolution,
        noise: f64,
    ) -> Self {
        let embedded_at = path.over(scan);
        Self {
            surfels: surfels::select(
                embedding,
                resolution.coarsest(),
                &embedded_at[MIDDLE].translation.vector,
                noise,
            ),
            embedded_at,
            sample: embedding.sample(500),
            evidence: Evidence::default(),
            matched_at: embedded_at,
        }
    }

    /// The share of the surfels that have a partner.
    pub(crate) fn matched(&self) -> f64 {
        self.evidence.matched / self.surfels.len().max(1) as f64
    }

    /// The sample, moved to where the last matching had the scan.
    pub(crate) fn sample(&self) -> Vec<Vec3> {
        let correction = self.matched_at[MIDDLE] * self.embedded_at[MIDDLE].inverse();
        self.sample.iter().map(|point| moved(&correction, point)).collect()
    }

    /// Places the surfels on the current path and matches them with the map.
    pub(crate) fn match_with(
        &mut self,
        map: &LocalMap,
        scan: &Scan,
        path: LidarPath,
        tolerance: Tolerance,
        range: f64,
    ) {
        let per_second = SEGMENTS as f64 / scan.duration.max(1e-9);
        self.matched_at = path.over(scan);
        let correction = Sweep::new(scan, SEGMENTS, |elapsed| {
            let end = (elapsed * per_second).round() as usize;
            self.matched_at[end] * self.embedded_at[end].inverse()
        });
        let sensor = self.matched_at[MIDDLE].translation.vector;
        let segments = if scan.duration > 0.0 { SEGMENTS } else { 1 };
        let segment = |surfel: &Surfel| ((surfel.time() * per_second) as usize).min(segments - 1);
        let matches = match_surfels(&self.surfels, (&correction, &sensor), map, tolerance, segment);
        self.evidence = Evidence::new(&matches, segments, range);
    }

    /// Replaces the scan's terms in the window with those of the last matching. As a `rigid` scan, it says
    /// nothing of the motion during its sweep.
    pub(crate) fn constrain(&self, window: &mut Window, scan: &Scan, rigid: bool) {
        window.retract(scan.start);
        let segments = if rigid { &[self.evidence.rigid()][..] } else { &self.evidence.segments };
        let length = scan.duration / segments.len() as f64;
        for (i, cost) in segments.iter().enumerate() {
            let stamp = scan.start.plus((i as f64 + 0.5) * length + window.inertial().clock_offset);
            let to_body = window.pose(stamp).translation.vector - self.matched_at[MIDDLE].translation.vector;
            window.observe(scan.start, stamp, length, &cost.about(&to_body));
        }
    }

    /// How far a point at `range` has moved since the last matching, in m.
    pub(crate) fn movement(&self, scan: &Scan, path: LidarPath, range: f64) -> f64 {
        mean_distance(&self.matched_at, &path.over(scan), range)
    }

    /// How far a point at `range` was misplaced within the scan when it was embedded, in m.
    pub(crate) fn skew(&self, range: f64) -> f64 {
        let rigidly = self.matched_at[MIDDLE] * self.embedded_at[MIDDLE].inverse();
        mean_distance(&self.matched_at, &self.embedded_at.map(|pose| rigidly * pose), range)
    }

    /// Where the scan's own residuals put it, with no pull from the IMU. `fused` settles blind directions.
    pub(crate) fn anchored(&self, stamp: Stamp, fused: &Pose, anchor: Keyframe) -> AnchoredPose {
        let rigid = self.evidence.rigid();
        let axes = so3::matrix(&self.matched_at[MIDDLE].rotation);
        let mut cost = rigid.along(&axes);
        let mut step = surefoot_geometry::Vec6::zeros();
        fused.step_from(&self.matched_at[MIDDLE], step.as_mut_slice());
        cost.gradient += cost.information * step;
        let measured = fused.retract(cost.minimum().as_slice());
        AnchoredPose {
            stamp,
            anchor,
            keyframe_from_sensor: anchor.map_from_keyframe.inv_mul(&measured),
            information: rigid.substituted(&self.evidence.sight.trusted).along(&axes).information,
        }
    }
}

fn mean_distance(first: &[Pose], second: &[Pose], range: f64) -> f64 {
    let moves = first.iter().zip(second).map(|(first, second)| first.inv_mul(second));
    moves.map(|moved| moved.translation.vector.norm() + range * so3::log(&moved.rotation).norm()).sum::<f64>()
        / first.len() as f64
}
