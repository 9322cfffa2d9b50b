//! Cross-camera feature tracking: finds one camera's features in another's frame, along their epipolar curves.
//! Stereo matching is the case of a wide overlap.

use nalgebra::Vector2;
use surefoot_geometry::patch::Warp;
use surefoot_geometry::{Pose, Vec3};

use crate::camera::{Camera, MARGIN};
use crate::pyramid::{coarse_patch, on_level};
use crate::track::Track;

/// The epipolar search ends at this depth, in m.
const MIN_DEPTH: f64 = 0.3;
/// A feature is searched for only if the target would see it at infinity or at this depth, in m.
const TYPICAL_DEPTH: f64 = 1.0;
/// The pixels between two candidates along the curve: one pixel of the pyramid level that is searched.
const SEARCH_STEP: f64 = 2.0;
/// Bounds the search's cost for a wide baseline.
const MAX_SEARCH_STEPS: f64 = 200.0;
/// The best candidate must correlate better than this.
const MIN_CORRELATION: f32 = 0.7;
/// Candidates that lie further apart than this, in pixels of the searched level, are different matches.
const PEAK_RADIUS: f32 = 3.0;
/// The ratio test: any different match must lack at least this many times as much of a perfect correlation.
const UNIQUENESS_RATIO: f32 = 1.5;
/// The Gauss-Newton iterations that refine the best candidate on the searched level.
const COARSE_ITERATIONS: usize = 5;
/// Those of the affine alignment. It has more to do than between frames, since the viewpoint differs.
const AFFINE_ITERATIONS: usize = 15;
/// How far a match may lie off its epipolar curve, in pixels. It allows for a calibration that is less than perfect.
const MAX_EPIPOLAR_ERROR: f64 = 2.0;
/// Overlap is tested on a grid with this many steps along each side of the source's image.
const GRID_STEPS: usize = 20;

/// Two cameras whose views overlap.
pub(crate) struct Overlap {
    pub(crate) source: usize,
    pub(crate) target: usize,
    target_from_source: Pose,
}

/// A place on the epipolar curve, on the pyramid level that is searched.
struct Candidate {
    warp: Warp,
    correlation: f32,
}

impl Overlap {
    /// Every ordered pair in which the target sees some of the source's image.
    pub(crate) fn all(cameras: &[Camera]) -> Vec<Self> {
        let mut overlaps = Vec::new();
        for (source, from) in cameras.iter().enumerate() {
            for (target, to) in cameras.iter().enumerate() {
                let target_from_source = to.body_from_camera.inv_mul(&from.body_from_camera);
                let is_seen =
                    |bearing: Vec3| to.intrinsics.sees(&(target_from_source * bearing), MARGIN).is_some();
                if source != target && grid_of_bearings(from).any(is_seen) {
                    overlaps.push(Self { source, target, target_from_source });
                }
            }
        }
        overlaps
    }

    /// Follows the cameras' extrinsics.
    pub(crate) fn adjust(&mut self, cameras: &[Camera]) {
        self.target_from_source =
            cameras[self.target].body_from_camera.inv_mul(&cameras[self.source].body_from_camera);
    }

    pub(crate) fn is_stereo(&self) -> bool {
        surefoot_types::is_stereo(&self.target_from_source)
    }

    /// The source's track in the target's frame, if exactly one place along its epipolar curve fits.
    pub(crate) fn find_in_target(&self, source: &Camera, target: &Camera, track: &Track) -> Option<Track> {
        // In the target's frame, the point lies along `at_infinity + parallax * s`, with `s` from 0 to 1.
        let at_infinity = self.target_from_source * track.bearing;
        let parallax = self.target_from_source.translation.vector / MIN_DEPTH;
        let is_seen =
            |share: f64| target.intrinsics.sees(&(at_infinity + parallax * share), MARGIN).is_some();
        if !is_seen(0.0) && !is_seen(MIN_DEPTH / TYPICAL_DEPTH) {
            return None;
        }

        // Search at half the resolution.
        let linear =
            source.affine_warp_to(&target.intrinsics, &self.target_from_source.rotation, &track.bearing)?;
        let patch = coarse_patch(source.level(1), on_level(track.warp.centre, 1))?;
        let candidate = |pixel: Vector2<f32>| {
            let warp = Warp { centre: on_level(pixel, 1), linear };
            Candidate { warp, correlation: patch.correlation(target.level(1), &warp) }
        };
        let candidates: Vec<Candidate> =
            epipolar_curve(target, at_infinity, parallax).map(candidate).collect();
        let (coarse, _) = patch.align(target.level(1), unique_best(&candidates)?, COARSE_ITERATIONS)?;

        // Refine with the track's own template.
        let start = Warp { centre: on_level(coarse.centre, -1), linear: linear * track.warp.linear };
        let (warp, _) = track.align(target, start, AFFINE_ITERATIONS)?;
        let bearing = target.bearing(warp.centre)?;
        self.is_epipolar_match(target, &track.bearing, &bearing).then(|| track.twin(warp, bearing))
    }

    /// The unit normal of the epipolar plane of a bearing in the source, in the target's frame.
    pub(crate) fn epipolar_normal(&self, in_source: &Vec3) -> Option<Vec3> {
        self.target_from_source
            .translation
            .vector
            .cross(&(self.target_from_source * in_source))
            .try_normalize(1e-6)
    }

    /// Whether two bearings can be of one point in front of both cameras.
    pub(crate) fn is_epipolar_match(&self, target: &Camera, in_source: &Vec3, in_target: &Vec3) -> bool {
        let at_infinity = self.target_from_source * in_source;
        let baseline = self.target_from_source.translation.vector;
        // The direction in which the bearing moves as the point comes nearer. Only an offset that way is disparity.
        let along_curve =
            (baseline - at_infinity * at_infinity.dot(&baseline)).try_normalize(1e-6).unwrap_or_default();
        let offset = in_target - at_infinity * at_infinity.dot(in_target);
        let disparity = offset.dot(&along_curve).max(0.0);
        (offset - along_curve * disparity).norm() * target.intrinsics.focal.x < MAX_EPIPOLAR_ERROR
    }
}

/// Bearings that are spread evenly over a camera's image.
fn grid_of_bearings(camera: &Camera) -> impl Iterator<Item = Vec3> {
    let [width, height] = camera.intrinsics.size;
    let pixel = move |column: usize, row: usize| {
        Vector2::new((column * width) as f32, (row * height) as f32) / GRID_STEPS as f32
    };
    (0..=GRID_STEPS)
        .flat_map(move |row| (0..=GRID_STEPS).filter_map(move |column| camera.bearing(pixel(column, row))))
}

/// The pixels at which a camera sees the directions from `at_infinity` to `at_infinity + parallax`.
fn epipolar_curve(camera: &Camera, at_infinity: Vec3, parallax: Vec3) -> impl Iterator<Item = Vector2<f32>> {
    let length = at_infinity.angle(&(at_infinity + parallax)) * camera.pixels_per_radian(&at_infinity);
    let steps = (length / SEARCH_STEP).ceil().clamp(1.0, MAX_SEARCH_STEPS);
    (0..=steps as u32)
        .filter_map(move |step| {
            camera.intrinsics.project(&(at_infinity + parallax * (f64::from(step) / steps)))
        })
        .filter(|pixel| camera.intrinsics.contains(pixel, MARGIN))
        .map(|pixel| pixel.cast())
}

/// The best candidate's warp, if it is good and no different one is nearly as good.
fn unique_best(candidates: &[Candidate]) -> Option<Warp> {
    let best = candidates.iter().max_by(|a, b| a.correlation.total_cmp(&b.correlation))?;
    let is_rival = |other: &Candidate| {
        (other.warp.centre - best.warp.centre).norm() > PEAK_RADIUS
            && 1.0 - other.correlation < UNIQUENESS_RATIO * (1.0 - best.correlation)
    };
    (best.correlation > MIN_CORRELATION && !candidates.iter().any(is_rival)).then_some(best.warp)
}
