//! Satellite fixes.

use surefoot_backend::Status;
use surefoot_geometry::{Pose, Vec3};
use surefoot_sim::Simulation;
use surefoot_types::{Measurement, SensorId};

use crate::Input;
use crate::sources::courtyard;

#[test]
fn fixes_place_the_map_on_earth_despite_outliers_and_an_outage() {
    let mut walk = courtyard(&[SensorId::ODOMETRY, SensorId::GNSS]);
    walk.inputs.retain(|(time, input)| input.source() != SensorId::GNSS || !(100.0..140.0).contains(time));
    for (time, input) in &mut walk.inputs {
        if let Input::Raw(Measurement::Fix(fix)) = input {
            // The very first fix, one in eleven, and a long reflection are 30 m off.
            let is_wild = ((2.0 * *time) as u32).is_multiple_of(11) || (200.0..215.0).contains(time);
            fix.place.latitude += if is_wild { 2.7e-4 } else { 0.0 };
        }
    }
    let outcome = walk.run();
    let found = outcome.corrected.georeference.unwrap();
    let metres = [
        (found.origin.latitude - Simulation::ORIGIN.latitude) * 111e3,
        (found.origin.longitude - Simulation::ORIGIN.longitude) * 75e3,
    ];
    assert!(
        metres[0].hypot(metres[1]) < 1.5 && (found.origin.altitude - Simulation::ORIGIN.altitude).abs() < 1.5,
        "{found:?}"
    );
    assert!(
        (found.heading - Simulation::HEADING).abs() < 2.0 * found.heading_sigma && found.heading_sigma < 0.04,
        "{found:?}"
    );
    let live =
        walk.error(outcome.fused.iter().map(|fused| (fused.odometry.stamp, fused.odometry.odom_from_base)));
    let last = walk.error(outcome.smoothed.iter().map(|pose| (pose.stamp, pose.pose)));
    assert!(last < 0.7 * live, "{last} and {live}");
    let status = |time: f64| outcome.health_at(time).sources[1].1;
    assert_eq!([120.0, 210.0, 228.0].map(status), [Status::Silent, Status::Rejected, Status::Good]);
}

/// The odometry's frame leans by 3°, so that the far side of the yard is 4 m too low.
#[test]
fn fixes_correct_a_tilt_and_are_not_refused_for_showing_it() {
    let mut walk = courtyard(&[SensorId::ODOMETRY, SensorId::GNSS]);
    for (_, input) in &mut walk.inputs {
        match input {
            Input::Raw(Measurement::Odometry(own)) => {
                own.odom_from_base = Pose::rotation(Vec3::y() * 0.05) * own.odom_from_base;
            }
            Input::Raw(Measurement::Fix(fix)) => {
                let antenna = walk.simulation.world_from_base(fix.stamp) * Pose::from(Simulation::ANTENNA);
                fix.place = Simulation::geodetic(&antenna.translation.vector);
                fix.variances = Vec3::repeat(0.1 * 0.1);
            }
            _ => {}
        }
    }
    let outcome = walk.run();
    let heights = outcome.smoothed.iter().map(|own| own.pose.translation.z);
    let spread = heights.clone().fold(f64::MIN, f64::max) - heights.fold(f64::MAX, f64::min);
    let is_refused =
        |fused: &&surefoot_backend::Fused| fused.health.sources.contains(&(SensorId::GNSS, Status::Rejected));
    let refused = outcome.fused.iter().filter(is_refused).count();
    assert!(spread < 0.6 && refused == 0, "{spread} m, {refused}");
}

#[test]
fn without_altitudes_the_origin_has_none() {
    let mut walk = courtyard(&[SensorId::ODOMETRY, SensorId::GNSS]);
    walk.inputs.retain(|(time, _)| *time < 40.0);
    for (_, input) in &mut walk.inputs {
        if let Input::Raw(Measurement::Fix(fix)) = input {
            fix.place.altitude = 0.0;
            fix.variances.z = 1e12;
        }
    }
    let origin = walk.run().corrected.georeference.unwrap().origin;
    assert!(
        origin.altitude.is_nan() && (origin.latitude - Simulation::ORIGIN.latitude).abs() < 1e-4,
        "{origin:?}"
    );
}
