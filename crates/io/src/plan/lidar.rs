//! Which topic is the LiDAR, and when its points were measured.

use surefoot_types::RangeLimits;

use super::{Remarks, choose};
use crate::message::cloud::Cloud;
use crate::message::point_time::{self, PointTime};
use crate::message::{Kind, absolute};
use crate::{Error, Result, Sensor, Settings, Survey, TopicSurvey};

#[derive(Clone, Debug)]
pub(crate) struct LidarInput {
    pub(crate) topic: String,
    pub(crate) point_time: Option<PointTime>,
    /// Seconds added to every stamp.
    pub(crate) time_offset: f64,
}

pub(super) fn plan<'a>(
    survey: &'a Survey,
    settings: &Settings,
    remarks: &mut Remarks,
) -> Result<Option<(&'a TopicSurvey, LidarInput)>> {
    let section = &settings.rig.lidar;
    if !settings.allows(Sensor::Lidar) {
        return Ok(None);
    }
    let is_cloud = |entry: &&TopicSurvey| matches!(entry.topic.kind, Kind::PointCloud | Kind::Livox);
    let is_listed = |entry: &TopicSurvey| {
        settings.rig.depth.topics.iter().flatten().any(|name| absolute(name) == entry.topic.name)
    };
    let clouds = survey
        .topics()
        .filter(is_cloud)
        .filter(|entry| section.topic.is_some() || !(is_from_depth_camera(entry) || is_listed(entry)));
    let Some(entry) = choose(&clouds.collect::<Vec<_>>(), section.topic.as_deref(), "lidar.topic")? else {
        return Ok(None);
    };
    let name = &entry.topic.name;
    let Some(cloud) = entry.example.as_ref().and_then(|message| Cloud::decode(message).ok()) else {
        let cause = entry.malformed.as_deref().unwrap_or("its clouds have no points");
        return Err(Error::input(name, cause, "Check the LiDAR's driver, and record again."));
    };

    let point_time =
        section.point_time.clone().or(entry.point_time.clone()).filter(|_| !section.already_deskewed);
    let cure = "Correct `lidar.point_time`, or remove it to have it inferred.";
    let scan =
        point_time::scan(&cloud, point_time.as_ref()).map_err(|cause| Error::input(name, cause, cure))?;
    if let Some(given) = section
        .point_time
        .as_ref()
        .filter(|_| 2 * scan.points.len() < cloud.returns(None).map_or(0, |all| all.len()))
    {
        return Err(Error::input(name, format!("read as {given}, a scan lasts longer than a second"), cure));
    }
    let rate = entry.at_rate();
    remarks
        .conclusions
        .push(("lidar", format!("{name} in frame `{}`, {} points{rate}", entry.frame, scan.points.len())));
    match &point_time {
        Some(time) => remarks.conclusions.push(("point time", format!("{time}; a sweep takes {:.0} ms", 1e3 * scan.duration))),
        None if section.already_deskewed => remarks.conclusions.push(("point time", "none: the scans are de-skewed already".into())),
        None => remarks.warnings.push(format!(
            "{name}: its points have no times, so motion during a scan is not removed. Have the driver publish them, \
             or set `lidar.already_deskewed: true` if they need none"
        )),
    }
    Ok(Some((entry, LidarInput { topic: name.clone(), point_time, time_offset: section.time_offset_s.0 })))
}

pub(super) fn range_limits(settings: &Settings) -> Result<RangeLimits> {
    let section = &settings.rig.lidar;
    let default = RangeLimits::default();
    let min_range = section.min_range_m.map_or(default.min, |range| range.0);
    let max_range = section.max_range_m.map_or(default.max, |range| range.0);
    if !(0.0..max_range).contains(&min_range) || max_range > 2000.0 {
        let cause = format!("{min_range} m to {max_range} m is not a usable range");
        return Err(Error::input(
            "`lidar.min_range_m` and `lidar.max_range_m`",
            cause,
            "Keep 0 <= min < max <= 2000.",
        ));
    }
    Ok(RangeLimits { min: min_range, max: max_range })
}

pub(super) fn is_from_depth_camera(entry: &TopicSurvey) -> bool {
    entry.point_time.is_none() && entry.frame.contains("optical")
}
