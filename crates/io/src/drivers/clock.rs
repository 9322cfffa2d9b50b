//! Stamps a sensor's samples by its own count of them. No sample arrives before it is taken, so the true times lie
//! along the lower edge of the arrivals, however these jitter (Zhang, Liu and Xia, 2002).

use std::collections::VecDeque;

use surefoot_types::Stamp;

/// The first samples wait this many seconds for the first fit.
const WARM_UP: f64 = 0.5;
/// The fit is renewed after this many seconds, which is longer than a burst.
const FIT_PERIOD: f64 = 0.25;
/// It takes the arrivals of so many seconds.
const WINDOW: f64 = 4.0;
/// And at most so many.
const MAX_ARRIVALS: usize = 20_000;
/// A sample that is further off its time, in s, starts the clock again.
const MAX_LATENESS: f64 = 1.0;
/// If even the earliest arrival is this many seconds later than two periods explain, samples were lost.
const MAX_JITTER: f64 = 0.005;
/// The share of its lag that the clock makes up in one fit.
const GAIN: f64 = 0.3;
/// For that, it runs at most this much faster or slower.
const MAX_SLEW: f64 = 0.002;

/// A sample's count, and a time in s since the clock's epoch.
#[derive(Clone, Copy)]
struct Tick {
    count: f64,
    time: f64,
}

/// The time that each count gets.
#[derive(Clone, Copy)]
struct Line {
    anchor: Tick,
    /// In s for each count.
    period: f64,
    slew: f64,
}

impl Line {
    fn time_at(&self, count: f64) -> f64 {
        self.anchor.time + (count - self.anchor.count) * self.period * (1.0 + self.slew)
    }

    /// By how many seconds the earliest of some arrivals is later than its time.
    fn lag<'a>(&self, arrivals: impl Iterator<Item = &'a Tick>) -> f64 {
        arrivals.map(|own| own.time - self.time_at(own.count)).fold(f64::INFINITY, f64::min)
    }
}

pub(super) struct SampleClock<T> {
    /// The seconds of one count, if the sensor counts time and not samples.
    known_period: Option<f64>,
    epoch: Stamp,
    arrivals: VecDeque<Tick>,
    line: Option<Line>,
    fitted_at: f64,
    /// The samples that wait for the first fit, with their counts.
    waiting: Vec<(f64, T)>,
}

impl<T> SampleClock<T> {
    pub(super) fn new(known_period: Option<f64>) -> Self {
        Self {
            known_period,
            epoch: Stamp(0),
            arrivals: VecDeque::new(),
            line: None,
            fitted_at: 0.0,
            waiting: Vec::new(),
        }
    }

    /// Takes a sample, and returns those that have a stamp now.
    pub(super) fn push(&mut self, count: f64, arrival: Stamp, sample: T) -> Vec<(Stamp, T)> {
        let is_astray = |line: Line| (arrival.since(self.epoch) - line.time_at(count)).abs() > MAX_LATENESS;
        let goes_on = self.arrivals.back().is_some_and(|last| last.count < count);
        if !goes_on || self.line.is_some_and(is_astray) || self.waiting.len() >= MAX_ARRIVALS {
            *self = Self { epoch: arrival, ..Self::new(self.known_period) };
        }
        let now = Tick { count, time: arrival.since(self.epoch) };
        self.arrivals.push_back(now);
        while self.arrivals.len() > MAX_ARRIVALS || now.time - self.arrivals[0].time > WINDOW {
            self.arrivals.pop_front();
        }
        self.waiting.push((count, sample));

        if now.time - self.fitted_at > if self.line.is_some() { FIT_PERIOD } else { WARM_UP } {
            self.line = self.line.map(|line| self.refit(line, now)).or_else(|| self.first_fit(now));
            self.fitted_at = now.time;
        }
        let Some(line) = self.line else { return Vec::new() };
        self.waiting.drain(..).map(|(count, sample)| (self.epoch.plus(line.time_at(count)), sample)).collect()
    }

    fn first_fit(&self, now: Tick) -> Option<Line> {
        let mut line = Line { anchor: now, period: self.period()?, slew: 0.0 };
        line.anchor.time += line.lag(self.arrivals.iter());
        Some(line)
    }

    /// The line from now on. It joins the old one, unless samples were lost.
    fn refit(&mut self, old: Line, now: Tick) -> Line {
        let is_recent = |own: &Tick| own.time > self.fitted_at;
        let lag = old.lag(self.arrivals.iter().filter(|own| is_recent(own)));
        let mut anchor = Tick { time: old.time_at(now.count), ..now };
        if self.known_period.is_none() && lag.abs() > MAX_JITTER + 2.0 * old.period {
            anchor.time += lag;
            self.arrivals.retain(is_recent);
            return Line { anchor, slew: 0.0, ..old };
        }
        let slew = (GAIN * lag / FIT_PERIOD).clamp(-MAX_SLEW, MAX_SLEW);
        Line { anchor, period: self.period().unwrap_or(old.period), slew }
    }

    /// The slope of the arrivals' lower convex hull at their middle. No line under them lies nearer to them.
    fn period(&self) -> Option<f64> {
        let (first, last) = self.arrivals.front().zip(self.arrivals.back())?;
        if self.known_period.is_some() || last.time - first.time < WARM_UP {
            return self.known_period;
        }
        let slope = |from: &Tick, to: &Tick| (to.time - from.time) / (to.count - from.count);
        let mut hull: Vec<Tick> = Vec::new();
        for next in &self.arrivals {
            while matches!(&hull[..], [.., before, last] if slope(before, last) >= slope(last, next)) {
                hull.pop();
            }
            hull.push(*next);
        }
        let edge = hull.windows(2).find(|edge| 2.0 * edge[1].count > first.count + last.count)?;
        Some(slope(&edge[0], &edge[1])).filter(|period| *period > 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The stamps' errors in s, for 20 s of samples at 401 Hz that are handed over every `burst` seconds.
    fn errors(burst: f64, is_lost: impl Fn(f64) -> bool) -> Vec<(f64, f64)> {
        let mut clock = SampleClock::new(None);
        let times = (0..8000).map(|index| 100.0 + f64::from(index) / 401.0).filter(|time| !is_lost(*time));
        let stamped = times.enumerate().flat_map(|(count, time)| {
            clock.push(count as f64, Stamp::from_seconds((time / burst).ceil() * burst), time)
        });
        stamped.map(|(stamp, time)| (time, stamp.seconds() - time)).collect()
    }

    #[test]
    fn bursts_are_spread_to_within_a_period() {
        for burst in [0.004, 0.016, 0.05, 0.1] {
            let errors = errors(burst, |_| false);
            assert_eq!(errors.len(), 8000);
            assert!(errors.iter().all(|(_, error)| error.abs() < 0.003), "{burst}");
            assert!(errors.windows(2).all(|pair| (pair[1].1 - pair[0].1).abs() < 2e-5), "{burst}");
        }
    }

    #[test]
    fn it_is_right_again_soon_after_samples_were_lost() {
        for gap in [0.08, 3.0] {
            let errors = errors(0.016, |time| (108.0..108.0 + gap).contains(&time));
            let settled = errors.iter().filter(|(time, _)| !(108.0..108.6 + gap).contains(time));
            assert!(
                settled.clone().count() > 6000 && settled.clone().all(|(_, error)| error.abs() < 0.003),
                "{gap}"
            );
        }
    }
}
