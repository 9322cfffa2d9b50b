//! What only the mapper reads: depth images and clouds, and the images that paint the map.

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_types::{CameraRig, Class, SensorId, SensorKind, SensorModel, Stepping};

use super::cameras::{self, description_beside};
use super::decisions::{Format, Plan};
use super::evidence::Evidence;
use super::topics::{self, CLOUDS, image_name, namespace};
use super::{extrinsics, lidar, segmenter};
use crate::message::absolute;
use crate::message::content::Content;
use crate::message::image::Picture;
use crate::rig_file::{ClassSetting, Positive};
use crate::{Error, Result, Role, Settings, TopicSurvey};

/// A camera that is tracked. Its calibration also holds when its images paint the map.
pub(super) struct TrackedCamera<'a> {
    pub(super) entry: &'a TopicSurvey,
    pub(super) rig: CameraRig,
    /// Seconds that are added to its stamps.
    pub(super) time_offset: f64,
}

/// A sensor that the mapper can read.
pub(super) struct MapperSensor<'a> {
    entry: &'a TopicSurvey,
    base_from_sensor: Pose,
    model: SensorModel,
    format: Format,
    /// The tracked camera whose images it paints with, and that camera's time offset in s.
    tracked: Option<(SensorId, f64)>,
}

impl MapperSensor<'_> {
    pub(super) fn measures_depth(&self) -> bool {
        self.model.kind() == SensorKind::Depth
    }
}

/// Each sensor for the mapper, or why it cannot be used.
pub(super) fn find<'a>(
    evidence: &Evidence<'a>,
    base: &str,
    tracked: &[TrackedCamera],
) -> Result<Vec<Result<MapperSensor<'a>>>> {
    let settings = evidence.settings;
    let mut entries = match &settings.rig.depth.topics {
        Some(names) if settings.allows(SensorKind::Depth) => listed(evidence, names)?,
        _ => one_for_each_view(evidence),
    };
    // A LiDAR's scans reach the mapper de-skewed, through its odometry.
    if settings.allows(SensorKind::Lidar) && !reads_lidars(settings) {
        let lidar = settings.rig.lidar.topic.as_deref().map(absolute);
        entries.retain(|entry| Some(&entry.topic.name) != lidar.as_ref());
    }
    // The segmenter's cameras paint, in place of any other topic of the same view.
    for camera in segmenter::cameras(evidence)? {
        let is_same_view =
            |other: &&TopicSurvey| other.frame == camera.frame && other.content == camera.content;
        match entries.iter().position(is_same_view) {
            Some(place) => entries[place] = camera,
            None => entries.push(camera),
        }
    }
    Ok(entries.into_iter().map(|entry| sensor(entry, evidence, base, tracked)).collect())
}

pub(super) fn add(plan: &mut Plan, sensor: MapperSensor) {
    let MapperSensor { entry, base_from_sensor, model, format, tracked } = sensor;
    let subject = match entry.content {
        None | Some(Content::Depths) => "depth",
        Some(Content::Labels) => "labels",
        Some(Content::Temperatures) => "thermal",
        Some(Content::Greys) => "grey",
        Some(_) => "colour",
    };
    let conclusion = match format {
        Format::DepthImage { size, .. } | Format::Painting { size, .. } => {
            cameras::describe(entry, size, &base_from_sensor)
        }
        _ => format!(
            "{}, clouds{}; {}",
            entry.topic.name,
            entry.at_rate(),
            extrinsics::describe(&base_from_sensor)
        ),
    };
    plan.remarks.conclude(subject, conclusion);
    let id = plan.add(entry, base_from_sensor, model, format);
    if let Some(((camera, time_offset), input)) = tracked.zip(plan.inputs.last_mut()) {
        input.tuning.time_offset = time_offset;
        input.tuning.is_tracked = true;
        plan.rig.twins.push((id, camera));
    }
}

/// A mapper that runs alone has no LiDAR odometry before it.
fn reads_lidars(settings: &Settings) -> bool {
    settings.role == Role::Mapper { is_alone: true } && settings.allows(SensorKind::Lidar)
}

fn sensor<'a>(
    entry: &'a TopicSurvey,
    evidence: &Evidence,
    base: &str,
    cameras: &[TrackedCamera],
) -> Result<MapperSensor<'a>> {
    // Labels are made from the images beside them, and so share their calibration.
    let is_same_camera = |other: &TopicSurvey| {
        other.topic == entry.topic
            || (entry.content == Some(Content::Labels)
                && other.frame == entry.frame
                && namespace(image_name(other)) == namespace(image_name(entry)))
    };
    let twin = cameras.iter().position(|camera| is_same_camera(camera.entry));
    let tracked = twin.map(|index| &cameras[index].rig);
    let (model, format) = match entry.content {
        None => (SensorModel::Depth(None), Format::Cloud { point_time: entry.point_time.clone() }),
        Some(Content::Depths) => {
            let (intrinsics, unit) = depth_camera(entry, cameras, evidence)?;
            (
                SensorModel::Depth(Some(intrinsics)),
                Format::DepthImage { size: intrinsics.size, unit, time_offset: 0.0 },
            )
        }
        Some(content) => {
            let intrinsics = image_intrinsics(entry, content, tracked, evidence)?;
            (SensorModel::Painter(intrinsics), Format::Painting { size: intrinsics.size, content })
        }
    };
    let base_from_sensor = tracked
        .map(|camera| camera.base_from_camera)
        .or_else(|| evidence.frames.lookup(base, &entry.frame))
        .ok_or_else(|| extrinsics::unlinked(entry, base, "Record /tf_static, or give a URDF."))?;
    extrinsics::check(&base_from_sensor, entry)?;
    let tracked = twin.map(|index| (SensorId::new(SensorKind::Camera, index), cameras[index].time_offset));
    Ok(MapperSensor { entry, base_from_sensor, model, format, tracked })
}

/// A depth camera's intrinsics, and the metres in one count of its pixels. Depths that are aligned with a tracked
/// camera's images share that camera's calibration.
pub(super) fn depth_camera(
    entry: &TopicSurvey,
    tracked: &[TrackedCamera],
    evidence: &Evidence,
) -> Result<(Intrinsics, f64)> {
    let described =
        |entry: &TopicSurvey| description_beside(entry, evidence.survey, None).ok().map(|own| own.intrinsics);
    let is_aligned = |camera: &&TrackedCamera| {
        camera.entry.frame == entry.frame
            && described(camera.entry).is_some_and(|own| Some(own) == described(entry))
    };
    let aligned = tracked.iter().find(is_aligned).map(|camera| &camera.rig);
    let usual = entry.example.as_ref().and_then(|own| Some(Picture::read(own).ok()?.usual_depth_unit()));
    let unit = evidence.settings.rig.depth.unit_m.map(|unit| unit.0).or(usual).unwrap_or(1.0);
    Ok((image_intrinsics(entry, Content::Depths, aligned, evidence)?, unit))
}

/// The intrinsics at the size of the topic's images, which may be scaled as a whole, as a segmenter's often are.
fn image_intrinsics(
    entry: &TopicSurvey,
    content: Content,
    tracked: Option<&CameraRig>,
    evidence: &Evidence,
) -> Result<Intrinsics> {
    let size = image_size(entry, content)?;
    let intrinsics = match tracked {
        Some(camera) => camera.intrinsics,
        None => description_beside(entry, evidence.survey, Some(size))?.intrinsics,
    };
    let other_shape =
        || unreadable(entry, format!("its images are {} x {}, unlike its lens", size[0], size[1]));
    cameras::scaled_to(&intrinsics, size).ok_or_else(other_shape)
}

/// The width and the height of a topic's images.
pub(super) fn image_size(entry: &TopicSurvey, content: Content) -> Result<[usize; 2]> {
    let example = entry.example.as_ref().ok_or_else(|| unreadable(entry, String::new()))?;
    let size = Picture::read(example).and_then(|picture| match content {
        Content::Depths => picture.depths(1.0).map(|(width, depths)| [width, depths.len() / width]),
        _ => picture.paint(content).map(|(width, paint)| [width, paint.count() / width]),
    });
    size.map_err(|cause| unreadable(entry, cause.0))
}

fn unreadable(entry: &TopicSurvey, cause: String) -> Error {
    Error::input(&entry.topic.name, cause, "Check its driver.")
}

fn is_cloud(entry: &TopicSurvey) -> bool {
    CLOUDS.contains(&entry.topic.kind)
}

/// Whether it holds anything that goes into a map. Grey and auxiliary images do not.
pub(super) fn is_mappable(entry: &TopicSurvey) -> bool {
    entry.content.is_some_and(|content| !matches!(content, Content::Greys | Content::Auxiliary))
        || (is_cloud(entry) && entry.is_sensor())
}

/// Whether `use` lets the mapper read it, when the rig file lists no topics.
pub(super) fn is_allowed(entry: &TopicSurvey, settings: &Settings) -> bool {
    if is_cloud(entry) && !lidar::is_from_depth_camera(entry) {
        reads_lidars(settings)
    } else {
        settings.allows(SensorKind::Depth)
    }
}

/// The topics that the rig file lists. On a live robot, one that is missing may still come.
fn listed<'a>(evidence: &Evidence<'a>, names: &[String]) -> Result<Vec<&'a TopicSurvey>> {
    let find = |name: &String| {
        evidence.survey.topic(&absolute(name)).filter(|entry| is_mappable(entry)).ok_or_else(|| {
            let cause =
                format!("the recording has no depth, cloud, colour, label or thermal image on {name}");
            Error::input("`depth.topics`", cause, "Correct the list.")
        })
    };
    names.iter().map(find).filter(|found| found.is_ok() || !evidence.settings.is_live()).collect()
}

/// One topic for each thing that each frame shows.
fn one_for_each_view<'a>(evidence: &Evidence<'a>) -> Vec<&'a TopicSurvey> {
    let is_wanted = |entry: &&TopicSurvey| {
        is_mappable(entry) && is_allowed(entry, evidence.settings) && !topics::is_ours(entry)
    };
    let mut found: Vec<_> = evidence.survey.topics().filter(is_wanted).collect();
    // Drivers publish the same depths again as clouds, and aligned with another camera.
    let is_copy = |entry: &TopicSurvey| {
        is_cloud(entry) || (entry.content == Some(Content::Depths) && entry.topic.name.contains("aligned"))
    };
    let device = |entry: &'a TopicSurvey| namespace(namespace(image_name(entry)));
    let shows = |entry: &TopicSurvey| entry.content.unwrap_or(Content::Depths);
    found.sort_by_key(|entry| (is_copy(entry), is_cloud(entry)));
    let mut kept: Vec<&TopicSurvey> = Vec::new();
    for entry in found {
        let is_same_view = |other: &'a TopicSurvey| {
            let is_same_device =
                !device(other).is_empty() && entry.topic.name.starts_with(&format!("{}/", device(other)));
            other.frame == entry.frame || (is_copy(entry) && is_same_device)
        };
        if !kept.iter().any(|other| shows(other) == shows(entry) && is_same_view(other)) {
            kept.push(entry);
        }
    }
    kept
}

impl Settings {
    /// What the rig file says that the robot can step on.
    pub fn stepping(&self) -> Result<Stepping> {
        stepping(self)
    }
}

pub(super) fn stepping(settings: &Settings) -> Result<Stepping> {
    let section = &settings.rig.terrain;
    let default = Stepping::default();
    let within = |name: &str, given: Option<Positive>, low: f64, high: f64| match given {
        Some(value) if !(low..=high).contains(&value.0) => Err(Error::input(
            format!("`terrain.{name}`"),
            format!("{} is out of range", value.0),
            format!("Keep it from {low} to {high}."),
        )),
        _ => Ok(given.map(|value| value.0)),
    };
    Ok(Stepping {
        step_height: within("step_height_m", section.step_height_m, 0.03, 0.6)?
            .unwrap_or(default.step_height),
        stride: within("stride_m", section.stride_m, 0.04, 0.8)?.unwrap_or(default.stride),
        headroom: within("headroom_m", section.headroom_m, 0.2, 3.0)?,
    })
}

pub(super) fn classes(settings: &Settings) -> Result<Vec<Class>> {
    let class = |own: &ClassSetting| {
        if own.label == 0 || settings.rig.classes.iter().filter(|other| other.label == own.label).count() > 1
        {
            return Err(Error::input(
                "`classes`",
                format!("the label {} is zero or repeated", own.label),
                "Zero means unknown; list each other label once.",
            ));
        }
        Ok(Class {
            label: own.label,
            name: own.name.clone(),
            colour: own.colour,
            moves: own.moves,
            forbidden: own.no_step,
            room: own.room.clone(),
        })
    };
    settings.rig.classes.iter().map(class).collect()
}
