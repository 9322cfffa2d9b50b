//! Notices where a stream has lost packets, by their absence alone: few formats number them.

use surefoot_types::Stamp;

/// A shorter silence, in s, may be the sensor's own readout.
const SHORTEST: f64 = 0.005;
/// A stream of more events a second does not fall silent by itself.
const BUSY: f64 = 5e4;

#[derive(Default)]
pub(crate) struct Gaps {
    /// Events a second, when there last were any.
    rate: f64,
    latest: Stamp,
    /// How many there have been.
    pub(crate) count: u64,
}

impl Gaps {
    /// Estimates how many events are missing among those of the next span.
    pub(crate) fn missing(&mut self, start: Stamp, end: Stamp, stamps: impl Iterator<Item = Stamp>) -> f64 {
        let mut events = 0.0;
        let mut lost = 0.0;
        for stamp in stamps {
            lost += self.gap_within(start, stamp);
            events = events + 1.0;
            self.latest = stamp;
        }
        lost += self.gap_within(start, end);
        let missing = self.rate * lost;
        if events > 0.0 {
            self.rate = events / (end.since(start) - lost).max(SHORTEST);
        }
        missing
    }

    /// The seconds from `start` to `now` that lie in a gap after the latest event.
    fn gap_within(&mut self, start: Stamp, now: Stamp) -> f64 {
        if now.since(self.latest) <= SHORTEST || self.rate < BUSY {
            return 0.0;
        }
        self.count += u64::from(start.since(self.latest) <= SHORTEST);
        now.since(self.latest.max(start))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The missing events and the gaps in ten spans of 30 ms. The arguments are in µs.
    fn missed(spacing: usize, lost: std::ops::Range<i64>) -> (f64, u64) {
        let mut gaps = Gaps::default();
        let at = |micros: i64| Stamp(micros * 1000);
        let span = |start: i64| {
            let stamps = (start..start + 30_000).step_by(spacing).filter(|time| !lost.contains(time));
            gaps.missing(at(start), at(start + 30_000), stamps.map(at))
        };
        ((0..300_000).step_by(30_000).map(span).sum(), gaps.count)
    }

    #[test]
    fn a_gap_counts_once_however_the_spans_cut_it() {
        for lost in [40_000..50_000, 50_000..70_000, 50_000..200_000] {
            let expected = (lost.end - lost.start) as f64 / 2.0;
            let (missing, gaps) = missed(2, lost);
            assert!((missing / expected - 1.0).abs() < 0.01 && gaps == 1, "{missing} {gaps}");
        }
    }

    #[test]
    fn a_short_pause_or_a_sparse_stream_has_none() {
        assert_eq!(missed(2, 40_000..44_000), (0.0, 0));
        assert_eq!(missed(100, 50_000..200_000), (0.0, 0));
    }
}
