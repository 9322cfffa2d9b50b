//! A smooth line along the ground through some waypoints.

use surefoot_geometry::Vec3;

/// The distance between samples of the straight segments, in m.
const SPACING: f64 = 0.25;
/// The standard deviation of the Gaussian kernel that smooths the samples and so rounds the corners, in m.
const ROUNDING: f64 = 0.4;
/// The kernel's samples on each side. At 7.5 standard deviations, its cut leaves no jerk for the IMU to feel.
const KERNEL_RADIUS: i64 = 12;

pub(crate) struct Route {
    /// Evenly spaced as seen from above.
    samples: Vec<Vec3>,
}

impl Route {
    pub(crate) fn new(waypoints: &[[f64; 3]]) -> Self {
        let mut samples = Vec::new();
        let mut along = 0.0;
        for segment in waypoints.windows(2) {
            let from = Vec3::from(segment[0]);
            let to = Vec3::from(segment[1]);
            let length = (to - from).xy().norm();
            while along < length {
                samples.push(from.lerp(&to, along / length));
                along += SPACING;
            }
            along -= length;
        }
        Self { samples }
    }

    pub(crate) fn length(&self) -> f64 {
        (self.samples.len() - 1) as f64 * SPACING
    }

    pub(crate) fn samples(&self) -> &[Vec3] {
        &self.samples
    }

    /// The point this many metres along. Beyond its ends the route goes straight on.
    pub(crate) fn at(&self, distance: f64) -> Vec3 {
        let nearest = (distance / SPACING).round() as i64;
        let last = self.samples.len() as i64 - 2;
        let mut sum = Vec3::zeros();
        let mut total = 0.0;
        for index in nearest - KERNEL_RADIUS..=nearest + KERNEL_RADIUS {
            let inside = index.clamp(0, last);
            let sample = self.samples[inside as usize]
                .lerp(&self.samples[inside as usize + 1], (index - inside) as f64);
            let weight = (-0.5 * ((index as f64 * SPACING - distance) / ROUNDING).powi(2)).exp();
            sum += sample * weight;
            total += weight;
        }
        sum / total
    }
}
