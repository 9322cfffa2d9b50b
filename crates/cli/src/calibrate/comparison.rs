//! The report's before and after: residuals, the thickness of walls, and the LiDAR's points over an image.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use surefoot_geometry::{Mat3, Pose, Vec3, median, moved};
use surefoot_io::Plan;
use surefoot_types::{Adjustment, SensorId, SensorKind, StampedPose};

use crate::estimate::{Estimate, SampleFrame};
use crate::report;

/// Walls are measured in cubes with this side, in m.
const CUBE: f64 = 0.4;
/// With at least this many points.
const MIN_POINTS: usize = 40;
/// They are a wall if their normal's z is below this.
const MAX_WALL_SLOPE: f64 = 0.3;
/// And their thickness is below this share of their width.
const MAX_THICKNESS: f64 = 0.4;
/// No pose is interpolated across a longer gap, in s.
const MAX_POSE_GAP: f64 = 0.5;

/// How well one calibration fits.
pub(super) struct Side {
    /// By their names, which end in their units.
    figures: Vec<(&'static str, Option<f64>)>,
    /// Its title is still to be set.
    picture: Option<Value>,
}

impl Side {
    pub(super) fn new(plan: &Plan, estimate: &Estimate) -> Self {
        let states = || estimate.states.iter();
        let scans = estimate.lidars.iter().flat_map(|lidar| &lidar.scans);
        let points = estimate
            .map
            .iter()
            .flat_map(|(map, _)| &map.points)
            .map(|point| Vec3::from(point.position.map(f64::from)));
        let figures = vec![
            (
                "features' residual, px",
                median(states().filter(|own| own.landmarks > 0).map(|own| own.feature_noise)),
            ),
            ("scans matched, %", median(scans.map(|scan| 100.0 * scan.matched))),
            (
                "accelerometer's bias, m/s²",
                median(states().map(|own| own.bias.accel.norm())).filter(|_| plan.rig.imu().is_some()),
            ),
            ("walls' thickness, mm", wall_thickness(points).map(|metres| 1e3 * metres)),
        ];
        Self { figures, picture: scans_over_image(plan, estimate) }
    }
}

/// For the report. There is no `before` if the given calibration could not be tracked with.
pub(super) fn of(before: Option<Side>, after: Side) -> Value {
    let text =
        |figure: Option<f64>| figure.map_or_else(|| "no result".to_owned(), |value| format!("{value:.2}"));
    let row = |(index, (name, figure)): (usize, &(&str, Option<f64>))| {
        figure.map(|_| {
            json!([name, text(before.as_ref().and_then(|side| side.figures[index].1)), text(*figure)])
        })
    };
    let figures: Vec<Value> = after.figures.iter().enumerate().filter_map(row).collect();
    let titled = |(title, picture): (&str, Option<Value>)| {
        let mut picture = picture?;
        picture["topic"] = format!("{title}: the LiDAR's points, coloured by distance").into();
        Some(picture)
    };
    let pictures = [("Before", before.and_then(|side| side.picture)), ("After", after.picture)];
    json!({ "figures": figures, "frames": pictures.into_iter().filter_map(titled).collect::<Vec<_>>() })
}

/// The usual standard deviation of a wall's points about its plane, in m.
fn wall_thickness(points: impl Iterator<Item = Vec3>) -> Option<f64> {
    let mut cubes = BTreeMap::<[i64; 3], (usize, Vec3, Mat3)>::new();
    for point in points {
        let corner = (point / CUBE).map(f64::floor);
        let within = point - corner * CUBE;
        let (count, sum, squares) = cubes.entry(corner.map(|index| index as i64).into()).or_default();
        *count += 1;
        *sum += within;
        *squares += within * within.transpose();
    }
    let thickness = |(count, sum, squares): (usize, Vec3, Mat3)| {
        let mean = (count >= MIN_POINTS).then(|| sum / count as f64)?;
        let eigen = (squares / count as f64 - mean * mean.transpose()).try_symmetric_eigen(1e-12, 30)?;
        let (thinnest, variance) = eigen.eigenvalues.argmin();
        let width = eigen.eigenvalues.sum() - eigen.eigenvalues.max() - variance;
        let is_wall = eigen.eigenvectors[(2, thinnest)].abs() < MAX_WALL_SLOPE
            && variance < MAX_THICKNESS.powi(2) * width;
        is_wall.then(|| variance.max(0.0).sqrt())
    };
    median(cubes.into_values().filter_map(thickness))
}

/// The first camera's sample frame, with the first LiDAR's scans of about its time.
fn scans_over_image(plan: &Plan, estimate: &Estimate) -> Option<Value> {
    let SampleFrame { image, scans, .. } = estimate.cameras.by_topic(plan).next()?.1.sample.as_ref()?;
    let estimates = estimate.calibration.last();
    let adjustment = |sensor: SensorId| {
        estimates.iter().find(|own| own.sensor == sensor).map_or_else(Adjustment::default, |own| own.applied)
    };
    let camera = plan.rig.cameras(SensorKind::Camera).into_iter().next()?;
    let of_camera = adjustment(SensorId::CAMERAS);
    let intrinsics = of_camera.intrinsics(&camera.intrinsics);
    let base_from_lidar =
        adjustment(SensorId::lidar(0)).extrinsics(&plan.rig.lidars().first()?.base_from_lidar);
    let map_from_base = |stamp| StampedPose::at(&estimate.trajectory, stamp, MAX_POSE_GAP);
    let map_from_camera = map_from_base(image.stamp.plus(of_camera.time_offset()))?
        * of_camera.extrinsics(&camera.base_from_camera);

    let mut marks = Vec::new();
    for scan in scans {
        let camera_from_lidar: Pose =
            map_from_camera.inv_mul(&(map_from_base(scan.stamp)? * base_from_lidar));
        for point in scan.points.iter().map(|point| moved(&camera_from_lidar, &point.map(f64::from).into())) {
            marks.extend(
                intrinsics
                    .sees(&point, 0.0)
                    .map(|pixel| [pixel.x, pixel.y, point.norm()].map(|own| (10.0 * own).round() / 10.0)),
            );
        }
    }
    report::picture("", image, json!(marks))
}
