//! Which topics are LiDARs, and when their points were measured.

use std::collections::BTreeMap;

use surefoot_geometry::Pose;
use surefoot_types::{RangeLimits, SensorKind, SensorModel};

use super::decisions::{Format, Plan, Remarks};
use super::evidence::Evidence;
use super::topics::{self, CLOUDS};
use super::{extrinsics, naming};
use crate::message::absolute;
use crate::message::cloud::Cloud;
use crate::message::point_time::{self, PointTime};
use crate::sweeps::{Registration, SWEEP_PERIOD};
use crate::{Error, Result, Settings, TopicSurvey};

/// Frames into which other software transforms or merges clouds: REP 105's and 120's, and FAST-LIO's.
const BODY_FRAMES: [&str; 3] = ["base_link", "base_footprint", "body"];
/// No LiDAR measures further, in m.
const MAX_RANGE: f64 = 2000.0;
/// Clouds that come this many times within a sweep's period, or more often, are parts of sweeps.
const MIN_PARTS: f64 = 2.5;
/// Words in the frame of a depth camera's cloud.
const CAMERA_WORDS: [&str; 5] = ["optical", "camera", "cam", "depth", "zed"];

/// A LiDAR whose scans can be read.
pub(super) struct Lidar<'a> {
    pub(super) entry: &'a TopicSurvey,
    point_time: Option<PointTime>,
    /// Of one scan.
    points: usize,
    /// In s.
    sweep_duration: f64,
    registration: Option<Registration>,
}

/// Why a cloud looks like the output of other software rather than a sensor's. The least suspect comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Derived {
    InBodyFrame,
    InWorldFrame,
    ByOurNode,
}

/// The clouds that could be a LiDAR's, in order of name.
pub(super) fn candidates<'a>(evidence: &Evidence<'a>) -> Result<Vec<&'a TopicSurvey>> {
    let settings = evidence.settings;
    if !settings.allows(SensorKind::Lidar) {
        return Ok(Vec::new());
    }
    let mut clouds = evidence.topics(CLOUDS);
    if let Some(name) = &settings.rig.lidar.topic {
        return Ok(vec![topics::named(&clouds, name, "lidar.topic")?]);
    }
    let is_for_mapper = |entry: &TopicSurvey| {
        settings.rig.depth.topics.iter().flatten().any(|name| absolute(name) == entry.topic.name)
    };
    clouds.retain(|entry| !is_from_depth_camera(entry) && !is_for_mapper(entry));
    Ok(clouds)
}

/// Its points have no times, and either colours or a camera's frame.
pub(super) fn is_from_depth_camera(entry: &TopicSurvey) -> bool {
    let cloud = entry.example.as_ref().and_then(|message| Cloud::decode(message).ok());
    let has = |field: &str| cloud.as_ref().is_some_and(|cloud| cloud.field(field).is_ok());
    let is_camera_frame = entry.frame.contains("optical")
        || (!has("intensity")
            && entry.frame != "camera_init"
            && entry.frame.split(['_', '/']).any(|word| CAMERA_WORDS.contains(&word)));
    entry.point_time.is_none() && (is_camera_frame || ((has("rgb") || has("rgba")) && !has("intensity")))
}

/// One topic for each LiDAR. Those `in_use` keep their places, and the others follow in order of name.
pub(super) fn find<'a>(
    evidence: &Evidence<'a>,
    in_use: &[&str],
    remarks: &mut Remarks,
) -> Result<Vec<Lidar<'a>>> {
    let candidates = candidates(evidence)?;
    let has_several = candidates.len() > 1;
    let read = |entry| read(entry, evidence, has_several);
    let lidars = keep_usable(candidates.into_iter().map(read), remarks)?;
    let mut lidars = without_copies(lidars, evidence, in_use, remarks);
    let place = |lidar: &Lidar| in_use.iter().position(|topic| *topic == lidar.entry.topic.name);
    lidars.sort_by_key(|lidar| (place(lidar).unwrap_or(usize::MAX), &lidar.entry.topic.name));
    refuse_ambiguous_extrinsics(&lidars, evidence.settings)?;
    if let Some(Lidar { entry, .. }) =
        lidars.iter().find(|lidar| naming::is_world_frame(&lidar.entry.frame, evidence.survey))
        && evidence.frames.links().any(|link| link.parent != entry.frame)
    {
        let cause = format!(
            "its points are in the world's frame `{}`, and nothing gives the robot's poses in that",
            entry.frame
        );
        return Err(Error::input(
            &entry.topic.name,
            cause,
            "Record /tf or its odometry, or the cloud in the LiDAR's own frame.",
        ));
    }
    Ok(lidars)
}

/// A LiDAR that cannot be used costs a warning, unless no other is left.
pub(super) fn keep_usable<'a>(
    outcomes: impl Iterator<Item = Result<Lidar<'a>>>,
    remarks: &mut Remarks,
) -> Result<Vec<Lidar<'a>>> {
    let mut usable = Vec::new();
    let mut errors = Vec::new();
    for outcome in outcomes {
        match outcome {
            Ok(lidar) => usable.push(lidar),
            Err(error) => errors.push(error),
        }
    }
    if usable.is_empty() && !errors.is_empty() {
        return Err(errors.remove(0));
    }
    errors.iter().for_each(|error| remarks.leave_out_for(error));
    Ok(usable)
}

/// Reads one scan. Among several LiDARs, `lidar.point_time` holds for those that have its field.
fn read<'a>(entry: &'a TopicSurvey, evidence: &Evidence, has_several: bool) -> Result<Lidar<'a>> {
    let section = &evidence.settings.rig.lidar;
    let name = &entry.topic.name;
    let Some(cloud) = entry.example.as_ref().and_then(|message| Cloud::decode(message).ok()) else {
        let cause = entry.malformed.as_deref().unwrap_or("its clouds have no points");
        return Err(Error::input(name, cause, "Check the LiDAR's driver, and record again."));
    };
    let given = section.point_time.as_ref().filter(|given| !has_several || cloud.field(&given.field).is_ok());
    let point_time = given.or(entry.point_time.as_ref()).filter(|_| !section.already_deskewed).cloned();
    let cure = "Correct `lidar.point_time`, or remove it to have it inferred.";
    let scan =
        point_time::scan(&cloud, point_time.as_ref()).map_err(|cause| Error::input(name, cause, cure))?;
    // Points whose time lies outside the sweep are dropped, so a wrong unit loses most of them.
    if let Some(given) = given
        && 2 * scan.points.len() < cloud.returns(None).map_or(0, |all| all.len())
    {
        return Err(Error::input(name, format!("read as {given}, a scan lasts longer than a second"), cure));
    }
    let registration = naming::registration(entry, evidence);
    Ok(Lidar { entry, point_time, points: scan.points.len(), sweep_duration: scan.duration, registration })
}

/// Drivers and SLAM systems publish a LiDAR's points again: filtered, transformed, merged or registered. Each
/// measurement must count once, so only the topic that is closest to the sensor stays.
fn without_copies<'a>(
    mut lidars: Vec<Lidar<'a>>,
    evidence: &Evidence,
    in_use: &[&str],
    remarks: &mut Remarks,
) -> Vec<Lidar<'a>> {
    let mut most_points: BTreeMap<&String, usize> = BTreeMap::new();
    for lidar in &lidars {
        let most = most_points.entry(&lidar.entry.frame).or_default();
        *most = lidar.points.max(*most);
    }
    lidars.sort_by_key(|lidar| {
        let name = lidar.entry.topic.name.as_str();
        let is_thinned = 2 * lidar.points < most_points[&lidar.entry.frame];
        // A filter's output has no point times, or far fewer points, or at least a longer name.
        (
            !in_use.contains(&name),
            derived(lidar.entry, evidence),
            lidar.point_time.is_none(),
            is_thinned,
            name.len(),
        )
    });
    let mut kept: Vec<Lidar> = Vec::new();
    for lidar in lidars {
        let name = &lidar.entry.topic.name;
        match reason_for_copy(lidar.entry, &kept, evidence).filter(|_| !in_use.contains(&name.as_str())) {
            Some(reason) => remarks.conclude("copy", format!("{name} is left out, since {reason}")),
            None => kept.push(lidar),
        }
    }
    kept
}

fn reason_for_copy(entry: &TopicSurvey, kept: &[Lidar], evidence: &Evidence) -> Option<String> {
    let first = kept.first()?.entry;
    let frame = entry.world_frame.as_ref().unwrap_or(&entry.frame);
    if let Some(original) = kept.iter().find(|other| other.entry.frame == *frame) {
        return Some(format!(
            "it has the frame `{frame}` of {}; a further LiDAR needs a frame of its own",
            original.entry.topic.name
        ));
    }
    match derived(entry, evidence) {
        Some(Derived::ByOurNode) => Some("it is Surefoot's own output".to_owned()),
        Some(Derived::InWorldFrame) => Some(format!("its frame `{frame}` is fixed to the world")),
        Some(Derived::InBodyFrame) => Some(format!("its frame `{frame}` is the robot's, not a sensor's")),
        None => derived(first, evidence).map(|_| format!("{} may hold its points", first.topic.name)),
    }
}

fn derived(entry: &TopicSurvey, evidence: &Evidence) -> Option<Derived> {
    let frame = entry.frame.as_str();
    let without_prefix = frame.rsplit('/').next().unwrap_or(frame);
    if topics::is_ours(entry) {
        Some(Derived::ByOurNode)
    } else if entry.world_frame.is_some() || naming::is_world_frame(frame, evidence.survey) {
        Some(Derived::InWorldFrame)
    } else {
        BODY_FRAMES.contains(&without_prefix).then_some(Derived::InBodyFrame)
    }
}

/// The rig file has room for one LiDAR's extrinsics.
fn refuse_ambiguous_extrinsics(lidars: &[Lidar], settings: &Settings) -> Result<()> {
    let section = &settings.rig.lidar;
    let setting = match (section.base_from_lidar, section.imu_from_lidar) {
        _ if lidars.len() < 2 => return Ok(()),
        (None, None) => return Ok(()),
        (Some(_), _) => "`lidar.base_from_lidar`",
        (None, Some(_)) => "`lidar.imu_from_lidar`",
    };
    Err(Error::input(
        setting,
        format!(
            "it does not say which LiDAR it places: {}",
            topics::names(lidars.iter().map(|lidar| lidar.entry))
        ),
        "Name that one in `lidar.topic`; or to use them all, remove the setting and place them by TF or a URDF.",
    ))
}

/// Adds the LiDARs whose extrinsics are known.
pub(super) fn add(
    plan: &mut Plan,
    lidars: &[Lidar],
    base_from_lidars: &[Option<Pose>],
    settings: &Settings,
) -> Result<()> {
    let section = &settings.rig.lidar;
    let has_several = base_from_lidars.iter().flatten().count() > 1;
    for (lidar, base_from_lidar) in lidars.iter().zip(base_from_lidars) {
        let Lidar { entry, point_time, points, sweep_duration, registration } = lidar;
        let name = &entry.topic.name;
        let Some(base_from_lidar) = base_from_lidar else {
            let cure = "Record /tf_static or give --urdf; or choose one LiDAR with `lidar.topic`.";
            plan.remarks.leave_out_for(&extrinsics::unlinked(entry, &plan.base_frame, cure));
            continue;
        };
        let part_period = entry.rate().map(f64::recip).filter(|period| MIN_PARTS * period < SWEEP_PERIOD);
        let format = Format::Scan {
            point_time: point_time.clone(),
            time_offset: section.time_offset_s.0,
            part_period,
            registration: registration.clone().map(Box::new),
        };
        let id = plan.add(entry, *base_from_lidar, SensorModel::Lidar(range_limits(settings)?), format);

        let remarks = &mut plan.remarks;
        let alias = if has_several { format!("; called `{id}`") } else { String::new() };
        remarks.conclude(
            "lidar",
            format!("{name} in frame `{}`, {points} points{}{alias}", entry.frame, entry.at_rate()),
        );
        if let Some(Registration { world_frame, pose_topic, .. }) = registration {
            remarks.conclude(
                "lidar frame",
                format!("taken out of `{world_frame}` by the poses on {pose_topic}"),
            );
        }
        if part_period.is_some() {
            remarks
                .conclude("sweeps", format!("gathered from parts, {:.0} ms at a time", 1e3 * SWEEP_PERIOD));
        }
        match point_time {
            Some(time) => remarks.conclude("point time", format!("{time}; a sweep takes {:.0} ms", 1e3 * sweep_duration)),
            None if part_period.is_some() => remarks.conclude("point time", "that of each part".into()),
            None if section.already_deskewed || registration.is_some() => {
                remarks.conclude("point time", "none: the scans are de-skewed already".into());
            }
            None => remarks.warnings.push(format!(
                "{name}: its points have no times, so motion during a scan is not removed. Have the driver publish \
                 them, or set `lidar.already_deskewed: true` if they need none"
            )),
        }
        remarks.conclude("lidar mount", extrinsics::describe(base_from_lidar));
    }
    Ok(())
}

fn range_limits(settings: &Settings) -> Result<RangeLimits> {
    let section = &settings.rig.lidar;
    let default = RangeLimits::default();
    let min = section.min_range_m.map_or(default.min, |range| range.0);
    let max = section.max_range_m.map_or(default.max, |range| range.0);
    if !(0.0..max).contains(&min) || max > MAX_RANGE {
        return Err(Error::input(
            "`lidar.min_range_m` and `lidar.max_range_m`",
            format!("{min} m to {max} m is not a usable range"),
            format!("Keep 0 <= min < max <= {MAX_RANGE}."),
        ));
    }
    Ok(RangeLimits { min, max })
}
