//! Which image topics are tracked, and with which lenses.

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Intrinsics;

use super::Remarks;
use crate::calibration::{CameraCalibration, Reference};
use crate::message::image::Picture;
use crate::message::surroundings::Content;
use crate::message::{Kind, absolute};
use crate::{Error, Result, Sensor, Settings, Survey, TopicSurvey, limits};

#[derive(Clone, Debug)]
pub(crate) struct CameraInput {
    pub(crate) topic: String,
    pub(crate) size: [usize; 2],
    /// Seconds added to every stamp.
    pub(crate) time_offset: f64,
}

/// A camera that only lacks its place on the base.
pub(super) struct Camera<'a> {
    pub(super) entry: &'a TopicSurvey,
    pub(super) intrinsics: Intrinsics,
    /// `reference_from_camera` from a calibration file.
    pub(super) calibrated: Option<(Reference, Pose)>,
    /// Its place along the x of its frame, for the right camera of a rectified pair that shares one, in m.
    pub(super) baseline: f64,
    pub(super) time_offset: f64,
}

pub(super) fn plan<'a>(
    survey: &'a Survey,
    settings: &Settings,
    remarks: &mut Remarks,
) -> Result<Vec<Camera<'a>>> {
    let images: Vec<_> = survey
        .topics()
        .filter(|entry| matches!(entry.topic.kind, Kind::Image | Kind::CompressedImage))
        .collect();
    if !settings.allows(Sensor::Cameras) || images.is_empty() {
        return Ok(Vec::new());
    }
    let calibrations = settings.calibration.sound_cameras()?;
    let ordinary = ordinary_cameras(&images);
    let calibrations: Vec<_> = calibrations.iter().filter(|own| !own.is_for_events()).collect();
    let mut cameras: Vec<Camera> = Vec::new();
    for (index, calibration) in calibrations.iter().enumerate() {
        let in_order = ordinary.get(index).filter(|_| ordinary.len() == calibrations.len());
        match topic_of(calibration, &images, &ordinary)
            .or(in_order.copied().filter(|_| calibration.topic.is_none()))
        {
            Some(entry) => {
                check_images(
                    entry,
                    &calibration.intrinsics,
                    &format!("{} in {}", calibration.name, calibration.file),
                )?;
                cameras.retain(|earlier| earlier.entry.topic != entry.topic);
                cameras.push(Camera {
                    entry,
                    intrinsics: calibration.intrinsics,
                    calibrated: calibration.mount,
                    baseline: 0.0,
                    time_offset: calibration.time_offset,
                });
            }
            None => remarks.leave_out(format!(
                "{}: the recording has no images for {} ({}). Set its `rostopic` to one of: {}",
                calibration.file,
                calibration.name,
                calibration.topic.as_deref().unwrap_or("no topic given"),
                images.iter().map(|entry| entry.topic.name.as_str()).collect::<Vec<_>>().join(", ")
            )),
        }
    }
    for entry in ordinary.iter().filter(|_| calibrations.is_empty()) {
        match described(entry, survey, cameras.iter().any(|other| other.entry.frame == entry.frame)) {
            Ok(camera) => cameras.push(camera),
            Err(error) => remarks.leave_out_for(&error),
        }
    }
    let cure = "Give a calibration that names only those that are to be tracked.";
    limits::CAMERAS.check(cameras.len()).map_err(|cause| Error::input(&survey.name, cause, cure))?;
    Ok(cameras)
}

/// A camera's topics without the transport's ending, such as `/cam0/image_raw` for its `/compressed`.
pub(super) fn image_name(entry: &TopicSurvey) -> &str {
    entry.topic.name.trim_end_matches("/compressedDepth").trim_end_matches("/compressed")
}

pub(super) fn namespace(name: &str) -> &str {
    name.rsplit_once('/').map_or("", |(namespace, _)| namespace)
}

/// One topic for each camera that is no depth camera and shares no frame with one.
fn ordinary_cameras<'a>(images: &[&'a TopicSurvey]) -> Vec<&'a TopicSurvey> {
    let is_depth = |entry: &TopicSurvey| {
        entry.content == Some(Content::Depths)
            || (entry.topic.name.to_lowercase().contains("depth") && entry.content != Some(Content::Labels))
    };
    let is_paint = |entry: &TopicSurvey| {
        matches!(entry.content, Some(Content::Labels | Content::Temperatures))
            || image_name(entry).trim_end_matches('s').ends_with("label")
    };
    let by_depth =
        |entry: &TopicSurvey| images.iter().any(|other| is_depth(other) && other.frame == entry.frame);
    let mut ordinary: Vec<_> =
        images.iter().copied().filter(|entry| !by_depth(entry) && !is_paint(entry)).collect();
    ordinary.dedup_by(|later, first| {
        (namespace(image_name(later)), &later.frame) == (namespace(image_name(first)), &first.frame)
            && !namespace(image_name(first)).is_empty()
    });
    ordinary
}

fn topic_of<'a>(
    calibration: &CameraCalibration,
    images: &[&'a TopicSurvey],
    ordinary: &[&'a TopicSurvey],
) -> Option<&'a TopicSurvey> {
    let Some(topic) = calibration.topic.as_deref().map(absolute) else {
        return ordinary
            .iter()
            .copied()
            .find(|entry| entry.topic.name.split('/').any(|part| part == calibration.name));
    };
    let topic = topic.trim_end_matches("/compressed");
    let exact = images.iter().find(|entry| image_name(entry) == topic);
    exact.or_else(|| ordinary.iter().find(|entry| namespace(image_name(entry)) == topic)).copied()
}

/// The lens from the `camera_info` beside an image, that topic's name, and a rectified image's baseline in m.
pub(super) fn intrinsics_beside<'a>(
    entry: &TopicSurvey,
    survey: &'a Survey,
) -> Result<(Intrinsics, &'a str, f64)> {
    let name = image_name(entry);
    let cure = "Give its calibration with --calib, or record its camera_info.";
    let infos = || survey.topics().filter_map(|other| Some((other, other.camera_info.as_ref()?)));
    let beside = |name: &str| {
        infos().find(|(other, _)| [namespace(name), name].contains(&namespace(&other.topic.name)))
    };
    // A segmenter publishes no lens, but keeps the frame of the images that it read.
    let by_frame = || {
        survey
            .topics()
            .filter(|other| entry.content == Some(Content::Labels) && other.frame == entry.frame)
            .find_map(|other| beside(image_name(other)))
    };
    let (source, info) = beside(name)
        .or_else(by_frame)
        .ok_or_else(|| Error::input(&entry.topic.name, "its lens is not known", cure))?;
    let is_rectified = name.rsplit('/').next().is_some_and(|last| last.contains("rect"));
    let intrinsics =
        info.intrinsics(is_rectified).map_err(|cause| Error::input(&source.topic.name, cause, cure))?;
    Ok((intrinsics, &source.topic.name, if is_rectified { info.baseline() } else { 0.0 }))
}

/// A camera with its lens from the `camera_info` beside it.
fn described<'a>(entry: &'a TopicSurvey, survey: &Survey, shares_frame: bool) -> Result<Camera<'a>> {
    let (intrinsics, source, baseline) = intrinsics_beside(entry, survey)?;
    check_images(entry, &intrinsics, source)?;
    Ok(Camera {
        entry,
        intrinsics,
        calibrated: None,
        baseline: if shares_frame { baseline } else { 0.0 },
        time_offset: 0.0,
    })
}

fn check_images(entry: &TopicSurvey, intrinsics: &Intrinsics, source: &str) -> Result<()> {
    let decoded = entry.example.as_ref().map(|message| Picture::read(message)?.grey());
    let cause = match decoded {
        Some(Ok((width, pixels))) if [width, pixels.len() / width] == intrinsics.size => return Ok(()),
        Some(Ok((width, pixels))) => {
            let cause = format!(
                "its images are {width} x {}, but {source} is for {} x {}",
                pixels.len() / width,
                intrinsics.size[0],
                intrinsics.size[1]
            );
            return Err(Error::input(
                &entry.topic.name,
                cause,
                "Calibrate at the resolution that is recorded.",
            ));
        }
        Some(Err(cause)) => cause.0,
        None => entry.malformed.clone().unwrap_or_default(),
    };
    Err(Error::input(&entry.topic.name, cause, "Record mono, colour, Bayer, JPEG or PNG images."))
}
