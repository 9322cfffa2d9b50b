//! What one camera saw of a place, and the epipolar geometry between two such views.

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::Keypoint;

/// A keypoint's standard deviation, in pixels of the scale that it was found on.
const KEYPOINT_SIGMA: f64 = 0.6;
/// Nothing that a camera keeps in focus is nearer than 25 cm. In 1/m.
const MAX_INVERSE_DEPTH: f64 = 4.0;
/// An inverse depth with a larger standard deviation, as a share of itself, gives no point.
const MAX_RELATIVE_DEPTH_SIGMA: f32 = 0.2;
/// Two keypoints of one point lie within this many standard deviations of each other's epipolar line.
const EPIPOLAR_GATE: f64 = 3.0;

/// One camera's share of a visual keyframe.
#[derive(Clone)]
pub struct CameraView {
    /// The camera's index in the rig.
    pub camera: usize,
    /// Its extrinsics.
    pub base_from_camera: Pose,
    /// What it saw.
    pub corners: Vec<Corner>,
}

/// A keypoint, with its inverse depth if it has been triangulated.
#[derive(Clone, Copy)]
pub struct Corner {
    /// Its bearing and binary descriptor.
    pub keypoint: Keypoint,
    /// Along its bearing.
    pub inverse_depth: Option<InverseDepth>,
}

/// The reciprocal of a point's distance from a camera.
#[derive(Clone, Copy, Default)]
pub struct InverseDepth {
    /// In 1/m.
    pub mean: f32,
    /// Its standard deviation.
    pub sigma: f32,
}

impl Corner {
    pub(super) fn bearing(&self) -> Vec3 {
        self.keypoint.bearing.map(f64::from).into()
    }

    /// Its position in the camera's frame, if its depth is well known.
    pub(super) fn point(&self) -> Option<Vec3> {
        let inverse_depth = self.inverse_depth?;
        let is_well_known = inverse_depth.sigma < MAX_RELATIVE_DEPTH_SIGMA * inverse_depth.mean;
        is_well_known.then(|| self.bearing() / f64::from(inverse_depth.mean))
    }

    /// The standard deviation of the angle between it and another corner of the same point, in rad.
    pub(super) fn angular_sigma(&self, other: &Self) -> f64 {
        KEYPOINT_SIGMA * f64::from(self.keypoint.pixel_angle.hypot(other.keypoint.pixel_angle))
    }
}

/// A corner's ray in another frame. Seen from there, the point at an inverse depth lies in the direction
/// `direction + origin * inverse_depth`.
pub(super) struct Ray {
    pub(super) direction: Vec3,
    pub(super) origin: Vec3,
}

impl Ray {
    pub(super) fn new(corner: &Corner, other_from_camera: &Pose) -> Self {
        Self { direction: other_from_camera * corner.bearing(), origin: other_from_camera.translation.vector }
    }

    /// The inverse depth of the ray's own `corner`, if the other camera's corner lies on the ray.
    pub(super) fn triangulate(&self, corner: &Corner, other: &Corner) -> Option<InverseDepth> {
        let bearing = other.bearing();
        let angular_sigma = corner.angular_sigma(other);
        // The error against that bearing is linear in the inverse depth.
        let error_at_infinity = bearing.cross(&self.direction);
        let slope = bearing.cross(&self.origin);
        let least_squares = -error_at_infinity.dot(&slope) / slope.norm_squared().max(1e-12);
        let mean = least_squares.clamp(0.0, MAX_INVERSE_DEPTH);
        let towards_point = self.direction + self.origin * mean;
        let error = (error_at_infinity + slope * mean).norm();
        let fits =
            error < EPIPOLAR_GATE * angular_sigma * towards_point.norm() && towards_point.dot(&bearing) > 0.0;
        fits.then(|| {
            let sigma = angular_sigma * towards_point.norm() / slope.norm().max(1e-6);
            InverseDepth { mean: mean as f32, sigma: sigma as f32 }
        })
    }
}

/// A corner of a known keyframe and one of the query that seem to show the same point.
#[derive(Clone, Copy)]
pub(super) struct Correspondence<'a> {
    pub(super) known_view: &'a CameraView,
    pub(super) known: &'a Corner,
    pub(super) query_view: &'a CameraView,
    pub(super) query: &'a Corner,
}

impl Correspondence<'_> {
    /// How far a pose puts the known corner from the query's, in standard deviations.
    pub(super) fn reprojection_error(&self, known_from_query: &Pose) -> f64 {
        let ray = Ray::new(self.known, &between_cameras(self.known_view, self.query_view, known_from_query));
        let inverse_depth = self.known.inverse_depth.unwrap_or_default();
        let bearing = self.query.bearing();
        let towards_point = ray.direction + ray.origin * f64::from(inverse_depth.mean);
        let error = towards_point.normalize() - bearing;
        let sigma = self.known.angular_sigma(self.query);
        // One standard deviation of the inverse depth moves the point this far along its epipolar line.
        let slide = (ray.origin - bearing * ray.origin.dot(&bearing)) * f64::from(inverse_depth.sigma)
            / towards_point.norm();
        let explained = error.dot(&slide).powi(2) / (sigma * sigma + slide.norm_squared());
        (error.norm_squared() - explained).sqrt() / sigma
    }
}

/// The transform from the camera of view `a` to that of view `b`, given `a_from_b` of their bases.
pub(super) fn between_cameras(a: &CameraView, b: &CameraView, a_from_b: &Pose) -> Pose {
    (a_from_b * b.base_from_camera).inv_mul(&a.base_from_camera)
}
