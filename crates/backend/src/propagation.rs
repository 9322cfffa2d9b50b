//! The pose at the IMU's rate. It is cheap and apart from the smoother, so a solve never delays it.

use nalgebra::SMatrix;
use surefoot_geometry::inertial::Kinematics;
use surefoot_geometry::preintegration::Preintegration;
use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, se3, so3, stack};
use surefoot_types::{ImuHistory, ImuSample, Rig, Stamp};

use crate::motion::DOWN;
use crate::output::{Odometry, Snapshot};

/// A correction of the smoother enters `odom` at this rate at most, in rad/s and m/s, so that it never jumps.
const CORRECTION_RATE: f64 = 0.2;

/// Carries the smoother's newest state forward.
pub struct Propagator {
    imu: ImuHistory,
    body_from_base: Pose,
    /// The state, and the motion from it up to a stamp.
    base: Option<(Snapshot, Preintegration, Stamp)>,
    /// The turn and the shift, along the frame's axes, by which `odom` still lags behind the smoother.
    lag: [Vec3; 2],
    /// The last pose that was given out.
    last: Option<(Stamp, Pose)>,
}

impl Propagator {
    /// A propagator that has no state yet.
    pub fn new(rig: &Rig) -> Self {
        let imu = ImuHistory::new(rig.imu().map(|imu| imu.noise).unwrap_or_default());
        Self {
            imu,
            body_from_base: rig.base_from_body().inverse(),
            base: None,
            lag: Default::default(),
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
        let now = self.base.as_ref().map_or(snapshot.stamp, |(_, _, until)| snapshot.stamp.max(*until));
        let before = self.body_at(now);
        let sum = Preintegration::new(snapshot.bias, []);
        let stamp = snapshot.stamp;
        self.base = Some((snapshot, sum, stamp));
        if let Some((before, after)) = before.zip(self.body_at(now)) {
            let turn = so3::log(&(so3::exp(&self.lag[0]) * before.rotation * after.rotation.inverse()));
            self.lag = [turn, self.lag[1] + before.position - after.position];
        }
        self.odometry_at(stamp)
    }

    /// Forgets the state, after the smoother has broken off.
    pub(crate) fn reset(&mut self) {
        self.base = None;
        self.lag = Default::default();
    }

    pub(crate) fn imu(&self) -> &ImuHistory {
        &self.imu
    }

    pub(crate) fn imu_mut(&mut self) -> &mut ImuHistory {
        &mut self.imu
    }

    /// The body's last pose in `odom`.
    pub(crate) fn last_pose(&self) -> Option<Pose> {
        self.last.map(|(_, pose)| pose)
    }

    fn odometry_at(&mut self, stamp: Stamp) -> Option<Odometry> {
        let elapsed = self.last.map_or(f64::INFINITY, |(last, _)| stamp.since(last));
        let mut body = (elapsed > 0.0).then(|| self.body_at(stamp)).flatten()?;
        let local_from_body = body.pose();
        self.lag = self.lag.map(|lag| lag - lag.cap_magnitude(CORRECTION_RATE * elapsed));
        (body.rotation, body.position) =
            (so3::exp(&self.lag[0]) * body.rotation, body.position + self.lag[1]);
        let (snapshot, sum, _) = self.base.as_ref()?;

        let reading = self
            .imu
            .steps(stamp.plus(-1e-6), stamp)
            .last()
            .filter(|_| self.imu.covers(stamp.plus(-1e-6), stamp));
        let (rate, rate_variance) = match (reading, self.last) {
            (Some(step), _) => (
                step.end.gyro - snapshot.bias.gyro,
                step.angle_variance / step.dt / self.imu.period().unwrap_or(0.01),
            ),
            (None, last) => (
                last.map_or_else(Vec3::zeros, |(_, last)| {
                    so3::between(&last.rotation, &body.rotation) / elapsed
                }),
                0.01,
            ),
        };
        let covariance = propagated_covariance(snapshot, sum);
        let back = so3::matrix(&body.rotation).transpose();
        let velocity = back * body.velocity;
        let lag = stack(&(back * self.lag[0]), &(back * self.lag[1]));
        let mut by_state = SMatrix::<f64, 6, 15>::zeros();
        for (row, column, block) in [(0, 9, -Mat3::identity()), (3, 0, velocity.cross_matrix()), (3, 6, back)]
        {
            by_state.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
        }
        let twist_covariance =
            by_state * covariance * by_state.transpose() + Mat6::from_partial_diagonal(&[rate_variance; 3]);
        let to_base = se3::adjoint(&self.body_from_base.inverse());
        self.last = Some((stamp, body.pose()));
        Some(Odometry {
            stamp,
            odom_from_base: body.pose() * self.body_from_base,
            local_from_odom: local_from_body * body.pose().inverse(),
            pose_covariance: to_base
                * (covariance.fixed_view::<6, 6>(0, 0) + lag * lag.transpose())
                * to_base.transpose(),
            twist: to_base * stack(&rate, &velocity),
            twist_covariance: to_base * twist_covariance * to_base.transpose(),
        })
    }

    /// The smoother's body at a stamp that the IMU reaches without a gap.
    fn body_at(&mut self, stamp: Stamp) -> Option<Kinematics> {
        let (snapshot, sum, until) = self
            .base
            .as_mut()
            .filter(|(_, _, until)| *until == stamp || (*until < stamp && self.imu.covers(*until, stamp)))?;
        self.imu.steps(*until, stamp).for_each(|step| sum.add(&step));
        *until = stamp;
        Some(sum.predict(&snapshot.body, &snapshot.bias, &DOWN))
    }
}

/// The covariance of the state at the end of `sum`.
fn propagated_covariance(snapshot: &Snapshot, sum: &Preintegration) -> SMatrix<f64, 15, 15> {
    let start = so3::matrix(&snapshot.body.rotation);
    let back = so3::matrix(&sum.delta.rotation).transpose();
    let mut by_sum = SMatrix::<f64, 15, 9>::zeros();
    let mut by_state = SMatrix::<f64, 15, 15>::identity();
    for (at, block) in [(0, Mat3::identity()), (3, back), (6, start)] {
        by_sum.fixed_view_mut::<3, 3>(at, at).copy_from(&block);
    }
    for (row, column, block) in [
        (0, 0, back),
        (3, 0, -back * sum.delta.position.cross_matrix()),
        (3, 3, back),
        (3, 6, back * start.transpose() * sum.dt),
        (6, 0, -start * sum.delta.velocity.cross_matrix()),
    ] {
        by_state.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
    }
    by_state.fixed_view_mut::<9, 6>(0, 9).copy_from(&(by_sum.fixed_rows::<9>(0) * sum.by_bias));
    by_state * snapshot.covariance * by_state.transpose() + by_sum * sum.covariance * by_sum.transpose()
}
