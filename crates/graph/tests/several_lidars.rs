//! A robot walks through the simulated house, turns round and comes back, on odometry that slides aside.

use std::f64::consts::PI;

use surefoot_backend::Backend;
use surefoot_geometry::{Pose, Vec3, Vec6, moved};
use surefoot_graph::{PoseGraph, Trajectory};
use surefoot_sim::{Scenario, Simulation};
use surefoot_types::{ExternalPose, Measurement, PlacedScan, RangeLimits, Rig, SensorModel, Stamp};

/// Of the way out, and of the way back, in s.
const LEG_DURATION: f64 = 20.0;
const TURN_DURATION: f64 = 2.0;
/// Between two poses of the odometry, in s.
const PERIOD: f64 = 0.05;
/// Each LiDAR is described once in this many periods, and the second 0.2 s after the first.
const SCAN_PERIODS: usize = 10;
/// Of the odometry, in m/s.
const SLIDE: f64 = 0.01;

/// The time in the simulated walk at which the robot was where it is now, and its pose against the one it had then.
fn retraced(seconds: f64) -> (Stamp, Pose) {
    let way_back = (seconds - LEG_DURATION - TURN_DURATION).max(0.0);
    let turned = ((seconds - LEG_DURATION) / TURN_DURATION).clamp(0.0, 1.0);
    (Simulation::START.plus(seconds.min(LEG_DURATION) - way_back), Pose::rotation(Vec3::z() * PI * turned))
}

/// The number of loops, and the distance between the ends of the final path in m. Each LiDAR sees what lies ahead of it.
fn walk(base_from_lidars: &[Pose]) -> (u64, f64) {
    let simulation = Simulation::new(Scenario::QUADRUPED);
    let mut rig = Rig::default();
    rig.closes_loops = true;
    rig.add(Pose::identity(), SensorModel::Odometry);
    let mut smoother = Backend::new(&rig);
    let lidars: Vec<_> = base_from_lidars
        .iter()
        .map(|&extrinsics| (rig.add(extrinsics, SensorModel::Lidar(RangeLimits::default())), extrinsics))
        .collect();
    let mut graph = PoseGraph::new(&rig);
    let mut trajectory = Trajectory::default();

    let steps = ((2.0 * LEG_DURATION + TURN_DURATION) / PERIOD) as usize;
    for step in 0..=steps {
        let seconds = PERIOD * step as f64;
        let stamp = Simulation::START.plus(seconds);
        let (then, then_from_base) = retraced(seconds);
        for &(lidar, base_from_lidar) in lidars.iter().filter(|(id, _)| step % SCAN_PERIODS == 4 * id.index) {
            let lidar_from_simulated =
                (then_from_base * base_from_lidar).inv_mul(&simulation.lidar.base_from_lidar);
            let all_round = simulation.instant_scan(then, 3).points;
            let points =
                all_round.iter().map(|point| moved(&lidar_from_simulated, &point.map(f64::from).into()));
            let ahead = points.filter(|point| point.x > 0.0).map(|point| point.cast().into());
            graph.push_scan(lidar, base_from_lidar, PlacedScan { stamp, points: ahead.collect() });
        }
        let odom_from_base =
            Pose::translation(0.0, SLIDE * seconds, 0.0) * simulation.world_from_base(then) * then_from_base;
        let mut outputs = smoother.push(&Measurement::Odometry(ExternalPose {
            stamp,
            odom_from_base,
            height_variance: 0.0,
            variances: Vec6::zeros(),
        }));
        if step == steps {
            outputs.extend(smoother.finish());
        }
        for output in outputs {
            graph.push(&output);
            trajectory.push(&output);
        }
    }
    let path = trajectory.in_map(&graph.finish().corrections);
    let gap = path[0].pose.inv_mul(&path[path.len() - 1].pose).translation.vector.norm();
    (graph.counts().loops, gap)
}

#[test]
fn a_front_and_a_rear_lidar_recognise_the_way_back_together() {
    let front = Pose::new(Vec3::new(0.1, 0.0, 0.15), Vec3::zeros());
    let rear = Pose::new(Vec3::new(-0.1, 0.0, 0.1), Vec3::z() * PI);
    let (loops_alone, gap_alone) = walk(&[front]);
    let (loops, gap) = walk(&[front, rear]);
    println!(
        "{loops} loops and a gap of {gap:.3} m; with the front one alone, {loops_alone} and {gap_alone:.3} m"
    );
    assert!(loops >= 10 && gap < 0.1);
    assert!(loops_alone < 3 && gap_alone > 0.3);
}
