//! Why nothing can be estimated from a recording.

use surefoot_types::{SensorKind, has_stereo};

use super::decisions::{Format, Plan, Remarks};
use super::evidence::Evidence;
use crate::message::Kind;
use crate::message::image::Picture;
use crate::{Error, Result, Settings, TopicSurvey, limits};

/// Sensor clocks that are further apart are different clocks, in s.
const MAX_CLOCK_OFFSET: f64 = 1.0;
/// A topic's rate is judged from this many messages on. Fewer may have come in a burst.
const MESSAGES_FOR_RATE: u64 = 100;

/// A kind of sensor that the host has to read, and that is not in use.
pub(super) fn lacking(plan: &Plan, settings: &Settings) -> Option<SensorKind> {
    let is_lacking = |kind: &SensorKind| match kind {
        SensorKind::Depth => settings.maps && !plan.inputs.iter().any(|input| input.is_for_mapper()),
        _ => !plan.rig.has(*kind),
    };
    Settings::CHOICES.into_iter().filter(|kind| settings.requires(*kind)).find(is_lacking)
}

/// Refuses a plan from which no path can come.
pub(super) fn check_sufficiency(plan: &Plan, evidence: &Evidence) -> Result<()> {
    check_rates(plan, evidence)?;
    check_devices(plan, evidence)?;
    let rig = &plan.rig;
    let with_scale = [SensorKind::Lidar, SensorKind::Legs, SensorKind::Odometry];
    let measures_distance = with_scale.into_iter().any(|kind| rig.has(kind)) || rig.event_pair().is_some();
    if !measures_distance && !rig.has(SensorKind::Camera) {
        return Err(nothing_usable(evidence, &plan.remarks));
    }
    if let Some(kind) = lacking(plan, evidence.settings) {
        let cause = format!("the recording has no usable sensor for `{}`", kind.name());
        let cure = after_warnings(&plan.remarks, "Record it, or take it off the list.");
        return Err(Error::input("--use", cause, cure));
    }
    if !measures_distance && !rig.has(SensorKind::Imu) && !has_stereo(&rig.body_from(SensorKind::Camera)) {
        return Err(Error::input(
            plan.topics(SensorKind::Camera).collect::<Vec<_>>().join(", "),
            "without an IMU or a stereo pair, cameras cannot tell the scale",
            "Add an IMU, a second camera, a depth camera or a LiDAR.",
        ));
    }
    Ok(())
}

/// Refuses a topic whose messages name several frames.
fn check_devices(plan: &Plan, evidence: &Evidence) -> Result<()> {
    for entry in plan.all_topics().filter_map(|topic| evidence.survey.topic(topic)) {
        if let [first, second, ..] = entry.common_frames()[..] {
            let cause = format!("two devices publish on it, in the frames `{first}` and `{second}`");
            return Err(Error::input(&entry.topic.name, cause, "Give each its own topic."));
        }
    }
    Ok(())
}

fn check_rates(plan: &Plan, evidence: &Evidence) -> Result<()> {
    for input in &plan.inputs {
        let limit = match input.format {
            Format::Scan { .. } | Format::Image { .. } => limits::BULKY_RATE,
            Format::Imu { .. } | Format::Joints(_) | Format::Odometry { .. } => limits::RATE,
            _ => continue,
        };
        let entry = evidence.survey.topic(&input.topic).filter(|entry| entry.count >= MESSAGES_FOR_RATE);
        let rate = entry.and_then(TopicSurvey::rate).unwrap_or(0.0);
        let cure = "Check the unit of its stamps, or publish less often, and whole sweeps of a LiDAR.";
        limit.check(rate as usize).map_err(|cause| Error::input(&input.topic, cause, cure))?;
    }
    Ok(())
}

/// Why no sensor that was asked for can tell a position.
pub(super) fn nothing_usable(evidence: &Evidence, remarks: &Remarks) -> Error {
    let Evidence { survey, settings, .. } = evidence;
    let packets =
        evidence.topics(&[Kind::RawPackets]).into_iter().find(|entry| !entry.topic.name.contains("imu"));
    if let Some(packets) = packets.filter(|_| settings.allows(SensorKind::Lidar)) {
        return Error::input(
            &packets.topic.name,
            format!("it holds raw packets ({}), and no topic holds points", packets.topic.type_name),
            "Replay the bag through the LiDAR's driver, and record its sensor_msgs/PointCloud2 and sensor_msgs/Imu.",
        );
    }
    if let Some(entry) = videos(evidence).next().filter(|_| settings.allows(SensorKind::Camera)) {
        return video(entry);
    }
    let mut types: Vec<&str> = survey.topics().map(|entry| entry.topic.type_name.as_str()).collect();
    types.sort_unstable();
    types.dedup();
    let found =
        if types.is_empty() { "no messages".to_owned() } else { format!("only {}", types.join(", ")) };
    let asked = if settings.chosen.is_empty() { "" } else { " as --use asks" };
    let advice = "Record a LiDAR as sensor_msgs/PointCloud2 or Livox CustomMsg, calibrated frame or event \
                  cameras, or legs as sensor_msgs/JointState, with a sensor_msgs/Imu; or a nav_msgs/Odometry.";
    Error::input(
        &survey.name,
        format!("no usable sensor{asked}, so nothing can be estimated: it has {found}"),
        after_warnings(remarks, advice),
    )
}

/// The topics that hold video.
pub(super) fn videos<'a>(evidence: &Evidence<'a>) -> impl Iterator<Item = &'a TopicSurvey> {
    evidence.survey.topics().filter(|entry| {
        let picture = entry.example.as_ref().filter(|_| entry.content.is_some()).map(Picture::read);
        entry.topic.kind == Kind::Video || matches!(picture, Some(Ok(picture)) if picture.is_video())
    })
}

pub(super) fn video(entry: &TopicSurvey) -> Error {
    Error::input(
        &entry.topic.name,
        "it holds video, such as H.264, which is not decoded",
        "Replay the bag through `ros2 run image_transport republish`, and record raw or JPEG images.",
    )
}

/// The warnings so far often hold the cure, so they come before the general advice.
pub(super) fn after_warnings(remarks: &Remarks, advice: &str) -> String {
    remarks.warnings.iter().map(String::as_str).chain([advice]).collect::<Vec<_>>().join("\n")
}

/// Refuses a LiDAR or camera that is stamped by another clock than the IMU, even with `time_offset` seconds added.
pub(super) fn compare_clocks(
    sensor: &TopicSurvey,
    time_offset: f64,
    imu: &TopicSurvey,
    settings: &Settings,
) -> Result<()> {
    let agrees = |offset: f64| (offset - time_offset).abs() <= MAX_CLOCK_OFFSET;
    // Each topic's stamps are compared with the recorder's clock, which both share.
    let Some(offset) = sensor.delay().zip(imu.delay()).map(|(own, imu)| own - imu) else { return Ok(()) };
    // A slow driver delays messages too, but then both topics start at the same stamp.
    let start_together = agrees(imu.first_stamp.since(sensor.first_stamp));
    // A bag may be played at any speed, which changes the delays of a topic that starts late.
    let are_level_now = settings.is_live() && agrees(imu.last_stamp.since(sensor.last_stamp));
    if agrees(offset) || start_together || are_level_now {
        return Ok(());
    }
    let (section, configured) = match sensor.topic.kind {
        Kind::PointCloud | Kind::Livox => ("lidar", settings.rig.lidar.time_offset_s.0),
        _ => ("cameras", settings.rig.cameras.time_offset_s.0),
    };
    let remaining = offset - time_offset;
    Err(Error::input(
        format!("{} and {}", sensor.topic.name, imu.topic.name),
        format!(
            "their clocks are {:.3} s apart: their first stamps are {} and {}",
            remaining.abs(),
            sensor.first_stamp,
            imu.first_stamp
        ),
        format!(
            "Synchronise the drivers, or set `{section}.time_offset_s: {:.3}` in a rig file, or run with `--use {section}`.",
            remaining + configured
        ),
    ))
}
