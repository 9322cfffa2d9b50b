//! Intensity reconstruction by a high-pass filter (after Scheerlinck et al., 2018): the sum of the events is the
//! scene's log brightness, less its recent mean.
//!
//! An event frame shows only the edges that lie across the motion, and so changes with every turn of the gait.
//! The reconstruction looks the same however the camera moves, and is up to date after each event.

use nalgebra::Vector2;
use surefoot_geometry::patch::Plane;
use surefoot_types::Event;

/// A sensor that is wider than this, in pixels, is binned to bound the cost.
const MAX_WIDTH: usize = 480;
/// The filter's time constant, in events for each pixel rather than seconds: a camera at rest forgets nothing.
pub(crate) const TIME_CONSTANT: f32 = 8.0;
/// Lost events leave a ghost that stands still. Beyond this many for each pixel, it holds the features back.
const MAX_MISSING_PER_PIXEL: f32 = 0.2;
/// An image has formed after this many events for each pixel.
const MIN_FORMED_EVENTS: f32 = 3.0;
/// The grey levels that one event adds to the pixels around it: a binomial blur.
pub(crate) const KERNEL: [[f32; 3]; 3] = [[1.0, 2.0, 1.0], [2.0, 4.0, 2.0], [1.0, 2.0, 1.0]];

#[derive(Clone)]
pub(crate) struct Reconstruction {
    /// The sums, rounded to grey levels around 128.
    plane: Plane,
    sums: Vec<f32>,
    sensor_size: [usize; 2],
    binning: usize,
    events_per_pixel: f32,
    /// The lost events for each pixel, which decay like the sums.
    missing_per_pixel: f32,
}

impl Reconstruction {
    pub(crate) fn new(sensor_size: [usize; 2]) -> Self {
        let binning = sensor_size[0].div_ceil(MAX_WIDTH).max(1);
        let [width, height] = sensor_size.map(|length| length.div_ceil(binning).max(KERNEL.len()));
        Self {
            plane: Plane { width, height, pixels: vec![grey(0.0); width * height] },
            sums: vec![0.0; width * height],
            sensor_size,
            binning,
            events_per_pixel: 0.0,
            missing_per_pixel: 0.0,
        }
    }

    pub(crate) fn sensor_size(&self) -> [usize; 2] {
        self.sensor_size
    }

    pub(crate) fn plane(&self) -> &Plane {
        &self.plane
    }

    /// The sensor's pixels along one side of a pixel of the image.
    pub(crate) fn binning(&self) -> usize {
        self.binning
    }

    /// The events that it holds for each of the sensor's pixels, up to the time constant.
    pub(crate) fn events_per_pixel(&self) -> f32 {
        self.events_per_pixel
    }

    /// Adds an event at which the brightness changed by so many thresholds. Returns the index of its pixel in the image.
    #[inline(always)]
    pub(crate) fn add(&mut self, event: &Event, thresholds: f32) -> usize {
        let x = usize::from(event.x);
        let y = usize::from(event.y);
        let change = thresholds / (self.binning * self.binning) as f32;

        let width = self.plane.width;
        let row = (y / self.binning).clamp(1, self.plane.height - 2);
        let column = (x / self.binning).clamp(1, width - 2);
        let centre = row * width + column;
        for (first, shares) in [centre - width - 1, centre - 1, centre + width - 1].into_iter().zip(KERNEL) {
            let sums = &mut self.sums[first..first + 3];
            let pixels = &mut self.plane.pixels[first..first + 3];
            for ((sum, pixel), share) in sums.iter_mut().zip(pixels).zip(shares) {
                *sum += change * share;
                *pixel = grey(*sum);
            }
        }
        centre
    }

    /// The high-pass filter's step, after so many events for each pixel have been added, and so many were lost.
    pub(crate) fn decay(&mut self, added_per_pixel: f32, missing_per_pixel: f32) {
        self.events_per_pixel = (self.events_per_pixel + added_per_pixel).min(TIME_CONSTANT);

        let kept = self.events_per_pixel / (self.events_per_pixel + added_per_pixel).max(1e-6);
        self.missing_per_pixel = self.missing_per_pixel * kept + missing_per_pixel;
        for (sum, pixel) in self.sums.iter_mut().zip(&mut self.plane.pixels) {
            *sum *= kept;
            *pixel = grey(*sum);
        }
    }

    /// In grey levels, row after row.
    pub(crate) fn sums(&self) -> &[f32] {
        &self.sums
    }

    /// Moves each sum towards a target, by a share of the way. Returns the mean share.
    pub(crate) fn pull(&mut self, targets_and_shares: impl Iterator<Item = (f32, f32)>) -> f32 {
        let mut pulled = 0.0;
        for ((sum, pixel), (target, share)) in
            self.sums.iter_mut().zip(&mut self.plane.pixels).zip(targets_and_shares)
        {
            *sum += share * (target - *sum);
            *pixel = grey(*sum);
            pulled += share;
        }
        // What is replaced has neither ghost.
        let share = pulled / self.sums.len() as f32;
        self.events_per_pixel += share * (TIME_CONSTANT - self.events_per_pixel);
        self.missing_per_pixel *= 1.0 - share;
        share
    }

    /// Whether it shows the scene as it is, more than as it first was.
    pub(crate) fn has_formed(&self) -> bool {
        self.events_per_pixel >= MIN_FORMED_EVENTS
    }

    pub(crate) fn lacks_too_many_events(&self) -> bool {
        self.missing_per_pixel > MAX_MISSING_PER_PIXEL
    }

    pub(crate) fn clear(&mut self) {
        *self = Self::new(self.sensor_size);
    }

    /// Whether a pixel lies at least `margin` pixels inside the image.
    pub(crate) fn contains(&self, pixel: &Vector2<f32>, margin: f32) -> bool {
        pixel.min() >= margin
            && pixel.x < self.plane.width as f32 - margin
            && pixel.y < self.plane.height as f32 - margin
    }
}

#[inline(always)]
fn grey(sum: f32) -> u8 {
    (sum + 128.5) as u8
}
