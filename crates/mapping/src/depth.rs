//! Turns a depth image into some ten thousand points with less noise, and none between two surfaces.

use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::{Pose, median};
use surefoot_types::{DepthImage, Ranges};

use crate::Near;

/// The angle between the points, in rad: 4 cm at 3 m.
const SPACING: f64 = 0.014;
/// Depth cameras say little beyond this many metres.
const FARTHEST: f32 = 8.0;
/// The least noise of an inverse depth, in 1/m.
const LEAST_NOISE: f32 = 7e-4;

pub(crate) struct DepthCamera {
    base_from_camera: Pose,
    size: [usize; 2],
    /// The pixels from a point to its neighbours that are averaged with it.
    reach: usize,
    /// Each point's pixel, and its direction at unit depth.
    rays: Vec<(usize, Near)>,
}

impl DepthCamera {
    pub(crate) fn new(base_from_camera: Pose, intrinsics: &Intrinsics) -> Self {
        let stride = ((intrinsics.focal.x * SPACING).round() as usize).max(1);
        let reach = (stride / 3).max(1);
        let [width, height] = intrinsics.size;
        let steps = |length: usize| (reach..length.saturating_sub(reach)).step_by(stride);
        let ray = |(x, y): (usize, usize)| {
            let direction = intrinsics
                .unproject(&Pixel::new(x as f64, y as f64))
                .filter(|direction| direction.z > 0.1)?;
            Some((y * width + x, (direction / direction.z).cast()))
        };
        let rays = steps(height).flat_map(|y| steps(width).map(move |x| (x, y))).filter_map(ray).collect();
        Self { base_from_camera, size: intrinsics.size, reach, rays }
    }

    /// None for an image of another size.
    pub(crate) fn ranges(&self, image: &DepthImage) -> Option<Ranges> {
        let depths = Some(&image.depths).filter(|depths| depths.len() == self.size[0] * self.size[1])?;
        let inverse = |pixel: usize| {
            if (0.05..FARTHEST).contains(&depths[pixel]) { depths[pixel].recip() } else { f32::NAN }
        };
        let [across, down] = [self.reach, self.reach * self.size[0]];
        // Inverse depth is linear over a plane, so the mean of two opposite neighbours is their centre's.
        let opposites = |pixel: usize| {
            [across, down, down + across, down - across]
                .map(|step| 0.5 * (inverse(pixel - step) + inverse(pixel + step)))
        };
        let bends = self
            .rays
            .iter()
            .step_by(23)
            .map(|(pixel, _)| f64::from((opposites(*pixel)[2] - inverse(*pixel)).abs()));
        let noise =
            (1.2 * median(bends.filter(|bend| bend.is_finite())).unwrap_or(0.0) as f32).max(LEAST_NOISE);
        let point = |&(pixel, ray): &(usize, Near)| {
            let centre = inverse(pixel);
            let mut sum = 0.0;
            let mut count = 0.0;
            for mean in opposites(pixel).into_iter().filter(|mean| (mean - centre).abs() < 4.0 * noise) {
                sum = sum + 2.0 * mean;
                count = count + 2.0;
            }
            (count >= 4.0).then(|| (ray * ((count + 1.0) / (sum + centre))).into())
        };
        let points = self.rays.iter().filter_map(point).collect();
        Some(Ranges {
            stamp: image.stamp,
            base_from_sensor: self.base_from_camera,
            noise: [0.002, noise / 2.0],
            points,
        })
    }
}
