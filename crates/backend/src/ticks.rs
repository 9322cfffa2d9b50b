//! When to make a state while no front end does.

use surefoot_types::{ImuHistory, Stamp};

use crate::reckoning::Reckoner;

/// The front ends are given up after this many seconds of silence.
const QUIET: f64 = 0.9;
/// The seconds between states: with an IMU, and at least with only the robot's own odometry.
const PERIOD: (f64, f64) = (0.1, 0.019);
/// A state waits this many seconds for the joints and the odometry around its time.
const DELAY: f64 = 0.03;

#[derive(Default)]
pub(crate) struct Ticks {
    /// The first and the newest stamp of the IMU and the odometry.
    extent: Option<[Stamp; 2]>,
    /// That newest stamp when a front end was last heard.
    heard: Option<Stamp>,
    last: Option<Stamp>,
}

impl Ticks {
    pub(crate) fn advance(&mut self, now: Stamp) {
        self.extent = Some(self.extent.map_or([now; 2], |[first, newest]| [first, newest.max(now)]));
    }

    pub(crate) fn hear_front_end(&mut self) {
        self.heard = self.extent.map(|[_, now]| now);
    }

    /// The next one that is due, after the `newest` state.
    pub(crate) fn next(
        &mut self,
        newest: Option<Stamp>,
        imu: &ImuHistory,
        reckoner: &Reckoner,
    ) -> Option<Stamp> {
        let [first, now] =
            self.extent.filter(|[first, now]| now.since(self.heard.unwrap_or(*first)) > QUIET)?;
        let last = self.last.max(newest);
        let due = now.plus(-DELAY);
        self.last = Some(if imu.covers(due, now) {
            let next = last.map_or(first.plus(0.02), |last| last.plus(PERIOD.0)).max(now.plus(-2.0 * QUIET));
            Some(if imu.covers(next, now) { next } else { next.max(due) }).filter(|next| *next <= due)?
        } else {
            reckoner.outside.as_ref()?.next_from(last.map_or(first, |last| last.plus(PERIOD.1)))?.stamp
        });
        self.last
    }
}
