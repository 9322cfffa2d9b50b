//! Turns a depth image into some ten thousand points with less noise, and none between two surfaces.

use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::{Pose, median};
use surefoot_types::{DepthImage, Ranges};

use crate::vector::Vec3f;

/// The angle between the points, in rad: 4 cm at 3 m.
const SPACING: f64 = 0.014;
/// Depth cameras say little outside these depths, in m.
const VALID_DEPTHS: std::ops::Range<f32> = 0.05..8.0;
/// The least standard deviation of an inverse depth, in 1/m.
const MIN_NOISE: f32 = 7e-4;
/// The noise is estimated from one point in so many. It is prime, so that they do not line up in columns.
const NOISE_STRIDE: usize = 23;
/// The standard deviation of a pixel, over the median difference between it and the mean of two others.
const SIGMA_PER_MEDIAN: f32 = 1.2;
/// Neighbours that miss a pixel by more standard deviations lie on another surface.
const OUTLIER_SIGMAS: f32 = 4.0;
/// A point needs this many of its eight neighbours on its own surface.
const MIN_NEIGHBOURS: f32 = 4.0;
/// The part of a point's error that does not grow with its range, in m.
const CONSTANT_NOISE: f32 = 0.002;

/// Where a point is taken from.
struct Ray {
    pixel: usize,
    /// At unit depth.
    direction: Vec3f,
}

/// Makes points of one depth camera's images.
pub struct DepthCamera {
    base_from_camera: Pose,
    size: [usize; 2],
    /// The pixels from a point to its neighbours that are averaged with it.
    reach: usize,
    rays: Vec<Ray>,
}

impl DepthCamera {
    /// With its extrinsics and intrinsics.
    pub fn new(base_from_camera: Pose, intrinsics: &Intrinsics) -> Self {
        let stride = ((intrinsics.focal.x * SPACING).round() as usize).max(1);
        let reach = (stride / 3).max(1);
        let [width, height] = intrinsics.size;
        let steps = |length: usize| (reach..length.saturating_sub(reach)).step_by(stride);
        let ray = |(x, y): (usize, usize)| {
            let direction = intrinsics
                .unproject(&Pixel::new(x as f64, y as f64))
                .filter(|direction| direction.z > 0.1)?;
            Some(Ray { pixel: y * width + x, direction: (direction / direction.z).cast() })
        };
        let rays = steps(height).flat_map(|y| steps(width).map(move |x| (x, y))).filter_map(ray).collect();
        Self { base_from_camera, size: intrinsics.size, reach, rays }
    }

    /// None for an image of another size.
    pub fn ranges(&self, image: &DepthImage) -> Option<Ranges> {
        let depths = Some(&image.depths).filter(|depths| depths.len() == self.size[0] * self.size[1])?;
        let inverse = |pixel: usize| {
            if VALID_DEPTHS.contains(&depths[pixel]) { depths[pixel].recip() } else { f32::NAN }
        };
        let across = self.reach;
        let down = self.reach * self.size[0];
        // Inverse depth is linear over a plane, so the mean of two opposite neighbours is their centre's.
        let opposites = |pixel: usize| {
            [across, down, down + across, down - across]
                .map(|step| 0.5 * (inverse(pixel - step) + inverse(pixel + step)))
        };
        let residuals = self
            .rays
            .iter()
            .step_by(NOISE_STRIDE)
            .map(|ray| f64::from((opposites(ray.pixel)[2] - inverse(ray.pixel)).abs()))
            .filter(|residual| residual.is_finite());
        let noise = (SIGMA_PER_MEDIAN * median(residuals).unwrap_or(0.0) as f32).max(MIN_NOISE);
        let point = |&Ray { pixel, direction }: &Ray| {
            let centre = inverse(pixel);
            let mut sum = 0.0;
            let mut count = 0.0;
            for mean in
                opposites(pixel).into_iter().filter(|mean| (mean - centre).abs() < OUTLIER_SIGMAS * noise)
            {
                sum += 2.0 * mean;
                count += 2.0;
            }
            (count >= MIN_NEIGHBOURS).then(|| (direction * ((count + 1.0) / (sum + centre))).into())
        };
        let points = self.rays.iter().filter_map(point).collect();
        Some(Ranges {
            stamp: image.stamp,
            base_from_sensor: self.base_from_camera,
            // Averaging with the neighbours halves the noise.
            noise: [CONSTANT_NOISE, noise / 2.0],
            points,
            sigmas: Vec::new(),
        })
    }
}
