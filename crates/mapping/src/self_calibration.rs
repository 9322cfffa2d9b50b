//! The mapper's part in self-calibration: it estimates the depth cameras' adjustments, and follows the backend's.

use std::collections::BTreeMap;

use surefoot_calibration::{DepthCalibrator, Motion};
use surefoot_geometry::so3;
use surefoot_types::{Adjustment, Calibration, Measurement, Ranges, Rig, SensorId, SensorKind, Stamp};

use crate::deskew::Placed;
use crate::pose_history::PoseHistory;

/// The base's velocity is the mean over this many seconds before a frame.
const VELOCITY_SPAN: f64 = 0.02;
/// The poses so far do not fit those to come if a calibration has moved by this many large changes.
const MAX_STEADY_CHANGE: f64 = 0.5;
/// What was mapped with a calibration that has since moved by this many is too far off to step on.
pub const MAX_MAPPED_CHANGE: f64 = 3.0;

#[derive(Default)]
pub(crate) struct SelfCalibration {
    depth: DepthCalibrator,
    /// Each sensor's latest adjustment.
    applied: BTreeMap<SensorId, Adjustment>,
    /// Each one's since the map was last taken back for it.
    mapped_with: BTreeMap<SensorId, Adjustment>,
    /// A LiDAR or cameras hold the poses. Legs alone err in their scale, which would pass for the depths'.
    has_good_poses: bool,
    twins: Vec<(SensorId, SensorId)>,
    /// Each depth camera's latest estimates.
    latest: BTreeMap<SensorId, Calibration>,
    has_news: bool,
    /// What has been mapped since then is to be taken back.
    stale_since: Option<Stamp>,
}

impl SelfCalibration {
    pub(crate) fn set_rig(&mut self, rig: &Rig) {
        self.depth.set_sensors(rig.sensors(), rig.calibration);
        self.twins = rig.twins.clone();
    }

    /// Takes the backend's estimates.
    pub(crate) fn follow(&mut self, calibration: &Calibration) {
        self.has_good_poses |= !calibration.sensors.is_empty();
        let distance = self.note(calibration);
        if distance > MAX_STEADY_CHANGE {
            self.depth.discount(distance);
        }
    }

    /// Uses the adjustments of an earlier pass.
    pub(crate) fn replay(&mut self, calibration: &Calibration) {
        self.depth.replay(calibration);
        self.note(calibration);
        self.stale_since = None;
    }

    /// Later poses do not fit those so far.
    pub(crate) fn break_off(&mut self) {
        self.depth.break_off();
    }

    /// Each painting camera's place in the rig, with its twin's adjustment.
    pub(crate) fn of_painters(&self) -> impl Iterator<Item = (usize, &Adjustment)> {
        self.twins.iter().filter_map(|(painter, twin)| Some((painter.index, self.applied.get(twin)?)))
    }

    /// Puts a depth camera's stamp on the IMU's clock.
    pub(crate) fn adjust_stamp(&self, measurement: &mut Measurement) {
        if let Some(adjustment) = self.depth.applied(measurement.sensor()) {
            measurement.shift(adjustment.time_offset());
        }
    }

    /// Learns from a scan or a depth frame, and adjusts the frame.
    pub(crate) fn push(&mut self, placed: &mut Placed, poses: &PoseHistory) {
        let Placed { sensor, ranges, base } = placed;
        if sensor.kind == SensorKind::Lidar {
            return self.depth.push_scan(*sensor, ranges, &base.pose);
        }
        let motion = || {
            let before = poses.at(base.stamp.plus(-VELOCITY_SPAN))?;
            Some(Motion {
                pose: base.pose,
                rate: so3::log(&(base.pose.rotation * before.rotation.inverse())) / VELOCITY_SPAN,
                velocity: (base.pose.translation.vector - before.translation.vector) / VELOCITY_SPAN,
            })
        };
        if self.has_good_poses
            && let Some(calibration) = self.depth.push_frame(*sensor, ranges, motion)
        {
            self.note(&calibration);
            self.latest.insert(*sensor, calibration);
            self.has_news = true;
        }
        self.depth.applied(*sensor).into_iter().for_each(|adjustment| adjust(ranges, adjustment));
    }

    /// All depth cameras' estimates, if some are new since the last call.
    pub(crate) fn take_news(&mut self) -> Vec<Calibration> {
        let has_news = std::mem::take(&mut self.has_news);
        self.latest.values().filter(|_| has_news).cloned().collect()
    }

    /// Since when the map has been made with a calibration that has proved to be far off, once.
    pub(crate) fn take_stale_since(&mut self) -> Option<Stamp> {
        self.stale_since.take()
    }

    /// Returns by how many large changes the calibration has moved.
    fn note(&mut self, calibration: &Calibration) -> f64 {
        let mut distance: f64 = 0.0;
        for own in &calibration.sensors {
            let geometry = own.applied.geometry();
            let before = self.applied.insert(own.sensor, own.applied).unwrap_or_default();
            distance = distance.max(geometry.distance(&before.geometry()));
            let mapped_with = self.mapped_with.entry(own.sensor).or_default();
            if geometry.distance(mapped_with) > MAX_MAPPED_CHANGE {
                *mapped_with = geometry;
                self.stale_since = Some(calibration.knock.map_or(Stamp::MIN, |knock| knock.stamp));
            }
        }
        distance
    }
}

fn adjust(ranges: &mut Ranges, adjustment: &Adjustment) {
    if *adjustment != Adjustment::default() {
        ranges.base_from_sensor = adjustment.extrinsics(&ranges.base_from_sensor);
        ranges
            .points
            .as_flattened_mut()
            .iter_mut()
            .for_each(|coordinate| *coordinate *= adjustment.scale() as f32);
    }
}
