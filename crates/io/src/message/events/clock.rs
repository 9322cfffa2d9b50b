//! Moves events from their sensor's clock to the host's, on which headers are stamped.

use surefoot_types::{Event, Stamp};

/// The share by which a sensor's clock may run slower than the host's: 100 ppm, as a cheap crystal may.
const MAX_SKEW: f64 = 1e-4;
/// A jump of this many nanoseconds means that a clock has started again.
const RESTART_JUMP: i64 = 1_000_000_000;

/// What has to be added to the sensor's clock to get the host's.
#[derive(Clone, Copy, Debug)]
struct Offset {
    nanos: i64,
    /// The stamp of the packet that it was last used for.
    as_of: Stamp,
}

/// Each packet shows the clocks' offset plus a delay in transport, so the least that was seen is the best estimate.
/// It is allowed to grow slowly, to follow the clocks' skew.
#[derive(Clone, Debug, Default)]
pub(super) struct ClockSync {
    offset: Option<Offset>,
    /// On the host's clock. When the offset shrinks, later events must not move before it.
    last_event: Stamp,
}

impl ClockSync {
    /// Restamps the events of a packet whose header has this stamp.
    pub(super) fn restamp(&mut self, header: Stamp, events: &mut [Event]) {
        let Some(first) = events.first() else { return };
        let observed = header.0.saturating_sub(first.stamp.0);
        let predicted = self.offset.map(|Offset { nanos, as_of }| {
            nanos.saturating_add((1e9 * MAX_SKEW * header.since(as_of).max(0.0)) as i64)
        });
        let nanos = match predicted {
            Some(predicted) if (0..RESTART_JUMP).contains(&observed.saturating_sub(predicted)) => predicted,
            _ => observed,
        };
        let has_restarted = self.last_event.since(header) >= RESTART_JUMP as f64 / 1e9;
        let earliest = if has_restarted { Stamp(i64::MIN) } else { self.last_event };
        for event in events {
            event.stamp = Stamp(event.stamp.0.saturating_add(nanos)).max(earliest);
            self.last_event = event.stamp;
        }
        self.offset = Some(Offset { nanos, as_of: header });
    }
}
