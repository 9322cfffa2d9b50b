//! Any number of LiDARs, the lag, and how keyframes are tied on.

use surefoot_backend::{State, Status};
use surefoot_geometry::{Manifold, Mat6, Pose, Vec3, pose, so3};
use surefoot_sim::Scenario;
use surefoot_types::{AnchoredPose, Keyframe, SensorId, SensorKind, SensorModel};

use crate::{Input, Outcome, TROT, Walk, seconds};

impl Walk {
    /// Adds a LiDAR that faces backwards and reports so many seconds after the first.
    fn with_rear_lidar(mut self, delay: f64) -> Self {
        let base_from_rear = pose(so3::exp(&(Vec3::z() * 3.0)), Vec3::new(-0.3, 0.1, 0.2));
        let sensor = self.rig.add(base_from_rear, SensorModel::Lidar(Default::default()));
        let truth = |stamp| self.simulation.world_from_base(stamp) * base_from_rear;
        let mut added = Vec::new();
        for (time, input) in &self.inputs {
            let Input::Anchored(first, front) = input else { continue };
            let stamp = front.stamp.plus(delay);
            let keyframe = front.anchor.stamp.plus(delay);
            let anchor = Keyframe { stamp: keyframe, map_from_keyframe: truth(keyframe), ..front.anchor };
            let keyframe_from_sensor = truth(keyframe).inv_mul(&truth(stamp));
            let rear = AnchoredPose { stamp, anchor, keyframe_from_sensor, ..**front };
            added.extend((first.index == 0).then(|| (time + delay, Input::Anchored(sensor, Box::new(rear)))));
        }
        self.inputs.extend(added);
        self
    }

    /// The poses of one sensor.
    fn poses_of(&mut self, sensor: SensorId) -> impl Iterator<Item = &mut AnchoredPose> {
        self.inputs.iter_mut().filter_map(move |(_, input)| match input {
            Input::Anchored(own, anchored) if *own == sensor => Some(&mut **anchored),
            _ => None,
        })
    }
}

impl Outcome {
    /// The fewest seconds that the window spanned, once it had filled.
    fn shortest_lag(&self) -> f64 {
        let filled = self.fused.iter().filter(|fused| seconds(fused.odometry.stamp) > 2.0);
        filled.map(|fused| fused.odometry.stamp.since(fused.window[0].stamp)).reduce(f64::min).unwrap()
    }

    /// How far its final poses lie from another's at most, in m.
    fn distance_to(&self, other: &Self) -> f64 {
        assert_eq!(self.smoothed.len(), other.smoothed.len());
        let pairs = self.smoothed.iter().zip(&other.smoothed);
        pairs
            .map(|(own, other)| own.pose.inv_mul(&other.pose).translation.vector.norm())
            .reduce(f64::max)
            .unwrap()
    }
}

#[test]
fn further_sensors_do_not_shorten_the_lag() {
    let walks = [
        Walk::new(TROT, 4.0, 0, true),
        Walk::new(TROT, 4.0, 2, true),
        Walk::new(TROT, 4.0, 2, true).with_rear_lidar(0.03).with_rear_lidar(0.06),
    ];
    for mut walk in walks {
        let lag = walk.assert_error_below(0.008).shortest_lag();
        assert!((0.65..0.9).contains(&lag), "{lag}");
    }
}

#[test]
fn two_lidars_that_report_at_the_same_instants_give_each_instant_one_pose() {
    let alone = Walk::new(TROT, 4.0, 0, true).run();
    let together = Walk::new(TROT, 4.0, 0, true).with_rear_lidar(0.0).assert_error_below(0.004);
    let stamps = |outcome: &Outcome| outcome.smoothed.iter().map(|own| own.stamp).collect::<Vec<_>>();
    assert_eq!(stamps(&together), stamps(&alone));
}

#[test]
fn either_lidar_holds_the_estimate_while_the_other_sees_nothing() {
    for degenerate in [0, 1].map(SensorId::lidar) {
        let mut walk = Walk::new(TROT, 12.0, 0, true).with_rear_lidar(0.04);
        for anchored in walk.poses_of(degenerate).filter(|anchored| seconds(anchored.stamp) > 2.0) {
            anchored.information = Mat6::zeros();
        }
        let outcome = walk.assert_error_below(0.005);
        let health = &outcome.fused.last().unwrap().health;
        assert_eq!((health.state, health.reason()), (State::Degraded, format!("{degenerate} blind")));
    }
}

#[test]
fn a_second_lidar_that_freezes_is_rejected() {
    let rear = SensorId::lidar(1);
    let mut walk = Walk::new(Scenario::QUADRUPED, 6.0, 0, true).with_rear_lidar(0.04);
    let mut frozen = None;
    for anchored in walk.poses_of(rear).filter(|anchored| seconds(anchored.stamp) > 4.0) {
        *anchored = AnchoredPose { stamp: anchored.stamp, ..*frozen.get_or_insert(anchored.clone()) };
    }
    let outcome = walk.assert_error_below(0.01);
    let rejected =
        |sensor| outcome.fused.iter().any(|fused| fused.health.sources.contains(&(sensor, Status::Rejected)));
    assert!(rejected(rear) && !rejected(SensorId::lidar(0)));
}

/// A front end places its keyframes with the IMU's help. If that place counted as a measurement, the IMU would
/// count twice. Here each place is off by millimetres, and the scans fit the map as before.
#[test]
fn a_lidar_keyframes_place_in_its_map_cancels() {
    let mut walk = Walk::new(TROT, 6.0, 0, true);
    let before = walk.run();
    for anchored in walk.poses_of(SensorId::lidar(0)) {
        let error = misplacement(&anchored.anchor);
        anchored.anchor.map_from_keyframe *= error;
        anchored.keyframe_from_sensor = error.inv_mul(&anchored.keyframe_from_sensor);
    }
    let distance = walk.run().distance_to(&before);
    assert!(distance < 2e-5, "{distance}");
}

/// An event keyframe's place repeats a pose that has been fused, so it must not count again.
#[test]
fn an_event_keyframes_place_in_its_map_is_not_used() {
    let mut walk = Walk::new(TROT, 6.0, 0, true);
    let camera = walk.simulation.cameras[0].intrinsics;
    walk.rig.remove(SensorKind::Lidar);
    walk.rig.add(walk.simulation.lidar.base_from_lidar, SensorModel::EventCamera(camera));
    // Event odometry reports a keyframe's own pose against the keyframe before.
    let mut previous: Option<Keyframe> = None;
    for (_, input) in &mut walk.inputs {
        let Input::Anchored(sensor, anchored) = input else { continue };
        let anchor = previous.replace(anchored.anchor).unwrap_or(anchored.anchor);
        let map_from_sensor = anchored.anchor.map_from_keyframe * anchored.keyframe_from_sensor;
        anchored.keyframe_from_sensor = anchor.map_from_keyframe.inv_mul(&map_from_sensor);
        anchored.anchor = anchor;
        *sensor = SensorId::EVENTS;
    }
    let before = walk.assert_error_below(0.005);
    for anchored in walk.poses_of(SensorId::EVENTS) {
        anchored.anchor.map_from_keyframe *= misplacement(&anchored.anchor);
    }
    assert_eq!(walk.run().distance_to(&before), 0.0);
}

/// Some millimetres and milliradians, which differ from one keyframe to the next.
fn misplacement(keyframe: &Keyframe) -> Pose {
    let size = 0.005 * (2.0 * seconds(keyframe.stamp)).sin();
    Pose::identity().retract(&[0.2 * size, 0.0, -0.2 * size, size, -size, size])
}
