//! The method: cut time into slices, ask each foot for the body's velocity, and average those that stood.

use std::collections::VecDeque;

use surefoot_geometry::inertial::Reading;
use surefoot_geometry::{Pose, Vec3, quantile};
use surefoot_types::{FootForce, ImuHistory, JointSample, Leg, Stamp};

use crate::load::{self, Loads};
use crate::rest::Rest;
use crate::slice::{Claim, Foot, Sample, Slice};

/// A slice lasts at least this many seconds, and has at least this many samples.
const SLICE: (f64, usize) = (0.035, 4);
/// Samples further apart, in s, are in no slice; a force that is older says nothing.
const LONGEST_STEP: f64 = 0.06;
/// The samples that wait for a late IMU, and the claims that steadiness is judged by.
const MEMORY: usize = 400;
/// A foot that is this many times less steady than those that stand has moved.
const UNSTEADY: f64 = 8.0;
/// A foot this many standard deviations from the expected velocity counts half, and beyond it soon not at all.
const SLIP: f64 = 3.5;
/// The least, the first and the most error of a standing foot's velocity, in m/s.
const NOISE: [f64; 3] = [0.002, 0.04, 0.2];
/// The slices of one stance share their errors, so each counts for this share of what it claims.
const INDEPENDENCE: f64 = 0.15;

/// What is known of the body from all else, along its own axes.
#[derive(Clone, Copy, Debug)]
pub struct Expectation {
    /// In m/s².
    pub gravity: Vec3,
    /// The IMU's.
    pub bias: Reading,
    /// What the legs should measure, in m/s.
    pub velocity: Vec3,
    /// Of that on each axis; large before the start.
    pub variance: f64,
}

/// The body's velocity as the feet on the ground measured it.
#[derive(Clone, Copy, Debug)]
pub struct LegVelocity {
    /// When.
    pub stamp: Stamp,
    /// Along the body's axes, in m/s.
    pub velocity: Vec3,
    /// Its inverse variance on each axis; zero if no foot stood.
    pub weight: f64,
    /// Where those feet were on the body. A wrong gyro bias errs by this lever.
    pub lever: Vec3,
    /// The gyro's bias that was assumed.
    pub gyro_bias: Vec3,
    /// How many feet stood and agreed with the expectation.
    pub planted: usize,
    /// How many stood and did not.
    pub slipping: usize,
}

/// Leg odometry for any number of legs.
pub struct LegOdometry {
    legs: Vec<Leg>,
    body_from_base: Pose,
    forces: Vec<Option<FootForce>>,
    waiting: VecDeque<Sample>,
    loads: Loads,
    /// The variances of the latest claims.
    unsteadiness: VecDeque<f64>,
    /// The error of a standing foot's velocity beyond its unsteadiness, in m/s.
    noise: f64,
    rest: Rest,
}

impl LegOdometry {
    /// The body is the IMU.
    pub fn new(legs: &[Leg], body_from_base: Pose) -> Self {
        Self {
            legs: legs.to_vec(),
            body_from_base,
            forces: vec![None; legs.len()],
            waiting: VecDeque::new(),
            loads: Loads::new(legs.len()),
            unsteadiness: VecDeque::new(),
            noise: NOISE[1],
            rest: Rest::default(),
        }
    }

    /// Takes the force on a foot, which then counts in place of its leg's efforts.
    pub fn push_force(&mut self, force: FootForce) {
        self.forces.get_mut(force.leg).into_iter().for_each(|slot| *slot = Some(force));
    }

    /// Takes the joints' positions. Returns false if they, or older ones, had to be dropped.
    pub fn push_joints(&mut self, sample: &JointSample) -> bool {
        if self.waiting.back().is_some_and(|last| sample.stamp <= last.stamp)
            || sample.legs.len() != self.legs.len()
        {
            return false;
        }
        let foot = |((leg, state), force): ((&Leg, &surefoot_types::LegState), &Option<FootForce>)| {
            let measured = force.filter(|force| sample.stamp.since(force.stamp).abs() < LONGEST_STEP);
            let by_efforts = || load::from_efforts(&leg.jacobian(&state.positions), state.efforts.as_ref()?);
            Foot {
                body_from_foot: self.body_from_base * leg.base_from_foot(&state.positions),
                load: if force.is_some() { measured.map(|force| force.force) } else { by_efforts() },
            }
        };
        let feet = self.legs.iter().zip(&sample.legs).zip(&self.forces).map(foot).collect();
        self.waiting.push_back(Sample { stamp: sample.stamp, feet });
        self.waiting.len() <= MEMORY || self.waiting.pop_front().is_none()
    }

    /// The next slice's pace, once the IMU has reached its end.
    pub fn next_velocity(
        &mut self,
        imu: &ImuHistory,
        expect: impl Fn(Stamp) -> Expectation,
    ) -> Option<LegVelocity> {
        loop {
            let first = self.waiting.front()?.stamp;
            let is_last = |&at: &usize| self.waiting[at].stamp.since(first) >= SLICE.0;
            let last = (SLICE.1 - 1..self.waiting.len()).find(is_last)?;
            let end = Some(self.waiting[last].stamp)
                .filter(|end| imu.extent().is_some_and(|(_, newest)| newest >= *end))?;
            // A slice's last sample is the next one's first.
            let mut samples: Vec<Sample> = self.waiting.drain(..last).collect();
            samples.extend(self.waiting.front().cloned());
            let is_close = |pair: &[Sample]| pair[1].stamp.since(pair[0].stamp) <= LONGEST_STEP;
            if samples.windows(2).all(is_close) && imu.covers(first, end) {
                let expected = expect(first);
                return Some(self.pace(&Slice::new(samples, imu, &expected), &expected));
            }
            self.rest.interrupt();
        }
    }

    /// From when to when the robot last stood still for certain.
    pub fn rest(&self) -> Option<[Stamp; 2]> {
        self.rest.span
    }

    /// The estimated error of a standing foot's velocity, in m/s.
    pub fn noise(&self) -> f64 {
        self.noise
    }

    fn pace(&mut self, slice: &Slice, expected: &Expectation) -> LegVelocity {
        let claims: Vec<Claim> =
            self.legs.iter().enumerate().map(|(foot, leg)| slice.claim(foot, leg.radius)).collect();
        let is_still = self.rest.observe(slice);
        let is_loaded = self.loads.judge(slice);
        let limit = self.unsteadiness_limit(slice, &claims);
        let velocity = slice.carried(&expected.velocity);
        let mut pace = LegVelocity {
            stamp: slice.middle(),
            velocity: Vec3::zeros(),
            weight: 0.0,
            lever: Vec3::zeros(),
            gyro_bias: expected.bias.gyro,
            planted: 0,
            slipping: 0,
        };
        let stands =
            |(foot, claim): &(usize, &Claim)| is_still || (is_loaded[*foot] && claim.variance <= limit);
        for (foot, claim) in claims.iter().enumerate().filter(stands) {
            let variance = claim.variance + self.noise.powi(2);
            let miss = (claim.velocity - velocity).norm();
            let slip = miss * miss / (variance + expected.variance) / SLIP.powi(2);
            let weight = 1.0 / variance / (1.0 + slip.powi(3));
            pace.weight += weight;
            pace.velocity += (claim.velocity - pace.velocity) * (weight / pace.weight);
            pace.lever += (slice.position(foot) - pace.lever) * (weight / pace.weight);
            *(if slip < 2.0 { &mut pace.planted } else { &mut pace.slipping }) += 1;
            if slip < 4.0 && expected.variance < NOISE[2].powi(2) && slice.has_swing() {
                self.learn_noise(miss / variance.sqrt());
            }
        }
        LegVelocity { weight: pace.weight * INDEPENDENCE, ..pace }
    }

    /// In any gait a quarter of the claims are of feet that stand, and those are the steadiest.
    fn unsteadiness_limit(&mut self, slice: &Slice, claims: &[Claim]) -> f64 {
        if slice.has_swing() {
            self.unsteadiness.truncate(MEMORY);
            claims.iter().for_each(|claim| self.unsteadiness.push_front(claim.variance));
        }
        let steadiest = claims.iter().map(|claim| claim.variance).fold(f64::INFINITY, f64::min);
        let usual = quantile(self.unsteadiness.iter().copied(), 0.2).unwrap_or(steadiest);
        UNSTEADY.powi(2) * usual.max(NOISE[0].powi(2))
    }

    /// Moves the noise towards where half the misses, in standard deviations, are as long as they should be.
    fn learn_noise(&mut self, miss: f64) {
        const MEDIAN_LENGTH: f64 = 1.54;
        self.noise = (self.noise * if miss > MEDIAN_LENGTH { 1.02 } else { 0.98 }).clamp(NOISE[0], NOISE[2]);
    }
}
