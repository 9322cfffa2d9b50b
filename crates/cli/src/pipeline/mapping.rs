//! The mapper, with what gives it poses at the IMU's rate, as the backend's node does.

use std::io;

use surefoot_atlas::Writer;
use surefoot_backend::{Odometry, Propagator, Snapshot};
use surefoot_mapping::{Counts, Map, Mapper, RESIDENT};
use surefoot_types::{ImuSample, Rig, StampedPose};

use super::stopwatch::Stopwatch;

pub(super) struct Mapping {
    pub(super) mapper: Mapper,
    propagator: Propagator,
    pub(super) writer: Writer,
    pub(super) cpu: Stopwatch,
}

impl Mapping {
    pub(super) fn new(rig: &Rig, writer: Writer) -> Self {
        Self { mapper: Mapper::new(rig), propagator: Propagator::new(rig), writer, cpu: Stopwatch::default() }
    }

    /// Runs a step on its clock.
    pub(super) fn timed<T>(&mut self, step: impl FnOnce(&mut Self) -> T) -> T {
        let mut cpu = std::mem::take(&mut self.cpu);
        let result = cpu.time("mapping", || step(self));
        self.cpu = cpu;
        result
    }

    pub(super) fn push_imu(&mut self, sample: ImuSample) {
        let odometry = self.propagator.push_imu(sample);
        self.follow(odometry);
    }

    pub(super) fn correct(&mut self, snapshot: Snapshot, is_lost: bool) {
        self.mapper.set_lost(is_lost);
        let odometry = self.propagator.correct(snapshot);
        self.follow(odometry);
    }

    /// If this fails, so will the last save, which tells why.
    pub(super) fn checkpoint(&mut self, has_graph: bool) {
        if self.mapper.page(RESIDENT, &mut self.writer).is_ok() && has_graph {
            let _ = self.mapper.save(&mut self.writer, None);
        }
    }

    /// The map, if there is any, once it has been saved.
    pub(super) fn finish(&mut self) -> io::Result<Option<(Map, Counts)>> {
        self.mapper.finish();
        let map = self.mapper.map(&self.writer)?;
        Ok(self.mapper.save(&mut self.writer, Some(&map))?.then(|| (map, self.mapper.counts())))
    }

    fn follow(&mut self, odometry: Option<Odometry>) {
        if let Some(own) = odometry {
            self.mapper
                .push_pose(StampedPose { stamp: own.stamp, pose: own.odom_from_base }, own.height_variance());
        }
    }
}
