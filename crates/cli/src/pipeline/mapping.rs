//! The mapper, with the propagator that gives it poses at the IMU's rate, and with dense stereo and the segmenter,
//! which no pose waits for.
//!
//! Checkpoints run between two steps of the stage, not beside them, so that every run gives the same map.

use std::io;

use surefoot_atlas::{MapArchive, Writer};
use surefoot_backend::{Odometry, Propagator, Snapshot};
use surefoot_mapping::{Counts, Map, Mapper};
use surefoot_segmenter::Segmenter;
use surefoot_stereo::{DenseStereo, DepthFrame};
use surefoot_types::{ImuSample, Measurement, Rig, StampedPose, StereoFrame};

use super::alarm::Alarm;
use super::stopwatch::Stopwatch;
use crate::timeline::Timeline;

pub(super) struct Mapping {
    pub(super) mapper: Mapper,
    pub(super) segmenter: Option<Segmenter>,
    propagator: Propagator,
    stereo: DenseStereo,
    stereo_frames: u64,
    /// For the report.
    pub(super) depth_sample: Option<DepthFrame>,
    archive: MapArchive,
    alarm: Alarm,
    pub(super) calibration: Timeline,
    pub(super) writer: Writer,
    pub(super) cpu: Stopwatch,
}

impl Mapping {
    pub(super) fn new(rig: &Rig, segmenter: Option<Segmenter>, writer: Writer, alarm: Alarm) -> Self {
        Self {
            mapper: Mapper::new(rig),
            segmenter,
            propagator: Propagator::new(rig),
            stereo: DenseStereo::default(),
            stereo_frames: 0,
            depth_sample: None,
            archive: MapArchive::default(),
            alarm,
            calibration: Timeline::default(),
            writer,
            cpu: Stopwatch::default(),
        }
    }

    /// Runs a step, and counts its CPU time as the mapper's.
    pub(super) fn timed<T>(&mut self, step: impl FnOnce(&mut Self) -> T) -> T {
        let mut cpu = std::mem::take(&mut self.cpu);
        let result = cpu.time("mapping", || step(self));
        self.cpu = cpu;
        self.mapper
            .take_calibrations()
            .into_iter()
            .for_each(|calibration| self.calibration.note(calibration));
        self.mapper.take_findings().into_iter().for_each(|finding| drop(self.alarm.screen(finding)));
        result
    }

    /// Takes what no front end prepares. The segmenter looks at a frame before it goes on to paint.
    pub(super) fn push(&mut self, measurement: Measurement) {
        let found = match (&mut self.segmenter, &measurement) {
            (Some(segmenter), Measurement::Painting(frame)) => {
                self.cpu.time("segmenter", || segmenter.push(frame))
            }
            _ => None,
        };
        self.timed(|own| {
            own.mapper.push(measurement);
            found.into_iter().for_each(|segmentation| own.mapper.push_segmentation(segmentation));
        });
    }

    pub(super) fn push_imu(&mut self, sample: ImuSample) {
        let odometry = self.propagator.push_imu(sample);
        self.follow(odometry);
    }

    pub(super) fn push_stereo(&mut self, frame: StereoFrame) {
        if let Some(depth) = self.stereo.measure(frame) {
            self.push_depth(depth);
        }
    }

    /// Keeps a sample whenever the count has doubled, so that the last one is from the run's later half.
    pub(super) fn push_depth(&mut self, depth: DepthFrame) {
        self.stereo_frames += 1;
        if self.stereo_frames.is_power_of_two() {
            self.depth_sample = Some(depth.clone());
        }
        self.mapper.push_ranges(depth.ranges);
    }

    pub(super) fn correct(&mut self, snapshot: Snapshot, is_lost: bool) {
        self.mapper.set_lost(is_lost);
        let odometry = self.propagator.correct(snapshot);
        self.follow(odometry);
    }

    /// A failure is ignored: the last save will then fail too, and tell why.
    pub(super) fn checkpoint(&mut self, has_graph: bool) {
        let mut snapshot = self.mapper.snapshot();
        let _ = self.archive.checkpoint(&mut snapshot, &mut self.writer, has_graph);
        self.mapper.adopt(snapshot);
    }

    /// The map, if there is any, once it has been saved.
    pub(super) fn finish(&mut self) -> io::Result<Option<(Map, Counts)>> {
        self.mapper.finish();
        let mut snapshot = self.mapper.snapshot();
        let map = self.archive.map(&snapshot, &self.writer)?;
        let is_saved = self.archive.save(&mut snapshot, &map, &mut self.writer)?;
        Ok(is_saved.then(|| (map, self.mapper.counts())))
    }

    fn follow(&mut self, odometry: Option<Odometry>) {
        if let Some(own) = odometry {
            self.mapper
                .push_pose(StampedPose { stamp: own.stamp, pose: own.odom_from_base }, own.height_variance());
        }
    }
}
