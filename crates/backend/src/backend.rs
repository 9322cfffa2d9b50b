//! The stage: it lets measurements wait for the IMU, keeps the estimate going, and starts it afresh if it breaks.

use std::collections::VecDeque;

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{
    AnchoredPose, FrameTracks, ImuSample, LONGEST_GAP, RUNAWAY_SPEED, Rig, Stamp, StampedPose,
};

use crate::history::History;
use crate::output::{Counts, Fused, Output, Waiting};
use crate::propagation::Propagator;
use crate::sensors::Sensors;
use crate::smoother::{Measurement, Smoother};
use crate::startup::upright;

/// A measurement waits this many seconds for the IMU, or behind this many others.
const PATIENCE: (f64, usize) = (0.3, 40);
/// When all other sensors have been silent for the first of these seconds, the IMU adds a state every second of them.
const TICKS: (f64, f64) = (0.9, 0.1);

/// Fuses feature tracks, anchored poses and an IMU. Any of them may be absent, late or blind.
pub struct Backend {
    sensors: Sensors,
    /// It also holds the IMU's samples.
    propagator: Propagator,
    waiting: VecDeque<Measurement>,
    smoother: Option<Smoother>,
    history: History,
    /// The newest stamps of the frames and of the scans.
    newest: [Stamp; 2],
    reason: Option<Waiting>,
    counts: Counts,
    outputs: Vec<Output>,
}

impl Backend {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig) -> Self {
        Self {
            propagator: Propagator::new(rig),
            waiting: VecDeque::new(),
            smoother: None,
            history: History::default(),
            newest: [Stamp(i64::MIN); 2],
            reason: None,
            counts: Counts::default(),
            outputs: Vec::new(),
            sensors: Sensors::new(rig),
        }
    }

    /// Adds the sensors of a front end that the rig did not list, by their mounts on the body. Sensors that it
    /// has already stay as they are.
    pub fn mount(&mut self, lidar: Option<Pose>, cameras: &[Pose]) {
        self.sensors.lidar = self.sensors.lidar.or(lidar);
        self.sensors.cameras.extend(cameras.iter().skip(self.sensors.cameras.len()));
        self.smoother.iter_mut().for_each(|smoother| smoother.mount(&self.sensors));
    }

    /// Takes an IMU sample, and fuses what was waiting for it.
    pub fn push_imu(&mut self, sample: ImuSample) -> Vec<Output> {
        if self.sensors.has_imu {
            let imu = self.propagator.imu_mut();
            let newest = imu.extent().map_or(sample.stamp, |(_, newest)| newest);
            self.counts.imu_repeated += u64::from(!imu.push(sample));
            self.counts.imu_reordered += u64::from(sample.stamp < newest);
            self.counts.imu_gaps += u64::from(!imu.covers(newest, sample.stamp));
        }
        self.fuse_ready(false);
        self.tick(sample.stamp);
        std::mem::take(&mut self.outputs)
    }

    /// Takes what the cameras saw. Views of cameras that the rig does not have are ignored.
    pub fn push_frames(&mut self, mut frames: FrameTracks) -> Vec<Output> {
        frames.views.retain(|view| view.camera < self.sensors.cameras.len());
        self.push(0, Measurement::Frames(frames))
    }

    /// Takes the LiDAR's pose.
    pub fn push_lidar(&mut self, anchored: AnchoredPose) -> Vec<Output> {
        self.push(1, Measurement::Lidar(Box::new(anchored)))
    }

    /// Fuses and settles all that is left, at the end of the input.
    pub fn finish(&mut self) -> Vec<Output> {
        self.fuse_ready(true);
        self.stop();
        std::mem::take(&mut self.outputs)
    }

    /// Totals since the start.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The landmarks in sight, in `map`.
    pub fn landmarks(&self) -> Vec<Vec3> {
        self.smoother.iter().flat_map(|smoother| smoother.landmarks.points(&smoother.values)).collect()
    }

    /// Each camera's mount on the base, as it is estimated or was given.
    pub fn camera_mounts(&self) -> Vec<Pose> {
        let mounts = self.smoother.iter().flat_map(|smoother| {
            smoother.landmarks.cameras.iter().map(|camera| smoother.values[camera.body_from_camera])
        });
        mounts.map(|mount| self.sensors.base_from_body * mount).collect()
    }

    fn push(&mut self, sensor: usize, measurement: Measurement) -> Vec<Output> {
        self.counts.reordered += u64::from(measurement.stamp() < self.newest[sensor]);
        self.newest[sensor] = self.newest[sensor].max(measurement.stamp());
        self.waiting
            .insert(self.waiting.partition_point(|other| other.stamp() <= measurement.stamp()), measurement);
        self.fuse_ready(false);
        std::mem::take(&mut self.outputs)
    }

    fn fuse_ready(&mut self, at_end: bool) {
        while let Some(measurement) = self.waiting.front() {
            let stamp =
                self.smoother.as_ref().map_or(measurement.stamp(), |smoother| smoother.stamp_of(measurement));
            let imu_is_there = !self.sensors.has_imu
                || self.propagator.imu().extent().is_some_and(|(_, newest)| newest >= stamp);
            let waited = self.newest.iter().any(|newest| newest.since(stamp) > PATIENCE.0)
                || self.waiting.len() > PATIENCE.1;
            let Some(measurement) =
                (imu_is_there || waited || at_end).then(|| self.waiting.pop_front()).flatten()
            else {
                return;
            };
            self.fuse(stamp, measurement);
        }
    }

    /// Keeps the estimate going on the IMU alone.
    fn tick(&mut self, now: Stamp) {
        let newest = self
            .smoother
            .as_ref()
            .filter(|smoother| smoother.window.has_started)
            .map(|smoother| smoother.window.newest().keys.stamp);
        if let Some(stamp) = newest
            .filter(|newest| now.since(*newest) > TICKS.0 && self.sensors.has_imu)
            .map(|newest| newest.plus(TICKS.1))
        {
            let stamp = if self.propagator.imu().covers(stamp, now) { stamp } else { now };
            self.fuse(stamp, Measurement::Tick(stamp));
        }
    }

    fn fuse(&mut self, stamp: Stamp, measurement: Measurement) {
        if self
            .smoother
            .as_ref()
            .is_some_and(|smoother| stamp.since(smoother.window.newest().keys.stamp) > LONGEST_GAP)
        {
            self.restart(stamp);
        }
        let imu = self.propagator.imu();
        let Some(smoother) = &mut self.smoother else { return self.begin(stamp, measurement) };
        if stamp < smoother.window.oldest().keys.stamp {
            self.counts.late += u64::from(smoother.window.has_started);
            return;
        }
        if !smoother.window.has_started {
            smoother.hold_first_state(self.sensors.has_imu);
        }
        smoother
            .fuse(stamp, measurement, imu, &mut self.counts)
            .into_iter()
            .for_each(|skipped| self.history.skip(skipped));
        if !smoother.window.has_started
            && let Err(reason) = smoother.try_to_start(imu)
        {
            if smoother.is_hopeless(reason) {
                (self.smoother, self.history) = (None, History::default());
            }
            return self.wait_for(reason);
        }
        if self.publish().is_none() {
            self.restart(stamp);
        }
    }

    fn begin(&mut self, stamp: Stamp, measurement: Measurement) {
        let imu = self.propagator.imu();
        if self.sensors.has_imu && !imu.covers(stamp.plus(-0.01), stamp) {
            return self.wait_for(Waiting::Imu);
        }
        if !matches!(measurement, Measurement::Tick(_)) {
            let near = self.propagator.last_pose().unwrap_or(self.sensors.base_from_body);
            let from =
                imu.extent().map_or(stamp, |(oldest, _)| oldest.max(stamp.plus(-0.1))).min(stamp.plus(-0.01));
            let smoother =
                self.smoother.insert(Smoother::new(&self.sensors, stamp, &upright(&near, imu, from, stamp)));
            smoother.attach(0, measurement, imu, &mut self.counts);
        }
    }

    /// Gives out the live and the final poses. None means that the estimate has broken down.
    fn publish(&mut self) -> Option<()> {
        let smoother = self.smoother.as_mut()?;
        let snapshot =
            Some(smoother.snapshot()).filter(|snapshot| snapshot.body.velocity.norm() < RUNAWAY_SPEED)?;
        let (landmarks, feature_noise, camera_clock_offset) =
            (smoother.landmarks.live(), smoother.landmarks.noise, smoother.clock_offset());
        self.reason = None;
        if let Some(odometry) = self.propagator.correct(snapshot.clone()) {
            self.outputs.push(Output::Fused(Box::new(Fused {
                odometry,
                snapshot,
                landmarks,
                feature_noise,
                camera_clock_offset,
            })));
        }
        while smoother.is_full() {
            let (keys, conditional) = smoother.marginalize_oldest()?;
            self.history.push(keys, conditional);
        }
        let settled = self.history.settle(&smoother.values, self.propagator.imu());
        self.give_out(settled);
        Some(())
    }

    fn restart(&mut self, stamp: Stamp) {
        self.stop();
        (self.smoother, self.history) = (None, History::default());
        self.propagator.reset();
        self.outputs.push(Output::Restarted(stamp));
    }

    /// Settles every pose. A LiDAR's few first scans are worth having even without a proper start.
    fn stop(&mut self) {
        if let Some(smoother) = self
            .smoother
            .as_ref()
            .filter(|smoother| smoother.window.has_started || !smoother.anchors.is_empty())
        {
            let settled = std::mem::take(&mut self.history).finish(
                &smoother.window,
                &smoother.values,
                self.propagator.imu(),
            );
            self.give_out(settled);
        }
    }

    fn give_out(&mut self, of_body: Vec<StampedPose>) {
        let body_from_base = self.sensors.base_from_body.inverse();
        let sound = of_body.into_iter().filter(|own| own.pose.to_matrix().sum().is_finite());
        self.outputs
            .extend(sound.map(|own| Output::Settled(StampedPose { pose: own.pose * body_from_base, ..own })));
    }

    fn wait_for(&mut self, reason: Waiting) {
        if self.reason.replace(reason) != Some(reason) {
            self.outputs.push(Output::Waiting(reason));
        }
    }
}
