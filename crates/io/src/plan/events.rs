//! The event cameras: their intrinsics, and whether they are a pair with its own odometry or are tracked as cameras.

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{CameraRig, EventView, SensorKind, SensorModel, is_stereo};

use super::cameras::{Camera, description_beside};
use super::decisions::{Format, Plan, Remarks};
use super::evidence::Evidence;
use super::extrinsics;
use super::topics::namespace;
use crate::calibration::CameraCalibration;
use crate::message::{Kind, absolute};
use crate::{Error, Result, Role, TopicSurvey, limits};

/// Two optical frames within this many metres and radians are one sensor's.
const SAME_SENSOR: f64 = 0.005;
/// Its two calibrations agree to this many pixels.
const SAME_LENS: f64 = 1.0;
/// A frame camera within this many metres is an event camera's neighbour.
const NEIGHBOUR_DISTANCE: f64 = 0.15;
/// If it looks the same way, by this cosine.
const NEIGHBOUR_COSINE: f64 = 0.9;

/// Each event camera whose intrinsics are known.
pub(super) fn find<'a>(evidence: &Evidence<'a>, remarks: &mut Remarks) -> Result<Vec<Camera<'a>>> {
    let entries = evidence.topics(&[Kind::Events]);
    if entries.is_empty() {
        return Ok(Vec::new());
    }
    let calibrations = evidence.settings.calibration.checked_cameras()?;
    // A node that began with one camera of a pair could not take on the other.
    let is_unheard =
        |topic: &String| topic.ends_with("events") && entries.iter().all(|entry| entry.topic.name != *topic);
    let unheard = calibrations.iter().filter_map(|own| own.topic.as_deref().map(absolute)).find(is_unheard);
    if let Some(topic) = unheard
        .filter(|_| evidence.settings.role == Role::FrontEnd(SensorKind::EventCamera) && entries.len() == 1)
    {
        return Err(Error::input(
            topic,
            "it is calibrated, but has not been heard",
            "Start its driver, or take it out of the calibration.",
        ));
    }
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

/// Adds the first stereo pair, unless a frame camera is beside it. Then, and without a pair, each is tracked as a camera.
pub(super) fn add(plan: &mut Plan, cameras: &[Camera], base_from_cameras: &[Option<Pose>]) {
    let mut placed = Vec::new();
    for (camera, base_from_camera) in cameras.iter().zip(base_from_cameras) {
        match base_from_camera {
            Some(pose) => placed.push((camera, *pose)),
            None => {
                let cure = "Give a camchain with T_cam_imu, or record /tf_static";
                plan.remarks.leave_out_for(&extrinsics::unlinked(camera.place.entry, &plan.base_frame, cure));
            }
        }
    }
    let frames = plan.rig.cameras(SensorKind::Camera);
    let is_alone = |(_, pose): &(&Camera, Pose)| !frames.iter().any(|other| is_neighbour(pose, other));
    let mut pairs = placed.iter().flat_map(|first| placed.iter().map(move |second| [*first, *second]));
    let pair = pairs
        .find(|[(_, first), (_, second)]| is_stereo(&first.inv_mul(second)))
        .filter(|pair| pair.iter().all(is_alone));

    for &(camera, base_from_camera) in pair.as_ref().map_or(&placed[..], |pair| pair) {
        let entry = camera.place.entry;
        let format = Format::Events { time_offset: camera.time_offset };
        let events =
            plan.add(entry, base_from_camera, SensorModel::EventCamera(camera.intrinsics), format).index;
        let own = CameraRig { base_from_camera, intrinsics: camera.intrinsics };
        let role = if pair.is_some() { String::new() } else { add_view(plan, events, &own, &frames) };
        let [width, height] = camera.intrinsics.size;
        let extrinsics = extrinsics::describe(&base_from_camera);
        plan.remarks
            .conclude("events", format!("{}, {width} x {height}{role}; {extrinsics}", entry.topic.name));
    }
}

/// Has an event camera tracked, with the frames of its own pixels if there are any. Returns that in words.
fn add_view(plan: &mut Plan, events: usize, own: &CameraRig, frames: &[CameraRig]) -> String {
    let is_free = |camera: &usize| plan.rig.event_views.iter().all(|view| view.camera != *camera);
    let with_frames = frames.iter().position(|other| is_same_sensor(own, other)).filter(is_free);
    let camera = with_frames
        .unwrap_or_else(|| plan.rig.add(own.base_from_camera, SensorModel::Camera(own.intrinsics)).index);
    plan.rig.event_views.push(EventView { events, camera, has_frames: with_frames.is_some() });
    match with_frames.and_then(|camera| plan.topics(SensorKind::Camera).nth(camera)) {
        Some(topic) => format!(", fused with {topic}"),
        None => ", tracked as a camera".to_owned(),
    }
}

fn is_neighbour(base_from_events: &Pose, frames: &CameraRig) -> bool {
    let between = base_from_events.inv_mul(&frames.base_from_camera);
    between.translation.vector.norm() < NEIGHBOUR_DISTANCE && (between * Vec3::z()).z > NEIGHBOUR_COSINE
}

fn is_same_sensor(events: &CameraRig, frames: &CameraRig) -> bool {
    let between = events.base_from_camera.inv_mul(&frames.base_from_camera);
    let [own, other] = [events.intrinsics, frames.intrinsics];
    between.translation.vector.norm().max(between.rotation.angle()) < SAME_SENSOR
        && own.size == other.size
        && (own.focal - other.focal).amax().max((own.centre - other.centre).amax()) < SAME_LENS
}
