//! One camera's events that wait their turn. It thins out bursts, and notices lost packets.

use std::collections::VecDeque;

use surefoot_types::{Event, Events, Stamp};

use crate::counts::Counts;
use crate::gaps::GapDetector;

/// A camera's events beyond this many a second are shed, to keep up in real time.
pub(crate) const MAX_EVENT_RATE: f64 = 6e6;
/// A longer silence of all cameras, in s, is skipped rather than cut into empty batches.
pub(crate) const MAX_SILENCE: f64 = 1.0;
/// The events that may wait. Beyond that, the oldest are shed.
const MAX_WAITING_EVENTS: usize = 4_000_000;

/// One camera's events in a span of time.
pub(crate) struct Batch {
    pub(crate) events: Vec<Event>,
    /// The number of events that each stands for: more than one if some were shed.
    pub(crate) weight: f32,
    /// About this many events were lost before they came here.
    pub(crate) missing: f64,
}

pub(crate) struct Stream {
    sensor_size: [usize; 2],
    waiting: VecDeque<Event>,
    complete_until: Stamp,
    gaps: GapDetector,
    counts: Counts,
}

impl Stream {
    pub(crate) fn new(sensor_size: [usize; 2]) -> Self {
        Self {
            sensor_size,
            waiting: VecDeque::new(),
            complete_until: Stamp::MIN,
            gaps: GapDetector::default(),
            counts: Counts::default(),
        }
    }

    /// Where time begins if this is the first packet of all.
    pub(crate) fn start_of(Events { until, events, .. }: &Events) -> Stamp {
        events.first().map_or(*until, |first| first.stamp.max(until.plus(-MAX_SILENCE)))
    }

    /// Queues the events that lie on the sensor, and not before `start`.
    pub(crate) fn push(&mut self, Events { mut events, until, follows_gap, .. }: Events, start: Stamp) {
        let [width, height] = self.sensor_size;
        let count = events.len();
        events.retain(|event| {
            (start..=until).contains(&event.stamp)
                && usize::from(event.x) < width
                && usize::from(event.y) < height
        });
        self.counts.events += count as u64;
        self.counts.stray += (count - events.len()) as u64;
        if let Some(first) = events.first().filter(|_| follows_gap) {
            self.gaps.expect_gap_before(first.stamp);
        }
        self.waiting.extend(events);
        let excess = self.waiting.len().saturating_sub(MAX_WAITING_EVENTS);
        self.waiting.drain(..excess);
        self.counts.shed += excess as u64;
        self.complete_until = self.complete_until.max(until);
    }

    /// All events up to this time have come.
    pub(crate) fn complete_until(&self) -> Stamp {
        self.complete_until
    }

    /// Of the sensor.
    pub(crate) fn pixels(&self) -> usize {
        self.sensor_size[0] * self.sensor_size[1]
    }

    /// The time of the event that has so many waiting before it.
    pub(crate) fn stamp_of(&self, place: usize) -> Option<Stamp> {
        Some(self.waiting.get(place)?.stamp)
    }

    /// The events that come next, up to a time.
    pub(crate) fn upcoming(&self, until: Stamp) -> impl Iterator<Item = &Event> {
        self.waiting.iter().take_while(move |event| event.stamp <= until)
    }

    /// Takes out the events up to `end`, evenly thinned if there are too many.
    pub(crate) fn take(&mut self, start: Stamp, end: Stamp) -> Batch {
        let stamps = self.waiting.iter().map(|event| event.stamp).take_while(|stamp| *stamp <= end);
        let missing = self.gaps.missing_events(start, end, stamps);
        let count = self.waiting.partition_point(|event| event.stamp <= end);
        let stride = (count as f64 / (MAX_EVENT_RATE * end.since(start))).ceil().max(1.0) as usize;
        self.counts.shed += (count - count.div_ceil(stride)) as u64;
        let events = self.waiting.drain(..count).step_by(stride).collect();
        Batch { events, weight: stride as f32, missing }
    }

    pub(crate) fn counts(&self) -> Counts {
        Counts { gaps: self.gaps.count(), ..self.counts }
    }
}
