//! Real recordings, from the folder that `SUREFOOT_DATA` names. `make test` runs these when it is set.

use crate::Folder;

fn with_data() -> Folder {
    let folder = Folder::new();
    let data = std::env::var("SUREFOOT_DATA").expect("SUREFOOT_DATA names the recordings");
    std::os::unix::fs::symlink(data, folder.path("data")).unwrap();
    folder
}

#[test]
#[ignore = "needs SUREFOOT_DATA"]
fn real_scans_are_tracked() {
    let folder = with_data();
    for (name, recording, limit) in [("hilti", "hilti/hilti.bag", 0.03), ("kitti", "kitti", 0.05)] {
        folder.expect(
            &format!("run data/{recording} -o out --truth data/{name}/truth/trajectory.tum"),
            0,
            &[],
        );
        assert!(folder.summary()["errors"]["trajectory"]["ate_m"].as_f64().unwrap() < limit, "{name}");
    }
}

#[test]
#[ignore = "needs SUREFOOT_DATA"]
fn real_flight_is_tracked_by_two_cameras_or_one() {
    let folder = with_data();
    let own = "data/euroc-mh01/mav0";
    for flags in [
        String::new(),
        format!("--calib {own}/cam0/sensor.yaml"),
        "--calib data/calib/basalt/euroc_ds_calib.json".to_owned(),
    ] {
        folder.expect(
            &format!("run data/euroc-mh01 -o out --truth data/euroc-mh01/truth/trajectory.tum {flags}"),
            0,
            &[],
        );
        assert!(folder.summary()["errors"]["odometry"]["ate_m"].as_f64().unwrap() < 0.015, "{flags}");
    }
}

#[test]
#[ignore = "needs SUREFOOT_DATA"]
fn bags_from_real_tools_open() {
    let folder = with_data();
    for name in [
        "no-sensors-lz4.bag",
        "containers/db3",
        "containers/db3_zstd",
        "containers/mcap",
        "containers/mcap_zstd",
    ] {
        folder.expect(&format!("inspect data/bags/{name}"), 0, &[]);
        folder.expect(&format!("run data/bags/{name} -o out"), 2, &["no usable sensor", "it has only"]);
    }
    folder.expect("run data/bags/ouster-raw-packets.bag -o out", 2, &["raw packets"]);
    folder.expect("run data/bags/ouster-ros1-profile.mcap -o out", 2, &["clocks"]);
    folder.expect("run data/bags/ouster-ros1-profile.mcap -o out --use lidar", 0, &["field `t`"]);
}

/// It trots a square of 3 m, and ends near its start.
#[test]
#[ignore = "needs SUREFOOT_DATA"]
fn a_real_quadruped_walks_its_square_on_legs_and_imu() {
    let folder = with_data();
    folder.expect("run data/go1/bag --urdf data/go1/go1.urdf -o out", 0, &["/foot_force/FL"]);
    let path = surefoot_io::export::tum::read(&folder.path("out/trajectory.tum")).unwrap();
    let end = path[0].pose.inv_mul(&path[path.len() - 1].pose).translation.vector;
    assert!((folder.summary()["path_m"].as_f64().unwrap() - 12.3).abs() < 0.6 && end.norm() < 0.5, "{end}");
}
