//! The folders of public data sets, tables with other columns, and files that are only recognised.

use std::fs;

use surefoot_geometry::{Pose, Vec3, so3};
use surefoot_sim::Simulation;
use surefoot_types::{Measurement, Paint, Stamp};

use crate::Folder;
use crate::walk::WALK;

/// The walk's first seconds.
const SPAN: f64 = 3.0;

fn is_early(stamp: Stamp) -> bool {
    stamp.since(Simulation::START) < SPAN
}

fn joined(values: impl IntoIterator<Item = f64>, between: &str) -> String {
    values.into_iter().map(|value| value.to_string()).collect::<Vec<_>>().join(between)
}

impl Folder {
    /// With the walk's truth and calibration, and these empty folders.
    fn with_folders(names: &[&str]) -> Self {
        let folder = Self::recorded(&WALK, WALK.messages().take(1).collect());
        names.iter().for_each(|name| fs::create_dir_all(folder.path(name)).unwrap());
        folder
    }

    fn ate(&self) -> f64 {
        self.summary()["errors"]["trajectory"]["ate_m"].as_f64().unwrap()
    }
}

#[test]
fn a_tum_rgbd_folder_is_tracked() {
    let folder = Folder::with_folders(&["desk/rgb", "desk/depth"]);
    let mut lists = ["# timestamp filename\n"; 2].map(str::to_owned);
    for frame in
        WALK.depth_frames().map(|frame| frame.measurements()).take_while(|own| is_early(own[0].stamp()))
    {
        let [Measurement::Depth(depth), _, Measurement::Painting(painting)] = frame else { unreachable!() };
        let Paint::Colours(colours) = painting.pixels else { unreachable!() };
        let names = ["rgb", "depth"].map(|kind| format!("{kind}/{}.png", depth.stamp));
        let [rgb, counts] = names.clone().map(|name| folder.path("desk").join(name));
        image::RgbImage::from_raw(160, 120, colours.concat()).unwrap().save(rgb).unwrap();
        let values = depth.depths.iter().map(|depth| (5000.0 * depth).round() as u16).collect::<Vec<_>>();
        image::ImageBuffer::<image::Luma<u16>, _>::from_raw(160, 120, values).unwrap().save(counts).unwrap();
        lists.iter_mut().zip(names).for_each(|(list, name)| *list += &format!("{} {name}\n", depth.stamp));
    }
    folder.write("desk/rgb.txt", &lists[0]);
    folder.write("desk/depth.txt", &lists[1]);
    folder.write("orb.yaml", "{Camera.fx: 90, Camera.fy: 90, Camera.cx: 79.5, Camera.cy: 59.5, Camera.width: 160, Camera.height: 120}");
    let camera = WALK.depth.as_ref().unwrap().base_from_camera;
    let of_camera = WALK.truth().into_iter().map(|own| {
        format!(
            "{} {} 0 0 0 1\n",
            own.stamp,
            joined((own.pose * camera).translation.vector.iter().copied(), " ")
        )
    });
    folder.write("desk/groundtruth.txt", of_camera.collect::<String>());
    folder.expect(
        "run desk -o out --no-map --calib orb.yaml --truth desk/groundtruth.txt",
        0,
        &["their distance"],
    );
    assert!(folder.ate() < 0.03, "{}", folder.ate());
}

fn kitti_transform(pose: &Pose) -> String {
    let rotation = so3::matrix(&pose.rotation).transpose();
    format!(
        "calib_time: 25-May-2012 16:47:16\nR: {}\nT: {}\n",
        joined(rotation.iter().copied(), " "),
        joined(pose.translation.vector.iter().copied(), " ")
    )
}

/// Each sensor's list has the times of the whole drive, but only an excerpt of the files is there.
#[test]
fn a_kitti_drive_has_its_oxts_and_its_images_even_as_an_excerpt() {
    let folder = Folder::with_folders(&[
        "drive/velodyne_points/data",
        "drive/oxts/data",
        "drive/image_00/data",
        "drive/image_01/data",
    ]);
    let times: String =
        (0..40).map(|index| format!("2011-09-26 13:02:{:012.9}\n", 10.0 + 0.1 * f64::from(index))).collect();
    for sensor in ["velodyne_points", "oxts", "image_00", "image_01"] {
        folder.write(&format!("drive/{sensor}/timestamps.txt"), &times);
    }
    for index in 20..30 {
        let scan = WALK.instant_scan(Simulation::START.plus(0.1 * f64::from(index)), 1);
        let points = scan.points.iter().flat_map(|[x, y, z]| [*x, *y, *z, 0.5]).flat_map(f32::to_le_bytes);
        folder.write(&format!("drive/velodyne_points/data/{index:010}.bin"), points.collect::<Vec<_>>());
        let mut record = [0.0; 30];
        record[..3].copy_from_slice(&[49.0, 8.4, 110.0]);
        record[13] = 9.8 + 0.001 * f64::from(index);
        record[23] = 0.05;
        folder.write(&format!("drive/oxts/data/{index:010}.txt"), joined(record, " "));
        for camera in ["00", "01"] {
            image::GrayImage::new(320, 240)
                .save(folder.path(&format!("drive/image_{camera}/data/{index:010}.png")))
                .unwrap();
        }
    }
    folder.write("calib_imu_to_velo.txt", kitti_transform(&Pose::translation(-0.8, 0.3, -0.7)));
    folder
        .write("calib_velo_to_cam.txt", kitti_transform(&Pose::rotation(Vec3::new(1.0, -1.0, 1.0) * 1.2092)));
    let camera = |number: &str, shift: f64| {
        format!("S_rect_{number}: 320 240\nP_rect_{number}: 200 0 160 {shift} 0 200 120 0 0 0 1 0\n")
    };
    folder.write(
        "calib_cam_to_cam.txt",
        format!("R_rect_00: 1 0 0 0 1 0 0 0 1\n{}{}", camera("00", 0.0), camera("01", -108.0)),
    );
    let phrases = [
        "imu mount    xyz -0.800 0.300 -0.700",
        "/cam1/image_raw, 320 x 240 at 10.0 Hz",
        "0.000 -0.540 0.000",
        "/fix",
    ];
    folder.expect("inspect drive", 0, &phrases);
}

#[test]
fn columns_are_found_by_name_and_a_bad_row_is_named() {
    let folder = Folder::with_folders(&["mav0/imu0", "mav0/cam0/data", "mav0/cam1/data"]);
    let mut lists = ["filename,exposure,timestamp\n"; 2].map(str::to_owned);
    for image in WALK.images().take_while(|image| is_early(image.stamp)) {
        let file = folder.path(&format!("mav0/cam{}/data/{}.png", image.camera, image.stamp.0));
        image::GrayImage::from_raw(320, 240, image.pixels).unwrap().save(file).unwrap();
        lists[image.camera] += &format!("{0}.png,4.5,{0}\n", image.stamp.0);
    }
    folder.write("mav0/cam0/data.csv", &lists[0]);
    folder.write("mav0/cam1/data.csv", &lists[1]);
    let rows = WALK.imu_samples().take_while(|sample| is_early(sample.stamp)).map(|sample| {
        let values = sample.reading.accel.iter().chain(&sample.reading.gyro).copied();
        format!("{},31.5,{}\n", sample.stamp.0, joined(values, ","))
    });
    let imu = format!(
        "timestamp,temperature,accel_x,accel_y,accel_z,gyro_x,gyro_y,gyro_z\n{}",
        rows.collect::<String>()
    );
    folder.write("mav0/imu0/data.csv", &imu);
    // EuRoC's truth is of the IMU, has w first, and goes on with the velocity.
    let truth = WALK.truth().into_iter().map(|own| {
        let Pose { translation: place, rotation: turn } = own.pose * WALK.imu.base_from_imu;
        format!(
            "{},{},0,0,0\n",
            own.stamp.0,
            joined([place.x, place.y, place.z, turn.w, turn.i, turn.j, turn.k], ",")
        )
    });
    let heading = "#timestamp,p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z [],v_RS_R_x,v_RS_R_y,v_RS_R_z";
    folder.write("truth.csv", format!("{heading}\n{}", truth.collect::<String>()));

    let line = "run mav0 -o out --no-map --calib camchain.yaml --truth truth.csv";
    folder.expect(line, 0, &["imu0"]);
    assert!(
        folder.ate() < 0.01
            && folder.summary()["errors"]["trajectory"]["rotation_deg"].as_f64().unwrap() < 3.0
    );
    folder.write("mav0/imu0/data.csv", imu.replacen(",31.5,", ",31.5,x", 3).replacen(",31.5,x", ",31.5,", 2));
    folder.expect(line, 2, &["imu0/data.csv", "line 4"]);
}

#[test]
fn what_is_not_read_is_named_with_its_way_out() {
    let folder = Folder::new();
    let files: [(&str, &[u8], &str); 3] = [
        ("events.aedat4", b"#!AER-DAT4.0\r\n", "dv-processing"),
        ("capture", b"\xd4\xc3\xb2\xa1\x02\0\x04\0", "ROS driver"),
        ("camera.h264", b"\0\0\0\x01\x67\x42", "ffmpeg"),
    ];
    for (name, head, cure) in files {
        folder.write(name, head);
        folder.expect(&format!("run {name} -o out"), 2, &[name, "is not read", cure]);
    }
}

/// The second edge between the same poses would pull them apart without end.
#[test]
fn an_indefinite_information_matrix_is_repaired() {
    let folder = Folder::new();
    let edges = "EDGE_SE2 0 1 1 0 0 100 0 0 100 0 100\nEDGE_SE2 0 1 1 3 0 100 0 0 -500 0 100\n";
    folder.write("graph.g2o", format!("VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 0.5 0.5 0\n{edges}"));
    folder.expect("optimize graph.g2o -o solved.g2o", 0, &["1 of 2 information matrices"]);
    let solved = String::from_utf8(folder.read("solved.g2o")).unwrap();
    let second =
        solved.lines().nth(1).unwrap().split_whitespace().skip(2).map(|cell| cell.parse::<f64>().unwrap());
    assert!(second.zip([1.0, 0.0, 0.0]).all(|(found, right)| (found - right).abs() < 1e-4), "{solved}");
}
