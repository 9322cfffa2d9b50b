//! Which topic is the IMU, and what its units are.

use surefoot_geometry::inertial::GRAVITY;
use surefoot_geometry::{median, quantile};
use surefoot_types::ImuNoise;

use super::{Remarks, choose};
use crate::message::{Kind, absolute};
use crate::rig_file::{AccelUnit, GyroUnit, Positive};
use crate::{Error, Result, Sensor, Settings, Survey, TopicSurvey};

#[derive(Clone, Debug)]
pub(crate) struct ImuInput {
    pub(crate) topic: String,
    /// The factors to rad/s and m/s².
    pub(crate) gyro_scale: f64,
    pub(crate) accel_scale: f64,
}

pub(super) fn plan<'a>(
    survey: &'a Survey,
    settings: &Settings,
    remarks: &mut Remarks,
) -> Result<Option<(&'a TopicSurvey, ImuInput)>> {
    if !settings.allows(Sensor::Imu) {
        return Ok(None);
    }
    let candidates: Vec<_> = survey.topics().filter(|entry| entry.topic.kind == Kind::Imu).collect();
    let calibrated = settings.calibration.imu.as_ref().and_then(|imu| imu.topic.as_deref());
    let calibrated =
        calibrated.filter(|name| candidates.iter().any(|entry| entry.topic.name == absolute(name)));
    let Some(entry) = choose(&candidates, settings.rig.imu.topic.as_deref().or(calibrated), "imu.topic")?
    else {
        if settings.names(Sensor::Imu) {
            return Err(Error::input(
                "--use",
                "the recording has no sensor_msgs/Imu",
                "Take imu off the list.",
            ));
        }
        if survey.topics().all(|entry| entry.topic.kind != Kind::Odometry) {
            remarks
                .warnings
                .push("no IMU: z is not known to be up, and fast motion is followed less well".into());
        }
        return Ok(None);
    };
    let (gyro_scale, accel_scale) = scales(entry, settings)?;
    let unit = if accel_scale == 1.0 { "m/s²" } else { "g, converted to m/s²" };
    let rate = entry.at_rate();
    let noise = if settings.calibration.imu.is_some() { ", noise as calibrated" } else { "" };
    remarks
        .conclusions
        .push(("imu", format!("{} in frame `{}`{rate}, in {unit}{noise}", entry.topic.name, entry.frame)));
    Ok(Some((entry, ImuInput { topic: entry.topic.name.clone(), gyro_scale, accel_scale })))
}

/// The rig file's figures, else the calibration's, else the defaults.
pub(super) fn noise(settings: &Settings) -> ImuNoise {
    let section = &settings.rig.imu;
    let calibrated = settings.calibration.imu.as_ref().map(|imu| imu.noise).unwrap_or_default();
    let or = |given: Option<Positive>, fallback: f64| given.map_or(fallback, |given| given.0);
    ImuNoise {
        gyro: or(section.gyroscope_noise_density, calibrated.gyro),
        accel: or(section.accelerometer_noise_density, calibrated.accel),
        gyro_walk: or(section.gyroscope_random_walk, calibrated.gyro_walk),
        accel_walk: or(section.accelerometer_random_walk, calibrated.accel_walk),
        aliasing: 0.0,
    }
}

fn scales(entry: &TopicSurvey, settings: &Settings) -> Result<(f64, f64)> {
    let section = &settings.rig.imu;
    let readings = &entry.readings;
    let refuse = |cause: String, cure: &str| {
        Err(Error::input(&entry.topic.name, cause, format!("{cure}, or leave imu out of --use.")))
    };
    let Some(force) = median(readings.iter().map(|reading| reading.accel.norm())) else {
        return refuse(
            entry.malformed.clone().unwrap_or("its readings are not numbers".into()),
            "Check the IMU's driver",
        );
    };
    if readings.len() >= 50 && readings.iter().all(|reading| *reading == readings[0]) {
        return refuse(
            format!("it is frozen: its first {} readings are the same", readings.len()),
            "Check the IMU's driver",
        );
    }
    let is_gravity = |scale: &f64| (0.5..2.0).contains(&(force * scale / GRAVITY));
    let units: &[f64] = match section.accel_unit {
        None => &[1.0, GRAVITY],
        Some(AccelUnit::Si) => &[1.0],
        Some(AccelUnit::G) => &[GRAVITY],
    };
    let Some(accel_scale) = units.iter().copied().find(is_gravity) else {
        let cause = format!("its accelerometer reads {force:.3}, where gravity gives 9.8 m/s² or 1 g");
        return refuse(cause, "Use a topic that includes gravity, check `imu.accel_unit`");
    };
    let gyro_scale = if section.gyro_unit == Some(GyroUnit::Degrees) { 1.0_f64.to_radians() } else { 1.0 };
    match quantile(readings.iter().map(|reading| reading.gyro.norm() * gyro_scale), 0.9) {
        Some(rate) if rate > 20.0 => {
            refuse(format!("its gyro reads {rate:.0} rad/s"), "Set `imu.gyro_unit: deg/s`")
        }
        _ => Ok((gyro_scale, accel_scale)),
    }
}
