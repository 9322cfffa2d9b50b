//! One camera of the rig: its calibration and its latest frame.

use nalgebra::{Matrix2, Vector2};
use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::patch::{Plane, Warp};
use surefoot_geometry::{Pose, Rotation, Vec3, tangents};
use surefoot_types::{Adjustment, CameraRig, Image, ImuHistory, Lens, Shutter, Stamp};

use crate::dots::DotFilter;
use crate::noise;
use crate::pyramid::{self, on_level};
use crate::template::Template;

/// An image that is wider than this, in pixels, is halved before tracking: more pixels cost time and add mostly blur.
const MAX_WIDTH: usize = 1024;
/// An image that is lower than this is never halved, so that it keeps a pyramid.
const MIN_HEIGHT_TO_HALVE: usize = 128;
/// The grain of an image of events is smooth, which hides it from the measure of noise. It harms like this many grey levels.
const EVENT_NOISE: f32 = 5.0;
/// Tracks keep this many pixels from the border, so that their templates stay inside.
pub(crate) const MARGIN: f64 = 8.0;

pub(crate) struct Camera {
    /// Of the image that is tracked in, which may have been halved.
    pub(crate) intrinsics: Intrinsics,
    /// The extrinsics. The body is the IMU, if there is one.
    pub(crate) body_from_camera: Pose,
    /// The same two before any adjustment.
    given_intrinsics: Intrinsics,
    given_extrinsics: Pose,
    /// In s.
    given_readout: f64,
    adjustment: Adjustment,
    /// Of the latest frame, if its rows were taken one after the other.
    shutter: Option<Shutter>,
    /// How often the camera's own image is halved.
    halvings: i32,
    stamp: Stamp,
    pyramid: Vec<Plane>,
    /// Of the latest frame, in grey levels.
    noise: f32,
    /// Of the latest frame, as in [`Image::event_share`].
    event_share: f32,
    has_events: bool,
    dots: DotFilter,
}

impl Camera {
    pub(crate) fn new(rig: &CameraRig, base_from_body: &Pose) -> Self {
        let mut intrinsics = rig.intrinsics;
        let mut halvings = 0;
        while intrinsics.size[0] > MAX_WIDTH && intrinsics.size[1] >= MIN_HEIGHT_TO_HALVE {
            intrinsics = intrinsics.scaled(intrinsics.size.map(|side| side / 2), Pixel::repeat(0.5));
            halvings += 1;
        }
        let body_from_camera = base_from_body.inv_mul(&rig.base_from_camera);
        Self {
            intrinsics,
            body_from_camera,
            given_intrinsics: intrinsics,
            given_extrinsics: body_from_camera,
            given_readout: 0.0,
            adjustment: Adjustment::default(),
            shutter: None,
            halvings,
            stamp: Stamp(i64::MIN),
            pyramid: Vec::new(),
            noise: 0.0,
            event_share: 0.0,
            has_events: false,
            dots: DotFilter::default(),
        }
    }

    /// With the readout that was given, and the source of its images.
    pub(crate) fn with_lens(self, lens: &Lens) -> Self {
        Self { given_readout: lens.readout, has_events: lens.has_events, ..self }
    }

    /// Uses the backend's estimate of its calibration.
    pub(crate) fn adjust(&mut self, adjustment: &Adjustment) {
        self.adjustment = *adjustment;
        self.intrinsics = adjustment.intrinsics(&self.given_intrinsics);
        self.body_from_camera = adjustment.extrinsics(&self.given_extrinsics);
    }

    /// One of its stamps on the IMU's clock.
    pub(crate) fn on_imu_clock(&self, stamp: Stamp) -> Stamp {
        stamp.plus(self.adjustment.time_offset())
    }

    /// Finds how it turned while the latest frame was read out, and returns the same of the frame before.
    pub(crate) fn follow_shutter(&mut self, imu: &ImuHistory) -> Option<Shutter> {
        let readout = self.given_readout + self.adjustment.readout();
        let shutter =
            Shutter::new(imu, self.on_imu_clock(self.stamp), readout, &self.body_from_camera.rotation);
        std::mem::replace(&mut self.shutter, shutter)
    }

    /// Of the latest frame.
    pub(crate) fn shutter(&self) -> Option<&Shutter> {
        self.shutter.as_ref()
    }

    /// A direction that was seen in row `y` of a frame with this shutter, as it was at that frame's stamp.
    pub(crate) fn at_stamp(&self, shutter: Option<&Shutter>, direction: &Vec3, y: f32) -> Vec3 {
        shutter.map_or(*direction, |own| own.undo(direction, Shutter::row(y, self.intrinsics.size[1])))
    }

    /// The same camera, with the latest frame of another. None if that has another size.
    pub(crate) fn with_frame_of(&self, other: &Self) -> Option<Self> {
        let pyramid = other.pyramid.clone();
        (self.intrinsics.size == other.intrinsics.size).then(|| Self {
            pyramid,
            dots: DotFilter::default(),
            shutter: None,
            ..*self
        })
    }

    /// Takes a new frame, and returns the last one's pyramid. `turn` is the angle between the two, in rad.
    pub(crate) fn advance(&mut self, image: Image, turn: f64) -> Vec<Plane> {
        let mut plane =
            Plane { width: image.width, height: image.pixels.len() / image.width, pixels: image.pixels };
        for _ in 0..self.halvings {
            plane = plane.halved();
        }
        self.stamp = image.stamp;
        self.noise = noise::of(&plane);
        self.event_share = image.event_share;
        let plane = self.dots.apply(plane, turn * self.intrinsics.focal.x);
        std::mem::replace(&mut self.pyramid, pyramid::build(plane))
    }

    /// The noise on a level of the latest frame, in grey levels.
    pub(crate) fn noise(&self, level: usize) -> f32 {
        noise::on_level(self.noise, level).max(self.event_share * EVENT_NOISE)
    }

    /// From 0 to 1: how much of the latest frame is.
    pub(crate) fn event_share(&self) -> f32 {
        self.event_share
    }

    /// Whether its latest image is mostly made from events.
    pub(crate) fn is_grainy(&self) -> bool {
        self.event_share > 0.5
    }

    /// Whether events go into its images.
    pub(crate) fn has_events(&self) -> bool {
        self.has_events
    }

    /// The template around a pixel of one level of a frame. Events place only the finest level's edges well.
    pub(crate) fn template(&self, pyramid: &[Plane], level: usize, centre: Vector2<f32>) -> Option<Template> {
        (level == 0 || !self.has_events)
            .then(|| Template::cut(&pyramid[level], centre, self.noise(level), self.has_events))?
    }

    /// Whether a projector's dots travel with it.
    pub(crate) fn has_projector(&self) -> bool {
        self.dots.has_projector()
    }

    /// The time of the latest frame.
    pub(crate) fn stamp(&self) -> Stamp {
        self.stamp
    }

    /// The latest frame, finest level first. Empty before the first frame.
    pub(crate) fn pyramid(&self) -> &[Plane] {
        &self.pyramid
    }

    /// One level of that. Every frame has levels 0 and 1.
    pub(crate) fn level(&self, level: usize) -> &Plane {
        &self.pyramid[level]
    }

    /// Where a pixel of the tracked image lies in the camera's own.
    pub(crate) fn at_full_resolution(&self, pixel: Vector2<f32>) -> Vector2<f32> {
        on_level(pixel, -self.halvings)
    }

    /// The bearing of a pixel that is clear of the border.
    pub(crate) fn bearing(&self, pixel: Vector2<f32>) -> Option<Vec3> {
        let pixel = pixel.cast();
        if self.intrinsics.contains(&pixel, MARGIN) { self.intrinsics.unproject(&pixel) } else { None }
    }

    /// The mean bearing of a template's pixels. An affine warp cannot bend as a lens does, so the bearing of its
    /// centre would be off by up to 0.1 pixels, and the other way in a camera that looks elsewhere. It is made
    /// with the given intrinsics, so that the backend knows what to adjust, however late its estimates arrive here.
    pub(crate) fn mean_bearing(&self, template: &Template, warp: &Warp, level: usize) -> Option<Vec3> {
        let pixels =
            template.sigma_points().map(|offset| warp.centre + warp.linear * offset * (1 << level) as f32);
        let sum: Option<Vec3> =
            pixels.iter().map(|pixel| self.given_intrinsics.unproject(&pixel.cast())).sum();
        sum?.try_normalize(0.0)
    }

    /// The linear map from this image around a bearing to another camera's image, for a distant scene.
    pub(crate) fn affine_warp_to(
        &self,
        other: &Intrinsics,
        other_from_camera: &Rotation,
        bearing: &Vec3,
    ) -> Option<Matrix2<f32>> {
        let axes = tangents(bearing);
        let other_axes = axes.map(|axis| other_from_camera * axis);
        let here = projection_jacobian(&self.intrinsics, bearing, &axes)?;
        let there = projection_jacobian(other, &(other_from_camera * bearing), &other_axes)?;
        Some((there * here.try_inverse()?).cast())
    }

    /// The image's mean scale around a bearing.
    pub(crate) fn pixels_per_radian(&self, bearing: &Vec3) -> f64 {
        let jacobian = projection_jacobian(&self.intrinsics, bearing, &tangents(bearing));
        jacobian.map_or(self.intrinsics.focal.x, |jacobian| jacobian.determinant().abs().sqrt())
    }

    /// How the projection deforms a small circle around a bearing, without turning it or changing its area.
    pub(crate) fn local_distortion(&self, bearing: &Vec3) -> Option<Matrix2<f32>> {
        let jacobian = projection_jacobian(&self.intrinsics, bearing, &tangents(bearing))?;
        let squared = jacobian * jacobian.transpose() / jacobian.determinant().abs();
        // The square root of a 2 x 2 matrix whose determinant is 1.
        Some(((squared + Matrix2::identity()) / (squared.trace() + 2.0).sqrt()).cast())
    }
}

/// The pixel's derivative along two axes across `bearing`, in pixels per radian, by forward differences.
fn projection_jacobian(intrinsics: &Intrinsics, bearing: &Vec3, axes: &[Vec3; 2]) -> Option<Matrix2<f64>> {
    const STEP: f64 = 1e-4;
    let here = intrinsics.project(bearing)?;
    let column = |axis: &Vec3| Some((intrinsics.project(&(bearing + axis * STEP))? - here) / STEP);
    Some(Matrix2::from_columns(&[column(&axes[0])?, column(&axes[1])?]))
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::intrinsics::Model;

    use super::*;

    #[test]
    fn a_patch_has_its_true_direction_at_a_fisheyes_edge() {
        let focal = Pixel::repeat(100.0);
        let model = Model::Equidistant([0.0; 4]);
        let intrinsics = Intrinsics { focal, centre: Pixel::new(160.0, 120.0), size: [320, 240], model };
        let truth = Vec3::new(0.9, 0.3, 0.3).normalize();
        let [across, up] = tangents(&truth);
        let mut centre = Pixel::zeros();
        let mut moments = Matrix2::zeros();
        let mut spread = 0.0;
        for offset in (0..144).map(|i| Pixel::new(f64::from(i % 12) - 5.5, f64::from(i / 12) - 5.5)) {
            let pixel = intrinsics.project(&(truth + (across * offset.x + up * offset.y) / 100.0)).unwrap();
            centre += pixel / 144.0;
            moments += pixel * offset.transpose();
            spread += offset.x * offset.x;
        }
        let best_fit = Warp { centre: centre.cast(), linear: (moments / spread).cast() };
        let pixels_off = |bearing: Option<Vec3>| (bearing.unwrap() - truth).norm() * 100.0;
        assert!(pixels_off(intrinsics.unproject(&centre)) > 0.03);
        let camera =
            Camera::new(&CameraRig { base_from_camera: Pose::identity(), intrinsics }, &Pose::identity());
        let texture =
            Plane { width: 32, height: 32, pixels: (0..1024).map(|at| (at * at % 251) as u8).collect() };
        let template = Template::cut(&texture, Vector2::repeat(16.0), 1.0, false).unwrap();
        assert!(pixels_off(camera.mean_bearing(&template, &best_fit, 0)) < 0.002);
    }
}
