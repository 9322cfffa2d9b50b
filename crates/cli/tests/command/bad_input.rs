//! Bad input is survived and counted, or refused with its cause and cure.

use surefoot_geometry::Vec3;
use surefoot_io::message::Encoding;
use surefoot_io::{Message, Topic};
use surefoot_sim::Simulation;

use crate::{Folder, with_imu, without};

#[test]
fn a_bag_cut_short_is_processed_up_to_the_cut() {
    let folder = Folder::with_walk();
    let bag = folder.read("bag/bag.mcap");
    folder.write("bag/bag.mcap", &bag[..bag.len() * 2 / 3]);
    folder.expect_accurate("", &["bag.mcap: cut short"]);
    assert!((17..=20).contains(&folder.summary()["poses"].as_u64().unwrap()));
}

#[test]
fn recordings_without_a_usable_sensor() {
    let packet = Message {
        topic: Topic::new("/packets", "velodyne_msgs/VelodyneScan", Encoding::Cdr),
        received: Simulation::START,
        data: vec![],
    };
    Folder::with_bag(|_| vec![packet]).expect("run bag -o out", 2, &["/packets", "raw packets", "driver"]);

    let folder = Folder::with_bag(|simulation| without(simulation, "/lidar/points"));
    folder.expect("run bag -o out", 2, &["bag: no usable sensor", "PointCloud2"]);
    folder.expect("inspect bag", 0, &["/imu", "400.0", "cannot run"]);
    folder.expect("run imu.yaml -o out", 2, &["imu.yaml: not a recording"]);
    folder.expect("run nowhere -o out", 2, &["nowhere: cannot read"]);
    assert!(!folder.path("out").exists());
}

#[test]
fn mistakes_in_settings_are_named() {
    let folder = Folder::with_walk();
    for (rig_file, phrase) in [
        ("lidar: {max_rang_m: 5}", "max_range_m"),
        ("lidar: {max_range_m: -5}", "not above zero"),
        ("lidar: {min_range_m: 9, max_range_m: 5}", "lidar.min_range_m"),
        ("lidar: {base_from_lidar: {quaternion_xyzw: [0, 0, 0, 2]}}", "length 2.000"),
        ("lidar: {point_time: {field: time, unit: s, origin: header}}", "only: x, y, z, t"),
        ("lidar: {point_time: {field: t, unit: s, origin: header}}", "longer than a second"),
        ("imu: {accel_unit: g}", "imu.accel_unit"),
        ("base_frame: base_lnk", "base_lnk"),
        ("body: [{min_m: [-99, -99, -99], max_m: [99, 99, 99]}]", "no pose could be estimated"),
    ] {
        folder.write("rig.yaml", rig_file);
        folder.expect("run bag -o out --config rig.yaml", 2, &[phrase]);
    }
    folder.expect("run bag -o out --calib rig.yaml", 2, &["rig.yaml", "Kalibr"]);
    folder.expect("run bag -o out --urdf rig.yaml", 2, &["rig.yaml", "URDF"]);
    folder.expect("run bag -o out --truth rig.yaml", 2, &["rig.yaml", "qx qy qz qw"]);
    folder.expect("run bag -o out --use lidr", 2, &["lidar, imu"]);
    folder.expect("run bag -o rig.yaml", 2, &["cannot write there"]);
}

#[test]
fn a_frozen_imu_is_refused_from_the_start_and_survived_later() {
    let freeze_after = |seconds: f64| {
        Folder::with_bag(|simulation| {
            with_imu(simulation, |sample| {
                if sample.stamp.since(Simulation::START) >= seconds {
                    sample.reading.gyro = Vec3::zeros();
                    sample.reading.accel = Vec3::z() * 9.8;
                }
            })
        })
    };
    freeze_after(0.0).expect("run bag -o out", 2, &["/imu", "frozen"]);
    freeze_after(2.0).expect_accurate("", &["as frozen", "IMU was silent"]);
}

#[test]
fn malformed_messages_are_counted() {
    let folder = Folder::with_bag(|simulation| {
        let mut messages: Vec<_> = simulation.messages().collect();
        messages
            .iter_mut()
            .filter(|message| message.topic.name == "/lidar/points")
            .nth(12)
            .unwrap()
            .data
            .truncate(999);
        messages
    });
    folder.expect_accurate("", &["/lidar/points: dropped 1 as malformed"]);
    assert_eq!(folder.summary()["messages"]["/lidar/points"]["used"], 28);
    folder.expect("inspect bag", 0, &["cannot be read", "field `t` in ns"]);
}

#[test]
fn a_stamp_from_the_future_costs_only_its_message() {
    let folder = Folder::with_bag(|simulation| {
        let mut messages: Vec<_> = simulation.messages().collect();
        for (topic, index) in [("/lidar/points", 12), ("/imu", 700)] {
            let message =
                messages.iter_mut().filter(|message| message.topic.name == topic).nth(index).unwrap();
            // The header's seconds follow the four bytes that name the encoding.
            message.data[4..8].copy_from_slice(&i32::MAX.to_le_bytes());
        }
        messages
    });
    folder
        .expect_accurate("", &["/lidar/points: dropped 1 as out of time", "/imu: dropped 1 as out of time"]);
    assert_eq!(folder.summary()["messages"]["/lidar/points"]["used"], 28);
}

#[test]
fn stamps_in_the_wrong_unit_are_refused_for_their_rate() {
    let folder = Folder::with_bag(|simulation| {
        with_imu(simulation, |sample| {
            sample.stamp = Simulation::START.plus(1e-3 * sample.stamp.since(Simulation::START))
        })
    });
    folder.expect(
        "run bag -o out",
        2,
        &["/imu: it has more than 10000 messages a second", "unit of its stamps"],
    );
}
