//! Repairs the stamps of an IMU that has none, shares them, or gets them as its samples arrive in bursts.

use surefoot_types::Stamp;

use super::clock::SampleClock;
use crate::message::{Kind, Message};

/// A topic is judged by its first so many intervals.
const JUDGED_INTERVALS: usize = 200;
/// It takes at least so many.
const MIN_INTERVALS: usize = 6;
/// No IMU takes two samples within so many seconds.
const IMPOSSIBLE_INTERVAL: f64 = 5e-5;
/// Within a burst, they arrive less than so many seconds apart.
const BURST_INTERVAL: f64 = 5e-4;
/// That is also less than this share of the mean interval.
const BURST_SHARE: f64 = 0.2;
/// A stamp of zero is the start of a simulation if it is received within so many seconds of that.
const MAX_START_DELAY: f64 = 1.0;

#[derive(Default)]
pub(super) struct StampRepair {
    /// The last message that was judged, with its stamp.
    last: Option<(Stamp, Vec<u8>)>,
    intervals: Vec<f64>,
    is_unstamped: bool,
    /// None while the stamps are sound.
    clock: Option<SampleClock<Message>>,
    count: u64,
    passed_until: Option<Stamp>,
}

impl StampRepair {
    /// Takes an IMU's message, or joint states. Those get the time of their receipt if they have none.
    pub(super) fn push(&mut self, message: Message, warnings: &mut Vec<String>) -> Vec<Message> {
        let Some(stamp) = message.stamp() else { return vec![message] };
        let lacks_stamp = stamp == Stamp(0) && message.received.seconds().abs() > MAX_START_DELAY;
        if self.clock.is_none() && !self.is_unstamped {
            warnings.extend(self.judge(&message, stamp, lacks_stamp));
        }
        let arrival = if self.is_unstamped { message.received } else { stamp };
        let Some(clock) = &mut self.clock else {
            // Only the next message tells whether this is the start of a simulation.
            if lacks_stamp && !self.is_unstamped && self.passed_until.is_none() {
                return Vec::new();
            }
            self.passed_until = Some(arrival);
            return vec![if self.is_unstamped { message.restamped(arrival) } else { message }];
        };
        self.count += 1;
        let mut stamped = clock.push(self.count as f64, arrival, message);
        // The first samples went on with stamps that were too late, and those that follow must not go back.
        if let Some(until) = self.passed_until.take_if(|_| !stamped.is_empty()) {
            stamped.retain(|(stamp, _)| *stamp > until);
        }
        stamped.into_iter().map(|(stamp, message)| message.restamped(stamp)).collect()
    }

    /// Starts the repair if this message shows the need, and returns the warning for that.
    fn judge(&mut self, message: &Message, stamp: Stamp, lacks_stamp: bool) -> Option<String> {
        if self.intervals.len() >= JUDGED_INTERVALS {
            return None;
        }
        let (last_stamp, last_data) = self.last.replace((stamp, message.data.clone()))?;
        self.is_unstamped = lacks_stamp && last_stamp == stamp;
        // A message that was delivered twice says nothing of the stamps.
        if last_data != message.data {
            self.intervals.push(stamp.since(last_stamp).abs());
        }
        let is_imu = message.topic.kind == Kind::Imu;
        let cause = if self.is_unstamped {
            "its stamps are zero, so the times of receipt stand for them"
        } else if is_imu && self.is_bursty() {
            "its stamps are shared or come in bursts, so they are spread evenly"
        } else {
            return None;
        };
        self.clock = is_imu.then(|| SampleClock::new(None));
        Some(format!("{}: {cause}. Have its driver stamp each sample as it is taken", message.topic.name))
    }

    /// Whether a third of the intervals are far too short.
    fn is_bursty(&self) -> bool {
        let count = self.intervals.len();
        let mean = self.intervals.iter().sum::<f64>() / count as f64;
        let limit = (BURST_SHARE * mean).clamp(IMPOSSIBLE_INTERVAL, BURST_INTERVAL);
        // Where all are that short, the stamps are in the wrong unit, which the plan refuses.
        let is_short = |interval: f64| interval == 0.0 || (interval < limit && mean >= IMPOSSIBLE_INTERVAL);
        count >= MIN_INTERVALS
            && 3 * self.intervals.iter().filter(|interval| is_short(**interval)).count() >= count
    }
}
