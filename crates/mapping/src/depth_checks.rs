//! Holds a few of each depth camera's images until their poses have come, to check its unit.

use std::collections::BTreeMap;

use surefoot_diagnosis::DepthScaleCheck;
use surefoot_geometry::Pose;
use surefoot_types::{DepthImage, Finding, Rig, SensorId, SensorKind, SensorModel};

use crate::pose_history::PoseHistory;

struct Camera {
    base_from_camera: Pose,
    check: DepthScaleCheck,
    waiting: Option<DepthImage>,
}

#[derive(Default)]
pub(crate) struct DepthChecks {
    cameras: BTreeMap<SensorId, Camera>,
}

impl DepthChecks {
    pub(crate) fn new(rig: &Rig) -> Self {
        let cameras = rig.sensors().iter().filter_map(|sensor| {
            let SensorModel::Depth(Some(intrinsics)) = sensor.model else { return None };
            let check = DepthScaleCheck::new(intrinsics);
            Some((sensor.id, Camera { base_from_camera: sensor.base_from_sensor, check, waiting: None }))
        });
        Self { cameras: cameras.collect() }
    }

    /// Checks the image that has waited if it can, and keeps this one in its place.
    pub(crate) fn push(&mut self, image: &DepthImage, poses: &PoseHistory) -> Option<Finding> {
        let sensor = SensorId::new(SensorKind::Depth, image.sensor);
        let camera = self.cameras.get_mut(&sensor).filter(|camera| !camera.check.is_done())?;
        let ready = camera.waiting.take_if(|waiting| poses.has_reached(waiting.stamp));
        camera.waiting.get_or_insert_with(|| image.clone());
        let ready = ready?;
        let fault = camera.check.update(&ready, &(poses.at(ready.stamp)? * camera.base_from_camera))?;
        Some(Finding { sensor, fault })
    }
}
