//! The first step of `calibrate`: each sensor is followed without the IMU, and its turns are aligned with the gyro's.

use std::collections::BTreeMap;

use surefoot_calibration::Turns;
use surefoot_geometry::{Pose, pose};
use surefoot_io::{Plan, Result};
use surefoot_lidar::{LidarOdometry, Output};
use surefoot_mapping::DepthCamera;
use surefoot_types::{ImuHistory, Measurement, Ranges, Rig, SensorId, SensorKind, Stamp, is_stereo};
use surefoot_vision::CameraFrontend;

use crate::passes::Passes;
use crate::terminal;

/// The comparison starts once the rig turns faster than this, in rad/s.
const MIN_RATE: f64 = 0.25;
/// It lasts this many seconds, which the IMU's history holds.
const DURATION: f64 = 25.0;

/// The front ends, with no IMU.
struct Followers {
    lidars: Vec<LidarOdometry>,
    vision: CameraFrontend,
    depth_cameras: Vec<Option<DepthCamera>>,
    turns: BTreeMap<SensorId, Turns>,
}

/// Turns each sensor whose rotation is far off to where the gyro has it.
pub(super) fn align_with_gyro(passes: &mut Passes) -> Result<()> {
    let Some(imu_rig) = passes.plan.rig.imu() else { return Ok(()) };
    let mut followers = Followers::new(passes.plan.rig.clone());
    let mut imu = ImuHistory::new(imu_rig.noise);
    let mut start: Option<Stamp> = None;
    passes.stream("aligning", |measurement| {
        let stamp = measurement.stamp();
        if let Measurement::Imu(sample) = measurement {
            imu.push(sample);
            start = start.or((sample.reading.gyro.norm() > MIN_RATE).then_some(stamp));
            return start.is_none_or(|start| stamp.since(start) < DURATION);
        }
        if start.is_some() {
            followers.push(measurement);
        }
        true
    })?;

    let base_from_imu = imu_rig.base_from_imu.rotation;
    let mounts = passes.plan.rig.sensors().iter().filter_map(|sensor| {
        let given = &sensor.base_from_sensor;
        let fitted = followers
            .turns
            .get(&sensor.id)?
            .better_rotation(&imu, base_from_imu.inverse() * given.rotation)?;
        Some((sensor.id, pose(base_from_imu * fitted, given.translation.vector)))
    });
    let mounts: Vec<(SensorId, Pose)> = mounts.collect();
    let plan = &mut passes.plan;
    plan.rig.calibration.is_rough |= !mounts.is_empty();
    for (sensor, angle) in move_housings(plan, mounts) {
        let topic = plan.topic(sensor).unwrap_or_default();
        let warning = format!(
            "{topic}: its turns fit the gyro's only if its mount is turned by {:.0}°. That is corrected",
            angle.to_degrees()
        );
        terminal::complain("warning", &warning);
        plan.remarks.warnings.push(warning);
    }
    Ok(())
}

/// Gives sensors other extrinsics. A stereo pair goes as a whole, with its first camera that is named. Returns each
/// sensor that was moved, with its turn in rad.
pub(super) fn move_housings(
    plan: &mut Plan,
    mounts: impl IntoIterator<Item = (SensorId, Pose)>,
) -> Vec<(SensorId, f64)> {
    let before = plan.rig.clone();
    let real_cameras = before.real_cameras().len();
    let is_camera = |id: SensorId| id.kind == SensorKind::Camera && id.index < real_cameras;
    let mut moved: Vec<(SensorId, f64)> = Vec::new();
    for (id, new) in mounts.into_iter().filter(|(id, _)| id.kind != SensorKind::Camera || is_camera(*id)) {
        let Some(old) =
            before.sensors().iter().find(|sensor| sensor.id == id).map(|own| own.base_from_sensor)
        else {
            continue;
        };
        for sensor in before.sensors() {
            let within = old.inv_mul(&sensor.base_from_sensor);
            let goes_along = sensor.id == id || (is_camera(id) && is_camera(sensor.id) && is_stereo(&within));
            if goes_along && moved.iter().all(|(other, _)| *other != sensor.id) {
                plan.move_sensor(sensor.id, new * within);
                moved.push((sensor.id, new.rotation.angle_to(&old.rotation)));
            }
        }
    }
    moved
}

impl Followers {
    fn new(mut rig: Rig) -> Self {
        rig.remove(SensorKind::Imu);
        rig.mapping.dense_stereo = false;
        // A wrong mount would put the body's boxes in the wrong place.
        rig.body.clear();
        let depth_camera =
            |own: surefoot_types::DepthRig| Some(DepthCamera::new(own.base_from_sensor, &own.intrinsics?));
        Self {
            lidars: rig.lidars().into_iter().map(|lidar| LidarOdometry::new(lidar, None)).collect(),
            vision: CameraFrontend::new(&rig),
            depth_cameras: rig.depth_sensors().into_iter().map(depth_camera).collect(),
            turns: BTreeMap::new(),
        }
    }

    fn push(&mut self, measurement: Measurement) {
        let turns = self.turns.entry(measurement.sensor()).or_default();
        let sets = match measurement {
            Measurement::Image(image) => self.vision.push_image(image),
            Measurement::FeatureDepths(image) => self.vision.push_depths(image),
            Measurement::Scan(index, scan) => {
                for output in self.lidars[index].push_scan(scan) {
                    if let Output::Tracked(tracked) = output {
                        turns.push_orientation(tracked.anchored.stamp, tracked.map_from_lidar.rotation);
                    }
                }
                return;
            }
            Measurement::Depth(image) => {
                let ranges =
                    self.depth_cameras[image.sensor].as_ref().and_then(|camera| camera.ranges(&image));
                return ranges.iter().for_each(|ranges| turns.push_depths(ranges));
            }
            Measurement::Cloud(_, scan) => {
                let points = scan.points.iter().map(|point| point.position).collect();
                return turns.push_depths(&Ranges {
                    stamp: scan.start,
                    base_from_sensor: Pose::identity(),
                    noise: [0.0; 2],
                    points,
                    sigmas: Vec::new(),
                });
            }
            _ => return,
        };
        for set in sets {
            for view in set.views {
                self.turns
                    .entry(SensorId::new(SensorKind::Camera, view.camera))
                    .or_default()
                    .push_features(set.stamp, view);
            }
        }
    }
}
