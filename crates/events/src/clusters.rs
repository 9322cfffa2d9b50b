//! Cuts both streams into clusters by time and count.

use surefoot_types::{Events, Stamp};

use crate::counts::Counts;
use crate::stream::{Batch, MAX_SILENCE, Stream};

/// A cluster lasts at least this many seconds, which bounds the estimator's rate.
const MIN_DURATION: f64 = 0.015;
/// A cluster lasts at most this many seconds, so that slow motion still gives 30 states a second.
const MAX_DURATION: f64 = 0.0334;
/// Between those, it ends once a camera has had this many events for each pixel.
const EVENTS_PER_PIXEL: f64 = 0.8;

/// How long the other camera or the IMU is waited for, in s of sensor time.
const MAX_WAIT: f64 = 0.2;

/// Both cameras' events in one span of time.
pub(crate) struct Cluster {
    pub(crate) start: Stamp,
    pub(crate) end: Stamp,
    /// The left camera's and the right one's.
    pub(crate) streams: [Batch; 2],
}

impl Cluster {
    /// In s.
    pub(crate) fn duration(&self) -> f64 {
        self.end.since(self.start)
    }

    /// Whether neither stream has a gap in it.
    pub(crate) fn is_complete(&self) -> bool {
        self.streams.iter().all(|stream| stream.missing == 0.0)
    }
}

/// The queue of both cameras' events, which gives them out cluster by cluster.
pub(crate) struct Clusters {
    streams: [Stream; 2],
    /// Where the next cluster starts; none before the first packet.
    start: Option<Stamp>,
}

impl Clusters {
    pub(crate) fn new(sensor_sizes: [[usize; 2]; 2]) -> Self {
        Self { streams: sensor_sizes.map(Stream::new), start: None }
    }

    pub(crate) fn push(&mut self, packet: Events) {
        let Some(stream) = self.streams.get_mut(packet.camera) else { return };
        let start = *self.start.get_or_insert(Stream::start_of(&packet));
        stream.push(packet, start);
    }

    /// The next cluster, once both cameras and the IMU have reached its end or have been waited for long enough.
    pub(crate) fn next(&mut self, imu_until: Stamp) -> Option<Cluster> {
        let [left, right] = self.streams.each_ref().map(|stream| stream.complete_until());
        let ready_until = left.min(right).min(imu_until).max(left.max(right).plus(-MAX_WAIT));
        let first = self.streams.iter().filter_map(|stream| stream.stamp_of(0)).min().unwrap_or(ready_until);
        let last_end = self.start?;
        let start = if first.since(last_end) > MAX_SILENCE { first } else { last_end };
        let full_at = self
            .streams
            .iter()
            .filter_map(|stream| stream.stamp_of((EVENTS_PER_PIXEL * stream.pixels() as f64) as usize));
        let end = full_at.fold(start.plus(MAX_DURATION), Stamp::min).max(start.plus(MIN_DURATION));
        if end > ready_until || end <= start {
            return None;
        }
        self.start = Some(end);
        Some(Cluster { start, end, streams: self.streams.each_mut().map(|stream| stream.take(start, end)) })
    }

    /// Totals since the start, but for what the filter does.
    pub(crate) fn counts(&self) -> Counts {
        self.streams.iter().map(Stream::counts).sum()
    }
}

#[cfg(test)]
mod tests {
    use surefoot_types::Event;

    use super::*;
    use crate::stream::MAX_EVENT_RATE;

    #[test]
    fn a_burst_shortens_the_clusters_and_is_shed_to_the_rate() {
        let mut clusters = Clusters::new([[100, 100]; 2]);
        let at = |nanos: i64| Stamp(nanos);
        for (camera, spacing) in [(0, 50), (1, 1_000_000)] {
            let events = (0..100_000_000 / spacing).map(|step| Event {
                stamp: at(step * spacing),
                x: 1,
                y: 1,
                is_on: true,
            });
            clusters.push(Events {
                camera,
                until: at(100_000_000),
                follows_gap: false,
                events: events.collect(),
            });
        }
        let all: Vec<Cluster> = std::iter::from_fn(|| clusters.next(Stamp(i64::MAX))).collect();
        let kept: usize = all.iter().map(|cluster| cluster.streams[0].events.len()).sum();
        assert_eq!(all.len(), 6);
        assert!(kept as f64 <= 0.09 * MAX_EVENT_RATE, "{kept}");
        assert_eq!(kept as u64 + clusters.counts().shed, 1_800_001);
    }
}
