//! Atlases that the release wrote open whole. `release-0.1/README.md` says how they were made.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::{figures, paths, record, table};
use crate::Folder;

const FIXTURES: [&str; 2] = ["single", "linked"];

/// Each file of an atlas, by its path within it.
fn files(atlas: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = ["graph", "submaps"].into_iter().flat_map(|part| atlas.join(part).read_dir().unwrap());
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.map(|path| (path.strip_prefix(atlas).unwrap().to_owned(), fs::read(&path).unwrap())).collect()
}

fn fixture(name: &str) -> PathBuf {
    record::path(if name == "single" { "../atlas-format-1" } else { "atlases/linked/atlas" })
}

/// With copies of `single`, which is one visit, and of `linked`, which is three with their links.
pub(super) fn with_fixtures() -> Folder {
    let folder = Folder::new();
    for name in FIXTURES {
        for (file, bytes) in files(&fixture(name)) {
            let copy = folder.path(name).join(file);
            fs::create_dir_all(copy.parent().unwrap()).unwrap();
            fs::write(copy, bytes).unwrap();
        }
    }
    folder
}

#[test]
fn a_merge_with_itself_gives_back_every_pose_place_link_and_surface() {
    let folder = with_fixtures();
    for (name, tolerance) in [("single", paths::FIRM), ("linked", paths::LOOSE)] {
        folder.expect(&format!("merge {name} {name} -o out"), 0, &[]);
        paths::expect_poses(&folder, &record::path(&format!("atlases/{name}/trajectory.tum")), 2, tolerance);
        figures::expect_kept(&folder, &format!("atlases/{name}/twice.txt"));
        assert!(files(&folder.path(name)) == files(&fixture(name)), "{name} was changed by being read");
    }
}

#[test]
fn what_is_saved_from_an_old_atlas_is_whole_too() {
    let folder = with_fixtures();
    folder.expect("merge linked linked -o saved", 0, &[]);
    fs::rename(folder.path("linked"), folder.path("moved")).unwrap();
    folder.expect("merge moved saved -o out", 0, &[]);
    paths::expect_poses(&folder, &record::path("atlases/linked/trajectory.tum"), 3, paths::LOOSE);
    figures::expect_kept(&folder, "atlases/linked/thrice.txt");
    folder.expect("plan saved --from=2,0,0 --to=3.7,-1,0", 0, &[]);
}

#[test]
fn classes_keep_their_names() {
    let folder = with_fixtures();
    folder.expect("merge single linked -o out", 0, &[]);
    let report = String::from_utf8(folder.read("out/report.html")).unwrap();
    for name in record::lines("atlases/linked/classes.txt") {
        assert!(report.contains(&name), "{name}");
    }
}

/// A depth camera that is said to be higher than it is puts surfaces where the old visit saw none.
#[test]
fn stored_free_space_shows_what_was_added() {
    let folder = with_fixtures();
    fs::copy(record::path("atlases/raised-depth.urdf"), folder.path("raised.urdf")).unwrap();
    folder.expect("simulate thigh --seconds 2 -o .", 0, &[]);
    folder.expect("run bag -o later --use lidar,imu,depth --urdf raised.urdf", 0, &[]);
    folder.expect("merge single later -o out", 0, &[]);
    figures::expect_kept(&folder, "atlases/single/added.txt");
}

#[test]
fn the_stored_ground_gives_the_ways_that_it_did() {
    let folder = with_fixtures();
    for name in FIXTURES {
        paths::expect_way(&folder, name, &record::path(&format!("atlases/{name}/plan.txt")));
    }
}

#[test]
fn each_kind_of_place_puts_a_new_visit_where_the_old_one_was() {
    let folder = with_fixtures();
    folder.expect("simulate thigh --seconds 2 -o .", 0, &[]);
    let released = table::read(&record::path("atlases/single/trajectory.tum"));
    for line in record::lines("atlases/single/ties.txt") {
        let (sensors, ties) = line.split_once(' ').unwrap();
        let flags = format!("--atlas single --use {sensors} --calib camchain.yaml --no-map");
        folder.expect(&format!("run bag -o out {flags}"), 0, &[]);
        let found = folder.summary()["backend"]["ties"].as_u64().unwrap();
        assert!(found >= ties.parse().unwrap(), "{sensors}: {found} places");
        for pose in table::read(&folder.path("out/trajectory.tum")) {
            let apart = |other: &&table::Row| (other[0] - pose[0]).abs();
            let nearest = released.iter().min_by(|one, other| apart(one).total_cmp(&apart(other))).unwrap();
            assert!(table::distance(&pose[1..4], &nearest[1..4]) < 0.08, "{sensors}: {pose:?} {nearest:?}");
        }
    }
}
