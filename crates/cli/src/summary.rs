//! A run in figures and warnings: summary.json.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;
use surefoot_io::{Plan, Recording, Tally};

use crate::estimate::Estimate;
use crate::evaluation::{Errors, Evaluation};
use crate::{interrupt, warnings};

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
    camera_time_offset_s: Option<f64>,
    /// By topic, as `x y z qx qy qz qw` on the base.
    camera_mounts: BTreeMap<String, Vec<f64>>,
    backend: BTreeMap<&'static str, u64>,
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
        let (counts, path, backend) = (estimate.lidar_counts, &estimate.trajectory, estimate.backend_counts);
        let mut reject = |topic: Option<&str>, reason, count| {
            topic.and_then(|topic| messages.get_mut(topic)).map(|tally| tally.reject(reason, count))
        };
        reject(plan.lidar_topic(), "empty", counts.scans_empty);
        reject(plan.lidar_topic(), "out of order", counts.scans_out_of_order);
        reject(plan.lidar_topic(), "without IMU at the start", counts.scans_before_imu);
        reject(plan.imu_topic(), "repeated", backend.imu_repeated);
        for (topic, &late) in plan.camera_topics().zip(&estimate.vision_counts.late) {
            reject(Some(topic), "late or repeated", late);
        }
        let mut warnings = [&plan.remarks.warnings, recording.warnings()].concat();
        warnings.extend(warnings::about_messages(&messages));
        warnings.extend(warnings::about_tracking(plan, estimate));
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
        let numbers = |pose: &surefoot_geometry::Pose| {
            [pose.translation.vector.as_slice(), pose.rotation.coords.as_slice()].concat()
        };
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
            lidar_time_offset_s: estimate.scans.last().and_then(|last| Some(last.inertial?.clock_offset)),
            camera_time_offset_s: estimate
                .states
                .last()
                .filter(|_| !plan.rig.cameras.is_empty())
                .map(|last| last.camera_clock_offset),
            camera_mounts: plan
                .camera_topics()
                .map(str::to_owned)
                .zip(estimate.camera_mounts.iter().map(numbers))
                .collect(),
            backend: BTreeMap::from([
                ("late", backend.late),
                ("reordered", backend.reordered),
                ("imu_reordered", backend.imu_reordered),
                ("imu_gaps", backend.imu_gaps),
                ("landmarks", backend.landmarks),
                ("landmarks_rejected", backend.landmarks_rejected),
            ]),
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
