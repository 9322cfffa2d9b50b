//! The words in the health of summary.json.

use super::bag;
use super::record::{self, Facts};
use crate::Folder;

/// Each state of a run, and each source with its status.
fn words(folder: &Folder, arguments: &str) -> Facts {
    folder.expect(&format!("run {arguments} -o out --no-map --no-loops"), 0, &[]);
    let mut words = Facts::new();
    for spell in folder.summary()["health"].as_array().unwrap() {
        words.insert(spell["state"].as_str().unwrap().to_owned());
        words.extend(spell["reason"].as_str().unwrap().split(", ").map(str::to_owned));
    }
    words
}

/// The words of a run in which the topics that start with any of `silent` end early.
fn words_in_silence(walk: &str, arguments: &str, silent: &[&str]) -> Facts {
    let folder = Folder::new();
    folder.expect(&format!("simulate {walk} -o ."), 0, &[]);
    bag::edit(&folder, |message| {
        let is_silent = message.time > 2.0 && silent.iter().any(|start| message.topic.starts_with(start));
        if is_silent { Vec::new() } else { vec![message] }
    });
    words(&folder, &format!("edited.mcap {arguments}"))
}

#[test]
fn states_sources_and_statuses_keep_their_words() {
    let mut all =
        words_in_silence("quadruped --seconds 5", "--calib camchain.yaml", &["/lidar", "/cam", "/joint"]);
    all.extend(words_in_silence(
        "courtyard --seconds 6",
        "--use lidar,imu,odometry,gnss",
        &["/imu", "/odom", "/fix"],
    ));
    all.extend(words_in_silence(
        "events --seconds 4",
        "--calib camchain.yaml --use events,imu,legs",
        &["/event"],
    ));

    // The LiDAR sees only the floor, and the odometry is mounted backwards.
    let folder = Folder::new();
    folder.expect("simulate courtyard --seconds 4 -o .", 0, &[]);
    folder.write("near.yaml", "lidar: {max_range_m: 2}");
    all.extend(words(&folder, "bag --config near.yaml --use lidar,imu,legs"));
    folder.write("backwards.yaml", "odometry: {base_from_child: {rpy_deg: [0, 0, 180]}}");
    all.extend(words(&folder, "bag --config backwards.yaml --use lidar,imu,legs,odometry"));
    record::expect_kept("health.txt", &all);
}
