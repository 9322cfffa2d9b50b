//! Whether the covariance at IMU rate is honest, with each source that can hold the estimate alone.
//!
//! The measure is the NEES: the mean squared error over the covariance, per dimension. It is 1 for an honest
//! estimate and more for an overconfident one. LiDAR and events go through their own front ends, since what is in
//! question is the information that those claim.

use surefoot_events::EventOdometry;
use surefoot_geometry::{Manifold, Mat6, Pose, Rotation, Vec6, pose};
use surefoot_lidar::LidarOdometry;
use surefoot_sim::{LidarModel, Scenario, Simulation};
use surefoot_types::{AnchoredPose, ImuSample, SensorId, SensorModel, Stamp};

use crate::{Input, TROT, Walk, seconds};

/// More is overconfident, with some room for the scatter of a few walks.
const MAX_NEES: f64 = 1.5;
/// The covariance may err on the large side, since real sensors are worse than simulated ones, but only so far.
const MIN_TWIST_NEES: f64 = 0.3;

/// One NEES for each of some poses at IMU rate.
#[derive(Default)]
struct Samples {
    poses: Vec<f64>,
    twists: Vec<f64>,
}

impl Samples {
    fn add(&mut self, walk: &mut Walk) {
        let outcome = walk.run();
        let truth = |stamp: Stamp| walk.simulation.world_from_base(stamp);
        assert!(outcome.propagated.len() as f64 > 400.0 * (walk.simulation.duration() - 1.0));
        let first = outcome.smoothed[0];
        let base_from_body = walk.rig.base_from_body();
        let odom_from_world = gauge(&(first.pose * base_from_body), &(truth(first.stamp) * base_from_body));
        for odometry in outcome.propagated.iter().step_by(37) {
            const DT: f64 = 1e-5;
            let now = odom_from_world * truth(odometry.stamp);
            let next = odom_from_world * truth(odometry.stamp.plus(DT));
            self.poses.push(nees(step(&odometry.odom_from_base, &now), odometry.pose_covariance));
            self.twists.push(nees(step(&now, &next) / DT - odometry.twist, odometry.twist_covariance));
        }
    }
}

/// Only the first body's position and heading are free; its tilt is part of the error.
fn gauge(odom_from_body: &Pose, world_from_body: &Pose) -> Pose {
    let (_, _, yaw) = (odom_from_body.rotation * world_from_body.rotation.inverse()).euler_angles();
    let heading = Rotation::from_euler_angles(0.0, 0.0, yaw);
    pose(heading, odom_from_body.translation.vector - heading * world_from_body.translation.vector)
}

fn step(from: &Pose, to: &Pose) -> Vec6 {
    let mut step = Vec6::zeros();
    to.step_from(from, step.as_mut_slice());
    step
}

fn nees(error: Vec6, covariance: Mat6) -> f64 {
    error.dot(&(covariance.try_inverse().unwrap() * error)) / 6.0
}

#[track_caller]
fn assert_honest(seeds: u64, min_pose_nees: f64, walk: impl Fn(u64) -> Walk) {
    let mut samples = Samples::default();
    (1..=seeds).for_each(|seed| samples.add(&mut walk(seed)));
    let [of_pose, of_twist] =
        [samples.poses, samples.twists].map(|all| all.iter().sum::<f64>() / all.len() as f64);
    println!("NEES of the pose {of_pose:.2}, of the twist {of_twist:.2}");
    assert!((min_pose_nees..MAX_NEES).contains(&of_pose));
    assert!((MIN_TWIST_NEES..MAX_NEES).contains(&of_twist));
}

/// The IMU's samples, to be taken up to one time after another.
fn imu_until(simulation: &Simulation) -> impl FnMut(Stamp) -> Vec<ImuSample> {
    let mut samples = simulation.imu_samples().peekable();
    move |until| std::iter::from_fn(|| samples.next_if(|sample| sample.stamp <= until)).collect()
}

/// A front end's pose as an input, which arrives when that front end has reached a time.
fn arriving(sensor: SensorId, anchored: AnchoredPose, at: Stamp) -> (f64, Input) {
    (seconds(at), Input::Anchored(sensor, Box::new(anchored)))
}

#[test]
fn with_stereo_cameras() {
    assert_honest(6, 0.3, |seed| Walk::new(Scenario { seed, ..TROT }, 10.0, 2, false));
}

/// A real leg is not quite as long as its URDF says, and the covariance allows for that on all three axes.
#[test]
fn with_legs() {
    assert_honest(6, 0.1, |seed| {
        let mut walk =
            Walk::new(Scenario { seed, ..Scenario::QUADRUPED }, 12.0, 0, false).with(&[SensorId::LEGS]);
        let scale = if seed % 2 == 0 { 1.01 } else { 0.99 };
        walk.change_legs(|leg| {
            leg.joints
                .iter_mut()
                .skip(1)
                .for_each(|joint| joint.parent_from_joint.translation.vector *= scale);
            leg.joint_from_foot.translation.vector *= scale;
        });
        walk
    });
}

#[test]
fn with_a_lidar() {
    assert_honest(3, 0.15, |seed| {
        let lidar = [LidarModel::Wide, LidarModel::Narrow, LidarModel::Rosette][seed as usize % 3];
        let mut walk = Walk::new(Scenario { seed, lidar, ..Scenario::QUADRUPED }, 10.0, 0, false);
        let simulation = &walk.simulation;
        let sensor = walk.rig.add(simulation.lidar.base_from_lidar, SensorModel::Lidar(Default::default()));
        let mut front_end = LidarOdometry::new(simulation.lidar.clone(), Some(&simulation.imu));
        let mut imu_until = imu_until(simulation);
        for scan in simulation.scans() {
            let now = scan.start.plus(scan.duration + 0.02);
            let mut outputs: Vec<_> =
                imu_until(now).into_iter().flat_map(|sample| front_end.push_imu(sample)).collect();
            outputs.extend(front_end.push_scan(scan));
            for output in outputs {
                if let surefoot_lidar::Output::Tracked(tracked) = output {
                    walk.inputs.push(arriving(sensor, tracked.anchored, now));
                }
            }
        }
        drop(imu_until);
        walk
    });
}

#[test]
fn with_event_cameras() {
    assert_honest(2, 0.3, |seed| {
        let mut walk = Walk::new(Scenario { seed, standing: 0.8, ..Scenario::EVENTS }, 6.0, 0, false);
        let simulation = &walk.simulation;
        let pair = simulation.event_pair.as_ref().unwrap();
        for camera in pair {
            walk.rig.add(camera.base_from_camera, SensorModel::EventCamera(camera.intrinsics));
        }
        let mut front_end = EventOdometry::new(pair, Some(&simulation.imu));
        let mut imu_until = imu_until(simulation);
        for events in simulation.events() {
            let now = events.until;
            let mut poses: Vec<_> =
                imu_until(now).into_iter().flat_map(|sample| front_end.push_imu(sample)).collect();
            poses.extend(front_end.push_events(events));
            walk.inputs
                .extend(poses.into_iter().map(|tracked| arriving(SensorId::EVENTS, tracked.anchored, now)));
        }
        drop(imu_until);
        walk
    });
}
