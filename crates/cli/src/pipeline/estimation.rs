//! The front ends and the backend, which pass on what the mapper needs.

use std::collections::VecDeque;

use surefoot_atlas::{CheckpointTimer, Writer};
use surefoot_backend::{Backend, Keypoints};
use surefoot_events::{EventImager, EventOdometry};
use surefoot_graph::{Corrected, PoseGraph, Trajectory};
use surefoot_io::{Plan, Result};
use surefoot_lidar::LidarOdometry;
use surefoot_mapping::ShapeSampler;
use surefoot_segmenter::Segmenter;
use surefoot_stereo::DenseStereo;
use surefoot_types::{
    Calibration, Finding, FrameTracks, Image, LidarRig, Measurement, Ranges, Revision, SensorEstimate,
    SensorId, SensorKind, StereoFrame,
};
use surefoot_vision::{CameraFrontend, PairDescriber};

use super::alarm::Alarm;
use super::lane::Lane;
use super::mapping::Mapping;
use super::stopwatch::{STAGES, Stopwatch};
use crate::estimate::{Cameras, Estimate, LidarRecord, TrackCount};

pub(super) struct Estimation {
    /// In the rig's order.
    lidars: Vec<LidarOdometry>,
    vision: Option<CameraFrontend>,
    events: Option<EventOdometry>,
    imager: Option<EventImager>,
    /// Only if the event pair has to recognise places, since no camera does.
    event_places: Option<PairDescriber>,
    /// Whether dense stereo is to be of the event pair.
    has_event_depth: bool,
    /// Only for the shape to localise by. The mapper's lane has its own.
    stereo: DenseStereo,
    backend: Backend,
    graph: PoseGraph,
    /// Only to localise without a LiDAR.
    shape: Option<ShapeSampler>,
    trajectory: Trajectory,
    writer: Writer,
    mapping: Lane<Mapping>,
    /// If not, the mapper is sent nothing.
    maps: bool,
    /// The calibrations of an earlier pass that are still to take effect.
    schedule: VecDeque<Calibration>,
    checkpoints: CheckpointTimer,
    alarm: Alarm,
    cpu: Stopwatch,
    estimate: Estimate,
}

impl Estimation {
    pub(super) fn new(
        plan: &Plan,
        graph: PoseGraph,
        schedule: Vec<Calibration>,
        writer: Writer,
        mapping: Lane<Mapping>,
        alarm: Alarm,
    ) -> Self {
        let rig = &plan.rig;
        let imu = rig.imu();
        let lidar = |lidar: LidarRig| LidarOdometry::new(lidar, imu.as_ref()).with_mode(rig.calibration.mode);
        let lidars: Vec<LidarOdometry> = rig.lidars().into_iter().map(lidar).collect();
        let records = lidars.iter().map(|_| LidarRecord::default()).collect();

        Self {
            shape: (graph.localisation().is_some() && lidars.is_empty()).then(|| ShapeSampler::new(rig)),
            lidars,
            vision: rig.has(SensorKind::Camera).then(|| CameraFrontend::new(rig)),
            events: rig.event_pair().as_ref().map(|pair| EventOdometry::new(pair, imu.as_ref())),
            imager: EventImager::new(rig),
            event_places: (rig.closes_loops && !rig.has(SensorKind::Camera)).then(PairDescriber::default),
            has_event_depth: rig.mapping.dense_stereo && !rig.has_frame_pair(),
            stereo: DenseStereo::default(),
            backend: Backend::new(rig),
            graph,
            trajectory: Trajectory::default(),
            writer,
            mapping,
            maps: plan.maps,
            schedule: schedule.into(),
            checkpoints: CheckpointTimer::default(),
            alarm,
            cpu: Stopwatch::default(),
            estimate: Estimate { lidars: records, cameras: Cameras::new(rig), ..Estimate::default() },
        }
    }

    pub(super) fn push(&mut self, measurement: Measurement) {
        while let Some(calibration) = self.schedule.pop_front_if(|next| next.stamp <= measurement.stamp()) {
            self.replay(calibration);
        }
        match measurement {
            Measurement::Scan(index, scan) => self.run_lidar(index, |lidar| lidar.push_scan(scan)),
            Measurement::Image(image) if self.imager.is_some() => {
                self.run_imager(|imager| imager.push_frame(image))
            }
            Measurement::Image(image) => self.track(image),
            Measurement::FeatureDepths(image) => self.run_vision(|vision| vision.push_depths(image)),
            Measurement::Events(events) if self.imager.is_some() => {
                self.run_imager(|imager| imager.push_events(events))
            }
            Measurement::Events(events) => self.run_events(|stage| stage.push_events(events)),
            Measurement::Fix(fix) => self.graph.push_fix(fix),
            Measurement::Imu(sample) => {
                self.run_backend(|backend| backend.push(&measurement));
                for index in 0..self.lidars.len() {
                    self.run_lidar(index, |lidar| lidar.push_imu(sample));
                }
                self.imager.iter_mut().for_each(|imager| imager.push_imu(sample));
                self.run_vision(|vision| vision.push_imu(sample));
                self.run_events(|events| events.push_imu(sample));
                self.run_mapper(false, move |mapping| mapping.push_imu(sample));
            }
            _ => {
                self.run_backend(|backend| backend.push(&measurement));
                if self.graph.wants_ranges(measurement.stamp()) {
                    self.sample_shape(|sampler| sampler.push(&measurement));
                }
                if self.maps {
                    self.mapping.send(measurement.is_bulky(), |mapping| mapping.push(measurement));
                }
            }
        }
        self.checkpoint();
    }

    /// Fuses all that is left, at the end of the input.
    pub(super) fn drain(&mut self) {
        for index in 0..self.lidars.len() {
            self.run_lidar(index, LidarOdometry::finish);
        }
        self.run_vision(CameraFrontend::finish);
        self.run_backend(Backend::finish);
        let corrected = self.cpu.time("backend", || self.graph.finish());
        self.correct(corrected);
    }

    /// Saves the graph, and then has the map made, if the run `is_sound` once the mapper has caught up.
    pub(super) fn finish(self, is_sound: impl Fn() -> bool) -> (Result<Estimate>, Vec<Writer>) {
        let Self {
            lidars,
            vision,
            events,
            imager,
            backend,
            mut graph,
            trajectory,
            mut writer,
            mapping,
            maps,
            mut cpu,
            mut estimate,
            ..
        } = self;
        estimate.trajectory = trajectory.in_map(&estimate.corrected.corrections);
        for (record, lidar) in estimate.lidars.iter_mut().zip(lidars) {
            record.counts = lidar.counts();
        }
        estimate.vision_counts = vision.map(|vision| vision.counts().clone()).unwrap_or_default();
        estimate.event_counts =
            events.map(|events| events.counts()).or(imager.as_ref().map(EventImager::counts));
        let late_for_fusion = imager.iter().flat_map(EventImager::late_frames);
        estimate.vision_counts.late.iter_mut().zip(late_for_fusion).for_each(|(late, more)| *late += more);
        estimate.backend_counts = backend.counts();
        estimate.camera_extrinsics = backend.camera_extrinsics();
        estimate.graph_counts = graph.counts();
        let has_graph = cpu.time("backend", || graph.save(&mut writer)).map_err(writer.unwritable());
        drop(graph);

        let mut mapping = mapping.finish();
        let outcome = has_graph.and_then(|has_graph| {
            if maps && is_sound() && (has_graph || estimate.odometry.is_empty()) {
                estimate.map = mapping.timed(Mapping::finish).map_err(mapping.writer.unwritable())?;
            }
            estimate.calibration.extend(std::mem::take(&mut mapping.calibration));
            estimate.depth_sample = mapping.depth_sample.take();
            estimate.segmenter_counts = mapping.segmenter.as_ref().map(Segmenter::counts);
            estimate.lights = mapping.mapper.lights();
            estimate.cpu = STAGES.map(|stage| (stage, 0.0)).into();
            estimate.cpu.extend(cpu.seconds.iter().chain(&mapping.cpu.seconds));
            Ok(estimate)
        });
        (outcome, vec![writer, mapping.writer])
    }

    /// Saves what there is, every few seconds of the estimate. If that fails, so will the last time.
    fn checkpoint(&mut self) {
        let Some(now) = self.estimate.odometry.last().map(|last| last.stamp) else { return };
        if self.checkpoints.is_due(now) {
            let has_graph = self.cpu.time("backend", || self.graph.save(&mut self.writer)).unwrap_or(false);
            self.run_mapper(false, move |mapping| mapping.checkpoint(has_graph));
        }
    }

    fn run_lidar(
        &mut self,
        index: usize,
        step: impl FnOnce(&mut LidarOdometry) -> Vec<surefoot_lidar::Output>,
    ) {
        use surefoot_lidar::Output;
        let Some(lidar) = self.lidars.get_mut(index) else { return };
        let sensor = SensorId::lidar(index);
        let base_from_lidar = lidar.base_from_lidar();
        for output in self.cpu.time("lidar", || step(lidar)) {
            match output {
                Output::Tracked(tracked) => {
                    self.run_backend(|backend| backend.push_anchored(sensor, tracked.anchored.clone()));
                    self.estimate.lidars[index].scans.push(*tracked);
                }
                Output::Deskewed(scan) => self.map_ranges(Ranges::of_scan(scan, base_from_lidar)),
                Output::DescriptorScan(scan) => {
                    if index == 0 {
                        self.estimate.cameras.offer_scan(&scan);
                    }
                    self.cpu.time("backend", || self.graph.push_scan(sensor, base_from_lidar, scan));
                }
                Output::Clock { offset, sigma, .. } => {
                    self.backend.describe(&SensorEstimate::of_clock(sensor, offset, sigma))
                }
                Output::Notice(notice) => self.estimate.lidars[index].notices.push(notice),
                Output::Fault(fault) => self.note_findings([Finding { sensor, fault }]),
            }
        }
    }

    fn run_imager(&mut self, step: impl FnOnce(&mut EventImager) -> Vec<Image>) {
        let Some(imager) = &mut self.imager else { return };
        self.cpu.time("events", || step(imager)).into_iter().for_each(|image| self.track(image));
    }

    fn track(&mut self, image: Image) {
        self.estimate.cameras.offer(&image);
        let needs_depth = self.maps || self.graph.wants_ranges(image.stamp);
        self.vision.iter_mut().for_each(|vision| vision.pause_dense_stereo(!needs_depth));
        self.run_vision(|vision| vision.push_image(image));
    }

    fn run_vision(&mut self, step: impl FnOnce(&mut CameraFrontend) -> Vec<FrameTracks>) {
        let Some(vision) = &mut self.vision else { return };
        let (sets, stereo_frame) = self.cpu.time("vision", || (step(vision), vision.take_stereo_frame()));
        let findings = vision.take_findings();
        self.note_findings(findings);
        for frames in sets {
            self.estimate.cameras.note(&frames);
            self.run_backend(|backend| backend.push_frames(frames));
        }
        stereo_frame.into_iter().for_each(|frame| self.measure_depth(frame));
    }

    /// Dense stereo runs in the mapper's lane, unless the pose graph waits for its shape.
    fn measure_depth(&mut self, frame: StereoFrame) {
        if self.shape.is_none() || !self.graph.wants_ranges(frame.stamp) {
            return self.run_mapper(true, |mapping| mapping.push_stereo(frame));
        }
        if let Some(depth) = self.cpu.time("vision", || self.stereo.measure(frame)) {
            self.sample_shape(|sampler| sampler.push_ranges(&depth.rough));
            self.run_mapper(true, |mapping| mapping.push_depth(depth));
        }
    }

    fn sample_shape(&mut self, step: impl FnOnce(&mut ShapeSampler) -> Option<Ranges>) {
        if let Some(ranges) =
            self.shape.as_mut().and_then(|sampler| self.cpu.time("backend", || step(sampler)))
        {
            self.graph.push_ranges(ranges);
        }
    }

    fn run_events(&mut self, step: impl FnOnce(&mut EventOdometry) -> Vec<surefoot_events::Tracked>) {
        let Some(events) = &mut self.events else { return };
        events.want_stereo_frames(self.has_event_depth || self.event_places.is_some());
        let (poses, stereo_frame) = self.cpu.time("events", || (step(events), events.take_stereo_frame()));
        for tracked in poses {
            let count = TrackCount { stamp: tracked.anchored.stamp, features: tracked.features };
            self.estimate.event_tracks.push(count);
            self.run_backend(|backend| backend.push_anchored(SensorId::EVENTS, tracked.anchored));
        }
        let Some(frame) = stereo_frame else { return };
        if let Some(views) = self.cpu.time("events", || self.event_places.as_mut()?.describe(&frame)) {
            let base_from_cameras = frame.cameras.iter().map(|camera| camera.base_from_camera).collect();
            let keypoints = Keypoints { stamp: frame.stamp, views, base_from_cameras };
            self.run_backend(|_| vec![surefoot_backend::Output::Keypoints(keypoints)]);
        }
        if self.has_event_depth {
            self.measure_depth(frame);
        }
    }

    fn run_backend(&mut self, step: impl FnOnce(&mut Backend) -> Vec<surefoot_backend::Output>) {
        use surefoot_backend::Output;
        let outputs = self.cpu.time("backend", || step(&mut self.backend));
        let findings = self.backend.take_findings();
        self.note_findings(findings);
        for output in outputs {
            for own in self.cpu.time("backend", || self.graph.push(&output)) {
                match own {
                    surefoot_graph::Output::Corrected(corrected) => self.correct(*corrected),
                    surefoot_graph::Output::FixChecked(stamp, verdict) => {
                        self.backend.report(SensorId::GNSS, stamp, verdict)
                    }
                }
            }
            match &output {
                Output::Fused(fused) => {
                    let snapshot = fused.snapshot.clone();
                    let is_lost = !fused.health.holds_in_building();
                    self.run_mapper(false, move |mapping| mapping.correct(snapshot, is_lost));
                }
                Output::Calibration(calibration) => {
                    self.adjust_front_ends(calibration);
                    let calibration = calibration.clone();
                    self.run_mapper(false, move |mapping| mapping.mapper.adjust(&calibration));
                }
                Output::Smoothed(poses) => {
                    let revision = Revision { smoothed: poses.clone(), ..Revision::default() };
                    self.run_mapper(false, |mapping| mapping.mapper.revise(revision));
                }
                _ => {}
            }
            self.trajectory.push(&output);
            self.estimate.note(output);
        }
    }

    fn adjust_front_ends(&mut self, calibration: &Calibration) {
        for (index, lidar) in self.lidars.iter_mut().enumerate() {
            lidar.adjust(calibration, SensorId::lidar(index));
        }
        if let Some(vision) = &mut self.vision {
            self.cpu.time("vision", || vision.adjust(calibration));
        }
    }

    /// Makes all stages use the calibration of an earlier pass.
    fn replay(&mut self, calibration: Calibration) {
        if calibration.sensors.iter().all(|own| own.sensor.kind != SensorKind::Depth) {
            self.adjust_front_ends(&calibration);
            self.run_backend(|backend| backend.replay(&calibration));
        }
        self.run_mapper(false, move |mapping| mapping.mapper.replay(&calibration));
    }

    fn note_findings(&mut self, findings: impl IntoIterator<Item = Finding>) {
        self.estimate.findings.extend(findings.into_iter().filter_map(|finding| self.alarm.screen(finding)));
    }

    fn correct(&mut self, corrected: Corrected) {
        let revision = corrected.revision();
        self.run_mapper(false, |mapping| mapping.mapper.revise(revision));
        self.estimate.corrected = corrected;
    }

    fn map_ranges(&mut self, ranges: Ranges) {
        self.run_mapper(true, |mapping| mapping.mapper.push_ranges(ranges));
    }

    fn run_mapper(&mut self, is_bulky: bool, step: impl FnOnce(&mut Mapping) + Send + 'static) {
        if self.maps {
            self.mapping.send(is_bulky, |mapping| mapping.timed(step));
        }
    }
}
