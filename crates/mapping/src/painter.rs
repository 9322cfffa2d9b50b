//! Finds the pixels of a colour, label or thermal image that show a view's points.

use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::{Pose, Vec3, so3};

use crate::Near;
use crate::view::View;

/// The most points of a view that one image paints.
const MOST_POINTS: usize = 30_000;

/// A point of a view in an image.
#[derive(Clone, Copy)]
pub(crate) struct Sighting {
    /// From the view's sensor, and from the camera.
    pub(crate) offset: Near,
    pub(crate) ray: Near,
    pub(crate) pixel: usize,
}

pub(crate) fn sightings(view: &View, intrinsics: &Intrinsics, odom_from_camera: &Pose) -> Vec<Sighting> {
    let turn = so3::matrix(&odom_from_camera.rotation).transpose();
    let eye = odom_from_camera.translation.vector - view.panorama.origin;
    let widest = widest_cosine(intrinsics);
    let sighting = |offset: Near| {
        let ray: Vec3 = offset.cast() - eye;
        let direction = Some(turn * ray).filter(|direction| direction.z > widest * direction.norm())?;
        let at = intrinsics.project(&direction).filter(|pixel| intrinsics.contains(pixel, -0.49))?;
        let pixel = (at.y + 0.5) as usize * intrinsics.size[0] + (at.x + 0.5) as usize;
        Some(Sighting { offset, ray: ray.cast(), pixel })
    };
    view.offsets(MOST_POINTS).filter_map(sighting).collect()
}

/// The cosine of the widest angle in the image. Beyond it, a lens's model may fold back.
fn widest_cosine(intrinsics: &Intrinsics) -> f64 {
    let rim = (0..9)
        .map(|i| Pixel::new((i % 3 * intrinsics.size[0]) as f64, (i / 3 * intrinsics.size[1]) as f64) / 2.0);
    rim.filter_map(|pixel| intrinsics.unproject(&pixel)).map(|direction| direction.z).fold(1.0, f64::min)
}
