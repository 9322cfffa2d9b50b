//! summary.json's `calibration`: each sensor's estimates in the units that users know, with their uncertainty.

use std::collections::BTreeMap;

use serde::Serialize;
use surefoot_geometry::Pose;
use surefoot_io::Plan;
use surefoot_types::{Quantity, SensorEstimate, SensorKind};

use crate::timeline::Timeline;

/// The fields' names are released keys; docs/calibration.md explains them.
#[derive(Serialize)]
pub(crate) struct SensorSummary {
    topic: String,
    /// Its extrinsics and its lens have been corrected, and are not just as they were given.
    adjusted: bool,
    /// As `x y z qx qy qz qw` on the base.
    mount: Vec<f64>,
    /// As `fx fy cx cy`.
    intrinsics_px: Option<[f64; 4]>,
    /// What fits best, against what was given.
    changes: BTreeMap<&'static str, Change>,
}

#[derive(Serialize)]
struct Change {
    value: Vec<f64>,
    sigma: Vec<f64>,
}

/// By the sensors' names. A virtual camera is no sensor of the user's.
pub(crate) fn of_sensors(plan: &Plan, timeline: &Timeline) -> BTreeMap<String, SensorSummary> {
    real_sensors(plan, timeline).map(|own| (own.sensor.to_string(), of_sensor(plan, &own))).collect()
}

/// The last estimates, without the virtual cameras'.
pub(crate) fn real_sensors(plan: &Plan, timeline: &Timeline) -> impl Iterator<Item = SensorEstimate> + use<> {
    let real_cameras = plan.rig.real_cameras().len();
    timeline
        .last()
        .into_iter()
        .filter(move |own| own.sensor.kind != SensorKind::Camera || own.sensor.index < real_cameras)
}

/// As `x y z qx qy qz qw`.
pub(crate) fn numbers(pose: &Pose) -> Vec<f64> {
    [pose.translation.vector.as_slice(), pose.rotation.coords.as_slice()].concat()
}

fn of_sensor(plan: &Plan, own: &SensorEstimate) -> SensorSummary {
    let focal = own.lens.map_or(1.0, |lens| lens.intrinsics.focal.x);
    let change = |quantity: Quantity| {
        let (name, unit) = match quantity {
            Quantity::Rotation => ("rotation_deg", 1.0_f64.to_degrees()),
            Quantity::Position => ("position_m", 1.0),
            Quantity::Focal => ("focal_px", focal),
            Quantity::Centre => ("centre_px", focal),
            Quantity::TimeOffset => ("time_offset_s", 1.0),
            Quantity::Readout => ("readout_s", 1.0),
            Quantity::Scale => ("depth_scale", 1.0),
            Quantity::GyroMatrix => ("gyro_matrix", 1.0),
            Quantity::AccelMatrix => ("accel_matrix", 1.0),
        };
        let [value, sigma] =
            [&own.best, &own.sigmas].map(|all| all.get(quantity).iter().map(|entry| entry * unit).collect());
        (own.sigmas.size(quantity) > 0.0).then_some((name, Change { value, sigma }))
    };
    let intrinsics = own.lens.map(|lens| own.applied.intrinsics(&lens.intrinsics));
    SensorSummary {
        topic: plan.topic(own.sensor).unwrap_or_default().to_owned(),
        adjusted: own.applied.geometry() != Default::default(),
        mount: numbers(&own.base_from_sensor()),
        intrinsics_px: intrinsics.map(|lens| [lens.focal.x, lens.focal.y, lens.centre.x, lens.centre.y]),
        changes: Quantity::ALL.into_iter().filter_map(change).collect(),
    }
}
