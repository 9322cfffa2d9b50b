//! Whatever goes wrong with a sensor or its settings, the path is right, or the user is told.

use surefoot_geometry::{Pose, Vec3};
use surefoot_io::Message;
use surefoot_sim::{Scenario, Simulation, damage, fuzz};
use surefoot_types::{ImuSample, Point, Scan};

use crate::{Folder, with_imu, without};

/// Each way of telling the motion that has no other to lean on.
const RIGS: [&str; 3] = ["lidar,imu", "cameras,imu", "legs,imu"];
const CALIBRATION: &str = "--calib imu.yaml --calib camchain.yaml";

/// Off from rest and round the first corner.
fn walk() -> Simulation {
    Simulation::new(Scenario { seconds: 7.0, standing: 0.7, has_depth: false, ..Scenario::QUADRUPED })
}

/// Runs on `bag`. Returns the error in m, or none if the run was refused, with all that it complained of.
#[track_caller]
fn outcome(folder: &Folder, flags: &str) -> (Option<f64>, String) {
    let line = format!("run bag -o out --truth truth/trajectory.tum {flags}");
    let output = folder.command(&line).output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(matches!(output.status.code(), Some(0 | 2)), "{line}: {}\n{complaints}", output.status);
    let error = || folder.summary()["errors"]["odometry"]["ate_m"].as_f64().unwrap_or(f64::INFINITY);
    (output.status.success().then(error), complaints)
}

/// With each of the rigs, the path is within so many metres, and the fault is named with one of the phrases.
#[track_caller]
fn expect(folder: &Folder, rigs: &[&str], limit: f64, phrases: &[&str]) {
    let fails = |rig: &&str| {
        let (error, complaints) = outcome(folder, &format!("{CALIBRATION} --no-map --use {rig}"));
        let holds = error.unwrap_or(f64::INFINITY) <= limit
            && phrases.iter().any(|phrase| complaints.contains(phrase));
        (!holds).then(|| format!("{rig}: {error:?}\n{complaints}"))
    };
    let failures: Vec<String> = rigs.iter().filter_map(fails).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn since_start(sample: &ImuSample) -> f64 {
    sample.stamp.since(Simulation::START)
}

#[test]
fn nans_and_empty_scans_are_counted() {
    let simulation = walk();
    let mut messages = with_imu(&simulation, |sample| {
        if (since_start(sample) * 400.0).round() % 50.0 == 49.0 {
            sample.reading.gyro.y = f64::NAN;
        }
    });
    messages.retain(|message| message.topic.name != "/lidar/points");
    messages.extend(simulation.scans().enumerate().map(|(index, mut scan)| {
        scan.points
            .iter_mut()
            .step_by(3)
            .for_each(|point| *point = Point { position: [f32::NAN; 3], ..*point });
        simulation.scan_message(&if index % 9 == 8 { Scan { points: Vec::new(), ..scan } } else { scan })
    }));
    let folder = Folder::recorded(&simulation, messages);
    expect(&folder, &RIGS, 0.04, &["as implausible"]);
    expect(&folder, &RIGS[..1], 0.01, &["as empty"]);
}

#[test]
fn repeated_and_backward_stamps_are_counted() {
    let simulation = walk();
    let mut messages = Vec::new();
    for (index, message) in simulation.messages().enumerate() {
        let again = [(7, 0.0), (11, 0.3)].into_iter().filter(|(every, _)| index % every == 3);
        messages.extend(
            again.map(|(_, later)| Message { received: message.received.plus(later), ..message.clone() }),
        );
        messages.push(message);
    }
    expect(&Folder::recorded(&simulation, messages), &RIGS, 0.04, &["repeated"]);
}

#[test]
fn a_clock_that_is_set_back_is_named() {
    let simulation = walk();
    let mut messages: Vec<Message> = simulation.messages().collect();
    for message in messages.iter_mut().filter(|message| message.received.since(Simulation::START) > 4.5) {
        // The header's seconds follow the four bytes that name the encoding.
        let seconds = i32::from_le_bytes(message.data[4..8].try_into().unwrap());
        message.data[4..8].copy_from_slice(&(seconds - 60).to_le_bytes());
    }
    expect(&Folder::recorded(&simulation, messages), &RIGS, 0.04, &["clock was set back"]);
}

#[test]
fn a_clipped_or_frozen_imu_is_named() {
    let simulation = walk();
    let clipped = with_imu(&simulation, |sample| {
        let shock = if (since_start(sample) * 400.0).round() % 96.0 < 2.0 { 25.0 } else { 0.0 };
        sample.reading.accel = sample.reading.accel.map(|value| (value * (1.0 + shock)).clamp(-19.6, 19.6));
    });
    expect(&Folder::recorded(&simulation, clipped), &RIGS, 0.15, &["end of the sensor's range"]);
    let frozen = with_imu(&simulation, |sample| {
        if since_start(sample) > 4.0 {
            sample.reading.gyro = Vec3::x() * 0.1;
            sample.reading.accel = Vec3::z() * 9.8;
        }
    });
    expect(&Folder::recorded(&simulation, frozen), &RIGS, 0.1, &["as frozen"]);
}

#[test]
fn a_missing_camera_is_named() {
    let simulation = walk();
    expect(
        &Folder::recorded(&simulation, without(&simulation, "/cam1/image_raw")),
        &RIGS[1..2],
        0.05,
        &["no images for cam1"],
    );
    let goes_on = |message: &Message| {
        message.topic.name != "/cam0/image_raw" || message.received.since(Simulation::START) < 3.5
    };
    expect(
        &Folder::recorded(&simulation, simulation.messages().filter(goes_on).collect()),
        &RIGS[1..2],
        0.05,
        &["/cam0/image_raw: silent"],
    );
}

#[test]
fn extrinsics_that_are_given_backwards_are_named() {
    let backwards = |yaw: f64| {
        let mut simulation = walk();
        simulation.imu.base_from_imu = Pose::new(Vec3::new(0.1, 0.0, 0.05), Vec3::z() * yaw.to_radians());
        let folder = Folder::recorded(&simulation, simulation.messages().collect());
        let camchain = String::from_utf8(folder.read("camchain.yaml")).unwrap();
        folder.write("camchain.yaml", camchain.replace("T_cam_imu", "T_imu_cam"));
        folder
    };
    // Here the cameras' rotation is its own inverse, so only their positions are wrong.
    expect(&backwards(90.0), &RIGS[1..2], f64::INFINITY, &["it is shifted by", "lost"]);
    let folder = backwards(-90.0);
    folder.expect(&format!("run bag -o out {CALIBRATION} --use cameras,imu"), 2, &["inverse of its mount"]);
    folder.write("rig.yaml", "imu: {base_from_imu: {xyz_m: [0, -0.1, -0.05], rpy_deg: [0, 0, 90]}}");
    folder.expect("run bag -o out --use lidar,imu --config rig.yaml", 2, &["mount"]);
    expect(&folder, &["legs,imu --config rig.yaml"], f64::INFINITY, &["mount"]);
}

fn short_walk(seed: usize) -> Simulation {
    Simulation::new(Scenario {
        seconds: 2.0,
        standing: 0.0,
        navigates: true,
        has_events: seed == 1,
        ..Scenario::QUADRUPED
    })
}

#[test]
fn damaged_messages_never_give_a_wrong_path_in_silence() {
    let walks =
        [0, 1].map(short_walk).map(|simulation| (simulation.messages().collect::<Vec<_>>(), simulation));
    let rigs = [
        "lidar,imu,depth",
        "cameras,imu",
        "legs,imu,gnss",
        "events,imu",
        "odometry,depth",
        "lidar",
        "lidar,cameras,legs,imu",
        "events",
    ];
    fuzz(rigs.len(), |seed| {
        let rig = rigs[seed % rigs.len()];
        let (sound, simulation) = &walks[usize::from(rig.contains("events"))];
        let mut messages = sound.clone();
        // One in ten of the large ones, and fewer of the many small ones. The first two describe the robot.
        for (index, message) in messages.iter_mut().enumerate().skip(2) {
            if (index * 7919 + seed * 31) % if message.data.len() > 5000 { 10 } else { 47 } == 0 {
                damage(&mut message.data, seed * sound.len() + index);
            }
        }
        let (error, complaints) =
            outcome(&Folder::recorded(simulation, messages), &format!("{CALIBRATION} --use {rig}"));
        assert!(error.is_none_or(|error| error < 0.15) || !complaints.is_empty(), "{rig}: {error:?}");
    });
}

#[test]
fn damaged_settings_are_refused_or_survived() {
    let simulation = short_walk(0);
    let folder = Folder::recorded(&simulation, simulation.messages().collect());
    let files = [
        ("--config", include_bytes!("../../../io/tests/samples/rig.yaml").to_vec()),
        ("--calib", include_bytes!("../../../io/tests/samples/camchain.yaml").to_vec()),
        ("--urdf", include_bytes!("../../../../urdf/quadruped.urdf").to_vec()),
    ];
    fuzz(9, |seed| {
        let (flag, mut bytes) = files[seed % files.len()].clone();
        damage(&mut bytes, seed);
        folder.write("damaged", bytes);
        outcome(&folder, &format!("{flag} damaged {}", if flag == "--calib" { "" } else { CALIBRATION }));
    });
}

#[test]
fn damaged_graphs_are_refused_or_solved_to_finite_poses() {
    let folder = Folder::new();
    let graphs = [
        include_str!("../../../io/tests/samples/space.g2o"),
        include_str!("../../../io/tests/samples/plane.g2o"),
    ];
    fuzz(60, |seed| {
        let mut bytes = graphs[seed % 2].as_bytes().to_vec();
        damage(&mut bytes, seed);
        folder.write("in.g2o", &bytes);
        let output = folder.command("optimize in.g2o -o out.g2o").output().unwrap();
        let solved = if output.status.success() {
            [folder.read("out.g2o"), output.stdout].concat()
        } else {
            Vec::new()
        };
        let is_finite = ["NaN", "inf"].iter().all(|word| !String::from_utf8_lossy(&solved).contains(word));
        assert!(
            matches!(output.status.code(), Some(0 | 2)) && is_finite,
            "{}",
            String::from_utf8_lossy(&[bytes, solved, output.stderr].concat())
        );
    });
}
