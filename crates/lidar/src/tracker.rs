//! The method: predict, embed, align, and let the oldest scan go.

use std::collections::VecDeque;

use nalgebra::Vector3;
use surefoot_geometry::{Mat6, Pose, Vec6, median};
use surefoot_types::{ImuHistory, Keyframe, Scan, Stamp};

use crate::accumulation::Quadratic;
use crate::association::Tolerance;
use crate::grid::{self, Resolution};
use crate::keyframes::Keyframes;
use crate::map::Layer;
use crate::output::{Counts, Output, Tracked};
use crate::registration::{LidarPath, Registration};
use crate::surfels;
use crate::window::Window;

/// The scans in the window.
const WINDOW: usize = 3;
/// The scans that are solved together at the start, to find velocity and gravity.
const START_UP: usize = 5;
/// The longest span in s with an IMU, and without one if points have times.
const KNOT_SPACING: (f64, f64) = (0.25, 0.03);
/// The most rounds of matching and optimising for one scan.
const ROUNDS: usize = 12;

struct HeldScan {
    scan: Scan,
    /// Its middle on the body's clock, which names its poses.
    stamp: Stamp,
    registration: Registration,
}

/// One unbroken run of tracking. The body is the IMU, or the LiDAR if there is none.
pub(crate) struct Tracker {
    body_from_lidar: Pose,
    window: Window,
    held: VecDeque<HeldScan>,
    keyframes: Keyframes,
    resolution: Resolution,
    /// The newest scan's typical range, in m.
    range: f64,
    /// The variances in m² of a point's range, and of the error that averaging does not remove.
    noise: f64,
    systematic: f64,
    /// A running mean of the share of surfels that find a partner at the first try.
    matched: f64,
    started: bool,
}

impl Tracker {
    /// Starts a map with `scan`, seen from `map_from_lidar`.
    pub(crate) fn new(scan: Scan, map_from_lidar: &Pose, body_from_lidar: Pose, imu: &ImuHistory) -> Self {
        let start = scan.start.plus(-0.01);
        let range = typical_range(&scan);
        let end = scan.start.plus(scan.duration);
        let window = Window::new(start, end, &(map_from_lidar * body_from_lidar.inverse()), imu);
        let mut tracker = Self {
            body_from_lidar,
            window,
            held: VecDeque::new(),
            keyframes: Keyframes::default(),
            resolution: Resolution::new(range),
            range,
            noise: 2e-4,
            systematic: 1e-5,
            matched: 0.8,
            started: false,
        };
        // Holding the middle of the scan still keeps the first keyframe in place while its skew is found.
        let hold = Quadratic { information: Mat6::identity() * 1e9, gradient: Vec6::zeros() };
        tracker.window.observe(scan.start, scan.start.plus(0.5 * scan.duration), scan.duration, &hold);
        let first = tracker.embed(scan);
        tracker.held.push_back(first);
        tracker
    }

    /// Registers the next scan.
    pub(crate) fn track(&mut self, scan: Scan, imu: &ImuHistory, counts: &mut Counts, out: &mut Vec<Output>) {
        self.predict(&scan, imu);
        let held = self.embed(scan);
        self.held.push_back(held);
        if !self.started {
            self.refine_start();
            if self.held.len() == START_UP {
                self.start(counts, out);
            }
            return;
        }
        let newest = self.held.len() - 1;
        self.align(newest, self.window.uncertainty(self.range));
        self.search_wider_if_unmatched();
        self.embed_again_if_skewed();
        out.extend(self.report(newest));
        while self.held.len() >= WINDOW {
            out.extend(self.settle_oldest(counts));
        }
    }

    /// Settles the scans that are still in the window.
    pub(crate) fn finish(mut self, counts: &mut Counts, out: &mut Vec<Output>) {
        if !self.started {
            self.rebuild_first_keyframe();
            self.start(counts, out);
        }
        out.extend(std::iter::from_fn(|| self.settle_oldest(counts)));
    }

    /// The recent share of surfels that found a partner.
    pub(crate) fn matched(&self) -> f64 {
        self.matched
    }

    pub(crate) fn window(&self) -> &Window {
        &self.window
    }

    fn path(&self) -> LidarPath<'_> {
        LidarPath { window: &self.window, body_from_lidar: &self.body_from_lidar }
    }

    /// Extends the trajectory to the end of a scan.
    fn predict(&mut self, scan: &Scan, imu: &ImuHistory) {
        let start = self.window.end();
        let length = self.path().stamp(scan, scan.duration).since(start).max(1e-3);
        let spans = match (imu.covers(start, start.plus(length)), scan.duration > 0.0) {
            (true, _) => (length / KNOT_SPACING.0).round().clamp(1.0, 8.0),
            (false, true) if self.started => (length / KNOT_SPACING.1).round().clamp(1.0, 8.0),
            (false, _) => 1.0,
        };
        for span in 1..=spans as u32 {
            self.window.extend(start.plus(length * f64::from(span) / spans), imu);
        }
    }

    /// Turns a scan into surfels along the current trajectory.
    fn embed(&mut self, scan: Scan) -> HeldScan {
        self.range = typical_range(&scan);
        self.resolution.follow(self.range);
        let embedding = self.path().embed(&scan, self.resolution.finest);
        if let Some(noise) = surfels::noise_variance(&embedding) {
            self.noise += (noise - self.noise) * if self.started { 0.1 } else { 0.5 };
        }
        let registration = Registration::new(&scan, &embedding, self.path(), self.resolution, self.noise);
        HeldScan { stamp: self.path().stamp(&scan, 0.5 * scan.duration), scan, registration }
    }

    /// Expectation-maximisation for one scan, starting from a pose that is `uncertainty` metres in doubt.
    fn align(&mut self, index: usize, uncertainty: f64) {
        let settled = 0.5 * self.noise.sqrt();
        let mut doubt = (2.0 * uncertainty).clamp(settled, 4.0 * grid::cell_size(self.resolution.finest));
        let HeldScan { scan, registration, .. } = &mut self.held[index];
        for _ in 0..ROUNDS {
            let pose = (doubt * doubt - settled * settled) as f32;
            let tolerance = Tolerance { noise: self.noise as f32, systematic: self.systematic as f32, pose };
            let path = LidarPath { window: &self.window, body_from_lidar: &self.body_from_lidar };
            registration.match_with(self.keyframes.map(), scan, path, tolerance, self.range);
            // Until the first keyframe is straight, a scan's shape would only echo that keyframe's skew.
            registration.constrain(&mut self.window, scan, !self.started);
            self.window.optimize(if self.started { 1 } else { 3 });

            let path = LidarPath { window: &self.window, body_from_lidar: &self.body_from_lidar };
            let movement = registration.movement(scan, path, self.range);
            if doubt <= 2.0 * settled && movement < 0.7 * settled {
                break;
            }
            doubt = (2.0 * movement).clamp(0.2 * doubt, doubt.max(movement)).max(settled);
        }
        // The systematic error is whatever makes the residuals as large as predicted, from 3 mm to 3 cm.
        let misfit = registration.evidence.misfit.clamp(0.5, 2.0);
        self.systematic = (self.systematic * misfit.powf(0.3)).clamp(1e-5, 1e-3);
    }

    /// A sudden loss of partners means that the prediction was wrong by more than it claimed.
    fn search_wider_if_unmatched(&mut self) {
        let newest = self.held.len() - 1;
        let matched = self.held[newest].registration.matched();
        if matched < 0.85 * self.matched {
            self.window.distrust_imu_since(self.held[newest - 1].stamp);
            self.align(newest, self.window.uncertainty(self.range));
        }
        self.matched += 0.1 * (matched - self.matched);
    }

    /// Cells that were cut from a badly skewed scan straddle surfaces, which no later correction undoes.
    fn embed_again_if_skewed(&mut self) {
        let newest = self.held.len() - 1;
        let limit = 0.3 * grid::cell_size(self.resolution.finest);
        if self.held[newest].registration.skew(self.range) > limit
            && let Some(held) = self.held.pop_back()
        {
            let held = self.embed(held.scan);
            self.held.push_back(held);
            self.align(newest, limit);
        }
    }

    /// The first keyframe was de-skewed before velocity and gravity were known, so it is made again as
    /// they improve, and all scans since are aligned with it again.
    fn refine_start(&mut self) {
        self.rebuild_first_keyframe();
        self.align(self.held.len() - 1, self.window.uncertainty(self.range));
        self.held = std::mem::take(&mut self.held).into_iter().map(|held| self.embed(held.scan)).collect();
        self.rebuild_first_keyframe();
        (1..self.held.len()).for_each(|index| self.align(index, 0.02));
    }

    fn rebuild_first_keyframe(&mut self) {
        self.keyframes = Keyframes::default();
        if let Some(first) = self.held.pop_front() {
            self.add_keyframe(&first, &mut Counts::default());
            self.held.push_front(first);
        }
    }

    fn start(&mut self, counts: &mut Counts, out: &mut Vec<Output>) {
        self.started = true;
        counts.keyframes += 1;
        let tolerance = Tolerance { noise: self.noise as f32, systematic: self.systematic as f32, pose: 0.0 };
        let path = LidarPath { window: &self.window, body_from_lidar: &self.body_from_lidar };
        let first = &mut self.held[0];
        first.registration.match_with(self.keyframes.map(), &first.scan, path, tolerance, self.range);
        out.extend((0..self.held.len()).filter_map(|index| self.report(index)));
    }

    fn report(&self, index: usize) -> Option<Output> {
        let HeldScan { stamp, registration, .. } = &self.held[index];
        let map_from_lidar = self.path().pose(*stamp);
        Some(Output::Tracked(Box::new(Tracked {
            anchored: registration.anchored(*stamp, &map_from_lidar, self.keyframes.anchor()?),
            map_from_lidar,
            inertial: Some(self.window.inertial()),
            matched: registration.matched(),
            degenerate_directions: registration.evidence.sight.degenerate_directions,
        })))
    }

    /// Fixes the oldest scan's pose, makes it a keyframe if it shows enough that is new, and marginalises it.
    fn settle_oldest(&mut self, counts: &mut Counts) -> Option<Output> {
        let held = self.held.pop_front()?;
        let map_from_lidar = self.path().pose(held.stamp);
        let scan = self.path().deskew(&held.scan, held.stamp);
        let sample = held.registration.sample();
        let sensor = map_from_lidar.translation.vector;
        let is_anchor = self.keyframes.anchor().is_some_and(|anchor| anchor.stamp == held.stamp);
        if !is_anchor && !self.keyframes.cover(&sample, &sensor, self.resolution.finest, counts) {
            self.add_keyframe(&held, counts);
        }
        if let Some(next) = self.held.front() {
            self.window.forget_before(self.path().stamp(&next.scan, 1e-3));
        }
        Some(Output::Deskewed(scan))
    }

    fn add_keyframe(&mut self, held: &HeldScan, counts: &mut Counts) {
        let level = self.resolution.finest;
        let map_from_keyframe = self.path().pose(held.stamp);
        let map = self.keyframes.anchor().map_or(held.stamp, |anchor| anchor.map);
        let layer = Layer::new(&self.path().embed(&held.scan, level), map_from_keyframe.translation.vector);
        self.keyframes.add(Keyframe { stamp: held.stamp, map, map_from_keyframe }, layer, level, counts);
    }
}

/// The median range in m.
pub(crate) fn typical_range(scan: &Scan) -> f64 {
    // An odd stride does not fall in step with the beams.
    let spread = scan.points.iter().step_by((scan.points.len() / 300) | 1);
    median(spread.map(|point| Vector3::from(point.position).norm().into()))
        .map_or(1.0, |range| range.max(0.1))
}
