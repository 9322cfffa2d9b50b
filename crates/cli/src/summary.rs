//! A run in figures and warnings: summary.json.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;
use surefoot_io::{Plan, Recording, Tally};
use surefoot_lidar::Tracked;

use crate::evaluation::{Errors, Evaluation};
use crate::interrupt;
use crate::pipeline::Estimate;

/// A scan of which a smaller share found partners in the map is in doubt.
const POOR_MATCH: f64 = 0.2;

#[derive(Serialize)]
pub(crate) struct Summary {
    version: &'static str,
    base_frame: String,
    interrupted: bool,
    duration_s: f64,
    wall_s: f64,
    poses: usize,
    path_m: f64,
    loops: u64,
    stages: BTreeMap<&'static str, Stage>,
    messages: BTreeMap<String, Tally>,
    keyframes: Keyframes,
    lidar_time_offset_s: Option<f64>,
    map: Option<Map>,
    errors: Option<BTreeMap<&'static str, Errors>>,
    pub(crate) warnings: Vec<String>,
}

#[derive(Serialize)]
struct Stage {
    cpu_s: f64,
}

#[derive(Serialize)]
struct Keyframes {
    made: u64,
    reused: u64,
    forgotten: u64,
}

#[derive(Serialize)]
struct Map {
    points: usize,
    voxel_m: f32,
}

impl Summary {
    /// `evaluation` is there if a truth was given, and holds something if that truth fits the run.
    pub(crate) fn new(
        plan: &Plan,
        recording: &Recording,
        mut messages: BTreeMap<String, Tally>,
        estimate: &Estimate,
        evaluation: Option<&Option<Evaluation>>,
        wall: Duration,
    ) -> Self {
        let (counts, path) = (estimate.counts, &estimate.trajectory);
        if let Some(scans) = messages.get_mut(plan.lidar_topic()) {
            scans.reject("empty", counts.scans_empty);
            scans.reject("out of order", counts.scans_out_of_order);
            scans.reject("without IMU at the start", counts.scans_before_imu);
        }
        let mut warnings = [&plan.remarks.warnings, recording.warnings()].concat();
        warnings.extend(messages.iter().flat_map(|(topic, tally)| message_warnings(topic, tally)));
        warnings.extend(tracking_warnings(estimate));
        if let Some(None) = evaluation {
            warnings.push(
                "--truth: its times do not cover the recording's, so there are no errors to show".into(),
            );
        }
        if interrupt::requested() {
            warnings.push(format!(
                "interrupted: the results cover the first {:.0}% of the recording",
                100.0 * recording.progress()
            ));
        }
        let errors = evaluation
            .and_then(Option::as_ref)
            .map(|found| [("odometry", found.odometry.errors), ("trajectory", found.trajectory.errors)]);
        Self {
            version: env!("CARGO_PKG_VERSION"),
            base_frame: plan.base_frame.clone(),
            interrupted: interrupt::requested(),
            duration_s: path
                .first()
                .zip(path.last())
                .map_or(0.0, |(first, last)| last.stamp.since(first.stamp)),
            wall_s: wall.as_secs_f64(),
            poses: path.len(),
            path_m: path
                .windows(2)
                .map(|pair| pair[0].pose.inv_mul(&pair[1].pose).translation.vector.norm())
                .sum(),
            loops: 0,
            stages: estimate.cpu.iter().map(|(&stage, &cpu_s)| (stage, Stage { cpu_s })).collect(),
            messages,
            keyframes: Keyframes {
                made: counts.keyframes,
                reused: counts.keyframes_reused,
                forgotten: counts.keyframes_forgotten,
            },
            lidar_time_offset_s: estimate.tracked.last().and_then(|last| Some(last.inertial?.clock_offset)),
            map: estimate
                .map
                .as_ref()
                .map(|(points, voxel_m)| Map { points: points.len(), voxel_m: *voxel_m }),
            errors: errors.map(BTreeMap::from),
            warnings,
        }
    }

    /// The lines that end a run on the terminal.
    pub(crate) fn headlines(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![(
            "path",
            format!(
                "{:.1} m in {:.1} s, {} poses, computed in {:.1} s",
                self.path_m, self.duration_s, self.poses, self.wall_s
            ),
        )];
        if let Some(errors) = &self.errors {
            let [live, last] = ["odometry", "trajectory"].map(|name| 1e3 * errors[name].ate_m);
            lines.push(("error", format!("{last:.1} mm; live poses {live:.1} mm (ATE)")));
        }
        lines
    }
}

fn message_warnings(topic: &str, tally: &Tally) -> impl Iterator<Item = String> {
    let dropped = tally.dropped.iter().map(move |(reason, count)| {
        let cause = tally
            .malformed
            .as_ref()
            .filter(|_| *reason == "malformed")
            .map_or_else(String::new, |cause| format!(" ({cause})"));
        format!("{topic}: dropped {count} as {reason}{cause}")
    });
    let clipped = format!(
        "{topic}: {} samples hit the end of the sensor's range and count for less. Raise its range",
        tally.clipped
    );
    dropped.chain((tally.clipped > 0).then_some(clipped))
}

fn tracking_warnings(estimate: &Estimate) -> Vec<String> {
    let mut warnings: Vec<String> = estimate.notices.iter().take(20).map(ToString::to_string).collect();
    let mut note = |is_affected: fn(&Tracked) -> bool, what: &str| {
        let start = estimate.tracked.first().map(|first| first.anchored.stamp).unwrap_or_default();
        let times: Vec<f64> = estimate
            .tracked
            .iter()
            .filter(|scan| is_affected(scan))
            .map(|scan| scan.anchored.stamp.since(start))
            .collect();
        if let [first, .., last] = times[..] {
            warnings.push(format!("{} scans between {first:.1} s and {last:.1} s {what}", times.len()));
        }
    };
    note(
        |scan| scan.blind_directions > 0,
        "could not see motion in some direction, as in a bare corridor. The path may drift there",
    );
    note(|scan| scan.matched < POOR_MATCH, "matched the map poorly. The path may be wrong from there on");
    if estimate.counts.scans_without_imu > 0 {
        warnings.push(format!(
            "the IMU was silent during {} scans, which were tracked without it",
            estimate.counts.scans_without_imu
        ));
    }
    warnings
}
