//! The rig file's keys and values.

use std::fs;

use super::record;
use crate::Folder;

/// Runs rig files that describe a scenario's robot rightly, so that the path must be right.
#[track_caller]
fn expect_run(scenario: &str, flags: &str, names: &[&str]) {
    let folder = Folder::new();
    folder.expect(&format!("simulate {scenario} --seconds 4 -o ."), 0, &[]);
    for name in names {
        fs::copy(record::path(&format!("rigs/{name}.yaml")), folder.path("rig.yaml")).unwrap();
        folder.expect(
            &format!("run bag -o out --config rig.yaml --truth truth/trajectory.tum {flags}"),
            0,
            &[],
        );
        let errors = &folder.summary()["errors"]["trajectory"];
        assert!(errors["ate_m"].as_f64().unwrap() < 0.03, "{name}: {errors}");
    }
}

#[test]
fn every_setting_of_the_lidar_the_imu_and_their_aids_is_run() {
    expect_run("courtyard", "--use lidar,imu,legs,odometry,gnss --no-map", &["motion", "alternatives"]);
}

#[test]
fn every_setting_of_the_cameras_and_the_mapper_is_run() {
    expect_run("quadruped", "--use cameras,imu,depth --calib camchain.yaml", &["sight"]);
}

#[test]
fn every_choice_of_a_setting_is_read_and_no_unknown_key_is() {
    let folder = Folder::new();
    folder.expect("simulate courtyard --seconds 1 -o .", 0, &[]);
    for line in record::lines("rigs/choices.txt") {
        let (status, rig) = line.split_once(' ').unwrap();
        folder.write("rig.yaml", rig);
        let output = folder.command("inspect bag --config rig.yaml").output().unwrap();
        assert_eq!(output.status.code(), status.parse().ok(), "{rig}: {output:?}");
    }
}
