//! Wires the stages together in one process.

use std::collections::BTreeMap;

use cpu_time::ProcessTime;
use surefoot_atlas::Writer;
use surefoot_backend::{Anchoring, Backend, Odometry, Prior, Propagator, State};
use surefoot_events::EventOdometry;
use surefoot_lidar::LidarOdometry;
use surefoot_mapping::Mapper;
use surefoot_types::{FrameTracks, Measurement, Ranges, Revision, Rig, SAVE_PERIOD, Stamp};
use surefoot_vision::CameraFrontend;

use crate::estimate::Estimate;

pub(crate) const STAGES: [&str; 5] = ["lidar", "vision", "events", "backend", "mapping"];

pub(crate) struct Pipeline {
    lidar: Option<LidarOdometry>,
    vision: Option<CameraFrontend>,
    events: Option<EventOdometry>,
    backend: Backend,
    /// With what gives it poses at the IMU's rate, as the backend's node does.
    mapper: Option<(Mapper, Propagator)>,
    rig: Rig,
    /// When the atlas was last saved.
    saved: Option<Stamp>,
    cpu: Stopwatch,
    estimate: Estimate,
}

impl Pipeline {
    pub(crate) fn new(rig: &Rig, with_map: bool, prior: Option<Prior>) -> Self {
        let mut backend = Backend::new(rig);
        prior.into_iter().for_each(|prior| backend.localise_in(prior.into()));
        let has_ranges = rig.lidar.is_some() || !rig.mapping.depth.is_empty() || rig.mapping.dense_stereo;
        Self {
            lidar: rig.lidar.clone().map(|lidar| LidarOdometry::new(lidar, rig.imu.as_ref())),
            vision: (!rig.cameras.is_empty()).then(|| CameraFrontend::new(rig)),
            events: rig.event_pair.as_ref().map(|pair| EventOdometry::new(pair, rig.imu.as_ref())),
            backend,
            saved: None,
            mapper: (with_map && has_ranges).then(|| (Mapper::new(rig), Propagator::new(rig))),
            rig: rig.clone(),
            cpu: Stopwatch(STAGES.map(|stage| (stage, 0.0)).into()),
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
            Measurement::Events(events) => self.run_events(|stage| stage.push_events(events)),
            Measurement::Imu(sample) => {
                self.run_backend(|backend| backend.push(&measurement));
                self.run_lidar(|lidar| lidar.push_imu(sample));
                self.run_vision(|vision| vision.push_imu(sample));
                self.run_events(|events| events.push_imu(sample));
                self.run_mapper(|mapper, propagator| follow(mapper, propagator.push_imu(sample)));
            }
            Measurement::Depth(_) | Measurement::Cloud(..) | Measurement::Painting(_) => {
                self.run_mapper(|mapper, _| mapper.push(measurement))
            }
            _ => {
                self.run_backend(|backend| backend.push(&measurement));
                self.run_mapper(|mapper, _| mapper.push(measurement));
            }
        }
    }

    /// Saves what there is, every few seconds of the estimate. If that fails, so will the last time.
    pub(crate) fn checkpoint(&mut self, [graph, submaps]: &mut [Writer; 2]) {
        let Some(now) = self.estimate.odometry.last().map(|last| last.stamp) else { return };
        if now.since(*self.saved.get_or_insert(now)) >= SAVE_PERIOD {
            self.saved = Some(now);
            if self.cpu.time("backend", || self.backend.save(graph)).unwrap_or(false) {
                self.run_mapper(|mapper, _| drop(mapper.save(submaps, None)));
            }
        }
    }

    pub(crate) fn finish(mut self, [graph, submaps]: &mut [Writer; 2]) -> surefoot_io::Result<Estimate> {
        self.run_lidar(LidarOdometry::finish);
        self.run_vision(CameraFrontend::finish);
        self.run_backend(Backend::finish);
        self.run_mapper(|mapper, _| mapper.finish());
        let corrections = &self.estimate.corrected.corrections;
        self.estimate.trajectory.iter_mut().for_each(|own| own.pose = corrections.apply(own));
        let (backend_counts, camera_mounts) = (self.backend.counts(), self.backend.camera_mounts());
        let lidar_counts = self.lidar.map(|lidar| lidar.counts()).unwrap_or_default();
        let is_saved = self
            .cpu
            .time("backend", || self.backend.save(graph))
            .map_err(|cause| graph.unwritable()(cause))?;
        drop(self.backend);
        let mut map = None;
        if let Some((mut mapper, _)) = self.mapper.filter(|_| is_saved || self.estimate.odometry.is_empty()) {
            let own = self.cpu.time("mapping", || mapper.map());
            let is_saved = self
                .cpu
                .time("mapping", || mapper.save(submaps, Some(&own)))
                .map_err(|cause| submaps.unwritable()(cause))?;
            map = is_saved.then(|| (own, mapper.counts()));
        }
        Ok(Estimate {
            map,
            lidar_counts,
            event_counts: self.events.map(|events| events.counts()),
            vision_counts: self.vision.map(|vision| vision.counts().clone()).unwrap_or_default(),
            backend_counts,
            camera_mounts,
            cpu: self.cpu.0,
            ..self.estimate
        })
    }

    fn run_lidar(&mut self, step: impl FnOnce(&mut LidarOdometry) -> Vec<surefoot_lidar::Output>) {
        use surefoot_lidar::Output;
        let (Some(lidar), Some(rig)) = (&mut self.lidar, &self.rig.lidar) else { return };
        let base_from_sensor = rig.base_from_lidar;
        for output in self.cpu.time("lidar", || step(lidar)) {
            match output {
                Output::Tracked(tracked) => {
                    self.run_backend(|backend| {
                        backend.push_anchored(Anchoring::Lidar, tracked.anchored.clone())
                    });
                    self.estimate.scans.push(*tracked);
                }
                Output::Deskewed(scan) => {
                    self.run_mapper(|mapper, _| mapper.push_ranges(Ranges::of_scan(scan, base_from_sensor)))
                }
                Output::Outline(scan) => self.cpu.time("backend", || self.backend.push_outline(scan)),
                Output::Notice(notice) => self.estimate.notices.push(notice.to_string()),
            }
        }
    }

    fn run_vision(&mut self, step: impl FnOnce(&mut CameraFrontend) -> Vec<FrameTracks>) {
        let Some(vision) = &mut self.vision else { return };
        let (sets, depth) = self.cpu.time("vision", || (step(vision), vision.take_depth()));
        for frames in sets {
            self.estimate.cameras.note(&frames);
            self.run_backend(|backend| backend.push_frames(frames));
        }
        depth.into_iter().for_each(|ranges| self.run_mapper(|mapper, _| mapper.push_ranges(ranges)));
    }

    fn run_events(&mut self, step: impl FnOnce(&mut EventOdometry) -> Vec<surefoot_events::Tracked>) {
        let Some(events) = &mut self.events else { return };
        for tracked in self.cpu.time("events", || step(events)) {
            self.estimate.event_features.push((tracked.anchored.stamp, tracked.features));
            self.run_backend(|backend| backend.push_anchored(Anchoring::Events, tracked.anchored));
        }
    }

    fn run_backend(&mut self, step: impl FnOnce(&mut Backend) -> Vec<surefoot_backend::Output>) {
        use surefoot_backend::Output;
        let outputs = self.cpu.time("backend", || step(&mut self.backend));
        let revision = Output::revision(&outputs);
        for output in outputs {
            if let Output::Fused(fused) = &output {
                self.run_mapper(|mapper, propagator| {
                    mapper.set_lost(fused.health.state == State::Lost);
                    follow(mapper, propagator.correct(fused.snapshot.clone()));
                });
            }
            self.estimate.note(output);
        }
        if revision != Revision::default() {
            self.run_mapper(|mapper, _| mapper.revise(revision));
        }
    }

    fn run_mapper(&mut self, step: impl FnOnce(&mut Mapper, &mut Propagator)) {
        if let Some((mapper, propagator)) = &mut self.mapper {
            self.cpu.time("mapping", || step(mapper, propagator));
        }
    }
}

fn follow(mapper: &mut Mapper, odometry: Option<Odometry>) {
    if let Some(own) = odometry {
        mapper.push_pose(
            surefoot_types::StampedPose { stamp: own.stamp, pose: own.odom_from_base },
            own.height_variance(),
        );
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
