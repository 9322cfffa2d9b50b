//! The backend on simulated walks, with features and LiDAR poses of known noise.
#![allow(clippy::unwrap_used)]

mod anchored;
mod consistency;
mod fixes;
mod health;
mod incidents;
mod sources;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use surefoot_backend::{Backend, Counts, Fused, Odometry, Output, Propagator, Waiting};
use surefoot_geometry::intrinsics::Pixel;
use surefoot_geometry::{Manifold, Mat6, Pose, Vec3, Vec6, alignment};
use surefoot_graph::{Corrected, PoseGraph};
use surefoot_sim::{Scenario, Simulation};
use surefoot_types::SensorId;
use surefoot_types::{
    AnchoredPose, Feature, FrameTracks, Keyframe, Leg, Measurement, PlacedScan, Rig, SensorKind, SensorModel,
    Stamp, StampedPose, View,
};

const TROT: Scenario = Scenario { standing: 0.0, ..Scenario::QUADRUPED };

#[derive(Clone)]
enum Input {
    Raw(Measurement),
    DescriptorScan(PlacedScan),
    Frames(FrameTracks),
    Anchored(SensorId, Box<AnchoredPose>),
}

/// A walk's inputs by their time of arrival in s, for a test to spoil.
struct Walk {
    simulation: Simulation,
    rig: Rig,
    inputs: Vec<(f64, Input)>,
}

#[derive(Default)]
struct Outcome {
    fused: Vec<Fused>,
    /// In `map`.
    smoothed: Vec<StampedPose>,
    corrected: Corrected,
    propagated: Vec<Odometry>,
    waiting: Vec<Waiting>,
    counts: Counts,
    graph_counts: surefoot_graph::Counts,
    /// One for each of `fused`.
    map_from_local: Vec<Pose>,
    extrinsics: Vec<Pose>,
}

impl Walk {
    fn new(scenario: Scenario, seconds: f64, cameras: usize, has_lidar: bool) -> Self {
        let simulation = Simulation::new(Scenario { seconds, ..scenario });
        let mut rng = ChaCha8Rng::seed_from_u64(scenario.seed);
        let mut rig = simulation.rig();
        rig.remove(SensorKind::Camera);
        for camera in &simulation.cameras[..cameras] {
            rig.add(camera.base_from_camera, SensorModel::Camera(camera.intrinsics));
        }
        if !has_lidar {
            rig.remove(SensorKind::Lidar);
        }
        let points: Vec<Vec3> = (0..900)
            .map(|_| {
                Vec3::new(
                    rng.random_range(-2.0..18.0),
                    rng.random_range(-2.0..12.0),
                    rng.random_range(-1.0..6.0),
                )
            })
            .collect();
        let mut inputs: Vec<_> = simulation
            .imu_samples()
            .map(|sample| (sample.stamp.since(Simulation::START), Input::Raw(Measurement::Imu(sample))))
            .collect();
        let mut noise = || rng.sample::<f64, _>(StandardNormal);
        let mut anchor = None;
        for step in 1..(simulation.duration() * 20.0) as u32 {
            let time = 0.05 * f64::from(step);
            let stamp = Simulation::START.plus(0.05 * f64::from(step));
            let mut view = |(camera, rig): (usize, &surefoot_types::CameraRig)| {
                let camera_from_world = (simulation.place_from_base(stamp) * rig.base_from_camera).inverse();
                let feature = |(id, point): (usize, &Vec3)| {
                    let own = Some(camera_from_world * point + camera_from_world.translation.vector)
                        .filter(|own| (0.5..7.0).contains(&own.norm()))?;
                    let pixel = rig.intrinsics.sees(&own, 5.0)? + Pixel::new(noise(), noise()) * 0.2;
                    Some(Feature {
                        id: id as u64,
                        pixel: pixel.cast().into(),
                        bearing: rig.intrinsics.unproject(&pixel)?,
                        pixels_per_radian: rig.intrinsics.focal.x,
                    })
                };
                View {
                    camera,
                    features: points.iter().enumerate().filter_map(feature).collect(),
                    keypoints: Vec::new(),
                }
            };
            inputs.extend((cameras > 0).then(|| {
                (
                    time + 0.02,
                    Input::Frames(FrameTracks {
                        stamp,
                        views: simulation.cameras[..cameras].iter().enumerate().map(&mut view).collect(),
                    }),
                )
            }));
            if has_lidar && step % 2 == 1 {
                let lidar = &simulation.lidar;
                let stamp = stamp.plus(0.013);
                let pose = simulation.place_from_base(stamp) * lidar.base_from_lidar;
                let kept = anchor.filter(|_| step % 20 != 1).unwrap_or(Keyframe {
                    stamp,
                    map: Simulation::START,
                    map_from_keyframe: pose,
                });
                let keyframe_from_sensor = kept
                    .map_from_keyframe
                    .inv_mul(&pose)
                    .retract(Vec6::from_fn(|_, _| 1e-3 * noise()).as_slice());
                let measured = AnchoredPose {
                    stamp,
                    anchor: *anchor.insert(kept),
                    keyframe_from_sensor,
                    information: Mat6::identity() * 1e6,
                };
                inputs.push((time + 0.12, Input::Anchored(SensorId::lidar(0), Box::new(measured))));
            }
        }
        Self { simulation, rig, inputs }
    }

    /// Adds those of legs, odometry and fixes that are listed.
    fn with(mut self, sources: &[SensorId]) -> Self {
        let simulation = &self.simulation;
        let mut added = Vec::new();
        if sources.contains(&SensorId::LEGS) {
            self.rig.add(Pose::identity(), SensorModel::Legs(simulation.legs.clone()));
            for (joints, forces) in simulation.joint_samples() {
                added.extend(forces.into_iter().map(Measurement::Force).chain([Measurement::Joints(joints)]));
            }
        }
        if sources.contains(&SensorId::ODOMETRY) {
            self.rig.add(Pose::identity(), SensorModel::Odometry);
            added.extend(simulation.external_poses().map(Measurement::Odometry));
        }
        if sources.contains(&SensorId::GNSS) {
            self.rig.add(Simulation::ANTENNA.into(), SensorModel::Gnss);
            added.extend(simulation.fixes().map(Measurement::Fix));
        }
        self.inputs.extend(added.into_iter().map(|own| (seconds(own.stamp()), Input::Raw(own))));
        self
    }

    /// Changes the legs as the backend is told of them.
    fn change_legs(&mut self, change: impl Fn(&mut Leg)) {
        let mut legs = self.rig.legs().to_vec();
        legs.iter_mut().for_each(change);
        self.rig.remove(SensorKind::Legs);
        self.rig.add(Pose::identity(), SensorModel::Legs(legs));
    }

    fn frames(&mut self) -> impl Iterator<Item = (&mut f64, &mut FrameTracks)> {
        self.inputs.iter_mut().filter_map(|(time, input)| {
            if let Input::Frames(frames) = input { Some((time, frames)) } else { None }
        })
    }

    fn run(&mut self) -> Outcome {
        self.inputs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut backend = Backend::new(&self.rig);
        let mut graph = PoseGraph::new(&self.rig);
        let mut propagator = Propagator::new(&self.rig);
        let mut outcome = Outcome::default();
        for input in self.inputs.iter().map(|(_, input)| Some(input)).chain([None]) {
            let outputs = match input {
                Some(Input::Raw(measurement)) => {
                    if let Measurement::Imu(sample) = measurement {
                        outcome.propagated.extend(propagator.push_imu(*sample));
                    }
                    if let Measurement::Fix(fix) = measurement {
                        graph.push_fix(*fix);
                    }
                    backend.push(measurement)
                }
                Some(Input::DescriptorScan(scan)) => {
                    graph.push_scan(SensorId::lidar(0), self.simulation.lidar.base_from_lidar, scan.clone());
                    Vec::new()
                }
                Some(Input::Frames(frames)) => backend.push_frames(frames.clone()),
                Some(Input::Anchored(sensor, anchored)) => backend.push_anchored(*sensor, *anchored.clone()),
                None => backend.finish(),
            };
            for output in outputs {
                for own in graph.push(&output) {
                    if let surefoot_graph::Output::FixChecked(stamp, verdict) = own {
                        backend.report(SensorId::GNSS, stamp, verdict);
                    }
                }
                match output {
                    Output::Fused(fused) => {
                        propagator.correct(fused.snapshot.clone());
                        outcome.fused.push(*fused);
                        outcome.map_from_local.push(graph.map_from_local());
                    }
                    Output::Smoothed(poses) => outcome.smoothed.extend(poses),
                    Output::Keypoints(_) | Output::Calibration(_) => {}
                    Output::Waiting(reason) => outcome.waiting.push(reason),
                    Output::Restarted(at) => panic!("restarted at {at}"),
                }
            }
        }
        assert!(
            outcome.smoothed.is_sorted_by_key(|pose| pose.stamp)
                && outcome.propagated.is_sorted_by_key(|pose| pose.stamp)
        );
        outcome.corrected = graph.finish();
        outcome.smoothed.iter_mut().for_each(|own| own.pose = outcome.corrected.corrections.apply(own));
        Outcome {
            counts: backend.counts(),
            graph_counts: graph.counts(),
            extrinsics: backend.camera_extrinsics(),
            ..outcome
        }
    }

    fn error(&self, poses: impl Iterator<Item = (Stamp, Pose)>) -> f64 {
        let pairs: Vec<_> = poses
            .map(|(stamp, pose)| {
                (self.simulation.world_from_base(stamp).translation.vector, pose.translation.vector)
            })
            .collect();
        alignment::misfit(&pairs)
    }

    #[track_caller]
    fn assert_error_below(&mut self, limit: f64) -> Outcome {
        let outcome = self.run();
        let live = self
            .error(outcome.fused.iter().map(|fused| (fused.odometry.stamp, fused.odometry.odom_from_base)));
        let last = self.error(outcome.smoothed.iter().map(|pose| (pose.stamp, pose.pose)));
        assert!(live < limit && last < limit, "errors of {live} and {last} m");
        outcome
    }
}

fn seconds(stamp: Stamp) -> f64 {
    stamp.since(Simulation::START)
}

#[test]
fn every_rig_starts_within_about_a_second_at_rest_or_in_motion() {
    for scenario in [Scenario::QUADRUPED, TROT, Scenario::THIGH] {
        for (cameras, has_lidar, limit) in
            [(1, false, 0.06), (2, false, 0.015), (0, true, 0.008), (2, true, 0.008)]
        {
            let outcome = Walk::new(scenario, 6.0, cameras, has_lidar).assert_error_below(limit);
            assert!(
                seconds(outcome.fused[0].odometry.stamp) < 1.3 && seconds(outcome.smoothed[0].stamp) < 0.1
            );
        }
    }
}

#[test]
fn stereo_or_a_lidar_needs_no_imu() {
    for (cameras, has_lidar) in [(2, false), (0, true)] {
        let mut walk = Walk::new(TROT, 5.0, cameras, has_lidar);
        walk.rig.remove(SensorKind::Imu);
        walk.assert_error_below(0.03);
    }
}

#[test]
fn standing_does_not_drift() {
    for cameras in [1, 2] {
        let outcome = Walk::new(Scenario { standing: 99.0, ..TROT }, 30.0, cameras, false).run();
        let [first, last] =
            [outcome.fused.first(), outcome.fused.last()].map(|fused| fused.unwrap().odometry.odom_from_base);
        assert!(first.inv_mul(&last).translation.vector.norm() < 0.01, "{cameras}: {first} to {last}");
    }
}

#[test]
fn the_cameras_clock_offset_is_estimated() {
    let mut walk = Walk::new(Scenario::THIGH, 5.0, 2, false);
    walk.frames().for_each(|(_, frames)| frames.stamp = frames.stamp.plus(-0.012));
    let offset = walk.assert_error_below(0.015).fused.last().unwrap().camera_clock_offset;
    assert!((offset - 0.012).abs() < 5e-4, "{offset}");
}

#[test]
fn extrinsics_are_refined_on_request() {
    let mut walk = Walk::new(Scenario::THIGH, 12.0, 2, false);
    walk.rig.calibration.moves_cameras = Some(true);
    walk.rig.of_kind_mut(SensorKind::Camera).for_each(|camera| {
        camera.base_from_sensor = camera.base_from_sensor.retract(&[0.01, -0.015, 0.01, 0.0, 0.0, 0.0])
    });
    let extrinsics = walk.assert_error_below(0.03).extrinsics;
    assert!(
        extrinsics.len() == 2
            && extrinsics
                .iter()
                .zip(&walk.simulation.cameras)
                .all(|(own, truth)| own.rotation.angle_to(&truth.base_from_camera.rotation) < 0.004)
    );
}

#[test]
fn late_and_reordered_input_and_gaps_are_counted() {
    let mut walk = Walk::new(TROT, 8.0, 2, false);
    *walk.frames().nth(40).unwrap().0 += 0.12;
    *walk.frames().nth(60).unwrap().0 += 3.0;
    walk.inputs[1500].0 += 0.006;
    walk.inputs.retain(|(time, input)| {
        !(matches!(input, Input::Raw(Measurement::Imu(_))) && (5.0..5.6).contains(time))
    });
    let counts = walk.assert_error_below(0.02).counts;
    assert_eq!((counts.reordered, counts.late, counts.imu_reordered, counts.imu_gaps), (2, 1, 1, 1));
}

#[test]
fn without_frames_poses_go_on_and_grow_uncertain_and_never_jump() {
    let mut walk = Walk::new(TROT, 10.0, 2, false);
    walk.inputs.retain(|(time, input)| {
        matches!(input, Input::Raw(Measurement::Imu(_))) || !(4.0..7.0).contains(time)
    });
    let outcome = walk.assert_error_below(0.05);
    assert!(outcome.smoothed.windows(2).all(|pair| pair[1].stamp.since(pair[0].stamp) < 1.0));
    let sigma = |time: f64| {
        outcome.propagated.iter().find(|pose| seconds(pose.stamp) > time).unwrap().twist_covariance[(3, 3)]
            .sqrt()
    };
    assert!(sigma(6.9) > 3.0 * sigma(3.9) && sigma(9.0) < sigma(6.9) / 2.0);
    assert!(outcome.propagated.windows(2).all(|pair| {
        pair[0].odom_from_base.inv_mul(&pair[1].odom_from_base).translation.vector.norm() < 0.005
    }));
}

#[test]
fn features_on_something_that_moves_are_rejected() {
    let mut walk = Walk::new(TROT, 6.0, 2, false);
    for (time, frames) in walk.frames() {
        let moving =
            frames.views.iter_mut().flat_map(|view| &mut view.features).filter(|feature| feature.id % 4 == 0);
        moving.for_each(|feature| {
            feature.bearing = (feature.bearing + Vec3::x() * 0.1 * (*time - 1.5).max(0.0).sin()).normalize()
        });
    }
    assert!(walk.assert_error_below(0.02).counts.landmarks_rejected > 5);
}

#[test]
fn features_and_views_in_any_order_or_repeated_give_the_same_estimate() {
    let mut walk = Walk::new(TROT, 3.0, 2, false);
    let orderly = walk.run().smoothed;
    for (_, tracks) in walk.frames() {
        for view in &mut tracks.views {
            view.features.reverse();
            view.features.extend_from_within(..3);
        }
        tracks.views.reverse();
        tracks.views.push(tracks.views[0].clone());
        tracks.views.push(View { camera: 7, ..tracks.views[0].clone() });
    }
    assert!(orderly.len() > 50);
    assert_eq!(walk.run().smoothed, orderly);
}

#[test]
fn it_says_what_it_waits_for() {
    let mut walk = Walk::new(TROT, 4.0, 2, false);
    walk.inputs.retain(|(time, input)| !matches!(input, Input::Raw(Measurement::Imu(_))) || *time > 1.0);
    walk.frames()
        .filter(|(time, _)| **time < 2.0)
        .for_each(|(_, frames)| frames.views.iter_mut().for_each(|view| view.features.clear()));
    let outcome = walk.assert_error_below(0.02);
    assert!(outcome.waiting[0] == Waiting::Imu && outcome.waiting.contains(&Waiting::Features));
}
