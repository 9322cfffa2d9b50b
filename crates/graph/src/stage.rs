//! The stage: it follows the smoother, and hands each observation to the part that can use it.

use std::io;
use std::sync::Arc;

use surefoot_backend::{self as smoother, Fused, Keypoints, Verdict};
use surefoot_geometry::{Pose, Vec3};
use surefoot_places::{Place, PlaceDescriptor, Relocaliser, ScanDescriptor, VisualKeyframe};
use surefoot_types::{
    Fix, PlacedScan, Ranges, Rig, Sensor, SensorId, SensorKind, Stamp, StampedPose, Storage,
};

use crate::consistency::ConsistencyCheck;
use crate::constraints::LoopClosure;
use crate::counts::Counts;
use crate::drift::{Drift, Odometer};
use crate::gnss::Gnss;
use crate::keyframe_graph::{KeyframeGraph, Start};
use crate::loop_detection::LoopDetector;
use crate::observations::{Observation, PendingObservations};
use crate::output::{Corrected, Output};
use crate::prior_map::{KnownPlaces, PriorMap};
use crate::recent_poses::RecentPoses;
use crate::recorder::SessionRecorder;
use crate::relocalisation::{Localisation, Prediction, Relocalisation};
use crate::scan_merger::{LidarScan, ScanMerger};
use crate::shape::ShapeGatherer;

/// No smoothed pose is interpolated across a longer gap, in s.
const MAX_SMOOTHED_GAP: f64 = 1.0;
/// Shape is used once cameras or a LiDAR have recognised nothing for this many seconds.
const SHAPE_DELAY: f64 = 8.0;

/// Corrects the smoother's drift by loops, satellite fixes and the places of an atlas.
#[derive(Default)]
pub struct PoseGraph {
    recognises_places: bool,
    recent_poses: RecentPoses,
    odometer: Odometer,
    pending: PendingObservations,
    scan_merger: ScanMerger,
    /// A camera without a stereo partner triangulates against it.
    last_visual_place: Option<Place<VisualKeyframe>>,
    visual_loops: LoopDetector<VisualKeyframe>,
    scan_loops: LoopDetector<ScanDescriptor>,
    consistency: ConsistencyCheck,
    graph: KeyframeGraph,
    gnss: Option<Gnss>,
    prior_map: Option<Arc<PriorMap>>,
    relocalisation: Relocalisation,
    shape: ShapeGatherer,
    /// When cameras or a LiDAR last recognised a place of the atlas.
    last_recognised: Option<Stamp>,
    recorder: SessionRecorder,
    counts: Counts,
    /// The graph has a new constraint or has been solved since the host was last told.
    has_changed: bool,
}

impl PoseGraph {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig) -> Self {
        let mut stage = Self { recognises_places: rig.closes_loops, ..Self::default() };
        rig.sensors().iter().for_each(|sensor| stage.add_sensor(sensor));
        stage
    }

    /// Takes on a sensor, unless it has it already.
    pub fn add_sensor(&mut self, sensor: &Sensor) {
        match sensor.id.kind {
            SensorKind::Imu | SensorKind::Odometry => self.graph.set_level(),
            SensorKind::Lidar => self.scan_merger.expect(sensor.id),
            SensorKind::Gnss if self.gnss.is_none() => {
                self.gnss = Some(Gnss::new(sensor.base_from_sensor.translation.vector));
            }
            _ => {}
        }
    }

    /// Has it find its place in an atlas, whose frame then becomes `map`. Call this before any input.
    pub fn localise_in(&mut self, prior_map: Arc<PriorMap>) {
        self.prior_map = Some(prior_map);
        self.recognises_places = true;
    }

    /// Takes a rough pose of the base in the atlas. For a while, only places near it are accepted.
    pub fn hint(&mut self, map_from_base: Pose) {
        self.relocalisation.hint(map_from_base);
    }

    /// Takes the smoother's next output.
    pub fn push(&mut self, output: &smoother::Output) -> Vec<Output> {
        match output {
            smoother::Output::Fused(fused) => return self.step(fused),
            smoother::Output::Smoothed(poses) => self.adopt_smoothed(poses),
            smoother::Output::Keypoints(keypoints) => self.enqueue(Observation::Keypoints(keypoints.clone())),
            smoother::Output::Restarted(_) => self.restart(),
            smoother::Output::Waiting(_) | smoother::Output::Calibration(_) => {}
        }
        Vec::new()
    }

    /// Takes some points of a LiDAR's de-skewed scan, to recognise its place by.
    pub fn push_scan(&mut self, lidar: SensorId, base_from_lidar: Pose, scan: PlacedScan) {
        self.enqueue(Observation::Scan(LidarScan {
            lidar,
            base_from_lidar,
            stamp: scan.stamp,
            points: scan.points,
        }));
    }

    /// Takes some points of a depth camera or of dense stereo, to recognise a place of the atlas by their shape.
    pub fn push_ranges(&mut self, ranges: Ranges) {
        if self.wants_ranges(ranges.stamp) {
            self.enqueue(Observation::Ranges(ranges));
        }
    }

    /// Whether it has a use for such points at this time.
    pub fn wants_ranges(&self, now: Stamp) -> bool {
        self.prior_map.as_ref().is_some_and(|map| !map.scans().relocaliser().places().is_empty())
            && self.last_recognised.is_none_or(|last| now.since(last) > SHAPE_DELAY)
    }

    /// Takes a satellite fix.
    pub fn push_fix(&mut self, fix: Fix) {
        self.enqueue(Observation::Fix(fix));
    }

    /// Solves once more, now that all poses are smoothed.
    pub fn finish(&mut self) -> Corrected {
        if self.gnss.is_some() || self.graph.has_corrections() {
            self.graph.solve(self.gnss.as_mut(), Start::Near);
        }
        self.corrected()
    }

    /// Commits its part of an atlas. Returns false if it has no pose yet, or none in the atlas that it was given.
    pub fn save(&mut self, storage: &mut dyn Storage) -> io::Result<bool> {
        if self.graph.keyframes().all().is_empty()
            || self.localisation().is_some_and(|state| state != Localisation::Found)
        {
            return Ok(false);
        }
        self.recorder.store_places(self.visual_loops.places(), storage)?;
        self.recorder.store_places(self.scan_loops.places(), storage)?;
        let earlier = self.prior_map.as_deref().and_then(PriorMap::extended);
        self.recorder.commit(&self.graph, earlier, storage)?;
        Ok(true)
    }

    /// What applies to the smoother's newest poses.
    pub fn map_from_local(&self) -> Pose {
        self.graph.keyframes().corrections().newest()
    }

    /// Whether it has found its place in the atlas; none without one.
    pub fn localisation(&self) -> Option<Localisation> {
        self.prior_map.as_ref().map(|_| self.relocalisation.localisation())
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        Counts { alike_places: self.relocalisation.ambiguous(), ..self.counts }
    }

    /// The method: one step for each of the smoother's estimates.
    fn step(&mut self, fused: &Fused) -> Vec<Output> {
        // Follow the smoother, and add up how far it may have drifted.
        let is_start = self.recent_poses.newest().is_none();
        self.recent_poses.update(fused);
        let Some(newest) = self.recent_poses.newest() else { return Vec::new() };
        self.odometer.advance(fused);

        // Extend the chain of keyframes. It has one on each side of a restart, so no pose is interpolated across that.
        if is_start && let Some(first) = self.recent_poses.oldest() {
            self.graph.keyframes_mut().push(first, self.odometer.total());
        }
        self.graph.extend(newest, self.odometer.total());

        // Turn the observations that now have a pose into constraints, and solve where they call for it.
        let mut outputs = Vec::new();
        while let Some(observation) = self.pending.pop_until(newest.stamp) {
            let Some(base) = self.recent_poses.at(observation.stamp()) else { continue };
            match observation {
                // A lift's cabin looks the same at every height.
                Observation::Keypoints(_) | Observation::Scan(_) | Observation::Ranges(_)
                    if fused.health.is_in_lift => {}
                Observation::Keypoints(keypoints) => self.observe_keypoints(base, &keypoints),
                Observation::Scan(scan) => self.observe_scan(base, scan),
                Observation::Ranges(_) if !fused.health.holds_in_building() => {
                    self.shape = ShapeGatherer::default()
                }
                Observation::Ranges(ranges) => self.observe_ranges(base, &ranges),
                Observation::Fix(fix) => outputs.extend(self.observe_fix(base, &fix)),
            }
        }

        if std::mem::take(&mut self.has_changed) {
            outputs.push(Output::Corrected(Box::new(self.corrected())));
        }
        outputs
    }

    fn observe_keypoints(&mut self, base: StampedPose, keypoints: &Keypoints) {
        let is_new_place = self.visual_loops.is_due(&base);
        if !is_new_place && !self.is_relocalisation_due(&base) {
            return;
        }
        let _span = tracing::debug_span!("visual_place", stamp = %base.stamp).entered();
        let mut descriptor = VisualKeyframe::new(&keypoints.views, &keypoints.base_from_cameras);
        if let Some(last) = &self.last_visual_place {
            descriptor.triangulate_by_motion(&last.descriptor, &base.pose.inv_mul(&last.base.pose));
        }
        let query = Place { base, descriptor };
        if let Some(prior_map) = self.prior_map.clone() {
            self.relocalise(prior_map.visual(), &query);
        }
        if is_new_place {
            self.last_visual_place = Some(Place { base, descriptor: query.descriptor.clone() });
            let path_length = self.odometer.total().path_length;
            if let Some(closure) = self.visual_loops.detect(query, &self.graph, path_length, &mut self.counts)
            {
                self.close_loop(closure);
            }
        }
    }

    fn observe_scan(&mut self, base: StampedPose, scan: LidarScan) {
        let Some(scan) = self.scan_merger.push(scan, |stamp| self.recent_poses.at(stamp)) else { return };
        let is_new_place = self.scan_loops.is_due(&base);
        if !is_new_place && !self.is_relocalisation_due(&base) {
            return;
        }
        let _span = tracing::debug_span!("scan_place", stamp = %base.stamp).entered();
        let up = self.up_at(&base);
        let query = Place { base, descriptor: ScanDescriptor::new(&scan.points, &scan.base_from_lidar, &up) };
        if let Some(prior_map) = self.prior_map.clone() {
            self.relocalise(prior_map.scans(), &query);
        }
        if is_new_place {
            let path_length = self.odometer.total().path_length;
            if let Some(closure) = self.scan_loops.detect(query, &self.graph, path_length, &mut self.counts) {
                self.close_loop(closure);
            }
        }
    }

    fn observe_ranges(&mut self, base: StampedPose, ranges: &Ranges) {
        let _span = tracing::debug_span!("shape", stamp = %base.stamp).entered();
        let up = self.up_at(&base);
        let descriptor = self.shape.push(ranges, &base, &up).filter(ScanDescriptor::is_distinctive);
        if let Some((descriptor, prior_map)) = descriptor.zip(self.prior_map.clone()) {
            self.relocalise(prior_map.scans(), &Place { base, descriptor });
        }
    }

    /// Along the base's axes. Without a sensor that knows, the base is taken to be level.
    fn up_at(&self, base: &StampedPose) -> Vec3 {
        if self.graph.is_level() { base.pose.rotation.inverse() * Vec3::z() } else { Vec3::z() }
    }

    fn observe_fix(&mut self, base: StampedPose, fix: &Fix) -> Option<Output> {
        let gnss = self.gnss.as_mut()?;
        let _span = tracing::debug_span!("fix", stamp = %fix.stamp).entered();
        let verdict = gnss.push(fix, base, self.graph.keyframes().corrections());
        if verdict == Verdict::Inconsistent {
            self.counts.fixes_refused += 1;
        }
        if gnss.take_solve_if_due(fix.stamp) {
            self.graph.solve(Some(gnss), Start::Near);
            self.has_changed = true;
        }
        Some(Output::FixChecked(fix.stamp, verdict))
    }

    /// Adds a loop to the graph once it is confirmed, and solves if the graph does not agree with it already.
    fn close_loop(&mut self, closure: LoopClosure) {
        let accepted = self.consistency.push(closure, &self.graph.error(&closure));
        let needs_solve = accepted.iter().any(|closure| self.graph.disagrees_with(closure));
        for closure in accepted {
            self.graph.add_loop(closure);
            self.counts.loops += 1;
            self.has_changed = true;
        }
        if needs_solve {
            self.graph.solve(self.gnss.as_mut(), Start::Far);
        }
    }

    fn is_relocalisation_due(&self, base: &StampedPose) -> bool {
        self.prior_map.is_some() && self.relocalisation.is_due(base.stamp)
    }

    /// Matches a query with the atlas, and constrains the graph by what is accepted.
    fn relocalise<R: Relocaliser>(&mut self, known: &KnownPlaces<R>, query: &Place<R::Descriptor>) {
        let last_accepted = self.relocalisation.last_accepted();
        let prediction = last_accepted.map(|stamp| Prediction {
            map_from_query: self.graph.in_map(&query.base),
            drift: self.odometer.total() - self.graph.keyframes().drift_at(stamp),
            is_level: self.graph.is_level(),
        });
        let Some(accepted) = self.relocalisation.push(known, query, prediction) else { return };
        if !query.descriptor.is_partial() {
            self.last_recognised = Some(query.base.stamp);
        }

        if accepted.is_jump
            && let Some(first) = accepted.constraints.first()
        {
            match last_accepted {
                None => self.graph.keyframes_mut().move_onto(first),
                Some(since) => {
                    tracing::debug!(%since, "the robot was carried");
                    self.graph.keyframes_mut().cut_and_move_onto(since, first);
                    self.odometer.add(Drift::UNKNOWN);
                    self.counts.relocations += 1;
                }
            }
        }
        for constraint in accepted.constraints {
            self.graph.add_inter_session(constraint);
            self.counts.ties += 1;
        }
        self.graph.solve(None, if accepted.is_jump { Start::Far } else { Start::Near });
        self.has_changed = true;
    }

    fn enqueue(&mut self, observation: Observation) {
        let is_wanted = self.recognises_places || matches!(observation, Observation::Fix(_));
        if is_wanted && self.pending.push(observation).is_some() {
            self.counts.unplaced += 1;
        }
    }

    /// Puts smoothed poses in place of the live ones that the parts were given.
    fn adopt_smoothed(&mut self, smoothed: &[StampedPose]) {
        self.recorder.add_poses(smoothed);
        let held = (self.graph.poses_mut())
            .chain(self.visual_loops.poses_mut())
            .chain(self.scan_loops.poses_mut())
            .chain(self.consistency.poses_mut())
            .chain(self.gnss.iter_mut().flat_map(Gnss::poses_mut));
        for live in held {
            if let Some(pose) = StampedPose::at(smoothed, live.stamp, MAX_SMOOTHED_GAP) {
                live.pose = pose;
            }
        }
    }

    /// The smoother has broken off, so little is known of the motion up to its next pose.
    fn restart(&mut self) {
        if let Some(last) = self.recent_poses.newest() {
            self.graph.keyframes_mut().push(last, self.odometer.total());
        }
        self.odometer.restart();
        self.recent_poses = RecentPoses::default();
        self.last_visual_place = None;
        self.shape = ShapeGatherer::default();
    }

    fn corrected(&self) -> Corrected {
        Corrected {
            corrections: self.graph.keyframes().corrections().clone(),
            is_localised: self.localisation() == Some(Localisation::Found),
            map_offset: self.prior_map.as_ref().map(|map| map.offset()).unwrap_or_default(),
            loops: self.graph.loop_ends(),
            georeference: self.gnss.as_ref().and_then(Gnss::georeference),
        }
    }
}
