//! What a run leaves in its folder.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use surefoot_geometry::Vec3;
use surefoot_io::Message;
use surefoot_io::export::tum;
use surefoot_sim::{Scenario, Simulation};

use surefoot_types::ImuSample;

use crate::Folder;

#[test]
fn the_demo_is_accurate_and_upright_and_maps_the_house() {
    let folder = Folder::new();
    folder.expect("demo -o out", 0, &["out/report.html"]);
    let summary = folder.summary();
    assert!(summary["errors"]["odometry"]["ate_m"].as_f64().unwrap() < 0.01, "{summary}");
    assert!(summary["stages"]["lidar"]["cpu_s"].as_f64().unwrap() > 0.0);
    assert_eq!(summary["warnings"], serde_json::json!([]));

    let simulation = Simulation::new(Scenario::QUADRUPED);
    let path = tum::read(&folder.path("out/trajectory.tum")).unwrap();
    assert!(path.len() as f64 > 9.9 * simulation.duration());
    let world_from_map = simulation.world_from_base(path[0].stamp) * path[0].pose.inverse();
    assert!((world_from_map * Vec3::z()).angle(&Vec3::z()).to_degrees() < 0.1);

    let (header, points) = folder.points("map.ply", &simulation);
    assert!(points.len() > 200_000 && header.contains("uchar red") && header.contains("ushort label"));
    let on_surface = points.iter().step_by(50).filter(|point| simulation.distance_to_surface(point) < 0.03);
    assert!(on_surface.count() * 50 > points.len() * 95 / 100);
    let rooms = summary["map"]["rooms"].to_string();
    assert!(
        summary["map"]["storeys_m"].as_array().unwrap().len() == 2
            && rooms.contains("stairs 1")
            && rooms.contains("store"),
        "{rooms}"
    );
}

#[test]
fn a_thigh_is_tracked_through_the_house() {
    let folder = Folder::new();
    folder.expect("simulate thigh -o . --seed 2 --seconds 12", 0, &[]);
    folder.expect_accurate("--calib imu.yaml --calib camchain.yaml", &["/cam2/image_raw"]);
    folder.expect_accurate(
        "--calib imu.yaml --use lidar,imu --no-loops",
        &["noise as calibrated", "`timestamp` in ns, absolute"],
    );
}

#[test]
fn any_number_of_threads_gives_the_same_bytes() {
    let folder = Folder::new();
    folder.expect("simulate quadruped -o . --seconds 12", 0, &[]);
    let results = [1, 2, 4].map(|threads| {
        folder.expect(&format!("run bag -o out --calib camchain.yaml --threads {threads}"), 0, &[]);
        let stages = &folder.summary()["stages"];
        assert!(
            ["lidar", "vision", "backend", "mapping"]
                .iter()
                .all(|stage| stages[stage]["cpu_s"].as_f64().unwrap() > 0.0)
        );
        let names = [
            "odometry.tum",
            "trajectory.tum",
            "map.ply",
            "terrain.ply",
            "atlas/graph/manifest.json",
            "atlas/submaps/manifest.json",
        ];
        names.map(|name| folder.read(&format!("out/{name}")))
    });
    assert!(results[0] == results[1] && results[0] == results[2]);
}

#[test]
fn a_failed_run_keeps_the_older_results_and_a_good_one_replaces_all() {
    let folder = Folder::with_walk();
    folder.expect("run bag -o out", 0, &[]);
    let before = folder.read("out/odometry.tum");
    // Room for the poses but not for the report, as on a full disk.
    let script =
        format!("trap '' XFSZ; ulimit -f 100; {} run bag -o out --use lidar", env!("CARGO_BIN_EXE_surefoot"));
    let output = Command::new("sh").args(["-c", &script]).current_dir(folder.path("")).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(folder.read("out/odometry.tum") == before);
    assert!(
        folder.path("out").read_dir().unwrap().all(|entry| !entry
            .unwrap()
            .path()
            .to_string_lossy()
            .ends_with("partial"))
    );

    folder.expect("run bag -o out --use lidar --no-map", 0, &[]);
    assert!(folder.read("out/odometry.tum") != before && !folder.path("out/map.ply").exists());
}

#[test]
fn ctrl_c_writes_what_there_is() {
    let folder = Folder::new();
    folder.expect("simulate quadruped -o . --seconds 20", 0, &[]);
    let mut child = folder
        .command("run bag -o out --use lidar")
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    let bytes_read = || {
        let io = std::fs::read_to_string(format!("/proc/{}/io", child.id())).unwrap();
        io.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap()
    };
    let at_start = bytes_read();
    while bytes_read() < at_start + 12_000_000 {
        std::thread::yield_now();
    }
    assert!(
        Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert_eq!(folder.summary()["interrupted"], true);
    assert!((2..180).contains(&tum::read(&folder.path("out/trajectory.tum")).unwrap().len()));
}

#[test]
fn names_of_topics_frames_and_paths_stay_text_in_the_report() {
    let folder = Folder::with_bag(|simulation| {
        let sample = |own: ImuSample| {
            Message::imu("/</script><b>topic", own.stamp, "<!--<b>frame\u{1b}[2J", &own.reading)
        };
        crate::without(simulation, "/imu").into_iter().chain(simulation.imu_samples().map(sample)).collect()
    });
    std::fs::rename(folder.path("bag"), folder.path("<b>path")).unwrap();
    folder.write("rig.yaml", "imu: {base_from_imu: {}}");
    folder.expect("run <b>path -o out --no-map --config rig.yaml", 0, &["frame?[2J"]);
    let report = String::from_utf8(folder.read("out/report.html")).unwrap();
    for name in ["topic", "frame", "path"] {
        assert!(
            report.contains(&format!("\\u003cb>{name}")) && !report.contains(&format!("<b>{name}")),
            "{name}"
        );
    }
    assert!(!report.contains("src=") && !report.contains("innerHTML"));
}

#[test]
fn bash_completes_a_subcommand_and_its_flags() {
    let folder = Folder::new();
    folder.write("completions", folder.command("completions bash").output().unwrap().stdout);
    let script = "source completions; COMP_WORDS=(surefoot run --atl); COMP_CWORD=2; \
                  _surefoot surefoot --atl run; echo ${COMPREPLY[@]}";
    let mut bash = std::process::Command::new("bash");
    let output = bash.args(["-c", script]).current_dir(folder.path("")).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), "--atlas");
}
