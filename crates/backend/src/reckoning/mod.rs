//! Dead reckoning: legs and the robot's own odometry. They make no states, and tie whatever states there are.

mod drift;
mod outside;
mod paces;
mod steps;

use std::collections::VecDeque;

use surefoot_legs::{Expectation, LegOdometry, LegVelocity};
use surefoot_solver::pose_graph::Between;
use surefoot_solver::{Problem, Values};
use surefoot_types::SensorId;
use surefoot_types::{ExternalPose, FootForce, ImuHistory, JointSample, Stamp};

pub(crate) use self::drift::Drift;
use self::outside::{OutsideFactor, OutsidePath};
use self::paces::PaceFactor;
use crate::health::{Monitor, Verdict};
use crate::motion::StateKeys;
use crate::standstill;

/// The paces that are kept: some ten seconds.
const MOST_PACES: usize = 300;

/// The recent measurements of both.
#[derive(Default)]
pub(crate) struct Reckoner {
    legs: Option<LegOdometry>,
    paces: VecDeque<LegVelocity>,
    pub(crate) outside: Option<OutsidePath>,
}

/// The factors between a state and the one before.
#[derive(Clone, Default)]
pub(crate) struct Reckoning {
    paces: Option<PaceFactor>,
    rest: Option<Between>,
    pub(crate) outside: Option<OutsideFactor>,
}

impl Reckoner {
    /// Takes on those of a rig that it does not have yet.
    pub(crate) fn mount(
        &mut self,
        sensor: &surefoot_types::Sensor,
        body_from_base: surefoot_geometry::Pose,
        has_imu: bool,
    ) {
        match &sensor.model {
            surefoot_types::SensorModel::Legs(legs) if has_imu => {
                drop(self.legs.get_or_insert_with(|| LegOdometry::new(legs, body_from_base)))
            }
            surefoot_types::SensorModel::Odometry => {
                drop(self.outside.get_or_insert_with(|| OutsidePath::new(body_from_base)))
            }
            _ => {}
        }
    }

    /// Returns false if a sample was dropped.
    pub(crate) fn push_joints(&mut self, sample: &JointSample) -> bool {
        self.legs.as_mut().is_none_or(|legs| legs.push_joints(sample))
    }

    pub(crate) fn push_force(&mut self, force: FootForce) {
        self.legs.iter_mut().for_each(|legs| legs.push_force(force));
    }

    /// Returns false if the pose was dropped.
    pub(crate) fn push_pose(&mut self, pose: ExternalPose) -> bool {
        self.outside.as_mut().is_none_or(|path| path.push(pose))
    }

    /// Works through the joints that the IMU has reached. Returns how many feet slipped.
    pub(crate) fn follow_legs(
        &mut self,
        imu: &ImuHistory,
        expect: impl Fn(Stamp) -> Expectation,
        monitor: &mut Monitor,
    ) -> u64 {
        let mut slips = 0;
        while let Some(pace) = self.legs.as_mut().and_then(|legs| legs.next_velocity(imu, &expect)) {
            let verdict = match (pace.planted, pace.slipping) {
                (0, 0) => Verdict::Degenerate,
                (0, _) => Verdict::Inconsistent,
                _ => Verdict::Consistent,
            };
            monitor.note(SensorId::LEGS, pace.stamp, verdict);
            slips += pace.slipping as u64;
            self.paces.extend((pace.weight > 0.0).then_some(pace));
            self.paces.drain(..self.paces.len().saturating_sub(MOST_PACES));
        }
        slips
    }

    /// Whether either has measured since this time.
    pub(crate) fn has_spoken_since(&self, stamp: Stamp) -> bool {
        let newest =
            [self.paces.back().map(|pace| pace.stamp), self.outside.as_ref().and_then(OutsidePath::newest)];
        newest.into_iter().flatten().any(|newest| newest >= stamp)
    }

    /// The estimated error of a standing foot's velocity, in m/s.
    pub(crate) fn leg_noise(&self) -> Option<f64> {
        self.legs.as_ref().map(LegOdometry::noise)
    }

    /// The `drifts` are the legs' and the odometry's.
    pub(crate) fn between(
        &self,
        states: [StateKeys; 2],
        drifts: [Option<Drift>; 2],
        imu: &ImuHistory,
        values: &Values,
    ) -> Reckoning {
        let [from, to] = states.map(|state| state.stamp);
        let [of_legs, of_outside] = drifts;
        let [first, end] = [from, to].map(|stamp| self.paces.partition_point(|pace| pace.stamp <= stamp));
        let paces = self.paces.range(first..end);
        let is_at_rest = self
            .legs
            .as_ref()
            .and_then(LegOdometry::rest)
            .is_some_and(|[start, end]| start <= from && to <= end);
        Reckoning {
            paces: of_legs.and_then(|drift| PaceFactor::new(paces, states, drift, imu, values)),
            rest: is_at_rest.then(|| standstill::hold(states.map(|state| state.pose))),
            outside: self
                .outside
                .as_ref()
                .zip(of_outside)
                .and_then(|(path, drift)| path.factor(states, drift, values)),
        }
    }
}

impl Reckoning {
    pub(crate) fn add_to<'a>(&'a self, problem: &mut Problem<'a>) {
        problem.add(&self.paces).add(&self.rest).add(&self.outside);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.paces.is_none() && self.outside.is_none()
    }

    /// Refers to other variables for the drifts.
    pub(crate) fn set_drifts(&mut self, [of_legs, of_outside]: [Option<Drift>; 2]) {
        self.paces.iter_mut().zip(of_legs).for_each(|(factor, drift)| factor.drift = drift);
        self.outside.iter_mut().zip(of_outside).for_each(|(factor, drift)| factor.drift = drift);
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::inertial::{Kinematics, Reading};
    use surefoot_geometry::{Pose, Vec3, Vec6, pose, so3};
    use surefoot_solver::jacobian_error;
    use surefoot_types::ImuSample;

    use super::*;

    #[test]
    fn jacobians_match_differences() {
        let vector = |t: f64| Vec3::new(t.sin(), (2.0 * t).cos(), 0.3 * t);
        let at = Stamp::from_seconds;
        let mut imu = ImuHistory::default();
        let mut values = Values::default();
        let mut path = OutsidePath::new(Pose::translation(0.1, 0.0, 0.2));
        for t in (0..40).map(|i| 0.005 * f64::from(i)) {
            imu.push(ImuSample::new(at(t), Reading { gyro: vector(9.0 * t), accel: vector(7.0 * t) * 9.0 }));
            path.push(ExternalPose {
                height_variance: 0.0,
                stamp: at(t),
                odom_from_base: pose(so3::exp(&vector(t)), vector(t + 1.0)),
                variances: Vec6::zeros(),
            });
        }
        let states = [0.01, 0.15].map(|t| {
            let body = Kinematics {
                rotation: so3::exp(&vector(t + 1.0)),
                position: vector(t + 2.0),
                velocity: vector(t + 3.0),
            };
            StateKeys::insert(&mut values, at(t), &body, &Reading::default())
        });
        let pace = |t: f64| LegVelocity {
            stamp: at(t),
            velocity: vector(t),
            weight: 1e4 * t,
            lever: vector(t + 4.0),
            gyro_bias: vector(t) * 0.01,
            planted: 1,
            slipping: 0,
        };
        let reckoner = Reckoner { legs: None, paces: [0.05, 0.1].map(pace).into(), outside: Some(path) };
        let drift = Drift { key: values.insert(vector(5.0) * 0.1), is_learnt: true };
        let reckoning = reckoner.between(states, [Some(drift); 2], &imu, &values);
        assert!(jacobian_error(&reckoning.paces.unwrap(), &mut values) < 1e-6);
        assert!(jacobian_error(&reckoning.outside.unwrap(), &mut values) < 1e-6);
        assert!(jacobian_error(&drift.aged(0.01, &mut values).1, &mut values) < 1e-6);
    }
}
