//! Results that a release wrote from real recordings, in the folder that `SUREFOOT_ATLASES` names.
//!
//! Each has a folder with its `atlas`, `summary.json` and `trajectory.tum`, and perhaps what `plan` printed
//! as `plan.txt`.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{paths, record};
use crate::Folder;

/// Two copies of a map fuse to one whose size differs by up to this share.
const MAP_TOLERANCE: f64 = 0.05;

/// `make test` runs all ignored tests when it has recordings, so without the variable this takes the fixture.
#[test]
#[ignore = "needs SUREFOOT_ATLASES"]
fn stored_atlases_open_whole() {
    let root = std::env::var_os("SUREFOOT_ATLASES").map_or_else(|| record::path("atlases"), PathBuf::from);
    let entries = root.canonicalize().unwrap().read_dir().unwrap();
    let mut all: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    all.retain(|results| results.join("atlas").is_dir());
    assert!(!all.is_empty(), "{} holds no results", root.display());
    for results in &all {
        expect_whole(results);
    }
}

fn expect_whole(results: &Path) {
    let folder = Folder::new();
    std::os::unix::fs::symlink(results, folder.path("old")).unwrap();
    let released: Value = serde_json::from_slice(&folder.read("old/summary.json")).unwrap();
    // Only cameras and a LiDAR make places, and a merge needs some.
    let has_looked = ["lidar", "vision"].iter().any(|stage| released["stages"][stage]["cpu_s"] != 0.0);
    let has_places = has_looked || released["loops"] != 0;
    let way = results.join("plan.txt");
    assert!(has_places || way.exists(), "{}: without places, it needs a plan.txt", results.display());
    if way.exists() {
        paths::expect_way(&folder, "old", &way);
    }
    if has_places {
        folder.expect("merge old old -o out", 0, &[]);
        let tolerance = if released["loops"] == 0 { paths::FIRM } else { paths::LOOSE };
        paths::expect_poses(&folder, &results.join("trajectory.tum"), 2, tolerance);
        expect_links_and_map(results, &released, &folder.summary());
    }
}

fn expect_links_and_map(results: &Path, released: &Value, merged: &Value) {
    let name = results.display();
    let links = |summary: &Value| summary["loops"].as_u64().unwrap();
    assert!(links(merged) > 2 * links(released), "{name}: {} links", links(merged));
    for key in ["points", "terrain_m2"] {
        let size = |summary: &Value| summary["map"][key].as_f64().unwrap_or_default();
        let error = (size(merged) - size(released)).abs();
        assert!(
            error <= MAP_TOLERANCE * size(released),
            "{name}: {key} {} for {}",
            size(merged),
            size(released)
        );
    }
}
