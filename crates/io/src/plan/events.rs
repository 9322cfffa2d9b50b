//! Which event cameras are the stereo pair, and with which intrinsics.

use surefoot_geometry::Pose;
use surefoot_types::{SensorModel, is_stereo};

use super::cameras::{Camera, description_beside};
use super::decisions::{Format, Plan, Remarks};
use super::evidence::Evidence;
use super::extrinsics;
use super::topics::{self, namespace};
use crate::calibration::CameraCalibration;
use crate::message::{Kind, absolute};
use crate::{Error, Result, TopicSurvey, limits};

/// Each event camera whose intrinsics are known.
pub(super) fn find<'a>(evidence: &Evidence<'a>, remarks: &mut Remarks) -> Result<Vec<Camera<'a>>> {
    let entries = evidence.topics(&[Kind::Events]);
    if entries.is_empty() {
        return Ok(Vec::new());
    }
    let calibrations = evidence.settings.calibration.checked_cameras()?;
    let mut cameras = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        let name = &entry.topic.name;
        // A sensor that also takes frames is calibrated by those.
        let is_own_frames = |topic: &str| {
            !namespace(name).is_empty()
                && namespace(topic) == namespace(name)
                && entries.iter().all(|other| other.topic.name != topic)
        };
        let is_own = |calibration: &&CameraCalibration| match calibration.topic.as_deref().map(absolute) {
            Some(topic) => topic == *name || is_own_frames(&topic),
            None => name.split('/').any(|part| part == calibration.name),
        };
        let in_order =
            calibrations.get(index).filter(|own| own.topic.is_none() && calibrations.len() == entries.len());
        match camera(entry, calibrations.iter().find(is_own).or(in_order), evidence) {
            Ok(camera) => cameras.push(camera),
            Err(error) => remarks.leave_out_for(&error),
        }
    }
    Ok(cameras)
}

fn camera<'a>(
    entry: &'a TopicSurvey,
    calibration: Option<&CameraCalibration>,
    evidence: &Evidence,
) -> Result<Camera<'a>> {
    let name = &entry.topic.name;
    if !entry.is_sensor() {
        return Err(Error::input(name, entry.malformed.clone().unwrap_or_default(), "Check its driver."));
    }
    let camera = match calibration {
        Some(calibration) => Camera::calibrated(entry, calibration, evidence.settings),
        None => {
            Camera::described(entry, description_beside(entry, evidence.survey, None)?, evidence.settings)
        }
    };
    let size = camera.intrinsics.size;
    limits::EVENT_SIDE
        .check(size[0].max(size[1]))
        .map_err(|cause| Error::input(name, cause, "Check its calibration."))?;
    if ![size, [0; 2]].contains(&entry.sensor_size) {
        let cause = format!("its sensor is {:?}, but its calibration is for {size:?}", entry.sensor_size);
        return Err(Error::input(name, cause, "Calibrate at the resolution that is recorded."));
    }
    Ok(camera)
}

/// Adds the first two that are a stereo pair.
pub(super) fn add(plan: &mut Plan, cameras: &[Camera], base_from_cameras: &[Option<Pose>]) {
    if cameras.is_empty() {
        return;
    }
    let placed: Vec<(&Camera, Pose)> =
        cameras.iter().zip(base_from_cameras).filter_map(|(camera, pose)| Some((camera, (*pose)?))).collect();
    let mut pairs = placed.iter().flat_map(|first| placed.iter().map(move |second| [*first, *second]));
    let Some(pair) = pairs.find(|[(_, first), (_, second)]| is_stereo(&first.inv_mul(second))) else {
        return plan.remarks.leave_out(format!(
            "not used: {}: events need a stereo pair whose mounts are known. Give a camchain for both, or record \
             /tf_static",
            topics::names(cameras.iter().map(|camera| camera.place.entry))
        ));
    };
    for (camera, base_from_camera) in pair {
        let entry = camera.place.entry;
        let format = Format::Events { time_offset: camera.time_offset };
        plan.add(entry, base_from_camera, SensorModel::EventCamera(camera.intrinsics), format);
        let [width, height] = camera.intrinsics.size;
        let extrinsics = extrinsics::describe(&base_from_camera);
        plan.remarks.conclude("events", format!("{}, {width} x {height}; {extrinsics}", entry.topic.name));
    }
}
