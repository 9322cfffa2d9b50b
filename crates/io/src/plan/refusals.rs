//! Why nothing can be estimated from a recording.

use super::{Plan, Remarks};
use crate::message::Kind;
use crate::{Error, Result, Sensor, Settings, Survey, TopicSurvey, limits};

/// Sensor clocks further apart than this, in s, are different clocks.
const CLOCKS_APART: f64 = 1.0;

impl Plan {
    /// A sensor that the user chose and that is not in use.
    pub(super) fn lacking(&self, settings: &Settings) -> Option<Sensor> {
        settings.chosen.iter().copied().find(|sensor| match sensor {
            Sensor::Lidar => self.lidar.is_none(),
            Sensor::Cameras => self.cameras.is_empty(),
            Sensor::Events => self.events.is_empty(),
            Sensor::Legs => self.legs.is_none(),
            Sensor::Odometry => self.odometry.is_none(),
            Sensor::Gnss => self.gnss.is_none(),
            Sensor::Depth => settings.maps && self.mapping.is_empty(),
            _ => false,
        })
    }

    fn check_rates(&self, survey: &Survey) -> Result<()> {
        let singles = [self.lidar_topic(), self.imu_topic(), self.joints_topic(), self.odometry_topic()];
        let used =
            singles.into_iter().flatten().chain(self.camera_topics()).filter_map(|name| survey.topic(name));
        // A few messages may come in a burst.
        used.filter(|entry| entry.count >= 100).try_for_each(|entry| {
            let limit = if entry.topic.kind.is_bulky() { limits::BULKY_RATE } else { limits::RATE };
            let cure = "Check the unit of its stamps, or publish less often, and whole sweeps of a LiDAR.";
            limit
                .check(entry.rate().unwrap_or(0.0) as usize)
                .map_err(|cause| Error::input(&entry.topic.name, cause, cure))
        })
    }

    pub(super) fn check_sufficiency(&self, survey: &Survey, settings: &Settings) -> Result<()> {
        self.check_rates(survey)?;
        let measures_distance =
            self.lidar.is_some() || !self.events.is_empty() || self.legs.is_some() || self.odometry.is_some();
        if !measures_distance && self.cameras.is_empty() {
            return Err(nothing_usable(survey, settings, &self.remarks));
        }
        if let Some(sensor) = self.lacking(settings) {
            let cause = format!("the recording has no usable sensor for `{}`", sensor.name());
            let cure = self
                .remarks
                .warnings
                .iter()
                .map(String::as_str)
                .chain(["Record it, or take it off the list."]);
            return Err(Error::input("--use", cause, cure.collect::<Vec<_>>().join("\n")));
        }
        if !measures_distance
            && self.imu.is_none()
            && !surefoot_types::has_stereo(&self.rig.body_from(surefoot_types::SensorKind::Camera))
        {
            let cause = "without an IMU or a stereo pair, cameras cannot tell the scale";
            return Err(Error::input(
                self.camera_topics().collect::<Vec<_>>().join(", "),
                cause,
                "Add an IMU, a second camera or a LiDAR.",
            ));
        }
        Ok(())
    }
}

/// Why no sensor that was asked for can tell a position.
pub(super) fn nothing_usable(survey: &Survey, settings: &Settings, remarks: &Remarks) -> Error {
    let is_lidar_packets =
        |entry: &&TopicSurvey| entry.topic.kind == Kind::RawPackets && !entry.topic.name.contains("imu");
    if let Some(packets) = survey.topics().find(is_lidar_packets).filter(|_| settings.allows(Sensor::Lidar)) {
        return Error::input(
            &packets.topic.name,
            format!("it holds raw packets ({}), and no topic holds points", packets.topic.type_name),
            "Replay the bag through the LiDAR's driver, and record its sensor_msgs/PointCloud2 and sensor_msgs/Imu.",
        );
    }
    let mut types: Vec<&str> = survey.topics().map(|entry| entry.topic.type_name.as_str()).collect();
    types.sort_unstable();
    types.dedup();
    let found =
        if types.is_empty() { "no messages".to_owned() } else { format!("only {}", types.join(", ")) };
    let asked = if settings.chosen.is_empty() { "" } else { " as --use asks" };
    let advice = "Record a LiDAR as sensor_msgs/PointCloud2 or Livox CustomMsg, calibrated cameras, a pair of event cameras, or legs as sensor_msgs/JointState, with a sensor_msgs/Imu; or a nav_msgs/Odometry.";
    let cure = remarks.warnings.iter().map(String::as_str).chain([advice]).collect::<Vec<_>>().join("\n");
    Error::input(
        &survey.name,
        format!("no usable sensor{asked}, so nothing can be estimated: it has {found}"),
        cure,
    )
}

/// Each sensor's stamps are compared with the recorder's clock, which both share. Of the `total` offset that
/// is applied, the rig file's `section` gave `configured`.
pub(super) fn compare_clocks(
    sensor: &TopicSurvey,
    imu: &TopicSurvey,
    section: &str,
    [total, configured]: [f64; 2],
) -> Result<()> {
    let behind = sensor.delay().zip(imu.delay()).map_or(0.0, |(own, imu)| own - imu - total);
    // A slow driver delays messages too, but then both topics start at the same stamp.
    if behind.abs() <= CLOCKS_APART || (imu.extent.0.since(sensor.extent.0) - total).abs() <= CLOCKS_APART {
        return Ok(());
    }
    Err(Error::input(
        format!("{} and {}", sensor.topic.name, imu.topic.name),
        format!(
            "their clocks are {:.3} s apart: their first stamps are {} and {}",
            behind.abs(),
            sensor.extent.0,
            imu.extent.0
        ),
        format!(
            "Synchronise the drivers, or set `{section}.time_offset_s: {:.3}` in a rig file, or run with `--use {section}`.",
            behind + configured
        ),
    ))
}
