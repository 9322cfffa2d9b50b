//! Lifts, vehicles, and a robot that is off its feet.

use surefoot_backend::{State, Status};
use surefoot_sim::{Halt, Incident, Scenario};
use surefoot_types::SensorId;

use crate::Walk;

/// The cameras, the LiDAR and the other sources of each rig.
const RIGS: [(usize, bool, &[SensorId]); 4] =
    [(2, false, &[]), (0, true, &[]), (0, false, &[SensorId::LEGS]), (2, true, &[SensorId::LEGS])];

/// A walk that goes on for five seconds after an incident, with the incident's span.
fn interrupted(
    incident: Incident,
    (cameras, has_lidar, others): (usize, bool, &[SensorId]),
) -> (Walk, [f64; 2]) {
    let halt = Halt { at: 7.0, incident };
    let scenario = Scenario { halt: Some(halt), ..Scenario::QUADRUPED };
    (Walk::new(scenario, halt.span()[1] + 5.0, cameras, has_lidar).with(others), halt.span())
}

#[test]
fn a_lift_is_ridden_to_the_right_storey() {
    for (rig, rise) in RIGS.into_iter().zip([5.5, -8.0, 3.0, -2.7]) {
        let (mut walk, [start, end]) = interrupted(Incident::Lift(rise), rig);
        let outcome = walk.run();
        let last = outcome.smoothed.last().unwrap();
        let truth =
            [&outcome.smoothed[0], last].map(|own| walk.simulation.world_from_base(own.stamp).translation.z);
        let error = last.pose.translation.z - outcome.smoothed[0].pose.translation.z - (truth[1] - truth[0]);
        let in_lift =
            [start - 0.5, start + 2.0, end - 0.5, end + 2.5].map(|time| outcome.health_at(time).is_in_lift);
        assert!(
            error.abs() < 0.1 && in_lift == [false, true, true, false] && outcome.counts.lift_rides == 1,
            "{rig:?}: {error} m, {in_lift:?}, {}",
            outcome.counts.lift_rides
        );
        assert!(outcome.seconds_unwarned(&walk) < 0.3, "{rig:?}: {}", outcome.seconds_unwarned(&walk));
        assert_eq!(outcome.health_at(end + 4.5).state, State::Good, "{rig:?}");
    }
}

#[test]
fn a_vehicle_and_an_escalator_are_lost() {
    for incident in [Incident::Vehicle, Incident::Escalator] {
        for rig in RIGS {
            let (mut walk, [start, end]) = interrupted(incident, rig);
            let outcome = walk.run();
            let held = outcome.seconds_where(|fused| {
                (start + 3.0..end).contains(&crate::seconds(fused.odometry.stamp))
                    && fused.health.state != State::Lost
            });
            assert!(
                held == 0.0 && outcome.health_at(start).state == State::Good,
                "{incident:?}, {rig:?}: {held} s"
            );
            let unwarned = outcome.seconds_unwarned(&walk);
            assert!(unwarned < 0.6, "{incident:?}, {rig:?}: {unwarned} s");
        }
    }
}

#[test]
fn off_its_feet_the_pose_goes_on_and_the_legs_stop_counting() {
    for incident in [Incident::Fall, Incident::Sitting, Incident::PickUp] {
        for rig in [(0, true, &[SensorId::LEGS][..]), (2, false, &[SensorId::LEGS])] {
            let (mut walk, [start, end]) = interrupted(incident, rig);
            let outcome = walk.assert_error_below(0.02);
            let legs_count =
                |time: f64| outcome.health_at(time).sources.contains(&(SensorId::LEGS, Status::Good));
            // Legs that lie still on the ground rightly say that the robot does.
            assert_eq!(
                [start, start + 3.0, end + 4.0].map(legs_count),
                [true, incident == Incident::Sitting, true],
                "{incident:?}, {rig:?}"
            );
            assert_eq!(
                (outcome.seconds_lost(), outcome.counts.lift_rides),
                (0.0, 0),
                "{incident:?}, {rig:?}"
            );
        }
    }
}

#[test]
fn legs_alone_that_are_picked_up_are_not_confidently_wrong() {
    for incident in [Incident::Fall, Incident::PickUp] {
        let (mut walk, [_, end]) = interrupted(incident, RIGS[2]);
        let outcome = walk.run();
        assert!(outcome.seconds_unwarned(&walk) < 0.3, "{incident:?}: {}", outcome.seconds_unwarned(&walk));
        assert_eq!(outcome.health_at(end + 4.5).state, State::Good, "{incident:?}");
    }
}
