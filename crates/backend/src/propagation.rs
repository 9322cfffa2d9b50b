//! The pose at the IMU's rate. It is cheap and apart from the smoother, so a solve never delays it.

use nalgebra::SMatrix;
use surefoot_geometry::inertial::Kinematics;
use surefoot_geometry::preintegration::Preintegration;
use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, se3, so3, stack};
use surefoot_types::{ImuHistory, ImuSample, Rig, Stamp, StampedPose};

use crate::output::{Odometry, Snapshot};
use crate::state::DOWN;

/// A correction of the smoother enters `odom` at this rate at most, in rad/s and m/s, so that it never jumps.
const CORRECTION_RATE: f64 = 0.2;
/// On a vehicle, it may shift the position by this share of the way.
const CORRECTION_SHARE: f64 = 0.08;
/// The variance of an angular rate that comes from two poses instead of a gyro, in rad²/s².
const DIFFERENCED_RATE_VARIANCE: f64 = 0.01;
/// The seconds between IMU samples, until there are two to tell it by.
const USUAL_IMU_PERIOD: f64 = 0.01;

/// The smoother's newest state, and the IMU's motion since.
struct Propagated {
    snapshot: Snapshot,
    motion: Preintegration,
    until: Stamp,
}

/// The part of the smoother's corrections that has not entered `odom` yet, along the frame's axes.
#[derive(Default)]
struct Pending {
    turn: Vec3,
    shift: Vec3,
}

/// Carries the smoother's newest state forward.
pub struct Propagator {
    imu: ImuHistory,
    body_from_base: Pose,
    state: Option<Propagated>,
    pending: Pending,
    /// The body's last pose in `odom` that was given out.
    last: Option<StampedPose>,
}

impl Propagator {
    /// A propagator that has no state yet.
    pub fn new(rig: &Rig) -> Self {
        Self {
            imu: ImuHistory::new(rig.imu().map(|imu| imu.noise).unwrap_or_default()),
            body_from_base: rig.base_from_body().inverse(),
            state: None,
            pending: Pending::default(),
            last: None,
        }
    }

    /// Takes an IMU sample, and returns the odometry at its time if that is later than the last.
    pub fn push_imu(&mut self, sample: ImuSample) -> Option<Odometry> {
        self.imu.push(sample);
        self.odometry_at(sample.stamp)
    }

    /// Goes on from a newer state, and returns the odometry at its time if that is later than the last.
    pub fn correct(&mut self, snapshot: Snapshot) -> Option<Odometry> {
        let Snapshot { stamp, height_by_tilt, began, .. } = snapshot;
        // After a restart there is nothing to catch up with, and sliding there would outlast the time of being lost.
        if self.state.as_ref().is_some_and(|state| state.snapshot.began != began) {
            self.reset();
        }
        let now = self.state.as_ref().map_or(stamp, |state| stamp.max(state.until));
        let before = self.body_at(now);
        self.imu.set_matrices(snapshot.imu_matrices);
        let motion = Preintegration::new(snapshot.bias, []);
        let earlier = self.state.replace(Propagated { snapshot, motion, until: stamp });
        if let Some(((before, after), earlier)) = before.zip(self.body_at(now)).zip(earlier) {
            let lifted = height_by_tilt - earlier.snapshot.height_by_tilt;
            self.pending.turn =
                so3::log(&(so3::exp(&self.pending.turn) * before.rotation * after.rotation.inverse()));
            self.pending.shift += before.position - after.position + Vec3::z() * lifted;
        }
        self.odometry_at(stamp)
    }

    /// How many metres `odom` would have to catch up if it went on from a newer state.
    pub(crate) fn lag_behind(&mut self, snapshot: &Snapshot) -> f64 {
        let Some(before) = self.body_at(snapshot.stamp) else { return 0.0 };
        let lifted =
            self.state.as_ref().map_or(0.0, |state| snapshot.height_by_tilt - state.snapshot.height_by_tilt);
        (self.pending.shift + before.position - snapshot.body.position + Vec3::z() * lifted).norm()
    }

    /// Forgets the state, after the smoother has broken off.
    pub(crate) fn reset(&mut self) {
        self.state = None;
        self.pending = Pending::default();
    }

    pub(crate) fn imu(&self) -> &ImuHistory {
        &self.imu
    }

    pub(crate) fn imu_mut(&mut self) -> &mut ImuHistory {
        &mut self.imu
    }

    /// The body's last pose in `odom`.
    pub(crate) fn last_pose(&self) -> Option<Pose> {
        self.last.map(|last| last.pose)
    }

    fn odometry_at(&mut self, stamp: Stamp) -> Option<Odometry> {
        let elapsed = self.last.map_or(f64::INFINITY, |last| stamp.since(last.stamp));
        if elapsed <= 0.0 {
            return None;
        }
        let mut body = self.body_at(stamp)?;
        let local_from_body = body.pose();
        let Pending { turn, shift } = &mut self.pending;
        *turn -= turn.cap_magnitude(CORRECTION_RATE * elapsed);
        *shift -= shift.cap_magnitude(CORRECTION_RATE.max(CORRECTION_SHARE * body.velocity.norm()) * elapsed);
        body.rotation = so3::exp(turn) * body.rotation;
        let offset = *shift - Vec3::z() * self.state.as_ref()?.snapshot.height_by_tilt;
        body.position += offset;

        let Propagated { snapshot, motion, .. } = self.state.as_ref()?;
        let covariance = propagated_covariance(snapshot, motion);
        let body_from_odom = so3::matrix(&body.rotation).transpose();
        let pending = stack(&(body_from_odom * self.pending.turn), &(body_from_odom * offset));
        let pose_covariance = covariance.fixed_view::<6, 6>(0, 0) + pending * pending.transpose();

        let (rate, rate_variance) = self.angular_rate(stamp, &body, &snapshot.bias.gyro);
        let velocity = body_from_odom * body.velocity;
        let mut by_state = SMatrix::<f64, 6, 15>::zeros();
        for (row, column, block) in
            [(0, 9, -Mat3::identity()), (3, 0, velocity.cross_matrix()), (3, 6, body_from_odom)]
        {
            by_state.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
        }
        let twist_covariance =
            by_state * covariance * by_state.transpose() + Mat6::from_partial_diagonal(&[rate_variance; 3]);

        self.last = Some(StampedPose { stamp, pose: body.pose() });
        let to_base = se3::adjoint(&self.body_from_base.inverse());
        Some(Odometry {
            stamp,
            odom_from_base: body.pose() * self.body_from_base,
            local_from_odom: local_from_body * body.pose().inverse(),
            pose_covariance: to_base * pose_covariance * to_base.transpose(),
            twist: to_base * stack(&rate, &velocity),
            twist_covariance: to_base * twist_covariance * to_base.transpose(),
        })
    }

    /// The body's angular rate and its variance: the gyro's, or else from the turn since the last pose.
    fn angular_rate(&self, stamp: Stamp, body: &Kinematics, gyro_bias: &Vec3) -> (Vec3, f64) {
        let just_before = stamp.plus(-1e-6);
        if self.imu.covers(just_before, stamp)
            && let Some(step) = self.imu.steps(just_before, stamp).last()
        {
            let period = self.imu.period().unwrap_or(USUAL_IMU_PERIOD);
            return (step.end.gyro - gyro_bias, step.angle_variance / step.dt / period);
        }
        let differenced =
            |last: StampedPose| so3::between(&last.pose.rotation, &body.rotation) / stamp.since(last.stamp);
        (self.last.map_or_else(Vec3::zeros, differenced), DIFFERENCED_RATE_VARIANCE)
    }

    /// The body in the smoother's frame, at a stamp that the IMU reaches without a gap.
    fn body_at(&mut self, stamp: Stamp) -> Option<Kinematics> {
        let Propagated { snapshot, motion, until } = self.state.as_mut()?;
        let is_reached = *until == stamp || (*until < stamp && self.imu.covers(*until, stamp));
        if !is_reached {
            return None;
        }
        self.imu.steps(*until, stamp).for_each(|step| motion.add(&step));
        *until = stamp;
        Some(motion.predict(&snapshot.body, &snapshot.bias, &DOWN))
    }
}

/// The covariance of the state at the end of `motion`.
fn propagated_covariance(snapshot: &Snapshot, motion: &Preintegration) -> SMatrix<f64, 15, 15> {
    let start = so3::matrix(&snapshot.body.rotation);
    let end_from_start = so3::matrix(&motion.delta.rotation).transpose();
    let mut by_motion = SMatrix::<f64, 15, 9>::zeros();
    let mut by_state = SMatrix::<f64, 15, 15>::identity();
    for (at, block) in [(0, Mat3::identity()), (3, end_from_start), (6, start)] {
        by_motion.fixed_view_mut::<3, 3>(at, at).copy_from(&block);
    }
    for (row, column, block) in [
        (0, 0, end_from_start),
        (3, 0, -end_from_start * motion.delta.position.cross_matrix()),
        (3, 3, end_from_start),
        (3, 6, end_from_start * start.transpose() * motion.dt),
        (6, 0, -start * motion.delta.velocity.cross_matrix()),
    ] {
        by_state.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
    }
    by_state.fixed_view_mut::<9, 6>(0, 9).copy_from(&(by_motion.fixed_rows::<9>(0) * motion.by_bias));
    by_state * snapshot.covariance * by_state.transpose()
        + by_motion * motion.covariance * by_motion.transpose()
}
