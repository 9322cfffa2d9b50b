//! Cameras as their drivers publish them, and as other systems calibrate them.

use surefoot_geometry::intrinsics::Model;
use surefoot_geometry::{Pose, Vec3, so3};
use surefoot_io::Message;
use surefoot_io::message::camera_info::CameraInfo;
use surefoot_sim::Simulation;
use surefoot_types::{CameraRig, Image};

use crate::Folder;
use crate::walk::{CAMERAS, WALK, bag, without_cameras};

/// `fx fy cx cy` and `k1 k2 p1 p2`.
fn lens(camera: &CameraRig) -> ([f64; 4], [f64; 4]) {
    let own = &camera.intrinsics;
    let Model::Unified(_, [k1, k2, p1, p2, ..]) = own.model else { unreachable!() };
    ([own.focal.x, own.focal.y, own.centre.x, own.centre.y], [k1, k2, p1, p2])
}

fn imu_from(camera: &CameraRig) -> Pose {
    WALK.imu.base_from_imu.inv_mul(&camera.base_from_camera)
}

fn rows(pose: &Pose) -> String {
    format!("{:?}", pose.to_matrix().transpose().as_slice())
}

fn opencv_matrix(pose: &Pose) -> String {
    format!("!!opencv-matrix\n  rows: 4\n  cols: 4\n  dt: d\n  data: {}", rows(pose))
}

/// What ROS's stereo calibrator gives: each camera's `R` turns its x along the baseline, and `P` holds that.
fn stereo_infos() -> [CameraInfo; 2] {
    let first_from_second = WALK.cameras[0].base_from_camera.inv_mul(&WALK.cameras[1].base_from_camera);
    let baseline = first_from_second.translation.vector;
    let rectified_from_first = so3::aligning(&baseline, &Vec3::x());
    let turns = [rectified_from_first, rectified_from_first * first_from_second.rotation];
    [0, 1].map(|side| {
        let (pinhole, [k1, k2, p1, p2]) = lens(&WALK.cameras[side]);
        let mut info = CameraInfo::of_pinhole(pinhole, [320.0, 240.0]);
        info.coefficients = vec![k1, k2, p1, p2, 0.0];
        info.rectification.copy_from_slice(so3::matrix(&turns[side]).transpose().as_slice());
        info.projection = CameraInfo::of_pinhole([190.0, 190.0, 160.0, 120.0], info.size).projection;
        info.projection[3] = -190.0 * baseline.norm() * side as f64;
        info
    })
}

/// The pair in one frame, with no other calibration than these infos.
fn pair_in_one_frame(infos: [CameraInfo; 2], messages_of: impl Fn(&str, Image) -> Vec<Message>) -> Folder {
    let sides = ["/stereo/left", "/stereo/right"];
    let infos = [0, 1].map(|side| {
        Message::camera_info(&format!("{}/camera_info", sides[side]), Simulation::START, "eye", &infos[side])
    });
    let link = Message::static_transforms(
        Simulation::START,
        "base_link",
        &[("eye", WALK.cameras[0].base_from_camera)],
    );
    let images = WALK.images().flat_map(|image| messages_of(sides[image.camera], image));
    without_cameras(bag(&["/imu"], images.chain(infos).chain([link])))
}

fn mono(topic: &str, image: &Image) -> Message {
    Message::image(topic, image.stamp, "eye", "mono8", [image.width; 2], &image.pixels)
}

#[test]
fn a_pair_in_one_frame_is_placed_by_r_and_p_and_its_copies_are_left_out() {
    let folder = pair_in_one_frame(stereo_infos(), |side, image| {
        let colours: Vec<u8> = image.pixels.iter().flat_map(|grey| [*grey; 3]).collect();
        let copy =
            Message::image(&format!("{side}/image_color"), image.stamp, "eye", "rgb8", [320, 960], &colours);
        vec![mono(&format!("{side}/image_raw"), &image), copy]
    });
    let printed = folder.expect_within(0.01, CAMERAS, &["/stereo/left/image_raw", "/stereo/right/image_raw"]);
    assert_eq!(printed.lines().filter(|line| line.starts_with("camera ")).count(), 2, "{printed}");
}

#[test]
fn binning_and_a_region_of_interest_change_the_intrinsics() {
    let infos = stereo_infos().map(|info| CameraInfo {
        binning: [2.0; 2],
        region: [20.0, 40.0, 300.0, 200.0],
        ..info
    });
    let folder = pair_in_one_frame(infos, |side, image| {
        let bin = |index: usize| {
            let corner = (40 + 2 * (index / 150)) * 320 + 20 + 2 * (index % 150);
            ([0, 1, 320, 321].map(|offset| u16::from(image.pixels[corner + offset])).iter().sum::<u16>() / 4)
                as u8
        };
        let pixels = (0..150 * 100).map(bin).collect();
        vec![mono(&format!("{side}/image_raw"), &Image { width: 150, pixels, ..image })]
    });
    folder.expect_within(0.03, CAMERAS, &["150 x 100"]);
}

#[test]
fn a_pair_whose_stamps_differ_is_a_pair() {
    let late = WALK.images().map(|image| {
        Simulation::image_message(&Image { stamp: image.stamp.plus(0.025 * image.camera as f64), ..image })
    });
    bag(&[], late).expect_within(0.03, "--no-map --use cameras", &[]);
}

#[test]
fn a_depth_camera_alone_tracks_its_own_colours_with_an_imu_and_without() {
    let confidence = WALK.images().map(|image| {
        Message::image(
            "/depth/confidence_map",
            image.stamp,
            "depth",
            "32FC1",
            [160, 640],
            &1.5_f32.to_le_bytes().repeat(160 * 120),
        )
    });
    let folder = without_cameras(bag(&["/imu", "/depth"], confidence.step_by(2)));
    let phrase = "/depth/image_raw gives the features of /depth/colour their distance";
    folder.expect_within(0.04, "--use cameras,depth --no-map", &[phrase]);
    folder.expect_within(0.03, "", &[phrase]);
    folder.expect_level_floor(&WALK, 0.05);
}

fn vins_files() -> Vec<(String, String)> {
    let mut main = "%YAML:1.0\n\nimu: 1\nnum_of_cam: 2\nimu_topic: \"/imu\"\ntd: 0.0\n".to_owned();
    let mut files = Vec::new();
    for (index, camera) in WALK.cameras.iter().enumerate() {
        let ([fx, fy, cx, cy], [k1, k2, p1, p2]) = lens(camera);
        main += &format!(
            "image{index}_topic: \"/cam{index}/image_raw\"\ncam{index}_calib: \"eye{index}.yaml\"\n"
        );
        main += &format!("body_T_cam{index}: {}\n", opencv_matrix(&imu_from(camera)));
        let text = format!(
            "%YAML:1.0\n---\nmodel_type: PINHOLE\nimage_width: 320\nimage_height: 240\n\
             distortion_parameters: {{k1: {k1}, k2: {k2}, p1: {p1}, p2: {p2}}}\n\
             projection_parameters: {{fx: {fx}, fy: {fy}, cx: {cx}, cy: {cy}}}\n"
        );
        files.push((format!("eye{index}.yaml"), text));
    }
    files.push(("other.yaml".to_owned(), main));
    files
}

fn okvis_files() -> Vec<(String, String)> {
    let camera = |camera: &CameraRig| {
        let ([fx, fy, cx, cy], distortion) = lens(camera);
        format!(
            "  - {{T_SC: {}, image_dimension: [320, 240], distortion_coefficients: {distortion:?}, \
             distortion_type: radialtangential, focal_length: [{fx}, {fy}], principal_point: [{cx}, {cy}]}}\n",
            rows(&imu_from(camera))
        )
    };
    vec![(
        "other.yaml".to_owned(),
        format!("%YAML:1.0\ncameras:\n{}", WALK.cameras.iter().map(camera).collect::<String>()),
    )]
}

fn orb_slam_files() -> Vec<(String, String)> {
    let mut text = "%YAML:1.0\nCamera.type: \"PinHole\"\nCamera.width: 320\nCamera.height: 240\n".to_owned();
    for (index, camera) in WALK.cameras.iter().enumerate() {
        let (pinhole, distortion) = lens(camera);
        for (key, value) in
            ["fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2"].iter().zip([pinhole, distortion].concat())
        {
            text += &format!("Camera{}.{key}: {value}\n", index + 1);
        }
    }
    let [first, second] = [0, 1].map(|side| imu_from(&WALK.cameras[side]));
    text += &format!(
        "Stereo.T_c1_c2: {}\nIMU.T_b_c1: {}\n",
        opencv_matrix(&first.inv_mul(&second)),
        opencv_matrix(&first)
    );
    vec![("other.yaml".to_owned(), text)]
}

/// The lines that say where each camera is.
fn cameras_by(folder: &Folder, flags: &str) -> Vec<String> {
    let printed = folder.printed(&format!("inspect bag {flags}"), 0, &[]);
    printed.lines().filter(|line| line.starts_with("camera ")).map(str::to_owned).collect()
}

#[test]
fn other_systems_calibrations_mean_what_kalibrs_does() {
    let folder = bag(&["/imu", "/cam"], []);
    let by_kalibr = cameras_by(&folder, "--calib camchain.yaml");
    assert_eq!(by_kalibr.len(), 2);
    for files in [vins_files(), okvis_files(), orb_slam_files()] {
        files.iter().for_each(|(name, text)| folder.write(name, text));
        assert_eq!(cameras_by(&folder, "--calib other.yaml"), by_kalibr, "{files:?}");
        folder.expect(
            &format!("run bag -o out {CAMERAS} --calib other.yaml --truth truth/trajectory.tum"),
            0,
            &[],
        );
        assert!(folder.summary()["errors"]["trajectory"]["ate_m"].as_f64().unwrap() < 0.01);
    }
}

#[test]
fn kalibrs_extrinsics_stay_with_the_imu_that_they_were_made_with() {
    let other =
        WALK.imu_samples().map(|sample| Message::imu("/trunk/imu", sample.stamp, "trunk", &sample.reading));
    let mount = Message::static_transforms(
        Simulation::START,
        "base_link",
        &[("trunk", Pose::translation(-0.3, 0.0, 0.0))],
    );
    let folder = bag(&["/imu", "/cam"], other.chain([mount]));
    folder.write("rig.yaml", "imu: {topic: /trunk/imu}");
    let flags = "--calib camchain.yaml --calib imu.yaml";
    let with_own = cameras_by(&folder, flags);
    assert_eq!(with_own.len(), 2);
    assert_eq!(cameras_by(&folder, &format!("{flags} --config rig.yaml")), with_own);
}
