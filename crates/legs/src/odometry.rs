//! The method: cut time into slices, fit the body's velocity to each foot, and average the feet in stance.

use std::collections::VecDeque;

use surefoot_geometry::inertial::Reading;
use surefoot_geometry::{Pose, Vec3};
use surefoot_types::{Fault, FootForce, ImuHistory, JointSample, Leg, LegState, Stamp};

use crate::contact::{self, ContactEstimator, MIN_VELOCITY_SIGMA};
use crate::rest::RestDetector;
use crate::slice::{Foot, FootVelocity, Sample, Slice};
use crate::wiring::WiringCheck;

/// A slice lasts at least this many seconds: long enough to average the encoders' noise, and a small part of a stance.
const MIN_SLICE_DURATION: f64 = 0.035;
/// A slice has at least this many samples, so that a line through them leaves residuals.
const MIN_SLICE_SAMPLES: usize = 4;
/// No slice spans a longer gap between samples, and an older force is not used, in s.
const MAX_SAMPLE_GAP: f64 = 0.06;
/// The samples that may wait for a late IMU.
const MAX_WAITING_SAMPLES: usize = 400;

/// A foot whose innovation is this many standard deviations long gets half its weight, and beyond that soon none.
const SLIP_GATE: f64 = 3.5;
/// A foot counts as slipping once its squared innovation is this many times the gate's. Its weight is then a ninth.
const SLIPPING: f64 = 2.0;
/// Beyond this many times, it is an outlier that says nothing of the noise.
const OUTLIER: f64 = 4.0;

/// A robot whose base is tilted further has fallen, and its feet do not carry it: 70 degrees.
const MIN_UPRIGHT_COSINE: f64 = 0.34;
/// Without a prediction, only feet within this many metres of the lowest one stand.
const MAX_STANCE_HEIGHT: f64 = 0.02;

/// The error of a stance foot's velocity before any has been learnt, in m/s.
const INITIAL_VELOCITY_SIGMA: f64 = 0.04;
/// The largest such error, in m/s. A prediction that is less certain cannot teach the noise.
const MAX_VELOCITY_SIGMA: f64 = 0.2;
/// The slices of one stance share their errors, so each gets only this share of its nominal information.
const INDEPENDENCE: f64 = 0.15;

/// The backend's prediction for the start of a slice, in the body frame.
#[derive(Clone, Copy, Debug)]
pub struct Expectation {
    /// In m/s².
    pub gravity: Vec3,
    /// The IMU's bias.
    pub bias: Reading,
    /// What the legs should measure, in m/s.
    pub velocity: Vec3,
    /// That velocity's variance on each axis, in (m/s)²; large before the backend has started.
    pub variance: f64,
}

/// The body's velocity as the feet in stance measured it.
#[derive(Clone, Copy, Debug)]
pub struct LegVelocity {
    /// The middle of the slice.
    pub stamp: Stamp,
    /// In the body frame, in m/s.
    pub velocity: Vec3,
    /// Its inverse variance on each axis; zero if no foot was in stance.
    pub weight: f64,
    /// The mean position of those feet in the body frame: the lever arm by which an error of the gyro's bias
    /// becomes one of velocity.
    pub lever: Vec3,
    /// The gyro's bias that was assumed.
    pub gyro_bias: Vec3,
    /// How many feet were in stance and agreed with the prediction.
    pub planted: usize,
    /// How many were in stance and did not.
    pub slipping: usize,
    /// From the rearmost planted foot to the foremost in the direction of travel, if there are two.
    pub stance: Option<Stance>,
    /// The robot steps, and at least two feet in stance agree with each other.
    pub is_unanimous: bool,
}

/// How the ground lies between two feet that stand on it at once.
#[derive(Clone, Copy, Debug)]
pub struct Stance {
    /// Along the direction of travel, in m.
    pub run: f64,
    /// Against gravity, in m.
    pub rise: f64,
}

/// Leg odometry for any number of legs.
pub struct LegOdometry {
    legs: Vec<Leg>,
    body_from_base: Pose,
    /// The latest reading of each foot's force sensor.
    forces: Vec<Option<FootForce>>,
    waiting: VecDeque<Sample>,
    contacts: ContactEstimator,
    rest: RestDetector,
    wiring: WiringCheck,
    fault: Option<Fault>,
    /// The error of a stance foot's velocity that the residuals of its fit do not show, in m/s.
    velocity_sigma: f64,
}

impl LegOdometry {
    /// The body frame is the IMU's.
    pub fn new(legs: &[Leg], body_from_base: Pose) -> Self {
        Self {
            legs: legs.to_vec(),
            body_from_base,
            forces: vec![None; legs.len()],
            waiting: VecDeque::new(),
            contacts: ContactEstimator::new(legs.len()),
            rest: RestDetector::default(),
            wiring: WiringCheck::new(legs),
            fault: None,
            velocity_sigma: INITIAL_VELOCITY_SIGMA,
        }
    }

    /// Takes the force on a foot, which from then on is used in place of its leg's efforts.
    pub fn push_force(&mut self, force: FootForce) {
        if let Some(latest) = self.forces.get_mut(force.leg) {
            *latest = Some(force);
        }
    }

    /// Takes the joints' positions. Returns false if they, or older ones, had to be dropped.
    pub fn push_joints(&mut self, sample: &JointSample) -> bool {
        let is_late = self.waiting.back().is_some_and(|last| sample.stamp <= last.stamp);
        if is_late || sample.legs.len() != self.legs.len() {
            return false;
        }
        let feet = sample.legs.iter().enumerate().map(|(leg, state)| self.foot(leg, state, sample.stamp));
        let positions = sample.legs.iter().map(|state| state.positions.clone()).collect();
        self.waiting.push_back(Sample { stamp: sample.stamp, feet: feet.collect(), positions });
        let overflows = self.waiting.len() > MAX_WAITING_SAMPLES;
        if overflows {
            self.waiting.pop_front();
        }
        !overflows
    }

    /// The next slice's velocity, once the IMU has reached its end.
    pub fn next_velocity(
        &mut self,
        imu: &ImuHistory,
        predict: impl Fn(Stamp) -> Expectation,
    ) -> Option<LegVelocity> {
        loop {
            let samples = self.take_slice(imu)?;
            let start = samples.first()?.stamp;
            let end = samples.last()?.stamp;
            let has_gap = samples.windows(2).any(|pair| pair[1].stamp.since(pair[0].stamp) > MAX_SAMPLE_GAP);
            if !has_gap && imu.covers(start, end) {
                let prediction = predict(start);
                let slice = Slice::new(samples, imu, &prediction.bias, &prediction.gravity);
                let has_forces = self.forces.iter().any(Option::is_some);
                let fault = self.wiring.update(&slice, &self.legs, &self.body_from_base, has_forces);
                if fault.is_some() {
                    self.relearn(fault);
                }
                return Some(self.measure(&slice, &prediction));
            }
            let sensor = if has_gap { "joints" } else { "imu" };
            tracing::debug!(%start, %end, sensor, "a slice is skipped for a gap");
            self.rest.interrupt();
        }
    }

    /// What has been found wrong with the joints' or the forces' names, once.
    pub fn take_fault(&mut self) -> Option<Fault> {
        self.fault.take()
    }

    /// The start and the end of the latest time in which the robot certainly stood still.
    pub fn rest(&self) -> Option<[Stamp; 2]> {
        self.rest.latest_rest()
    }

    /// The estimated error of a stance foot's velocity, in m/s.
    pub fn noise(&self) -> f64 {
        self.velocity_sigma
    }

    /// The host corrects a fault from now on, so what was learnt under it no longer holds.
    fn relearn(&mut self, fault: Option<Fault>) {
        self.fault = fault;
        self.forces.fill(None);
        self.contacts = ContactEstimator::new(self.legs.len());
    }

    /// The method, for one slice.
    fn measure(&mut self, slice: &Slice, prediction: &Expectation) -> LegVelocity {
        let feet: Vec<FootVelocity> =
            self.legs.iter().enumerate().map(|(foot, leg)| slice.foot_velocity(foot, leg.radius)).collect();
        let is_at_rest = self.rest.update(slice);
        let in_stance = self.contacts.update(slice, &feet);
        let is_predicted = prediction.variance < MAX_VELOCITY_SIGMA.powi(2);
        let learns_noise = is_predicted && slice.has_swing();

        let mut mean = LegVelocity::without_feet(slice.middle(), prediction.bias.gyro);
        let is_upright = (self.body_from_base * Vec3::z()).dot(&slice.up()) > MIN_UPRIGHT_COSINE;
        let mut standing: Vec<usize> =
            (0..feet.len()).filter(|&foot| is_at_rest || (in_stance[foot] && is_upright)).collect();
        if !is_predicted && slice.has_swing() {
            // In mid-swing a foot is steady too, and without a prediction only its height tells.
            let lowest = (0..feet.len()).map(|foot| slice.foot_height(foot)).fold(f64::INFINITY, f64::min);
            standing.retain(|&foot| slice.foot_height(foot) < lowest + MAX_STANCE_HEIGHT);
        }
        let predicted = slice.velocity_at_middle(&prediction.velocity);
        let mut planted = Vec::new();
        for &index in &standing {
            let foot = &feet[index];
            let variance = foot.variance + self.velocity_sigma.powi(2);
            let innovation = (foot.velocity - predicted).norm();
            let slip = innovation * innovation / (variance + prediction.variance) / SLIP_GATE.powi(2);
            let weight = 1.0 / variance / (1.0 + slip.powi(3));
            mean.add_foot(&foot.velocity, &slice.foot_position(index), weight);
            if slip < SLIPPING {
                planted.push(slice.foot_position(index));
            } else {
                mean.slipping += 1;
            }
            if learns_noise && slip < OUTLIER {
                self.learn_noise(innovation / variance.sqrt());
            }
        }
        mean.weight *= INDEPENDENCE;
        mean.planted = planted.len();
        mean.stance = stance(&planted, &predicted, &slice.up());
        let agrees = |two: &[usize]| {
            (feet[two[0]].velocity - feet[two[1]].velocity).norm() < SLIP_GATE * self.velocity_sigma
        };
        mean.is_unanimous = slice.has_swing() && standing.len() > 1 && standing.windows(2).all(agrees);
        tracing::trace!(
            stamp = %mean.stamp,
            ?in_stance,
            is_at_rest,
            slipping = mean.slipping,
            sigma = self.velocity_sigma,
            "contacts"
        );
        mean
    }

    /// A foot's pose by forward kinematics, and its load: from its force sensor if it has one, else from the efforts.
    fn foot(&self, index: usize, state: &LegState, stamp: Stamp) -> Foot {
        let leg = &self.legs[index];
        let load = match (self.forces[index], &state.efforts) {
            (Some(force), _) => (stamp.since(force.stamp).abs() < MAX_SAMPLE_GAP).then_some(force.force),
            (None, Some(efforts)) => {
                let hip = leg.trunk_joints();
                let jacobian = leg.jacobian(&state.positions);
                jacobian
                    .get(hip..)
                    .zip(efforts.get(hip..))
                    .and_then(|(jacobian, efforts)| contact::force_from_efforts(jacobian, efforts))
            }
            (None, None) => None,
        };
        Foot { body_from_foot: self.body_from_base * leg.base_from_foot(&state.positions), load }
    }

    /// The next slice's samples, if they and the IMU's have all come. A slice's last sample is the next one's first.
    fn take_slice(&mut self, imu: &ImuHistory) -> Option<Vec<Sample>> {
        let start = self.waiting.front()?.stamp;
        let is_long_enough = |&index: &usize| self.waiting[index].stamp.since(start) >= MIN_SLICE_DURATION;
        let last = (MIN_SLICE_SAMPLES - 1..self.waiting.len()).find(is_long_enough)?;
        let (_, newest_imu) = imu.extent()?;
        if newest_imu < self.waiting[last].stamp {
            return None;
        }
        let mut samples: Vec<Sample> = self.waiting.drain(..last).collect();
        samples.extend(self.waiting.front().cloned());
        Some(samples)
    }

    /// Steps the noise towards the value at which the normalised innovations have the median that they should.
    fn learn_noise(&mut self, normalised_innovation: f64) {
        /// The median length of a standard normal vector in three dimensions.
        const MEDIAN_LENGTH: f64 = 1.54;
        /// The share by which one foot changes the noise.
        const RATE: f64 = 0.02;
        let factor = if normalised_innovation > MEDIAN_LENGTH { 1.0 + RATE } else { 1.0 - RATE };
        self.velocity_sigma = (self.velocity_sigma * factor).clamp(MIN_VELOCITY_SIGMA, MAX_VELOCITY_SIGMA);
    }
}

/// How the ground lies between some planted feet. All vectors are in the body frame.
fn stance(feet: &[Vec3], velocity: &Vec3, up: &Vec3) -> Option<Stance> {
    let ahead = (velocity - up * up.dot(velocity)).try_normalize(1e-9)?;
    let by_lead = |a: &&Vec3, b: &&Vec3| a.dot(&ahead).total_cmp(&b.dot(&ahead));
    let span = feet.iter().max_by(by_lead)? - feet.iter().min_by(by_lead)?;
    (feet.len() > 1).then(|| Stance { run: span.dot(&ahead), rise: span.dot(up) })
}

impl LegVelocity {
    fn without_feet(stamp: Stamp, gyro_bias: Vec3) -> Self {
        Self {
            stamp,
            velocity: Vec3::zeros(),
            weight: 0.0,
            lever: Vec3::zeros(),
            gyro_bias,
            planted: 0,
            slipping: 0,
            stance: None,
            is_unanimous: false,
        }
    }

    /// Updates the weighted means of the velocity and the lever arm.
    fn add_foot(&mut self, velocity: &Vec3, position: &Vec3, weight: f64) {
        self.weight += weight;
        self.velocity += (velocity - self.velocity) * (weight / self.weight);
        self.lever += (position - self.lever) * (weight / self.weight);
    }
}
