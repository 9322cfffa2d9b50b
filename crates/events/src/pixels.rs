//! What each event says of its pixel's brightness. A real pixel's two thresholds differ, it is blind for a moment after
//! each event, and a lamp's flicker makes it fire although nothing moves.

use surefoot_types::{Event, Stamp};

/// A pixel's balance is the mean polarity of about this many of its events. Its brightness is bounded, so over many events
/// what is left is the difference of its thresholds.
const BALANCE_EVENTS: f32 = 150.0;
/// The same for all pixels together, in events for each.
const SENSOR_BALANCE_EVENTS: f32 = 40.0;
/// At first the thresholds are taken to be equal, as surely as so many events for each pixel would show.
const PRIOR_BALANCE_EVENTS: f32 = 2.0;
/// No sensor is blind for longer, in µs. A longer least interval only means that nothing has moved fast.
const MAX_REFRACTORY: u32 = 3000;
/// A whole number of flickers on mains of both 50 and 60 Hz, in ns.
pub(crate) const FLICKER_CYCLE: i64 = 50_000_000;
/// A pixel that turns back this often within one such cycle flickers.
const MIN_FLICKER_REVERSALS: u8 = 2;
/// It may end the cycle this many thresholds from where it began, with nothing moving.
const FLICKER_PLAY: f32 = 1.5;
/// Under flicker alone, up to the first of these shares of the events is left uncancelled. Motion alone leaves at least the second.
const UNCANCELLED_SHARES: [f32; 2] = [0.05, 0.5];

#[derive(Clone, Copy, Default)]
struct Pixel {
    /// Of its last event, in µs, wrapped.
    fired_at: u32,
    /// Beyond the whole sensor's.
    balance: f32,
    /// Of its last event; zero before the first.
    polarity: i8,
    /// The number of that event's flicker cycle, wrapped.
    cycle: u16,
    /// Its change in that cycle, in thresholds.
    net: f32,
    /// How often it has turned back in it.
    reversals: u8,
}

impl Pixel {
    /// The part of its change that flicker does not explain.
    #[inline(always)]
    fn uncancelled(&self) -> f32 {
        (self.net.abs() - if self.reversals < MIN_FLICKER_REVERSALS { 0.0 } else { FLICKER_PLAY }).max(0.0)
    }
}

/// The events of one flicker cycle.
#[derive(Default)]
struct Cycle {
    end: Stamp,
    number: u16,
    events: f32,
    /// The sum of their changes, before they were balanced.
    sum: f32,
    /// The sum of what their pixels have left uncancelled.
    uncancelled: f32,
}

pub(crate) struct Pixels {
    width: usize,
    pixels: Vec<Pixel>,
    /// The thresholds by which the brightness is taken to have gone on beyond a pixel's last event.
    follow_through: f32,
    /// The mean polarity of all pixels.
    balance: f32,
    /// The events for each pixel that this is from.
    balance_events: f32,
    /// The least time between two events of one pixel, in µs.
    refractory: u32,
    cycle: Cycle,
    motion_share: f32,
}

impl Pixels {
    pub(crate) fn new([width, height]: [usize; 2], follow_through: f32) -> Self {
        Self {
            width,
            pixels: vec![Pixel::default(); width * height],
            follow_through,
            balance: 0.0,
            balance_events: PRIOR_BALANCE_EVENTS,
            refractory: u32::MAX,
            cycle: Cycle { end: Stamp::MIN, ..Cycle::default() },
            motion_share: 1.0,
        }
    }

    /// From 0 to 1: the share of the latest events that are from motion rather than from flicker.
    pub(crate) fn motion_share(&self) -> f32 {
        self.motion_share
    }

    /// The change of log brightness, in mean thresholds, at an event that stands for `weight` events.
    #[inline(always)]
    pub(crate) fn change(&mut self, event: &Event, weight: f32) -> f32 {
        if event.stamp >= self.cycle.end {
            self.begin_cycle(event.stamp);
        }
        let pixel = &mut self.pixels[usize::from(event.y) * self.width + usize::from(event.x)];
        let polarity = if event.is_on { 1 } else { -1 };
        let previous = std::mem::replace(&mut pixel.polarity, polarity);

        // While the pixel was blind, the brightness went on changing as fast as afterwards.
        let now = (event.stamp.0 / 1000) as u32;
        let interval = now.wrapping_sub(std::mem::replace(&mut pixel.fired_at, now));
        self.refractory = self.refractory.min(interval);
        let blind = if self.refractory <= MAX_REFRACTORY { self.refractory as f32 } else { 0.0 };
        let missed = blind / (interval as f32 - blind).max(blind).max(1.0);
        let thresholds = f32::from(polarity) + f32::from(previous + polarity) / 2.0 * missed;

        let balanced = thresholds - self.balance - pixel.balance;
        pixel.balance += balanced / BALANCE_EVENTS;

        if pixel.cycle == self.cycle.number {
            self.cycle.uncancelled -= pixel.uncancelled();
            pixel.net += balanced;
            pixel.reversals = pixel.reversals.saturating_add(u8::from(polarity != previous));
        } else {
            *pixel = Pixel { cycle: self.cycle.number, net: balanced, reversals: 0, ..*pixel };
        }
        self.cycle.uncancelled += pixel.uncancelled();
        self.cycle.events += 1.0;
        self.cycle.sum += thresholds;

        balanced * weight + self.follow_through * f32::from(polarity - previous)
    }

    /// The change that a pixel will have made by its next event, and that the sum of its events still lacks.
    pub(crate) fn pending_change(&self, next: &Event) -> f32 {
        let last = self.pixels[usize::from(next.y) * self.width + usize::from(next.x)].polarity;
        (if next.is_on { 1.0 } else { -1.0 }) - self.follow_through * f32::from(last)
    }

    #[cold]
    fn begin_cycle(&mut self, now: Stamp) {
        let Cycle { end, number, events, sum, uncancelled } = self.cycle;
        if events > 0.0 {
            let per_pixel = events / self.pixels.len() as f32;
            self.balance_events = (self.balance_events + per_pixel).min(SENSOR_BALANCE_EVENTS.max(per_pixel));
            self.balance += (sum / events - self.balance) * per_pixel / self.balance_events;
            let [of_flicker, of_motion] = UNCANCELLED_SHARES;
            self.motion_share =
                ((uncancelled / events - of_flicker) / (of_motion - of_flicker)).clamp(0.0, 1.0);
            tracing::trace!(events, uncancelled, self.balance, self.refractory, "a flicker cycle");
        }
        let next = Stamp(end.0.saturating_add(FLICKER_CYCLE));
        let end = if next > now { next } else { Stamp(now.0.saturating_add(FLICKER_CYCLE)) };
        self.cycle = Cycle { end, number: number.wrapping_add(1), ..Cycle::default() };
    }
}
