//! Robots' states, IMUs and clouds as their drivers publish them.

use std::collections::BTreeMap;

use surefoot_geometry::{Vec3, moved};
use surefoot_io::message::Encoding;
use surefoot_io::{Message, Topic};
use surefoot_sim::Simulation;
use surefoot_types::{ImuSample, Point, Scan, Stamp};

use crate::Folder;
use crate::walk::{LEGS, LIDAR, WALK, bag, sound, without_cameras};

const URDF: &str = include_str!("../../../../urdf/quadruped.urdf");
/// The simulator's legs in the order of Unitree's, with their names there.
const UNITREE_LEGS: [(&str, &str); 4] =
    [("front_right", "FR"), ("front_left", "FL"), ("rear_right", "RR"), ("rear_left", "RL")];

fn unitree_urdf() -> String {
    UNITREE_LEGS.iter().fold(URDF.replace("shank", "calf"), |urdf, (own, short)| urdf.replace(own, short))
}

/// A `unitree_go/LowState` in CDR, by the offsets of its fields.
fn low_state(tick: u32, imu: &ImuSample, motors: &[[f64; 2]], forces: &[f64]) -> Vec<u8> {
    let mut body = vec![0; 1180];
    let mut put = |offset: usize, bytes: &[u8]| body[offset..offset + bytes.len()].copy_from_slice(bytes);
    for (index, value) in imu.reading.gyro.iter().chain(&imu.reading.accel).enumerate() {
        put(40 + 4 * index, &(*value as f32).to_le_bytes());
    }
    for (index, [position, effort]) in motors.iter().enumerate() {
        put(80 + 48 * index, &(*position as f32).to_le_bytes());
        put(92 + 48 * index, &(*effort as f32).to_le_bytes());
    }
    for (index, force) in forces.iter().enumerate() {
        put(1080 + 2 * index, &(*force as i16).to_le_bytes());
    }
    put(1096, &tick.to_le_bytes());
    [vec![0, 1, 0, 0], body].concat()
}

/// The walk's IMU and legs on `/lowstate`, received up to 4 ms late, and again at a tenth of the rate.
fn low_states(has_forces: bool) -> Folder {
    let imu: BTreeMap<Stamp, ImuSample> = WALK.imu_samples().map(|sample| (sample.stamp, sample)).collect();
    let order =
        UNITREE_LEGS.map(|(name, _)| WALK.legs.iter().position(|leg| leg.foot.starts_with(name)).unwrap());
    let mut messages: Vec<Message> = sound(&[]).filter(|own| own.topic.name == "/tf_static").collect();
    for (count, (sample, forces)) in WALK.joint_samples().enumerate() {
        let Some(imu) = imu.get(&sample.stamp) else { continue };
        let motors = order.iter().map(|leg| &sample.legs[*leg]).flat_map(|leg| {
            leg.positions
                .iter()
                .zip(leg.efforts.iter().flatten())
                .map(|(position, effort)| [*position, *effort])
        });
        let forces = order.map(|leg| if has_forces { forces[leg].force } else { 0.0 });
        let tick = 70_000 + (1e3 * sample.stamp.since(Simulation::START)).round() as u32;
        let data = low_state(tick, imu, &motors.collect::<Vec<_>>(), &forces);
        for name in ["/lowstate", "/lf/lowstate"].into_iter().take(if count % 10 == 0 { 2 } else { 1 }) {
            messages.push(Message {
                topic: Topic::new(name, "unitree_go/LowState", Encoding::Cdr),
                received: sample.stamp.plus(0.001 * (count * count % 5) as f64),
                data: data.clone(),
            });
        }
    }
    let folder = without_cameras(Folder::recorded(&WALK, messages));
    folder.write("robot.urdf", unitree_urdf());
    folder
}

#[test]
fn unitrees_low_state_gives_the_imu_the_joints_and_the_forces() {
    let flags = format!("{LEGS} --urdf robot.urdf");
    let printed =
        low_states(true).expect_within(0.02, &flags, &["/lowstate/imu in frame `imu`", "/lowstate/FR_foot"]);
    assert!(!printed.contains("warning"), "{printed}");
    low_states(false).expect_within(
        0.02,
        &flags,
        &["the joints' efforts, since the feet's forces never change"],
    );
}

#[test]
fn the_go2s_rig_file_chooses_the_low_state() {
    let folder = low_states(true);
    folder.write("robot.urdf", unitree_urdf().replace("base_link", "base"));
    folder.write("go2.yaml", include_str!("../../../../config/go2.yaml"));
    folder.expect_within(
        0.05,
        &format!("{LEGS} --urdf robot.urdf --config go2.yaml"),
        &["`imu.topic` names it"],
    );
}

#[test]
fn a_leg_that_ends_at_its_shank_needs_the_foots_place() {
    let folder = without_cameras(bag(&["/imu", "/joint"], []));
    let shanks: Vec<String> = UNITREE_LEGS.iter().map(|(leg, _)| format!("{leg}_shank")).collect();
    let feet = format!("feet: [{}], foot_radius_m: 0.02", shanks.join(", "));
    folder.write("rig.yaml", format!("legs: {{{feet}}}"));
    folder.expect(
        &format!("run bag -o out {LEGS} --config rig.yaml"),
        2,
        &["with no foot", "`legs.foot_xyz_m`"],
    );
    folder.write("rig.yaml", format!("legs: {{{feet}, foot_xyz_m: [0, 0, -0.32]}}"));
    folder.expect_within(0.02, &format!("{LEGS} --config rig.yaml"), &[]);
}

#[test]
fn an_imu_with_no_stamps_or_with_those_of_its_bursts_is_stamped_again() {
    let burst = |stamp: Stamp| Simulation::START.plus((stamp.since(Simulation::START) / 0.04).ceil() * 0.04);
    for (is_stamped, frame, phrase) in [(false, "imu", "stamps are zero"), (true, "", "come in bursts")] {
        let samples = WALK.imu_samples().map(|sample| {
            let received = burst(sample.stamp);
            let stamp = if is_stamped { received } else { Stamp(0) };
            Message { received, ..Message::imu("/imu", stamp, frame, &sample.reading) }
        });
        without_cameras(bag(&["/lidar"], samples)).expect_within(
            0.005,
            LIDAR,
            &[phrase, "/imu in frame `imu`"],
        );
    }
}

#[test]
fn a_gyro_and_an_accelerometer_on_two_topics_are_joined() {
    let halves = WALK.imu_samples().enumerate().flat_map(|(count, ImuSample { stamp, reading, .. })| {
        let [mut gyro, mut accelerometer] = [reading; 2];
        gyro.accel = Vec3::zeros();
        accelerometer.gyro = Vec3::zeros();
        let slower =
            (count % 2 == 0).then(|| Message::imu("/camera/accel/sample", stamp, "imu", &accelerometer));
        [Message::imu("/camera/gyro/sample", stamp, "imu", &gyro)].into_iter().chain(slower)
    });
    let phrase = "/camera/gyro/sample and /camera/accel/sample";
    without_cameras(bag(&["/lidar"], halves)).expect_within(0.005, LIDAR, &[phrase]);
}

/// The robot's odometry is 10% short, which must not come into the path.
#[test]
fn a_cloud_in_odom_is_taken_out_of_it_again() {
    let odom_from_base = |stamp: Stamp| {
        let mut pose = WALK.world_from_base(stamp);
        pose.translation.vector *= 0.9;
        pose
    };
    let cloud = |mut scan: Scan| {
        for Point { position, time } in &mut scan.points {
            let odom_from_lidar =
                odom_from_base(scan.start.plus(f64::from(*time))) * WALK.lidar.base_from_lidar;
            *position = moved(&odom_from_lidar, &position.map(f64::from).into()).cast().into();
        }
        let mut message = WALK.scan_message(&scan);
        // The frame's name follows the stamp and its own length.
        message.data[16..21].copy_from_slice(b"world");
        message
    };
    let poses = WALK
        .imu_samples()
        .step_by(4)
        .map(|own| Message::transform(own.stamp, "world", "base_link", odom_from_base(own.stamp)));
    let folder = without_cameras(bag(&["/imu"], WALK.scans().map(cloud).chain(poses)));
    folder.expect_within(0.005, LIDAR, &["taken out of `world` by the poses on /tf"]);
}

#[test]
fn the_parts_of_a_sweep_are_gathered() {
    let parts = WALK.scans().flat_map(|scan| {
        (0..10_u8).map(move |part| {
            let span = 0.01 * f32::from(part)..0.01 * f32::from(part + 1);
            let own = scan.points.iter().filter(|point| span.contains(&point.time));
            let points = own.map(|point| Point { time: point.time - span.start, ..*point }).collect();
            WALK.scan_message(&Scan { start: scan.start.plus(span.start.into()), duration: 0.01, points })
        })
    });
    let folder = without_cameras(bag(&["/imu"], parts));
    let printed = folder.expect_within(0.003, LIDAR, &["gathered from parts"]);
    assert!(!printed.contains("warning"), "{printed}");
}

#[test]
fn one_bad_transform_leaves_the_others_of_its_message() {
    let mut broken = WALK.lidar.base_from_lidar;
    broken.translation.x = f64::NAN;
    let links = [("mast", broken), ("lidar", WALK.lidar.base_from_lidar), ("imu", WALK.imu.base_from_imu)];
    let sensors =
        sound(&["/imu", "/lidar"]).filter(|own| ["/imu", "/lidar/points"].contains(&&*own.topic.name));
    let messages = sensors.chain([Message::static_transforms(Simulation::START, "base_link", &links)]);
    let folder = without_cameras(Folder::recorded(&WALK, messages.collect()));
    folder.expect_within(0.003, LIDAR, &["poses of     `base_link`", "`mast`"]);
}
