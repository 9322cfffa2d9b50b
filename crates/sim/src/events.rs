//! Event cameras: each pixel fires when its log intensity has changed by its own contrast threshold.

use rand::Rng;
use surefoot_geometry::Vec3;
use surefoot_types::{CameraRig, Event, Events};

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

/// One pixel's change detector.
struct Detector {
    /// The log intensity at its last event.
    reference: f32,
    threshold: f32,
}

impl Detector {
    /// Each starts at a random share of its threshold, so that the first events do not all come at once.
    fn new(log_intensity: f32, rng: &mut impl Rng) -> Self {
        let threshold = (THRESHOLD_MEAN + gaussian(rng, THRESHOLD_SIGMA)) as f32;
        Self { reference: log_intensity + threshold * rng.random_range(-0.9..0.9), threshold }
    }

    /// As the log intensity goes from `before` to `after`: the share of the way at which it next fires, if it does.
    fn next_crossing(&mut self, before: f32, after: f32) -> Option<f32> {
        let change = after - self.reference;
        (change.abs() >= self.threshold).then(|| {
            self.reference += self.threshold.copysign(change);
            ((self.reference - before) / (after - before)).clamp(0.0, 1.0)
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
        let mut detectors: Vec<_> = before.iter().map(|&level| Detector::new(level, &mut rng)).collect();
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
            for (pixel, detector) in detectors.iter_mut().enumerate() {
                while let Some(share) = detector.next_crossing(before[pixel], after[pixel]) {
                    events.push(event(pixel, share, after[pixel] > before[pixel]));
                }
            }
            let mut noisy: Vec<usize> = (0..background_count).map(|_| rng.random_range(0..pixels)).collect();
            noisy.extend(hot.repeat(EVENTS_PER_HOT_PIXEL));
            events.extend(noisy.into_iter().map(|pixel| event(pixel, rng.random(), rng.random())));
            events.sort_by_key(|event| event.stamp);
            before = after;
            Events { camera: side, until: Self::START.plus((step + 1) as f64 * PERIOD), events }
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
