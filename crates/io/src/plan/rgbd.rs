//! Where no stereo pair tells the features' distance, a depth camera beside a tracked camera does.

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{DepthPartner, SensorId, SensorKind, SensorModel, has_stereo};

use super::decisions::{Format, Plan};
use super::evidence::Evidence;
use super::mapping::{self, TrackedCamera};
use super::topics::IMAGES;
use crate::TopicSurvey;
use crate::message::absolute;
use crate::message::content::Content;

/// A depth camera serves a camera that is nearer than this, in m.
const MAX_DISTANCE: f64 = 0.15;
/// And that looks the same way, by this cosine.
const MIN_COSINE: f64 = 0.9;

/// Adds a virtual camera for each tracked camera that has a depth camera beside it.
pub(super) fn add(plan: &mut Plan, evidence: &Evidence) {
    let settings = evidence.settings;
    if !settings.allows(SensorKind::Depth) || has_stereo(&plan.rig.body_from(SensorKind::Camera)) {
        return;
    }
    let is_listed = |entry: &TopicSurvey| {
        settings
            .rig
            .depth
            .topics
            .as_ref()
            .is_none_or(|listed| listed.iter().any(|name| absolute(name) == entry.topic.name))
    };
    let mut unused = evidence.topics(IMAGES);
    unused.retain(|entry| entry.content == Some(Content::Depths) && is_listed(entry));

    for (index, camera) in plan.rig.real_cameras().into_iter().enumerate() {
        let id = SensorId::new(SensorKind::Camera, index);
        let Some((entry, camera_from_depth)) = nearest(plan.frame(id).unwrap_or_default(), &unused, evidence)
        else {
            continue;
        };
        let tracked = plan.topic(id).and_then(|name| evidence.survey.topic(name));
        let tracked = tracked.map(|entry| TrackedCamera {
            entry,
            rig: camera.clone(),
            time_offset: plan.time_offset(id),
        });
        let (intrinsics, unit) = match mapping::depth_camera(entry, tracked.as_slice(), evidence) {
            Ok(found) => found,
            Err(error) => {
                plan.remarks.leave_out_for(&error);
                continue;
            }
        };
        unused.retain(|other| other.topic != entry.topic);
        let format = Format::DepthImage { size: intrinsics.size, unit, time_offset: plan.time_offset(id) };
        let base_from_virtual = camera.base_from_camera * Pose::from(DepthPartner::BASELINE);
        plan.add(entry, base_from_virtual, SensorModel::Camera(camera.intrinsics), format);
        plan.rig.depth_partners.push(DepthPartner { camera: index, intrinsics, camera_from_depth });
        let conclusion = format!(
            "{} gives the features of {} their distance",
            entry.topic.name,
            plan.topic(id).unwrap_or_default()
        );
        plan.remarks.conclude("rgb-d", conclusion);
    }
}

/// The depth camera that serves a camera's frame, with its pose in that.
fn nearest<'a>(
    frame: &str,
    depths: &[&'a TopicSurvey],
    evidence: &Evidence,
) -> Option<(&'a TopicSurvey, Pose)> {
    let distance = |pose: &Pose| pose.translation.vector.norm();
    let placed =
        depths.iter().filter_map(|entry| Some((*entry, evidence.frames.lookup(frame, &entry.frame)?)));
    let beside =
        placed.filter(|(_, pose)| distance(pose) < MAX_DISTANCE && (pose * Vec3::z()).z > MIN_COSINE);
    beside.min_by(|a, b| distance(&a.1).total_cmp(&distance(&b.1)))
}
