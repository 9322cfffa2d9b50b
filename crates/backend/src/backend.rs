//! The stage: it lets observations wait for the IMU, keeps the estimate going, and starts it afresh if it breaks.

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{
    AnchoredPose, Calibration, Finding, FrameTracks, ImuSample, LONGEST_GAP, Lens, Measurement,
    RUNAWAY_SPEED, Rig, Sensor, SensorEstimate, SensorId, SensorKind, Stamp, StampedPose,
};
use tracing::debug;

use crate::calibration::{Progress, SelfCalibration};
use crate::counts::Counts;
use crate::health::{Doubt, Health, State, Verdict};
use crate::initialisation;
use crate::monitor::{MAX_STRAY, Monitor, STRAY_SPAN};
use crate::output::{Fused, Keypoints, Output, Snapshot, Waiting};
use crate::propagation::Propagator;
use crate::queue::Queue;
use crate::smoother::{Report, Smoother};
use crate::source::{Context, Observation};
use crate::sources::{AnchoredOdometry, Cameras, ExternalOdometry, Legs, Registry};
use crate::ticks::Ticks;

/// After a lift, a vehicle or a drift, the IMU's biases take this many seconds to recover.
const BIAS_RECOVERY: f64 = 5.0;
/// The first tilt comes from the IMU's samples of up to this many seconds before the first state.
const LEVELLING_SPAN: f64 = 0.1;
/// It needs at least this many seconds of them.
const MIN_LEVELLING_SPAN: f64 = 0.01;
/// Before initialisation, a tick needs a source that has measured within this many seconds.
const MAX_BUFFER_AGE: f64 = 0.3;
/// The estimate is lost while `odom` lags the smoother by more than this share of what it may stray.
const MAX_LAG_SHARE: f64 = 0.8;
/// No robot is faster on its legs, in m/s.
const MAX_LEGGED_SPEED: f64 = 12.0;
/// No other rig is, in m/s.
const MAX_SPEED: f64 = 60.0;

/// Fuses feature tracks, anchored poses, legs, external odometry and an IMU. Any of them may be absent, late,
/// degenerate or wrong.
pub struct Backend {
    registry: Registry,
    base_from_body: Pose,
    has_imu: bool,
    /// It also holds the IMU's samples.
    propagator: Propagator,
    queue: Queue,
    ticks: Ticks,
    smoother: Smoother,
    calibration: SelfCalibration,
    monitor: Monitor,
    /// As it was last given out.
    health: Health,
    judged_at: Stamp,
    /// What the host was last told that initialisation waits for.
    waiting: Option<Waiting>,
    /// What the times of being lost have added to the position's variance, in m².
    lost_variance: f64,
    counts: Counts,
    findings: Vec<Finding>,
    outputs: Vec<Output>,
}

impl Backend {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig) -> Self {
        let mut backend = Self {
            registry: Registry::new(rig),
            base_from_body: rig.base_from_body(),
            has_imu: rig.imu().is_some(),
            propagator: Propagator::new(rig),
            queue: Queue::default(),
            ticks: Ticks::default(),
            smoother: Smoother::default(),
            calibration: SelfCalibration::new(rig),
            monitor: Monitor::default(),
            health: Health::default(),
            judged_at: Stamp::MIN,
            waiting: None,
            lost_variance: 0.0,
            counts: Counts::default(),
            findings: Vec::new(),
            outputs: Vec::new(),
        };
        let has_own_source =
            |sensor: &&Sensor| sensor.id.kind != SensorKind::EventCamera || rig.event_views.is_empty();
        rig.sensors().iter().filter(has_own_source).for_each(|sensor| backend.add_sensor(sensor));
        rig.lenses().into_iter().enumerate().for_each(|(camera, lens)| backend.set_lens(camera, lens));
        backend
    }

    /// Takes on a sensor, unless it has it already. An IMU must be in the rig that the stage was made with.
    pub fn add_sensor(&mut self, sensor: &Sensor) {
        if let Some(source) = self.registry.add_sensor(sensor, &mut self.smoother) {
            self.calibration.add(sensor.id, &self.base_from_body.inv_mul(&sensor.base_from_sensor));
            self.monitor.expect(source);
        }
    }

    /// Takes on a front end's sensor that is known only by its name and its extrinsics on the body.
    pub fn add_front_end(&mut self, sensor: SensorId, body_from_sensor: Pose) {
        if self.is_tracked_as_camera(sensor) {
            return;
        }
        if let Some(source) = self.registry.add_front_end(sensor, body_from_sensor, &mut self.smoother) {
            self.calibration.add(sensor, &body_from_sensor);
            self.monitor.expect(source);
        }
    }

    /// Takes what only a front end knows of its sensor: a camera's lens, or a LiDAR's time offset.
    pub fn describe(&mut self, own: &SensorEstimate) {
        match (own.sensor.kind, own.lens) {
            (SensorKind::Camera, Some(lens)) => self.set_lens(own.sensor.index, lens),
            (SensorKind::Lidar, _) => self.calibration.note_clock(own),
            _ => {}
        }
    }

    /// Uses the calibration of an earlier pass from now on.
    pub fn replay(&mut self, calibration: &Calibration) -> Vec<Output> {
        if calibration.knock.is_some() && !self.smoother.window().is_empty() {
            self.restart(calibration.stamp, "a sensor has been knocked");
        }
        self.calibration.replay(calibration);
        self.adjust(calibration);
        if let Some((cameras, window)) = self.smoother.source_mut::<Cameras>(SensorId::CAMERAS) {
            cameras.start_clocks_from(calibration, window);
        }
        std::mem::take(&mut self.outputs)
    }

    /// Tells the health monitor how a measurement fared in a check elsewhere.
    pub fn report(&mut self, sensor: SensorId, stamp: Stamp, verdict: Verdict) {
        self.monitor.report(sensor, stamp, verdict);
    }

    /// Takes a measurement that needs no front end. Others are ignored.
    pub fn push(&mut self, measurement: &Measurement) -> Vec<Output> {
        match measurement {
            Measurement::Imu(sample) if self.has_imu => {
                self.keep_imu(*sample);
                self.show_sources(measurement);
                self.fuse_observations(self.imu_until());
                self.fuse_ticks(sample.stamp);
            }
            Measurement::Imu(_) => {}
            Measurement::Odometry(pose) => {
                self.show_sources(measurement);
                self.fuse_ticks(pose.stamp);
            }
            _ => self.show_sources(measurement),
        }
        std::mem::take(&mut self.outputs)
    }

    /// Takes what the cameras saw, in any order. Views of cameras that the rig does not have are ignored.
    pub fn push_frames(&mut self, mut tracks: FrameTracks) -> Vec<Output> {
        tracks.normalise(self.cameras().map_or(0, Cameras::count));
        self.push_observation(SensorId::CAMERAS, Observation::Tracks(tracks))
    }

    /// Takes a LiDAR's pose, or the first event camera's. That of a sensor that the rig does not have is ignored.
    pub fn push_anchored(&mut self, sensor: SensorId, anchored: AnchoredPose) -> Vec<Output> {
        self.push_observation(sensor, Observation::Pose(Box::new(anchored)))
    }

    /// Fuses and smooths all that is left, at the end of the input.
    pub fn finish(&mut self) -> Vec<Output> {
        self.fuse_observations(Stamp::MAX);
        let remaining = self.smoother.remaining_poses(self.propagator.imu());
        self.output_smoothed(remaining);
        std::mem::take(&mut self.outputs)
    }

    /// What has been found wrong with the sensors since the last call.
    pub fn take_findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.findings)
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The landmarks in sight, in the smoother's frame.
    pub fn landmarks(&self) -> Vec<Vec3> {
        let points =
            self.cameras().into_iter().flat_map(|cameras| cameras.points(self.smoother.window().values()));
        points.map(|point| point + Vec3::z() * self.smoother.rise()).collect()
    }

    /// Each camera's extrinsics on the base, as they are estimated or were given.
    pub fn camera_extrinsics(&self) -> Vec<Pose> {
        let on_body = self.cameras().into_iter().flat_map(Cameras::extrinsics);
        on_body.map(|body_from_camera| self.base_from_body * body_from_camera).collect()
    }

    fn cameras(&self) -> Option<&Cameras> {
        self.smoother.sources().typed(SensorId::CAMERAS)
    }

    /// Events that are in the cameras' images must not count again as poses.
    fn is_tracked_as_camera(&self, sensor: SensorId) -> bool {
        sensor.kind == SensorKind::EventCamera && self.cameras().is_some_and(Cameras::has_events)
    }

    fn set_lens(&mut self, camera: usize, lens: Lens) {
        if lens.has_events {
            self.monitor.dismiss(SensorId::EVENTS);
        }
        if let Some((cameras, window)) = self.smoother.source_mut::<Cameras>(SensorId::CAMERAS)
            && cameras.set_lens(camera, lens, window, self.propagator.imu())
            && window.has_marginalised()
        {
            // The factors so far have taken the intrinsics to be exact.
            self.calibration.distrust_until(window.newest().stamp);
        }
    }

    fn keep_imu(&mut self, sample: ImuSample) {
        let imu = self.propagator.imu_mut();
        let newest = imu.extent().map_or(sample.stamp, |(_, newest)| newest);
        self.counts.imu_repeated += u64::from(!imu.push(sample));
        self.counts.imu_reordered += u64::from(sample.stamp < newest);
        self.counts.imu_gaps += u64::from(!imu.covers(newest, sample.stamp));
    }

    /// The time up to which observations need not wait for the IMU.
    fn imu_until(&self) -> Stamp {
        match self.propagator.imu().extent() {
            _ if !self.has_imu => Stamp::MAX,
            Some((_, newest)) => newest,
            None => Stamp::MIN,
        }
    }

    fn show_sources(&mut self, measurement: &Measurement) {
        let (smoother, mut context) = self.lend();
        smoother.receive(measurement, &mut context);
    }

    /// The smoother, and what it works with.
    fn lend(&mut self) -> (&mut Smoother, Context<'_>) {
        let Self { smoother, propagator, monitor, counts, findings, .. } = self;
        (smoother, Context { imu: propagator.imu(), monitor, counts, findings })
    }

    fn push_observation(&mut self, sensor: SensorId, observation: Observation) -> Vec<Output> {
        if self.smoother.sources().get(sensor).is_some() && !self.is_tracked_as_camera(sensor) {
            self.counts.reordered += u64::from(!self.queue.push(sensor, observation));
            self.ticks.hear_front_end();
            self.fuse_observations(self.imu_until());
        }
        std::mem::take(&mut self.outputs)
    }

    fn fuse_observations(&mut self, imu_until: Stamp) {
        while let Some((stamp, mut report)) =
            self.queue.pop(imu_until, |sensor| self.smoother.time_offset(sensor))
        {
            if let (_, Observation::Tracks(tracks)) = &mut report
                && tracks.has_keypoints()
            {
                let views = tracks.take_keypoints();
                let base_from_cameras = self.camera_extrinsics();
                self.outputs.push(Output::Keypoints(Keypoints { stamp, views, base_from_cameras }));
            }
            self.step(stamp, Some(report));
        }
    }

    /// Keeps the estimate going while the front ends are silent, or where there are none.
    fn fuse_ticks(&mut self, now: Stamp) {
        self.ticks.advance(now);
        while let Some(stamp) = self.next_tick() {
            let window = self.smoother.window();
            let recent = Some(stamp.plus(-MAX_BUFFER_AGE));
            if window.is_initialised()
                || self.smoother.sources().any(window, |support| support.buffered_until >= recent)
            {
                self.step(stamp, None);
            }
        }
    }

    fn next_tick(&mut self) -> Option<Stamp> {
        let newest = self.smoother.window().states().next_back().map(|state| state.stamp);
        let odometry = self.smoother.sources().typed::<ExternalOdometry>(SensorId::ODOMETRY);
        self.ticks.next(newest, self.propagator.imu(), |stamp| odometry?.next_stamp(stamp))
    }

    /// Makes a state for an observation, or for a tick without one.
    fn step(&mut self, stamp: Stamp, report: Option<Report>) {
        let window = self.smoother.window();
        if !window.is_empty() && stamp.since(window.newest().stamp) > LONGEST_GAP {
            self.restart(stamp, "no sensor was heard for too long");
        } else if report.as_ref().is_some_and(|report| self.ends_conflict(report)) {
            self.restart(stamp, "the front end that contradicted the IMU has begun again");
        }
        let window = self.smoother.window();
        let is_initialised = window.is_initialised();
        if window.is_empty() {
            return self.begin(stamp, report);
        }
        if stamp < window.oldest().stamp {
            debug!(%stamp, "an observation comes after its time has left the window");
            self.counts.late += u64::from(is_initialised);
            return;
        }

        if !is_initialised {
            self.smoother.fix_gauge(self.has_imu.then_some(self.propagator.imu()));
        }
        let (smoother, mut context) = self.lend();
        smoother.fuse(stamp, report, &mut context);
        if !is_initialised && let Err(reason) = smoother.try_to_initialise(&mut context) {
            if initialisation::is_hopeless(self.smoother.window(), reason) {
                self.smoother.reset();
            }
            return self.wait_for(reason);
        }

        if !self.output_live() {
            return self.restart(stamp, "the velocity has run away");
        }
        self.calibration.prepare(&mut self.smoother);
        match self.smoother.slide(self.propagator.imu()) {
            Some(smoothed) => self.output_smoothed(smoothed),
            None => return self.restart(stamp, "marginalisation has broken down"),
        }
        self.calibrate();
    }

    fn adjust(&mut self, calibration: &Calibration) {
        if let Some(adjustment) = calibration.applied(SensorId::IMU) {
            self.propagator.imu_mut().set_matrices(adjustment.imu_matrices());
        }
        self.smoother.adjust(calibration, self.propagator.imu());
    }

    /// Learns from the states that have left the window, and tells the other stages.
    fn calibrate(&mut self) {
        if self.cameras().is_some_and(Cameras::has_events) {
            // Features from events trail their corners, which would pass for an error of the lens.
            self.calibration.distrust_until(self.smoother.window().newest().stamp);
        }
        let now = self.smoother.window().newest().stamp;
        let is_adrift = matches!(self.health.doubt, Some(Doubt::Carried | Doubt::Unaided));
        if is_adrift || self.health.is_in_lift || self.smoother.is_carried() {
            // The IMU and the other sensors do not follow the same motion, which says nothing of their calibration.
            self.calibration.distrust_until(now.plus(BIAS_RECOVERY));
        }
        match self.calibration.step(&mut self.smoother) {
            Progress::None => return,
            Progress::Knocked => self.restart(now, "a sensor has been knocked"),
            Progress::Estimated => {}
        }
        let calibration = self.calibration.calibration(now, &self.smoother);
        self.adjust(&calibration);
        self.outputs.push(Output::Calibration(calibration));
    }

    /// A LiDAR's node begins again once it has corrected a fault. If nothing else held the estimate, the fault has
    /// bent the IMU's biases by then, and they would take long to recover.
    fn ends_conflict(&self, (sensor, observation): &Report) -> bool {
        let Observation::Pose(measured) = observation else { return false };
        let source = self.smoother.sources().typed::<AnchoredOdometry>(*sensor);
        matches!(self.health.doubt, Some(Doubt::Carried | Doubt::Conflict))
            && sensor.kind == SensorKind::Lidar
            && !self.monitor.has_motion_source_beside(*sensor)
            && source.is_some_and(|source| source.is_new_map(measured))
    }

    /// Makes the first state where the last estimate ended, else in external odometry's frame, else at the origin.
    fn begin(&mut self, stamp: Stamp, report: Option<Report>) {
        let imu = self.propagator.imu();
        let latest_start = stamp.plus(-MIN_LEVELLING_SPAN);
        if self.has_imu && !imu.covers(latest_start, stamp) {
            return self.wait_for(Waiting::Imu);
        }
        let odometry = self.smoother.sources().typed::<ExternalOdometry>(SensorId::ODOMETRY);
        let in_odometry = odometry.filter(|_| !self.has_imu).and_then(|odometry| odometry.pose_near(stamp));
        let near = self.propagator.last_pose().or(in_odometry).unwrap_or(self.base_from_body);
        let start = imu.extent().map_or(stamp, |(oldest, _)| oldest.max(stamp.plus(-LEVELLING_SPAN)));
        let body = initialisation::upright(&near, imu, start.min(latest_start), stamp);
        let (smoother, mut context) = self.lend();
        smoother.begin(stamp, &body, report, &mut context);
        self.calibration.begin();
    }

    /// Gives out the newest state. Returns false if it is impossible.
    fn output_live(&mut self) -> bool {
        let mut snapshot = self.smoother.snapshot(self.propagator.imu());
        let is_possible = snapshot.body.velocity.norm() < RUNAWAY_SPEED;
        if !is_possible {
            return false;
        }
        self.waiting = None;
        let health = self.judge(&mut snapshot);
        let Some(odometry) = self.propagator.correct(snapshot.clone()) else { return true };
        let fused = Fused {
            odometry,
            health,
            window: self.of_base(self.smoother.poses().into_iter()),
            sees_surroundings: self.monitor.sees_surroundings(snapshot.stamp),
            snapshot,
            landmarks: self.cameras().map_or(0, Cameras::tracked_landmarks),
            feature_noise: self.cameras().map_or(0.0, Cameras::feature_noise),
            camera_clock_offset: self.smoother.time_offset(SensorId::CAMERAS),
            leg_noise: self.smoother.sources().typed(SensorId::LEGS).map(Legs::noise),
        };
        self.outputs.push(Output::Fused(Box::new(fused)));
        true
    }

    /// The health at the newest state, whose covariance is widened to agree with it.
    fn judge(&mut self, snapshot: &mut Snapshot) -> Health {
        let now = snapshot.stamp;
        let has_legs = self.smoother.sources().get(SensorId::LEGS).is_some();
        if snapshot.body.velocity.xy().norm() > if has_legs { MAX_LEGGED_SPEED } else { MAX_SPEED } {
            self.monitor.doubt(now, Doubt::Impossible);
        }
        if self.propagator.lag_behind(snapshot) > MAX_LAG_SHARE * self.monitor.max_stray() {
            self.monitor.doubt(now, Doubt::Corrected);
        }
        let health = self.monitor.judge(now, self.smoother.is_in_lift());

        if health.state == State::Lost {
            let is_new = self.health.state != State::Lost;
            let strays = if is_new { 1.0 } else { now.since(self.judged_at).max(0.0) / STRAY_SPAN };
            self.lost_variance += strays * MAX_STRAY.powi(2);
            (6..9).for_each(|axis| snapshot.covariance[(axis, axis)] += (MAX_STRAY / STRAY_SPAN).powi(2));
        }
        (3..6).for_each(|axis| snapshot.covariance[(axis, axis)] += self.lost_variance);
        if health != self.health {
            debug!(stamp = %now, state = %health.state, reason = health.reason(), "health changes");
        }
        self.health = health.clone();
        self.judged_at = now;
        health
    }

    fn output_smoothed(&mut self, of_body: Vec<StampedPose>) {
        let finite = of_body.into_iter().filter(|own| own.pose.to_matrix().sum().is_finite());
        let smoothed = self.of_base(finite);
        if !smoothed.is_empty() {
            self.outputs.push(Output::Smoothed(smoothed));
        }
    }

    fn of_base(&self, of_body: impl Iterator<Item = StampedPose>) -> Vec<StampedPose> {
        let body_from_base = self.base_from_body.inverse();
        of_body.map(|own| StampedPose { pose: own.pose * body_from_base, ..own }).collect()
    }

    fn restart(&mut self, stamp: Stamp, cause: &str) {
        debug!(%stamp, cause, "the estimate starts again from its last pose");
        let remaining = self.smoother.remaining_poses(self.propagator.imu());
        self.output_smoothed(remaining);
        self.smoother.reset();
        self.propagator.reset();
        self.monitor.doubt(stamp, Doubt::Restarted);
        self.outputs.push(Output::Restarted(stamp));
    }

    fn wait_for(&mut self, reason: Waiting) {
        if self.waiting.replace(reason) != Some(reason) {
            debug!("{reason}");
            self.outputs.push(Output::Waiting(reason));
        }
    }
}
