//! The files that each kind of run writes, with their fields and types.

use super::bag::{self, Message};
use super::{atlases, record, shape};
use crate::Folder;

/// Runs the command, and holds its folder `out` against records in `results`.
#[track_caller]
fn expect_results(folder: &Folder, line: &str, names: &[&str]) {
    folder.expect(&format!("{line} -o out"), 0, &[]);
    let facts = shape::of_folder(&folder.path("out"));
    for name in names {
        record::expect_kept(&format!("results/{name}.txt"), &facts);
    }
}

fn simulated(scenario: &str, seconds: u32) -> Folder {
    let folder = Folder::new();
    folder.expect(&format!("simulate {scenario} --seconds {seconds} -o ."), 0, &[]);
    folder
}

fn with_thermal_copy(message: Message) -> Vec<Message> {
    let mut messages = vec![message.clone()];
    if message.topic == "/depth/labels" {
        messages.push(message);
        messages[1].topic = "/depth/thermal".to_owned();
    }
    messages
}

#[test]
fn a_simulation_writes_what_it_did() {
    expect_results(&Folder::new(), "simulate quadruped --seconds 1", &["simulate"]);
}

#[test]
fn a_lidar_alone_gives_the_nulls_that_it_did() {
    let line = "run bag --use lidar --no-map";
    expect_results(&simulated("courtyard", 2), line, &["always", "run", "nulls"]);
}

#[test]
fn a_whole_quadruped_with_its_truth_writes_what_it_did() {
    let folder = simulated("quadruped", 4);
    bag::edit(&folder, with_thermal_copy);
    let line = "run edited.mcap --config rig.yaml --calib camchain.yaml --truth truth/trajectory.tum";
    expect_results(&folder, line, &["always", "run", "map", "quadruped"]);
}

#[test]
fn events_write_what_they_did() {
    let line = "run bag --use events,imu --calib camchain.yaml --no-map";
    expect_results(&simulated("events", 2), line, &["always", "run", "events"]);
}

#[test]
fn satellite_fixes_write_what_they_did() {
    let line = "run bag --use odometry,imu,gnss --no-map";
    expect_results(&simulated("courtyard", 4), line, &["always", "run", "gnss"]);
}

#[test]
fn a_run_in_an_atlas_writes_what_it_did() {
    let folder = atlases::with_fixtures();
    folder.expect("simulate thigh --seconds 2 -o .", 0, &[]);
    expect_results(&folder, "run bag --use lidar,imu --atlas single", &["always", "run", "map"]);
}

#[test]
fn a_merge_writes_what_it_did() {
    expect_results(&atlases::with_fixtures(), "merge single linked", &["always", "map", "merge"]);
}

#[test]
fn dropped_messages_are_counted_under_the_reasons_that_they_were() {
    let folder = simulated("quadruped", 3);
    bag::edit(&folder, |message| {
        let mut messages = vec![message.clone()];
        if (2.0..2.3).contains(&message.time) {
            messages.extend([message.clone(), message]);
            messages[2].data.truncate(16);
        }
        messages
    });
    expect_results(&folder, "run edited.mcap --calib camchain.yaml --no-map", &["dropped"]);
}
