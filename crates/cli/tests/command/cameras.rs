//! Cameras and their calibrations.

use std::fmt::Write;

use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Model;
use surefoot_io::message::Encoding;
use surefoot_io::{Message, Topic};
use surefoot_sim::{Scenario, Simulation};
use surefoot_types::CameraRig;

use crate::Folder;

fn short_trot() -> Simulation {
    Simulation::new(Scenario { seconds: 3.0, standing: 0.0, ..Scenario::QUADRUPED })
}

fn rows(pose: &Pose) -> [[f64; 4]; 4] {
    pose.to_matrix().transpose().data.0
}

fn radtan(camera: &CameraRig) -> ([f64; 4], Vec<f64>) {
    let Model::Unified(_, distortion) = camera.intrinsics.model else { panic!("not a pinhole") };
    (
        [
            camera.intrinsics.focal.x,
            camera.intrinsics.focal.y,
            camera.intrinsics.centre.x,
            camera.intrinsics.centre.y,
        ],
        distortion[..4].to_vec(),
    )
}

#[track_caller]
fn expect_error_below(folder: &Folder, arguments: &str, limit: f64, phrases: &[&str]) {
    folder.expect(&format!("run {arguments} -o out --truth truth/trajectory.tum"), 0, phrases);
    let error = folder.summary()["errors"]["odometry"]["ate_m"].as_f64().unwrap();
    assert!(error < limit, "{arguments}: {error}");
}

#[test]
fn a_side_camera_carries_a_thigh_through_darkness() {
    let folder = Folder::new();
    let simulation = Simulation::new(Scenario { seconds: 16.0, darkness: [6.0, 11.0], ..Scenario::THIGH });
    simulation.write(&folder.path(""), simulation.messages()).unwrap();
    expect_error_below(
        &folder,
        "bag --calib imu.yaml --calib camchain.yaml --use cameras,imu",
        0.03,
        &["frames of /cam0/image_raw showed next to nothing"],
    );
    let one_thread = folder.read("out/odometry.tum");
    folder.expect(
        "run bag --calib imu.yaml --calib camchain.yaml --use cameras,imu --threads 2 -o out",
        0,
        &[],
    );
    assert!(folder.read("out/odometry.tum") == one_thread);
    assert!(String::from_utf8(folder.read("out/report.html")).unwrap().contains("Tracks per camera"));
}

#[test]
fn every_tools_calibration_gives_the_same_rig() {
    let folder = Folder::new();
    let simulation = short_trot();
    simulation.write(&folder.path(""), simulation.messages()).unwrap();
    let on_imu = |camera: &CameraRig| simulation.imu.base_from_imu.inv_mul(&camera.base_from_camera);
    let mut inverse = "%YAML:1.0\n".to_owned();
    let mut chained = String::new();
    let mut extrinsics = Vec::new();
    let mut all_intrinsics = Vec::new();
    for (i, camera) in simulation.cameras.iter().enumerate() {
        let (intrinsics, k) = radtan(camera);
        let imu_from_camera = on_imu(camera);
        let model = format!(
            "  intrinsics: {intrinsics:?}\n  distortion_model: radtan\n  distortion_coeffs: {k:?}\n  resolution: [320, 240]"
        );
        writeln!(inverse, "cam{i}:\n  T_imu_cam: {:?}\n{model}", rows(&imu_from_camera).concat()).unwrap();
        let (key, from) = if i == 0 {
            ("T_cam_imu", Pose::identity())
        } else {
            ("T_cn_cnm1", on_imu(&simulation.cameras[0]))
        };
        writeln!(chained, "cam{i}:\n  {key}: {:?}\n{model}", rows(&imu_from_camera.inv_mul(&from))).unwrap();
        let p = imu_from_camera.translation;
        let q = imu_from_camera.rotation;
        let [fx, fy, cx, cy] = intrinsics;
        extrinsics.push(
            serde_json::json!({"px": p.x, "py": p.y, "pz": p.z, "qx": q.i, "qy": q.j, "qz": q.k, "qw": q.w}),
        );
        let values = serde_json::json!({"fx": fx, "fy": fy, "cx": cx, "cy": cy, "k1": k[0], "k2": k[1], "p1": k[2], "p2": k[3], "k3": 0, "k4": 0, "k5": 0, "k6": 0});
        all_intrinsics.push(serde_json::json!({"camera_type": "pinhole-radtan8", "intrinsics": values}));
    }
    let basalt = serde_json::json!({"value0": {"T_imu_cam": extrinsics, "intrinsics": all_intrinsics, "resolution": [[320, 240], [320, 240]],
        "gyro_noise_std": [2e-4], "accel_noise_std": [2e-3], "gyro_bias_std": [3e-5], "accel_bias_std": [5e-4]}});
    for contents in [inverse, chained, format!("{basalt:#}")] {
        folder.write("calibration", contents);
        expect_error_below(&folder, "bag --calib calibration --use cameras,imu", 0.01, &["/cam1/image_raw"]);
    }
    expect_error_below(&folder, "bag --calib camchain.yaml --use cameras", 0.02, &[]);

    let camchain = String::from_utf8(folder.read("camchain.yaml")).unwrap();
    for (sound, wrong, phrase) in [
        ("[320, 240]", "[640, 480]", "320 x 240, but cam0 in bad.yaml is for 640 x 480"),
        ("- [0.99", "- [1.99", "no rotation"),
        ("radtan", "fov", "`fov`"),
    ] {
        folder.write("bad.yaml", camchain.replace(sound, wrong));
        folder.expect("run bag -o out --calib bad.yaml", 2, &[phrase]);
    }
    folder.expect("run bag -o out --no-map --calib bad.yaml --use lidar,imu", 0, &[]);
    folder.expect("run bag -o out --use cameras,imu", 2, &["/cam0/image_raw: its lens is not known"]);
    folder.write("one.yaml", camchain.split("cam1:").next().unwrap());
    folder.expect("run bag -o out --calib one.yaml --use cameras", 2, &["scale"]);
}

#[test]
fn intrinsics_come_from_camera_info_and_extrinsics_from_tf() {
    let folder = Folder::new();
    let simulation = short_trot();
    let info = |(i, camera): (usize, &CameraRig)| {
        let ([fx, fy, cx, cy], k) = radtan(camera);
        // CDR's mark, a stamp, an empty frame, the size, the model's name, and four coefficients after padding.
        let mut cdr = [256, 0, 0, 1, 0, 240, 320, 10].map(u32::to_le_bytes).concat();
        cdr.extend(b"plumb_bob\0\0\0".iter().chain(&4_u64.to_le_bytes()));
        cdr.extend(
            [k, vec![fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0], vec![0.0; 25]]
                .concat()
                .into_iter()
                .flat_map(f64::to_le_bytes),
        );
        Message {
            topic: Topic::new(&format!("/cam{i}/camera_info"), "sensor_msgs/CameraInfo", Encoding::Cdr),
            received: Simulation::START,
            data: cdr,
        }
    };
    let extrinsics =
        [("cam0", simulation.cameras[0].base_from_camera), ("cam1", simulation.cameras[1].base_from_camera)];
    let depth = Message::image("/other/image", Simulation::START, "other", "16UC1", [2, 4], &[0; 8]);
    let extra = simulation
        .cameras
        .iter()
        .enumerate()
        .map(info)
        .chain([Message::static_transforms(Simulation::START, "base_link", &extrinsics), depth]);
    simulation.write(&folder.path(""), extra.chain(simulation.messages())).unwrap();
    expect_error_below(&folder, "bag --use cameras,imu", 0.01, &["/cam1/image_raw"]);
    assert_eq!(folder.summary()["warnings"], serde_json::json!([]));
}

#[test]
fn a_euroc_folder_brings_its_own_calibration() {
    let folder = Folder::new();
    let simulation = short_trot();
    simulation.write(&folder.path(""), []).unwrap();
    let imu_from_camera =
        |pose: &Pose| format!("T_BS:\n  cols: 4\n  rows: 4\n  data: {:?}\n", rows(pose).concat());
    let mut lists = [(); 3].map(|()| "#timestamp [ns],and more\n".to_owned());
    for (i, camera) in simulation.cameras.iter().enumerate() {
        let (intrinsics, k) = radtan(camera);
        std::fs::create_dir_all(folder.path(&format!("mav0/cam{i}/data"))).unwrap();
        let intrinsics = format!(
            "intrinsics: {intrinsics:?}\nresolution: [320, 240]\ndistortion_model: radial-tangential\ndistortion_coefficients: {k:?}"
        );
        folder.write(
            &format!("mav0/cam{i}/sensor.yaml"),
            imu_from_camera(&camera.base_from_camera) + &intrinsics,
        );
    }
    for frame in simulation.images() {
        let path = folder.path(&format!("mav0/cam{}/data/{}.png", frame.camera, frame.stamp.0));
        image::save_buffer(path, &frame.pixels, 320, 240, image::ColorType::L8).unwrap();
        writeln!(lists[frame.camera], "{0},{0}.png", frame.stamp.0).unwrap();
    }
    for sample in simulation.imu_samples() {
        let w = sample.reading.gyro;
        let a = sample.reading.accel;
        writeln!(lists[2], "{},{},{},{},{},{},{}", sample.stamp.0, w.x, w.y, w.z, a.x, a.y, a.z).unwrap();
    }
    std::fs::create_dir(folder.path("mav0/imu0")).unwrap();
    folder.write(
        "mav0/imu0/sensor.yaml",
        [imu_from_camera(&simulation.imu.base_from_imu).into_bytes(), folder.read("imu.yaml")].concat(),
    );
    ["cam0", "cam1", "imu0"]
        .iter()
        .zip(lists)
        .for_each(|(name, list)| folder.write(&format!("mav0/{name}/data.csv"), list));
    expect_error_below(&folder, ".", 0.015, &["poses of     `imu0`", "noise as calibrated"]);
}

#[test]
fn stereo_without_an_imu_keeps_its_landmarks_through_a_trot() {
    let simulation =
        Simulation::new(Scenario { standing: 0.0, seconds: 4.0, has_depth: false, ..Scenario::QUADRUPED });
    let folder = Folder::recorded(&simulation, crate::without(&simulation, "/lidar/points"));
    folder.expect_within(0.008, "--no-map --no-loops --use cameras", &[]);
    // They were once admitted only when next to none were left.
    assert!(
        folder.summary()["backend"]["landmarks"].as_u64().unwrap() > 200,
        "{}",
        folder.summary()["backend"]
    );
}
