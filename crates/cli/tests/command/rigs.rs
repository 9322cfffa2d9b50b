//! The ways in which a rig can be described.

use surefoot_geometry::Pose;
use surefoot_sim::{Scenario, Simulation};

use crate::{Folder, with_imu};

fn extrinsics(pose: &Pose) -> String {
    format!(
        "{{xyz_m: {:?}, quaternion_xyzw: {:?}}}",
        pose.translation.vector.as_slice(),
        pose.rotation.coords.as_slice()
    )
}

fn joint(parent: &str, child: &str, pose: &Pose) -> String {
    let p = pose.translation;
    let (roll, pitch, yaw) = pose.rotation.euler_angles();
    format!(
        r#"<link name="{child}"/><joint name="{child}" type="fixed"><parent link="{parent}"/><child link="{child}"/>
           <origin xyz="{} {} {}" rpy="{roll} {pitch} {yaw}"/></joint>"#,
        p.x, p.y, p.z
    )
}

#[test]
fn extrinsics_come_from_a_urdf_or_the_rig_file() {
    let folder = Folder::with_bag(|simulation| simulation.messages().skip(2).collect());
    let rig = Simulation::new(Scenario::QUADRUPED);
    let lidar = rig.lidar.base_from_lidar;
    let imu = rig.imu.base_from_imu;
    folder.expect("run bag -o out", 2, &["`lidar`", "`imu`", "lidar.imu_from_lidar"]);

    let joints = joint("trunk", "imu", &imu) + &joint("imu", "lidar", &imu.inv_mul(&lidar));
    folder.write("robot.urdf", format!(r#"<robot name="dog"><link name="trunk"/>{joints}</robot>"#));
    folder.expect_accurate("--urdf robot.urdf", &["`trunk`"]);

    let between = format!("lidar:\n  imu_from_lidar: {}\n", extrinsics(&imu.inv_mul(&lidar)));
    for rig_file in [
        format!(
            "lidar:\n  base_from_lidar: {}\nimu:\n  base_from_imu: {}",
            extrinsics(&lidar),
            extrinsics(&imu)
        ),
        format!("{between}  base_from_lidar: {}", extrinsics(&lidar)),
        format!("{between}imu:\n  base_from_imu: {}", extrinsics(&imu)),
    ] {
        folder.write("rig.yaml", rig_file);
        folder.expect_accurate("--config rig.yaml", &["`base_link`"]);
    }
    folder.write("rig.yaml", between);
    folder.expect("run bag -o out --no-map --config rig.yaml", 0, &["poses of     `imu`"]);
}

#[test]
fn extrinsics_come_from_the_recorded_description() {
    let folder = Folder::with_bag(|simulation| crate::without(simulation, "/tf_static"));
    folder.expect("inspect bag", 0, &["lidar mount  xyz 0.200 0.000 0.160 m"]);
}

#[test]
fn units_of_an_imu() {
    let in_g = Folder::with_bag(|simulation| with_imu(simulation, |sample| sample.reading.accel /= 9.81));
    in_g.expect_accurate("", &["in g"]);

    let in_degrees = Folder::with_bag(|simulation| {
        with_imu(simulation, |sample| sample.reading.gyro *= 1.0_f64.to_degrees())
    });
    in_degrees.expect("run bag -o out", 2, &["/imu", "imu.gyro_unit"]);
    in_degrees.write("rig.yaml", "imu: {gyro_unit: deg/s}");
    in_degrees.expect_accurate("--config rig.yaml", &[]);
}

#[test]
fn clocks_far_apart_need_an_offset() {
    let folder =
        Folder::with_bag(|simulation| with_imu(simulation, |sample| sample.stamp = sample.stamp.plus(37.0)));
    folder.expect("run bag -o out", 2, &["/lidar/points and /imu", "lidar.time_offset_s: 37.0"]);
    folder.write("rig.yaml", "lidar: {time_offset_s: 37.005}");
    folder.expect("run bag -o out --no-map --config rig.yaml", 0, &[]);
    assert!((folder.summary()["lidar_time_offset_s"].as_f64().unwrap() + 0.005).abs() < 0.002);
}

#[test]
fn the_example_rig_file_is_valid_as_any_editor_saves_it() {
    let folder = Folder::with_walk();
    let example = include_str!("../../../../config/rig.yaml");
    let example = example.replace("# max_range_m: 150", "max_range_m: 1e1").replace('\n', "\r\n");
    folder.write("utf8.yaml", format!("\u{feff}{example}"));
    folder.write(
        "utf16.yaml",
        format!("\u{feff}{example}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    folder.expect_accurate("--config utf8.yaml", &[]);
    folder.expect_accurate("--config utf16.yaml", &[]);
}
