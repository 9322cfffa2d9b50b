//! One event camera: its calibration, its reconstructed image, and the search for a stereo match in that.

use nalgebra::Vector2;
use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::patch::{Patch, Warp};
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::CameraRig;

use crate::reconstruction::Reconstruction;
use crate::retina::Retina;

/// A feature's appearance: 20 x 20 pixels, aligned by a shift alone. A corner looks the same at any scale, so noise
/// would decide an affine fit. The rest of the warp comes from the estimated motion.
pub(crate) type Template = Patch<400, 2>;

/// Half a template's side, in pixels.
pub(crate) const TEMPLATE_RADIUS: f32 = 10.0;
/// A template that correlates less with the image has lost its feature.
pub(crate) const MIN_CORRELATION: f32 = 0.75;

/// A new stereo match must correlate better than a feature that is already tracked.
const MIN_STEREO_CORRELATION: f32 = MIN_CORRELATION + 0.05;
/// The epipolar search ends at this depth, in m.
const MIN_DEPTH: f64 = 0.3;
/// The disparity between two candidates, in pixels. Alignment converges from half of that.
const SEARCH_STEP: f64 = 1.5;
/// Bounds the search's cost for a wide baseline.
const MAX_CANDIDATES: i32 = 100;
/// Candidates that lie further apart than this, in pixels, are different matches.
const PEAK_RADIUS: f32 = 5.0;
/// The best match is ambiguous unless it correlates this much better than any different one.
const UNIQUENESS_MARGIN: f32 = 0.05;
/// The Gauss-Newton iterations that refine the best candidate.
const REFINEMENT_ITERATIONS: usize = 15;
/// How far that may take it off the epipolar curve, in pixels.
const MAX_EPIPOLAR_ERROR: f32 = 1.0;
/// How far that may take it along the curve, in search steps.
const MAX_REFINEMENT_STEPS: f32 = 2.0;

pub(crate) struct Camera {
    /// Of the reconstructed image, which may be binned.
    pub(crate) intrinsics: Intrinsics,
    /// The extrinsics against the left camera.
    pub(crate) left_from_camera: Pose,
    pub(crate) retina: Retina,
}

/// A left feature, found in the right image.
pub(crate) struct StereoMatch {
    pub(crate) warp: Warp,
    /// Along the left bearing, in 1/m.
    pub(crate) inverse_depth: f64,
}

/// A place on the epipolar curve.
struct Candidate {
    inverse_depth: f64,
    pixel: Vector2<f32>,
    correlation: f32,
}

impl Camera {
    pub(crate) fn new(rig: &CameraRig, base_from_left: &Pose) -> Self {
        let retina = Retina::new(rig.intrinsics.size);
        let image = &retina.image;
        let size = [image.plane().width, image.plane().height];
        let scale = Pixel::repeat((image.binning() as f64).recip());
        Self {
            intrinsics: rig.intrinsics.scaled(size, scale),
            left_from_camera: base_from_left.inv_mul(&rig.base_from_camera),
            retina,
        }
    }

    pub(crate) fn image(&self) -> &Reconstruction {
        &self.retina.image
    }

    /// Searches this camera's image along the epipolar curve of a left bearing. None unless exactly one place fits.
    pub(crate) fn match_stereo(&self, template: &Template, left_bearing: &Vec3) -> Option<StereoMatch> {
        let camera_from_left = self.left_from_camera.inverse();
        let baseline = camera_from_left.translation.vector.norm();
        let step = SEARCH_STEP / (self.intrinsics.focal.x * baseline);
        let project = |inverse_depth: f64| {
            let point = moved(&camera_from_left, &(left_bearing / inverse_depth.max(1e-6)));
            self.intrinsics.project(&point).map(Pixel::cast::<f32>)
        };
        let candidate = |inverse_depth: f64| {
            let pixel =
                project(inverse_depth).filter(|pixel| self.image().contains(pixel, TEMPLATE_RADIUS))?;
            let correlation = template.correlation(self.image().plane(), &Warp::upright(pixel));
            Some(Candidate { inverse_depth, pixel, correlation })
        };
        let candidates: Vec<Candidate> = (0..MAX_CANDIDATES)
            .map(|index| f64::from(index) * step)
            .take_while(|inverse_depth| inverse_depth * MIN_DEPTH < 1.0)
            .filter_map(candidate)
            .collect();
        let best = candidates.iter().max_by(|a, b| a.correlation.total_cmp(&b.correlation))?;
        let is_rival = |other: &Candidate| {
            (other.pixel - best.pixel).norm() > PEAK_RADIUS
                && other.correlation > best.correlation - UNIQUENESS_MARGIN
        };
        if candidates.iter().any(is_rival) {
            return None;
        }

        let (warp, correlation) =
            template.align(self.image().plane(), Warp::upright(best.pixel), REFINEMENT_ITERATIONS)?;
        let shift = warp.centre - best.pixel;
        let tangent = project(best.inverse_depth + step)? - best.pixel;
        let steps_along = shift.dot(&tangent) / tangent.norm_squared();
        let epipolar_error = shift.perp(&tangent.normalize());
        let fits = correlation > MIN_STEREO_CORRELATION
            && epipolar_error.abs() < MAX_EPIPOLAR_ERROR
            && steps_along.abs() < MAX_REFINEMENT_STEPS;
        let inverse_depth = (best.inverse_depth + f64::from(steps_along) * step).max(0.0);
        fits.then_some(StereoMatch { warp, inverse_depth })
    }
}
