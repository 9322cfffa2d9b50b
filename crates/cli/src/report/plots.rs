//! The report's plots over time.

use serde::Serialize;
use surefoot_geometry::{Mat3, Vec3};
use surefoot_lidar::{Inertial, Tracked};
use surefoot_types::Stamp;

use crate::evaluation::Evaluation;
use crate::pipeline::Estimate;

/// A longer series keeps the largest value of each stretch, so that no spike is lost.
const MOST_SAMPLES: usize = 2000;

#[derive(Serialize)]
pub(super) struct Plot {
    title: &'static str,
    note: &'static str,
    logarithmic: bool,
    /// Each with its name, and its seconds and values.
    series: Vec<(&'static str, Vec<[f32; 2]>)>,
}

pub(super) fn all(estimate: &Estimate, evaluation: Option<&Evaluation>) -> Vec<Plot> {
    let start = estimate.odometry.first().map(|first| first.stamp).unwrap_or_default();
    let per_scan = |value: &dyn Fn(&Tracked) -> Option<f64>| {
        thinned(start, estimate.tracked.iter().filter_map(|scan| Some((scan.anchored.stamp, value(scan)?))))
    };
    let per_axis = |vector: fn(Inertial) -> Vec3| {
        ["x", "y", "z"]
            .into_iter()
            .enumerate()
            .map(|(i, axis)| (axis, per_scan(&|scan| Some(vector(scan.inertial?)[i]))))
            .collect()
    };
    let errors =
        evaluation.iter().flat_map(|found| [("final", &found.trajectory), ("live", &found.odometry)]);
    let errors = errors.map(|(name, found)| {
        (name, thinned(start, found.over_time.iter().map(|&(at, error)| (at, 1e3 * error))))
    });
    let plot = |title, note, series| Plot { title, note, logarithmic: false, series };
    let mut plots = vec![
        plot("Position error, mm", "Against the truth, after a rigid fit.", errors.collect()),
        plot("Speed, m/s", "", vec![("speed", per_scan(&|scan| Some(scan.velocity.norm())))]),
        Plot {
            logarithmic: true,
            ..plot(
                "Weakest direction",
                "What one scan knows where it knows least. At the top, it is blind there.",
                vec![
                    (
                        "position, mm",
                        per_scan(&|scan| {
                            Some(weakest(scan.anchored.information.fixed_view::<3, 3>(3, 3).into()))
                        }),
                    ),
                    (
                        "rotation, mrad",
                        per_scan(&|scan| {
                            Some(weakest(scan.anchored.information.fixed_view::<3, 3>(0, 0).into()))
                        }),
                    ),
                ],
            )
        },
        plot("Surfels matched, %", "", vec![("matched", per_scan(&|scan| Some(100.0 * scan.matched)))]),
        plot("Gyro bias, mrad/s", "", per_axis(|imu| imu.bias.gyro * 1e3)),
        plot("Accelerometer bias, m/s²", "", per_axis(|imu| imu.bias.accel)),
        plot(
            "LiDAR clock offset, ms",
            "",
            vec![("offset", per_scan(&|scan| Some(1e3 * scan.inertial?.clock_offset)))],
        ),
    ];
    plots.retain(|plot| plot.series.iter().any(|(_, samples)| !samples.is_empty()));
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

fn thinned(start: Stamp, samples: impl Iterator<Item = (Stamp, f64)>) -> Vec<[f32; 2]> {
    let samples: Vec<[f32; 2]> =
        samples.map(|(stamp, value)| [stamp.since(start) as f32, value as f32]).collect();
    let largest =
        |stretch: &[[f32; 2]]| stretch.iter().copied().max_by(|a, b| a[1].abs().total_cmp(&b[1].abs()));
    samples.chunks(samples.len().div_ceil(MOST_SAMPLES).max(1)).filter_map(largest).collect()
}
