//! One source for each kind of sensor, and the registry that makes them.

mod anchored;
mod cameras;
mod external_odometry;
mod leg_velocity;
mod legs;
mod level_ground;
mod mount;
mod random_walk;
mod velocity_bias;
mod zero_velocity;

use surefoot_geometry::Pose;
use surefoot_types::{CalibrationMode, Rig, Sensor, SensorId, SensorKind, SensorModel, VisionSettings};

pub(crate) use self::anchored::AnchoredOdometry;
use self::anchored::KeyframeModel;
pub(crate) use self::cameras::Cameras;
pub(crate) use self::external_odometry::ExternalOdometry;
pub(crate) use self::legs::Legs;
use self::mount::Mount;
use crate::smoother::Smoother;
use crate::window::Window;

/// Gives each sensor its source.
pub(crate) struct Registry {
    base_from_body: Pose,
    has_imu: bool,
    vision: VisionSettings,
    calibrates: bool,
}

impl Registry {
    pub(crate) fn new(rig: &Rig) -> Self {
        Self {
            base_from_body: rig.base_from_body(),
            has_imu: rig.imu().is_some(),
            vision: rig.vision,
            calibrates: rig.calibration.mode != CalibrationMode::Off,
        }
    }

    /// Adds a sensor unless the smoother has it. Returns the name that its health is reported under, if any.
    pub(crate) fn add_sensor(&self, sensor: &Sensor, smoother: &mut Smoother) -> Option<SensorId> {
        let body_from_sensor = self.base_from_body.inv_mul(&sensor.base_from_sensor);
        match &sensor.model {
            // The IMU's factors are the window's own, and fixes are the pose graph's.
            SensorModel::Imu(_) if self.has_imu => {}
            SensorModel::Gnss => {}
            SensorModel::Legs(legs) if self.has_imu => {
                smoother.source_or_insert(sensor.id, |window| Legs::new(legs, body_from_sensor, window))?;
            }
            SensorModel::Odometry => {
                smoother
                    .source_or_insert(sensor.id, |window| ExternalOdometry::new(body_from_sensor, window))?;
            }
            _ => return self.add_front_end(sensor.id, body_from_sensor, smoother),
        }
        Some(sensor.id)
    }

    /// The same for a sensor whose front end has the intrinsics, so that its extrinsics are enough.
    pub(crate) fn add_front_end(
        &self,
        sensor: SensorId,
        body_from_sensor: Pose,
        smoother: &mut Smoother,
    ) -> Option<SensorId> {
        let keyframes = match sensor.kind {
            SensorKind::Lidar => KeyframeModel::SharedMap,
            SensorKind::EventCamera if sensor == SensorId::EVENTS => KeyframeModel::EarlierPose,
            SensorKind::Camera => {
                let (cameras, window) = smoother
                    .source_or_insert(SensorId::CAMERAS, |_| Cameras::new(self.vision, self.calibrates))?;
                if sensor.index == cameras.count() {
                    cameras.add_camera(body_from_sensor, window);
                }
                return Some(SensorId::CAMERAS);
            }
            _ => return None,
        };
        let make = |window: &mut Window| {
            let mount =
                Mount::new(body_from_sensor, self.calibrates && sensor.kind == SensorKind::Lidar, window);
            AnchoredOdometry::new(sensor, mount, keyframes)
        };
        smoother.source_or_insert(sensor, make)?;
        Some(sensor)
    }
}
