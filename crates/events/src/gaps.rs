//! Detects lost packets by their numbers, or where a format has none, by the silence that they leave.

use std::collections::VecDeque;

use surefoot_types::Stamp;

/// A shorter silence, in s, may come from the sensor's own readout.
const MIN_GAP: f64 = 0.005;
/// A stream of more events a second than this does not fall silent by itself.
const BUSY_RATE: f64 = 5e4;

/// No more gaps are noted among the events that wait. So many have spoilt the image anyway.
const MAX_ANNOUNCED: usize = 1000;

#[derive(Default)]
pub(crate) struct GapDetector {
    /// The events a second in the last cluster that had any.
    rate: f64,
    latest_event: Stamp,
    count: u64,
    /// The first stamps of the packets that came after lost ones.
    announced: VecDeque<Stamp>,
}

impl GapDetector {
    /// Notes that packets were lost just before an event, however short the silence.
    pub(crate) fn expect_gap_before(&mut self, stamp: Stamp) {
        if self.announced.len() < MAX_ANNOUNCED {
            self.announced.push_back(stamp);
        }
    }

    /// Takes the stamps of the next cluster's events, and estimates how many were lost among them.
    pub(crate) fn missing_events(
        &mut self,
        start: Stamp,
        end: Stamp,
        stamps: impl Iterator<Item = Stamp>,
    ) -> f64 {
        let mut events = 0.0;
        let mut lost_time = 0.0;
        for stamp in stamps {
            let is_announced = self.announced.pop_front_if(|after| *after <= stamp).is_some();
            let silence = stamp.since(self.latest_event);
            lost_time += if is_announced && silence <= MIN_GAP {
                self.count_gap();
                silence.max(0.0)
            } else {
                self.gap_before(stamp, start)
            };
            events += 1.0;
            self.latest_event = stamp;
        }
        lost_time += self.gap_before(end, start);
        let missing = self.rate * lost_time;
        if events > 0.0 {
            self.rate = events / (end.since(start) - lost_time).max(MIN_GAP);
        }
        missing
    }

    /// The gaps since the start.
    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    /// If the silence before `now` is a gap, the seconds of it that lie in the cluster from `start`; else zero.
    #[inline]
    fn gap_before(&mut self, now: Stamp, start: Stamp) -> f64 {
        if now.since(self.latest_event) <= MIN_GAP || self.rate < BUSY_RATE {
            return 0.0;
        }
        let was_counted = start.since(self.latest_event) > MIN_GAP;
        if !was_counted {
            self.count_gap();
        }
        now.since(self.latest_event.max(start))
    }

    #[cold]
    fn count_gap(&mut self) {
        tracing::debug!(since = %self.latest_event, events_per_second = self.rate, "a stream has a gap");
        self.count += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The missing events and the gaps in ten spans of 30 ms. The arguments are in µs.
    fn missed(spacing: usize, lost: std::ops::Range<i64>) -> (f64, u64) {
        let mut gaps = GapDetector::default();
        let at = |micros: i64| Stamp(micros * 1000);
        let span = |start: i64| {
            let stamps = (start..start + 30_000).step_by(spacing).filter(|time| !lost.contains(time));
            gaps.missing_events(at(start), at(start + 30_000), stamps.map(at))
        };
        ((0..300_000).step_by(30_000).map(span).sum(), gaps.count())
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
    fn a_short_gap_counts_if_the_packets_numbers_tell_of_it() {
        let mut gaps = GapDetector::default();
        let at = |micros: i64| Stamp(micros * 1000);
        gaps.missing_events(at(0), at(30_000), (0..30_000).map(at));
        gaps.expect_gap_before(at(42_000));
        let missing =
            gaps.missing_events(at(30_000), at(60_000), (30_000..40_000).chain(42_000..60_000).map(at));
        assert!((missing - 2000.0).abs() < 5.0 && gaps.count() == 1, "{missing}");
    }

    #[test]
    fn a_short_pause_or_a_sparse_stream_has_none() {
        assert_eq!(missed(2, 40_000..44_000), (0.0, 0));
        assert_eq!(missed(100, 50_000..200_000), (0.0, 0));
    }
}
