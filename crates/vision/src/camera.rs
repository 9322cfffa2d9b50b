//! One camera of the rig, with its latest frame and the tracks in it.

use nalgebra::{Matrix2, Vector2};
use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::patch::{Plane, Warp};
use surefoot_geometry::{Pose, Rotation, Vec3, tangents};
use surefoot_types::{CameraRig, Feature, Image, Stamp};

use crate::pyramid::{Template, halved, on_level, pyramid};
use crate::track::Track;

/// Wider images are halved before tracking: more pixels cost time and add mostly blur.
const WIDEST: usize = 1024;
/// Tracks keep this many pixels from the border.
pub(crate) const MARGIN: f64 = 8.0;

pub(crate) struct Camera {
    /// The lens of the image that is tracked in.
    pub(crate) intrinsics: Intrinsics,
    /// How often the camera's own image is halved to get that one.
    halvings: i32,
    /// The body is the IMU, if there is one.
    pub(crate) body_from_camera: Pose,
    pub(crate) stamp: Stamp,
    /// Empty before the first frame.
    pub(crate) pyramid: Vec<Plane>,
    pub(crate) tracks: Vec<Track>,
}

impl Camera {
    pub(crate) fn new(rig: &CameraRig, base_from_body: &Pose) -> Self {
        let mut intrinsics = rig.intrinsics;
        let mut halvings = 0;
        while intrinsics.size[0] > WIDEST && intrinsics.size[1] >= 128 {
            intrinsics = intrinsics.scaled(intrinsics.size.map(|side| side / 2), Pixel::repeat(0.5));
            halvings += 1;
        }
        let body_from_camera = base_from_body.inv_mul(&rig.base_from_camera);
        Self {
            intrinsics,
            halvings,
            body_from_camera,
            stamp: Stamp(i64::MIN),
            pyramid: Vec::new(),
            tracks: Vec::new(),
        }
    }

    /// Takes a new frame, and returns the last one's pyramid.
    pub(crate) fn advance(&mut self, image: Image) -> Vec<Plane> {
        let own =
            Plane { width: image.width, height: image.pixels.len() / image.width, pixels: image.pixels };
        self.stamp = image.stamp;
        std::mem::replace(&mut self.pyramid, pyramid((0..self.halvings).fold(own, |plane, _| halved(&plane))))
    }

    /// The direction at a place that is clear of the border.
    pub(crate) fn bearing(&self, pixel: Vector2<f32>) -> Option<Vec3> {
        self.intrinsics
            .contains(&pixel.cast(), MARGIN)
            .then(|| self.intrinsics.unproject(&pixel.cast()))
            .flatten()
    }

    /// How the image around a direction maps to `other`'s, for a distant scene.
    pub(crate) fn local_map(
        &self,
        bearing: &Vec3,
        other: &Intrinsics,
        other_from_own: &Rotation,
    ) -> Option<Matrix2<f32>> {
        let steps = tangents(bearing);
        let own = slopes(&self.intrinsics, bearing, &steps)?;
        Some(
            (slopes(other, &(other_from_own * bearing), &steps.map(|step| other_from_own * step))?
                * own.try_inverse()?)
            .cast(),
        )
    }

    /// The image's mean scale around a direction.
    pub(crate) fn pixels_per_radian(&self, bearing: &Vec3) -> f64 {
        slopes(&self.intrinsics, bearing, &tangents(bearing))
            .map_or(self.intrinsics.focal.x, |slopes| slopes.determinant().abs().sqrt())
    }

    /// How the lens deforms a small circle around a direction, without turning it or changing its area.
    pub(crate) fn stretch(&self, bearing: &Vec3) -> Option<Matrix2<f32>> {
        let slopes = slopes(&self.intrinsics, bearing, &tangents(bearing))?;
        let square = slopes * slopes.transpose() / slopes.determinant().abs();
        Some(((square + Matrix2::identity()) / (square.trace() + 2.0).sqrt()).cast())
    }

    pub(crate) fn features(&self) -> Vec<Feature> {
        let feature = |track: &Track| Feature {
            id: track.id,
            pixel: on_level(track.warp.centre, -self.halvings).into(),
            bearing: centroid(&self.intrinsics, &track.warp).unwrap_or(track.bearing),
            pixels_per_radian: self.pixels_per_radian(&track.bearing),
        };
        self.tracks.iter().map(feature).collect()
    }
}

/// The mean direction of a template's pixels. An affine warp cannot bend as a lens does, so the direction of
/// its centre would be off by up to 0.1 pixels, and the other way in a camera that looks elsewhere.
fn centroid(intrinsics: &Intrinsics, warp: &Warp) -> Option<Vec3> {
    let points = Template::sigma_points().map(|offset| warp.centre + warp.linear * offset);
    points.iter().map(|point| intrinsics.unproject(&point.cast())).sum::<Option<Vec3>>()?.try_normalize(0.0)
}

/// Pixels per radian along two directions across `bearing`.
fn slopes(intrinsics: &Intrinsics, bearing: &Vec3, steps: &[Vec3; 2]) -> Option<Matrix2<f64>> {
    const STEP: f64 = 1e-4;
    let here = intrinsics.project(bearing)?;
    let slope = |step: &Vec3| -> Option<Pixel> {
        Some((intrinsics.project(&(bearing + step * STEP))? - here) / STEP)
    };
    Some(Matrix2::from_columns(&[slope(&steps[0])?, slope(&steps[1])?]))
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
        assert!(pixels_off(centroid(&intrinsics, &best_fit)) < 0.002);
    }
}
