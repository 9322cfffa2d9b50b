//! Wires the stages together in one process.

use std::collections::BTreeMap;

use cpu_time::ProcessTime;
use surefoot_backend::Backend;
use surefoot_lidar::LidarOdometry;
use surefoot_mapping::Mapper;
use surefoot_types::{FrameTracks, Measurement, Rig};
use surefoot_vision::CameraFrontend;

use crate::estimate::Estimate;

pub(crate) struct Pipeline {
    lidar: Option<LidarOdometry>,
    vision: Option<CameraFrontend>,
    backend: Backend,
    mapper: Option<Mapper>,
    cpu: Stopwatch,
    estimate: Estimate,
}

impl Pipeline {
    pub(crate) fn new(rig: &Rig, with_map: bool) -> Self {
        Self {
            lidar: rig.lidar.clone().map(|lidar| LidarOdometry::new(lidar, rig.imu.as_ref())),
            vision: (!rig.cameras.is_empty()).then(|| CameraFrontend::new(rig)),
            backend: Backend::new(rig),
            mapper: rig.lidar.as_ref().filter(|_| with_map).map(|lidar| Mapper::new(lidar.base_from_lidar)),
            cpu: Stopwatch(
                ["lidar", "vision", "events", "backend", "mapping"].map(|stage| (stage, 0.0)).into(),
            ),
            estimate: Estimate::default(),
        }
    }

    pub(crate) fn push(&mut self, measurement: Measurement) {
        match measurement {
            Measurement::Scan(scan) => self.run_lidar(|lidar| lidar.push_scan(scan)),
            Measurement::Image(image) => {
                self.estimate.cameras.offer(&image);
                self.run_vision(|vision| vision.push_image(image));
            }
            Measurement::Imu(sample) => {
                self.run_backend(|backend| backend.push(&measurement));
                self.run_lidar(|lidar| lidar.push_imu(sample));
                self.run_vision(|vision| vision.push_imu(sample));
            }
            _ => self.run_backend(|backend| backend.push(&measurement)),
        }
    }

    pub(crate) fn finish(mut self) -> Estimate {
        self.run_lidar(LidarOdometry::finish);
        self.run_vision(CameraFrontend::finish);
        self.run_backend(Backend::finish);
        let corrections = self.estimate.corrected.corrections.clone();
        self.estimate.trajectory.iter_mut().for_each(|own| own.pose = corrections.apply(own));
        Estimate {
            map: self.mapper.map(|mapper| {
                self.cpu.time("mapping", || {
                    (mapper.surface().points(&corrections), mapper.surface().voxel_size())
                })
            }),
            lidar_counts: self.lidar.map(|lidar| lidar.counts()).unwrap_or_default(),
            vision_counts: self.vision.map(|vision| vision.counts().clone()).unwrap_or_default(),
            backend_counts: self.backend.counts(),
            camera_mounts: self.backend.camera_mounts(),
            cpu: self.cpu.0,
            ..self.estimate
        }
    }

    fn run_lidar(&mut self, step: impl FnOnce(&mut LidarOdometry) -> Vec<surefoot_lidar::Output>) {
        use surefoot_lidar::Output;
        let Some(lidar) = &mut self.lidar else { return };
        for output in self.cpu.time("lidar", || step(lidar)) {
            match output {
                Output::Tracked(tracked) => {
                    self.run_backend(|backend| backend.push_lidar(tracked.anchored.clone()));
                    self.estimate.scans.push(*tracked);
                }
                Output::Deskewed(scan) => self.run_mapper(|mapper| mapper.push_scan(scan)),
                Output::Outline(scan) => self.cpu.time("backend", || self.backend.push_outline(scan)),
                Output::Notice(notice) => self.estimate.notices.push(notice.to_string()),
            }
        }
    }

    fn run_vision(&mut self, step: impl FnOnce(&mut CameraFrontend) -> Vec<FrameTracks>) {
        let Some(vision) = &mut self.vision else { return };
        for frames in self.cpu.time("vision", || step(vision)) {
            self.estimate.cameras.note(&frames);
            self.run_backend(|backend| backend.push_frames(frames));
        }
    }

    fn run_backend(&mut self, step: impl FnOnce(&mut Backend) -> Vec<surefoot_backend::Output>) {
        for output in self.cpu.time("backend", || step(&mut self.backend)) {
            if let surefoot_backend::Output::Settled(pose) = output {
                self.run_mapper(|mapper| mapper.push_pose(pose));
            }
            self.estimate.note(output);
        }
    }

    fn run_mapper(&mut self, step: impl FnOnce(&mut Mapper)) {
        if let Some(mapper) = &mut self.mapper {
            self.cpu.time("mapping", || step(mapper));
        }
    }
}

/// CPU seconds by stage. Stages run one at a time, so the process's time meanwhile is theirs, on all threads.
struct Stopwatch(BTreeMap<&'static str, f64>);

impl Stopwatch {
    fn time<T>(&mut self, stage: &'static str, work: impl FnOnce() -> T) -> T {
        let (started, result) = (ProcessTime::now(), work());
        *self.0.entry(stage).or_default() += started.elapsed().as_secs_f64();
        result
    }
}
