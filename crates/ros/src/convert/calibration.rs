//! A calibration, to its message and back.

use r2r::surefoot_msgs::msg as msgs;
use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};
use surefoot_types::{Adjustment, Calibration, Knock, Lens, Quantity, SensorEstimate};

use super::{from_pose, header, pose, stamp, time};

/// More than any plan has.
const MAX_SENSORS: usize = 64;
/// No image has more pixels on a side, nor a longer focal length.
const MAX_PIXELS: f64 = 1e6;
/// No rolling shutter takes longer, in s.
const MAX_READOUT: f64 = 0.2;

pub(crate) fn calibration(own: &Calibration, base: &str) -> msgs::Calibration {
    let sensor = |own: &SensorEstimate| msgs::SensorCalibration {
        sensor: own.sensor.to_string(),
        base_from_sensor: pose(&own.base_from_sensor()),
        given: pose(&own.given),
        lens: own.lens.iter().map(lens).collect(),
        applied: adjustment(&own.applied),
        best: adjustment(&own.best),
        sigmas: adjustment(&own.sigmas),
    };
    msgs::Calibration {
        header: header(own.stamp, base),
        knocked: own.knock.map(|knock| knock.sensor.to_string()).unwrap_or_default(),
        knocked_at: own.knock.map(|knock| time(knock.stamp)).unwrap_or_default(),
        sensors: own.sensors.iter().map(sensor).collect(),
    }
}

/// None for a message that no rig could give.
pub(crate) fn from_calibration(message: &msgs::Calibration) -> Option<Calibration> {
    let sensor = |own: &msgs::SensorCalibration| {
        Some(SensorEstimate {
            sensor: own.sensor.parse().ok()?,
            given: from_pose(&own.given)?,
            lens: match &own.lens[..] {
                [] => None,
                [lens] => Some(from_lens(lens)?),
                _ => return None,
            },
            applied: from_adjustment(&own.applied)?,
            best: from_adjustment(&own.best)?,
            sigmas: from_adjustment(&own.sigmas)?,
        })
    };
    let sensors = Some(&message.sensors).filter(|all| all.len() <= MAX_SENSORS)?;
    Some(Calibration {
        stamp: stamp(&message.header.stamp),
        knock: message.knocked.parse().ok().map(|sensor| Knock { stamp: stamp(&message.knocked_at), sensor }),
        sensors: sensors.iter().map(sensor).collect::<Option<_>>()?,
    })
}

fn adjustment(own: &Adjustment) -> msgs::Adjustment {
    msgs::Adjustment {
        rotation: own.get(Quantity::Rotation).into(),
        position: own.get(Quantity::Position).into(),
        focal: own.get(Quantity::Focal).into(),
        centre: own.get(Quantity::Centre).into(),
        time_offset: own.time_offset(),
        readout: own.readout(),
        scale: own.get(Quantity::Scale)[0],
        gyro_matrix: own.get(Quantity::GyroMatrix).into(),
        accel_matrix: own.get(Quantity::AccelMatrix).into(),
    }
}

fn from_adjustment(message: &msgs::Adjustment) -> Option<Adjustment> {
    let msgs::Adjustment {
        rotation,
        position,
        focal,
        centre,
        time_offset,
        readout,
        scale,
        gyro_matrix,
        accel_matrix,
    } = message;
    let entries =
        [rotation, position, focal, centre, &[*time_offset, *readout, *scale][..], gyro_matrix, accel_matrix]
            .concat();
    Some(Adjustment(<[f64; Adjustment::DIM]>::try_from(entries).ok()?.into()))
        .filter(Adjustment::is_plausible)
}

fn lens(Lens { intrinsics, readout, is_fixed, has_events }: &Lens) -> msgs::Lens {
    let Intrinsics { focal, centre, size: [width, height], model } = *intrinsics;
    let (model, parameters) = match model {
        Model::Unified(xi, distortion) => (msgs::Lens::UNIFIED as u8, [&[xi], &distortion[..]].concat()),
        Model::Equidistant(coefficients) => (msgs::Lens::EQUIDISTANT as u8, coefficients.into()),
        Model::DoubleSphere(xi, alpha) => (msgs::Lens::DOUBLE_SPHERE as u8, vec![xi, alpha]),
        Model::Enhanced(alpha, beta) => (msgs::Lens::ENHANCED as u8, vec![alpha, beta]),
    };
    msgs::Lens {
        model,
        parameters,
        intrinsics: vec![focal.x, focal.y, centre.x, centre.y],
        width: width as u32,
        height: height as u32,
        readout: *readout,
        is_fixed: *is_fixed,
        has_events: *has_events,
    }
}

fn from_lens(message: &msgs::Lens) -> Option<Lens> {
    let is = |model| message.model == model;
    let model = match message.parameters[..] {
        [xi, ref distortion @ ..] if is(msgs::Lens::UNIFIED as u8) => {
            Model::Unified(xi, distortion.try_into().ok()?)
        }
        [k1, k2, k3, k4] if is(msgs::Lens::EQUIDISTANT as u8) => Model::Equidistant([k1, k2, k3, k4]),
        [xi, alpha] if is(msgs::Lens::DOUBLE_SPHERE as u8) => Model::DoubleSphere(xi, alpha),
        [alpha, beta] if is(msgs::Lens::ENHANCED as u8) => Model::Enhanced(alpha, beta),
        _ => return None,
    };
    let [fx, fy, cx, cy] = message.intrinsics[..].try_into().ok()?;
    let is_sound = [fx, fy, message.width.into(), message.height.into()]
        .iter()
        .all(|own| (1.0..MAX_PIXELS).contains(own))
        && message.parameters.iter().chain([&cx, &cy]).all(|own| own.abs() < MAX_PIXELS)
        && message.readout.abs() <= MAX_READOUT;
    let size = [message.width as usize, message.height as usize];
    let intrinsics = Intrinsics { focal: Pixel::new(fx, fy), centre: Pixel::new(cx, cy), size, model };
    is_sound.then_some(Lens {
        intrinsics,
        readout: message.readout,
        is_fixed: message.is_fixed,
        has_events: message.has_events,
    })
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::Pose;
    use surefoot_types::{SensorId, Stamp};

    use super::*;

    fn with_model(model: Model) -> Calibration {
        let intrinsics = Intrinsics {
            focal: Pixel::new(300.0, 301.0),
            centre: Pixel::new(160.0, 120.0),
            size: [320, 240],
            model,
        };
        let some = |seed: f64| Adjustment(std::array::from_fn(|i| 0.01 * (seed + i as f64).sin()).into());
        let camera = SensorEstimate {
            lens: Some(Lens { intrinsics, readout: 0.02, is_fixed: true, has_events: true }),
            applied: some(1.0),
            best: some(2.0),
            sigmas: some(3.0),
            ..SensorEstimate::as_given(SensorId::CAMERAS, Pose::translation(0.1, 0.2, 0.3))
        };
        let knock = Some(Knock { stamp: Stamp(3_000_000_001), sensor: SensorId::lidar(1) });
        Calibration { stamp: Stamp(5_000_000_002), knock, sensors: vec![camera] }
    }

    #[test]
    fn a_calibration_comes_back_whole() {
        for model in [
            Model::Unified(0.5, [0.1; 8]),
            Model::Equidistant([0.2; 4]),
            Model::DoubleSphere(0.1, 0.6),
            Model::Enhanced(0.6, 1.1),
        ] {
            let own = with_model(model);
            assert_eq!(from_calibration(&calibration(&own, "base")), Some(own));
        }
    }

    #[test]
    fn an_impossible_one_is_refused() {
        let damages: [fn(&mut msgs::SensorCalibration); 5] = [
            |own| own.sensor = "sonar".into(),
            |own| own.applied.focal[0] = -1.0,
            |own| own.applied.time_offset = f64::NAN,
            |own| own.lens[0].height = 0,
            |own| own.lens[0].parameters.truncate(3),
        ];
        for damage in damages {
            let mut message = calibration(&with_model(Model::Equidistant([0.0; 4])), "base");
            damage(&mut message.sensors[0]);
            assert_eq!(from_calibration(&message), None);
        }
    }
}
