//! Which image topics are tracked, and with which intrinsics.

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_types::{SensorKind, SensorModel, VisionSettings};

use super::decisions::{Format, Plan, Remarks};
use super::evidence::Evidence;
use super::extrinsics::{self, CameraPlace};
use super::topics::{self, IMAGES, image_name, namespace};
use crate::calibration::CameraCalibration;
use crate::message::absolute;
use crate::message::content::Content;
use crate::message::image::Picture;
use crate::{Error, Result, Settings, Survey, TopicSurvey, limits};

/// Fewer landmarks do not hold a pose.
const MIN_FEATURE_BUDGET: usize = 20;
/// More cannot be tracked in real time.
const MAX_FEATURE_BUDGET: usize = 1000;

/// A frame camera or an event camera whose intrinsics are known.
pub(super) struct Camera<'a> {
    pub(super) place: CameraPlace<'a>,
    pub(super) intrinsics: Intrinsics,
    /// Seconds added to every stamp: the calibration's and the rig file's together.
    pub(super) time_offset: f64,
}

impl<'a> Camera<'a> {
    pub(super) fn calibrated(
        entry: &'a TopicSurvey,
        calibration: &CameraCalibration,
        settings: &Settings,
    ) -> Self {
        Self {
            place: CameraPlace { entry, calibrated: calibration.extrinsics, baseline: 0.0 },
            intrinsics: calibration.intrinsics,
            time_offset: calibration.time_offset + settings.rig.cameras.time_offset_s.0,
        }
    }

    pub(super) fn described(entry: &'a TopicSurvey, intrinsics: Intrinsics, settings: &Settings) -> Self {
        Self {
            place: CameraPlace { entry, calibrated: None, baseline: 0.0 },
            intrinsics,
            time_offset: settings.rig.cameras.time_offset_s.0,
        }
    }
}

/// What a `camera_info` topic says of the images beside it.
pub(super) struct Description<'a> {
    pub(super) intrinsics: Intrinsics,
    topic: &'a str,
    /// Of a rectified image, in m.
    baseline: f64,
}

/// The image topics that the user allows to be tracked.
pub(super) fn images<'a>(evidence: &Evidence<'a>) -> Vec<&'a TopicSurvey> {
    let settings = evidence.settings;
    let named = &settings.named_cameras;
    let mut images = evidence.topics(IMAGES);
    images.retain(|entry| {
        settings.allows(SensorKind::Camera)
            && (named.is_empty() || named.iter().any(|name| is_called(entry, name)))
    });
    images
}

/// Whether a name is that of an image topic, with or without its transport's ending.
pub(super) fn is_called(entry: &TopicSurvey, name: &str) -> bool {
    image_name(entry) == name.trim_end_matches("/compressed")
}

/// The cameras that a calibration names, else all that have a `camera_info`.
pub(super) fn find<'a>(evidence: &Evidence<'a>, remarks: &mut Remarks) -> Result<Vec<Camera<'a>>> {
    let images = images(evidence);
    if images.is_empty() {
        return Ok(Vec::new());
    }
    let calibrations = evidence.settings.calibration.checked_cameras()?;
    let calibrations: Vec<_> = calibrations.iter().filter(|own| !own.is_for_events()).collect();
    let cameras = if calibrations.is_empty() {
        with_camera_info(&images, evidence, remarks)
    } else {
        with_calibration(&images, &calibrations, evidence.settings, remarks)?
    };
    let cure = "Give a calibration that names only those that are to be tracked.";
    limits::CAMERAS.check(cameras.len()).map_err(|cause| Error::input(&evidence.survey.name, cause, cure))?;
    Ok(cameras)
}

fn with_calibration<'a>(
    images: &[&'a TopicSurvey],
    calibrations: &[&CameraCalibration],
    settings: &Settings,
    remarks: &mut Remarks,
) -> Result<Vec<Camera<'a>>> {
    let ordinary = ordinary_cameras(images);
    let mut cameras: Vec<Camera> = Vec::new();
    for (index, calibration) in calibrations.iter().enumerate() {
        let goes_by_order = calibration.topic.is_none() && ordinary.len() == calibrations.len();
        let in_order = ordinary.get(index).copied().filter(|_| goes_by_order);
        let Some(entry) = topic_of(calibration, images, &ordinary).or(in_order) else {
            remarks.leave_out(format!(
                "{}: the recording has no images for {} ({}). Set its `rostopic` to one of: {}",
                calibration.file,
                calibration.name,
                calibration.topic.as_deref().unwrap_or("no topic given"),
                topics::names(images.iter().copied())
            ));
            continue;
        };
        check_images(
            entry,
            &calibration.intrinsics,
            &format!("{} in {}", calibration.name, calibration.file),
        )?;
        cameras.retain(|earlier| earlier.place.entry.topic != entry.topic);
        cameras.push(Camera::calibrated(entry, calibration, settings));
    }
    Ok(cameras)
}

fn with_camera_info<'a>(
    images: &[&'a TopicSurvey],
    evidence: &Evidence,
    remarks: &mut Remarks,
) -> Vec<Camera<'a>> {
    let mut cameras: Vec<Camera> = Vec::new();
    for entry in ordinary_cameras(images) {
        let description = description_beside(entry, evidence.survey)
            .and_then(|found| check_images(entry, &found.intrinsics, found.topic).map(|()| found));
        match description {
            Ok(description) => {
                let mut camera = Camera::described(entry, description.intrinsics, evidence.settings);
                if cameras.iter().any(|other| other.place.entry.frame == entry.frame) {
                    camera.place.baseline = description.baseline;
                }
                cameras.push(camera);
            }
            Err(error) => remarks.leave_out_for(&error),
        }
    }
    cameras
}

/// Adds the cameras whose extrinsics are known.
pub(super) fn add(plan: &mut Plan, cameras: &[Camera], base_from_cameras: &[Option<Pose>]) {
    for (camera, base_from_camera) in cameras.iter().zip(base_from_cameras) {
        let entry = camera.place.entry;
        let Some(base_from_camera) = base_from_camera else {
            let cure = "Give a camchain with T_cam_imu, or record /tf_static";
            plan.remarks.leave_out_for(&extrinsics::unlinked(entry, &plan.base_frame, cure));
            continue;
        };
        let size = camera.intrinsics.size;
        let format = Format::Image { size, time_offset: camera.time_offset };
        plan.add(entry, *base_from_camera, SensorModel::Camera(camera.intrinsics), format);
        plan.remarks.conclude("camera", describe(entry, size, base_from_camera));
    }
}

/// A camera in one line, for the user.
pub(super) fn describe(entry: &TopicSurvey, [width, height]: [usize; 2], base_from_camera: &Pose) -> String {
    format!(
        "{}, {width} x {height}{}; {}",
        entry.topic.name,
        entry.at_rate(),
        extrinsics::describe(base_from_camera)
    )
}

pub(super) fn vision_settings(settings: &Settings) -> Result<VisionSettings> {
    let section = &settings.rig.cameras;
    let default = VisionSettings::default();
    let feature_budget = section.feature_budget.unwrap_or(default.feature_budget);
    if !(MIN_FEATURE_BUDGET..=MAX_FEATURE_BUDGET).contains(&feature_budget) {
        return Err(Error::input(
            "`cameras.feature_budget`",
            format!("{feature_budget} is out of range"),
            format!("Keep it from {MIN_FEATURE_BUDGET} to {MAX_FEATURE_BUDGET}."),
        ));
    }
    Ok(VisionSettings {
        feature_budget,
        cross_tracking: section.cross_tracking.unwrap_or(default.cross_tracking),
        estimates_extrinsics: section.estimate_mounts,
    })
}

/// Whether an image topic is a depth camera's, by its content or its name.
pub(super) fn is_depth_camera(entry: &TopicSurvey) -> bool {
    entry.content == Some(Content::Depths)
        || (entry.topic.name.to_lowercase().contains("depth") && entry.content != Some(Content::Labels))
}

/// Whether it holds labels or temperatures, which only paint the map.
pub(super) fn only_paints(entry: &TopicSurvey) -> bool {
    matches!(entry.content, Some(Content::Labels | Content::Temperatures))
        || image_name(entry).trim_end_matches('s').ends_with("label")
}

/// One topic for each camera that is no depth camera and shares no frame with one.
fn ordinary_cameras<'a>(images: &[&'a TopicSurvey]) -> Vec<&'a TopicSurvey> {
    let has_depth =
        |entry: &TopicSurvey| images.iter().any(|other| is_depth_camera(other) && other.frame == entry.frame);
    let mut ordinary: Vec<_> =
        images.iter().copied().filter(|entry| !has_depth(entry) && !only_paints(entry)).collect();
    ordinary.dedup_by(|later, first| {
        let camera = namespace(image_name(first));
        !camera.is_empty() && namespace(image_name(later)) == camera && later.frame == first.frame
    });
    ordinary
}

/// The topic that a calibration names, as a whole or by its namespace; else the one that holds the camera's name.
fn topic_of<'a>(
    calibration: &CameraCalibration,
    images: &[&'a TopicSurvey],
    ordinary: &[&'a TopicSurvey],
) -> Option<&'a TopicSurvey> {
    let Some(topic) = calibration.topic.as_deref().map(absolute) else {
        let holds_name =
            |entry: &&TopicSurvey| entry.topic.name.split('/').any(|part| part == calibration.name);
        return ordinary.iter().copied().find(holds_name);
    };
    let topic = topic.trim_end_matches("/compressed");
    let exact = images.iter().find(|entry| image_name(entry) == topic);
    exact.or_else(|| ordinary.iter().find(|entry| namespace(image_name(entry)) == topic)).copied()
}

/// Reads the `camera_info` beside an image topic.
pub(super) fn description_beside<'a>(entry: &TopicSurvey, survey: &'a Survey) -> Result<Description<'a>> {
    let name = image_name(entry);
    let cure = "Give its calibration with --calib, or record its camera_info.";
    let infos = || survey.topics().filter_map(|other| Some((other, other.camera_info.as_ref()?)));
    let beside = |name: &str| {
        infos().find(|(other, _)| [namespace(name), name].contains(&namespace(&other.topic.name)))
    };
    // A segmenter publishes no intrinsics, but keeps the frame of the images that it read.
    let by_frame = || {
        survey
            .topics()
            .filter(|other| entry.content == Some(Content::Labels) && other.frame == entry.frame)
            .find_map(|other| beside(image_name(other)))
    };
    let (source, info) = beside(name)
        .or_else(by_frame)
        .ok_or_else(|| Error::input(&entry.topic.name, "its lens is not known", cure))?;
    let topic = &source.topic.name;
    let is_rectified = name.rsplit('/').next().is_some_and(|last| last.contains("rect"));
    let intrinsics = info.intrinsics(is_rectified).map_err(|cause| Error::input(topic, cause, cure))?;
    Ok(Description { intrinsics, topic, baseline: if is_rectified { info.baseline() } else { 0.0 } })
}

/// Refuses images that cannot be decoded, or that have another size than the intrinsics from `source`.
fn check_images(entry: &TopicSurvey, intrinsics: &Intrinsics, source: &str) -> Result<()> {
    let name = &entry.topic.name;
    let unreadable =
        |cause: String| Error::input(name, cause, "Record mono, colour, Bayer, JPEG or PNG images.");
    let example =
        entry.example.as_ref().ok_or_else(|| unreadable(entry.malformed.clone().unwrap_or_default()))?;
    let (width, pixels) =
        Picture::read(example).and_then(|picture| picture.grey()).map_err(|cause| unreadable(cause.0))?;
    let height = pixels.len() / width;
    if [width, height] == intrinsics.size {
        return Ok(());
    }
    let [known_width, known_height] = intrinsics.size;
    let cause =
        format!("its images are {width} x {height}, but {source} is for {known_width} x {known_height}");
    Err(Error::input(name, cause, "Calibrate at the resolution that is recorded."))
}
