//! The health says lost when the pose strays, and only then.

use surefoot_backend::{Doubt, Fused, State};
use surefoot_geometry::Mat6;
use surefoot_sim::Scenario;
use surefoot_types::{SensorId, SensorKind};

use crate::{Input, Outcome, TROT, Walk, seconds};

impl Outcome {
    /// The seconds in which some test holds of the live estimate.
    pub(crate) fn seconds_where(&self, holds: impl Fn(&Fused) -> bool) -> f64 {
        let pairs = self.fused.windows(2).filter(|pair| holds(&pair[1]));
        pairs.map(|pair| pair[1].odometry.stamp.since(pair[0].odometry.stamp)).sum()
    }

    pub(crate) fn seconds_lost(&self) -> f64 {
        self.seconds_where(|fused| fused.health.state == State::Lost)
    }

    /// Those in which the pose had strayed by 0.15 m within two seconds, and the health had not said so since.
    pub(crate) fn seconds_unwarned(&self, walk: &Walk) -> f64 {
        self.seconds_where(|fused| {
            let now = &fused.odometry;
            let earlier = self.fused.partition_point(|other| now.stamp.since(other.odometry.stamp) > 2.0);
            let then = &self.fused[earlier].odometry;
            let [from, to] = [then, now].map(|own| walk.simulation.world_from_base(own.stamp));
            let way = then.odom_from_base.inv_mul(&now.odom_from_base).translation.vector;
            let mut since =
                self.fused[earlier..].iter().take_while(|other| other.odometry.stamp <= now.stamp);
            (way - from.inv_mul(&to).translation.vector).norm() > 0.15
                && since.all(|other| other.health.state != State::Lost)
        })
    }
}

#[test]
fn clean_walks_are_never_lost() {
    for scenario in [Scenario::QUADRUPED, Scenario::THIGH] {
        for (cameras, has_lidar) in [(2, false), (0, true)] {
            let outcome = Walk::new(scenario, 15.0, cameras, has_lidar).run();
            assert_eq!(outcome.seconds_lost(), 0.0);
        }
    }
    for has_imu in [true, false] {
        let mut walk = Walk::new(Scenario::QUADRUPED, 15.0, 0, false).with(&[SensorId::ODOMETRY]);
        if !has_imu {
            walk.rig.remove(SensorKind::Imu);
            walk.inputs.retain(|(_, input)| input.source() != SensorId::IMU);
        }
        assert_eq!(walk.run().seconds_lost(), 0.0, "{has_imu}");
    }
}

/// From 4 s to 8 s the LiDAR sees nothing along its x, and reports that the robot stands. No IMU knows better.
#[test]
fn a_blind_lidar_alone_is_lost_in_time_and_the_covariance_covers_the_error() {
    let mut walk = Walk::new(TROT, 12.0, 0, true);
    walk.rig.remove(SensorKind::Imu);
    for (time, input) in &mut walk.inputs {
        if let Input::Anchored(_, own) = input
            && (4.0..8.0).contains(time)
        {
            own.information = Mat6::from_diagonal(&[1e6, 1e6, 1e6, 0.0, 0.0, 1e6].into());
            own.keyframe_from_sensor.translation.x = 0.0;
        }
    }
    let outcome = walk.run();
    let states = [3.5, 5.0, 8.0, 11.7].map(|time| outcome.health_at(time).state);
    assert_eq!(states, [State::Good, State::Lost, State::Lost, State::Good]);
    assert!(outcome.seconds_unwarned(&walk) < 0.25, "{}", outcome.seconds_unwarned(&walk));
    for fused in outcome.fused.iter().filter(|fused| fused.health.state == State::Lost) {
        assert!(fused.odometry.pose_covariance[(3, 3)].sqrt() >= 0.149);
    }
}

#[test]
fn an_impossible_speed_is_lost_at_once() {
    let mut walk = Walk::new(TROT, 2.8, 0, true);
    walk.rig.remove(SensorKind::Imu);
    for (time, input) in &mut walk.inputs {
        if let Input::Anchored(_, own) = input {
            own.keyframe_from_sensor.translation.x += 70.0 * (*time - 2.0).max(0.0);
        }
    }
    let outcome = walk.run();
    assert_eq!(outcome.health_at(1.8).state, State::Good);
    assert_eq!(outcome.health_at(2.2).doubt, Some(Doubt::Impossible));
    assert_eq!(outcome.health_at(2.6).state, State::Lost);
}

/// From 3 s on, two features in three keep their places in the image, as on someone who walks just ahead.
#[test]
fn the_imu_and_the_legs_know_better_than_most_features() {
    let mut walk = Walk::new(TROT, 8.0, 2, false).with(&[SensorId::LEGS]);
    let mut companion = walk.frames().find(|(time, _)| **time > 1.0).unwrap().1.views.clone();
    companion.iter_mut().flat_map(|view| &mut view.features).for_each(|feature| feature.id += 10_000);
    for (_, frames) in walk.frames().filter(|(time, _)| **time > 3.0) {
        for (view, fixed) in frames.views.iter_mut().zip(&companion) {
            view.features.retain(|feature| feature.id % 2 == 0);
            view.features.extend_from_slice(&fixed.features);
        }
    }
    assert_eq!(walk.assert_error_below(0.02).seconds_lost(), 0.0);
}

#[test]
fn an_imu_of_ten_hertz_does_no_harm() {
    for (cameras, has_lidar) in [(2, false), (0, true)] {
        let error = |has_imu: bool| {
            let mut walk = Walk::new(Scenario::QUADRUPED, 12.0, cameras, has_lidar);
            walk.inputs.retain(|(time, input)| {
                input.source() != SensorId::IMU || (400.0 * time).round() % 40.0 == 0.0
            });
            if !has_imu {
                walk.rig.remove(SensorKind::Imu);
            }
            let outcome = walk.run();
            assert!(seconds(outcome.smoothed[0].stamp) < 2.0);
            walk.error(outcome.smoothed.iter().map(|own| (own.stamp, own.pose)))
        };
        let with = error(true);
        let without = error(false);
        assert!(with < 1.3 * without + 0.002, "{cameras} cameras: {with} against {without}");
    }
}
