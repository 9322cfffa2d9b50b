//! Tells a sensor's noise from its signal, by its surface of active events.

use surefoot_types::{Event, Stamp};

/// An event is supported by a neighbour's within this many seconds.
const SUPPORT: f64 = 0.01;
/// Hot pixels are looked for every this many seconds.
const REVIEW: f64 = 0.2;
/// A hot pixel has this many events in that time, plus this many times its neighbours' mean.
const HOT: (f32, f32) = (12.0, 5.0);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// Part of an edge that moves.
    Supported,
    /// Background noise, or a faint edge.
    Lone,
    Hot,
}

pub(crate) struct Filter {
    /// With a border of one pixel.
    width: usize,
    /// The surface of active events: each pixel's latest stamp, in µs, wrapped.
    latest: Vec<u32>,
    /// Since the last review.
    counts: Vec<u16>,
    is_hot: Vec<bool>,
    reviewed: Stamp,
}

impl Filter {
    pub(crate) fn new([width, height]: [usize; 2]) -> Self {
        let area = (width + 2) * (height + 2);
        Self {
            width: width + 2,
            latest: vec![0; area],
            counts: vec![0; area],
            is_hot: vec![false; area],
            reviewed: Stamp(i64::MIN),
        }
    }

    /// The event must lie on the sensor.
    #[inline(always)]
    pub(crate) fn judge(&mut self, event: &Event) -> Verdict {
        let at = (usize::from(event.y) + 1) * self.width + usize::from(event.x) + 1;
        let now = (event.stamp.0 / 1000) as u32;
        self.counts[at] = self.counts[at].saturating_add(1);
        if self.is_hot[at] {
            return Verdict::Hot;
        }
        self.latest[at] = now;
        let youngest = self
            .neighbours(at)
            .map(|other| now.wrapping_sub(self.latest[other]))
            .into_iter()
            .fold(u32::MAX, u32::min);
        if youngest < (SUPPORT * 1e6) as u32 { Verdict::Supported } else { Verdict::Lone }
    }

    /// Finds the hot pixels anew, if that is due.
    pub(crate) fn review(&mut self, now: Stamp) {
        if now.since(self.reviewed).abs() >= REVIEW {
            for at in self.width + 1..self.counts.len() - self.width - 1 {
                let own = f32::from(self.counts[at]);
                let around = || self.neighbours(at).map(|other| f32::from(self.counts[other]));
                self.is_hot[at] = own > HOT.0 && own > HOT.0 + HOT.1 * around().iter().sum::<f32>() / 8.0;
            }
            self.counts.fill(0);
            self.reviewed = now;
        }
    }

    #[inline(always)]
    fn neighbours(&self, at: usize) -> [usize; 8] {
        let [above, below] = [at - self.width, at + self.width];
        [above - 1, above, above + 1, at - 1, at + 1, below - 1, below, below + 1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edge_is_supported_noise_is_lone_and_a_busy_pixel_becomes_hot() {
        let mut filter = Filter::new([20, 20]);
        let judge = |filter: &mut Filter, time: f64, x, y| {
            filter.judge(&Event { stamp: Stamp::from_seconds(time), x, y, is_on: true })
        };
        assert!(
            judge(&mut filter, 1.0, 0, 0) == Verdict::Lone
                && judge(&mut filter, 1.001, 0, 1) == Verdict::Supported
        );
        assert!(judge(&mut filter, 1.1, 1, 1) == Verdict::Lone);
        assert!(
            (0..50).all(|step| judge(&mut filter, 1.2 + 1e-3 * f64::from(step), 19, 19) == Verdict::Lone)
        );
        filter.review(Stamp::from_seconds(1.3));
        assert!(
            judge(&mut filter, 1.3, 19, 19) == Verdict::Hot
                && judge(&mut filter, 1.301, 18, 19) == Verdict::Lone
        );
    }
}
