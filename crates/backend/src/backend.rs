//! The stage: it lets measurements wait for the IMU, keeps the estimate going, and starts it afresh if it breaks.

use std::collections::VecDeque;

use surefoot_geometry::{Pose, Vec3};
use surefoot_types::SensorId;
use surefoot_types::{
    AnchoredPose, FrameTracks, ImuSample, LONGEST_GAP, Measurement, RUNAWAY_SPEED, Rig, Sensor, SensorKind,
    SensorModel, Stamp, StampedPose,
};

use crate::anchors::Anchoring;
use crate::counts::Counts;
use crate::health::{Monitor, Verdict};
use crate::history::History;
use crate::output::{Fused, Keypoints, Output, Waiting};
use crate::propagation::Propagator;
use crate::reckoning::Reckoner;
use crate::sensors::Sensors;
use crate::smoother::{Cause, Context, Smoother};
use crate::startup::{expectation_before_start, upright};
use crate::ticks::Ticks;

/// A measurement waits this many seconds for the IMU, or behind this many others.
const PATIENCE: (f64, usize) = (0.3, 40);

/// Fuses feature tracks, anchored poses, legs, outside odometry, satellite fixes and an IMU, and closes loops.
/// Any of them may be absent, late, blind or wrong.
pub struct Backend {
    sensors: Sensors,
    /// It also holds the IMU's samples.
    propagator: Propagator,
    reckoner: Reckoner,
    waiting: VecDeque<Cause>,
    ticks: Ticks,
    smoother: Option<Smoother>,
    history: History,
    monitor: Monitor,
    /// The newest stamps of the frames, the scans and the events.
    newest: [Stamp; 3],
    reason: Option<Waiting>,
    counts: Counts,
    outputs: Vec<Output>,
}

impl Backend {
    /// A stage that has seen nothing yet.
    pub fn new(rig: &Rig) -> Self {
        let mut backend = Self {
            sensors: Sensors::new(rig),
            propagator: Propagator::new(rig),
            reckoner: Reckoner::default(),
            waiting: VecDeque::new(),
            ticks: Ticks::default(),
            smoother: None,
            history: History::default(),
            monitor: Monitor::default(),
            newest: [Stamp(i64::MIN); 3],
            reason: None,
            counts: Counts::default(),
            outputs: Vec::new(),
        };
        rig.sensors().iter().for_each(|sensor| backend.add_sensor(sensor));
        backend
    }

    /// Takes on a sensor, unless it has it already. The IMU must be in the rig that it was made with.
    pub fn add_sensor(&mut self, sensor: &Sensor) {
        let body_from_base = self.sensors.base_from_body.inverse();
        let body_from_sensor = self.sensors.base_from_body.inv_mul(&sensor.base_from_sensor);
        self.reckoner.mount(sensor, body_from_base, self.sensors.has_imu);
        let mut source = sensor.id;
        match sensor.model {
            SensorModel::Imu(_) | SensorModel::Gnss => {}
            SensorModel::Legs(_) => self.sensors.has_legs = true,
            SensorModel::Odometry => self.sensors.has_odometry = true,
            SensorModel::Lidar(_) if source.index == 0 => {
                drop(self.sensors.anchoring[0].get_or_insert(body_from_sensor))
            }
            SensorModel::EventCamera(_) if source.index == 0 => {
                drop(self.sensors.anchoring[1].get_or_insert(body_from_sensor))
            }
            SensorModel::Camera(_) if source.index == self.sensors.cameras.len() => {
                self.sensors.cameras.push(body_from_sensor);
                source = SensorId::CAMERAS;
            }
            _ => return,
        }
        self.monitor.expect(source);
        self.smoother.iter_mut().for_each(|smoother| smoother.mount(&self.sensors));
    }

    /// Takes on a front end's sensor that is known only by its name and its extrinsics on the body.
    pub fn add_front_end(&mut self, id: SensorId, body_from_sensor: Pose) {
        match id.kind {
            SensorKind::Camera if id.index == self.sensors.cameras.len() => {
                self.sensors.cameras.push(body_from_sensor)
            }
            SensorKind::Lidar if id.index == 0 => {
                drop(self.sensors.anchoring[0].get_or_insert(body_from_sensor))
            }
            SensorKind::EventCamera if id.index == 0 => {
                drop(self.sensors.anchoring[1].get_or_insert(body_from_sensor))
            }
            _ => return,
        }
        self.monitor.expect(SensorId::new(id.kind, 0));
        self.smoother.iter_mut().for_each(|smoother| smoother.mount(&self.sensors));
    }

    /// Tells the health monitor how a measurement fared in a check elsewhere.
    pub fn report(&mut self, sensor: SensorId, stamp: Stamp, verdict: Verdict) {
        self.monitor.note(sensor, stamp, verdict);
    }

    /// Takes what it reads itself: all but scans, images and events, which are for the front ends.
    pub fn push(&mut self, measurement: &Measurement) -> Vec<Output> {
        match measurement {
            Measurement::Imu(sample) if self.sensors.has_imu => self.push_imu(*sample),
            Measurement::Joints(sample) => {
                self.counts.joints_dropped += u64::from(!self.reckoner.push_joints(sample))
            }
            Measurement::Force(force) => self.reckoner.push_force(*force),
            Measurement::Odometry(pose) => {
                self.counts.odometry_dropped += u64::from(!self.reckoner.push_pose(*pose));
                self.tick(pose.stamp);
            }
            _ => {}
        }
        std::mem::take(&mut self.outputs)
    }

    /// Takes what the cameras saw. Views of cameras that the rig does not have are ignored.
    pub fn push_frames(&mut self, mut frames: FrameTracks) -> Vec<Output> {
        frames.views.retain(|view| view.camera < self.sensors.cameras.len());
        self.queue(0, Cause::Frames(frames))
    }

    /// Takes the LiDAR's pose, or the first event camera's.
    pub fn push_anchored(&mut self, sensor: SensorId, anchored: AnchoredPose) -> Vec<Output> {
        let Some(front_end) = Anchoring::ALL.into_iter().find(|own| own.source() == sensor) else {
            return Vec::new();
        };
        self.queue(1 + front_end as usize, Cause::Anchored(front_end, Box::new(anchored)))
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

    /// The landmarks in sight, in the smoother's frame.
    pub fn landmarks(&self) -> Vec<Vec3> {
        let points = self.smoother.iter().flat_map(|smoother| smoother.landmarks.points(&smoother.values));
        points.collect()
    }

    /// Each camera's mount on the base, as it is estimated or was given.
    pub fn camera_extrinsics(&self) -> Vec<Pose> {
        let mounts = self.smoother.iter().flat_map(|smoother| {
            smoother.landmarks.cameras.iter().map(|camera| smoother.values[camera.body_from_camera])
        });
        mounts.map(|mount| self.sensors.base_from_body * mount).collect()
    }

    fn push_imu(&mut self, sample: ImuSample) {
        let imu = self.propagator.imu_mut();
        let newest = imu.extent().map_or(sample.stamp, |(_, newest)| newest);
        self.counts.imu_repeated += u64::from(!imu.push(sample));
        self.counts.imu_reordered += u64::from(sample.stamp < newest);
        self.counts.imu_gaps += u64::from(!imu.covers(newest, sample.stamp));
        let imu = &*imu;
        let started = self.smoother.as_ref().filter(|smoother| smoother.window.has_started);
        let expect = |stamp| {
            started
                .and_then(|smoother| smoother.expectation(stamp, imu))
                .unwrap_or_else(|| expectation_before_start(imu, stamp))
        };
        self.counts.slips += self.reckoner.follow_legs(imu, expect, &mut self.monitor);
        self.fuse_ready(false);
        self.tick(sample.stamp);
    }

    fn queue(&mut self, sensor: usize, cause: Cause) -> Vec<Output> {
        self.counts.reordered += u64::from(cause.stamp() < self.newest[sensor]);
        self.newest[sensor] = self.newest[sensor].max(cause.stamp());
        self.waiting.insert(self.waiting.partition_point(|other| other.stamp() <= cause.stamp()), cause);
        self.ticks.hear_front_end();
        self.fuse_ready(false);
        std::mem::take(&mut self.outputs)
    }

    fn fuse_ready(&mut self, at_end: bool) {
        while let Some(cause) = self.waiting.front() {
            let stamp = self.smoother.as_ref().map_or(cause.stamp(), |smoother| smoother.stamp_of(cause));
            let imu_is_there = !self.sensors.has_imu
                || self.propagator.imu().extent().is_some_and(|(_, newest)| newest >= stamp);
            let waited = self.newest.iter().any(|newest| newest.since(stamp) > PATIENCE.0)
                || self.waiting.len() > PATIENCE.1;
            let Some(mut cause) = self.waiting.pop_front_if(|_| imu_is_there || waited || at_end) else {
                return;
            };
            if let Cause::Frames(frames) = &mut cause
                && frames.has_keypoints()
            {
                self.outputs.push(Output::Keypoints(Keypoints {
                    stamp,
                    views: frames.take_keypoints(),
                    base_from_cameras: self.camera_extrinsics(),
                }));
            }
            self.fuse(stamp, cause);
        }
    }

    /// Keeps the estimate going while the front ends are silent, or where there are none.
    fn tick(&mut self, now: Stamp) {
        self.ticks.advance(now);
        loop {
            let newest = self.smoother.as_ref().map(|smoother| smoother.window.newest().keys.stamp);
            let Some(stamp) = self.ticks.next(newest, self.propagator.imu(), &self.reckoner) else { return };
            let has_started = self.smoother.as_ref().is_some_and(|smoother| smoother.window.has_started);
            if has_started || self.reckoner.has_spoken_since(stamp.plus(-0.3)) {
                self.fuse(stamp, Cause::Tick(stamp));
            }
        }
    }

    fn fuse(&mut self, stamp: Stamp, cause: Cause) {
        if self
            .smoother
            .as_ref()
            .is_some_and(|smoother| stamp.since(smoother.window.newest().keys.stamp) > LONGEST_GAP)
        {
            self.restart(stamp);
        }
        let imu = self.propagator.imu();
        let reckoner = &self.reckoner;
        let Some(smoother) = &mut self.smoother else { return self.begin(stamp, cause) };
        if stamp < smoother.window.oldest().keys.stamp {
            self.counts.late += u64::from(smoother.window.has_started);
            return;
        }
        if !smoother.window.has_started {
            smoother.hold_first_state(self.sensors.has_imu);
        }
        let mut context = Context { imu, reckoner, monitor: &mut self.monitor, counts: &mut self.counts };
        smoother.fuse(stamp, cause, &mut context).into_iter().for_each(|skipped| self.history.skip(skipped));
        if !smoother.window.has_started
            && let Err(reason) = smoother.try_to_start(&context)
        {
            if smoother.is_hopeless(reason) {
                self.smoother = None;
                self.history = History::default();
            }
            return self.wait_for(reason);
        }
        if self.publish().is_none() {
            self.restart(stamp);
        }
    }

    fn begin(&mut self, stamp: Stamp, cause: Cause) {
        let imu = self.propagator.imu();
        let reckoner = &self.reckoner;
        if self.sensors.has_imu && !imu.covers(stamp.plus(-0.01), stamp) {
            return self.wait_for(Waiting::Imu);
        }
        let outside = reckoner.outside.as_ref().filter(|_| !self.sensors.has_imu).and_then(|path| {
            path.at(stamp)
                .map(|(pose, _)| pose)
                .or_else(|| Some(path.next_from(stamp.plus(-0.2))?.odom_from_base))
        });
        let near = self.propagator.last_pose().or(outside).unwrap_or(self.sensors.base_from_body);
        let from =
            imu.extent().map_or(stamp, |(oldest, _)| oldest.max(stamp.plus(-0.1))).min(stamp.plus(-0.01));
        let smoother =
            self.smoother.insert(Smoother::new(&self.sensors, stamp, &upright(&near, imu, from, stamp)));
        smoother.attach(
            0,
            cause,
            &mut Context { imu, reckoner, monitor: &mut self.monitor, counts: &mut self.counts },
        );
    }

    /// Gives out the live and the final poses. None means that the estimate has broken down.
    fn publish(&mut self) -> Option<()> {
        let smoother = self.smoother.as_mut()?;
        let snapshot = smoother.snapshot();
        let snapshot = Some(snapshot).filter(|snapshot| snapshot.body.velocity.norm() < RUNAWAY_SPEED)?;
        let body_from_base = self.sensors.base_from_body.inverse();
        let window = smoother.window.states.iter().map(|state| StampedPose {
            stamp: state.keys.stamp,
            pose: smoother.values[state.keys.pose] * body_from_base,
        });
        self.reason = None;
        if let Some(odometry) = self.propagator.correct(snapshot.clone()) {
            self.outputs.push(Output::Fused(Box::new(Fused {
                odometry,
                health: self.monitor.health(snapshot.stamp),
                window: window.collect(),
                sees_surroundings: self.monitor.sees_surroundings(snapshot.stamp),
                snapshot,
                landmarks: smoother.landmarks.live(),
                feature_noise: smoother.landmarks.noise,
                camera_clock_offset: smoother.clock_offset(),
                leg_noise: self.reckoner.leg_noise(),
            })));
        }
        while smoother.is_full() {
            let (keys, conditional) = smoother.marginalize_oldest(&self.reckoner)?;
            self.history.push(keys, conditional);
        }
        let settled = self.history.settle(&smoother.values, self.propagator.imu());
        self.give_out(settled);
        Some(())
    }

    fn restart(&mut self, stamp: Stamp) {
        self.stop();
        self.smoother = None;
        self.history = History::default();
        self.propagator.reset();
        self.outputs.push(Output::Restarted(stamp));
    }

    /// Settles every pose. A LiDAR's few first scans are worth having even without a proper start.
    fn stop(&mut self) {
        if let Some(smoother) =
            self.smoother.as_ref().filter(|smoother| smoother.window.has_started || smoother.is_anchored())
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
        let settled: Vec<_> =
            sound.map(|own| StampedPose { pose: own.pose * body_from_base, ..own }).collect();
        self.outputs.extend((!settled.is_empty()).then_some(Output::Smoothed(settled)));
    }

    fn wait_for(&mut self, reason: Waiting) {
        if self.reason.replace(reason) != Some(reason) {
            self.outputs.push(Output::Waiting(reason));
        }
    }
}
