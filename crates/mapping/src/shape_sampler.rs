//! Samples the ranges of depth cameras and of dense stereo, for a rig without a LiDAR to recognise its place by their
//! shape. It needs no poses and keeps no map, so it also runs where the mapper does not.

use std::collections::BTreeMap;

use surefoot_geometry::Pose;
use surefoot_types::{Measurement, Ranges, Rig, SensorId, SensorKind, Stamp};

use crate::depth::DepthCamera;
use crate::deskew::DEPTH_CLOUD_NOISE;
use crate::mask::Mask;
use crate::vector::Vec3f;
use crate::view::thinned;

/// The least seconds between two samples of a sensor.
const PERIOD: f64 = 0.18;
/// The most points of a sample.
const MAX_POINTS: usize = 3000;
/// A range with a larger standard deviation, in m, is left out.
const MAX_SIGMA: f32 = 0.06;

/// Gives a few sparse frames a second, without the robot's own body.
#[derive(Default)]
pub struct ShapeSampler {
    /// Each depth sensor's extrinsics, and its camera unless it gives clouds.
    sensors: Vec<(Pose, Option<DepthCamera>)>,
    mask: Mask,
    last_taken: BTreeMap<SensorId, Stamp>,
    has_lidar: bool,
}

impl ShapeSampler {
    /// For the rig's depth sensors.
    pub fn new(rig: &Rig) -> Self {
        let sensor = |own: surefoot_types::DepthRig| {
            (own.base_from_sensor, own.intrinsics.map(|lens| DepthCamera::new(own.base_from_sensor, &lens)))
        };
        let sensors = rig.depth_sensors().into_iter().map(sensor).collect();
        Self { sensors, mask: Mask::new(&rig.body, rig.legs()), ..Self::default() }
    }

    /// Takes depth images, clouds and the joints.
    pub fn push(&mut self, measurement: &Measurement) -> Option<Ranges> {
        let ranges = match measurement {
            Measurement::Joints(sample) => {
                self.mask.push(sample);
                return None;
            }
            Measurement::Depth(image)
                if self.is_due(SensorId::new(SensorKind::Depth, image.sensor), image.stamp) =>
            {
                self.sensors.get(image.sensor)?.1.as_ref()?.ranges(image)?
            }
            Measurement::Cloud(index, scan) if self.is_due(measurement.sensor(), scan.start) => Ranges {
                stamp: scan.start,
                base_from_sensor: self.sensors.get(*index)?.0,
                noise: DEPTH_CLOUD_NOISE,
                points: scan.points.iter().map(|point| point.position).collect(),
                sigmas: Vec::new(),
            },
            _ => return None,
        };
        self.sample(&ranges)
    }

    /// Takes a front end's ranges. After any of a LiDAR, which recognises places better, it gives nothing more.
    pub fn push_ranges(&mut self, ranges: &Ranges) -> Option<Ranges> {
        self.has_lidar |= ranges.noise == Ranges::LIDAR_NOISE;
        self.is_due(SensorId::CAMERAS, ranges.stamp).then(|| self.sample(ranges)).flatten()
    }

    fn is_due(&mut self, sensor: SensorId, stamp: Stamp) -> bool {
        let is_due = self.last_taken.get(&sensor).is_none_or(|last| stamp.since(*last).abs() >= PERIOD);
        if is_due {
            self.last_taken.insert(sensor, stamp);
        }
        is_due && !self.has_lidar
    }

    fn sample(&self, ranges: &Ranges) -> Option<Ranges> {
        let [constant, growth] = ranges.noise;
        let is_precise =
            |point: &&[f32; 3]| constant + growth * Vec3f::from(**point).norm_squared() < MAX_SIGMA;
        let precise: Vec<[f32; 3]> = ranges.points.iter().filter(is_precise).copied().collect();
        let mut sample = Ranges {
            points: thinned(&precise, MAX_POINTS).copied().collect(),
            sigmas: Vec::new(),
            ..*ranges
        };
        self.mask.apply(&mut sample);
        (!sample.points.is_empty()).then_some(sample)
    }
}
