//! `--log` and `RUST_LOG`.

use crate::Folder;

/// The exit status and the standard error of a command, with `RUST_LOG` set to `filter`.
fn run(folder: &Folder, line: &str, filter: &str) -> (Option<i32>, String) {
    let output = folder.command(line).env("RUST_LOG", filter).output().unwrap();
    (output.status.code(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn logging_shows_decisions_and_changes_no_result() {
    let folder = Folder::with_walk();
    assert_eq!(run(&folder, "run bag -o quiet", ""), (Some(0), String::new()));

    let (_, by_flag) = run(&folder, "run bag -o out --log debug", "off");
    assert!(
        by_flag.contains("DEBUG") && by_flag.contains("surefoot_lidar") && by_flag.contains("surefoot_io"),
        "{by_flag}"
    );
    for file in ["odometry.tum", "trajectory.tum", "map.ply"] {
        assert!(folder.read(&format!("out/{file}")) == folder.read(&format!("quiet/{file}")), "{file}");
    }
    assert_eq!(run(&folder, "run bag -o out", "debug").1, by_flag);
    assert_eq!(run(&folder, "--log error run bag -o out --no-map", "debug").1, "");

    let (_, of_one_crate) = run(&folder, "run bag -o out --no-map", "surefoot_io=debug");
    assert!(
        of_one_crate.contains("surefoot_io") && !of_one_crate.contains("surefoot_lidar"),
        "{of_one_crate}"
    );
}

#[test]
fn a_bad_level_is_named() {
    let folder = Folder::new();
    folder.expect("inspect bag --log loud", 2, &["--log", "error, warn, info, debug, trace"]);
    let (status, printed) = run(&folder, "inspect bag", "surefoot=loud");
    assert_eq!(status, Some(2));
    assert!(printed.starts_with("error: RUST_LOG: `surefoot=loud`"), "{printed}");
}
