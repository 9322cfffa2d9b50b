//! The method: predict, embed, align, and marginalise the oldest scan.

use std::collections::VecDeque;

use surefoot_geometry::{Mat6, Pose, Vec6};
use surefoot_types::{ImuHistory, Keyframe, Scan, Stamp};

use crate::association::Variances;
use crate::grid::{self, Resolution};
use crate::keyframes::Keyframes;
use crate::map::KeyframeCells;
use crate::output::{Counts, MIN_MATCHED, Output, Tracked};
use crate::quadratic::Quadratic;
use crate::registration::{LidarPath, Registration};
use crate::surfels;
use crate::window::{Clock, MIN_TWIST_INTERVAL, Window};

/// The scans that are optimised together.
const WINDOW_SCANS: usize = 3;
/// The scans that are optimised together at the start, to find velocity and gravity.
const INITIALISATION_SCANS: usize = 5;
/// The trajectory starts this many seconds before the first scan, so that even an instant scan has a span.
pub(crate) const LEAD_TIME: f64 = 0.01;
/// The information that fixes the gauge at the middle of the first scan, in 1/rad² and 1/m².
const GAUGE_INFORMATION: f64 = 1e9;
/// The error of a pose that has been aligned once already during initialisation, in m.
const REALIGNMENT_SIGMA: f64 = 0.02;

/// The time between knots, in s, where the spline only corrects the IMU.
const KNOT_SPACING_WITH_IMU: f64 = 0.25;
/// The time between knots, in s, where the spline is the whole motion.
const KNOT_SPACING_WITHOUT_IMU: f64 = 0.03;
/// An IMU whose samples lie further apart, in s, misses fast motion, so the spline has to hold that too.
const MAX_FAST_IMU_PERIOD: f64 = 0.015;
/// The most knots that one scan adds, which bounds the cost after a gap.
const MAX_NEW_KNOTS: f64 = 8.0;
/// No span is shorter, in s.
const MIN_SPAN: f64 = 1e-3;

/// The most iterations of matching and optimising for one scan.
const MAX_ITERATIONS: usize = 12;
/// The pose's assumed error starts at no more than this many of the finest cells.
const MAX_POSE_SIGMA_IN_CELLS: f64 = 4.0;
/// From one iteration to the next, that error shrinks to no less than this share.
const MIN_ANNEALING_RATIO: f64 = 0.2;
/// Alignment has converged once a step is below this share of the least pose error.
const CONVERGED_STEP: f64 = 0.7;
/// A scan is embedded again if its points were misplaced by this share of the finest cell.
const MAX_SKEW_IN_CELLS: f64 = 0.3;

/// The variance of a range until the scans have shown it, in m²: 1.4 cm.
const INITIAL_RANGE_VARIANCE: f64 = 2e-4;
/// The least variance of the systematic error, in m²: 3 mm.
const MIN_SYSTEMATIC_VARIANCE: f64 = 1e-5;
/// The largest, in m²: 3 cm.
const MAX_SYSTEMATIC_VARIANCE: f64 = 1e-3;
/// The share of matched surfels that is expected until the scans have shown it.
const INITIAL_MATCHED: f64 = 0.8;
/// A scan that matches less than this share of what is usual was predicted wrongly.
const MIN_MATCHED_RATIO: f64 = 0.85;
/// The IMU may hold a scan this many standard deviations from where its own matches put it.
const MAX_PULL: f64 = 8.0;
/// The weight of one scan in the running means of the range variance and of the matched share.
const SMOOTHING: f64 = 0.1;
/// Its weight in the range variance during initialisation, which has only a few scans.
const INITIAL_SMOOTHING: f64 = 0.5;

/// A scan in the window.
struct WindowScan {
    scan: Scan,
    /// Its middle on the body's clock, which is the stamp of its poses.
    stamp: Stamp,
    registration: Registration,
}

/// One unbroken run of tracking. The body is the IMU, or the LiDAR if there is none.
pub(crate) struct Tracker {
    body_from_lidar: Pose,
    window: Window,
    /// Oldest first.
    scans: VecDeque<WindowScan>,
    keyframes: Keyframes,
    resolution: Resolution,
    /// The newest scan's median range, in m. It converts rotations into displacements.
    range: f64,
    /// Of one point's range, in m².
    range_variance: f64,
    /// Of the error that averaging points does not remove, in m².
    systematic_variance: f64,
    /// A running mean of the share of surfels that are matched at the first try.
    matched: f64,
    is_initialised: bool,
}

impl Tracker {
    /// Starts a map with `scan`, seen from `map_from_lidar`.
    pub(crate) fn new(
        scan: Scan,
        map_from_lidar: &Pose,
        body_from_lidar: Pose,
        clock: Clock,
        imu: &ImuHistory,
    ) -> Self {
        let start = scan.start.plus(clock.offset);
        let range = grid::median_range(&scan);
        let map_from_body = map_from_lidar * body_from_lidar.inverse();
        let mut window =
            Window::new(start.plus(-LEAD_TIME), start.plus(scan.duration), &map_from_body, clock, imu);
        // Holding the middle of the scan still keeps the first keyframe in place while its skew is found.
        let gauge = Quadratic { information: Mat6::identity() * GAUGE_INFORMATION, gradient: Vec6::zeros() };
        window.add_segment(scan.start, start.plus(0.5 * scan.duration), scan.duration, &gauge);
        let mut tracker = Self {
            body_from_lidar,
            window,
            scans: VecDeque::new(),
            keyframes: Keyframes::default(),
            resolution: Resolution::new(range),
            range,
            range_variance: INITIAL_RANGE_VARIANCE,
            systematic_variance: MIN_SYSTEMATIC_VARIANCE,
            matched: INITIAL_MATCHED,
            is_initialised: false,
        };
        tracker.embed(scan);
        tracker
    }

    /// Registers the next scan. Returns its pose, and the older scan that is now de-skewed for good.
    pub(crate) fn track(&mut self, scan: Scan, imu: &ImuHistory, counts: &mut Counts) -> Vec<Output> {
        self.predict(&scan, imu);
        self.embed(scan);
        if !self.is_initialised {
            return self.initialise(counts);
        }
        let newest = self.scans.len() - 1;
        self.align(newest, self.window.position_sigma(self.range));
        self.search_wider_if_unmatched();
        self.overrule_imu_if_contradicted();
        self.embed_again_if_skewed();

        let mut outputs = Vec::new();
        outputs.extend(self.report(newest));
        while self.scans.len() >= WINDOW_SCANS {
            outputs.extend(self.marginalize_oldest(counts));
        }
        outputs
    }

    /// Gives out the scans that are still in the window.
    pub(crate) fn finish(mut self, counts: &mut Counts) -> Vec<Output> {
        let mut outputs = Vec::new();
        if !self.is_initialised {
            self.rebuild_first_keyframe();
            outputs = self.complete_initialisation(counts);
        }
        outputs.extend(std::iter::from_fn(|| self.marginalize_oldest(counts)));
        outputs
    }

    /// Goes on with other extrinsics, in the same map.
    pub(crate) fn set_extrinsics(&mut self, body_from_lidar: Pose) {
        self.window.move_body(&(self.body_from_lidar * body_from_lidar.inverse()));
        self.body_from_lidar = body_from_lidar;
    }

    /// The standard deviation of the clock offset, in s.
    pub(crate) fn clock_sigma(&self) -> Option<f64> {
        self.window.clock_sigma()
    }

    /// The recent share of surfels that were matched.
    pub(crate) fn matched(&self) -> f64 {
        self.matched
    }

    /// The seconds to add to the LiDAR's stamps to get the body's.
    pub(crate) fn clock_offset(&self) -> f64 {
        self.window.inertial().clock_offset
    }

    /// Where the trajectory ends.
    pub(crate) fn end(&self) -> Stamp {
        self.window.end()
    }

    /// The length of the body's twist, in rad/s and m/s.
    pub(crate) fn speed(&self, stamp: Stamp) -> f64 {
        self.window.twist(stamp, MIN_TWIST_INTERVAL).norm()
    }

    fn path(&self) -> LidarPath<'_> {
        LidarPath::new(&self.window, &self.body_from_lidar)
    }

    fn variances(&self, pose: f64) -> Variances {
        Variances {
            range: self.range_variance as f32,
            systematic: self.systematic_variance as f32,
            pose: pose as f32,
            expects_curves: self.resolution.finest() > 0,
        }
    }

    /// Extends the trajectory to the end of a scan.
    fn predict(&mut self, scan: &Scan, imu: &ImuHistory) {
        let start = self.window.end();
        let duration = self.path().stamp(scan, scan.duration).since(start).max(MIN_SPAN);
        let has_point_times = scan.duration > 0.0;
        let is_imu_fast = imu.period().is_none_or(|period| period < MAX_FAST_IMU_PERIOD);
        let spacing = if imu.covers(start, start.plus(duration)) && (is_imu_fast || !has_point_times) {
            KNOT_SPACING_WITH_IMU
        } else if has_point_times && self.is_initialised {
            KNOT_SPACING_WITHOUT_IMU
        } else {
            // Nothing measures the motion within the scan.
            duration
        };
        let knots = (duration / spacing).round().clamp(1.0, MAX_NEW_KNOTS);
        for knot in 1..=knots as u32 {
            self.window.extend(start.plus(duration * f64::from(knot) / knots), imu);
        }
    }

    /// Turns a scan into surfels along the current trajectory, and adds it to the window as the newest.
    fn embed(&mut self, scan: Scan) {
        self.range = grid::median_range(&scan);
        self.resolution.adapt(self.range);
        let embedding = self.path().embed(&scan, self.resolution.finest());
        if let Some(variance) = surfels::range_variance(&embedding) {
            let smoothing = if self.is_initialised { SMOOTHING } else { INITIAL_SMOOTHING };
            self.range_variance += (variance - self.range_variance) * smoothing;
        }
        let registration =
            Registration::new(&scan, &embedding, self.path(), self.resolution, self.range_variance);
        let stamp = self.path().stamp(&scan, 0.5 * scan.duration);
        self.scans.push_back(WindowScan { scan, stamp, registration });
    }

    /// Expectation-maximisation for one scan, whose points may be misplaced by `predicted_sigma` metres.
    ///
    /// Matching is annealed: it allows for an error of the pose, which shrinks with the steps that are taken.
    fn align(&mut self, index: usize, predicted_sigma: f64) {
        let min_sigma = 0.5 * self.range_variance.sqrt();
        let max_sigma = MAX_POSE_SIGMA_IN_CELLS * self.resolution.finest_size();
        let mut sigma = (2.0 * predicted_sigma).clamp(min_sigma, max_sigma);
        for _ in 0..MAX_ITERATIONS {
            self.match_scan(index, sigma * sigma - min_sigma * min_sigma);
            let step = self.optimize_scan(index);
            if sigma <= 2.0 * min_sigma && step < CONVERGED_STEP * min_sigma {
                break;
            }
            sigma = (2.0 * step).clamp(MIN_ANNEALING_RATIO * sigma, sigma.max(step)).max(min_sigma);
        }
        self.learn_systematic_error(self.scans[index].registration.reduced_chi_square());
    }

    /// The expectation step: matches a scan's surfels with the map, allowing for a variance of its pose in m².
    fn match_scan(&mut self, index: usize, pose_variance: f64) {
        let variances = self.variances(pose_variance);
        let path = LidarPath::new(&self.window, &self.body_from_lidar);
        let WindowScan { scan, registration, .. } = &mut self.scans[index];
        registration.match_with(self.keyframes.map(), scan, path, variances, self.range);
    }

    /// The maximisation step: optimises the window with a scan's matches. Returns how far its points moved, in m.
    fn optimize_scan(&mut self, index: usize) -> f64 {
        let WindowScan { scan, registration, .. } = &self.scans[index];
        if self.is_initialised {
            registration.constrain_segments(&mut self.window, scan);
            self.window.optimize(1);
        } else {
            // Until the first keyframe is de-skewed well, a scan's segments would only copy that keyframe's skew.
            registration.constrain_rigidly(&mut self.window, scan);
            self.window.optimize(3);
        }
        registration.movement(scan, self.path(), self.range)
    }

    /// Moves the systematic error towards the value at which the residuals are as large as predicted. One scan
    /// changes its variance by at most a quarter.
    fn learn_systematic_error(&mut self, reduced_chi_square: f64) {
        let factor = reduced_chi_square.clamp(0.5, 2.0).powf(0.3);
        self.systematic_variance =
            (self.systematic_variance * factor).clamp(MIN_SYSTEMATIC_VARIANCE, MAX_SYSTEMATIC_VARIANCE);
    }

    /// A sudden loss of matches means that the prediction was worse than its covariance says.
    fn search_wider_if_unmatched(&mut self) {
        let newest = self.scans.len() - 1;
        let matched = self.scans[newest].registration.matched();
        if matched < MIN_MATCHED_RATIO * self.matched {
            let stamp = self.scans[newest].stamp;
            tracing::debug!(%stamp, matched, usual = self.matched, "few surfels match, so the search widens");
            self.window.inflate_imu_noise_since(self.scans[newest - 1].stamp);
            self.align(newest, self.window.position_sigma(self.range));
        }
        self.matched += SMOOTHING * (matched - self.matched);
    }

    /// In a lift or a vehicle, the IMU feels a motion that the scans do not have. They must win before the IMU has
    /// pulled them off their matches.
    fn overrule_imu_if_contradicted(&mut self) {
        let newest = self.scans.len() - 1;
        let WindowScan { stamp, registration, .. } = &self.scans[newest];
        let pull = registration.pull(&self.path().pose(*stamp));
        tracing::trace!(%stamp, pull, "the IMU's pull");
        if pull > MAX_PULL {
            tracing::debug!(%stamp, pull, "the scans overrule the accelerometer");
            self.window.loosen_accelerometer();
            self.align(newest, 0.0);
        }
    }

    /// Cells that were cut from a badly skewed scan straddle surfaces, which no later correction undoes.
    fn embed_again_if_skewed(&mut self) {
        let newest = self.scans.len() - 1;
        let max_skew = MAX_SKEW_IN_CELLS * self.resolution.finest_size();
        let skew = self.scans[newest].registration.skew(self.range);
        if skew > max_skew
            && let Some(skewed) = self.scans.pop_back()
        {
            tracing::debug!(stamp = %skewed.stamp, skew, "a skewed scan is embedded again");
            self.embed(skewed.scan);
            self.align(newest, max_skew);
        }
    }

    /// The first keyframe was de-skewed before velocity and gravity were known. So with each new scan it is made
    /// again, and all scans since are aligned with it again. Their poses come out together at the end.
    fn initialise(&mut self, counts: &mut Counts) -> Vec<Output> {
        self.rebuild_first_keyframe();
        self.align(self.scans.len() - 1, self.window.position_sigma(self.range));
        for old in std::mem::take(&mut self.scans) {
            self.embed(old.scan);
        }
        self.rebuild_first_keyframe();
        for index in 1..self.scans.len() {
            self.align(index, REALIGNMENT_SIGMA);
        }
        if self.scans.len() < INITIALISATION_SCANS {
            return Vec::new();
        }
        self.complete_initialisation(counts)
    }

    fn rebuild_first_keyframe(&mut self) {
        self.keyframes = Keyframes::default();
        if let Some(first) = self.scans.pop_front() {
            self.add_keyframe(&first, &mut Counts::default());
            self.scans.push_front(first);
        }
    }

    /// Returns the poses of all scans so far.
    fn complete_initialisation(&mut self, counts: &mut Counts) -> Vec<Output> {
        tracing::debug!(
            stamp = %self.scans[0].stamp,
            speed = self.speed(self.scans[0].stamp),
            range_sigma = self.range_variance.sqrt(),
            cell_size = self.resolution.finest_size(),
            "a new map begins"
        );
        self.is_initialised = true;
        counts.keyframes += 1;
        // The first scan was never aligned, and gets its information from matching its own keyframe.
        self.match_scan(0, 0.0);
        (0..self.scans.len()).filter_map(|index| self.report(index)).collect()
    }

    fn report(&self, index: usize) -> Option<Output> {
        let WindowScan { stamp, registration, .. } = &self.scans[index];
        let map_from_lidar = self.path().pose(*stamp);
        let mut anchored = registration.anchored(*stamp, &map_from_lidar, self.keyframes.anchor()?);
        if registration.matched() < MIN_MATCHED {
            anchored.information.fill(0.0);
        }
        let tracked = Tracked {
            anchored,
            map_from_lidar,
            inertial: Some(self.window.inertial()),
            matched: registration.matched(),
            degenerate_directions: registration.degenerate_directions(),
        };
        Some(Output::Tracked(Box::new(tracked)))
    }

    /// De-skews the oldest scan for good, makes it a keyframe if it shows enough that is new, and marginalises it.
    fn marginalize_oldest(&mut self, counts: &mut Counts) -> Option<Output> {
        let oldest = self.scans.pop_front()?;
        let deskewed = self.path().deskew(&oldest.scan, oldest.stamp);
        let sensor = self.path().pose(oldest.stamp).translation.vector;
        let sample = oldest.registration.sample();
        let is_keyframe = self.keyframes.anchor().is_some_and(|anchor| anchor.stamp == oldest.stamp);
        if !is_keyframe && !self.keyframes.cover(&sample, &sensor, self.resolution.finest(), counts) {
            self.add_keyframe(&oldest, counts);
            tracing::debug!(
                stamp = %oldest.stamp,
                matched = oldest.registration.matched(),
                clock_offset = self.clock_offset(),
                "new keyframe"
            );
        }
        if let Some(next) = self.scans.front() {
            // A little into the next scan, so that the span which ends at its start goes too.
            self.window.marginalize_before(self.path().stamp(&next.scan, MIN_SPAN));
        }
        Some(Output::Deskewed(deskewed))
    }

    fn add_keyframe(&mut self, source: &WindowScan, counts: &mut Counts) {
        let map_from_keyframe = self.path().pose(source.stamp);
        let map = self.keyframes.anchor().map_or(source.stamp, |anchor| anchor.map);
        let embedding = self.path().embed(&source.scan, self.resolution.finest());
        let cells = KeyframeCells::new(&embedding, map_from_keyframe.translation.vector);
        self.keyframes.add(Keyframe { stamp: source.stamp, map, map_from_keyframe }, cells, counts);
    }
}
