//! Legs, the robot's own odometry and satellite fixes, from a bag.

use surefoot_geometry::Vec3;
use surefoot_io::Message;
use surefoot_io::message::joints::JointState;
use surefoot_sim::{Scenario, Simulation};

use crate::Folder;

/// Four seconds of the courtyard without the LiDAR, and with what `joints` makes of each joint state.
fn bag(joints: impl Fn(JointState) -> Vec<JointState>, force_topics: &[&str]) -> Folder {
    let folder = Folder::new();
    let simulation = Simulation::new(Scenario { seconds: 4.0, ..Scenario::COURTYARD });
    let mut messages: Vec<_> = simulation
        .messages()
        .filter(|message| !["/lidar/points", "/joint_states"].contains(&&*message.topic.name))
        .collect();
    for (sample, forces) in simulation.joint_samples() {
        messages.extend(
            force_topics
                .iter()
                .zip(forces)
                .map(|(topic, own)| Message::force(topic, own.stamp, "", &(Vec3::z() * -own.force))),
        );
        messages.extend(
            joints(simulation.joint_state(&sample))
                .iter()
                .map(|state| Message::joints("/joint_states", state)),
        );
    }
    messages.sort_by_key(|message| message.received);
    simulation.write(&folder.path(""), messages).unwrap();
    folder
}

#[test]
fn joints_may_come_in_any_order_and_in_several_messages() {
    let split = |state: JointState| {
        let part = |joints: [usize; 6]| JointState {
            stamp: state.stamp,
            names: joints.map(|joint| state.names[joint].clone()).into(),
            positions: joints.map(|joint| state.positions[joint]).into(),
            efforts: Vec::new(),
        };
        vec![part([11, 3, 7, 0, 5, 9]), part([2, 10, 1, 8, 4, 6])]
    };
    bag(split, &[]).expect_accurate(
        "",
        &[
            "front_left_foot, front_right_foot",
            "radius 20 mm",
            "from the motion alone",
            "count the legs twice",
        ],
    );
}

#[test]
fn forces_find_their_feet_by_name() {
    let topics = ["/contact/front_left", "/contact/front_right", "/contact/rear_left", "/contact/rear_right"];
    bag(|state| vec![state], &topics)
        .expect_accurate("--use legs,imu", &[&format!("from {}", topics.join(", "))]);
}

#[test]
fn legs_that_cannot_be_used_say_why() {
    let renamed = bag(
        |state| {
            vec![JointState { names: state.names.iter().map(|name| name.to_uppercase()).collect(), ..state }]
        },
        &[],
    );
    renamed.expect(
        "run bag -o out --use legs,imu",
        2,
        &["/joint_states", "lacks the URDF's joint `front_left_hip_joint`"],
    );
    renamed.expect("run bag -o out", 0, &["not used: /joint_states", "/odom"]);
    let folder = bag(|state| vec![state], &[]);
    folder.expect("run bag -o out --use legs,odometry", 2, &["Use an IMU"]);
    folder.write("rig.yaml", "legs: {feet: [lidar]}");
    folder.expect("run bag -o out --use legs,imu --config rig.yaml", 2, &["`legs.feet`", "`lidar`"]);
    folder.write("rig.yaml", "legs: {feet: [front_left_foot, front_right_foot]}");
    folder.expect(
        "run bag -o out --use legs,imu --config rig.yaml",
        0,
        &["feet front_left_foot, front_right_foot of"],
    );
}

#[test]
fn odometry_serves_alone_and_fixes_give_the_origin() {
    let folder = bag(|_| Vec::new(), &[]);
    folder.expect("run bag -o out --use gnss,imu", 2, &["no usable sensor"]);
    folder.expect(
        "run bag -o out --use odometry,gnss",
        0,
        &["antenna at -0.200 0.000 0.350", "origin       47.30"],
    );
    let first = String::from_utf8(folder.read("out/trajectory.tum")).unwrap();
    assert!(first.starts_with("1750000000.000000000 20.000"), "{}", &first[..80]);
    let summary = folder.summary();
    assert!(summary["georeference"]["heading_sigma_deg"].as_f64().unwrap() > 10.0);
    assert_eq!([&summary["health"][0]["state"], &summary["health"][1]["state"]], ["initialising", "good"]);
}
