//! What a topic's stamps show: a lone one that a driver got wrong, a clock that was set back, and silences.

use surefoot_types::Stamp;

/// A stamp strays if it jumps by more than this many seconds, and the time of its receipt does not.
const JUMP: f64 = 1.0;
/// A silence lasts this many seconds, and this many of the topic's usual periods.
const SILENCE: (f64, f64) = (1.0, 10.0);

#[derive(Default)]
pub(crate) struct Timing {
    /// The stamps and receipt times of the last two messages.
    last: [Option<(Stamp, Stamp)>; 2],
    /// Of those that did not stray: how many there were, the first one's receipt, and the last one's stamp and receipt.
    count: u64,
    first: Stamp,
    sound: Option<(Stamp, Stamp)>,
    longest_gap: f64,
    /// By how many seconds the clock was last set back.
    pub(crate) set_back: Option<f64>,
}

impl Timing {
    /// Whether a message fits neither of those before it. Passed on, it would make all later ones look old. A
    /// clock that really steps costs one message.
    pub(crate) fn is_stray(&mut self, stamp: Stamp, received: Stamp) -> bool {
        let fits = |&(last, last_received): &(Stamp, Stamp)| {
            let step = stamp.since(last);
            step.abs() <= JUMP || (step - received.since(last_received)).abs() <= JUMP
        };
        let is_stray = self.last[1].is_some() && !self.last.iter().flatten().any(fits);
        self.last = [self.last[1], Some((stamp, received))];
        if !is_stray {
            self.note(stamp, received);
        }
        is_stray
    }

    /// The seconds of the longest silence, if there was one by the time that other messages have reached.
    pub(crate) fn silence(&self, now: Stamp) -> Option<f64> {
        let (_, last) = self.sound?;
        let longest = self.longest_gap.max(now.since(last));
        let busy = last.since(self.first) - self.longest_gap;
        (longest > SILENCE.0.max(SILENCE.1 * busy / self.count as f64)).then_some(longest)
    }

    fn note(&mut self, stamp: Stamp, received: Stamp) {
        let (before, before_received) = self.sound.replace((stamp, received)).unwrap_or_else(|| {
            self.first = received;
            (stamp, received)
        });
        self.set_back = Some(before.since(stamp)).filter(|step| *step > JUMP).or(self.set_back);
        self.count = self.count + 1;
        self.longest_gap = self.longest_gap.max(received.since(before_received));
    }
}
