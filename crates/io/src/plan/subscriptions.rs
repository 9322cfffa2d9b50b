//! Which topics a node has to go on receiving. It surveys more than it reads, and bulky topics are costly.

use surefoot_types::SensorKind;

use super::decisions::Plan;
use super::topics::{image_name, namespace};
use super::{cameras, lidar, mapping, segmenter};
use crate::message::content::Content;
use crate::message::{Kind, is_latched};
use crate::{Role, Settings, TopicSurvey};

/// So many clouds or images show what a topic holds.
const BULKY_SAMPLES: u64 = 3;
/// So many readings show an IMU's units, and whether it is frozen.
const IMU_SAMPLES: u64 = 50;

/// Whether a node might read a topic itself, rather than only learn from it what the rig is.
pub fn may_use(entry: &TopicSurvey, settings: &Settings) -> bool {
    let kind = entry.topic.kind;
    match settings.role {
        Role::All => true,
        _ if kind == Kind::Imu => settings.reads(SensorKind::Imu),
        _ if kind == Kind::Events => settings.reads(SensorKind::EventCamera),
        _ if !kind.is_bulky() => true,
        // It cannot be judged before one of its messages has been readable.
        Role::Mapper { .. } | Role::Segmenter if !entry.is_sensor() => true,
        Role::Mapper { .. } | Role::Segmenter if segmenter::may_look_at(entry, settings) => true,
        Role::Segmenter => false,
        Role::Mapper { .. } => match &settings.rig.depth.topics {
            Some(listed) if settings.allows(SensorKind::Depth) => listed.contains(&entry.topic.name),
            _ => mapping::is_mappable(entry) && mapping::is_allowed(entry, settings),
        },
        _ if matches!(kind, Kind::PointCloud | Kind::Livox) => {
            let is_lidar = match &settings.rig.lidar.topic {
                Some(name) => *name == entry.topic.name,
                None => !lidar::is_from_depth_camera(entry),
            };
            settings.reads(SensorKind::Lidar) && is_lidar
        }
        _ => settings.reads(SensorKind::Camera) && may_be_tracked(entry, settings),
    }
}

fn may_be_tracked(entry: &TopicSurvey, settings: &Settings) -> bool {
    let named = settings.camera_topics();
    if entry.content == Some(Content::Depths) {
        settings.allows(SensorKind::Depth)
    } else if named.is_empty() {
        entry.content != Some(Content::Auxiliary) && !cameras::only_paints(entry)
    } else {
        named.iter().any(|name| cameras::is_called(entry, name) || namespace(image_name(entry)) == *name)
    }
}

/// Whether a node has seen enough of a topic, and can unsubscribe.
pub fn is_spare(entry: &TopicSurvey, settings: &Settings, plan: Option<&Plan>) -> bool {
    let kind = entry.topic.kind;
    let samples = match kind {
        Kind::Imu => IMU_SAMPLES,
        // A LiDAR's node needs the robot's poses only for clouds that come in a frame of the world.
        Kind::Transforms | Kind::Odometry if settings.role == Role::FrontEnd(SensorKind::Lidar) => {
            return !is_latched(&entry.topic.name) && plan.is_some_and(|plan| !plan.reads(&entry.topic.name));
        }
        _ if kind.is_bulky() || kind == Kind::Events => BULKY_SAMPLES,
        _ => return false,
    };
    if !entry.is_sensor() || entry.count < samples {
        return false;
    }
    // A LiDAR, or a sensor for the mapper, that lacks its calibration now joins when that comes.
    let may_join = kind.is_bulky() && settings.role != Role::FrontEnd(SensorKind::Camera);
    let is_passed_over =
        |plan: &Plan| !(plan.reads(&entry.topic.name) || (may_join && plan.remarks.is_incomplete));
    !may_use(entry, settings) || plan.is_some_and(is_passed_over)
}
