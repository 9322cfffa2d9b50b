//! Puts a fault that a stage has found into the user's terms: its topic, its cause, and the setting that cures it.

use surefoot_geometry::{Pose, Rotation};
use surefoot_types::{Fault, Finding, Response, SensorId, SensorKind};

use super::decisions::Plan;
use crate::Error;

/// A gyro that reads so many times too much is in degrees.
const DEGREES_AS_RADIANS: std::ops::Range<f64> = 45.0..70.0;

/// A finding in words.
struct Account {
    /// The sensor that is to blame.
    culprit: SensorId,
    cause: String,
    cure: String,
}

impl Plan {
    /// A finding as the error that refuses its sensor.
    pub fn error_for(&self, finding: &Finding) -> Error {
        let Account { culprit, cause, cure } = self.account(finding);
        Error::input(self.topic(culprit).unwrap_or_default(), cause, cure)
    }

    /// A finding as a warning of one line.
    pub fn warning_for(&self, finding: &Finding) -> String {
        let Account { culprit, cause, cure } = self.account(finding);
        let action = match finding.fault.response() {
            Response::Warn => "",
            Response::Correct => " That is corrected.",
            Response::Refuse => " It is left out.",
        };
        format!(
            "{}: {cause}.{action} {}",
            self.topic(culprit).unwrap_or_default(),
            cure.trim_end_matches('.')
        )
    }

    fn account(&self, Finding { sensor, fault }: &Finding) -> Account {
        let is_lidar = sensor.kind == SensorKind::Lidar;
        let section = if is_lidar { "lidar" } else { "cameras" };
        let seen = if is_lidar { "scans" } else { "images" };
        let topic = self.topic(*sensor).unwrap_or_default();
        let camera = |index: usize| self.topic(SensorId::new(SensorKind::Camera, index)).unwrap_or_default();
        let own = |cause: String, cure: String| Account { culprit: *sensor, cause, cure };
        let of_imu =
            |cause: String, cure: &str| Account { culprit: SensorId::IMU, cause, cure: cure.to_owned() };
        match fault {
            Fault::ClockOffset(offset) => own(
                format!("its clock is {:.3} s {} the IMU's", offset.abs(), if *offset < 0.0 { "ahead of" } else { "behind" }),
                format!("Synchronise the drivers, or add {offset:.3} to `{section}.time_offset_s`."),
            ),
            Fault::InvertedExtrinsics => own(
                format!("the gyro disagrees with its {seen}, but agrees with the inverse of its mount"),
                match is_lidar {
                    true => "It is given backwards: `imu_from_lidar` is the LiDAR's pose in the IMU's frame.".into(),
                    false => "It is given backwards: `T_cam_imu` is the IMU's pose in the camera's frame.".into(),
                },
            ),
            Fault::Turned(turn) => own(
                format!("its {seen} are turned against its mount, by rpy {}°", angles(turn, " ")),
                match self.imu_from(*sensor).filter(|_| is_lidar) {
                    Some(given) => format!("Undo that in its driver, or set `lidar.imu_from_lidar: {}`.", setting(&(given * turn))),
                    None => "Correct the mount. A camera's frame has z ahead, x to the right and y down.".into(),
                },
            ),
            Fault::GyroScale(scale) => of_imu(
                format!("its gyro reads {scale:.2} times the rate that {topic} shows"),
                if DEGREES_AS_RADIANS.contains(scale) { "Set `imu.gyro_unit: deg/s`." } else { "Check its driver's signs and range." },
            ),
            Fault::AccelerometerNegated => of_imu(
                format!("its accelerometer's sign is flipped: it feels the opposite of what {topic} shows"),
                "At rest it should read 9.8 m/s² upwards. Correct its driver, or switch `imu.negate_accel`.",
            ),
            Fault::GyroDisagrees(share) => own(
                format!("the gyro and its {seen} differ by {:.0}% of the rotation, so it is tracked without the IMU", 100.0 * share),
                "Check the mounts and the IMU's axes, or run with `--use lidar`.".into(),
            ),
            Fault::EyesSwapped(other) => own(
                format!("its images are swapped with those of {}, so left and right are the wrong way round", camera(*other)),
                "Swap the two topics in the driver or in the calibration.".into(),
            ),
            Fault::NotSimultaneous(other, delay) => own(
                format!(
                    "its stereo pair is not simultaneous: {} is {:.0} ms {}, so distances are less sure",
                    camera(*other),
                    1e3 * delay.abs(),
                    if *delay < 0.0 { "early" } else { "late" }
                ),
                "Trigger and stamp both cameras together.".into(),
            ),
            Fault::ProjectedDots => own(
                "a projector's dots move with the camera, and are filtered out of its images".into(),
                "For the best path, turn the projector off.".into(),
            ),
            Fault::FixedToCamera(share) => own(
                format!("{:.0}% or more of its image shows something that is fixed to the camera, which is masked", 100.0 * share),
                "If that is the robot, list it under `body`; else clean the lens.".into(),
            ),
            Fault::LegsSwapped(names) => {
                let feet: Vec<&str> = self.rig.legs().iter().map(|leg| leg.foot.as_str()).collect();
                let pairs = names.iter().enumerate().filter(|(leg, name)| leg < name);
                let pairs = pairs.filter_map(|(leg, &name)| Some(format!("{} with {}", feet.get(leg)?, feet.get(name)?)));
                own(
                    format!("the legs are swapped: {}", pairs.collect::<Vec<_>>().join(", and ")),
                    "Name the joints in the order in which the robot sends them.".into(),
                )
            }
            Fault::ForcesSwapped => own(
                "the feet's forces are swapped, since each is high while its foot is lifted, and must not count".into(),
                "Name each foot's topic in `legs.force_topics`.".into(),
            ),
            Fault::ForcesDead => own(
                "the feet's forces do not follow their steps, and must not count".into(),
                "Check the sensors in the feet.".into(),
            ),
            Fault::DepthScale(scale) => own(
                format!("its depth unit is wrong: the depths fit the motion only at {scale:.3} times their scale"),
                format!("Set `depth.unit_m: {:.6}`.", scale * self.depth_unit(*sensor)),
            ),
        }
    }

    fn imu_from(&self, sensor: SensorId) -> Option<Pose> {
        self.rig.body_from(sensor.kind).get(sensor.index).copied()
    }
}

/// Roll, pitch and yaw in degrees.
fn angles(rotation: &Rotation, separator: &str) -> String {
    let (roll, pitch, yaw) = rotation.euler_angles();
    // Adding zero turns -0 into 0.
    [roll, pitch, yaw]
        .map(|angle| format!("{:.1}", (10.0 * angle.to_degrees()).round() / 10.0 + 0.0))
        .join(separator)
}

/// Extrinsics as the rig file takes them.
fn setting(pose: &Pose) -> String {
    let p = pose.translation;
    format!("{{xyz_m: [{:.3}, {:.3}, {:.3}], rpy_deg: [{}]}}", p.x, p.y, p.z, angles(&pose.rotation, ", "))
}
