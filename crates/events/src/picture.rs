//! The scene's brightness, less its recent mean, summed from the events (after Scheerlinck et al., 2018).
//!
//! A frame of events shows only the edges that lie across the motion, and so changes with every turn of the gait.
//! Their sum looks the same however the camera moves, and is up to date after each event.

use nalgebra::Vector2;
use surefoot_geometry::patch::Plane;
use surefoot_types::Event;

/// Wider sensors are binned.
const WIDEST: usize = 480;
/// The mean is over this many events for each pixel. So a camera that stands still forgets nothing.
const MEMORY: f32 = 8.0;
/// Missing events leave a ghost that stands still. Beyond this many for each pixel, it holds the features back.
const SPOILT: f32 = 0.2;
/// The grey levels of one event, spread over the pixels around it.
const SPREAD: [[f32; 3]; 3] = [[1.0, 2.0, 1.0], [2.0, 4.0, 2.0], [1.0, 2.0, 1.0]];

pub(crate) struct Picture {
    pub(crate) plane: Plane,
    /// The sensor's pixels on a side of one of its own.
    pub(crate) bin: usize,
    sums: Vec<f32>,
    /// For each of the sensor's pixels, its last event's sign: on average, an edge goes on for half a threshold more.
    overshoots: Vec<i8>,
    sensor_width: usize,
    /// The events for each pixel that it holds, up to the memory.
    pub(crate) maturity: f32,
    /// And those that it lacks.
    missing: f32,
}

impl Picture {
    pub(crate) fn new(size: [usize; 2]) -> Self {
        let bin = size[0].div_ceil(WIDEST).max(1);
        let [width, height] = size.map(|length| length.div_ceil(bin).max(3));
        let plane = Plane { width, height, pixels: vec![128; width * height] };
        Self {
            plane,
            bin,
            sums: vec![0.0; width * height],
            overshoots: vec![0; size[0] * size[1]],
            sensor_width: size[0],
            maturity: 0.0,
            missing: 0.0,
        }
    }

    /// Returns the pixel that it changed.
    #[inline(always)]
    pub(crate) fn add(&mut self, event: &Event, weight: f32) -> usize {
        let [x, y] = [event.x, event.y].map(usize::from);
        let sign = if event.is_on { 1 } else { -1 };
        let before = std::mem::replace(&mut self.overshoots[y * self.sensor_width + x], sign);
        let step = (f32::from(sign) * weight + 0.5 * f32::from(sign - before)) / (self.bin * self.bin) as f32;
        let Plane { width, height, pixels } = &mut self.plane;
        let at = (y / self.bin).clamp(1, *height - 2) * *width + (x / self.bin).clamp(1, *width - 2);
        for (first, shares) in [at - *width - 1, at - 1, at + *width - 1].into_iter().zip(SPREAD) {
            for ((sum, pixel), share) in
                self.sums[first..first + 3].iter_mut().zip(&mut pixels[first..first + 3]).zip(shares)
            {
                *sum += step * share;
                *pixel = grey(*sum);
            }
        }
        at
    }

    /// Takes out the mean, after this many events have come and this many have not.
    pub(crate) fn fade(&mut self, events: f32, missing: f32) {
        let [fresh, missing] = [events, missing].map(|count| count / self.overshoots.len() as f32);
        self.maturity = (self.maturity + fresh).min(MEMORY);
        let kept = self.maturity / (self.maturity + fresh).max(1e-6);
        self.missing = self.missing * kept + missing;
        for (sum, pixel) in self.sums.iter_mut().zip(&mut self.plane.pixels) {
            *sum *= kept;
            *pixel = grey(*sum);
        }
    }

    pub(crate) fn is_spoilt(&self) -> bool {
        self.missing > SPOILT
    }

    pub(crate) fn clear(&mut self) {
        *self = Self::new([self.sensor_width, self.overshoots.len() / self.sensor_width.max(1)]);
    }

    /// Whether a place lies this far inside.
    pub(crate) fn contains(&self, at: &Vector2<f32>, margin: f32) -> bool {
        at.min() >= margin
            && at.x < self.plane.width as f32 - margin
            && at.y < self.plane.height as f32 - margin
    }
}

#[inline(always)]
fn grey(sum: f32) -> u8 {
    (sum + 128.5) as u8
}
