//! What lies above the smoother: places, the pose graph that their loops bend, satellite fixes, and the atlas.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use surefoot_backend::Fused;
use surefoot_geometry::{Pose, Vec3};
use surefoot_places::{Outline, Scenery};
use surefoot_types::SensorId;
use surefoot_types::{Fix, PlacedScan, Rig, Sensor, SensorKind, Stamp, StampedPose, View};

use crate::admission::Admission;
use crate::atlas::{self, Finals, Prior};
use crate::counts::Counts;
use crate::gnss::Gnss;
use crate::graph::Graph;
use crate::localiser::Localiser;
use crate::odometer::Odometer;
use crate::output::{Corrected, Output};
use crate::recognition::Recogniser;

/// The seconds of poses that are kept for what comes late.
const TRAIL: f64 = 5.0;
/// A robot that stands in an atlas is tied to it every this many seconds.
const STANDING_TIES: f64 = 5.0;
/// The most that may wait for a pose at its time.
const MOST_WAITING: usize = 64;

/// What needs the base's pose at its time.
pub(crate) enum Sighting {
    /// With the cameras' mounts on the base.
    Views(Vec<View>, Vec<Pose>),
    /// With the LiDAR's mount on the base.
    Scan(PlacedScan, Pose),
    Fix(Fix),
}

/// The stage.
#[derive(Default)]
pub struct PoseGraph {
    counts: Counts,
    outputs: Vec<Output>,
    closes_loops: bool,
    /// The base's recent poses in the smoother's frame.
    trail: BTreeMap<Stamp, Pose>,
    waiting: VecDeque<(Stamp, Sighting)>,
    odometer: Odometer,
    pub(crate) sceneries: Recogniser<Scenery>,
    pub(crate) outlines: Recogniser<Outline>,
    /// The last scenery, to which a single camera's next one is a stereo partner.
    earlier: Option<(Scenery, Pose)>,
    admission: Admission,
    pub(crate) graph: Graph,
    gnss: Option<Gnss>,
    pub(crate) prior: Option<Arc<Prior>>,
    pub(crate) localiser: Localiser,
    pub(crate) finals: Finals,
}

impl PoseGraph {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig) -> Self {
        let mut stage = Self { closes_loops: rig.closes_loops, ..Self::default() };
        rig.sensors().iter().for_each(|sensor| stage.add_sensor(sensor));
        stage
    }

    /// Takes on a sensor, unless it has it already.
    pub fn add_sensor(&mut self, sensor: &Sensor) {
        match sensor.id.kind {
            SensorKind::Imu | SensorKind::Odometry => self.graph.is_level = true,
            SensorKind::Gnss if self.gnss.is_none() => {
                self.gnss = Some(Gnss::new(sensor.base_from_sensor.translation.vector))
            }
            _ => {}
        }
    }

    /// Has it find its place in an atlas, whose frame then becomes `map`. Call this before any input.
    pub fn localise_in(&mut self, prior: Arc<Prior>) {
        self.prior = Some(prior);
    }

    /// Takes the smoother's next output.
    pub fn push(&mut self, output: &surefoot_backend::Output) -> Vec<Output> {
        use surefoot_backend::Output as Smoother;
        match output {
            Smoother::Fused(fused) => {
                let mut counts = self.counts;
                let corrected = self.follow(fused, &mut counts);
                self.counts = counts;
                self.outputs.extend(corrected.map(Box::new).map(Output::Corrected));
            }
            Smoother::Smoothed(poses) => self.settle(poses),
            Smoother::Keypoints(own) => {
                self.offer(own.stamp, Sighting::Views(own.views.clone(), own.base_from_cameras.clone()))
            }
            Smoother::Restarted(_) => self.break_off(),
            Smoother::Waiting(_) => {}
        }
        std::mem::take(&mut self.outputs)
    }

    /// Takes some points of a LiDAR's de-skewed scan, to recognise its place by.
    pub fn push_scan(&mut self, _lidar: SensorId, base_from_lidar: Pose, scan: PlacedScan) {
        self.offer(scan.stamp, Sighting::Scan(scan, base_from_lidar));
    }

    /// Takes a satellite fix.
    pub fn push_fix(&mut self, fix: Fix) {
        self.offer(fix.stamp, Sighting::Fix(fix));
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    fn offer(&mut self, stamp: Stamp, sighting: Sighting) {
        if self.closes_loops || self.prior.is_some() || matches!(sighting, Sighting::Fix(_)) {
            self.waiting
                .insert(self.waiting.partition_point(|(other, _)| *other <= stamp), (stamp, sighting));
        }
        self.counts.unplaced +=
            u64::from(self.waiting.len() > MOST_WAITING && self.waiting.pop_front().is_some());
    }

    /// Returns the graph if it has changed.
    fn follow(&mut self, fused: &Fused, counts: &mut Counts) -> Option<Corrected> {
        let snapshot = &fused.snapshot;
        let window = fused.window.iter();
        let is_fresh = self.trail.is_empty();
        self.trail.extend(window.map(|own| (own.stamp, own.pose)));
        self.trail = self.trail.split_off(&snapshot.stamp.plus(-TRAIL));
        let (&stamp, &pose) = self.trail.last_key_value()?;
        self.odometer.advance(fused);
        // With a keyframe on each side of a break, no pose hangs between them.
        if let Some((&stamp, &pose)) = self.trail.first_key_value().filter(|_| is_fresh) {
            self.graph.pin(StampedPose { stamp, pose }, self.odometer.total);
        }
        self.graph.extend(StampedPose { stamp, pose }, self.odometer.total);

        let loops = counts.loops;
        let mut has_moved = false;
        while let Some((stamp, sighting)) = self.waiting.pop_front_if(|(waiting, _)| *waiting <= stamp) {
            let Some(pose) = self.pose_at(stamp) else { continue };
            has_moved |= self.visit(StampedPose { stamp, pose }, sighting, counts);
        }
        (has_moved || counts.loops > loops).then(|| self.corrected())
    }

    /// The smoother has broken off, so nothing is known of the way to its next pose.
    pub(crate) fn break_off(&mut self) {
        if let Some((&stamp, &pose)) = self.trail.last_key_value() {
            self.graph.pin(StampedPose { stamp, pose }, self.odometer.total);
        }
        self.odometer.break_off();
        self.trail = BTreeMap::new();
        self.earlier = None;
    }

    /// Puts final poses in place of the live ones that were known at their times.
    pub(crate) fn settle(&mut self, settled: &[StampedPose]) {
        self.finals.extend(settled);
        let places = self.sceneries.poses_mut().chain(self.outlines.poses_mut());
        let others = self
            .graph
            .poses_mut()
            .chain(self.admission.poses_mut())
            .chain(self.gnss.iter_mut().flat_map(Gnss::poses_mut));
        for own in places.chain(others).take_while(|_| !settled.is_empty()) {
            own.pose = StampedPose::at(settled, own.stamp, 1.0).unwrap_or(own.pose);
        }
    }

    /// Solves once more, with all poses final.
    pub fn finish(&mut self) -> Corrected {
        if self.gnss.is_some() || self.graph.is_bent() {
            self.graph.solve(self.gnss.as_mut(), false);
        }
        self.corrected()
    }

    /// What applies to the smoother's newest poses.
    pub fn map_from_local(&self) -> Pose {
        self.graph.corrections().newest()
    }

    /// Returns whether the graph was solved.
    fn visit(&mut self, seen: StampedPose, sighting: Sighting, counts: &mut Counts) -> bool {
        let walked = self.odometer.total.path;
        let mut is_tied = false;
        let is_untied = self.prior.is_some()
            && (self.localiser.hint.is_some()
                || self.localiser.tied.is_none_or(|tied| seen.stamp.since(tied) > STANDING_TIES));
        let found = match sighting {
            Sighting::Fix(fix) => return self.fix(&fix, seen, counts),
            Sighting::Views(views, mounts) if is_untied || self.sceneries.is_due(&seen) => {
                let earlier = self.earlier.as_ref().map(|(scenery, pose)| (scenery, seen.pose.inv_mul(pose)));
                let look = Scenery::new(&views, &mounts, earlier);
                if let Some(prior) = &self.prior {
                    is_tied = atlas::localise(
                        (&mut self.localiser, &prior.gallery),
                        (seen, &look),
                        (&mut self.graph, &mut self.odometer),
                        counts,
                    );
                }
                self.sceneries.is_due(&seen).then(|| {
                    self.earlier = Some((look.clone(), seen.pose));
                    self.sceneries.visit(seen, look, &self.graph, walked, counts)
                })
            }
            Sighting::Scan(scan, mount) if is_untied || self.outlines.is_due(&seen) => {
                let up =
                    if self.graph.is_level { seen.pose.rotation.inverse() * Vec3::z() } else { Vec3::z() };
                let look = Outline::new(&scan.points, &mount, &up);
                if let Some(prior) = &self.prior {
                    is_tied = atlas::localise(
                        (&mut self.localiser, &prior.floorplan),
                        (seen, &look),
                        (&mut self.graph, &mut self.odometer),
                        counts,
                    );
                }
                self.outlines
                    .is_due(&seen)
                    .then(|| self.outlines.visit(seen, look, &self.graph, walked, counts))
            }
            _ => None,
        }
        .flatten();
        let admitted =
            found.map(|found| self.admission.offer(found, &self.graph, counts)).unwrap_or_default();
        let is_news = admitted.iter().any(|closure| self.graph.is_surprised_by(closure));
        admitted.into_iter().for_each(|closure| self.graph.add(closure));
        if is_news {
            self.graph.solve(self.gnss.as_mut(), true);
        }
        is_news || is_tied
    }

    fn fix(&mut self, fix: &Fix, seen: StampedPose, counts: &mut Counts) -> bool {
        let Some(gnss) = &mut self.gnss else { return false };
        let verdict = gnss.push(fix, seen, self.graph.corrections());
        self.outputs.push(Output::FixChecked(fix.stamp, verdict));
        counts.fixes_refused += u64::from(verdict == surefoot_backend::Verdict::Inconsistent);
        let is_due = gnss.is_due(fix.stamp);
        if is_due {
            self.graph.solve(Some(gnss), false);
        }
        is_due
    }

    fn pose_at(&self, stamp: Stamp) -> Option<Pose> {
        let around = [self.trail.range(..=stamp).next_back()?, self.trail.range(stamp..).next()?];
        StampedPose::at(&around.map(|(&stamp, &pose)| StampedPose { stamp, pose }), stamp, 2.0)
    }

    fn corrected(&self) -> Corrected {
        Corrected {
            corrections: self.graph.corrections().clone(),
            is_localised: self.is_localised() == Some(true),
            loops: self.graph.loop_ends(),
            georeference: self.gnss.as_ref().and_then(Gnss::georeference),
        }
    }
}
