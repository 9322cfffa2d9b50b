//! Gives a frame to the sensors whose messages do not name their own.

use std::borrow::Cow;

use super::evidence::Evidence;
use super::topics::CLOUDS;
use crate::message::Kind;
use crate::sweeps::Registration;
use crate::{Settings, Survey, TopicSurvey};

/// Frames that are fixed to the world: REP 105's, and that of LOAM and its descendants.
const WORLD_FRAMES: [&str; 5] = ["map", "odom", "world", "earth", "camera_init"];
/// The links that an IMU without a frame is taken for, the likeliest first.
const IMU_LINKS: [&str; 4] = ["imu", "imu_in_pelvis", "imu_link", "base_imu"];
/// Words in the name of a LiDAR's frame. Unitree calls it a radar.
const LIDAR_WORDS: [&str; 9] =
    ["lidar", "livox", "velodyne", "hesai", "pandar", "mid360", "os_sensor", "laser", "radar"];

/// The survey, with a frame for each IMU that has none, and the sensor's frame for each cloud that is in the world's.
pub(super) fn with_sensor_frames<'a>(survey: &'a Survey, settings: &Settings) -> Cow<'a, Survey> {
    let evidence = Evidence::new(survey, settings);
    let mut named = Cow::Borrowed(survey);
    // Sensors that all name no frame share one.
    let is_only_nameless = !survey
        .topics()
        .any(|entry| entry.topic.kind.is_bulky() && entry.is_sensor() && entry.frame.is_empty());
    for imu in
        evidence.topics(&[Kind::Imu]).into_iter().filter(|imu| imu.frame.is_empty() && is_only_nameless)
    {
        if let Some(link) = imu_link(&evidence)
            && let Some(entry) = named.to_mut().topic_mut(&imu.topic.name)
        {
            entry.frame = link;
        }
    }
    for cloud in evidence.topics(CLOUDS).into_iter().filter(|cloud| is_world_frame(&cloud.frame, survey)) {
        if let Some((_, child)) = poses_in(&cloud.frame, survey)
            && let Some(entry) = named.to_mut().topic_mut(&cloud.topic.name)
        {
            let sensor_frame = lidar_link(cloud, child, &evidence).unwrap_or(child).to_owned();
            entry.world_frame = Some(std::mem::replace(&mut entry.frame, sensor_frame));
        }
    }
    named
}

/// By its name, or as the frame of some odometry.
pub(super) fn is_world_frame(frame: &str, survey: &Survey) -> bool {
    let without_prefix = frame.rsplit('/').next().unwrap_or(frame);
    WORLD_FRAMES.contains(&without_prefix)
        || (!frame.is_empty() && survey.topics().any(|other| other.parent_frame == frame))
}

/// How to get a cloud out of the world's frame again. None if it is not in that.
pub(super) fn registration(cloud: &TopicSurvey, evidence: &Evidence) -> Option<Registration> {
    let world_frame = cloud.world_frame.clone()?;
    let (pose_topic, child) = poses_in(&world_frame, evidence.survey)?;
    // The rig file places the LiDAR on the base, which is what the robot's poses are of.
    let given = evidence.settings.rig.lidar.base_from_lidar.map(|given| given.0);
    Some(Registration {
        child_from_lidar: given.or_else(|| evidence.frames.lookup(child, &cloud.frame))?,
        pose_topic: pose_topic.to_owned(),
        child_frame: child.to_owned(),
        world_frame,
    })
}

/// The topic that has the robot's poses in a frame, and the frame that they are of. TF serves before odometry.
fn poses_in<'a>(world: &str, survey: &'a Survey) -> Option<(&'a str, &'a str)> {
    let is_robot = |child: &str| !is_world_frame(child, survey);
    let link = survey.repeated_links().find(|link| link.parent == world && is_robot(&link.child));
    let tf = survey
        .topics()
        .find(|entry| entry.topic.kind == Kind::Transforms && !entry.topic.name.ends_with("tf_static"));
    let odometry =
        || survey.topics().find(|entry| entry.parent_frame == world && !super::topics::is_ours(entry));
    let by_tf = tf.zip(link).map(|(tf, link)| (tf.topic.name.as_str(), link.child.as_str()));
    by_tf.or_else(|| odometry().map(|entry| (entry.topic.name.as_str(), entry.frame.as_str())))
}

/// The link with a usual name, else the only one that has `imu` in its name.
fn imu_link(evidence: &Evidence) -> Option<String> {
    let links: Vec<&str> = evidence
        .frames
        .links()
        .map(|link| link.child.as_str())
        .filter(|name| name.to_lowercase().contains("imu"))
        .collect();
    let usual = IMU_LINKS.into_iter().find(|name| links.contains(name));
    usual.or(links.first().copied().filter(|_| links.len() == 1)).map(str::to_owned)
}

/// The link on the robot that the cloud's topic names, else the only one that is named like a LiDAR.
fn lidar_link<'a>(cloud: &TopicSurvey, robot: &str, evidence: &'a Evidence) -> Option<&'a str> {
    let is_lidar = |name: &&str| {
        let lower = name.to_lowercase();
        LIDAR_WORDS.iter().any(|word| lower.contains(word))
            && !lower.contains("imu")
            && evidence.frames.lookup(robot, name).is_some()
    };
    let links: Vec<&str> = evidence.frames.links().map(|link| link.child.as_str()).filter(is_lidar).collect();
    let named = links.iter().find(|name| cloud.topic.name.split('/').any(|part| part == **name));
    named.or(links.first().filter(|_| links.len() == 1)).copied()
}
