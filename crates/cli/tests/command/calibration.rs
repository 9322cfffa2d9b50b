//! The rig calibrates itself, and the true values come back.

use std::sync::LazyLock;

use nalgebra::Quaternion;
use serde_json::Value;
use surefoot_geometry::intrinsics::Pixel;
use surefoot_geometry::{Mat3, Pose, Rotation, Vec3, pose};
use surefoot_io::Message;
use surefoot_sim::{CameraSet, Optics, Scenario, Simulation};

use crate::Folder;

const CALIB: &str = "--calib imu.yaml --calib camchain.yaml";

static DRAWN: LazyLock<Simulation> = LazyLock::new(|| {
    Simulation::new(Scenario { seconds: 14.0, standing: 0.5, has_legs: false, ..Scenario::DRAWN })
});
static MESSAGES: LazyLock<Vec<Message>> = LazyLock::new(|| DRAWN.messages().collect());

fn recorded(scenario: Scenario) -> (Simulation, Folder) {
    let simulation = Simulation::new(scenario);
    let folder = Folder::recorded(&simulation, simulation.messages().collect());
    (simulation, folder)
}

fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().unwrap().iter().map(|own| own.as_f64().unwrap()).collect()
}

/// The first entry of what fits a sensor best.
fn change(summary: &Value, sensor: &str, quantity: &str) -> f64 {
    numbers(&summary["calibration"][sensor]["changes"][quantity]["value"])[0]
}

fn mount(summary: &Value, sensor: &str) -> Pose {
    let own = numbers(&summary["calibration"][sensor]["mount"]);
    pose(
        Rotation::new_normalize(Quaternion::new(own[6], own[3], own[4], own[5])),
        Vec3::from_row_slice(&own[..3]),
    )
}

/// Checks a sensor's mount against the truth, in degrees and in m.
#[track_caller]
fn assert_mount(summary: &Value, sensor: &str, truth: &Pose, [degrees, metres]: [f64; 2]) {
    let error = truth.inv_mul(&mount(summary, sensor));
    let errors = [error.rotation.angle().to_degrees(), error.translation.vector.norm()];
    assert!(errors[0] < degrees && errors[1] < metres, "{sensor}: {errors:?}");
}

/// With each true mount in the frame that `base_from_truth` leads to.
#[track_caller]
fn assert_true_rig(summary: &Value, base_from_truth: &Pose, limits: [f64; 2]) {
    let depth = DRAWN.depth.as_ref().unwrap();
    assert_mount(summary, "lidar", &(base_from_truth * DRAWN.lidar.base_from_lidar), limits);
    assert_mount(summary, "depth", &(base_from_truth * depth.base_from_camera), limits);
    for (sensor, camera) in ["cameras", "cameras_2"].into_iter().zip(&DRAWN.cameras) {
        assert_mount(summary, sensor, &(base_from_truth * camera.base_from_camera), limits);
        let focal = numbers(&summary["calibration"][sensor]["intrinsics_px"])[0];
        assert!((focal / camera.intrinsics.focal.x - 1.0).abs() < 0.003, "{sensor}: {focal}");
    }
    // The drawing has the right camera turned by 0.23° within the pair.
    let found = mount(summary, "cameras").inv_mul(&mount(summary, "cameras_2"));
    let truth = DRAWN.cameras[0].base_from_camera.inv_mul(&DRAWN.cameras[1].base_from_camera);
    let within_pair = truth.rotation.angle_to(&found.rotation).to_degrees();
    assert!(within_pair < 0.12, "{within_pair}");
}

fn is_any_adjusted(summary: &Value) -> bool {
    summary["calibration"].as_object().unwrap().values().any(|sensor| sensor["adjusted"] == true)
}

#[test]
fn a_drawings_errors_are_found_named_and_corrected() {
    let folder = Folder::recorded(&DRAWN, MESSAGES.clone());
    let warnings = [
        "/lidar/points: its calibration was off, and is corrected: it is turned by 1.",
        "its focal length is +1.",
        "its depths need +2.",
    ];
    folder.expect_within(0.003, "--no-loops", &warnings);
    let summary = folder.summary();
    assert_true_rig(&summary, &Pose::identity(), [0.2, 0.012]);
    assert!(
        ((1.0 + change(&summary, "depth", "depth_scale")) * Simulation::DRAWN_DEPTH_SCALE - 1.0).abs()
            < 0.003
    );
    assert!((change(&summary, "depth", "time_offset_s") + Simulation::DRAWN_DEPTH_DELAY).abs() < 0.002);
    // The live poses are those of the first pass, which began with the drawing.
    let [live, last] =
        ["odometry", "trajectory"].map(|path| summary["errors"][path]["rotation_deg"].as_f64().unwrap());
    assert!(last < 0.1 && live > 2.0 * last, "{live} {last}");
}

#[test]
fn settings_hold_the_calibration() {
    let folder = Folder::recorded(&DRAWN, MESSAGES.clone());
    let run = |settings: &str| {
        folder.write("held.yaml", settings);
        folder.expect(
            &format!("run bag -o out {CALIB} --config held.yaml --use cameras,imu --no-map --no-loops"),
            0,
            &[],
        );
        folder.summary()
    };
    let off = run("self_calibration: false");
    assert!(
        off["calibration"].as_object().unwrap().is_empty()
            && off["camera_time_offset_s"].as_f64().unwrap().abs() < 1e-6
    );
    let held = run("cameras: {estimate_mounts: false}");
    assert_eq!(held["camera_mounts"], off["camera_mounts"]);
    assert!(held["calibration"]["cameras"]["changes"]["focal_px"].is_object());
}

#[test]
fn a_good_calibration_is_left_alone() {
    let folder = crate::walk::bag(&["/"], []);
    let printed = folder.expect_within(0.003, "--no-loops", &[]);
    let summary = folder.summary();
    assert_eq!(summary["calibration"].as_object().unwrap().len(), 5);
    assert!(!is_any_adjusted(&summary) && !printed.contains("its calibration was off"), "{printed}");
}

#[test]
fn standing_changes_nothing() {
    let (_, folder) = recorded(Scenario { seconds: 7.0, standing: 7.0, ..Scenario::DRAWN });
    folder.expect_within(0.003, "--no-loops", &[]);
    let summary = folder.summary();
    assert!(!is_any_adjusted(&summary));
    assert_eq!(change(&summary, "lidar", "rotation_deg"), 0.0);
}

#[test]
fn a_knock_is_noticed_and_followed() {
    let scenario = Scenario {
        seconds: 36.0,
        standing: 0.0,
        knock: Some(16.0),
        cameras: CameraSet::None,
        ..Scenario::QUADRUPED
    };
    let (simulation, folder) = recorded(scenario);
    let printed =
        folder.expect_within(0.03, "--no-map --use lidar,imu", &["/lidar/points: it was knocked at about "]);
    // It shows in the turns at the head of the stairs.
    assert!((15..21).any(|time| printed.contains(&format!("about {time} s"))), "{printed}");
    assert_mount(&folder.summary(), "lidar", &simulation.base_from_lidar(16.0), [0.3, 0.02]);
}

#[test]
fn an_imus_scales_and_axes_are_found_and_the_lidar_is_not_blamed() {
    let simulation = Simulation::new(Scenario { seconds: 14.0, cameras: CameraSet::None, ..Scenario::THIGH });
    let error = Mat3::new(0.008, 0.004, -0.003, -0.002, -0.007, 0.005, 0.006, -0.004, 0.01);
    let messages = crate::with_imu(&simulation, |sample| sample.reading.gyro += error * sample.reading.gyro);
    let folder = Folder::recorded(&simulation, messages);
    folder.expect_within(0.005, "--no-map --no-loops", &[]);
    let calibration = &folder.summary()["calibration"];
    assert!(
        calibration["imu"]["adjusted"] == true && calibration["lidar"]["adjusted"] == false,
        "{calibration}"
    );
    // A turn of all its axes looks like one of the LiDAR, so only the rest is sure.
    let left = Mat3::from_row_slice(&numbers(&calibration["imu"]["changes"]["gyro_matrix"]["value"])) + error;
    assert!((left + left.transpose()).norm() < 0.35 * (error + error.transpose()).norm(), "{left}");
}

#[test]
fn a_rolling_shutter_on_a_thigh_is_measured() {
    let optics = Optics { readout: 0.025, ..Optics::IDEAL };
    let simulation = Simulation::new(Scenario { seconds: 6.0, optics, has_depth: false, ..Scenario::THIGH });
    let folder = Folder::recorded(&simulation, crate::without(&simulation, "/lidar/points"));
    folder.expect_within(0.01, "--no-map --no-loops", &["its rolling shutter takes 2"]);
    for camera in ["cameras", "cameras_2", "cameras_3"] {
        assert!((change(&folder.summary(), camera, "readout_s") - optics.readout).abs() < 5e-4);
    }
}

#[test]
fn calibrate_finds_mounts_that_nothing_gives() {
    let is_placing =
        |message: &&Message| ["/tf_static", "/robot_description"].contains(&message.topic.name.as_str());
    let folder =
        Folder::recorded(&DRAWN, MESSAGES.iter().filter(|message| !is_placing(message)).cloned().collect());
    // Only the pair's own calibration is left.
    let camchain = String::from_utf8(folder.read("camchain.yaml")).unwrap().replace("T_cam_imu", "unknown");
    folder.write("camchain.yaml", camchain);
    folder.expect(&format!("run bag -o out {CALIB}"), 2, &["nothing links"]);

    let phrases = ["its turns fit the gyro's only if its mount is turned", "use it with"];
    folder.expect(&format!("calibrate bag -o found {CALIB} --config rig.yaml"), 0, &phrases);
    let found: Value = serde_json::from_slice(&folder.read("found/summary.json")).unwrap();
    let imu_from_base = DRAWN.imu.base_from_imu.inverse();
    assert_true_rig(&found, &imu_from_base, [0.2, 0.015]);
    let report = String::from_utf8(folder.read("found/report.html")).unwrap();
    assert!(report.contains("walls' thickness") && report.contains("After: the LiDAR's points"));

    let vignette = image::open(folder.path("found/light/depth_colour/vignette.png")).unwrap().into_luma16();
    let bearing = DRAWN.depth.as_ref().unwrap().intrinsics.unproject(&Pixel::new(10.0, 60.0)).unwrap();
    let at_edge = f64::from(vignette[(10, 60)].0[0]) / f64::from(vignette[(80, 60)].0[0]);
    assert!((at_edge - Optics::vignette(&bearing).powi(3)).abs() < 0.05, "{at_edge}");

    // The files hold all of it, and the user's own settings: nothing is left to correct.
    assert!(String::from_utf8(folder.read("found/rig.yaml")).unwrap().contains("cupboard"));
    let again = "run bag -o out --no-loops --config found/rig.yaml --calib found/camchain-imucam.yaml --calib imu.yaml";
    let printed = folder.printed(again, 0, &[]);
    assert!(!printed.contains("its calibration was off"), "{printed}");
    assert_true_rig(&folder.summary(), &imu_from_base, [0.2, 0.015]);
}

#[test]
fn calibrate_says_what_the_walk_did_not_show() {
    let (_, folder) =
        recorded(Scenario { seconds: 3.0, standing: 3.0, cameras: CameraSet::None, ..Scenario::QUADRUPED });
    let phrases = ["warning: /lidar/points: the walk did not show its position along", "To show it, "];
    folder.expect("calibrate bag -o found", 0, &phrases);
    assert!(folder.path("found/rig.yaml").exists() && !folder.path("found/camchain-imucam.yaml").exists());
    folder.expect("calibrate bag -o found --use legs,imu", 2, &["there is no LiDAR and no frame camera"]);
}

#[test]
fn wrong_settings_of_a_sensor_are_named() {
    let folder = crate::walk::bag(&["/cam", "/imu"], []);
    folder.write("short.txt", "0 1 2");
    folder.write("falling.txt", (0..256).rev().map(|level| format!("{level} ")).collect::<String>());
    image::GrayImage::from_pixel(4, 3, [200].into()).save(folder.path("small.png")).unwrap();
    for (sensors, status, phrase) in [
        ("/cam0/image_raw: {response: short.txt}", 2, "short.txt: it has 3 numbers"),
        ("/cam0/image_raw: {response: falling.txt}", 2, "its numbers do not rise"),
        ("/cam0/image_raw: {vignette: short.txt}", 2, "Give a vignette.png"),
        (
            "/cam0/image_raw: {vignette: small.png}",
            2,
            "its `vignette` is 4 x 3, but its images are 320 x 240",
        ),
        ("/cam0/image_raw: {readout_s: 20}", 2, "longer than any shutter's"),
        ("/imu: {time_offset_s: 0.1}", 2, "its clock is the one that the others follow"),
        ("/imu: {gyro_matrix: [0, 0, 0, 0, 0, 0, 0, 0, 0]}", 2, "must be near the identity"),
        ("/cam7/image_raw: {}", 0, "the recording has no topic /cam7/image_raw"),
    ] {
        folder.write("wrong.yaml", format!("sensors:\n  {sensors}"));
        folder.expect(&format!("run bag -o out --no-map {CALIB} --config wrong.yaml"), status, &[phrase]);
    }
}
