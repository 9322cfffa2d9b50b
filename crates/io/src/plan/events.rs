//! Which event cameras are the stereo pair, and with which lenses.

use surefoot_geometry::Pose;
use surefoot_types::{SensorModel, is_stereo};

use super::cameras::{Camera, CameraInput, intrinsics_beside, namespace};
use super::{Plan, Remarks, mounts};
use crate::calibration::CameraCalibration;
use crate::message::{Kind, absolute};
use crate::{Error, Result, Sensor, Settings, Survey, TopicSurvey, limits};

/// Each event topic that has a lens.
pub(super) fn plan<'a>(
    survey: &'a Survey,
    settings: &Settings,
    remarks: &mut Remarks,
) -> Result<Vec<Camera<'a>>> {
    let topics: Vec<_> = survey.topics().filter(|entry| entry.topic.kind == Kind::Events).collect();
    if !settings.allows(Sensor::Events) || topics.is_empty() {
        return Ok(Vec::new());
    }
    let calibrations = settings.calibration.sound_cameras()?;
    let mut cameras = Vec::new();
    for (index, entry) in topics.iter().enumerate() {
        let name = &entry.topic.name;
        // A sensor that also takes frames is calibrated by those.
        let is_own = |own: &&CameraCalibration| match own.topic.as_deref().map(absolute) {
            Some(topic) => {
                topic == *name
                    || (namespace(&topic) == namespace(name)
                        && !namespace(name).is_empty()
                        && topics.iter().all(|other| other.topic.name != topic))
            }
            None => name.split('/').any(|part| part == own.name),
        };
        let in_order =
            calibrations.get(index).filter(|own| own.topic.is_none() && calibrations.len() == topics.len());
        match camera(entry, calibrations.iter().find(is_own).or(in_order), survey) {
            Ok(camera) => cameras.push(camera),
            Err(error) => remarks.leave_out_for(&error),
        }
    }
    Ok(cameras)
}

fn camera<'a>(
    entry: &'a TopicSurvey,
    calibration: Option<&CameraCalibration>,
    survey: &Survey,
) -> Result<Camera<'a>> {
    if !entry.is_sensor() {
        return Err(Error::input(
            &entry.topic.name,
            entry.malformed.clone().unwrap_or_default(),
            "Check its driver.",
        ));
    }
    let intrinsics = calibration.map_or_else(
        || intrinsics_beside(entry, survey).map(|(intrinsics, ..)| intrinsics),
        |own| Ok(own.intrinsics),
    )?;
    limits::EVENT_SIDE
        .check(intrinsics.size[0].max(intrinsics.size[1]))
        .map_err(|cause| Error::input(&entry.topic.name, cause, "Check its calibration."))?;
    if ![intrinsics.size, [0; 2]].contains(&entry.sensor_size) {
        let cause = format!(
            "its sensor is {:?}, but its calibration is for {:?}",
            entry.sensor_size, intrinsics.size
        );
        return Err(Error::input(&entry.topic.name, cause, "Calibrate at the resolution that is recorded."));
    }
    let (calibrated, time_offset) = calibration.map(|own| (own.mount, own.time_offset)).unwrap_or_default();
    Ok(Camera { entry, intrinsics, calibrated, baseline: 0.0, time_offset })
}

impl Plan {
    /// Takes the first two that are a stereo pair. `offset` is added to their stamps.
    pub(super) fn add_event_pair(&mut self, cameras: &[Camera], mounts: &[Option<Pose>], offset: f64) {
        let placed: Vec<(&Camera, Pose)> =
            cameras.iter().zip(mounts).filter_map(|(camera, mount)| Some((camera, (*mount)?))).collect();
        let mut pairs = placed.iter().flat_map(|first| placed.iter().map(move |second| [*first, *second]));
        let Some(pair) = pairs.find(|[first, second]| is_stereo(&first.1.inv_mul(&second.1))) else {
            let names: Vec<&str> = cameras.iter().map(|camera| camera.entry.topic.name.as_str()).collect();
            let warning = format!(
                "not used: {}: events need a stereo pair whose mounts are known. Give a camchain for both, or record /tf_static",
                names.join(", ")
            );
            if !names.is_empty() {
                self.remarks.leave_out(warning);
            }
            return;
        };
        for (Camera { entry, intrinsics, time_offset, .. }, mount) in pair {
            let topic = entry.topic.name.clone();
            self.remarks.conclusions.push((
                "events",
                format!(
                    "{topic}, {} x {}; {}",
                    intrinsics.size[0],
                    intrinsics.size[1],
                    mounts::describe(&mount)
                ),
            ));
            self.rig.add(mount, SensorModel::EventCamera(*intrinsics));
            self.events.push(CameraInput { topic, size: intrinsics.size, time_offset: time_offset + offset });
        }
    }
}
