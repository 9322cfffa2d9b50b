//! One simulated walk, whose messages the tests of faults and of drivers change.

use std::sync::LazyLock;

use surefoot_io::Message;
use surefoot_sim::{Scenario, Simulation};

use crate::Folder;

pub(crate) const SCENARIO: Scenario = Scenario { seconds: 7.0, standing: 0.0, ..Scenario::QUADRUPED };
pub(crate) const LIDAR: &str = "--no-map --use lidar,imu";
pub(crate) const CAMERAS: &str = "--no-map --use cameras,imu";
pub(crate) const LEGS: &str = "--no-map --use legs,imu";

pub(crate) static WALK: LazyLock<Simulation> = LazyLock::new(|| Simulation::new(SCENARIO));
pub(crate) static MESSAGES: LazyLock<Vec<Message>> = LazyLock::new(|| WALK.messages().collect());

/// The sound messages of the topics that begin so, and the robot's description.
pub(crate) fn sound(topics: &[&str]) -> impl Iterator<Item = Message> {
    let is_wanted = |message: &&Message| {
        topics.iter().chain(&["/tf_static", "/robot"]).any(|topic| message.topic.name.starts_with(topic))
    };
    MESSAGES.iter().filter(is_wanted).cloned()
}

pub(crate) fn bag(sound_topics: &[&str], others: impl IntoIterator<Item = Message>) -> Folder {
    Folder::recorded(&WALK, sound(sound_topics).chain(others).collect())
}

/// Without the cameras' calibration, which would ask for their images.
pub(crate) fn without_cameras(folder: Folder) -> Folder {
    std::fs::remove_file(folder.path("camchain.yaml")).unwrap();
    folder
}
