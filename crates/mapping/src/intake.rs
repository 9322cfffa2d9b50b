//! Names the sensor of each measurement, and sheds what comes faster than the mapper takes it.

use std::collections::BTreeMap;

use surefoot_geometry::Pose;
use surefoot_types::{Measurement, Painting, Ranges, Rig, SensorId, SensorKind, SensorModel, Stamp};
use tracing::debug;

use crate::depth::DepthCamera;
use crate::deskew::Pending;

/// The least time between two frames of a sensor that are both taken, in s. A 30 Hz camera is taken at 15 Hz.
pub(crate) const MIN_PERIOD: f64 = 0.06;
/// Scans whose extrinsics differ by less than this distance, in m, and by less than the angle, are of one LiDAR.
/// No two LiDARs fit so close together, and a refined calibration moves one by less.
const SAME_LIDAR_DISTANCE: f64 = 0.05;
/// In rad.
const SAME_LIDAR_ANGLE: f64 = 0.2;
/// Further LiDARs are mapped too, under the name of the last. This bounds what messages can add to the table.
const MAX_LIDARS: usize = 16;

/// A measurement that is to go into the map.
pub(crate) enum Accepted {
    Ranges(Pending),
    Image(Painting),
}

/// A sensor that the mapper reads itself.
struct Source {
    base_from_sensor: Pose,
    model: Model,
    last_taken: Stamp,
}

enum Model {
    DepthCamera(DepthCamera),
    Cloud,
    Painter { pixels: usize },
}

#[derive(Default)]
pub(crate) struct Intake {
    sources: BTreeMap<SensorId, Source>,
    /// The extrinsics of the LiDARs whose scans front ends have sent, in order of their first scans.
    lidars: Vec<Pose>,
    shed: u64,
}

impl Intake {
    pub(crate) fn set_rig(&mut self, rig: &Rig) {
        self.sources.clear();
        for sensor in rig.sensors() {
            let base_from_sensor = sensor.base_from_sensor;
            let model = match &sensor.model {
                SensorModel::Depth(Some(intrinsics)) => {
                    Model::DepthCamera(DepthCamera::new(base_from_sensor, intrinsics))
                }
                SensorModel::Depth(None) => Model::Cloud,
                SensorModel::Painter(intrinsics) => {
                    Model::Painter { pixels: intrinsics.size[0] * intrinsics.size[1] }
                }
                _ => continue,
            };
            self.sources.insert(sensor.id, Source { base_from_sensor, model, last_taken: Stamp(i64::MIN) });
        }
    }

    /// None if the measurement is shed, is not for the mapper, or does not fit its sensor.
    pub(crate) fn accept(&mut self, measurement: Measurement) -> Option<Accepted> {
        match measurement {
            Measurement::Depth(image) => {
                let sensor = SensorId::new(SensorKind::Depth, image.sensor);
                let Model::DepthCamera(camera) = &self.take(sensor, image.stamp)?.model else { return None };
                Some(Accepted::Ranges(Pending::Instant { sensor, ranges: camera.ranges(&image)? }))
            }
            Measurement::Cloud(index, scan) => {
                let sensor = SensorId::new(SensorKind::Depth, index);
                let base_from_sensor = self.take(sensor, scan.start)?.base_from_sensor;
                Some(Accepted::Ranges(Pending::Sweep { sensor, scan, base_from_sensor }))
            }
            Measurement::Painting(image) => {
                let sensor = SensorId::new(SensorKind::Painter, image.camera);
                let model = &self.sources.get(&sensor)?.model;
                let fits = matches!(model, Model::Painter { pixels } if *pixels == image.pixels.count());
                (fits && self.take(sensor, image.stamp).is_some()).then_some(Accepted::Image(image))
            }
            _ => None,
        }
    }

    /// A front end's ranges are never shed here. They carry no sensor's name, since their message has none: a
    /// LiDAR's are known by their noise model, and one LiDAR's from another's by their extrinsics.
    pub(crate) fn accept_ranges(&mut self, ranges: Ranges) -> Pending {
        let is_lidar = ranges.noise == Ranges::LIDAR_NOISE;
        let sensor = if is_lidar { self.lidar_at(&ranges.base_from_sensor) } else { SensorId::CAMERAS };
        Pending::Instant { sensor, ranges }
    }

    /// The number of frames that came too soon.
    pub(crate) fn shed(&self) -> u64 {
        self.shed
    }

    /// The sensor, if its next frame is due.
    fn take(&mut self, sensor: SensorId, stamp: Stamp) -> Option<&Source> {
        let source = self.sources.get_mut(&sensor)?;
        if stamp.since(source.last_taken).abs() < MIN_PERIOD {
            debug!(%sensor, %stamp, "shed a frame that came too soon");
            self.shed += 1;
            return None;
        }
        source.last_taken = stamp;
        Some(source)
    }

    fn lidar_at(&mut self, base_from_lidar: &Pose) -> SensorId {
        let is_same = |known: &Pose| {
            let offset = known.inv_mul(base_from_lidar);
            offset.translation.vector.norm() < SAME_LIDAR_DISTANCE
                && offset.rotation.angle() < SAME_LIDAR_ANGLE
        };
        if let Some(index) = self.lidars.iter().position(is_same) {
            self.lidars[index] = *base_from_lidar;
            return SensorId::lidar(index);
        }
        if self.lidars.len() < MAX_LIDARS {
            self.lidars.push(*base_from_lidar);
            debug!(lidars = self.lidars.len(), "took the first scan of a LiDAR");
        }
        SensorId::lidar(self.lidars.len() - 1)
    }
}
