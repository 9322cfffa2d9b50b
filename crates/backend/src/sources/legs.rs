//! The legs. They make no states, and tie whatever states there are by their velocity.

use std::collections::VecDeque;

use nalgebra::SMatrix;
use surefoot_geometry::inertial::Reading;
use surefoot_geometry::{Pose, Vec3, so3};
use surefoot_legs::{Expectation, LegOdometry, LegVelocity};
use surefoot_solver::Problem;
use surefoot_solver::pose_graph::Between;
use surefoot_types::{Finding, ImuHistory, Leg, Measurement, SensorId, Stamp};

use super::leg_velocity::LegVelocityFactor;
use super::level_ground::{FootholdFactor, LevelGround};
use super::velocity_bias::VelocityBias;
use super::zero_velocity;
use crate::health::{Doubt, Verdict};
use crate::initialisation::{VELOCITY_SIGMA, upright};
use crate::output::Waiting;
use crate::source::{Context, Retired, Source, Support};
use crate::state::{DOWN, StateKeys};
use crate::window::Window;

/// The velocities that are kept: some ten seconds.
const MAX_VELOCITIES: usize = 300;
/// How fast the velocity bias walks, in 1/√s for each m/s of the legs' noise. Noisy legs are on changing ground.
const BIAS_WALK_PER_NOISE: f64 = 0.02;
/// After this many such slices, about a second, the feet overrule the prediction for as many again.
const MAX_DISSENTS: u32 = 20;
/// Before initialisation, gravity is the mean specific force within this many seconds.
const LEVELLING_SPAN: f64 = 0.5;

/// The factors from one state to the next.
struct Interval {
    start: StateKeys,
    velocity: Option<LegVelocityFactor>,
    foothold: Option<FootholdFactor>,
    at_rest: Option<Between>,
}

pub(crate) struct Legs {
    odometry: LegOdometry,
    /// In order of time.
    velocities: VecDeque<LegVelocity>,
    bias: VelocityBias,
    ground: LevelGround,
    intervals: Vec<Interval>,
    /// The latest slices in which the feet agreed with each other and not with the prediction.
    dissents: u32,
}

impl Legs {
    pub(crate) fn new(legs: &[Leg], body_from_base: Pose, window: &mut Window) -> Self {
        Self {
            odometry: LegOdometry::new(legs, body_from_base),
            velocities: VecDeque::new(),
            bias: VelocityBias::new(window),
            ground: LevelGround::new(window),
            intervals: Vec::new(),
            dissents: 0,
        }
    }

    /// The estimated error of a standing foot's velocity, in m/s.
    pub(crate) fn noise(&self) -> f64 {
        self.odometry.noise()
    }

    /// Turns the joints that the IMU has reached into velocities.
    fn measure_velocities(&mut self, window: &Window, context: &mut Context) {
        let imu = context.imu;
        let bias = self.bias.value(window.values());
        // Feet that keep agreeing with each other know better than an estimate that nothing else holds.
        let overrules = self.dissents >= MAX_DISSENTS;
        let expect = |stamp| {
            let expected = predicted(stamp, window, &bias, imu).unwrap_or_else(|| from_imu_alone(stamp, imu));
            Expectation {
                variance: if overrules { VELOCITY_SIGMA.powi(2) } else { expected.variance },
                ..expected
            }
        };
        while let Some(velocity) = self.odometry.next_velocity(imu, expect) {
            if context.monitor.is_confirmed_without(SensorId::LEGS, velocity.stamp) {
                self.dissents = 0;
            } else if velocity.planted > 0 {
                self.dissents = self.dissents.saturating_sub(1);
            } else if velocity.is_unanimous {
                self.dissents += if self.dissents + 1 == MAX_DISSENTS { MAX_DISSENTS } else { 1 };
            }
            if overrules {
                context.monitor.doubt(velocity.stamp, Doubt::Conflict);
            }
            let verdict = match (velocity.planted, velocity.slipping) {
                (0, 0) => Verdict::Degenerate,
                (0, _) => Verdict::Inconsistent,
                _ => Verdict::Consistent,
            };
            context.monitor.report(SensorId::LEGS, velocity.stamp, verdict);
            context.counts.slips += velocity.slipping as u64;
            if velocity.weight > 0.0 {
                self.velocities.push_back(velocity);
            }
            if self.velocities.len() > MAX_VELOCITIES {
                self.velocities.pop_front();
            }
        }
        context
            .findings
            .extend(self.odometry.take_fault().map(|fault| Finding { sensor: SensorId::LEGS, fault }));
    }

    fn interval(&self, states: [StateKeys; 2], window: &Window, imu: &ImuHistory) -> Interval {
        let [from, to] = states.map(|state| state.stamp);
        let first = self.velocities.partition_point(|velocity| velocity.stamp <= from);
        let velocities = self.velocities.range(first..).take_while(|velocity| velocity.stamp <= to);
        let is_at_rest = self.odometry.rest().is_some_and(|[start, end]| start <= from && to <= end);
        let planted = velocities.clone().find(|velocity| velocity.planted > 0);
        Interval {
            start: states[0],
            foothold: planted
                .and_then(|planted| self.ground.factor(planted, states[0], imu, window.values())),
            velocity: LegVelocityFactor::new(velocities, states, self.bias, imu, window.values()),
            at_rest: is_at_rest.then(|| zero_velocity::factor(states)),
        }
    }
}

impl Source for Legs {
    fn receive(&mut self, measurement: &Measurement, window: &Window, context: &mut Context) {
        match measurement {
            Measurement::Joints(sample) => {
                context.counts.joints_dropped += u64::from(!self.odometry.push_joints(sample))
            }
            Measurement::Force(force) => self.odometry.push_force(*force),
            Measurement::Imu(_) => self.measure_velocities(window, context),
            _ => {}
        }
    }

    fn link(&mut self, _: Option<StateKeys>, window: &mut Window, context: &Context) {
        self.bias.hold_unless_observable(window, context.monitor);
        let now = window.newest().stamp;
        if !window.is_initialised()
            && context.monitor.sees_surroundings(now)
            && self.odometry.rest().is_none()
        {
            // In mid-stride, the first contacts are judged before gravity is known, and would spoil a short start.
            let (start, _) = context.imu.extent().unwrap_or_default();
            self.velocities.retain(|velocity| velocity.stamp.since(start) > LEVELLING_SPAN);
        }
        let is_dead_reckoned = window.has_marginalised() && !context.monitor.sees_surroundings(now);
        self.ground.judge(self.velocities.iter().rev(), now, is_dead_reckoned);
        self.intervals =
            window.intervals().map(|states| self.interval(states, window, context.imu)).collect();
    }

    fn factors<'a>(&'a self, problem: &mut Problem<'a>) {
        for interval in &self.intervals {
            problem.add(&interval.velocity).add(&interval.foothold).add(&interval.at_rest);
        }
    }

    fn support(&self, window: &Window) -> Support {
        let measured = self.intervals.iter().filter(|interval| interval.velocity.is_some()).count();
        Support {
            measures_heading: self.intervals.iter().any(|interval| interval.at_rest.is_some()),
            waits_for: Some(Waiting::Footing),
            buffered_until: self.velocities.back().map(|velocity| velocity.stamp),
            ..Support::of_dead_reckoning(measured, window)
        }
    }

    fn retire(&mut self, window: &mut Window, retired: &mut Retired) {
        self.bias.advance(BIAS_WALK_PER_NOISE * self.noise(), window, retired);
        for factor in self.intervals.iter_mut().flat_map(|interval| &mut interval.velocity) {
            factor.set_bias(self.bias);
        }
        self.ground.advance(
            self.intervals.iter_mut().flat_map(|interval| &mut interval.foothold),
            window,
            retired,
        );
        for interval in self.intervals.extract_if(.., |interval| interval.start == window.oldest()) {
            retired.add(interval.velocity);
            retired.add(interval.foothold);
            retired.add(interval.at_rest);
        }
    }

    fn reset(&mut self, window: &mut Window) {
        self.bias = VelocityBias::new(window);
        self.ground = LevelGround::new(window);
        self.intervals.clear();
    }
}

/// What the legs should measure at a time that the IMU reaches from some state.
fn predicted(stamp: Stamp, window: &Window, velocity_bias: &Vec3, imu: &ImuHistory) -> Option<Expectation> {
    let state = window.states().rfind(|state| state.stamp <= stamp)?;
    if !window.is_initialised() || !imu.covers(state.stamp, stamp) {
        return None;
    }
    let bias = state.bias(window.values());
    let body = imu.carry(state.body(window.values()), [state.stamp, stamp], &bias, &DOWN);
    let body_from_local = body.rotation.inverse();
    let elapsed = stamp.since(state.stamp);
    let accel_bias_variance = window.covariance().fixed_view::<3, 3>(12, 12).trace() / 3.0;
    Some(Expectation {
        gravity: body_from_local * DOWN,
        bias,
        velocity: body_from_local
            * (body.velocity - VelocityBias::basis(&body.velocity, &Vec3::z()) * velocity_bias),
        variance: body_velocity_variance(window)
            + (imu.noise().accel.powi(2) + accel_bias_variance * elapsed) * elapsed,
    })
}

/// Of the newest velocity along each of the body's axes, which an unknown heading does not touch.
fn body_velocity_variance(window: &Window) -> f64 {
    let body = window.newest().body(window.values());
    let body_from_local = so3::matrix(&body.rotation).transpose();
    let mut by_state = SMatrix::<f64, 3, 15>::zeros();
    by_state.fixed_columns_mut::<3>(0).copy_from(&(body_from_local * body.velocity).cross_matrix());
    by_state.fixed_columns_mut::<3>(6).copy_from(&body_from_local);
    (by_state * window.covariance() * by_state.transpose()).trace() / 3.0
}

/// Without an estimate, gravity is the mean specific force around that time, and any velocity may be.
fn from_imu_alone(stamp: Stamp, imu: &ImuHistory) -> Expectation {
    let (oldest, newest) = imu.extent().unwrap_or_default();
    let from = oldest.max(stamp.plus(-LEVELLING_SPAN)).min(stamp);
    let to = newest.min(stamp.plus(LEVELLING_SPAN));
    let local_from_body = upright(&Pose::identity(), imu, from, to).rotation * imu.turn(from, stamp);
    Expectation {
        gravity: local_from_body.inverse() * DOWN,
        bias: Reading::default(),
        velocity: Vec3::zeros(),
        variance: VELOCITY_SIGMA.powi(2),
    }
}
