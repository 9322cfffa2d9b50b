//! The rig file's `sensors`, which come over all that TF and calibration files say, and how the rig calibrates itself.

use surefoot_geometry::{Mat3, Pose};
use surefoot_types::{CalibrationMode, CalibrationSettings, DepthPartner, SensorId, SensorKind};

use super::decisions::{Format, Input, Plan};
use super::{extrinsics, topics};
use crate::message::absolute;
use crate::rig_file::{Finite, SensorSetting};
use crate::{Error, Result, Settings, Survey};

/// No rolling shutter takes longer, in s.
const MAX_READOUT: f64 = 0.2;
/// An IMU's matrix differs from the identity by less than this in each entry.
const MAX_IMU_ERROR: f64 = 0.3;
/// A painting camera is in a depth camera's housing if it is nearer to it than this, in m, and turned by fewer radians.
const SAME_HOUSING: f64 = 0.07;

pub(super) fn apply(plan: &mut Plan, survey: &Survey, settings: &Settings) -> Result<()> {
    plan.rig.calibration = CalibrationSettings {
        mode: if settings.rig.self_calibration == Some(false) {
            CalibrationMode::Off
        } else {
            CalibrationMode::Online
        },
        moves_cameras: settings.rig.cameras.estimate_mounts,
        ..CalibrationSettings::default()
    };
    find_twins_of_depth_cameras(plan);
    for (name, setting) in &settings.rig.sensors {
        let Some(entry) = survey.topic(&absolute(name)) else {
            if !settings.is_live() {
                let known = topics::names(survey.topics().filter(|entry| plan.reads(&entry.topic.name)));
                plan.remarks
                    .warnings
                    .push(format!("`sensors`: the recording has no topic {name}. In use are {known}"));
            }
            continue;
        };
        let refusal = |cause: String| {
            Error::input(format!("`sensors`: {name}"), cause, "Correct it, or calibrate again.")
        };
        if setting.readout_s.0.abs() > MAX_READOUT {
            return Err(refusal(format!(
                "a `readout_s` of {} is longer than any shutter's",
                setting.readout_s.0
            )));
        }
        setting.base_from_sensor.map_or(Ok(()), |given| extrinsics::check(&given.0, entry))?;
        let mut sensors = Vec::new();
        for input in plan.inputs.iter_mut().filter(|input| input.topic == entry.topic.name) {
            tune(input, setting).map_err(refusal)?;
            sensors.push(input.sensor);
        }
        sensors.into_iter().for_each(|sensor| place(plan, sensor, setting));
    }
    Ok(())
}

impl Plan {
    /// Gives a sensor other extrinsics. The cameras that are one with it go along.
    pub fn move_sensor(&mut self, sensor: SensorId, base_from_sensor: Pose) {
        let rig = &mut self.rig;
        let Some(old) = rig.sensor_mut(sensor).map(|own| own.base_from_sensor) else { return };
        let real_cameras = rig.real_cameras().len();
        let is_partner = |partner: &DepthPartner| sensor == SensorId::new(SensorKind::Camera, partner.camera);
        let partners = (real_cameras..).zip(&rig.depth_partners).filter(|(_, partner)| is_partner(partner));
        let twins = rig.twins.iter().filter(|(_, twin)| *twin == sensor).map(|(painter, _)| *painter);
        let moved: Vec<SensorId> = partners
            .map(|(index, _)| SensorId::new(SensorKind::Camera, index))
            .chain(twins)
            .chain([sensor])
            .collect();
        for id in moved {
            rig.sensor_mut(id)
                .into_iter()
                .for_each(|own| own.base_from_sensor = base_from_sensor * old.inv_mul(&own.base_from_sensor));
        }
    }
}

fn find_twins_of_depth_cameras(plan: &mut Plan) {
    let rig = &mut plan.rig;
    let is_single = |painter: SensorId| rig.twins.iter().all(|(own, _)| *own != painter);
    let twins =
        rig.of_kind(SensorKind::Painter).filter(|painter| is_single(painter.id)).filter_map(|painter| {
            let depth = rig.of_kind(SensorKind::Depth).find(|depth| {
                let between = depth.base_from_sensor.inv_mul(&painter.base_from_sensor);
                between.translation.vector.norm().max(between.rotation.angle()) < SAME_HOUSING
            })?;
            Some((painter.id, depth.id))
        });
    let twins: Vec<_> = twins.collect();
    rig.twins.extend(twins);
}

fn tune(input: &mut Input, setting: &SensorSetting) -> std::result::Result<(), String> {
    let size = match input.format {
        Format::Image { size, .. } | Format::Painting { size, .. } | Format::DepthImage { size, .. } => {
            Some(size)
        }
        Format::Scan { .. } | Format::Cloud { .. } => None,
        Format::Imu(_) => return tune_imu(input, setting),
        _ => return Err("it is no LiDAR, frame camera, depth camera or IMU".into()),
    };
    if let Some(([width, height], [own_width, own_height])) =
        setting.light.as_ref().and_then(|light| light.size()).zip(size).filter(|(a, b)| a != b)
    {
        return Err(format!(
            "its `vignette` is {width} x {height}, but its images are {own_width} x {own_height}"
        ));
    }
    input.tuning.time_offset += setting.time_offset_s.0;
    input.tuning.depth_scale = setting.depth_scale.map(|scale| scale.0);
    input.tuning.light = setting.light.clone();
    Ok(())
}

fn tune_imu(input: &mut Input, setting: &SensorSetting) -> std::result::Result<(), String> {
    if setting.base_from_sensor.is_some() || setting.time_offset_s.0 != 0.0 {
        return Err(
            "the IMU's mount is `imu.base_from_imu`, and its clock is the one that the others follow".into(),
        );
    }
    let matrix = |entries: Option<[Finite; 9]>| {
        entries.map_or(Mat3::identity(), |all| Mat3::from_row_slice(&all.map(|own| own.0)))
    };
    let matrices = [setting.gyro_matrix, setting.accel_matrix].map(matrix);
    if matrices.iter().any(|own| (own - Mat3::identity()).amax() > MAX_IMU_ERROR) {
        return Err("`gyro_matrix` and `accel_matrix` must be near the identity".into());
    }
    input.tuning.imu_matrices = Some(matrices);
    Ok(())
}

fn place(plan: &mut Plan, sensor: SensorId, setting: &SensorSetting) {
    let real_cameras = plan.rig.real_cameras().len();
    // A virtual camera has a depth camera's topic, but its real camera's place and shutter.
    if sensor.kind == SensorKind::Camera && sensor.index >= real_cameras {
        return;
    }
    plan.rig.sensor_mut(sensor).into_iter().for_each(|own| own.readout = setting.readout_s.0);
    if let Some(given) = setting.base_from_sensor {
        plan.move_sensor(sensor, given.0);
        let conclusion =
            format!("{}: {}", plan.topic(sensor).unwrap_or_default(), extrinsics::describe(&given.0));
        plan.remarks.conclude("calibrated", conclusion);
    }
}
