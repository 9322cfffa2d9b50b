//! What a topic's stamps show: a lone one that a driver got wrong, a clock that was set back, and silences.

use surefoot_types::Stamp;

/// A stamp is an outlier if it jumps by more than this while the time of its receipt does not, in s.
const MAX_JUMP: f64 = 1.0;
/// A shorter gap is no silence, in s.
const MIN_SILENCE: f64 = 1.0;
/// Nor is a gap of fewer of the topic's usual periods.
const MIN_SILENT_PERIODS: f64 = 10.0;

/// When a message was measured, and when it was received.
#[derive(Clone, Copy)]
struct Arrival {
    stamp: Stamp,
    received: Stamp,
}

impl Arrival {
    fn follows(&self, earlier: &Self) -> bool {
        let step = self.stamp.since(earlier.stamp);
        step.abs() <= MAX_JUMP || (step - self.received.since(earlier.received)).abs() <= MAX_JUMP
    }
}

#[derive(Default)]
pub(crate) struct Timing {
    last: Option<Arrival>,
    before_last: Option<Arrival>,
    /// The last message that was no outlier. The fields below also leave outliers out.
    last_inlier: Option<Arrival>,
    first_received: Stamp,
    count: u64,
    /// Between two receipts, in s.
    longest_gap: f64,
    set_back: Option<f64>,
}

impl Timing {
    /// Whether a message follows neither of the two before it. Passed on, it would make all later ones look old. A
    /// clock that really steps costs one message.
    pub(crate) fn is_outlier(&mut self, stamp: Stamp, received: Stamp) -> bool {
        let arrival = Arrival { stamp, received };
        let follows_one = self.last.iter().chain(&self.before_last).any(|earlier| arrival.follows(earlier));
        let is_outlier = self.last.is_some() && !follows_one;
        self.before_last = self.last.replace(arrival);
        if !is_outlier {
            self.note(arrival);
        }
        is_outlier
    }

    /// By how many seconds the clock was last set back.
    pub(crate) fn set_back(&self) -> Option<f64> {
        self.set_back
    }

    /// The seconds of the longest silence up to `now`, if there was one.
    pub(crate) fn silence(&self, now: Stamp) -> Option<f64> {
        let last = self.last_inlier?.received;
        let longest = self.longest_gap.max(now.since(last));
        let busy = last.since(self.first_received) - self.longest_gap;
        (longest > MIN_SILENCE.max(MIN_SILENT_PERIODS * busy / self.count as f64)).then_some(longest)
    }

    fn note(&mut self, arrival: Arrival) {
        self.count += 1;
        let Some(before) = self.last_inlier.replace(arrival) else {
            self.first_received = arrival.received;
            return;
        };
        let step_back = before.stamp.since(arrival.stamp);
        if step_back > MAX_JUMP {
            self.set_back = Some(step_back);
        }
        self.longest_gap = self.longest_gap.max(arrival.received.since(before.received));
    }
}
