//! The smoother's steps that concern dead reckoning.

use nalgebra::SMatrix;
use surefoot_geometry::{Vec3, so3};
use surefoot_legs::Expectation;
use surefoot_solver::Loss;
use surefoot_types::{ImuHistory, Stamp};

use super::Reckoner;
use super::drift::{Drift, DriftWalk};
use crate::motion::DOWN;
use crate::smoother::{Context, Smoother};

/// How fast a drift changes, in 1/√s: for each m/s of the legs' noise, and for outside odometry.
const DRIFT_WALK: (f64, f64) = (0.02, 0.002);

impl Smoother {
    /// Makes the factors of dead reckoning afresh, with all that has come in by now.
    pub(crate) fn reckon(&mut self, context: &Context) {
        let is_learnt =
            self.window.has_started && context.monitor.sees_surroundings(self.window.newest().keys.stamp);
        self.drifts.iter_mut().flatten().for_each(|drift| drift.is_learnt = is_learnt);
        for index in 1..self.window.states.len() {
            let states = [self.window.states[index - 1].keys, self.window.states[index].keys];
            let state = &mut self.window.states[index];
            state.reckoning = context.reckoner.between(states, self.drifts, context.imu, &self.values);
            if let Some(outside) = &mut state.reckoning.outside {
                state.arrival.iter_mut().for_each(|arrival| arrival.defer_to_odometry());
                // Before the start there is nothing to judge it by.
                if !self.window.has_started {
                    outside.loss = Loss::Squared;
                }
            }
        }
    }

    /// Without an IMU, outside odometry predicts the new state at `index`.
    pub(crate) fn follow_reckoning(&mut self, index: usize, context: &Context) {
        let before = &self.window.states[index - 1];
        let state = &self.window.states[index];
        if let Some(outside) = state.reckoning.outside.as_ref().filter(|_| !state.is_measured()) {
            self.values[state.keys.pose] = outside.predict(&self.values);
        }
        let is_newest = index + 1 == self.window.states.len();
        if is_newest && self.window.is_reckoned() && !context.monitor.sees_surroundings(state.keys.stamp) {
            self.reckoned += self.values[before.keys.pose]
                .inv_mul(&self.values[state.keys.pose])
                .translation
                .vector
                .norm();
        }
    }

    /// What the legs should measure at a time that the IMU reaches from some state.
    pub(crate) fn expectation(&self, stamp: Stamp, imu: &ImuHistory) -> Option<Expectation> {
        let keys =
            self.window.states.iter().rev().map(|state| state.keys).find(|keys| keys.stamp <= stamp)?;
        let bias = keys.bias(&self.values);
        let elapsed = stamp.since(keys.stamp);
        let body = imu
            .covers(keys.stamp, stamp)
            .then(|| imu.carry(keys.body(&self.values), [keys.stamp, stamp], &bias, &DOWN))?;
        let back = body.rotation.inverse();
        let drift = self.values[self.drifts[0]?.key];
        let variance = |at: usize| self.covariance.fixed_view::<3, 3>(at, at).trace() / 3.0;
        Some(Expectation {
            gravity: back * DOWN,
            bias,
            velocity: back * (body.velocity - Drift::basis(&body.velocity, &Vec3::z()) * drift),
            variance: self.body_speed_variance()
                + (imu.noise().accel.powi(2) + variance(12) * elapsed) * elapsed,
        })
    }

    /// Of the newest velocity along each of the body's axes, which an unknown heading does not touch.
    fn body_speed_variance(&self) -> f64 {
        let body = self.window.newest().keys.body(&self.values);
        let back = so3::matrix(&body.rotation).transpose();
        let mut by_state = SMatrix::<f64, 3, 15>::zeros();
        by_state.fixed_columns_mut::<3>(0).copy_from(&(back * body.velocity).cross_matrix());
        by_state.fixed_columns_mut::<3>(6).copy_from(&back);
        (by_state * self.covariance * by_state.transpose()).trace() / 3.0
    }

    /// The window has one variable for each drift. It gets a successor whenever a state leaves.
    pub(crate) fn age_drifts(&mut self, reckoner: &Reckoner) -> Vec<DriftWalk> {
        let elapsed = self.window.length() / self.window.states.len() as f64;
        let rates = [DRIFT_WALK.0 * reckoner.leg_noise().unwrap_or_default(), DRIFT_WALK.1];
        let age = |(drift, rate): (&mut Option<Drift>, f64)| {
            let (successor, walk) = (*drift)?.aged(rate * elapsed.sqrt(), &mut self.values);
            *drift = Some(successor);
            Some(walk)
        };
        let walks = self.drifts.iter_mut().zip(rates).filter_map(age).collect();
        self.window.states.iter_mut().for_each(|state| state.reckoning.set_drifts(self.drifts));
        walks
    }
}
