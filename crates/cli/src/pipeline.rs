//! Wires the stages together in one process, and keeps what they produce.

use std::collections::BTreeMap;

use cpu_time::ProcessTime;
use surefoot_geometry::Pose;
use surefoot_io::{Measurement, Plan};
use surefoot_lidar::{Counts, LidarOdometry, Notice, Output, Tracked};
use surefoot_mapping::SurfaceMap;
use surefoot_types::StampedPose;

/// All that a run produced.
#[derive(Default)]
pub(crate) struct Estimate {
    pub(crate) tracked: Vec<Tracked>,
    pub(crate) odometry: Vec<StampedPose>,
    pub(crate) trajectory: Vec<StampedPose>,
    /// The points, and their spacing in m.
    pub(crate) map: Option<(Vec<[f32; 3]>, f32)>,
    pub(crate) notices: Vec<Notice>,
    pub(crate) counts: Counts,
    /// CPU seconds by stage.
    pub(crate) cpu: BTreeMap<&'static str, f64>,
}

pub(crate) struct Pipeline {
    lidar: LidarOdometry,
    lidar_from_base: Pose,
    mapper: Option<SurfaceMap>,
    estimate: Estimate,
}

impl Pipeline {
    pub(crate) fn new(plan: &Plan, with_map: bool) -> Self {
        let cpu = ["lidar", "vision", "events", "backend", "mapping"].map(|stage| (stage, 0.0)).into();
        Self {
            lidar: LidarOdometry::new(plan.lidar.clone(), plan.imu.as_ref()),
            lidar_from_base: plan.lidar.base_from_lidar.inverse(),
            mapper: with_map.then(SurfaceMap::default),
            estimate: Estimate { cpu, ..Estimate::default() },
        }
    }

    pub(crate) fn push(&mut self, measurement: Measurement) {
        let outputs = self.estimate.timed("lidar", || match measurement {
            Measurement::Scan(scan) => self.lidar.push_scan(scan),
            Measurement::Imu(sample) => self.lidar.push_imu(sample),
        });
        self.route(outputs);
    }

    pub(crate) fn finish(mut self) -> Estimate {
        let outputs = self.estimate.timed("lidar", || self.lidar.finish());
        self.route(outputs);
        let level = self.lidar.level_from_map();
        self.estimate.trajectory.iter_mut().for_each(|stamped| stamped.pose = level * stamped.pose);
        let map = self
            .mapper
            .map(|mapper| self.estimate.timed("mapping", || (mapper.points(&level), mapper.voxel_size())));
        Estimate { map, counts: self.lidar.counts(), ..self.estimate }
    }

    fn route(&mut self, outputs: Vec<Output>) {
        for output in outputs {
            match output {
                Output::Tracked(tracked) => {
                    self.estimate
                        .odometry
                        .push(StampedPose { stamp: tracked.anchored.stamp, pose: tracked.odom_from_base });
                    self.estimate.tracked.push(*tracked);
                }
                Output::Settled(settled) => {
                    let pose = settled.map_from_lidar * self.lidar_from_base;
                    self.estimate.trajectory.push(StampedPose { stamp: settled.scan.stamp, pose });
                    if let Some(mapper) = &mut self.mapper {
                        self.estimate
                            .timed("mapping", || mapper.insert(&settled.scan, &settled.map_from_lidar));
                    }
                }
                Output::Notice(notice) => self.estimate.notices.push(notice),
            }
        }
    }
}

impl Estimate {
    /// Stages run one at a time, so the process's CPU time meanwhile is theirs, on all threads.
    fn timed<T>(&mut self, stage: &'static str, work: impl FnOnce() -> T) -> T {
        let (started, result) = (ProcessTime::now(), work());
        *self.cpu.entry(stage).or_default() += started.elapsed().as_secs_f64();
        result
    }
}
