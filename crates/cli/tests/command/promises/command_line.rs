//! Subcommands, flags, their values and defaults, and exit statuses.

use std::fs;

use super::record;
use crate::Folder;

#[test]
fn every_command_line_ends_as_it_did() {
    let folder = Folder::new();
    fs::copy(record::in_repository("urdf/thigh_unit.urdf"), folder.path("robot.urdf")).unwrap();
    folder.write("in.g2o", "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n");
    for line in record::lines("commands.txt") {
        let (status, arguments) = line.split_once(" surefoot").unwrap();
        folder.expect(arguments, status.parse().unwrap(), &[]);
    }
}

#[test]
fn the_demos_folder_and_the_seed_keep_their_defaults() {
    let folder = Folder::new();
    // A file in the folder's place stops the demo before its long walk.
    folder.write("surefoot-demo", "");
    let output = folder.command("demo").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("surefoot-demo/"), "{output:?}");

    folder.expect("simulate courtyard --seconds 1 -o default", 0, &[]);
    folder.expect("simulate courtyard --seconds 1 -o first --seed 1", 0, &[]);
    assert!(folder.read("default/bag/bag.mcap") == folder.read("first/bag/bag.mcap"));
}
