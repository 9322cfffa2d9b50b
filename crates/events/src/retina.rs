//! One event camera, from its events to its image: the filter, the pixels' model, and the reconstruction.

use surefoot_types::{Event, Stamp};

use crate::counts::Counts;
use crate::filter::{NoiseFilter, Verdict};
use crate::pixels::Pixels;
use crate::reconstruction::Reconstruction;
use crate::stream::Batch;

/// With fewer supported events for each pixel and second, nothing moves.
const MIN_ACTIVITY: f32 = 0.1;

/// A pixel that is about to fire has made this share of its change.
const ANTICIPATED_SHARE: f32 = 0.8;

pub(crate) struct Retina {
    pub(crate) image: Reconstruction,
    filter: NoiseFilter,
    pixels: Pixels,
    sensor_pixels: f32,
    is_quiet: bool,
    /// The events of the open batch that have been added, and those among them that had support.
    added: u32,
    supported: u32,
    counts: Counts,
}

impl Retina {
    /// On average, the brightness goes on for half a threshold beyond a pixel's last event.
    pub(crate) fn new(size: [usize; 2]) -> Self {
        Self::with_follow_through(size, 0.5)
    }

    /// One for [`Self::anticipated`], which itself adds a part of that.
    pub(crate) fn anticipating(size: [usize; 2]) -> Self {
        Self::with_follow_through(size, 0.3)
    }

    fn with_follow_through(size: [usize; 2], follow_through: f32) -> Self {
        Self {
            image: Reconstruction::new(size),
            filter: NoiseFilter::new(size),
            pixels: Pixels::new(size, follow_through),
            sensor_pixels: (size[0] * size[1]) as f32,
            is_quiet: true,
            added: 0,
            supported: 0,
            counts: Counts::default(),
        }
    }

    /// Adds an event that stands for `weight` events, unless it is noise. Returns the index of its pixel in the image.
    #[inline(always)]
    pub(crate) fn add(&mut self, event: &Event, weight: f32) -> Option<usize> {
        match self.filter.classify(event) {
            Verdict::Hot => self.counts.hot += 1,
            Verdict::Isolated if self.is_quiet => self.counts.noise += 1,
            verdict => {
                self.added += 1;
                self.supported += u32::from(verdict == Verdict::Supported);
                return Some(self.image.add(event, self.pixels.change(event, weight)));
            }
        }
        None
    }

    /// Ends a batch whose events have been added. It was from `start` to `end`.
    pub(crate) fn finish(&mut self, batch: &Batch, start: Stamp, end: Stamp) {
        let per_pixel = batch.weight * self.pixels.motion_share() / self.sensor_pixels;
        self.filter.update_hot_pixels(end);
        self.image.decay(
            std::mem::take(&mut self.added) as f32 * per_pixel,
            batch.missing as f32 / self.sensor_pixels,
        );
        self.is_quiet =
            std::mem::take(&mut self.supported) as f32 * per_pixel < MIN_ACTIVITY * end.since(start) as f32;
    }

    /// The image as it is at `now`, given the events of the `horizon` seconds after that.
    ///
    /// A pixel that turns back must first undo its last threshold, so the sum of the events trails the scene by nearly a
    /// pixel. One that is about to fire has made most of that change already.
    pub(crate) fn anticipated<'a>(
        &self,
        upcoming: impl Iterator<Item = &'a Event>,
        now: Stamp,
        horizon: f64,
    ) -> Reconstruction {
        let mut image = self.image.clone();
        let [width, height] = image.sensor_size();
        let mut has_fired = vec![false; width * height];

        for event in upcoming.filter(|event| !self.is_quiet && !self.filter.is_hot(event)) {
            if !std::mem::replace(&mut has_fired[usize::from(event.y) * width + usize::from(event.x)], true) {
                let nearness = 1.0 - (event.stamp.since(now) / horizon) as f32;
                image.add(event, ANTICIPATED_SHARE * nearness * self.pixels.pending_change(event));
            }
        }
        image
    }

    /// Whether the last batch had only noise and flicker.
    pub(crate) fn is_quiet(&self) -> bool {
        self.is_quiet
    }

    /// The events that have been left out.
    pub(crate) fn counts(&self) -> Counts {
        self.counts
    }
}
