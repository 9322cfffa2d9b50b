//! Which IMU carries the state, and what its units and its noise are.

use surefoot_geometry::inertial::GRAVITY;
use surefoot_geometry::{Pose, Vec3, median, quantile};
use surefoot_types::{ImuNoise, SensorKind, SensorModel};

use super::decisions::{Format, Plan, Remarks};
use super::evidence::Evidence;
use super::housings::{self, inside, whole_imus};
use super::{cameras, extrinsics, lidar, topics};
use crate::calibration::ImuCalibration;
use crate::message::Kind;
use crate::message::imu::Conversion;
use crate::rig_file::{AccelUnit, GyroUnit, Positive};
use crate::{Error, Result, Settings, TopicSurvey};

/// An IMU whose first readings are all the same is frozen, if there are at least this many.
const FROZEN_READINGS: usize = 50;
/// A gyro that often reads more is not in rad/s. No walking robot turns so fast.
const MAX_TURN_RATE: f64 = 20.0;
/// Gravity is the mean force over this many seconds.
const LEVEL_SPAN: f64 = 1.0;
/// That mean is at least this share of the usual size of a reading.
const MIN_GRAVITY_SHARE: f64 = 0.3;
/// Gravity is upside down within about 45 degrees.
const UPSIDE_DOWN_COSINE: f64 = 0.7;
/// At rest, the readings' size varies by less than this share.
const MAX_REST_SPREAD: f64 = 0.03;
/// A bias explains a smaller error of gravity, as a share.
const MAX_GRAVITY_ERROR: f64 = 0.08;
/// Two IMUs on one topic differ by more than this share of gravity.
const MIN_LEAP_SHARE: f64 = 0.1;
/// And by this many times as much as each does from its own last reading.
const LEAP_RATIO: f64 = 5.0;
/// The share of the change in force between two samples that is noise on a legged robot. Its footfalls ring
/// faster than its IMU samples, which no guess of a noise density can cover.
const FOOTFALL_ALIASING: f64 = 0.5;

/// The IMU that was chosen.
pub(super) struct Choice<'a> {
    pub(super) entry: &'a TopicSurvey,
    /// Why it is this one, if there were several.
    pub(super) reason: Option<String>,
}

/// An IMU whose readings make sense.
pub(super) struct Imu<'a> {
    pub(super) entry: &'a TopicSurvey,
    reason: Option<String>,
    scales: Scales,
}

/// The factors from a topic's units to rad/s and m/s².
struct Scales {
    gyro: f64,
    accel: f64,
    /// The factor by which the accelerometer misread gravity, which `accel` undoes.
    gravity_error: Option<f64>,
}

/// The IMU to use, if there is any. One that is `in_use` stays.
pub(super) fn find<'a>(
    evidence: &Evidence<'a>,
    in_use: Option<&str>,
    remarks: &mut Remarks,
) -> Result<Option<Imu<'a>>> {
    let settings = evidence.settings;
    if !settings.reads(SensorKind::Imu) {
        return Ok(None);
    }
    let choice = match in_use.and_then(|topic| evidence.survey.topic(topic)) {
        Some(entry) => Some(Choice { entry, reason: None }),
        None => choose(evidence)?,
    };
    let Some(Choice { entry, reason }) = choice else {
        if settings.requires(SensorKind::Imu) {
            let cause = "the recording has no sensor_msgs/Imu";
            return Err(Error::input("--use", cause, "Take imu off the list."));
        }
        if evidence.topics(&[Kind::Odometry]).is_empty() {
            let warning = "no IMU: z is not known to be up, and fast motion is followed less well";
            remarks.warnings.push(warning.into());
        }
        return Ok(None);
    };
    Ok(Some(Imu { entry, reason, scales: scales(entry, settings)? }))
}

/// The IMU that the rig file or the calibration names, else the one inside a LiDAR or a camera: it shares that
/// sensor's clock, and nothing flexes between the two.
pub(super) fn choose<'a>(evidence: &Evidence<'a>) -> Result<Option<Choice<'a>>> {
    let settings = evidence.settings;
    let all = whole_imus(evidence);
    let chosen = |entry: &'a TopicSurvey, why: &str| {
        let others = topics::names(all.iter().copied().filter(|other| other.topic != entry.topic));
        let reason = format!("{}, since {why}; not {others}", entry.topic.name);
        Ok(Some(Choice { entry, reason: (all.len() > 1).then_some(reason) }))
    };
    if let Some(name) = &settings.rig.imu.topic {
        return chosen(topics::named(&all, name, "imu.topic")?, "`imu.topic` names it");
    }
    if let Some(entry) = settings.calibrated_imu().and_then(|name| topics::named(&all, name, "").ok()) {
        return chosen(entry, "the calibration names it");
    }
    let mut usable: Vec<_> = all.iter().copied().filter(|entry| scales(entry, settings).is_ok()).collect();
    topics::keep_fastest_of_low_states(&mut usable);
    match usable[..] {
        [] => return Ok(all.first().map(|entry| Choice { entry, reason: None })),
        [only] => return chosen(only, "the others' readings cannot be used"),
        _ => {}
    }
    for sensor in sensors_with_housings(evidence) {
        if let Some((entry, why)) = inside(sensor, &usable, evidence) {
            return chosen(entry, &why);
        }
    }
    if usable.iter().all(|entry| entry.frame == usable[0].frame) {
        return chosen(usable[0], "all are in one frame");
    }
    match usable
        .iter()
        .filter(|entry| entry.topic.name.ends_with("/imu"))
        .min_by_key(|entry| entry.topic.name.len())
    {
        Some(plain)
            if usable
                .iter()
                .all(|other| other.topic.name.starts_with(topics::namespace(&plain.topic.name))) =>
        {
            chosen(plain, "none is in a LiDAR or a camera, and it has the usual name")
        }
        _ => Err(topics::ambiguous(&usable, "imu.topic")),
    }
}

/// The calibration's figures for an IMU, unless they are of another in the recording.
fn calibration_of<'a>(entry: &TopicSurvey, evidence: &Evidence<'a>) -> Option<&'a ImuCalibration> {
    let is_of_another = housings::calibrated(evidence, &[]).is_some_and(|own| own.frame != entry.frame);
    evidence.settings.calibration.imu.as_ref().filter(|_| !is_of_another)
}

/// The LiDARs, then the cameras, then the event cameras.
fn sensors_with_housings<'a>(evidence: &Evidence<'a>) -> Vec<&'a TopicSurvey> {
    let lidars = lidar::find(evidence, &[], &mut Remarks::default()).unwrap_or_default();
    let mut sensors: Vec<_> = lidars.iter().map(|lidar| lidar.entry).collect();
    sensors.extend(cameras::images(evidence));
    if evidence.settings.allows(SensorKind::EventCamera) {
        sensors.extend(evidence.topics(&[Kind::Events]));
    }
    sensors
}

pub(super) fn add(plan: &mut Plan, imu: &Imu, base_from_imu: Pose, evidence: &Evidence) {
    let Imu { entry, reason, scales } = imu;
    let calibration = calibration_of(entry, evidence);
    let calibrated_noise = calibration.and_then(|own| own.noise);
    let Conversion { gyro, accel, bias } = calibration.map(|own| own.conversion).unwrap_or_default();
    let format =
        Format::Imu(Box::new(Conversion { gyro: gyro * scales.gyro, accel: accel * scales.accel, bias }));
    let noise = noise(calibrated_noise.unwrap_or_default(), evidence.settings);
    plan.add(entry, base_from_imu, SensorModel::Imu(noise), format);

    plan.remarks.warnings.extend(doubts(imu, &base_from_imu, &plan.base_frame));

    let unit = if scales.accel.abs() < 0.5 * GRAVITY { "m/s²" } else { "g, converted to m/s²" };
    let noise = if calibrated_noise.is_some() { ", noise as calibrated" } else { "" };
    let conclusion =
        format!("{} in frame `{}`{}, in {unit}{noise}", entry.topic.name, entry.frame, entry.at_rate());
    plan.remarks.conclude("imu", conclusion);
    if !entry.topic.origins.is_empty() {
        plan.remarks.conclude("imu source", entry.topic.origins.join(" and "));
    }
    if let Some(reason) = reason {
        plan.remarks.conclude("imu choice", format!("{reason}. `imu.topic` chooses another"));
    }
    plan.remarks.conclude("imu mount", extrinsics::describe(&base_from_imu));
}

/// What gravity shows to be wrong with an IMU that can still be used.
fn doubts(Imu { entry, scales, .. }: &Imu, base_from_imu: &Pose, base_frame: &str) -> Vec<String> {
    let name = &entry.topic.name;
    let mut doubts = Vec::new();
    let force = mean_force(entry) * scales.accel;
    // REP 103 puts z up in `base_link`, but a sensor's own frame may well hang upside down.
    if base_frame.ends_with("base_link") && (base_from_imu * force).z < -UPSIDE_DOWN_COSINE * force.norm() {
        doubts.push(format!(
            "{name}: its accelerometer feels gravity upside down for `{base_frame}`, so its sign is flipped or its mount is \
             wrong. Unless the robot does start upside down, switch `imu.negate_accel` or correct the mount"
        ));
    }
    if let Some(error) = scales.gravity_error {
        doubts.push(format!(
            "{name}: at rest, its accelerometer reads {error:.2} times gravity. That is corrected. Check its driver's range"
        ));
    }
    doubts
}

/// The mean of the accelerometer's first readings, in its own unit. They are too few for the rig to have turned far.
fn mean_force(entry: &TopicSurvey) -> Vec3 {
    let count = (entry.rate().unwrap_or(0.0) * LEVEL_SPAN) as usize;
    let first = &entry.readings[..entry.readings.len().min(count.max(1))];
    first.iter().map(|reading| reading.accel).sum::<Vec3>() / first.len() as f64
}

/// Raises the IMU's noise on a legged robot, unless the user has given the noise. A node that does not read the legs
/// knows of them because `use` names them.
pub(super) fn allow_for_footfalls(plan: &mut Plan, settings: &Settings) {
    let has_legs = plan.rig.has(SensorKind::Legs) || settings.names(SensorKind::Legs);
    let is_given = settings.calibration.imu.as_ref().is_some_and(|imu| imu.noise.is_some())
        || settings.rig.imu.accelerometer_noise_density.is_some();
    for imu in plan.rig.of_kind_mut(SensorKind::Imu).filter(|_| has_legs && !is_given) {
        if let SensorModel::Imu(noise) = &mut imu.model {
            noise.aliasing = FOOTFALL_ALIASING;
        }
    }
}

/// The rig file's figures, else the given ones.
fn noise(calibrated: ImuNoise, settings: &Settings) -> ImuNoise {
    let section = &settings.rig.imu;
    let or = |given: Option<Positive>, fallback: f64| given.map_or(fallback, |given| given.0);
    ImuNoise {
        gyro: or(section.gyroscope_noise_density, calibrated.gyro),
        accel: or(section.accelerometer_noise_density, calibrated.accel),
        gyro_walk: or(section.gyroscope_random_walk, calibrated.gyro_walk),
        accel_walk: or(section.accelerometer_random_walk, calibrated.accel_walk),
        aliasing: 0.0,
    }
}

/// The accelerometer's unit is the one in which its median reading is gravity.
fn scales(entry: &TopicSurvey, settings: &Settings) -> Result<Scales> {
    let section = &settings.rig.imu;
    let readings = &entry.readings;
    let refuse = |cause: String, cure: &str| {
        Err(Error::input(&entry.topic.name, cause, format!("{cure}, or leave imu out of --use.")))
    };
    let Some(force) = median(readings.iter().map(|reading| reading.accel.norm())) else {
        let cause = entry.malformed.clone().unwrap_or("its readings are not numbers".into());
        return refuse(cause, "Check the IMU's driver");
    };
    if readings.len() >= FROZEN_READINGS && readings.iter().all(|reading| *reading == readings[0]) {
        let cause = format!("it is frozen: its first {} readings are the same", readings.len());
        return refuse(cause, "Check the IMU's driver");
    }
    if is_interleaved(entry, force) {
        return refuse(
            "its readings leap to and fro, as if two devices published on it".into(),
            "Give each IMU its own topic",
        );
    }
    if mean_force(entry).norm() < MIN_GRAVITY_SHARE * force {
        let cause = "its accelerometer has no steady part, so its driver has taken gravity out".into();
        return refuse(cause, "Use a topic that includes gravity");
    }
    let is_gravity = |scale: &f64| (0.5..2.0).contains(&(force * scale / GRAVITY));
    let units: &[f64] = match section.accel_unit {
        None => &[1.0, GRAVITY],
        Some(AccelUnit::Si) => &[1.0],
        Some(AccelUnit::G) => &[GRAVITY],
    };
    let Some(accel) = units.iter().copied().find(is_gravity) else {
        let cause = format!("its accelerometer reads {force:.3}, where gravity gives 9.8 m/s² or 1 g");
        return refuse(cause, "Use a topic that includes gravity, check `imu.accel_unit`");
    };
    let spread = quantile(readings.iter().map(|reading| (reading.accel.norm() / force - 1.0).abs()), 0.9);
    let is_at_rest =
        readings.len() >= FROZEN_READINGS && spread.is_some_and(|spread| spread < MAX_REST_SPREAD);
    let gravity_error =
        Some(force * accel / GRAVITY).filter(|ratio| is_at_rest && (ratio - 1.0).abs() > MAX_GRAVITY_ERROR);
    let accel = accel / gravity_error.unwrap_or(1.0) * if section.negate_accel { -1.0 } else { 1.0 };
    let gyro = if section.gyro_unit == Some(GyroUnit::Degrees) { 1.0_f64.to_radians() } else { 1.0 };
    match quantile(readings.iter().map(|reading| reading.gyro.norm() * gyro), 0.9) {
        Some(rate) if rate > MAX_TURN_RATE => {
            refuse(format!("its gyro reads {rate:.0} rad/s"), "Set `imu.gyro_unit: deg/s`")
        }
        _ => Ok(Scales { gyro, accel, gravity_error }),
    }
}

/// Whether most readings are far from the one before, and near the one before that. `force` is their usual size.
fn is_interleaved(entry: &TopicSurvey, force: f64) -> bool {
    let step = |lag: usize| {
        median(entry.readings.windows(lag + 1).map(|run| (run[lag].accel - run[0].accel).norm()))
    };
    let leaps =
        step(1).zip(step(2)).is_some_and(|(one, two)| one > MIN_LEAP_SHARE * force && one > LEAP_RATIO * two);
    leaps && entry.readings.len() >= FROZEN_READINGS
}
