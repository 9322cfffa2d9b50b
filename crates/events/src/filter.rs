//! A background-activity filter on the surface of active events, and a mask of hot pixels.

use surefoot_types::{Event, Stamp};

/// An event is supported if a neighbouring pixel fired within this many µs before it.
const SUPPORT_MICROS: u32 = 10_000;
/// The hot pixels are found anew every this many seconds.
const HOT_PIXEL_PERIOD: f64 = 0.2;
/// A hot pixel fires more than this many times as often as its neighbours do on average.
const HOT_RATIO: f32 = 5.0;
/// It exceeds that by this many events in a period, so that a few events among silent neighbours are not hot.
const HOT_MARGIN: f32 = 12.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// Part of an edge that moves.
    Supported,
    /// Background noise, or a faint edge.
    Isolated,
    /// From a pixel that fires by itself.
    Hot,
}

/// Its arrays have a border of one pixel, so that every pixel has eight neighbours.
pub(crate) struct NoiseFilter {
    width: usize,
    /// The surface of active events: each pixel's latest stamp, in µs, wrapped.
    latest: Vec<u32>,
    /// Each pixel's events since the hot pixels were last found.
    counts: Vec<u16>,
    is_hot: Vec<bool>,
    hot_pixels_found_at: Stamp,
}

impl NoiseFilter {
    pub(crate) fn new([width, height]: [usize; 2]) -> Self {
        let area = (width + 2) * (height + 2);
        Self {
            width: width + 2,
            latest: vec![0; area],
            counts: vec![0; area],
            is_hot: vec![false; area],
            hot_pixels_found_at: Stamp(i64::MIN),
        }
    }

    /// The event must lie on the sensor.
    #[inline(always)]
    pub(crate) fn classify(&mut self, event: &Event) -> Verdict {
        let index = self.index(event);
        let now = (event.stamp.0 / 1000) as u32;
        self.counts[index] = self.counts[index].saturating_add(1);
        if self.is_hot[index] {
            return Verdict::Hot;
        }
        self.latest[index] = now;
        let ages = self.neighbours(index).map(|other| now.wrapping_sub(self.latest[other]));
        let youngest = ages.into_iter().fold(u32::MAX, u32::min);
        if youngest < SUPPORT_MICROS { Verdict::Supported } else { Verdict::Isolated }
    }

    pub(crate) fn is_hot(&self, event: &Event) -> bool {
        self.is_hot[self.index(event)]
    }

    #[inline(always)]
    fn index(&self, event: &Event) -> usize {
        (usize::from(event.y) + 1) * self.width + usize::from(event.x) + 1
    }

    /// Finds the hot pixels anew, if that is due.
    pub(crate) fn update_hot_pixels(&mut self, now: Stamp) {
        if now.since(self.hot_pixels_found_at).abs() < HOT_PIXEL_PERIOD {
            return;
        }
        for index in self.width + 1..self.counts.len() - self.width - 1 {
            let count = f32::from(self.counts[index]);
            let around =
                || self.neighbours(index).map(|other| f32::from(self.counts[other])).iter().sum::<f32>();
            // The first test spares most pixels the sum.
            self.is_hot[index] = count > HOT_MARGIN && count > HOT_MARGIN + HOT_RATIO * around() / 8.0;
        }
        self.counts.fill(0);
        self.hot_pixels_found_at = now;
    }

    #[inline(always)]
    fn neighbours(&self, index: usize) -> [usize; 8] {
        let above = index - self.width;
        let below = index + self.width;
        [above - 1, above, above + 1, index - 1, index + 1, below - 1, below, below + 1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edge_is_supported_noise_is_isolated_and_a_busy_pixel_becomes_hot() {
        let mut filter = NoiseFilter::new([20, 20]);
        let classify = |filter: &mut NoiseFilter, time: f64, x, y| {
            filter.classify(&Event { stamp: Stamp::from_seconds(time), x, y, is_on: true })
        };
        assert!(
            classify(&mut filter, 1.0, 0, 0) == Verdict::Isolated
                && classify(&mut filter, 1.001, 0, 1) == Verdict::Supported
        );
        assert!(classify(&mut filter, 1.1, 1, 1) == Verdict::Isolated);
        assert!(
            (0..50)
                .all(|step| classify(&mut filter, 1.2 + 1e-3 * f64::from(step), 19, 19) == Verdict::Isolated)
        );
        filter.update_hot_pixels(Stamp::from_seconds(1.3));
        assert!(
            classify(&mut filter, 1.3, 19, 19) == Verdict::Hot
                && classify(&mut filter, 1.301, 18, 19) == Verdict::Isolated
        );
    }
}
