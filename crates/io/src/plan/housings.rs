//! Which IMU belongs with which sensor, and with the calibration.

use super::evidence::Evidence;
use super::topics;
use crate::TopicSurvey;
use crate::calibration::{CameraExtrinsics, Reference};
use crate::message::Kind;

/// An IMU that is nearer than this to a sensor is taken to be inside its housing, in m.
const HOUSING_RADIUS: f64 = 0.1;
/// A calibration may be of an IMU if the frames differ from it by less, in rad and m together.
const MAX_CALIBRATION_MISFIT: f64 = 0.15;

/// All topics of IMUs, but for the halves that have been joined.
pub(super) fn whole_imus<'a>(evidence: &Evidence<'a>) -> Vec<&'a TopicSurvey> {
    let all = evidence.topics(&[Kind::Imu]);
    let is_half =
        |entry: &TopicSurvey| all.iter().any(|other| other.topic.origins.contains(&entry.topic.name));
    all.iter().copied().filter(|entry| !is_half(entry)).collect()
}

/// The IMU that the calibration was made with: the one that it names, else the only one, else the one that fits its
/// extrinsics best by the frames, else the one inside a camera. None if that cannot be told.
pub(super) fn calibrated<'a>(
    evidence: &Evidence<'a>,
    cameras: &[(&TopicSurvey, Option<CameraExtrinsics>)],
) -> Option<&'a TopicSurvey> {
    let all = whole_imus(evidence);
    let named = evidence.settings.calibrated_imu().and_then(|name| topics::named(&all, name, "").ok());
    let only = all.first().copied().filter(|first| all.iter().all(|other| other.frame == first.frame));
    let misfit = |imu: &'a TopicSurvey| {
        let of_camera = |(camera, extrinsics): &(&TopicSurvey, Option<CameraExtrinsics>)| {
            let given = extrinsics.filter(|own| own.reference == Reference::Imu)?.reference_from_camera;
            let error = given.inv_mul(&evidence.frames.lookup(&imu.frame, &camera.frame)?);
            Some(error.rotation.angle() + error.translation.vector.norm())
        };
        Some((imu, cameras.iter().find_map(of_camera).filter(|misfit| *misfit < MAX_CALIBRATION_MISFIT)?))
    };
    let fitting =
        || all.iter().copied().filter_map(misfit).min_by(|a, b| a.1.total_cmp(&b.1)).map(|(imu, _)| imu);
    let inside = || cameras.iter().find_map(|(camera, _)| inside(camera, &all, evidence)).map(|(imu, _)| imu);
    named.or(only).or_else(fitting).or_else(inside)
}

/// The IMU that is inside a sensor, and the sign of that. A driver may publish one IMU on several topics; then
/// the first by name serves.
pub(super) fn inside<'a>(
    sensor: &TopicSurvey,
    imus: &[&'a TopicSurvey],
    evidence: &Evidence,
) -> Option<(&'a TopicSurvey, String)> {
    let name = &sensor.topic.name;
    let shared_depth = |imu: &&TopicSurvey| {
        let own = topics::namespace(&imu.topic.name).split('/');
        own.zip(topics::namespace(name).split('/')).take_while(|(own, other)| own == other).count()
    };
    let deepest = imus.iter().map(shared_depth).max()?;
    let neighbours: Vec<_> = imus.iter().copied().filter(|imu| shared_depth(imu) == deepest).collect();
    let distance = |imu: &'a TopicSurvey| {
        let distance = evidence.frames.lookup(&sensor.frame, &imu.frame)?.translation.vector.norm();
        (distance < HOUSING_RADIUS).then_some((imu, distance))
    };
    let nearest = neighbours.iter().copied().filter_map(distance).min_by(|a, b| a.1.total_cmp(&b.1));
    match nearest {
        _ if neighbours.len() < imus.len() => Some((
            nearest.map_or(neighbours[0], |(imu, _)| imu),
            format!("it shares the namespace of {name}"),
        )),
        Some((imu, _)) if imu.frame == sensor.frame => Some((imu, format!("it shares the frame of {name}"))),
        Some((imu, distance)) => Some((imu, format!("it is {:.0} mm from {name}", 1e3 * distance))),
        None => None,
    }
}
