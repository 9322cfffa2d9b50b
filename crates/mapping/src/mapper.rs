//! The stage: each measurement waits for the poses around its time, and then goes into the newest submap.

use surefoot_calibration::Light;
use surefoot_types::{
    Calibration, Finding, MappingSettings, Measurement, Ranges, Revision, Rig, Segmentation, SensorId, Stamp,
    StampedPose,
};
use tracing::debug;

use crate::counts::Counts;
use crate::depth_checks::DepthChecks;
use crate::deskew::{Placed, PoseQueue};
use crate::grid::Grid;
use crate::intake::{Accepted, Intake};
use crate::map::MapPoint;
use crate::mask::Mask;
use crate::painter::{Brush, Painter};
use crate::pose_history::PoseHistory;
use crate::self_calibration::SelfCalibration;
use crate::snapshot::MapSnapshot;
use crate::steps::{self, Step};
use crate::submaps::Submaps;
use crate::terrain;
use crate::view::View;

/// What was mapped within this many seconds before a loss is taken back. That covers the second before it, and the
/// time by which the poses run ahead of the health.
const TAKEN_BACK: f64 = 1.2;

/// Builds the terrain and the surfaces from any range sensors and any odometry.
#[derive(Default)]
pub struct Mapper {
    settings: MappingSettings,
    intake: Intake,
    depth_checks: DepthChecks,
    calibration: SelfCalibration,
    findings: Vec<Finding>,
    queue: PoseQueue,
    poses: PoseHistory,
    mask: Mask,
    submaps: Submaps,
    painter: Painter,
    is_lost: bool,
    is_localised: bool,
    /// Those that no part keeps itself.
    counts: Counts,
}

impl Mapper {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig) -> Self {
        let mut mapper = Self::default();
        mapper.set_rig(rig);
        mapper
    }

    /// Goes on with another rig, after more sensors' drivers have started.
    pub fn set_rig(&mut self, rig: &Rig) {
        self.settings = rig.mapping.clone();
        self.intake.set_rig(rig);
        self.depth_checks = DepthChecks::new(rig);
        self.painter.set_rig(rig);
        self.calibration.set_rig(rig);
        self.follow_calibration();
        self.mask = Mask::new(&rig.body, rig.legs());
    }

    /// Takes what no front end prepares: depth images, clouds, images to paint with, and the joints.
    pub fn push(&mut self, mut measurement: Measurement) {
        self.calibration.adjust_stamp(&mut measurement);
        match &measurement {
            Measurement::Joints(sample) => return self.mask.push(sample),
            Measurement::Depth(image) if !self.is_lost => {
                self.findings.extend(self.depth_checks.push(image, &self.poses))
            }
            _ => {}
        }
        match self.intake.accept(measurement) {
            Some(Accepted::Ranges(pending)) => self.queue.push(pending),
            Some(Accepted::Image(image)) => self.painter.push(Brush::Image(image)),
            None => return,
        }
        self.step(false);
    }

    /// Takes a front end's de-skewed scan or dense stereo. Any number of LiDARs may call this, with equal stamps too.
    pub fn push_ranges(&mut self, ranges: Ranges) {
        self.queue.push(self.intake.accept_ranges(ranges));
        self.step(false);
    }

    /// Takes what the segmenter has found in a frame, which may be some seconds old.
    pub fn push_segmentation(&mut self, segmentation: Segmentation) {
        self.painter.push(Brush::Scene(segmentation));
        self.step(false);
    }

    /// Takes the base's next pose in `odom`, with the variance of its height in m², or zero if that is unknown.
    pub fn push_pose(&mut self, base: StampedPose, height_variance: f64) {
        if self.poses.has_reached(base.stamp) {
            return;
        }
        if self.poses.is_jump(&base) {
            debug!(stamp = %base.stamp, "`odom` jumped, which ends the submap");
            self.submaps.break_off();
            self.calibration.break_off();
        }
        self.poses.push(base, height_variance);
        self.step(false);
    }

    /// While the estimate is lost, or the robot is in a lift, nothing is mapped and all ground around is unknown.
    /// Either is noticed late, so what was mapped just before is taken back.
    pub fn set_lost(&mut self, is_lost: bool) {
        if is_lost != self.is_lost {
            debug!(is_lost, "mapping pauses while the estimate is lost");
        }
        if let Some(newest) = self.poses.newest().filter(|_| is_lost && !self.is_lost) {
            self.take_back(newest.stamp.plus(-TAKEN_BACK));
        }
        self.is_lost = is_lost;
        if is_lost {
            self.submaps.break_off();
            self.calibration.break_off();
        }
    }

    /// Takes back all that has been mapped, after a sensor's fault has been found.
    pub fn take_back_all(&mut self) {
        self.queue = PoseQueue::default();
        self.counts.taken_back += self.submaps.take_back_all() as u64;
    }

    /// Takes the backend's estimates of the LiDARs and the cameras.
    pub fn adjust(&mut self, calibration: &Calibration) {
        self.calibration.follow(calibration);
        self.follow_calibration();
    }

    /// Uses the calibration of an earlier pass from now on.
    pub fn replay(&mut self, calibration: &Calibration) {
        self.calibration.replay(calibration);
        self.follow_calibration();
    }

    /// Each depth camera's estimates, if some are new since the last call.
    pub fn take_calibrations(&mut self) -> Vec<Calibration> {
        self.calibration.take_news()
    }

    /// What has been learnt of each painting camera's response and vignette.
    pub fn lights(&self) -> Vec<(SensorId, Light)> {
        self.painter.lights()
    }

    /// Moves the submaps with the smoothed poses and the pose graph's corrections.
    pub fn revise(&mut self, revision: Revision) {
        for smoothed in &revision.smoothed {
            if let Some(odom_from_base) = self.poses.at(smoothed.stamp) {
                self.submaps.add_smoothed_pose(smoothed, &odom_from_base);
            }
        }
        self.is_localised |= revision.is_localised;
        self.submaps.correct(revision.corrections);
    }

    /// Places all that still waits, at the end of the input.
    pub fn finish(&mut self) {
        self.step(true);
        self.counts.swept += self.submaps.sweep_all_wakes() as u64;
        self.submaps.close_all();
    }

    /// Maps and paints all that has its poses by now, or `at_end`, all that is left.
    fn step(&mut self, at_end: bool) {
        while let Some(pending) = self.queue.pop_ready(&self.poses, at_end) {
            if self.is_lost {
                self.counts.while_lost += 1;
            } else if let Some(mut placed) = pending.place(&self.poses) {
                self.calibration.push(&mut placed, &self.poses);
                self.follow_calibration();
                self.integrate(placed);
            } else {
                self.counts.unplaced += 1;
            }
            self.painter.paint(&mut self.submaps, &self.poses, false);
        }
        self.painter.paint(&mut self.submaps, &self.poses, at_end);
    }

    /// Hands the adjustments to the painting cameras, and takes back what was mapped lately with ones that were far off.
    fn follow_calibration(&mut self) {
        self.calibration
            .of_painters()
            .for_each(|(camera, adjustment)| self.painter.adjust(camera, adjustment));
        if let Some(since) = self.calibration.take_stale_since() {
            debug!("the calibration has changed by much, so the recent submaps are taken back");
            self.take_back(since);
        }
    }

    fn take_back(&mut self, since: Stamp) {
        self.counts.taken_back += self.submaps.take_back(since, self.poses.moment(since).time) as u64;
    }

    /// Masks the robot out of one scan or depth frame, adds its points, and clears what it saw through.
    fn integrate(&mut self, Placed { sensor, mut ranges, base }: Placed) {
        let now = self.poses.moment(base.stamp);
        self.mask.apply(&mut ranges);
        let view = View::new(sensor, ranges, &base.pose);
        self.submaps.follow(base, now);
        self.submaps.insert(&view, now.time);
        self.submaps.clear(&view);
        self.counts.swept += self.submaps.sweep_wake(&view, now.time) as u64;
        self.painter.push_view(&view, self.submaps.created() - 1);
        self.counts.views += 1;
    }

    /// The rolling map: the ground around the base in `odom`, with the time of the pose that it is for.
    pub fn local_map(&self) -> Option<(Stamp, Grid<'static>)> {
        let base = self.poses.newest()?;
        let now = self.poses.moment(base.stamp);
        Some((base.stamp, terrain::rolling(self.submaps.recent(), &base.pose, now, &self.settings)))
    }

    /// The steps and kerbs in a rolling map that lie ahead of the base, the nearest first. None while the estimate is lost.
    pub fn steps_ahead(&self, local_map: &Grid) -> Option<Vec<Step>> {
        let base = self.poses.newest().filter(|_| !self.is_lost)?;
        Some(steps::steps_ahead(local_map.grounds(), &base.pose))
    }

    /// About `count` of the submaps' points in `map`, quickly and without fusing them.
    pub fn preview(&self, count: usize) -> Vec<MapPoint> {
        let all = self.submaps.all();
        all.iter().flat_map(|submap| submap.preview(count / all.len())).collect()
    }

    /// The map as it is now, to fuse, page or save. It shares the voxels with the stage, so it is cheap to take.
    ///
    /// While it lives, the stage copies a recent submap before changing it, and does not clear the older ones.
    pub fn snapshot(&self) -> MapSnapshot {
        MapSnapshot::new(&self.submaps, self.poses.newest(), &self.settings, self.is_localised)
    }

    /// Notes which submaps a snapshot has stored, and frees those that it has paged out.
    ///
    /// Storing may remove older blobs, so hand each snapshot back before taking the next one to store.
    pub fn adopt(&mut self, snapshot: MapSnapshot) {
        self.submaps.adopt(snapshot.into_submaps());
    }

    /// Whether the backend has found its place in the atlas that it was given.
    pub fn is_localised(&self) -> bool {
        self.is_localised
    }

    /// What has been found wrong with the sensors since the last call.
    pub fn take_findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.findings)
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        Counts {
            shed: self.intake.shed(),
            unplaced: self.counts.unplaced + self.painter.unplaced,
            late_images: self.painter.late,
            unpaired_images: self.painter.unpaired,
            cleared: self.submaps.cleared().values().sum(),
            submaps: self.submaps.created(),
            submaps_forgotten: self.submaps.forgotten(),
            ..self.counts
        }
    }
}
