//! The cameras whose frames the segmenter looks at. Its node and the mapper's choose them by the same rule.

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_types::{Class, SensorKind, SensorModel};

use super::decisions::{Format, Plan, Remarks};
use super::evidence::Evidence;
use super::mapping::image_size;
use super::refusals::after_warnings;
use super::topics::{self, IMAGES};
use crate::message::content::Content;
use crate::{Error, Result, Settings, TopicSurvey};

/// The fastest rate that may be set, in frames a second. The mapper takes no more.
const MAX_FRAME_RATE: f64 = 15.0;

/// Whether the segmenter is on, and could look at a topic.
pub(super) fn may_look_at(entry: &TopicSurvey, settings: &Settings) -> bool {
    settings.segments
        && matches!(entry.content, Some(Content::Colours | Content::Greys))
        && !topics::is_ours(entry)
}

/// Those that the rig file lists, else one topic of each colour camera, else the first grey one.
pub(super) fn cameras<'a>(evidence: &Evidence<'a>) -> Result<Vec<&'a TopicSurvey>> {
    let settings = evidence.settings;
    let mut found = evidence.topics(IMAGES);
    found.retain(|entry| may_look_at(entry, settings));
    if let Some(names) = settings.rig.segmenter.topics.as_ref().filter(|_| settings.segments) {
        let named = names.iter().map(|name| topics::named(&found, name, "segmenter.topics"));
        // On a live robot, one that is missing may still come.
        return named.filter(|entry| entry.is_ok() || !settings.is_live()).collect();
    }
    let mut in_colour: Vec<&TopicSurvey> = Vec::new();
    for entry in found.iter().filter(|entry| entry.content == Some(Content::Colours)) {
        if in_colour.iter().all(|other| other.frame != entry.frame) {
            in_colour.push(entry);
        }
    }
    Ok(if in_colour.is_empty() { found.into_iter().take(1).collect() } else { in_colour })
}

/// The whole plan of the segmenter's node, which needs to know only the size of each camera's images.
pub(super) fn plan_alone(evidence: &Evidence) -> Result<Plan> {
    let mut plan = Plan::default();
    for entry in cameras(evidence)? {
        let size = image_size(entry, Content::Colours)?;
        let format = Format::Painting { size, content: Content::Colours };
        plan.add(entry, Pose::identity(), SensorModel::Painter(Intrinsics::pinhole(size, 1.0)), format);
    }
    add(&mut plan, evidence)?;
    if plan.rig.segmenter.cameras.is_empty() {
        return Err(no_camera(evidence, &Remarks::default()));
    }
    Ok(plan)
}

/// Names the painters that are segmented, and adds the built-in classes that the rig file does not describe.
pub(super) fn add(plan: &mut Plan, evidence: &Evidence) -> Result<()> {
    let settings = evidence.settings;
    if !settings.segments {
        return Ok(());
    }
    let painters: Vec<&str> = plan.topics(SensorKind::Painter).collect();
    let mut chosen = cameras(evidence)?;
    chosen.retain(|entry| painters.contains(&entry.topic.name.as_str()));
    let is_chosen = |index: &usize| chosen.iter().any(|entry| entry.topic.name == painters[*index]);
    plan.rig.segmenter.cameras = (0..painters.len()).filter(is_chosen).collect();
    plan.rig.segmenter.frame_rate = frame_rate(settings)?;

    let classes = &mut plan.rig.mapping.classes;
    let unlisted: Vec<Class> =
        Class::built_in().filter(|own| classes.iter().all(|listed| listed.label != own.label)).collect();
    classes.extend(unlisted);
    match (chosen.is_empty(), settings.is_live()) {
        (false, _) => plan.remarks.conclude("segmenter", topics::names(chosen)),
        (true, true) => plan.remarks.leave_out_for(&no_camera(evidence, &Remarks::default())),
        (true, false) => return Err(no_camera(evidence, &plan.remarks)),
    }
    Ok(())
}

fn frame_rate(settings: &Settings) -> Result<Option<f64>> {
    match settings.rig.segmenter.frames_per_s.map(|rate| rate.0) {
        Some(rate) if rate > MAX_FRAME_RATE => Err(Error::input(
            "`segmenter.frames_per_s`",
            format!("{rate} is out of range"),
            format!("Keep it at or below {MAX_FRAME_RATE}."),
        )),
        rate => Ok(rate),
    }
}

fn no_camera(evidence: &Evidence, remarks: &Remarks) -> Error {
    let cause = "the segmenter has no colour or grey camera with a calibration";
    let cure = after_warnings(remarks, "Record one with its camera_info, or leave the segmenter off.");
    Error::input(&evidence.survey.name, cause, cure)
}
