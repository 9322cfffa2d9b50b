//! The command as a user runs it.
#![allow(clippy::unwrap_used)]

mod atlas;
mod bad_input;
mod calibration;
mod camera_drivers;
mod cameras;
mod clouds;
mod events;
mod faults;
mod file_layouts;
mod findings;
mod graphs;
mod hard_scenes;
mod legs;
mod logging;
mod maps;
mod promises;
mod real_data;
mod results;
mod rigs;
mod robot_drivers;
mod segmenter;
mod several_sensors;
mod walk;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use surefoot_io::Message;
use surefoot_sim::{CameraSet, Scenario, Simulation};
use tempfile::TempDir;

/// A working folder to run the command in.
struct Folder(TempDir);

impl Drop for Folder {
    /// A failed test leaves its recording and outputs to be looked at.
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.disable_cleanup(true);
            eprintln!("kept {}", self.0.path().display());
        }
    }
}

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// With `bag`, which holds what `messages` makes of a short walk, and with its `truth`.
    fn with_bag(messages: impl FnOnce(&Simulation) -> Vec<Message>) -> Self {
        let simulation = Simulation::new(Scenario {
            seconds: 3.0,
            standing: 0.0,
            cameras: CameraSet::None,
            has_legs: false,
            ..Scenario::QUADRUPED
        });
        Self::recorded(&simulation, messages(&simulation))
    }

    /// With `bag`, which holds these messages, and with the walk's calibration and truth.
    fn recorded(simulation: &Simulation, mut messages: Vec<Message>) -> Self {
        let folder = Self::new();
        messages.sort_by_key(|message| message.received);
        simulation.write(folder.0.path(), messages).unwrap();
        folder
    }

    fn with_walk() -> Self {
        Self::with_bag(|simulation| simulation.messages().collect())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_surefoot"));
        command.current_dir(self.0.path()).args(line.split_whitespace()).env_remove("RUST_LOG");
        command
    }

    /// Runs the command, and checks its exit status and that it printed each of `phrases`.
    #[track_caller]
    fn expect(&self, line: &str, status: i32, phrases: &[&str]) {
        self.printed(line, status, phrases);
    }

    /// The same, and returns all that it printed.
    #[track_caller]
    fn printed(&self, line: &str, status: i32, phrases: &[&str]) -> String {
        let output = self.command(line).output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(status), "{line}\n{printed}");
        phrases
            .iter()
            .for_each(|phrase| assert!(printed.contains(phrase), "{line}: no `{phrase}` in\n{printed}"));
        printed
    }

    fn summary(&self) -> Value {
        serde_json::from_slice(&self.read("out/summary.json")).unwrap()
    }

    /// Runs on `bag` with the true calibration, and checks the error of the final path in m. Returns what it printed.
    #[track_caller]
    fn expect_within(&self, limit: f64, flags: &str, phrases: &[&str]) -> String {
        let cameras = if self.path("camchain.yaml").exists() { "--calib camchain.yaml" } else { "" };
        let line = format!("run bag -o out --truth truth/trajectory.tum --calib imu.yaml {cameras} {flags}");
        let printed = self.printed(&line, 0, phrases);
        let error = self.summary()["errors"]["trajectory"]["ate_m"].as_f64().unwrap();
        assert!(error < limit, "{flags}: {error} m\n{printed}");
        printed
    }

    /// Runs on `bag`, and checks the errors of the live poses against the truth.
    #[track_caller]
    fn expect_accurate(&self, flags: &str, phrases: &[&str]) {
        self.expect(&format!("run bag -o out --no-map --truth truth/trajectory.tum {flags}"), 0, phrases);
        let errors = &self.summary()["errors"]["odometry"];
        assert!(
            errors["ate_m"].as_f64().unwrap() < 0.008 && errors["rotation_deg"].as_f64().unwrap() < 1.0,
            "{errors}"
        );
    }
}

fn without(simulation: &Simulation, topic: &str) -> Vec<Message> {
    simulation.messages().filter(|message| message.topic.name != topic).collect()
}

/// The walk's messages, with each IMU sample changed.
fn with_imu(simulation: &Simulation, change: impl Fn(&mut surefoot_types::ImuSample)) -> Vec<Message> {
    let changed = simulation.imu_samples().map(|mut sample| {
        let received = sample.stamp;
        change(&mut sample);
        Message { received, ..Message::imu("/imu", sample.stamp, "imu", &sample.reading) }
    });
    without(simulation, "/imu").into_iter().chain(changed).collect()
}
