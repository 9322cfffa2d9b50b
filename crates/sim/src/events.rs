//! Event cameras: each pixel fires when its log intensity has changed by its own contrast threshold.

use std::f64::consts::TAU;

use rand::RngExt;
use surefoot_geometry::Vec3;
use surefoot_types::{CameraRig, Event, Events, Stamp};

use crate::parallel::in_parallel;
use crate::random::{self, gaussian};
use crate::world::Ray;
use crate::{Simulation, camera};

/// Seconds between two renderings, and so between packets. Log intensity is interpolated linearly in between.
const PERIOD: f64 = 0.008;
/// The mean contrast threshold, in log intensity.
const THRESHOLD_MEAN: f64 = 0.16;
/// The standard deviation of the threshold from pixel to pixel.
const THRESHOLD_SIGMA: f64 = 0.02;
/// The rate of background noise, in events per pixel and second.
const BACKGROUND_RATE: f64 = 0.3;
/// The pixels of each camera that fire whatever they see.
const HOT_PIXELS: usize = 5;
/// The events of one hot pixel in each packet.
const EVENTS_PER_HOT_PIXEL: usize = 3;
/// The darkest grey level. It keeps the logarithm finite.
const MIN_INTENSITY: f64 = 10.0;

/// The lamps flicker at this many hertz.
const FLICKER_RATE: f64 = 100.0;
/// Under them, the time between two renderings is cut into this many steps.
const FLICKER_STEPS: u8 = 8;

/// What a real event camera has, beside noise.
#[derive(Clone, Copy, Debug)]
pub struct EventFlaws {
    /// The share by which the threshold for darker exceeds that for brighter.
    pub imbalance: f64,
    /// The standard deviation of that share from pixel to pixel.
    pub imbalance_sigma: f64,
    /// The seconds for which a pixel is blind after an event.
    pub refractory: f64,
    /// The amplitude of the lamps' flicker, in log intensity.
    pub flicker: f64,
}

impl EventFlaws {
    /// None.
    pub const NONE: Self = Self { imbalance: 0.0, imbalance_sigma: 0.0, refractory: 0.0, flicker: 0.0 };
    /// A sensor with untuned biases, under fluorescent lamps.
    pub const REAL: Self = Self { imbalance: 0.25, imbalance_sigma: 0.08, refractory: 5e-4, flicker: 0.1 };
}

/// One pixel's change detector. Its times count from the last rendering, in periods.
struct Detector {
    /// The log intensity when it last began to watch.
    reference: f32,
    /// For darker, and for brighter.
    thresholds: [f32; 2],
    /// While it is blind, the time at which it will take a new reference.
    wakes_at: Option<f32>,
}

impl Detector {
    /// Each starts at a random share of its threshold, so that the first events do not all come at once.
    fn new(log_intensity: f32, imbalance: f64, rng: &mut impl RngExt) -> Self {
        let threshold = THRESHOLD_MEAN + gaussian(rng, THRESHOLD_SIGMA);
        let thresholds = [0.5, -0.5].map(|half| (threshold * (1.0 + half * imbalance)) as f32);
        Self {
            reference: log_intensity + thresholds[0].min(thresholds[1]) * rng.random_range(-0.9..0.9),
            thresholds,
            wakes_at: None,
        }
    }

    /// As the log intensity goes evenly through two `levels` at two `times`: when it next fires, and whether for brighter.
    fn next_event(
        &mut self,
        times: [f32; 2],
        [before, after]: [f32; 2],
        refractory: f32,
    ) -> Option<(f32, bool)> {
        let duration = times[1] - times[0];
        if let Some(time) = self.wakes_at.take_if(|time| *time <= times[1]) {
            self.reference = before + (after - before) * (time - times[0]) / duration;
        }
        let change = after - self.reference;
        let threshold = self.thresholds[usize::from(change > 0.0)];
        (change.abs() >= threshold && self.wakes_at.is_none()).then(|| {
            self.reference += threshold.copysign(change);
            let time = times[0] + duration * ((self.reference - before) / (after - before)).clamp(0.0, 1.0);
            self.wakes_at = (refractory > 0.0).then_some(time + refractory);
            (time, change > 0.0)
        })
    }
}

impl Simulation {
    /// The packets of both event cameras, in order of time.
    pub fn events(&self) -> impl Iterator<Item = Events> {
        let [left, right] =
            [0, 1].map(|side| self.event_pair.iter().flat_map(move |pair| self.events_of(side, &pair[side])));
        left.zip(right).flat_map(<[Events; 2]>::from)
    }

    fn events_of<'a>(&'a self, side: usize, camera: &'a CameraRig) -> impl Iterator<Item = Events> + 'a {
        let bearings = camera::bearings(&camera.intrinsics);
        let width = camera.intrinsics.size[0];
        let pixels = bearings.len();
        let mut rng = random::generator(self.scenario.seed, "events", side);
        let mut before = self.log_intensities(camera, &bearings, 0.0);
        let flaws = self.scenario.event_flaws;
        let mut of_flaws = random::generator(self.scenario.seed, "thresholds", side);
        let detector = |&level| {
            Detector::new(level, flaws.imbalance + gaussian(&mut of_flaws, flaws.imbalance_sigma), &mut rng)
        };
        let mut detectors: Vec<_> = before.iter().map(detector).collect();
        let mut fired_at = vec![Stamp::MIN; pixels];
        let hot: Vec<usize> = (0..HOT_PIXELS).map(|_| rng.random_range(0..pixels)).collect();
        let background_count = (BACKGROUND_RATE * PERIOD * pixels as f64) as usize;
        let renderings = in_parallel((self.duration() / PERIOD) as usize, move |step| {
            self.log_intensities(camera, &bearings, (step + 1) as f64 * PERIOD)
        });
        renderings.enumerate().map(move |(step, after)| {
            let event = |pixel: usize, share: f32, is_on| {
                let stamp = Self::START.plus((step as f64 + f64::from(share)) * PERIOD);
                Event { stamp, x: (pixel % width) as u16, y: (pixel / width) as u16, is_on }
            };
            let mut events = Vec::new();
            // Each is a share of the period, with the lamps' light then.
            let steps = if flaws.flicker > 0.0 { FLICKER_STEPS } else { 1 };
            let knot = |knot: u8| {
                let share = f64::from(knot) / f64::from(steps);
                (
                    share as f32,
                    (flaws.flicker * (TAU * FLICKER_RATE * (step as f64 + share) * PERIOD).sin()) as f32,
                )
            };
            let knots: Vec<(f32, f32)> = (0..=steps).map(knot).collect();
            for (pixel, detector) in detectors.iter_mut().enumerate() {
                for ends in knots.windows(2).map(|pair| [pair[0], pair[1]]) {
                    let levels = ends
                        .map(|(share, light)| before[pixel] * (1.0 - share) + after[pixel] * share + light);
                    while let Some((share, is_on)) = detector.next_event(
                        ends.map(|(share, _)| share),
                        levels,
                        (flaws.refractory / PERIOD) as f32,
                    ) {
                        events.push(event(pixel, share, is_on));
                    }
                }
                detector.wakes_at = detector.wakes_at.map(|share| share - 1.0);
            }
            let mut noisy: Vec<usize> = (0..background_count).map(|_| rng.random_range(0..pixels)).collect();
            noisy.extend(hot.repeat(EVENTS_PER_HOT_PIXEL));
            events.extend(noisy.into_iter().map(|pixel| event(pixel, rng.random(), rng.random())));
            events.sort_by_key(|event| event.stamp);
            // Noise does not get through a blind pixel either.
            events.retain(|event| {
                let last = &mut fired_at[usize::from(event.y) * width + usize::from(event.x)];
                let is_awake = event.stamp.since(*last) >= 0.99 * flaws.refractory;
                *last = if is_awake { event.stamp } else { *last };
                is_awake
            });
            before = after;
            Events {
                camera: side,
                until: Self::START.plus((step + 1) as f64 * PERIOD),
                follows_gap: false,
                events,
            }
        })
    }

    /// Each pixel's log intensity. The scenario's darkness is left out: it scales all intensities alike.
    fn log_intensities(&self, camera: &CameraRig, bearings: &[Option<Vec3>], time: f64) -> Vec<f32> {
        let world_from_camera = self.place_from_base(Self::START.plus(time)) * camera.base_from_camera;
        let origin = world_from_camera.translation.vector;
        let log_intensity = |bearing: &Vec3| {
            let direction = world_from_camera * bearing;
            let range = self.world.range(&Ray::new(origin, direction), camera::SKY_RANGE);
            let intensity = camera::texture(&(origin + direction * range), range / camera.intrinsics.focal.x);
            (intensity.max(MIN_INTENSITY) as f32).ln()
        };
        bearings.iter().map(|bearing| bearing.as_ref().map_or(0.0, log_intensity)).collect()
    }
}
