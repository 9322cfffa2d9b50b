//! Cuts both streams into clusters by time and count, and thins out bursts.

use std::collections::VecDeque;

use surefoot_types::{Event, Events, Stamp};

use crate::gaps::GapDetector;

/// A cluster lasts at least this many seconds, which bounds the estimator's rate.
const MIN_DURATION: f64 = 0.015;
/// A cluster lasts at most this many seconds, so that slow motion still gives 30 states a second.
const MAX_DURATION: f64 = 0.0334;
/// Between those, it ends once a camera has had this many events for each pixel.
const EVENTS_PER_PIXEL: f64 = 0.8;
/// A camera's events beyond this many a second are shed, to keep up in real time.
const MAX_EVENT_RATE: f64 = 6e6;
/// How long the other camera or the IMU is waited for, in s of sensor time.
const MAX_WAIT: f64 = 0.2;
/// A longer silence of both cameras, in s, is skipped rather than cut into empty clusters.
const MAX_SILENCE: f64 = 1.0;
/// The events of one camera that may wait. Beyond that, the oldest are shed.
const MAX_WAITING_EVENTS: usize = 4_000_000;

/// Both cameras' events in one span of time.
pub(crate) struct Cluster {
    pub(crate) start: Stamp,
    pub(crate) end: Stamp,
    /// The left camera's and the right one's.
    pub(crate) streams: [ClusterEvents; 2],
}

/// One camera's part of a cluster.
pub(crate) struct ClusterEvents {
    pub(crate) events: Vec<Event>,
    /// The number of events that each stands for: more than one if some were shed.
    pub(crate) weight: f32,
    /// About this many events were lost before they came here.
    pub(crate) missing: f64,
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

/// One camera's events that are in no cluster yet.
struct Stream {
    sensor_size: [usize; 2],
    waiting: VecDeque<Event>,
    /// All events up to this time have come.
    complete_until: Stamp,
    gaps: GapDetector,
    shed: u64,
    stray: u64,
}

impl Stream {
    fn new(sensor_size: [usize; 2]) -> Self {
        Self {
            sensor_size,
            waiting: VecDeque::new(),
            complete_until: Stamp(i64::MIN),
            gaps: GapDetector::default(),
            shed: 0,
            stray: 0,
        }
    }

    /// Queues the events that lie on the sensor and between `start` and `until`.
    fn push(&mut self, mut events: Vec<Event>, start: Stamp, until: Stamp) {
        let [width, height] = self.sensor_size;
        let count = events.len();
        events.retain(|event| {
            (start..=until).contains(&event.stamp)
                && usize::from(event.x) < width
                && usize::from(event.y) < height
        });
        self.stray += (count - events.len()) as u64;
        self.waiting.extend(events);
        let excess = self.waiting.len().saturating_sub(MAX_WAITING_EVENTS);
        self.waiting.drain(..excess);
        self.shed += excess as u64;
        self.complete_until = self.complete_until.max(until);
    }

    /// The time of the event that fills a cluster, if it has come.
    fn full_at(&self) -> Option<Stamp> {
        let [width, height] = self.sensor_size;
        let count = (EVENTS_PER_PIXEL * (width * height) as f64) as usize;
        Some(self.waiting.get(count)?.stamp)
    }

    /// Takes out the events up to `end`, evenly thinned if there are too many.
    fn take(&mut self, start: Stamp, end: Stamp) -> ClusterEvents {
        let stamps = self.waiting.iter().map(|event| event.stamp).take_while(|stamp| *stamp <= end);
        let missing = self.gaps.missing_events(start, end, stamps);
        let count = self.waiting.partition_point(|event| event.stamp <= end);
        let stride = (count as f64 / (MAX_EVENT_RATE * end.since(start))).ceil().max(1.0) as usize;
        self.shed += (count - count.div_ceil(stride)) as u64;
        let events = self.waiting.drain(..count).step_by(stride).collect();
        ClusterEvents { events, weight: stride as f32, missing }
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

    pub(crate) fn push(&mut self, Events { camera, until, events }: Events) {
        let Some(stream) = self.streams.get_mut(camera) else { return };
        let first = events.first().map_or(until, |first| first.stamp.max(until.plus(-MAX_SILENCE)));
        let start = *self.start.get_or_insert(first);
        stream.push(events, start, until);
    }

    /// The next cluster, once both cameras and the IMU have reached its end or have been waited for long enough.
    pub(crate) fn next(&mut self, imu_until: Stamp) -> Option<Cluster> {
        let [left, right] = self.streams.each_ref().map(|stream| stream.complete_until);
        let ready_until = left.min(right).min(imu_until).max(left.max(right).plus(-MAX_WAIT));
        let first_events = self.streams.iter().filter_map(|stream| stream.waiting.front());
        let first = first_events.map(|event| event.stamp).min().unwrap_or(ready_until);
        let last_end = self.start?;
        let start = if first.since(last_end) > MAX_SILENCE { first } else { last_end };
        let full_at = self.streams.iter().filter_map(Stream::full_at);
        let end = full_at.fold(start.plus(MAX_DURATION), Stamp::min).max(start.plus(MIN_DURATION));
        if end > ready_until || end <= start {
            return None;
        }
        self.start = Some(end);
        Some(Cluster { start, end, streams: self.streams.each_mut().map(|stream| stream.take(start, end)) })
    }

    /// The events that were dropped to keep up.
    pub(crate) fn shed(&self) -> u64 {
        self.streams.iter().map(|stream| stream.shed).sum()
    }

    /// The events that came late or lay off the sensor.
    pub(crate) fn stray(&self) -> u64 {
        self.streams.iter().map(|stream| stream.stray).sum()
    }

    /// The gaps in both streams.
    pub(crate) fn gaps(&self) -> u64 {
        self.streams.iter().map(|stream| stream.gaps.count()).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
            clusters.push(Events { camera, until: at(100_000_000), events: events.collect() });
        }
        let all: Vec<Cluster> = std::iter::from_fn(|| clusters.next(Stamp(i64::MAX))).collect();
        let kept: usize = all.iter().map(|cluster| cluster.streams[0].events.len()).sum();
        assert_eq!(all.len(), 6);
        assert!(kept as f64 <= 0.09 * MAX_EVENT_RATE, "{kept}");
        assert_eq!(kept as u64 + clusters.shed(), 1_800_001);
    }
}
