//! From a survey and the user's settings to a plan: which topics are used, and how they are read.

mod aids;
mod cameras;
mod events;
mod imu;
mod legs;
mod lidar;
mod mapping;
mod mounts;
mod refusals;

use surefoot_types::{Rig, SensorModel, VisionSettings};

pub(crate) use self::aids::OdometryInput;
pub(crate) use self::cameras::CameraInput;
pub(crate) use self::imu::ImuInput;
pub(crate) use self::legs::LegsInput;
pub(crate) use self::lidar::LidarInput;
pub(crate) use self::mapping::MapperInput;
use self::refusals::{compare_clocks, nothing_usable};
use crate::message::{Kind, absolute};
use crate::{Error, Result, Sensor, Settings, Survey, TopicSurvey};

/// What the user is told about a plan.
#[derive(Clone, Debug, Default)]
pub struct Remarks {
    /// What was concluded, by subject.
    pub conclusions: Vec<(&'static str, String)>,
    /// What is missing or doubtful.
    pub warnings: Vec<String>,
    /// A sensor was left out for want of its messages, its calibration or its mount.
    pub is_incomplete: bool,
}

impl Remarks {
    fn leave_out_for(&mut self, error: &Error) {
        self.leave_out(format!("not used: {}", error.to_string().replace('\n', ". ")));
    }

    fn leave_out(&mut self, warning: String) {
        self.is_incomplete = true;
        self.warnings.push(warning);
    }
}

/// How a recording is to be used.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The frame whose poses are written.
    pub base_frame: String,
    /// The sensors that are used.
    pub rig: Rig,
    /// What the user is told.
    pub remarks: Remarks,
    pub(crate) lidar: Option<LidarInput>,
    pub(crate) imu: Option<ImuInput>,
    pub(crate) cameras: Vec<CameraInput>,
    pub(crate) events: Vec<CameraInput>,
    pub(crate) legs: Option<LegsInput>,
    pub(crate) odometry: Option<OdometryInput>,
    pub(crate) gnss: Option<String>,
    pub(crate) mapping: Vec<(String, MapperInput)>,
}

impl Plan {
    /// Concludes what it can. Where it cannot tell, the error names the setting.
    pub fn new(survey: &Survey, settings: &Settings) -> Result<Self> {
        let mut remarks = Remarks::default();
        let (lidar_topic, lidar) = lidar::plan(survey, settings, &mut remarks)?.unzip();
        let mut cameras = cameras::plan(survey, settings, &mut remarks)?;
        let framed = cameras.len();
        cameras.extend(events::plan(survey, settings, &mut remarks)?);
        let has_front_end = lidar.is_some() || !cameras.is_empty();
        let has = |sensor: Sensor, kind: Kind| {
            settings.allows(sensor) && survey.topics().any(|entry| entry.topic.kind == kind)
        };
        if !has_front_end && !has(Sensor::Legs, Kind::JointState) && !has(Sensor::Odometry, Kind::Odometry) {
            return Err(nothing_usable(survey, settings, &remarks));
        }
        let (imu_topic, imu) = imu::plan(survey, settings, &mut remarks)?.unzip();
        let odometry =
            if has_front_end || imu.is_some() { None } else { aids::odometry_topic(survey, settings)? };
        if !has_front_end && imu.is_none() && odometry.is_none() {
            return Err(nothing_usable(survey, settings, &remarks));
        }
        let sensors = mounts::Sensors { lidar: lidar_topic, imu: imu_topic, cameras: &cameras, odometry };
        let clocks = lidar_topic
            .zip(lidar.as_ref())
            .map(|(entry, input)| (entry, "lidar", input.time_offset, input.time_offset));
        let offset = settings.rig.cameras.time_offset_s.0;
        for (entry, section, total, configured) in clocks.into_iter().chain(
            cameras.iter().map(|camera| (camera.entry, "cameras", camera.time_offset + offset, offset)),
        ) {
            imu_topic.map_or(Ok(()), |imu| compare_clocks(entry, imu, section, [total, configured]))?;
        }
        let mounts = mounts::plan(survey, settings, &sensors, &mut remarks)?;
        let mut rig = bare_rig(settings, mounts.imu)?;
        if let Some(base_from_lidar) = mounts.lidar {
            rig.add(base_from_lidar, SensorModel::Lidar(lidar::range_limits(settings)?));
        }
        let mut plan = Self { base_frame: mounts.base_frame, rig, remarks, lidar, imu, ..Self::default() };
        for (camera, mount) in cameras[..framed].iter().zip(&mounts.cameras) {
            plan.add_camera(camera, *mount, offset);
        }
        plan.add_event_pair(&cameras[framed..], &mounts.cameras[framed..], offset);
        plan.add_aids(survey, settings)?;
        if settings.maps {
            plan.add_mapping(survey, settings, false)?;
        }
        plan.check_sufficiency(survey, settings).map(|()| plan)
    }

    /// For a host that fuses what front ends elsewhere send: the base, and the sensors that it reads itself.
    pub fn for_backend(survey: &Survey, settings: &Settings) -> Result<Self> {
        let mut remarks = Remarks::default();
        let (imu_topic, imu) = imu::plan(survey, settings, &mut remarks)?.unzip();
        let odometry = aids::odometry_topic(survey, settings)?.filter(|_| imu.is_none());
        let sensors = mounts::Sensors { lidar: None, imu: imu_topic, cameras: &[], odometry };
        let mounts = imu_topic
            .or(odometry)
            .map(|_| mounts::plan(survey, settings, &sensors, &mut remarks))
            .transpose()?;
        let (base_frame, mount) = mounts.map(|mounts| (mounts.base_frame, mounts.imu)).unwrap_or_default();
        let rig = bare_rig(settings, mount)?;
        let mut plan = Self { base_frame, rig, remarks, imu, ..Self::default() };
        plan.add_aids(survey, settings)?;
        plan.remarks.is_incomplete |= plan.lacking(settings).is_some();
        Ok(plan)
    }

    /// The LiDAR's topic.
    pub fn lidar_topic(&self) -> Option<&str> {
        self.lidar.as_ref().map(|lidar| lidar.topic.as_str())
    }

    /// The IMU's topic.
    pub fn imu_topic(&self) -> Option<&str> {
        self.imu.as_ref().map(|imu| imu.topic.as_str())
    }

    /// The topic of the legs' joints.
    pub fn joints_topic(&self) -> Option<&str> {
        self.legs.as_ref().map(|legs| legs.topic.as_str())
    }

    /// The topic of the robot's own odometry.
    pub fn odometry_topic(&self) -> Option<&str> {
        self.odometry.as_ref().map(|odometry| odometry.topic.as_str())
    }

    /// The cameras' topics, in the rig's order.
    pub fn camera_topics(&self) -> impl Iterator<Item = &str> {
        self.cameras.iter().map(|camera| camera.topic.as_str())
    }

    fn add_camera(&mut self, camera: &cameras::Camera, mount: Option<surefoot_geometry::Pose>, offset: f64) {
        let topic = camera.entry.topic.name.clone();
        let intrinsics = camera.intrinsics;
        let Some(base_from_camera) = mount else {
            let frame = &camera.entry.frame;
            let base = &self.base_frame;
            let warning = format!(
                "not used: {topic}: nothing links its frame `{frame}` to `{base}`. Give a camchain with T_cam_imu, or record /tf_static"
            );
            return self.remarks.leave_out(warning);
        };
        let rate = camera.entry.at_rate();
        let conclusion = format!(
            "{topic}, {} x {}{rate}; {}",
            intrinsics.size[0],
            intrinsics.size[1],
            mounts::describe(&base_from_camera)
        );
        self.remarks.conclusions.push(("camera", conclusion));
        self.rig.add(base_from_camera, SensorModel::Camera(intrinsics));
        self.cameras.push(CameraInput {
            topic,
            size: intrinsics.size,
            time_offset: camera.time_offset + offset,
        });
    }
}

/// A rig with its settings and its IMU alone.
fn bare_rig(settings: &Settings, base_from_imu: Option<surefoot_geometry::Pose>) -> Result<Rig> {
    let mut rig = Rig::default();
    rig.body = settings.rig.body.iter().map(|part| part.0).collect();
    rig.vision = vision_settings(settings)?;
    if let Some(base_from_imu) = base_from_imu {
        rig.add(base_from_imu, SensorModel::Imu(imu::noise(settings)));
    }
    Ok(rig)
}

fn vision_settings(settings: &Settings) -> Result<VisionSettings> {
    let section = &settings.rig.cameras;
    let default = VisionSettings::default();
    let feature_budget = section.feature_budget.unwrap_or(default.feature_budget);
    if !(20..=1000).contains(&feature_budget) {
        return Err(Error::input(
            "`cameras.feature_budget`",
            format!("{feature_budget} is out of range"),
            "Keep it from 20 to 1000.",
        ));
    }
    Ok(VisionSettings {
        feature_budget,
        cross_tracking: section.cross_tracking.unwrap_or(default.cross_tracking),
        estimates_extrinsics: section.estimate_mounts,
    })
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
