//! Contact estimation: a foot is in stance if it carries load and its velocity is steady.

use std::collections::VecDeque;

use surefoot_geometry::{Mat3, Vec3, quantile};
use surefoot_types::Stamp;

use crate::slice::{FootVelocity, Slice};

/// A foot's range of load is unknown until the robot has stepped for this many slices, about one stride.
const MIN_LOAD_HISTORY: usize = 12;
/// The range is learnt from this many slices, about four seconds, so that it follows a change of payload.
const MAX_LOAD_HISTORY: usize = 100;
/// The quantile of a foot's loads that stands for no load. The extremes are impacts and noise.
const UNLOADED_QUANTILE: f64 = 0.1;
/// The quantile that stands for full load.
const LOADED_QUANTILE: f64 = 0.9;
/// A foot is loaded above this share of its range.
const STANCE_LOAD: f64 = 0.25;
/// Below this share of its range, a foot carries nothing.
const MIN_CARRYING_LOAD: f64 = 0.12;
/// While the load passes from foot to foot, none may seem to carry for this many seconds.
const MAX_UNLOADED_STEP: f64 = 0.2;
/// The foot velocities that the usual variance in stance is learnt from.
const VARIANCE_HISTORY: usize = 400;
/// In any gait, a quarter of all foot velocities are of feet in stance, and those have the least variance.
const STANCE_QUANTILE: f64 = 0.2;
/// A foot has moved if its velocity's standard deviation is this many times the usual one in stance.
const MAX_SIGMA_RATIO: f64 = 8.0;
/// No foot's velocity is taken to be more precise than this, in m/s.
pub(crate) const MIN_VELOCITY_SIGMA: f64 = 0.002;

/// The ground reaction force in N that best explains a leg's joint torques: `τ = Jᵀ f`, by least squares.
pub(crate) fn force_from_efforts(jacobian: &[Vec3], efforts: &[f64]) -> Option<f64> {
    /// In m². It keeps a straight knee, whose Jacobian is singular, from turning noise into force.
    const DAMPING: f64 = 1e-4;
    let normal_matrix: Mat3 = jacobian.iter().map(|column| column * column.transpose()).sum();
    let right_side: Vec3 = jacobian.iter().zip(efforts).map(|(column, effort)| column * *effort).sum();
    let damped = normal_matrix + Mat3::identity() * DAMPING;
    Some(damped.cholesky()?.solve(&right_side).norm())
}

/// Tells stance from swing. It learns its thresholds while the robot steps, so forces may have any unit.
pub(crate) struct ContactEstimator {
    /// For each foot, its least load in each of the latest slices, newest first.
    loads: Vec<VecDeque<f64>>,
    /// The variances of the latest velocities of all feet, newest first.
    variances: VecDeque<f64>,
    /// When a foot last carried load.
    carried_until: Stamp,
}

impl ContactEstimator {
    pub(crate) fn new(feet: usize) -> Self {
        Self { loads: vec![VecDeque::new(); feet], variances: VecDeque::new(), carried_until: Stamp::MIN }
    }

    /// Whether each foot was in stance all through a slice.
    pub(crate) fn update(&mut self, slice: &Slice, feet: &[FootVelocity]) -> Vec<bool> {
        if self.is_unloaded(slice) {
            return vec![false; feet.len()];
        }
        if slice.has_swing() {
            self.learn(slice, feet);
        }
        let max_variance = self.max_variance(feet);
        let is_loaded = self.loaded_feet(slice);
        feet.iter()
            .zip(is_loaded)
            .map(|(foot, is_loaded)| is_loaded && foot.variance <= max_variance)
            .collect()
    }

    /// Whether no foot has carried the robot for longer than a flight phase, as when it is lifted or lies.
    fn is_unloaded(&mut self, slice: &Slice) -> bool {
        let may_carry =
            |foot: usize| self.load_share(slice, foot).is_none_or(|share| share > MIN_CARRYING_LOAD);
        if (0..self.loads.len()).any(may_carry) {
            self.carried_until = slice.end();
        }
        slice.end().since(self.carried_until) > MAX_UNLOADED_STEP
    }

    fn learn(&mut self, slice: &Slice, feet: &[FootVelocity]) {
        for (foot, history) in self.loads.iter_mut().enumerate() {
            if let Some(load) = slice.least_load(foot) {
                history.truncate(MAX_LOAD_HISTORY);
                history.push_front(load);
            }
        }
        self.variances.truncate(VARIANCE_HISTORY);
        for foot in feet {
            self.variances.push_front(foot.variance);
        }
    }

    /// A foot whose load or range of load is unknown counts as loaded, so that its variance alone decides.
    fn loaded_feet(&self, slice: &Slice) -> Vec<bool> {
        let shares: Vec<Option<f64>> =
            (0..self.loads.len()).map(|foot| self.load_share(slice, foot)).collect();
        // A robot that stands on all its feet loads each less than when it steps, so the threshold is relative
        // to the foot that carries most.
        let largest = shares.iter().flatten().fold(0.0, |most, share| share.clamp(most, 1.0));
        shares.iter().map(|share| share.is_none_or(|share| share > STANCE_LOAD * largest)).collect()
    }

    /// A foot's least load in a slice, from 0 in swing to 1 in full stance.
    fn load_share(&self, slice: &Slice, foot: usize) -> Option<f64> {
        let history = &self.loads[foot];
        let load = slice.least_load(foot)?;
        let unloaded = quantile(history.iter().copied(), UNLOADED_QUANTILE)?;
        let loaded = quantile(history.iter().copied(), LOADED_QUANTILE)?;
        let has_range = history.len() >= MIN_LOAD_HISTORY && loaded > unloaded;
        has_range.then(|| (load - unloaded) / (loaded - unloaded))
    }

    /// The largest variance of a foot in stance, in (m/s)². Before the first step, the steadiest foot sets it.
    fn max_variance(&self, feet: &[FootVelocity]) -> f64 {
        let steadiest = feet.iter().map(|foot| foot.variance).fold(f64::INFINITY, f64::min);
        let usual = quantile(self.variances.iter().copied(), STANCE_QUANTILE).unwrap_or(steadiest);
        MAX_SIGMA_RATIO.powi(2) * usual.max(MIN_VELOCITY_SIGMA.powi(2))
    }
}
