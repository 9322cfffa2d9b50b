//! Rigs with several LiDARs, or several IMUs.

use surefoot_geometry::{Pose, Vec3};
use surefoot_io::Message;
use surefoot_io::message::cloud::{Cloud, Field, Scalar};
use surefoot_sim::{CameraSet, LidarModel, Scenario, Simulation};
use surefoot_types::{Point, Scan};

use crate::Folder;

const FRONT: &str = "/lidar/points";
const REAR: &str = "/rear/points";

fn cloud(topic: &str, frame: &str, scan: &Scan) -> Message {
    let values = scan.points.iter().flat_map(|point| point.position.into_iter().chain([point.time]));
    let bytes: Vec<u8> = values.flat_map(f32::to_le_bytes).collect();
    let fields = [Field::xyz(0), vec![Field::new("time", Scalar::F32, 12)]].concat();
    Message::cloud(
        topic,
        scan.start.plus(scan.duration + 0.005),
        &Cloud::new(scan.start, frame, fields, 16, &bytes),
    )
}

fn link(frame: &str, base_from_frame: Pose) -> Message {
    Message::static_transforms(Simulation::START, "base_link", &[(frame, base_from_frame)])
}

/// The scans and the link of another model of LiDAR, which faces backwards on the same walk.
fn rear_lidar() -> (Vec<Message>, Message) {
    let mut rear = Simulation::new(Scenario {
        seconds: 3.0,
        standing: 0.0,
        cameras: CameraSet::None,
        lidar: LidarModel::Rosette,
        ..Scenario::QUADRUPED
    });
    rear.lidar.base_from_lidar = Pose::new(Vec3::new(-0.25, 0.0, 0.2), Vec3::z() * 3.0);
    (rear.scans().map(|scan| cloud(REAR, "rear", &scan)).collect(), link("rear", rear.lidar.base_from_lidar))
}

/// A walk with both LiDARs, and with the messages for which `keep` holds.
fn with_two_lidars(keep: impl Fn(&Message) -> bool) -> Folder {
    let (scans, link) = rear_lidar();
    Folder::with_bag(|simulation| simulation.messages().chain([link]).chain(scans).filter(keep).collect())
}

fn used(folder: &Folder, topic: &str) -> Option<u64> {
    folder.summary()["messages"][topic]["used"].as_u64()
}

#[test]
fn all_lidars_are_used_unless_one_is_named() {
    let folder = with_two_lidars(|_| true);
    folder.expect_accurate(
        "",
        &["called `lidar_2`", "field `t` in ns", "field `time` in s", "xyz -0.250 0.000 0.200"],
    );
    assert_eq!([used(&folder, FRONT), used(&folder, REAR)], [Some(29), Some(29)]);
    assert!(String::from_utf8(folder.read("out/report.html")).unwrap().contains("/rear/points: matched"));

    folder.write("rig.yaml", "lidar: {topic: front}");
    folder.expect("run bag -o out --config rig.yaml", 2, &["/front", "one of: /lidar/points, /rear/points"]);
    folder.write("rig.yaml", "lidar: {topic: rear/points}");
    folder.expect_accurate("--config rig.yaml", &[]);
    assert_eq!([used(&folder, FRONT), used(&folder, REAR)], [None, Some(29)]);
}

#[test]
fn both_lidars_reach_the_map_and_threads_change_nothing() {
    let folder = with_two_lidars(|_| true);
    let views = || folder.summary()["map"]["counts"]["views"].as_u64().unwrap();
    folder.write("rig.yaml", "lidar: {topic: lidar/points}");
    folder.expect("run bag -o out --config rig.yaml", 0, &[]);
    let of_one = views();
    folder.expect("run bag -o out", 0, &[]);
    assert!(views() >= 2 * of_one - 4, "{} and {of_one}", views());
    folder.expect("run bag -o threaded --threads 3", 0, &[]);
    for file in ["odometry.tum", "map.ply"] {
        assert!(folder.read(&format!("out/{file}")) == folder.read(&format!("threaded/{file}")), "{file}");
    }
}

#[test]
fn the_second_lidar_carries_on_when_the_first_stops() {
    let folder = with_two_lidars(|message| {
        message.topic.name != FRONT || message.received.since(Simulation::START) < 1.2
    });
    folder.expect_accurate("", &["`lidar` on /lidar/points was silent"]);
    let summary = folder.summary();
    assert!(summary["duration_s"].as_f64().unwrap() > 2.6);
    assert!(
        summary["health"].as_array().unwrap().iter().all(|interval| interval["state"] != "lost"),
        "{summary}"
    );
}

#[test]
fn a_lidar_without_extrinsics_is_left_out_with_the_cure() {
    let folder = Folder::with_bag(|simulation| simulation.messages().chain(rear_lidar().0).collect());
    folder.expect_accurate(
        "",
        &["warning: not used: /rear/points: nothing links its frame `rear`", "/tf_static"],
    );
    assert_eq!(used(&folder, REAR), None);

    folder.write("rig.yaml", "lidar: {base_from_lidar: {xyz_m: [0.2, 0, 0.16]}}");
    let phrases = ["`lidar.base_from_lidar`", "/lidar/points, /rear/points", "`lidar.topic`"];
    folder.expect("run bag -o out --config rig.yaml", 2, &phrases);
}

#[test]
fn copies_of_a_cloud_do_not_count() {
    let copies = [
        ("/a", "lidar", 4),
        ("/lidar/points_filtered", "lidar", 1),
        ("/cloud_registered", "odom", 1),
        ("/cloud_base", "base_link", 1),
        ("/surefoot/scan", "lidar", 1),
    ];
    let folder = Folder::with_bag(|simulation| {
        let copy = |scan: Scan| {
            copies.map(|(topic, frame, every)| {
                let points: Vec<Point> = scan.points.iter().copied().step_by(every).collect();
                cloud(topic, frame, &Scan { points, ..scan.clone() })
            })
        };
        // While a robot stands, its `odom` looks rigidly linked to the base.
        let extra = simulation.scans().flat_map(copy).chain([link("odom", Pose::identity())]);
        simulation.messages().chain(extra).collect()
    });
    folder.expect_accurate(
        "",
        &["/cloud_registered is left out, since its frame `odom` is fixed to the world"],
    );
    let summary = folder.summary();
    assert_eq!(summary["messages"].as_object().unwrap().keys().collect::<Vec<_>>(), ["/imu", FRONT]);
    assert_eq!(summary["warnings"], serde_json::json!([]));
}

/// A walk with the robot's IMU on `body`, and a second one at some offset from the LiDAR.
fn with_two_imus(body: &str, topic: &str, frame: &str, offset: f64) -> Folder {
    Folder::with_bag(|simulation| {
        let base_from_imu = simulation.lidar.base_from_lidar * Pose::translation(0.0, 0.0, offset);
        let both = simulation.imu_samples().flat_map(|sample| {
            [(body, "imu"), (topic, frame)]
                .map(|(topic, frame)| Message::imu(topic, sample.stamp, frame, &sample.reading))
        });
        crate::without(simulation, "/imu")
            .into_iter()
            .chain([link("second", base_from_imu)])
            .chain(both)
            .collect()
    })
}

#[test]
fn the_imu_in_the_lidar_is_chosen_and_the_reason_is_given() {
    for (topic, frame, offset, reason) in [
        ("/lidar/imu", "second", 0.5, "/lidar/imu, since it shares the namespace of /lidar/points; not /imu"),
        ("/other", "lidar", 0.5, "/other, since it shares the frame of /lidar/points"),
        ("/other", "second", 0.03, "/other, since it is 30 mm from /lidar/points"),
        ("/other", "second", 0.5, "/imu, since none is in a LiDAR or a camera"),
        ("/imu_raw", "imu", 0.5, "/imu, since all are in one frame"),
    ] {
        with_two_imus("/imu", topic, frame, offset).expect("inspect bag", 0, &[reason]);
    }
    with_two_imus("/left", "/right", "second", 0.5).expect(
        "run bag -o out",
        2,
        &["/left, /right", "`imu.topic`"],
    );
}

#[test]
fn the_rig_file_and_then_the_calibration_choose_the_imu_first() {
    let folder = with_two_imus("/imu", "/lidar/imu", "second", 0.0);
    folder.expect_accurate("--calib imu.yaml", &["/imu, since the calibration names it; not /lidar/imu"]);
    assert_eq!(used(&folder, "/lidar/imu"), None);
    folder.write("rig.yaml", "imu: {topic: /lidar/imu}");
    folder.expect(
        "inspect bag --calib imu.yaml --config rig.yaml",
        0,
        &["/lidar/imu, since `imu.topic` names it"],
    );
}
