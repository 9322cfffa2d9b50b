//! A first velocity from the IMU alone, for a rig that has only just set off.
//!
//! An event camera sees nothing until it moves, and a single one then takes seconds to learn the scale.

use surefoot_geometry::Vec3;
use surefoot_geometry::inertial::{Kinematics, Reading};
use surefoot_geometry::preintegration::Preintegration;
use surefoot_types::{ImuHistory, Stamp};

/// The IMU must have been calm for this many seconds.
const CALM_DURATION: f64 = 0.75;
/// The biases are from its first so many, since a gentle start may be in the rest.
const AVERAGED_DURATION: f64 = 0.5;
/// The search goes back in steps of this many seconds.
const SEARCH_STEP: f64 = 0.25;
/// And by so many steps at most.
const SEARCH_STEPS: u8 = 14;
/// At rest the readings scatter by less than this, in rad/s and m/s².
const MAX_SCATTER: [f64; 2] = [0.02, 0.3];
/// A higher mean rate, in rad/s, is no bias.
const MAX_GYRO_BIAS: f64 = 0.05;
/// The velocity's standard deviation grows by this much, in m/s², mostly as the accelerometer's bias turns with the rig.
const SIGMA_GROWTH: f64 = 0.02;

/// The body's velocity in its own frame, and its standard deviation, in m/s. None unless the IMU was lately at rest.
pub(crate) fn velocity_since_rest(imu: &ImuHistory, now: Stamp) -> Option<(Vec3, f64)> {
    let starts = (0..SEARCH_STEPS).map(|step| now.plus(-CALM_DURATION - f64::from(step) * SEARCH_STEP));
    let start = starts.take_while(|start| imu.covers(*start, now)).find(|start| is_calm(imu, *start))?;
    let at_rest = mean(&readings(imu, start, AVERAGED_DURATION));
    let bias = Reading { gyro: at_rest.gyro, accel: Vec3::zeros() };
    let body = Preintegration::new(bias, imu.steps(start, now)).predict(
        &Kinematics::default(),
        &bias,
        &-at_rest.accel,
    );
    Some((body.rotation.inverse() * body.velocity, SIGMA_GROWTH * now.since(start)))
}

fn is_calm(imu: &ImuHistory, start: Stamp) -> bool {
    let readings = readings(imu, start, CALM_DURATION);
    let mean = mean(&readings);
    let scatter = |deviation: &dyn Fn(&Reading) -> Vec3| {
        (readings.iter().map(|own| deviation(own).norm_squared()).sum::<f64>() / readings.len() as f64).sqrt()
    };
    mean.gyro.norm() < MAX_GYRO_BIAS
        && scatter(&|own| own.gyro - mean.gyro) < MAX_SCATTER[0]
        && scatter(&|own| own.accel - mean.accel) < MAX_SCATTER[1]
}

fn readings(imu: &ImuHistory, start: Stamp, duration: f64) -> Vec<Reading> {
    imu.steps(start, start.plus(duration)).map(|step| step.end).collect()
}

fn mean(readings: &[Reading]) -> Reading {
    let of = |part: fn(&Reading) -> Vec3| readings.iter().map(part).sum::<Vec3>() / readings.len() as f64;
    Reading { gyro: of(|own| own.gyro), accel: of(|own| own.accel) }
}

#[cfg(test)]
mod tests {
    use surefoot_sim::{Scenario, Simulation};

    use super::*;

    fn after(standing: f64, seconds: f64) -> (Option<(Vec3, f64)>, Vec3) {
        let simulation = Simulation::new(Scenario { standing, seconds, ..Scenario::EVENTS });
        let mut imu = ImuHistory::default();
        assert!(simulation.imu_samples().all(|sample| imu.push(sample)));
        let now = Simulation::START.plus(seconds - 0.1);
        let pose = |offset: f64| simulation.world_from_base(now.plus(offset)) * simulation.imu.base_from_imu;
        (velocity_since_rest(&imu, now), pose(0.0).inv_mul(&pose(1e-4)).translation.vector / 1e-4)
    }

    #[test]
    fn the_velocity_is_known_soon_after_a_rest_and_not_otherwise() {
        let (found, truth) = after(1.5, 3.0);
        let (velocity, sigma) = found.unwrap();
        assert!(
            truth.norm() > 0.4 && (velocity - truth).norm() < sigma && sigma < 0.06,
            "{velocity} {truth}"
        );
        assert!(after(0.0, 3.0).0.is_none() && after(1.5, 7.0).0.is_none());
    }
}
