//! Catches a lone stamp that a driver got wrong. Passed on, it would make all later messages look old.

use surefoot_types::Stamp;

/// A stamp strays if it jumps by more than this many seconds, and the time of its receipt does not.
const JUMP: f64 = 1.0;

/// The stamps and receipt times of a topic's last two messages.
#[derive(Default)]
pub(crate) struct Strays([Option<(Stamp, Stamp)>; 2]);

impl Strays {
    /// Whether a message fits neither of those before it. So a clock that really steps costs one message.
    pub(crate) fn is_stray(&mut self, stamp: Stamp, received: Stamp) -> bool {
        let fits = |&(last, last_received): &(Stamp, Stamp)| {
            let step = stamp.since(last);
            step.abs() <= JUMP || (step - received.since(last_received)).abs() <= JUMP
        };
        let is_stray = self.0[1].is_some() && !self.0.iter().flatten().any(fits);
        self.0 = [self.0[1], Some((stamp, received))];
        is_stray
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn strays(stamps: [f64; 5], received: [f64; 5]) -> Vec<usize> {
        let mut strays = Strays::default();
        (0..5).filter(|&i| strays.is_stray(Stamp(0).plus(stamps[i]), Stamp(0).plus(received[i]))).collect()
    }

    #[test]
    fn a_jump_costs_one_message_and_a_gap_or_a_pause_none() {
        let (even, gap) = ([50.0, 50.1, 50.2, 50.3, 50.4], [50.0, 50.1, 70.2, 70.3, 70.4]);
        assert_eq!(strays([50.0, 50.1, 9e8, 50.3, 50.4], even), [2]);
        assert_eq!(strays([50.0, 0.0, 50.2, 50.3, 50.4], even), [1]);
        assert_eq!(strays(gap, even), [2]);
        assert!(strays(gap, gap).is_empty() && strays(even, gap).is_empty());
    }
}
