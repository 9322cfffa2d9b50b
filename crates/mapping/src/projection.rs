//! Finds the pixels of a colour, label or thermal image that show a view's points.

use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::{Mat3, Pose, Vec3, so3};

use crate::sightings::Sighting;
use crate::vector::Vec3f;

/// A point may lie this many pixels outside the outermost pixels' centres, and still round to one of them.
const BORDER: f64 = 0.49;

/// A point of a view in an image. Both vectors are along `odom`'s axes, in m.
#[derive(Clone, Copy)]
pub(crate) struct Projection {
    /// From the view's sensor to the point.
    pub(crate) offset: Vec3f,
    /// From the camera to the point.
    pub(crate) ray: Vec3f,
    /// Counted row after row.
    pub(crate) pixel: usize,
}

/// A camera at one pose.
pub(crate) struct Projector<'a> {
    intrinsics: &'a Intrinsics,
    camera_from_odom: Mat3,
    /// The cosine of the widest angle that it sees.
    widest: f64,
}

impl<'a> Projector<'a> {
    pub(crate) fn new(intrinsics: &'a Intrinsics, odom_from_camera: &Pose) -> Self {
        let camera_from_odom = so3::matrix(&odom_from_camera.rotation).transpose();
        Self { intrinsics, camera_from_odom, widest: widest_cosine(intrinsics) }
    }

    /// The column and the row that show a ray along `odom`'s axes.
    #[inline(always)]
    pub(crate) fn pixel(&self, ray: &Vec3) -> Option<[usize; 2]> {
        let direction = Some(self.camera_from_odom * ray)
            .filter(|direction| direction.z > self.widest * direction.norm())?;
        let at =
            self.intrinsics.project(&direction).filter(|pixel| self.intrinsics.contains(pixel, -BORDER))?;
        Some([(at.x + 0.5) as usize, (at.y + 0.5) as usize])
    }
}

/// The points of a view that fall into a camera's image.
pub(crate) fn project(view: &Sighting, intrinsics: &Intrinsics, odom_from_camera: &Pose) -> Vec<Projection> {
    let projector = Projector::new(intrinsics, odom_from_camera);
    let camera_offset = odom_from_camera.translation.vector - view.origin;
    let projection = |offset: Vec3f| {
        let ray: Vec3 = offset.cast() - camera_offset;
        let [x, y] = projector.pixel(&ray)?;
        Some(Projection { offset, ray: ray.cast(), pixel: y * intrinsics.size[0] + x })
    };
    view.offsets.iter().copied().filter_map(projection).collect()
}

/// The cosine of the widest angle in the image. Beyond it, a distortion model may fold points back into the image.
fn widest_cosine(intrinsics: &Intrinsics) -> f64 {
    // The corners, the middles of the edges, and the centre.
    let pixels = (0..9)
        .map(|i| Pixel::new((i % 3 * intrinsics.size[0]) as f64, (i / 3 * intrinsics.size[1]) as f64) / 2.0);
    pixels.filter_map(|pixel| intrinsics.unproject(&pixel)).map(|direction| direction.z).fold(1.0, f64::min)
}
