//! When to make a state while no front end does.

use surefoot_types::{ImuHistory, Stamp};

/// Ticks begin after the front ends have been silent for this many seconds.
const MAX_SILENCE: f64 = 0.9;
/// The seconds between ticks with an IMU.
const PERIOD: f64 = 0.1;
/// Without one, ticks follow the external odometry's poses, but at least this many seconds apart.
const MIN_ODOMETRY_PERIOD: f64 = 0.019;
/// A tick waits this many seconds for the joints and the odometry around its time.
const DELAY: f64 = 0.03;
/// The first tick comes this many seconds after the first IMU sample, so that gravity has been felt.
const FIRST_DELAY: f64 = 0.02;

/// The first and the newest stamp of the IMU and the external odometry.
#[derive(Clone, Copy)]
struct Clock {
    first: Stamp,
    now: Stamp,
}

#[derive(Default)]
pub(crate) struct Ticks {
    clock: Option<Clock>,
    /// The clock's time when a front end was last heard.
    heard: Option<Stamp>,
    last: Option<Stamp>,
}

impl Ticks {
    pub(crate) fn advance(&mut self, now: Stamp) {
        let clock = self.clock.get_or_insert(Clock { first: now, now });
        clock.now = clock.now.max(now);
    }

    pub(crate) fn hear_front_end(&mut self) {
        self.heard = self.clock.map(|clock| clock.now);
    }

    /// The next tick that is due after the `newest` state. `odometry_from` gives the time of the external
    /// odometry's first pose at or after a time.
    pub(crate) fn next(
        &mut self,
        newest: Option<Stamp>,
        imu: &ImuHistory,
        odometry_from: impl Fn(Stamp) -> Option<Stamp>,
    ) -> Option<Stamp> {
        let Clock { first, now } = self.clock?;
        if now.since(self.heard.unwrap_or(first)) <= MAX_SILENCE {
            return None;
        }
        let last = self.last.max(newest);
        let due = now.plus(-DELAY);
        let tick = if imu.covers(due, now) {
            let regular = last.map_or(first.plus(FIRST_DELAY), |last| last.plus(PERIOD));
            // Ticks catch up with a silence, but not with a long gap, nor across one in the IMU.
            let recent = regular.max(now.plus(-2.0 * MAX_SILENCE));
            let tick = if imu.covers(recent, now) { recent } else { recent.max(due) };
            Some(tick).filter(|tick| *tick <= due)?
        } else {
            odometry_from(last.map_or(first, |last| last.plus(MIN_ODOMETRY_PERIOD)))?
        };
        // At the end of time, stamps saturate and stop advancing.
        (Some(tick) > last).then(|| *self.last.insert(tick))
    }
}
