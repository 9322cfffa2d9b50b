//! The report's plots over time.

use serde::Serialize;
use surefoot_geometry::{Mat3, Vec3};
use surefoot_io::Plan;
use surefoot_lidar::Tracked;
use surefoot_types::Stamp;

use crate::estimate::{Estimate, LidarRecord, State, TrackCount};
use crate::evaluation::Evaluation;

/// A longer series keeps the largest value of each stretch, so that no spike is lost.
const MOST_SAMPLES: usize = 2000;

#[derive(Serialize)]
pub(super) struct Plot {
    title: &'static str,
    note: &'static str,
    logarithmic: bool,
    series: Vec<Series>,
}

/// A name, with its seconds and values.
type Series = (String, Vec<[f32; 2]>);

pub(super) fn all(plan: &Plan, estimate: &Estimate, evaluation: Option<&Evaluation>) -> Vec<Plot> {
    let start = estimate.trajectory.first().map(|first| first.stamp).unwrap_or_default();
    let has_imu = plan.rig.imu().is_some();
    let has_cameras = plan.rig.has(surefoot_types::SensorKind::Camera);
    // One series for each LiDAR, which is named if there are several.
    let per_scan = |name: &str, value: &dyn Fn(&Tracked) -> Option<f64>| -> Vec<Series> {
        let of_lidar = |(topic, lidar): (&str, &LidarRecord)| {
            let name = if estimate.lidars.len() > 1 { format!("{topic}: {name}") } else { name.to_owned() };
            series(
                &name,
                start,
                lidar.scans.iter().filter_map(|scan| Some((scan.anchored.stamp, value(scan)?))),
            )
        };
        estimate.lidars_by_topic(plan).map(of_lidar).collect()
    };
    let per_state = |name: &str, is_shown: bool, value: &dyn Fn(&State) -> f64| {
        series(
            name,
            start,
            estimate.states.iter().filter(|_| is_shown).map(|state| (state.stamp, value(state))),
        )
    };
    let per_axis = |vector: fn(&State) -> Vec3| {
        ["x", "y", "z"]
            .iter()
            .enumerate()
            .map(|(i, axis)| per_state(axis, has_imu, &|state| vector(state)[i]))
            .collect()
    };
    let weakest = |name: &str, at: usize| {
        per_scan(name, &|scan| Some(weakest(scan.anchored.information.fixed_view::<3, 3>(at, at).into())))
    };
    let errors =
        evaluation.iter().flat_map(|found| [("final", &found.trajectory), ("live", &found.odometry)]);
    let errors = errors.map(|(name, found)| {
        series(name, start, found.over_time.iter().map(|&(at, error)| (at, 1e3 * error)))
    });
    let per_count = |name: &str, counts: &[TrackCount]| {
        series(name, start, counts.iter().map(|count| (count.stamp, count.features as f64)))
    };
    let by_events = per_count("event cameras", &estimate.event_tracks);
    let tracks = estimate.cameras.by_topic(plan).map(|(topic, camera)| per_count(topic, &camera.tracks));
    let landmarks = per_state("landmarks in use", has_cameras, &|state| state.landmarks as f64);
    let mut offsets = per_scan("LiDAR", &|scan| Some(1e3 * scan.inertial?.clock_offset));
    offsets.push(per_state("cameras", has_cameras && has_imu, &|state| 1e3 * state.camera_clock_offset));

    let plot = |title, note, mut series: Vec<Series>| {
        series.retain(|(_, samples)| !samples.is_empty());
        Plot { title, note, logarithmic: false, series }
    };
    let degeneracy = "The standard deviation of one scan in its weakest direction. At 1000 it is degenerate.";
    let mut plots = vec![
        plot("Position error, mm", "Against the truth, after a rigid fit.", errors.collect()),
        plot("Speed, m/s", "", vec![per_state("speed", true, &|state| state.speed)]),
        Plot {
            logarithmic: true,
            ..plot(
                "Weakest direction",
                degeneracy,
                [weakest("position, mm", 3), weakest("rotation, mrad", 0)].concat(),
            )
        },
        plot("Tracks per camera", "", tracks.chain([landmarks, by_events]).collect()),
        plot(
            "Position uncertainty, mm",
            "One standard deviation, since the start.",
            vec![per_state("sigma", true, &|state| 1e3 * state.sigma)],
        ),
        plot("Surfels matched, %", "", per_scan("matched", &|scan| Some(100.0 * scan.matched))),
        plot(
            "Legs' noise, mm/s",
            "The error of a standing foot's velocity.",
            vec![per_state("noise", !plan.rig.legs().is_empty(), &|state| {
                1e3 * state.leg_noise.unwrap_or_default()
            })],
        ),
        plot("Gyro bias, mrad/s", "", per_axis(|state| state.bias.gyro * 1e3)),
        plot("Accelerometer bias, m/s²", "", per_axis(|state| state.bias.accel)),
        plot("Clock offset to the IMU, ms", "", offsets),
    ];
    plots.retain(|plot| !plot.series.is_empty());
    plots
}

/// The largest standard deviation in thousandths, capped at a thousand.
fn weakest(information: Mat3) -> f64 {
    1e3 / information
        .try_symmetric_eigen(1e-12, 100)
        .map_or(0.0, |eigen| eigen.eigenvalues.min())
        .max(1.0)
        .sqrt()
}

fn series(name: &str, start: Stamp, samples: impl Iterator<Item = (Stamp, f64)>) -> Series {
    let samples: Vec<[f32; 2]> =
        samples.map(|(stamp, value)| [stamp.since(start) as f32, value as f32]).collect();
    let largest =
        |stretch: &[[f32; 2]]| stretch.iter().copied().max_by(|a, b| a[1].abs().total_cmp(&b[1].abs()));
    (
        name.to_owned(),
        samples.chunks(samples.len().div_ceil(MOST_SAMPLES).max(1)).filter_map(largest).collect(),
    )
}
