//! Legs and external odometry, and what becomes of a source that fails.

use surefoot_backend::{State, Status};
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_sim::{Place, Scenario, Simulation};
use surefoot_types::SensorId;
use surefoot_types::{Measurement, SensorKind, SensorModel, Stamp};

use crate::{Input, Outcome, TROT, Walk, seconds};

const ALL: [SensorId; 6] = [
    SensorId::IMU,
    SensorId::lidar(0),
    SensorId::CAMERAS,
    SensorId::LEGS,
    SensorId::ODOMETRY,
    SensorId::GNSS,
];

impl Input {
    pub(crate) fn source(&self) -> SensorId {
        match self {
            Self::Frames(_) => SensorId::CAMERAS,
            Self::Anchored(sensor, _) => *sensor,
            Self::DescriptorScan(_) => SensorId::lidar(0),
            Self::Raw(Measurement::Imu(_)) => SensorId::IMU,
            Self::Raw(Measurement::Odometry(_)) => SensorId::ODOMETRY,
            Self::Raw(Measurement::Fix(_)) => SensorId::GNSS,
            Self::Raw(_) => SensorId::LEGS,
        }
    }
}

impl Outcome {
    pub(crate) fn health_at(&self, time: f64) -> &surefoot_backend::Health {
        &self.fused.iter().find(|fused| seconds(fused.odometry.stamp) > time).unwrap().health
    }

    /// How much any step of the live poses differs from the true one, in m.
    fn largest_jump(&self, walk: &Walk) -> f64 {
        let step = |pair: &[surefoot_backend::Fused]| {
            let [from, to] = [&pair[0].odometry, &pair[1].odometry];
            let truth = walk
                .simulation
                .world_from_base(from.stamp)
                .inv_mul(&walk.simulation.world_from_base(to.stamp));
            (from.odom_from_base.inv_mul(&to.odom_from_base).translation.vector - truth.translation.vector)
                .norm()
        };
        self.fused.windows(2).map(step).fold(0.0, f64::max)
    }
}

#[test]
fn legs_find_their_contact_by_efforts_by_forces_or_by_motion_alone() {
    for (has_efforts, has_forces) in [(true, false), (false, true), (false, false)] {
        let mut walk = Walk::new(Scenario::QUADRUPED, 20.0, 0, false).with(&[SensorId::LEGS]);
        walk.inputs.retain(|(_, input)| has_forces || !matches!(input, Input::Raw(Measurement::Force(_))));
        for (_, input) in walk.inputs.iter_mut().filter(|_| !has_efforts) {
            if let Input::Raw(Measurement::Joints(sample)) = input {
                sample.legs.iter_mut().for_each(|leg| leg.efforts = None);
            }
        }
        let outcome = walk.assert_error_below(0.03);
        assert!(outcome.counts.slips > 10 && outcome.health_at(10.0).state == State::Good);
        assert!(
            outcome.fused.windows(2).all(|pair| pair[1].odometry.stamp.since(pair[0].odometry.stamp) < 0.101)
        );
    }
}

#[test]
fn a_round_foot_taken_for_a_point_comes_out_short() {
    let mut walk = Walk::new(Scenario { place: Place::Corridor, ..Scenario::QUADRUPED }, 15.0, 0, false)
        .with(&[SensorId::LEGS]);
    walk.assert_error_below(0.02);
    walk.change_legs(|leg| leg.radius = 0.0);
    let outcome = walk.run();
    assert!(walk.error(outcome.smoothed.iter().map(|pose| (pose.stamp, pose.pose))) > 0.1);
}

#[test]
fn standing_legs_hold_the_heading_too() {
    let outcome =
        Walk::new(Scenario { standing: 99.0, ..TROT }, 30.0, 0, false).with(&[SensorId::LEGS]).run();
    let moved = outcome.smoothed[0].pose.inv_mul(&outcome.smoothed.last().unwrap().pose);
    assert!(moved.translation.vector.norm() < 0.003 && moved.rotation.angle() < 0.003, "{moved}");
}

#[test]
fn a_velocity_bias_that_the_lidar_has_shown_carries_on_without_it() {
    let mut walk = Walk::new(Scenario { place: Place::Corridor, ..Scenario::QUADRUPED }, 25.0, 0, true)
        .with(&[SensorId::LEGS]);
    walk.change_legs(|leg| leg.radius = 0.0);
    walk.inputs.retain(|(time, input)| input.source() != SensorId::lidar(0) || *time < 12.0);
    walk.assert_error_below(0.04);
}

#[test]
fn legs_that_start_in_mid_stride_keep_the_gyros_heading() {
    for seed in 1..5 {
        let mut walk = Walk::new(Scenario { seed, ..TROT }, 5.0, 0, false).with(&[SensorId::LEGS]);
        // Real feet scuff, and no estimate of the gyro's bias may explain that.
        walk.change_legs(|leg| leg.joints[0].parent_from_joint.translation.y *= 1.3);
        let poses = walk.run().smoothed;
        let [first, last] = [poses[0], poses[poses.len() - 1]];
        let truth = [first, last].map(|own| walk.simulation.world_from_base(own.stamp));
        let error = first.pose.inv_mul(&last.pose).inv_mul(&truth[0].inv_mul(&truth[1])).rotation.angle();
        assert!(error < 3.0_f64.to_radians(), "seed {seed}: {error}");
    }
}

/// Legs that are pitched by 0.02 rad would make half a metre of the corridor's length into height.
#[test]
fn height_does_not_creep_on_level_ground_but_stairs_still_count() {
    let climb = |place: Place, seconds: f64| {
        let mut walk =
            Walk::new(Scenario { place, ..Scenario::QUADRUPED }, seconds, 0, false).with(&[SensorId::LEGS]);
        let pitch = Pose::rotation(Vec3::y() * 0.02);
        walk.change_legs(|leg| leg.joints[0].parent_from_joint = pitch * leg.joints[0].parent_from_joint);
        let poses = walk.run().smoothed;
        poses[poses.len() - 1].pose.translation.z - poses[0].pose.translation.z
    };
    let level = climb(Place::Corridor, 25.0);
    let upstairs = climb(Place::House, 22.0);
    assert!(level.abs() < 0.1 && (upstairs - 2.72).abs() < 0.25, "{level} and {upstairs}");
}

#[test]
fn odometry_alone_keeps_its_frame_and_its_poses() {
    let mut walk = Walk::new(Scenario::THIGH, 8.0, 0, false).with(&[SensorId::ODOMETRY]);
    walk.rig.remove(SensorKind::Imu);
    let outcome = walk.run();
    let given = walk.simulation.external_poses().collect::<Vec<_>>();
    assert_eq!(outcome.smoothed.len(), given.len());
    for (own, given) in outcome.smoothed.iter().zip(given) {
        assert!((own.pose.to_matrix() - given.odom_from_base.to_matrix()).norm() < 1e-3);
    }
}

#[test]
fn each_source_in_turn_is_cut_for_ten_seconds_without_a_jump() {
    for cut in ALL {
        let mut walk = Walk::new(Scenario::QUADRUPED, 17.0, 2, true).with(&ALL);
        walk.inputs.retain(|(time, input)| input.source() != cut || !(4.0..14.0).contains(time));
        let outcome = walk.assert_error_below(0.02);
        let during = outcome.health_at(9.0);
        assert!(
            during.state == State::Degraded && during.sources.contains(&(cut, Status::Silent)),
            "{during:?}"
        );
        assert_eq!(outcome.health_at(16.0).state, State::Good, "{cut}");
        assert!(outcome.largest_jump(&walk) < 0.02, "{cut}: {}", outcome.largest_jump(&walk));
    }
}

#[test]
fn with_all_silent_the_estimate_is_lost_and_comes_back_without_a_jump() {
    let mut walk = Walk::new(Scenario::QUADRUPED, 28.0, 0, true).with(&[SensorId::LEGS]);
    walk.inputs.retain(|(time, input)| input.source() == SensorId::IMU || !(5.0..15.0).contains(time));
    let outcome = walk.run();
    let sigma = |time: f64| {
        outcome.propagated.iter().find(|pose| seconds(pose.stamp) > time).unwrap().pose_covariance[(3, 3)]
            .sqrt()
    };
    assert_eq!(
        [4.0, 8.0, 27.0].map(|time| outcome.health_at(time).state),
        [State::Good, State::Lost, State::Good]
    );
    assert!(
        sigma(14.0) > 10.0 * sigma(4.0) && outcome.largest_jump(&walk) < 0.05,
        "{}",
        outcome.largest_jump(&walk)
    );
}

/// From 4 s to 7 s, each source says that the robot has stopped.
#[test]
fn a_source_that_freezes_is_rejected_and_taken_back() {
    for frozen in [SensorId::lidar(0), SensorId::CAMERAS, SensorId::LEGS, SensorId::ODOMETRY] {
        let mut walk = Walk::new(Scenario::QUADRUPED, 10.0, 2, true).with(&ALL);
        let mut last = None;
        for (time, input) in
            walk.inputs.iter_mut().filter(|(time, input)| input.source() == frozen && *time < 7.0)
        {
            match (input, last.as_ref().filter(|_| *time > 4.0)) {
                (Input::Anchored(_, own), Some(Input::Anchored(_, last))) => {
                    (own.anchor, own.keyframe_from_sensor) = (last.anchor, last.keyframe_from_sensor)
                }
                (Input::Frames(own), Some(Input::Frames(last))) => own.views.clone_from(&last.views),
                (Input::Raw(Measurement::Joints(own)), Some(Input::Raw(Measurement::Joints(last)))) => {
                    own.legs.clone_from(&last.legs)
                }
                (Input::Raw(Measurement::Odometry(own)), Some(Input::Raw(Measurement::Odometry(last)))) => {
                    own.odom_from_base = last.odom_from_base
                }
                (Input::Raw(Measurement::Force(_)), _) => {}
                (input, _) => last = Some(input.clone()),
            }
        }
        let outcome = walk.assert_error_below(0.01);
        let ailing = |time: f64| {
            outcome
                .health_at(time)
                .sources
                .iter()
                .copied()
                .filter(|(_, status)| *status != Status::Good)
                .collect::<Vec<_>>()
        };
        assert_eq!((ailing(4.7), ailing(9.0)), (vec![(frozen, Status::Rejected)], vec![]));
        assert!(matches!(ailing(6.5)[..], [(source, _)] if source == frozen), "{:?}", ailing(6.5));
    }
}

#[test]
fn no_added_source_makes_the_lidar_worse() {
    let error = |cameras: usize, added: &[SensorId]| {
        let mut walk = Walk::new(Scenario::QUADRUPED, 15.0, cameras, true).with(added);
        let outcome = walk.run();
        walk.error(outcome.smoothed.iter().map(|pose| (pose.stamp, pose.pose)))
    };
    let alone = error(0, &[]);
    for (cameras, added) in
        [(2, &[][..]), (0, &[SensorId::LEGS]), (0, &[SensorId::ODOMETRY]), (0, &[SensorId::GNSS]), (2, &ALL)]
    {
        assert!(
            error(cameras, added) < 1.1 * alone + 2e-4,
            "{added:?}: {} against {alone}",
            error(cameras, added)
        );
    }
}

pub(crate) fn courtyard(sources: &[SensorId]) -> Walk {
    let mut walk = Walk::new(Scenario::COURTYARD, f64::INFINITY, 0, false).with(sources);
    walk.rig.remove(SensorKind::Imu);
    walk.inputs.retain(|(_, input)| input.source() != SensorId::IMU);
    walk
}

impl Walk {
    /// Adds what the LiDAR sees twice a second, but not its odometry.
    fn with_descriptor_scans(mut self, seen_at: impl Fn(Stamp) -> Stamp) -> Self {
        self.rig.add(self.simulation.lidar.base_from_lidar, SensorModel::Lidar(Default::default()));
        self.rig.closes_loops = true;
        for stamp in (1..)
            .map(|count| Simulation::START.plus(0.7 * f64::from(count)))
            .take_while(|stamp| seconds(*stamp) < self.simulation.duration())
        {
            let scan = self.simulation.instant_scan(seen_at(stamp), 3);
            self.inputs.push((
                seconds(stamp) + 0.3,
                Input::DescriptorScan(surefoot_types::PlacedScan { stamp, ..scan }),
            ));
        }
        self
    }
}

#[test]
fn a_drifting_loop_of_300_m_is_closed_and_odom_does_not_jump() {
    let mut walk = courtyard(&[SensorId::ODOMETRY]).with_descriptor_scans(|stamp| stamp);
    let outcome = walk.run();
    let gap = |from: &Pose, to: &Pose, stamps: [Stamp; 2]| {
        let truth =
            walk.simulation.world_from_base(stamps[0]).inv_mul(&walk.simulation.world_from_base(stamps[1]));
        (from.inv_mul(to).translation.vector - truth.translation.vector).norm()
    };
    let first = outcome.smoothed[500];
    let last = outcome.smoothed[outcome.smoothed.len() - 200];
    let live = &outcome.fused[outcome.fused.len() - 200].odometry;
    let drift = gap(&first.pose, &live.odom_from_base, [first.stamp, live.stamp]);
    let closed = [
        gap(&first.pose, &last.pose, [first.stamp, last.stamp]),
        gap(
            &first.pose,
            &(outcome.map_from_local[outcome.fused.len() - 200] * live.local_from_odom * live.odom_from_base),
            [first.stamp, live.stamp],
        ),
    ];
    assert!(
        outcome.graph_counts.loops >= 3 && drift > 1.5 && closed.iter().all(|gap| *gap < 0.2),
        "{drift} became {closed:?}"
    );
    assert!(outcome.largest_jump(&walk) < 0.005);
}

/// The same 12 s are walked again, with the same scans, but at another place.
#[test]
fn twin_corridors_and_storeys_do_not_join_but_a_return_does() {
    for (apart, joins) in
        [(Vec3::new(0.3, 0.2, 0.1), true), (Vec3::z() * 2.7, false), (Vec3::y() * 3.0, false)]
    {
        let mut walk = Walk::new(TROT, 34.0, 0, false).with(&[SensorId::ODOMETRY]);
        // Out for 12 s, back in 10 s while moving over, and out again.
        let again = |time: f64| {
            Simulation::START.plus(if time < 22.0 {
                time.min(12.0 - 1.2 * (time - 12.0))
            } else {
                time - 22.0
            })
        };
        walk.inputs.retain(|(_, input)| input.source() != SensorId::IMU);
        for (time, input) in &mut walk.inputs {
            if let Input::Raw(Measurement::Odometry(own)) = input {
                own.odom_from_base = walk.simulation.world_from_base(again(*time));
                own.odom_from_base.translation.vector = moved(&own.odom_from_base, &Vec3::zeros())
                    + apart * ((*time - 12.0) / 2.0).clamp(0.0, 1.0);
            }
        }
        walk.rig.remove(SensorKind::Imu);
        let mut walk = walk.with_descriptor_scans(|stamp| again(seconds(stamp)));
        walk.inputs
            .retain(|(time, input)| input.source() != SensorId::lidar(0) || !(12.0..22.0).contains(time));
        let counts = walk.run().graph_counts;
        assert!(
            if joins { counts.loops > 5 } else { counts.loops == 0 && counts.loops_refused > 5 },
            "{apart}: {counts:?}"
        );
    }
}
