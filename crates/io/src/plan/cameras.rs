//! Which image topics are tracked, and with which intrinsics.

use std::collections::BTreeSet;

use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{SensorKind, SensorModel, VisionSettings};

use super::decisions::{Format, Plan, Remarks};
use super::evidence::Evidence;
use super::extrinsics::{self, CameraPlace};
use super::lidar;
use super::pairs::{self, Eye};
use super::topics::{self, IMAGES, image_name, namespace};
use crate::calibration::CameraCalibration;
use crate::message::camera_info::CameraInfo;
use crate::message::content::Content;
use crate::message::image::Picture;
use crate::message::{Kind, absolute};
use crate::{Error, Result, Settings, Survey, TopicSurvey, limits};

/// Fewer landmarks do not hold a pose.
const MIN_FEATURE_BUDGET: usize = 20;
/// More cannot be tracked in real time.
const MAX_FEATURE_BUDGET: usize = 1000;
/// An image is a scaled copy of another if its aspect ratio differs by less than this share.
const ASPECT_TOLERANCE: f64 = 0.02;

/// A frame camera or an event camera whose intrinsics are known.
pub(super) struct Camera<'a> {
    pub(super) place: CameraPlace<'a>,
    pub(super) intrinsics: Intrinsics,
    /// Seconds added to every stamp: the calibration's and the rig file's together.
    pub(super) time_offset: f64,
    /// Its `camera_info`, if it was calibrated by one.
    info: Option<CameraInfo>,
}

impl<'a> Camera<'a> {
    pub(super) fn calibrated(
        entry: &'a TopicSurvey,
        calibration: &CameraCalibration,
        settings: &Settings,
    ) -> Self {
        Self {
            place: CameraPlace::new(entry, calibration.extrinsics),
            intrinsics: calibration.intrinsics,
            time_offset: calibration.time_offset + settings.rig.cameras.time_offset_s.0,
            info: calibration.info.clone(),
        }
    }

    pub(super) fn described(entry: &'a TopicSurvey, description: Description, settings: &Settings) -> Self {
        Self {
            place: CameraPlace::new(entry, None),
            intrinsics: description.intrinsics,
            time_offset: settings.rig.cameras.time_offset_s.0,
            info: Some(description.info.clone()),
        }
    }

    fn baseline(&self) -> Vec3 {
        self.info.as_ref().map_or_else(Vec3::zeros, CameraInfo::baseline)
    }
}

/// What a `camera_info` topic says of the images beside it.
pub(super) struct Description<'a> {
    pub(super) intrinsics: Intrinsics,
    topic: &'a str,
    info: &'a CameraInfo,
}

/// The image topics that the user allows to be tracked.
pub(super) fn images<'a>(evidence: &Evidence<'a>) -> Vec<&'a TopicSurvey> {
    let settings = evidence.settings;
    let named = &settings.named_cameras;
    let mut images = evidence.topics(IMAGES);
    images.retain(|entry| {
        settings.allows(SensorKind::Camera)
            && entry.content != Some(Content::Auxiliary)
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
    let ordinary = ordinary_cameras(&images, evidence);
    let mut cameras = if calibrations.is_empty() {
        with_camera_info(&ordinary, evidence, remarks)
    } else {
        with_calibration(&images, &ordinary, &calibrations, evidence.settings, remarks)?
    };
    let eyes = cameras.iter_mut().filter_map(|Camera { place, info, .. }| {
        Some(Eye { is_rectified: is_rectified(place.entry), place, info: info.as_ref()? })
    });
    pairs::place(&mut eyes.collect::<Vec<_>>(), &evidence.frames);
    let cure = "Give a calibration that names only those that are to be tracked.";
    limits::CAMERAS.check(cameras.len()).map_err(|cause| Error::input(&evidence.survey.name, cause, cure))?;
    Ok(cameras)
}

fn with_calibration<'a>(
    images: &[&'a TopicSurvey],
    ordinary: &[&'a TopicSurvey],
    calibrations: &[&CameraCalibration],
    settings: &Settings,
    remarks: &mut Remarks,
) -> Result<Vec<Camera<'a>>> {
    let mut cameras: Vec<Camera> = Vec::new();
    for (index, calibration) in calibrations.iter().enumerate() {
        let goes_by_order = calibration.topic.is_none() && ordinary.len() == calibrations.len();
        let in_order = ordinary.get(index).copied().filter(|_| goes_by_order);
        let Some(entry) = topic_of(calibration, images, ordinary).or(in_order) else {
            remarks.leave_out(format!(
                "{}: the recording has no images for {} ({}). Set its `rostopic` to one of: {}",
                calibration.file,
                calibration.name,
                calibration.topic.as_deref().unwrap_or("no topic given"),
                topics::names(images.iter().copied())
            ));
            continue;
        };
        let source = format!("{} in {}", calibration.name, calibration.file);
        let size = image_size(entry)?;
        let mut camera = Camera::calibrated(entry, calibration, settings);
        if let Some(info) = &calibration.info {
            let intrinsics = info.intrinsics(is_rectified(entry), Some(size));
            camera.intrinsics =
                intrinsics.map_err(|cause| Error::input(&source, cause, "Calibrate again."))?;
        }
        if camera.intrinsics.size != size {
            return Err(other_size(entry, size, &camera.intrinsics, &source));
        }
        cameras.retain(|earlier| earlier.place.entry.topic != entry.topic);
        cameras.push(camera);
    }
    Ok(cameras)
}

/// Drivers publish one view on several topics, so a frame has one camera, or the two of a pair.
fn with_camera_info<'a>(
    images: &[&'a TopicSurvey],
    evidence: &Evidence,
    remarks: &mut Remarks,
) -> Vec<Camera<'a>> {
    let mut cameras: Vec<Camera> = Vec::new();
    for entry in by_preference(images) {
        let camera = match described_camera(entry, evidence, remarks) {
            Ok(camera) => camera,
            Err(error) => {
                remarks.leave_out_for(&error);
                continue;
            }
        };
        let is_same_view = |other: &&Camera| {
            !entry.frame.is_empty()
                && other.place.entry.frame == entry.frame
                && other.baseline() == camera.baseline()
        };
        match cameras.iter().find(is_same_view).map(|original| &original.place.entry.topic.name) {
            Some(original) => {
                remarks.conclude(
                    "copy",
                    format!("{} is not tracked, since it has the frame of {original}", entry.topic.name),
                );
            }
            None => cameras.push(camera),
        }
    }
    cameras.sort_by_key(|camera| &camera.place.entry.topic.name);
    cameras
}

fn described_camera<'a>(
    entry: &'a TopicSurvey,
    evidence: &Evidence,
    remarks: &mut Remarks,
) -> Result<Camera<'a>> {
    let size = image_size(entry)?;
    let mut description = description_beside(entry, evidence.survey, Some(size))?;
    let Description { intrinsics, topic, .. } = description;
    if intrinsics.size != size {
        description.intrinsics =
            scaled_to(&intrinsics, size).ok_or_else(|| other_size(entry, size, &intrinsics, topic))?;
        remarks.warnings.push(format!(
            "{}: its images are taken for scaled copies of those that {topic} is for. If they are cropped, calibrate again",
            entry.topic.name
        ));
    }
    Ok(Camera::described(entry, description, evidence.settings))
}

/// The intrinsics for images that are scaled as a whole to this size. None if that has another shape.
pub(super) fn scaled_to(intrinsics: &Intrinsics, size: [usize; 2]) -> Option<Intrinsics> {
    let scale = Pixel::from([0, 1].map(|axis| size[axis] as f64 / intrinsics.size[axis] as f64));
    ((scale.x / scale.y - 1.0).abs() < ASPECT_TOLERANCE).then(|| intrinsics.scaled(size, scale))
}

/// Adds the cameras whose extrinsics are known.
pub(super) fn add(plan: &mut Plan, cameras: &[Camera], base_from_cameras: &[Option<Pose>]) {
    for (camera, base_from_camera) in cameras.iter().zip(base_from_cameras) {
        let entry = camera.place.entry;
        let Some(base_from_camera) = base_from_camera else {
            let cure = "Give a camchain with T_cam_imu, or record /tf_static. A pair also works with `--use cameras`";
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
    })
}

/// Whether it holds labels or temperatures, which only paint the map.
pub(super) fn only_paints(entry: &TopicSurvey) -> bool {
    matches!(entry.content, Some(Content::Labels | Content::Temperatures))
        || image_name(entry).trim_end_matches('s').ends_with("label")
}

/// One topic for each camera that is to be tracked. A depth camera's own image is among them if the others are too few
/// for a pair, unless it is all there is, the user has not asked for it, and another sensor tells the motion.
fn ordinary_cameras<'a>(images: &[&'a TopicSurvey], evidence: &Evidence) -> Vec<&'a TopicSurvey> {
    let is_depths = |entry: &TopicSurvey| entry.content == Some(Content::Depths);
    let mut ordinary: Vec<&TopicSurvey> = Vec::new();
    for entry in by_preference(images).into_iter().filter(|entry| !is_depths(entry) && !only_paints(entry)) {
        let camera = namespace(image_name(entry));
        let is_same =
            |other: &&TopicSurvey| namespace(image_name(other)) == camera && other.frame == entry.frame;
        if camera.is_empty() || !ordinary.iter().any(is_same) {
            ordinary.push(entry);
        }
    }
    ordinary.sort_by_key(|entry| &entry.topic.name);

    let has_depth = |entry: &TopicSurvey| {
        evidence.survey.topics().any(|other| is_depths(other) && other.frame == entry.frame)
    };
    let others: BTreeSet<&str> =
        ordinary.iter().filter(|entry| !has_depth(entry)).map(|entry| entry.frame.as_str()).collect();
    let is_wanted = match others.len() {
        0 => evidence.settings.names(SensorKind::Camera) || !has_other_motion(evidence),
        count => count < 2,
    };
    // A depth image in colours, made for people to look at, has the word in its own name.
    let shows_depth =
        |entry: &TopicSurvey| image_name(entry).rsplit('/').next().is_some_and(|last| last.contains("depth"));
    ordinary.retain(|entry| !shows_depth(entry) && (is_wanted || !has_depth(entry)));
    ordinary
}

/// Whether a sensor other than a frame camera or the IMU can tell the motion.
fn has_other_motion(evidence: &Evidence) -> bool {
    let has = |sensor, kind| {
        evidence.settings.allows(sensor)
            && evidence.topics(&[kind]).into_iter().any(|entry| !topics::is_ours(entry))
    };
    !lidar::candidates(evidence).is_ok_and(|clouds| clouds.is_empty())
        || has(SensorKind::Odometry, Kind::Odometry)
        || (has(SensorKind::Legs, Kind::JointState) && evidence.urdf().is_some())
        || has(SensorKind::EventCamera, Kind::Events)
}

/// Grey and uncompressed images first, since they cost least and have lost nothing.
fn by_preference<'a>(images: &[&'a TopicSurvey]) -> Vec<&'a TopicSurvey> {
    let mut sorted = images.to_vec();
    sorted.sort_by_key(|entry| {
        (entry.content == Some(Content::Colours), entry.topic.kind == Kind::CompressedImage)
    });
    sorted
}

/// By its name, as `image_rect` and `left/rect/image` have it.
fn is_rectified(entry: &TopicSurvey) -> bool {
    entry.topic.name.split(['/', '_']).any(|word| ["rect", "rectified"].contains(&word))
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

/// Reads the `camera_info` beside a topic whose images have this `size`, if that is known.
pub(super) fn description_beside<'a>(
    entry: &TopicSurvey,
    survey: &'a Survey,
    size: Option<[usize; 2]>,
) -> Result<Description<'a>> {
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
    let intrinsics =
        info.intrinsics(is_rectified(entry), size).map_err(|cause| Error::input(topic, cause, cure))?;
    Ok(Description { intrinsics, topic, info })
}

/// Refuses images that cannot be decoded.
fn image_size(entry: &TopicSurvey) -> Result<[usize; 2]> {
    let unreadable = |cause: String| {
        Error::input(&entry.topic.name, cause, "Record mono, colour, Bayer, JPEG or PNG images.")
    };
    let example =
        entry.example.as_ref().ok_or_else(|| unreadable(entry.malformed.clone().unwrap_or_default()))?;
    let (width, pixels) =
        Picture::read(example).and_then(|picture| picture.grey()).map_err(|cause| unreadable(cause.0))?;
    Ok([width, pixels.len() / width])
}

/// The error for images that have another size than the intrinsics from `source`.
fn other_size(
    entry: &TopicSurvey,
    [width, height]: [usize; 2],
    intrinsics: &Intrinsics,
    source: &str,
) -> Error {
    let [known_width, known_height] = intrinsics.size;
    let cause =
        format!("its images are {width} x {height}, but {source} is for {known_width} x {known_height}");
    Error::input(&entry.topic.name, cause, "Calibrate at the resolution that is recorded.")
}
