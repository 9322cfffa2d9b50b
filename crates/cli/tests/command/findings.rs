//! Each fault of a sensor gets its true name and value, and the cure that its message offers works.

use surefoot_geometry::{Rotation, Vec3};
use surefoot_io::Message;
use surefoot_sim::{CameraSet, Optics, Scenario, Simulation};
use surefoot_types::{ImuSample, Measurement, Scan};

use crate::Folder;
use crate::walk::{CAMERAS, LEGS, LIDAR, SCENARIO, WALK, bag, without_cameras};

fn with_imu(sound_topics: &[&str], change: impl Fn(&mut ImuSample)) -> Folder {
    let changed = WALK.imu_samples().map(|mut sample| {
        let received = sample.stamp;
        change(&mut sample);
        Message { received, ..Message::imu("/imu", sample.stamp, "imu", &sample.reading) }
    });
    bag(sound_topics, changed)
}

fn with_scans(change: impl Fn(&mut Scan)) -> Folder {
    let changed = WALK.scans().map(|mut scan| {
        let received = WALK.scan_message(&scan).received;
        change(&mut scan);
        Message { received, ..WALK.scan_message(&scan) }
    });
    without_cameras(bag(&["/imu"], changed))
}

/// The text between two others.
#[track_caller]
pub(crate) fn between<'a>(text: &'a str, before: &str, after: &str) -> &'a str {
    text.split_once(before).and_then(|(_, rest)| rest.split_once(after)).unwrap().0
}

impl Folder {
    /// With this rig file, the path is right and nothing is warned of.
    #[track_caller]
    fn expect_cure(&self, rig_file: &str, limit: f64, flags: &str) {
        self.write("cure.yaml", rig_file);
        let printed = self.expect_within(limit, &format!("{flags} --config cure.yaml"), &[]);
        assert!(!printed.contains("warning"), "{rig_file}\n{printed}");
    }
}

#[test]
fn a_negated_accelerometer() {
    let folder = with_imu(&["/lidar", "/cam", "/joint"], |sample| sample.reading.accel *= -1.0);
    folder.expect(&format!("run bag -o out {LIDAR}"), 2, &["/imu", "sign is flipped", "`imu.negate_accel`"]);
    let output = folder.command(&format!("run bag -o out {CAMERAS} --calib camchain.yaml")).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("sign is flipped"));
    folder.expect_cure("imu: {negate_accel: true}", 0.005, LIDAR);
}

#[test]
fn an_accelerometer_with_the_wrong_gain_or_without_gravity() {
    let standing = Simulation::new(Scenario { standing: 4.0, cameras: CameraSet::None, ..SCENARIO });
    let messages = crate::with_imu(&standing, |sample| sample.reading.accel *= 1.25);
    Folder::recorded(&standing, messages).expect_within(0.005, LIDAR, &["reads 1.25 times gravity"]);

    let weightless = with_imu(&["/lidar"], |sample| {
        let world_from_imu = WALK.world_from_base(sample.stamp) * WALK.imu.base_from_imu;
        sample.reading.accel -= world_from_imu.rotation.inverse() * Vec3::z() * 9.81;
    });
    weightless.expect(&format!("run bag -o out {LIDAR}"), 2, &["/imu", "gravity"]);
}

#[test]
fn a_gyro_in_degrees_or_with_the_wrong_range() {
    let doubled = with_imu(&["/lidar"], |sample| sample.reading.gyro *= 2.0);
    let printed = doubled.printed(&format!("run bag -o out {LIDAR}"), 2, &["/imu", "times the rate"]);
    assert!(
        (between(&printed, "gyro reads ", " times").parse::<f64>().unwrap() - 2.0).abs() < 0.15,
        "{printed}"
    );

    let in_degrees =
        without_cameras(with_imu(&["/lidar"], |sample| sample.reading.gyro *= 1.0_f64.to_degrees()));
    in_degrees.expect(&format!("run bag -o out {LIDAR}"), 2, &["`imu.gyro_unit: deg/s`"]);
    in_degrees.expect_cure("imu: {gyro_unit: deg/s}", 0.005, LIDAR);
}

#[test]
fn two_devices_on_one_topic() {
    for frame in ["imu", "other_imu"] {
        let second = WALK.imu_samples().map(|mut sample| {
            sample.reading.accel = Rotation::from_euler_angles(1.5, 0.0, 0.0) * sample.reading.accel;
            Message::imu("/imu", sample.stamp.plus(0.001), frame, &sample.reading)
        });
        bag(&["/imu", "/lidar"], second).expect(
            "run bag -o out",
            2,
            &["/imu", "two devices", "its own topic"],
        );
    }
}

#[test]
fn a_cloud_that_is_turned() {
    for [roll, pitch, yaw] in [[180.0, 0.0, 0.0], [0.0, 0.0, 90.0], [0.0, 35.0, 0.0_f64]] {
        let turn = Rotation::from_euler_angles(roll.to_radians(), pitch.to_radians(), yaw.to_radians());
        let folder = with_scans(|scan| {
            for point in &mut scan.points {
                point.position = (turn.inverse().cast() * nalgebra::Vector3::from(point.position)).into();
            }
        });
        let printed = folder.printed(
            &format!("run bag -o out {LIDAR}"),
            2,
            &["/lidar/points", "turned against its mount"],
        );
        let angles: Vec<f64> =
            between(&printed, "by rpy ", "°").split(' ').map(|word| word.parse().unwrap()).collect();
        let named = Rotation::from_euler_angles(
            angles[0].to_radians(),
            angles[1].to_radians(),
            angles[2].to_radians(),
        );
        assert!(named.angle_to(&turn) < 2.0_f64.to_radians(), "{printed}");
        let setting = between(&printed, "`lidar.imu_from_lidar: ", "`");
        folder.expect_cure(&format!("lidar: {{imu_from_lidar: {setting}}}"), 0.01, LIDAR);
    }
}

#[test]
fn a_lidars_clock_up_to_a_second_off() {
    for lead in [0.06, -0.4, 0.93] {
        let folder = with_scans(|scan| scan.start = scan.start.plus(lead));
        let printed =
            folder.expect_within(0.01, LIDAR, &["/lidar/points: its clock is", "That is corrected"]);
        let offset: f64 = between(&printed, "or add ", " to `lidar.time_offset_s`").parse().unwrap();
        assert!((offset + lead).abs() < 0.004, "{printed}");
        folder.expect_cure(&format!("lidar: {{time_offset_s: {offset}}}"), 0.01, LIDAR);
    }
}

#[test]
fn the_cameras_clock() {
    // The start from rest tells the offset from one that is a whole stride more or less.
    let scenario = Scenario { standing: 0.7, ..SCENARIO };
    let walk = Simulation::new(scenario);
    let late = walk.images().map(|image| {
        let received = image.stamp;
        Message {
            received,
            ..Simulation::image_message(&surefoot_types::Image { stamp: received.plus(0.33), ..image })
        }
    });
    let others = Simulation::new(Scenario { cameras: CameraSet::None, has_depth: false, ..scenario });
    let others = others.messages().filter(|message| ["/imu", "/tf_static"].contains(&&*message.topic.name));
    let folder = Folder::recorded(&walk, others.chain(late).collect());
    let printed = folder.expect_within(0.02, CAMERAS, &["its clock is", "That is corrected"]);
    let offset: f64 = between(&printed, "or add ", " to `cameras.time_offset_s`").parse().unwrap();
    assert!((offset + 0.33).abs() < 0.01, "{printed}");
    folder.expect_cure(&format!("cameras: {{time_offset_s: {offset}}}"), 0.02, CAMERAS);
}

/// Without the IMU its first second is tracked badly, which an offset of a whole stride would hide.
#[test]
fn a_thigh_that_starts_in_full_swing_has_no_fault() {
    for seed in 1..=3 {
        let scenario =
            Scenario { seed, seconds: 5.0, cameras: CameraSet::None, has_depth: false, ..Scenario::THIGH };
        let simulation = Simulation::new(scenario);
        let printed =
            Folder::recorded(&simulation, simulation.messages().collect()).expect_within(0.01, LIDAR, &[]);
        assert!(!printed.contains("warning"), "{printed}");
    }
}

#[test]
fn swapped_eyes() {
    let swapped = WALK
        .images()
        .map(|image| Simulation::image_message(&surefoot_types::Image { camera: 1 - image.camera, ..image }));
    let folder = bag(&["/imu"], swapped);
    folder.expect_within(0.02, CAMERAS, &["left and right are the wrong way round"]);
    let camchain = String::from_utf8(folder.read("camchain.yaml")).unwrap();
    folder.write(
        "camchain.yaml",
        camchain.replace("/cam0/", "/x/").replace("/cam1/", "/cam0/").replace("/x/", "/cam1/"),
    );
    folder.expect_cure("{}", 0.02, CAMERAS);
}

#[test]
fn a_stereo_pair_that_is_not_simultaneous() {
    let optics = Optics { second_camera_delay: 0.012, ..Optics::IDEAL };
    let simulation = Simulation::new(Scenario { optics, has_depth: false, ..SCENARIO });
    let folder = Folder::recorded(&simulation, simulation.messages().collect());
    let printed = folder.expect_within(0.1, CAMERAS, &["not simultaneous"]);
    let delay: f64 = between(&printed, "/cam1/image_raw is ", " ms late").parse().unwrap();
    assert!((delay - 12.0).abs() <= 3.0, "{printed}");
}

#[test]
fn swapped_legs() {
    for (order, pair) in [
        ([1, 0, 3, 2], "front_left_foot with front_right_foot"),
        ([2, 3, 0, 1], "front_left_foot with rear_left_foot"),
    ] {
        let swapped = WALK.joint_samples().map(|(mut sample, _)| {
            sample.legs = order.map(|leg| sample.legs[leg].clone()).into();
            Message::joints("/joint_states", &WALK.joint_state(&sample))
        });
        without_cameras(bag(&["/imu"], swapped)).expect_within(0.02, LEGS, &["the legs are swapped", pair]);
    }
}

#[test]
fn swapped_foot_forces() {
    let topics = ["/force/front_right", "/force/front_left", "/force/rear_right", "/force/rear_left"];
    let forces = WALK.joint_samples().flat_map(|(_, forces)| {
        topics
            .iter()
            .zip(forces)
            .map(|(topic, own)| Message::force(topic, own.stamp, "", &(Vec3::z() * own.force)))
    });
    let folder = without_cameras(bag(&["/imu", "/joint"], forces));
    folder.expect_within(0.02, LEGS, &["forces are swapped", "`legs.force_topics`"]);
    let named: Vec<_> =
        WALK.legs.iter().zip(topics).map(|(leg, topic)| format!("{}: {topic}", leg.foot)).collect();
    folder.expect_cure(&format!("legs: {{force_topics: {{{}}}}}", named.join(", ")), 0.02, LEGS);
}

#[test]
fn a_depth_unit() {
    for unit in [0.0001, 0.00025, 0.002] {
        let images = WALK.depth_frames().map(|frame| {
            let [Measurement::Depth(image), ..] = frame.measurements() else { unreachable!() };
            let counts: Vec<u8> = image
                .depths
                .iter()
                .flat_map(|depth| ((f64::from(*depth) / unit).round() as u16).to_le_bytes())
                .collect();
            Message::image("/depth/image_raw", image.stamp, "depth", "16UC1", [160, 320], &counts)
        });
        let folder = without_cameras(bag(&["/imu", "/joint", "/depth/camera_info"], images));
        folder.expect_within(0.02, "", &["depth unit is wrong", &format!("`depth.unit_m: {unit:.6}`")]);
        folder.expect_level_floor(&WALK, 0.05);
        folder.expect_cure(&format!("depth: {{unit_m: {unit}}}"), 0.02, "");
        folder.expect_level_floor(&WALK, 0.05);
    }
}

#[test]
fn a_map_that_was_promised_and_not_made() {
    let empty = WALK.depth_frames().map(|frame| {
        let [depths, ..] = frame.measurements();
        Message::image(
            "/depth/image_raw",
            depths.stamp().plus(100.0),
            "depth",
            "16UC1",
            [160, 320],
            &[9; 320 * 120],
        )
    });
    let empty = empty.map(|message| Message { received: message.received.plus(-100.0), ..message });
    without_cameras(bag(&["/imu", "/joint", "/depth/camera_info"], empty)).expect_within(
        0.02,
        "",
        &["no map was made"],
    );
}
