//! The robot's own odometry, and satellite fixes.

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{SensorKind, SensorModel};

use super::decisions::{Format, Plan};
use super::evidence::Evidence;
use super::topics;
use crate::message::Kind;
use crate::{Error, Result, TopicSurvey};

/// The topic of the robot's own odometry.
pub(super) fn find_odometry<'a>(evidence: &Evidence<'a>) -> Result<Option<&'a TopicSurvey>> {
    let mut candidates = evidence.topics(&[Kind::Odometry]);
    candidates.retain(|entry| !topics::is_ours(entry));
    topics::choose(&candidates, evidence.settings.rig.odometry.topic.as_deref(), "odometry.topic")
}

/// The poses that a mapper's node follows: the backend's, or another system's.
pub(super) fn find_poses<'a>(evidence: &Evidence<'a>) -> Result<&'a TopicSurvey> {
    evidence.topics(&[Kind::Odometry]).into_iter().find(|entry| entry.is_sensor()).ok_or_else(|| {
        let cure = "Start the backend, or set `alone` and name your odometry.";
        Error::input("the mapper", "no pose has come yet", cure)
    })
}

/// Adds the robot's own odometry, unless it would repeat what the legs say.
pub(super) fn add_odometry(plan: &mut Plan, evidence: &Evidence) -> Result<()> {
    let settings = evidence.settings;
    let Some(entry) = find_odometry(evidence)? else { return Ok(()) };
    let is_asked_for = settings.names(SensorKind::Odometry) || settings.rig.odometry.topic.is_some();
    if plan.rig.has(SensorKind::Legs) && !is_asked_for {
        let name = &entry.topic.name;
        let conclusion =
            format!("{name} is left out, since it would count the legs twice; --use can name both");
        plan.remarks.conclude("odometry", conclusion);
        return Ok(());
    }
    add_poses(plan, entry, evidence)
}

/// Adds an odometry topic, whose child frame must be linked to the base.
pub(super) fn add_poses(plan: &mut Plan, entry: &TopicSurvey, evidence: &Evidence) -> Result<()> {
    let name = &entry.topic.name;
    let child = &entry.frame;
    let base = &plan.base_frame;
    if !entry.is_sensor() {
        return Err(Error::input(
            name,
            entry.malformed.clone().unwrap_or_default(),
            "Check what publishes it.",
        ));
    }
    // The setting describes the robot's odometry. Ours is always of the base.
    let given = evidence.settings.rig.odometry.base_from_child.filter(|_| !topics::is_ours(entry));
    let known = || evidence.frames.lookup(if child.is_empty() { base } else { child }, base);
    let child_from_base = given.map(|given| given.0.inverse()).or_else(known).ok_or_else(|| {
        let cause = format!("nothing links its child frame `{child}` to `{base}`");
        Error::input(name, cause, "Record /tf_static, or set `odometry.base_from_child`.")
    })?;
    plan.add(entry, Pose::identity(), SensorModel::Odometry, Format::Odometry { child_from_base });
    plan.remarks.conclude("odometry", format!("{name}, of frame `{child}`{}", entry.at_rate()));
    Ok(())
}

pub(super) fn add_gnss(plan: &mut Plan, evidence: &Evidence) -> Result<()> {
    let section = &evidence.settings.rig.gnss;
    let mut candidates = evidence.topics(&[Kind::NavSatFix]);
    candidates.retain(|entry| !topics::is_ours(entry));
    let Some(entry) = topics::choose(&candidates, section.topic.as_deref(), "gnss.topic")? else {
        return Ok(());
    };
    let name = &entry.topic.name;
    let frame = &entry.frame;
    if !plan.rig.has(SensorKind::Imu) && !plan.rig.has(SensorKind::Odometry) {
        return Err(Error::input(name, "fixes need a map whose z is up", "Use an IMU with them."));
    }
    let given = section.antenna_xyz_m.map(|xyz| Vec3::from(xyz.map(|value| value.0)));
    let known = evidence.frames.lookup(&plan.base_frame, frame).map(|pose| pose.translation.vector);
    let antenna = given.or(known).unwrap_or_else(|| {
        plan.remarks.warnings.push(format!(
            "{name}: nothing places its frame `{frame}`, so the antenna is taken to be at the base. Set \
             `gnss.antenna_xyz_m`"
        ));
        Vec3::zeros()
    });
    plan.add(entry, antenna.into(), SensorModel::Gnss, Format::Fix);
    let position = format!("{:.3} {:.3} {:.3} m", antenna.x, antenna.y, antenna.z);
    plan.remarks.conclude("gnss", format!("{name}{}; antenna at {position}", entry.at_rate()));
    Ok(())
}
