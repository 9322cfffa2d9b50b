//! Turns both cameras into one pinhole whose rows are epipolar lines. Its view and its size follow from the lenses.

use nalgebra::Vector3;
use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::patch::Plane;
use surefoot_geometry::{Mat3, Pose, Rotation, Vec3, alignment, pose};
use surefoot_types::CameraRig;

use crate::matcher::MAX_RANGE;

/// The most pixels in a rectified image, which bounds the cost. A lens that resolves less gives fewer.
const MAX_PIXELS: f64 = 120_000.0;
/// The view reaches this many degrees to each side at most, and up and down. Beyond, a pinhole spends its pixels on little.
const MAX_HALF_VIEW: [u8; 2] = [52, 48];
/// An image that is finer than the rectified one by more than this factor is halved first, so that it does not alias.
const MAX_SHRINKING: f64 = 1.7;
/// Disparities are tried for surfaces from this many metres on.
const NEAREST: f64 = 0.3;
/// And from this many baselines on, since the cameras see nearer ones too differently.
const NEAREST_BASELINES: f64 = 3.0;
/// The calibration has changed once a pixel would move by this many.
const MAX_STALE_PIXELS: f64 = 0.05;

/// One camera of the pair.
struct Side {
    /// What the map was made for.
    camera: CameraRig,
    halvings: i32,
    /// Where each rectified pixel lies in the camera's halved image, if it does.
    map: Vec<Option<[f32; 2]>>,
}

pub(crate) struct Rectification {
    sides: [Side; 2],
    /// The pose of the left rectified camera.
    pub(crate) base_from_rectified: Pose,
    pub(crate) pinhole: Pinhole,
    /// In m.
    pub(crate) baseline: f64,
}

/// The rectified camera. All is in pixels.
pub(crate) struct Pinhole {
    pub(crate) focal: f64,
    centre: Pixel,
    pub(crate) size: [usize; 2],
}

impl Pinhole {
    /// The widest that a camera fills along its axes, and as fine as that camera or the budget allows.
    fn within(intrinsics: &Intrinsics, camera_from_rectified: &Rotation) -> Self {
        let reach = |axis: usize, sign: f64| {
            let tangents = (1..=MAX_HALF_VIEW[axis]).map(|degrees| f64::from(degrees).to_radians().tan());
            let is_seen = |tangent: &f64| {
                let direction = camera_from_rectified * (Vec3::z() + Vec3::ith(axis, sign * tangent));
                intrinsics.sees(&direction, 0.0).is_some()
            };
            tangents.take_while(is_seen).last().unwrap_or(0.0)
        };
        let [before, after] = [-1.0, 1.0].map(|sign| Pixel::new(reach(0, sign), reach(1, sign)));
        let extent = before + after;
        let focal = resolution(intrinsics).min((MAX_PIXELS / extent.product()).sqrt());
        Self { focal, centre: before * focal, size: extent.map(|tangent| (tangent * focal) as usize).into() }
    }

    /// The point of a pixel at unit depth.
    pub(crate) fn ray(&self, index: usize) -> Vector3<f64> {
        let pixel = Pixel::new((index % self.size[0]) as f64, (index / self.size[0]) as f64);
        ((pixel - self.centre) / self.focal).push(1.0)
    }
}

impl Rectification {
    /// Of the left camera and the right.
    pub(crate) fn new(pair: &[CameraRig; 2]) -> Self {
        // The rectified frame has x along the baseline, and z as near to the left camera's as that allows.
        let baseline = left_from_right(pair).translation.vector;
        let x_axis = baseline.normalize();
        let y_axis = Vec3::z().cross(&baseline).normalize();
        let left_from_rectified =
            alignment::nearest_rotation(&Mat3::from_columns(&[x_axis, y_axis, x_axis.cross(&y_axis)]));
        let base_from_rectified = pair[0].base_from_camera * pose(left_from_rectified, Vec3::zeros());
        let pinhole = Pinhole::within(&pair[0].intrinsics, &left_from_rectified);
        tracing::debug!(size = ?pinhole.size, pinhole.focal, baseline = baseline.norm(), "rectified a stereo pair");
        let sides = pair.each_ref().map(|camera| Side::new(camera, &base_from_rectified.rotation, &pinhole));
        Self { sides, base_from_rectified, pinhole, baseline: baseline.norm() }
    }

    /// Whether it still holds for a calibration that may have been adjusted.
    pub(crate) fn fits(&self, pair: &[CameraRig; 2]) -> bool {
        self.sides.iter().zip(pair).all(|(Side { camera: known, .. }, new)| {
            let motion = known.base_from_camera.inv_mul(&new.base_from_camera);
            // A shift is taken to be seen from a metre away.
            let by_motion = (motion.rotation.angle() + motion.translation.vector.norm()) * self.pinhole.focal;
            let by_lens = (known.intrinsics.focal - new.intrinsics.focal).amax()
                + (known.intrinsics.centre - new.intrinsics.centre).amax();
            known.intrinsics.size == new.intrinsics.size && by_motion + by_lens < MAX_STALE_PIXELS
        })
    }

    /// The disparities that are to be tried.
    pub(crate) fn range(&self) -> usize {
        let nearest = NEAREST.max(NEAREST_BASELINES * self.baseline);
        ((self.pinhole.focal * self.baseline / nearest) as usize).min(MAX_RANGE)
    }

    /// One side's image. It is black where that camera sees nothing.
    pub(crate) fn rectify(&self, side: usize, mut image: Plane) -> Plane {
        let Side { halvings, map, .. } = &self.sides[side];
        for _ in 0..*halvings {
            image = image.halved();
        }
        let [width, height] = self.pinhole.size;
        Plane {
            width,
            height,
            pixels: map.iter().map(|source| source.map_or(0, |pixel| bilinear(&image, pixel))).collect(),
        }
    }

    /// The row of one side's own image that a rectified pixel is from, if it is from any.
    pub(crate) fn source_row(&self, side: usize, index: usize) -> Option<f32> {
        let Side { halvings, map, .. } = &self.sides[side];
        map.get(index)?.map(|[_, row]| row * (1 << halvings) as f32)
    }
}

impl Side {
    fn new(camera: &CameraRig, base_from_rectified: &Rotation, pinhole: &Pinhole) -> Self {
        let mut intrinsics = camera.intrinsics;
        let mut halvings = 0;
        while resolution(&intrinsics) > MAX_SHRINKING * pinhole.focal
            && intrinsics.size.iter().all(|side| *side > 4)
        {
            intrinsics = intrinsics.scaled(intrinsics.size.map(|side| side / 2), Pixel::repeat(0.5));
            halvings += 1;
        }
        let camera_from_rectified = camera.base_from_camera.rotation.inverse() * base_from_rectified;
        // The margin leaves room for bilinear interpolation.
        let source =
            |index| Some(intrinsics.sees(&(camera_from_rectified * pinhole.ray(index)), 0.01)?.cast().into());
        Self {
            camera: camera.clone(),
            halvings,
            map: (0..pinhole.size[0] * pinhole.size[1]).map(source).collect(),
        }
    }
}

fn left_from_right([left, right]: &[CameraRig; 2]) -> Pose {
    left.base_from_camera.inv_mul(&right.base_from_camera)
}

/// The pixels per radian on the optical axis. Not every model's focal length is that.
fn resolution(intrinsics: &Intrinsics) -> f64 {
    const ANGLE: f64 = 0.01;
    let beside = intrinsics.project(&Vec3::new(ANGLE, 0.0, 1.0));
    beside.map_or(intrinsics.focal.x, |pixel| (pixel - intrinsics.centre).norm() / ANGLE)
}

#[inline]
fn bilinear(plane: &Plane, [x, y]: [f32; 2]) -> u8 {
    let index = y as usize * plane.width + x as usize;
    let across = x - (x as usize) as f32;
    let down = y - (y as usize) as f32;
    let row = |index: usize| {
        f32::from(plane.pixels[index]) * (1.0 - across) + f32::from(plane.pixels[index + 1]) * across
    };
    (row(index) * (1.0 - down) + row(index + plane.width) * down + 0.5) as u8
}
