//! The rig file: what the user says about the rig. Every setting may be left out.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use std::sync::Arc;

use serde::{Deserialize, Deserializer};
use surefoot_geometry::{Pose, Rotation, Vec3};
use surefoot_types::BodyBox;

use crate::message::point_time::PointTime;
use crate::message::wire::checked_pose;
use crate::photometry::Photometry;
use crate::{Result, limits, text};

pub(crate) const CURE: &str = "Correct the rig file; docs/rig.md lists every setting.";

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RigFile {
    pub(crate) base_frame: Option<String>,
    pub(crate) self_calibration: Option<bool>,
    /// By topic.
    #[serde(deserialize_with = "or_default")]
    pub(crate) sensors: BTreeMap<String, SensorSetting>,
    #[serde(deserialize_with = "or_default")]
    pub(crate) lidar: LidarSection,
    #[serde(deserialize_with = "or_default")]
    pub(crate) imu: ImuSection,
    #[serde(deserialize_with = "or_default")]
    pub(crate) cameras: CameraSection,
    #[serde(deserialize_with = "or_default")]
    pub(crate) legs: LegSection,
    #[serde(deserialize_with = "or_default")]
    pub(crate) odometry: OdometrySection,
    #[serde(deserialize_with = "or_default")]
    pub(crate) gnss: GnssSection,
    #[serde(deserialize_with = "or_default")]
    pub(crate) depth: DepthSection,
    #[serde(deserialize_with = "or_default")]
    pub(crate) terrain: TerrainSection,
    #[serde(deserialize_with = "or_default")]
    pub(crate) segmenter: SegmenterSection,
    #[serde(deserialize_with = "or_default")]
    pub(crate) classes: Vec<ClassSetting>,
    #[serde(deserialize_with = "or_default")]
    pub(crate) body: Vec<BoxSetting>,
}

impl RigFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let mut rig: Self = text::read_yaml(path, CURE)?;
        let beside = |name: &Option<PathBuf>| name.as_ref().map(|name| path.with_file_name("").join(name));
        for sensor in rig.sensors.values_mut().filter(|own| own.response.is_some() || own.vignette.is_some())
        {
            sensor.light = Some(Arc::new(Photometry::read(
                beside(&sensor.response).as_deref(),
                beside(&sensor.vignette).as_deref(),
            )?));
        }
        Ok(rig)
    }
}

/// A section whose lines are all commented out is null, and means the defaults.
fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    from: D,
) -> std::result::Result<T, D::Error> {
    Option::deserialize(from).map(Option::unwrap_or_default)
}

/// The calibration of one LiDAR, camera, depth camera or IMU.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SensorSetting {
    pub(crate) base_from_sensor: Option<Extrinsics>,
    pub(crate) time_offset_s: Finite,
    pub(crate) readout_s: Finite,
    pub(crate) depth_scale: Option<Positive>,
    /// Both row after row.
    pub(crate) gyro_matrix: Option<[Finite; 9]>,
    pub(crate) accel_matrix: Option<[Finite; 9]>,
    /// Both files count from the rig file's folder.
    response: Option<PathBuf>,
    vignette: Option<PathBuf>,
    /// What those hold.
    #[serde(skip)]
    pub(crate) light: Option<Arc<Photometry>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LidarSection {
    pub(crate) topic: Option<String>,
    pub(crate) base_from_lidar: Option<Extrinsics>,
    pub(crate) imu_from_lidar: Option<Extrinsics>,
    pub(crate) point_time: Option<PointTime>,
    pub(crate) already_deskewed: bool,
    pub(crate) time_offset_s: Finite,
    pub(crate) min_range_m: Option<Finite>,
    pub(crate) max_range_m: Option<Positive>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ImuSection {
    pub(crate) topic: Option<String>,
    pub(crate) base_from_imu: Option<Extrinsics>,
    pub(crate) accel_unit: Option<AccelUnit>,
    pub(crate) negate_accel: bool,
    pub(crate) gyro_unit: Option<GyroUnit>,
    pub(crate) gyroscope_noise_density: Option<Positive>,
    pub(crate) accelerometer_noise_density: Option<Positive>,
    pub(crate) gyroscope_random_walk: Option<Positive>,
    pub(crate) accelerometer_random_walk: Option<Positive>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CameraSection {
    pub(crate) time_offset_s: Finite,
    pub(crate) feature_budget: Option<usize>,
    pub(crate) cross_tracking: Option<bool>,
    pub(crate) estimate_mounts: Option<bool>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LegSection {
    pub(crate) topic: Option<String>,
    pub(crate) feet: Vec<String>,
    pub(crate) foot_radius_m: Option<Finite>,
    pub(crate) foot_xyz_m: Option<[Finite; 3]>,
    /// By foot.
    pub(crate) force_topics: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct OdometrySection {
    pub(crate) topic: Option<String>,
    pub(crate) base_from_child: Option<Extrinsics>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct GnssSection {
    pub(crate) topic: Option<String>,
    pub(crate) antenna_xyz_m: Option<[Finite; 3]>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DepthSection {
    pub(crate) topics: Option<Vec<String>>,
    pub(crate) unit_m: Option<Positive>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TerrainSection {
    pub(crate) step_height_m: Option<Positive>,
    pub(crate) stride_m: Option<Positive>,
    pub(crate) headroom_m: Option<Positive>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SegmenterSection {
    pub(crate) topics: Option<Vec<String>>,
    pub(crate) frames_per_s: Option<Positive>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ClassSetting {
    pub(crate) label: u16,
    pub(crate) name: String,
    pub(crate) colour: Option<[u8; 3]>,
    pub(crate) moves: bool,
    pub(crate) no_step: bool,
    pub(crate) room: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(crate) enum AccelUnit {
    #[serde(rename = "m/s^2")]
    Si,
    #[serde(rename = "g")]
    G,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(crate) enum GyroUnit {
    #[serde(rename = "rad/s")]
    Si,
    #[serde(rename = "deg/s")]
    Degrees,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(try_from = "f64")]
pub(crate) struct Finite(pub(crate) f64);

impl TryFrom<f64> for Finite {
    type Error = String;

    fn try_from(value: f64) -> std::result::Result<Self, String> {
        if limits::is_in_range(value) {
            Ok(Self(value))
        } else {
            Err(format!("{value:e} is not a number below 1e20"))
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "Finite")]
pub(crate) struct Positive(pub(crate) f64);

impl TryFrom<Finite> for Positive {
    type Error = String;

    fn try_from(Finite(value): Finite) -> std::result::Result<Self, String> {
        if value > 0.0 { Ok(Self(value)) } else { Err(format!("{value} is not above zero")) }
    }
}

/// The pose of one frame in another.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "ExtrinsicsFields")]
pub(crate) struct Extrinsics(pub(crate) Pose);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ExtrinsicsFields {
    xyz_m: [f64; 3],
    rpy_deg: Option<[f64; 3]>,
    quaternion_xyzw: Option<[f64; 4]>,
}

impl TryFrom<ExtrinsicsFields> for Extrinsics {
    type Error = String;

    fn try_from(fields: ExtrinsicsFields) -> std::result::Result<Self, String> {
        if fields.rpy_deg.is_some() && fields.quaternion_xyzw.is_some() {
            return Err("give `rpy_deg` or `quaternion_xyzw`, not both".into());
        }
        let [roll, pitch, yaw] = fields.rpy_deg.unwrap_or_default().map(f64::to_radians);
        let quaternion =
            fields.quaternion_xyzw.unwrap_or(Rotation::from_euler_angles(roll, pitch, yaw).coords.into());
        checked_pose(fields.xyz_m.into(), quaternion).map(Self).map_err(|cause| cause.0)
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "BoxFields")]
pub(crate) struct BoxSetting(pub(crate) BodyBox);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BoxFields {
    min_m: [f64; 3],
    max_m: [f64; 3],
}

impl TryFrom<BoxFields> for BoxSetting {
    type Error = &'static str;

    fn try_from(BoxFields { min_m, max_m }: BoxFields) -> std::result::Result<Self, Self::Error> {
        let min = Vec3::from(min_m);
        let max = Vec3::from(max_m);
        if min < max {
            Ok(Self(BodyBox { min, max }))
        } else {
            Err("`min_m` must be below `max_m` on every axis")
        }
    }
}
