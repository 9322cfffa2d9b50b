//! From a survey and the user's settings to a plan: which topics are used, and how they are read.

mod imu;
mod lidar;
mod mounts;

use surefoot_types::{ImuRig, LidarRig};

pub(crate) use self::imu::ImuInput;
pub(crate) use self::lidar::LidarInput;
use crate::message::absolute;
use crate::{Error, Result, Sensor, Settings, Survey, TopicSurvey};

/// Sensor clocks further apart than this, in s, are different clocks.
const CLOCKS_APART: f64 = 1.0;

/// What the user is told about a plan.
#[derive(Clone, Debug, Default)]
pub struct Remarks {
    /// What was concluded, by subject.
    pub conclusions: Vec<(&'static str, String)>,
    /// What is missing or doubtful.
    pub warnings: Vec<String>,
}

/// How a recording is to be used.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The frame whose poses are written.
    pub base_frame: String,
    /// The LiDAR.
    pub lidar: LidarRig,
    /// The IMU, if one is used.
    pub imu: Option<ImuRig>,
    /// What the user is told.
    pub remarks: Remarks,
    pub(crate) lidar_input: LidarInput,
    pub(crate) imu_input: Option<ImuInput>,
}

impl Plan {
    /// Concludes what it can. Where it cannot tell, the error names the setting.
    pub fn new(survey: &Survey, settings: &Settings) -> Result<Self> {
        if let Some(sensor) =
            settings.chosen.iter().find(|sensor| !matches!(sensor, Sensor::Lidar | Sensor::Imu))
        {
            let cause = format!("this version cannot use `{}`", sensor.name());
            return Err(Error::input("--use", cause, "Choose among lidar and imu."));
        }
        let mut remarks = Remarks::default();
        let (lidar_topic, lidar_input) = lidar::plan(survey, settings, &mut remarks)?;
        let (imu_topic, imu_input) = imu::plan(survey, settings, &mut remarks)?.unzip();
        if let Some(imu_topic) = imu_topic {
            compare_clocks(lidar_topic, imu_topic, lidar_input.time_offset, &mut remarks)?;
        }
        let mounts = mounts::plan(survey, settings, lidar_topic, imu_topic, &mut remarks)?;
        if !settings.calibration.cameras.is_empty() {
            remarks
                .conclusions
                .push(("cameras", format!("{} calibrated, not used", settings.calibration.cameras.len())));
        }
        Ok(Self {
            lidar: lidar::rig(settings, mounts.base_from_lidar)?,
            imu: mounts
                .base_from_imu
                .map(|base_from_imu| ImuRig { base_from_imu, noise: imu::noise(settings) }),
            base_frame: mounts.base_frame,
            remarks,
            lidar_input,
            imu_input,
        })
    }

    /// The LiDAR's topic.
    pub fn lidar_topic(&self) -> &str {
        &self.lidar_input.topic
    }
}

/// The topic that `setting` names, else the only one of the candidates, else none.
fn choose<'a>(
    candidates: &[&'a TopicSurvey],
    named: Option<&str>,
    setting: &str,
) -> Result<Option<&'a TopicSurvey>> {
    let names: Vec<&str> = candidates.iter().map(|entry| entry.topic.name.as_str()).collect();
    match (named.map(absolute), candidates) {
        (Some(name), _) => {
            candidates.iter().find(|entry| entry.topic.name == name).map(|entry| Some(*entry)).ok_or_else(
                || {
                    let cure = match names.is_empty() {
                        true => "Remove the setting, or give the recording that has the topic.".to_owned(),
                        false => format!("Set it to one of: {}.", names.join(", ")),
                    };
                    Error::input(
                        format!("`{setting}`"),
                        format!("the recording has no such sensor on {name}"),
                        cure,
                    )
                },
            )
        }
        (None, [] | [_]) => Ok(candidates.first().copied()),
        (None, _) => Err(Error::input(
            names.join(", "),
            "more than one topic could be this sensor",
            format!("Choose one with `{setting}` in a rig file, and pass that with --config."),
        )),
    }
}

/// Each sensor's stamps are compared with the recorder's clock, which both share.
fn compare_clocks(
    lidar: &TopicSurvey,
    imu: &TopicSurvey,
    configured: f64,
    remarks: &mut Remarks,
) -> Result<()> {
    let Some((lidar_delay, imu_delay)) = lidar.delay().zip(imu.delay()) else { return Ok(()) };
    let behind = lidar_delay - imu_delay - configured;
    // A slow driver delays scans too, but then both topics start at the same stamp.
    if behind.abs() > CLOCKS_APART && (imu.extent.0.since(lidar.extent.0) - configured).abs() > CLOCKS_APART {
        return Err(Error::input(
            format!("{} and {}", lidar.topic.name, imu.topic.name),
            format!(
                "their clocks are {:.3} s apart: their first stamps are {} and {}",
                behind.abs(),
                lidar.extent.0,
                imu.extent.0
            ),
            format!(
                "Synchronise the drivers, or set `lidar.time_offset_s: {:.3}` in a rig file, or run with `--use lidar`.",
                behind + configured
            ),
        ));
    }
    let conclusion =
        format!("scans arrive {:.0} ms later than IMU samples; the exact offset is estimated", 1e3 * behind);
    remarks.conclusions.push(("clocks", conclusion));
    Ok(())
}
