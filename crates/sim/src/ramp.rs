//! A smooth change from nothing to all, whose start and end leave no jerk for the IMU to feel.

use std::f64::consts::TAU;

#[derive(Clone, Copy)]
pub(crate) struct Ramp {
    /// In s.
    pub(crate) start: f64,
    pub(crate) seconds: f64,
}

impl Ramp {
    /// From 0 before it to 1 after it.
    pub(crate) fn level(self, time: f64) -> f64 {
        let share = self.share(time);
        share - (TAU * share).sin() / TAU
    }

    /// The integral of the level up to a time, in s.
    pub(crate) fn integral(self, time: f64) -> f64 {
        let share = self.share(time);
        let during = self.seconds * (share * share / 2.0 + ((TAU * share).cos() - 1.0) / (TAU * TAU));
        during + (time - self.start - self.seconds).max(0.0)
    }

    fn share(self, time: f64) -> f64 {
        ((time - self.start) / self.seconds).clamp(0.0, 1.0)
    }
}
