//! Cuts both streams into clusters by time and count, and sheds what a burst has too much.

use std::collections::VecDeque;

use surefoot_types::{Event, Events, Stamp};

use crate::gaps::Gaps;

/// A cluster lasts between these many seconds.
const LENGTH: (f64, f64) = (0.015, 0.0334);
/// It ends early once a camera has had this many events for each pixel.
const FULL: f64 = 0.8;
/// A camera's events beyond this many a second are shed.
const MOST_RATE: f64 = 6e6;
/// A stream is waited for this many seconds.
const PATIENCE: f64 = 0.2;
/// A longer silence of both, in s, is skipped.
const LONGEST_SILENCE: f64 = 1.0;
/// The events of a camera that may wait.
const MOST_WAITING: usize = 4_000_000;

pub(crate) struct Cluster {
    pub(crate) start: Stamp,
    pub(crate) end: Stamp,
    /// Each camera's, with the number of events that each stands for.
    pub(crate) events: [(Vec<Event>, f32); 2],
    /// About this many of each camera's were lost on the way.
    pub(crate) missing: [f64; 2],
}

pub(crate) struct Clusters {
    sizes: [[usize; 2]; 2],
    waiting: [VecDeque<Event>; 2],
    pub(crate) gaps: [Gaps; 2],
    /// How far each stream has come.
    reached: [Stamp; 2],
    start: Option<Stamp>,
    /// Events that were shed, and those that came late or lay off the sensor.
    pub(crate) shed: u64,
    pub(crate) stray: u64,
}

impl Clusters {
    pub(crate) fn new(sizes: [[usize; 2]; 2]) -> Self {
        Self {
            sizes,
            waiting: Default::default(),
            gaps: Default::default(),
            reached: [Stamp(i64::MIN); 2],
            start: None,
            shed: 0,
            stray: 0,
        }
    }

    pub(crate) fn push(&mut self, Events { camera, until, mut events }: Events) {
        let Some((waiting, [width, height])) =
            self.waiting.get_mut(camera).zip(self.sizes.get(camera).copied())
        else {
            return;
        };
        let start = *self.start.get_or_insert(
            events.first().map_or(until, |first| first.stamp.max(until.plus(-LONGEST_SILENCE))),
        );
        let count = events.len();
        events.retain(|event| {
            (start..=until).contains(&event.stamp)
                && usize::from(event.x) < width
                && usize::from(event.y) < height
        });
        self.stray += (count - events.len()) as u64;
        waiting.extend(events);
        let excess = waiting.len().saturating_sub(MOST_WAITING);
        waiting.drain(..excess);
        self.shed = self.shed + excess as u64;
        self.reached[camera] = self.reached[camera].max(until);
    }

    /// The next whole one, unless it would end after `limit` and has not waited long enough for that.
    pub(crate) fn next(&mut self, limit: Stamp) -> Option<Cluster> {
        let newest = self.reached[0].max(self.reached[1]);
        let ready = self.reached[0].min(self.reached[1]).min(limit).max(newest.plus(-PATIENCE));
        let first =
            self.waiting.iter().filter_map(VecDeque::front).map(|event| event.stamp).min().unwrap_or(ready);
        let start =
            self.start.map(|start| if first.since(start) > LONGEST_SILENCE { first } else { start })?;
        let full = |camera: usize| {
            Some(
                self.waiting[camera]
                    .get((FULL * self.sizes[camera].iter().product::<usize>() as f64) as usize)?
                    .stamp,
            )
        };
        let end = (0..2).filter_map(full).fold(start.plus(LENGTH.1), Stamp::min).max(start.plus(LENGTH.0));
        if end > ready || end <= start {
            return None;
        }
        self.start = Some(end);
        let missing = [0, 1].map(|camera| {
            let stamps = self.waiting[camera].iter().map(|event| event.stamp);
            self.gaps[camera].missing(start, end, stamps.take_while(|stamp| *stamp <= end))
        });
        let events = self.waiting.each_mut().map(|waiting| {
            let count = waiting.partition_point(|event| event.stamp <= end);
            let every = (count as f64 / (MOST_RATE * end.since(start))).ceil().max(1.0) as usize;
            self.shed += (count - count.div_ceil(every)) as u64;
            (waiting.drain(..count).step_by(every).collect(), every as f32)
        });
        Some(Cluster { start, end, events, missing })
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
        let kept: usize = all.iter().map(|cluster| cluster.events[0].0.len()).sum();
        assert!(
            all.len() == 6 && kept as f64 <= 0.09 * MOST_RATE && kept as u64 + clusters.shed == 1_800_001,
            "{kept}"
        );
    }
}
