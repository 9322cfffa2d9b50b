//! What the rig file's `sensors` do to one topic's measurements.

use std::sync::Arc;

use surefoot_geometry::Mat3;
use surefoot_types::{Measurement, Paint};

use crate::photometry::Photometry;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Tuning {
    /// Seconds to add to every stamp.
    pub(crate) time_offset: f64,
    /// The factor on every depth.
    pub(crate) depth_scale: Option<f64>,
    /// What the gyro's and the accelerometer's readings are multiplied by.
    pub(crate) imu_matrices: Option<[Mat3; 2]>,
    pub(crate) light: Option<Arc<Photometry>>,
    /// It paints with a tracked camera's images, and so has that camera's clock.
    pub(crate) is_tracked: bool,
}

impl Tuning {
    pub(crate) fn apply(&self, measurement: &mut Measurement) {
        if self.time_offset != 0.0 {
            measurement.shift(self.time_offset);
        }
        match (measurement, self.depth_scale, &self.light) {
            (Measurement::Depth(image) | Measurement::FeatureDepths(image), Some(scale), _) => {
                image.depths.iter_mut().for_each(|depth| *depth *= scale as f32);
            }
            (Measurement::Cloud(_, scan), Some(scale), _) => {
                scan.points
                    .iter_mut()
                    .for_each(|point| point.position = point.position.map(|own| own * scale as f32));
            }
            (Measurement::Image(image), _, Some(light)) => light.correct(&mut image.pixels, 1),
            (Measurement::Painting(image), _, Some(light)) => {
                if let Paint::Colours(pixels) = &mut image.pixels {
                    light.correct(pixels.as_flattened_mut(), 3);
                }
            }
            (Measurement::Imu(sample), ..) => {
                sample.reading = self.imu_matrices.map_or(sample.reading, |own| sample.reading.times(&own))
            }
            _ => {}
        }
    }
}
