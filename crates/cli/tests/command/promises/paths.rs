//! Holds poses and waypoints against those that the release gave.

use std::path::Path;

use super::table::{self, Row, distance};
use crate::Folder;

/// A merge solves the graph again. That may move a pose by so many metres, and further where visits share few places.
pub(super) const FIRM: f64 = 0.005;
pub(super) const LOOSE: f64 = 0.05;
/// It may change a quaternion by so much, which is about a degree.
const TURN_TOLERANCE: f64 = 0.01;
/// Another planner may find a way that is so many metres aside.
const WAY_TOLERANCE: f64 = 0.12;

/// Checks that `out`, a merge of some copies of one atlas, has each pose once for each copy.
#[track_caller]
pub(super) fn expect_poses(folder: &Folder, released: &Path, copies: usize, tolerance: f64) {
    let name = released.display();
    let released = table::read(released);
    let merged = table::read(&folder.path("out/trajectory.tum"));
    assert_eq!(merged.len(), copies * released.len(), "{name}");
    for pose in &released {
        let count = merged.iter().filter(|other| is_same_pose(pose, other, tolerance)).count();
        assert!(count >= copies, "{name}: {count} of {pose:?}");
    }
}

fn is_same_pose(one: &Row, other: &Row, tolerance: f64) -> bool {
    if one[0] != other[0] {
        return false;
    }
    let negated: Row = other[4..].iter().map(|value| -value).collect();
    let turn = distance(&one[4..], &other[4..]).min(distance(&one[4..], &negated));
    distance(&one[1..4], &other[1..4]) < tolerance && turn < TURN_TOLERANCE
}

/// Plans between the ends of a released way, and checks that each way keeps near the other.
#[track_caller]
pub(super) fn expect_way(folder: &Folder, atlas: &str, released: &Path) {
    let released = table::read(released);
    let ends = [&released[0], &released[released.len() - 1]];
    let [from, to] = ends.map(|end| format!("{},{},{}", end[0], end[1], end[2]));
    let output = folder.command(&format!("plan {atlas} --from={from} --to={to}")).output().unwrap();
    assert!(output.status.success(), "{atlas}: {output:?}");
    let planned = table::parse(str::from_utf8(&output.stdout).unwrap());
    assert!(planned.iter().all(|point| point.len() == 3), "{atlas}: {planned:?}");
    assert!(distance(&planned[0], ends[0]) < WAY_TOLERANCE, "{atlas}: {planned:?}");
    assert!(keeps_near(&planned, &released) && keeps_near(&released, &planned), "{atlas}: {planned:?}");
}

fn keeps_near(points: &[Row], way: &[Row]) -> bool {
    let between = |pair: &[Row], share: f64| -> Row {
        pair[0].iter().zip(&pair[1]).map(|(from, to)| from + share * (to - from)).collect()
    };
    let dense: Vec<Row> = way
        .windows(2)
        .flat_map(|pair| (0..=50).map(move |step| between(pair, f64::from(step) / 50.0)))
        .collect();
    points.iter().all(|point| dense.iter().any(|other| distance(point, other) < WAY_TOLERANCE))
}
