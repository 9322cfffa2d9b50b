//! The stage on simulated walks, with their sensors' faults.

use surefoot_geometry::{Manifold, Pose, Rotation, Vec3, Vec6, alignment, pose};
use surefoot_lidar::{Counts, LidarOdometry, Notice, Output, Tracked};
use surefoot_sim::{LidarModel, Place, Scenario, Simulation};
use surefoot_types::{BodyBox, Fault, ImuRig, ImuSample, LidarRig, Point, Scan, Stamp};

/// A simulation's measurements and rig, for a test to spoil.
struct Walk {
    simulation: Simulation,
    lidar: LidarRig,
    imu: Option<ImuRig>,
    scans: Vec<Scan>,
    samples: Vec<ImuSample>,
}

#[derive(Default)]
struct Outcome {
    tracked: Vec<Tracked>,
    notices: Vec<Notice>,
    faults: Vec<Fault>,
    counts: Counts,
    /// The root mean square position error after a rigid fit, in m.
    error: f64,
}

fn seconds(stamp: Stamp) -> f64 {
    stamp.since(Simulation::START)
}

impl Walk {
    fn new(scenario: Scenario, seconds: f64) -> Self {
        let simulation = Simulation::new(Scenario { seconds, ..scenario });
        let scans = simulation.scans().collect();
        let samples = simulation.imu_samples().collect();
        Self {
            lidar: simulation.lidar.clone(),
            imu: Some(simulation.imu.clone()),
            scans,
            samples,
            simulation,
        }
    }

    fn run(&self) -> Outcome {
        let mut stage = LidarOdometry::new(self.lidar.clone(), self.imu.as_ref());
        let mut outputs = Vec::new();
        let mut samples = self.samples.iter().peekable();
        for scan in &self.scans {
            outputs.extend(stage.push_scan(scan.clone()));
            while let Some(sample) = samples.next_if(|sample| sample.stamp.since(scan.start) < 0.2) {
                outputs.extend(stage.push_imu(*sample));
            }
        }
        outputs.extend(stage.finish());
        let mut outcome = Outcome { counts: stage.counts(), ..Outcome::default() };
        for output in outputs {
            match output {
                Output::Tracked(tracked) => outcome.tracked.push(*tracked),
                Output::Notice(notice) => outcome.notices.push(notice),
                Output::Fault(fault) => outcome.faults.push(fault),
                Output::Deskewed(_) | Output::DescriptorScan(_) | Output::Clock { .. } => {}
            }
        }
        let pair = |scan: &Tracked| {
            (self.true_pose(scan.anchored.stamp).translation.vector, scan.map_from_lidar.translation.vector)
        };
        let pairs: Vec<_> = outcome.tracked.iter().map(pair).collect();
        Outcome { error: alignment::misfit(&pairs), ..outcome }
    }

    fn true_pose(&self, stamp: Stamp) -> Pose {
        self.simulation.world_from_base(stamp) * self.simulation.lidar.base_from_lidar
    }

    fn assert_error_below(&self, limit: f64) -> Outcome {
        let outcome = self.run();
        assert!(outcome.error < limit, "an error of {} m", outcome.error);
        assert_eq!(outcome.notices, []);
        outcome
    }
}

#[test]
fn the_way_home_uses_the_keyframes_of_the_way_out() {
    let counts = Walk::new(Scenario::QUADRUPED, 99.0).assert_error_below(0.01).counts;
    assert!(counts.keyframes_reused >= 3 && counts.keyframes < counts.scans_used / 3, "{counts:?}");
}

#[test]
fn a_start_at_full_stride_finds_velocity_and_gravity() {
    for seed in 1..=3 {
        let walk = Walk::new(Scenario { seed, ..Scenario::THIGH }, 5.0);
        let first = &walk.assert_error_below(0.005).tracked[0];
        let stamp = first.anchored.stamp;
        let gravity = first.inertial.unwrap().gravity;
        let down = walk.true_pose(stamp).rotation * first.map_from_lidar.rotation.inverse() * gravity;
        assert!(down.angle(&-Vec3::z()).to_degrees() < 1.0);
    }
}

#[test]
fn standing_still_neither_drifts_nor_grows() {
    let outcome =
        Walk::new(Scenario { standing: 20.0, ..Scenario::QUADRUPED }, 15.0).assert_error_below(0.001);
    assert!(outcome.counts.keyframes <= 6, "{:?}", outcome.counts);
}

#[test]
fn it_runs_without_an_imu() {
    Walk { imu: None, ..Walk::new(Scenario::QUADRUPED, 10.0) }.assert_error_below(0.015);
}

#[test]
fn it_runs_without_point_times() {
    let mut walk = Walk::new(Scenario::QUADRUPED, 8.0);
    for scan in &mut walk.scans {
        scan.start = scan.start.plus(0.05);
        scan.duration = 0.0;
        scan.points.iter_mut().for_each(|point| point.time = 0.0);
    }
    assert!(walk.run().error < 0.06);
}

#[test]
fn a_bare_corridor_gives_no_information_along_it() {
    let walk = Walk::new(Scenario::CORRIDOR, 26.0);
    let outcome = walk.run();
    let information = |scan: &Tracked, direction: Vec3| {
        let in_lidar = walk.true_pose(scan.anchored.stamp).rotation.inverse() * direction;
        in_lidar.dot(&(scan.anchored.information.fixed_view::<3, 3>(3, 3) * in_lidar))
    };
    // Noise may give a scan just enough support to count as weak instead. It too must report next to nothing.
    assert!(outcome.tracked[200..].iter().filter(|scan| scan.degenerate_directions == 0).count() <= 1);
    for scan in &outcome.tracked[200..] {
        let ratio = information(scan, Vec3::x()) / information(scan, Vec3::y());
        assert!(ratio < 1e-3, "{ratio}");
    }
    assert!(information(&outcome.tracked[10], Vec3::x()) > 1e5);
}

/// The range from a point to level ground, to round trunks, or by a `chance` from 0 to 1 into thin crowns.
fn range_in_a_wood(origin: &Vec3, ray: &Vec3, chance: f64) -> f64 {
    let to_trunk = |number: u32| {
        let number = f64::from(number);
        let side = if (2.4 * number).sin() > 0.0 { 1.0 } else { -1.0 };
        let centre = Vec3::new(number - 10.0, side * (4.5 + 5.0 * (1.7 * number).sin().abs()), 0.0);
        let offset = (centre - origin).xy();
        let along = offset.dot(&ray.xy()) / ray.xy().norm_squared();
        let squared_half_chord = 0.2_f64.powi(2) - (ray.xy() * along - offset).norm_squared();
        (along > 0.0 && squared_half_chord > 0.0).then(|| along - squared_half_chord.sqrt() / ray.xy().norm())
    };
    let beyond = if ray.z < 0.0 {
        -origin.z / ray.z
    } else if chance < 0.15 {
        (3.0 + 6.0 * chance) / ray.z
    } else {
        f64::INFINITY
    };
    (0..45).filter_map(to_trunk).fold(beyond, f64::min)
}

#[test]
fn round_trunks_hardly_push_the_path() {
    let mut walk = Walk::new(Scenario { place: Place::Corridor, ..Scenario::QUADRUPED }, 16.0);
    let mut scans = std::mem::take(&mut walk.scans);
    let mut chance = 0.0;
    for scan in &mut scans {
        scan.points.retain_mut(|point| {
            let pose = walk.true_pose(scan.start.plus(point.time.into()));
            let direction = Vec3::from(point.position.map(f64::from)).normalize();
            // Steps of an irrational length spread evenly.
            chance = (chance + std::f64::consts::SQRT_2) % 1.0;
            let range = range_in_a_wood(&pose.translation.vector, &(pose * direction), chance);
            point.position = (direction * (range + 0.02 * (chance - 0.5))).cast().into();
            (3.0..40.0).contains(&range)
        });
    }
    walk.scans = scans;
    walk.assert_error_below(0.04);
}

#[test]
fn anchored_poses_agree_with_the_truth() {
    let walk = Walk::new(Scenario::QUADRUPED, 12.0);
    let outcome = walk.run();
    for anchored in outcome.tracked.iter().map(|scan| &scan.anchored) {
        assert!(outcome.tracked.iter().any(|earlier| earlier.anchored.stamp == anchored.anchor.stamp));
        let truth = walk.true_pose(anchored.anchor.stamp).inv_mul(&walk.true_pose(anchored.stamp));
        let mut error = Vec6::zeros();
        anchored.keyframe_from_sensor.step_from(&truth, error.as_mut_slice());
        assert!(error.rows(0, 3).norm() < 0.005 && error.rows(3, 3).norm() < 0.012, "{error}");
    }
}

#[test]
fn a_small_clock_offset_is_estimated() {
    let mut walk = Walk::new(Scenario { lidar: LidarModel::Wide, ..Scenario::THIGH }, 10.0);
    walk.scans.iter_mut().for_each(|scan| scan.start = scan.start.plus(0.015));
    let last = walk.assert_error_below(0.015).tracked.pop().unwrap();
    assert!((last.inertial.unwrap().clock_offset + 0.015).abs() < 0.001);
}

#[test]
fn a_large_clock_offset_is_named() {
    let mut walk = Walk::new(Scenario::QUADRUPED, 14.0);
    walk.scans.iter_mut().for_each(|scan| scan.start = scan.start.plus(-0.27));
    let faults = walk.run().faults;
    assert!(matches!(faults[..], [Fault::ClockOffset(offset)] if (offset - 0.27).abs() < 0.01), "{faults:?}");
}

#[test]
fn inverted_extrinsics_are_named() {
    let mut walk = Walk::new(Scenario::QUADRUPED, 14.0);
    let imu = walk.imu.as_mut().unwrap();
    imu.base_from_imu = walk.lidar.base_from_lidar * imu.base_from_imu.inv_mul(&walk.lidar.base_from_lidar);
    assert!(walk.run().faults.contains(&Fault::InvertedExtrinsics));
}

#[test]
fn roughly_measured_extrinsics_are_enough() {
    let mut walk = Walk::new(Scenario::QUADRUPED, 15.0);
    walk.lidar.base_from_lidar *=
        pose(Rotation::from_euler_angles(0.01, -0.015, 0.02), Vec3::new(0.02, -0.03, 0.02));
    walk.assert_error_below(0.015);
}

#[test]
fn gaps_in_either_sensor_are_bridged_and_counted() {
    let mut walk = Walk::new(Scenario::QUADRUPED, 12.0);
    walk.samples.retain(|sample| {
        !(0.0..0.3).contains(&seconds(sample.stamp)) && !(5.0..7.0).contains(&seconds(sample.stamp))
    });
    walk.scans.retain(|scan| !(9.0..10.0).contains(&seconds(scan.start)));
    walk.scans[20].points.clear();
    walk.scans.insert(31, walk.scans[30].clone());
    let counts = walk.assert_error_below(0.01).counts;
    assert_eq!((counts.scans_empty, counts.scans_out_of_order), (1, 1));
    assert!(counts.scans_before_imu >= 2 && counts.scans_without_imu >= 19, "{counts:?}");
}

#[test]
fn a_long_gap_starts_afresh_without_a_jump() {
    let mut walk = Walk::new(Scenario::QUADRUPED, 12.0);
    walk.scans.retain(|scan| !(4.0..10.0).contains(&seconds(scan.start)));
    let outcome = walk.run();
    assert!(matches!(outcome.notices[..], [Notice::LongGap(..)]));
    for pair in outcome.tracked.windows(2) {
        let step = pair[0].map_from_lidar.inv_mul(&pair[1].map_from_lidar);
        assert!(step.translation.vector.norm() < 0.2);
    }
}

#[test]
fn clipped_footfalls_do_no_harm() {
    let mut walk = Walk::new(Scenario::THIGH, 8.0);
    for sample in &mut walk.samples {
        sample.accel_clipped = sample.reading.accel.amax() > 19.6;
        sample.reading.accel = sample.reading.accel.map(|force| force.clamp(-19.6, 19.6));
    }
    assert!(walk.samples.iter().filter(|sample| sample.accel_clipped).count() > 20);
    walk.assert_error_below(0.006);
}

#[test]
fn a_glitch_of_the_gyro_is_overruled() {
    let mut walk = Walk::new(Scenario::QUADRUPED, 10.0);
    walk.samples[2410..2420].iter_mut().for_each(|sample| sample.reading.gyro.z += 4.0);
    walk.assert_error_below(0.01);
}

#[test]
fn the_body_is_masked() {
    let mut walk = Walk::new(Scenario::QUADRUPED, 1.0);
    let lidar_from_base = walk.lidar.base_from_lidar.inverse().cast::<f32>();
    let on_back = |i: u16| Point {
        position: (lidar_from_base * nalgebra::Point3::new(-0.5, f32::from(i) * 1e-3, 0.1)).into(),
        time: 0.0,
    };
    walk.scans[3].points = (0..100).map(on_back).collect();
    assert_eq!(walk.run().counts.scans_empty, 0);
    walk.lidar.body.push(BodyBox { min: Vec3::new(-0.6, -0.2, 0.0), max: Vec3::new(0.3, 0.2, 0.15) });
    assert_eq!(walk.run().counts.scans_empty, 1);
}

#[test]
fn nonsense_gives_finite_poses() {
    let mut walk = Walk::new(Scenario::THIGH, 4.0);
    for (i, scan) in walk.scans.iter_mut().enumerate() {
        match i % 4 {
            0 => scan.points.iter_mut().for_each(|point| point.position = [1.0, 1.0, 1.0]),
            1 => scan.points.iter_mut().for_each(|point| point.position = point.position.map(|x| x * x * x)),
            _ => scan.points.iter_mut().step_by(2).for_each(|point| point.position[0] = f32::NAN),
        }
    }
    walk.samples.iter_mut().step_by(50).for_each(|sample| sample.reading.accel.x = 1500.0);
    let outcome = walk.run();
    assert!(outcome.error.is_finite() && outcome.counts.scans_used > 30);
}
