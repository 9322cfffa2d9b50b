//! Event cameras: each pixel fires when the logarithm of its light has changed by its own threshold.

use rand::Rng;
use surefoot_geometry::Vec3;
use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};
use surefoot_types::{CameraRig, Event, Events};

use crate::world::Ray;
use crate::{Simulation, camera, gaussian};

/// Seconds between two renderings, and so between packets. The light changes evenly in between.
const PERIOD: f64 = 0.008;
/// The thresholds' mean and standard deviation.
const THRESHOLD: (f64, f64) = (0.16, 0.02);
/// Background events for each pixel and second.
const BACKGROUND: f64 = 0.3;
/// The hot pixels, and the events of each in a packet.
const HOT: (usize, usize) = (5, 3);

pub(crate) fn intrinsics() -> Intrinsics {
    let model = Model::Unified(0.0, [-0.1, 0.02, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    Intrinsics { focal: Pixel::repeat(160.0), centre: Pixel::new(121.0, 88.5), size: [240, 180], model }
}

impl Simulation {
    /// The packets of both event cameras, in order of time.
    pub fn events(&self) -> impl Iterator<Item = Events> {
        let [left, right] =
            [0, 1].map(|side| self.event_pair.iter().flat_map(move |pair| self.events_of(side, &pair[side])));
        left.zip(right).flat_map(<[Events; 2]>::from)
    }

    fn events_of<'a>(&'a self, side: usize, own: &'a CameraRig) -> impl Iterator<Item = Events> + 'a {
        let rays = camera::rays(&own.intrinsics);
        let mut rng = crate::random(self.scenario.seed, "events", side);
        let width = own.intrinsics.size[0];
        let mut before = self.light(own, &rays, 0.0);
        let mut pixel = |light: &f32| {
            let threshold = (THRESHOLD.0 + gaussian(&mut rng, THRESHOLD.1)) as f32;
            (light + threshold * rng.random_range(-0.9..0.9), threshold)
        };
        let mut pixels: Vec<(f32, f32)> = before.iter().map(&mut pixel).collect();
        let hot: Vec<usize> = (0..HOT.0).map(|_| rng.random_range(0..pixels.len())).collect();
        let renderings = crate::in_parallel((self.duration() / PERIOD) as usize, move |step| {
            self.light(own, &rays, (step + 1) as f64 * PERIOD)
        });
        renderings.enumerate().map(move |(step, after)| {
            let event = |at: usize, share: f32, is_on| {
                let stamp = Self::START.plus((step as f64 + f64::from(share)) * PERIOD);
                Event { stamp, x: (at % width) as u16, y: (at / width) as u16, is_on }
            };
            let mut events = Vec::new();
            for (at, (level, threshold)) in pixels.iter_mut().enumerate() {
                while (after[at] - *level).abs() >= *threshold {
                    *level += threshold.copysign(after[at] - *level);
                    events.push(event(
                        at,
                        ((*level - before[at]) / (after[at] - before[at])).clamp(0.0, 1.0),
                        after[at] > before[at],
                    ));
                }
            }
            let background: Vec<usize> = (0..(BACKGROUND * PERIOD * pixels.len() as f64) as usize)
                .map(|_| rng.random_range(0..pixels.len()))
                .collect();
            events.extend(
                background.iter().chain(&hot.repeat(HOT.1)).map(|at| event(*at, rng.random(), rng.random())),
            );
            events.sort_by_key(|event| event.stamp);
            before = after;
            Events { camera: side, until: Self::START.plus((step + 1) as f64 * PERIOD), events }
        })
    }

    /// The logarithm of each pixel's light. Darkness that blinds the frame cameras changes nothing in it.
    fn light(&self, own: &CameraRig, rays: &[Option<Vec3>], time: f64) -> Vec<f32> {
        let pose = self.world_from_base(Self::START.plus(time)) * own.base_from_camera;
        let light = |ray: &Vec3| {
            let origin = pose.translation.vector;
            let direction = pose * ray;
            let range = self.world.cast(&Ray::new(origin, direction), 200.0);
            (camera::texture(&(origin + direction * range), range / own.intrinsics.focal.x).max(10.0) as f32)
                .ln()
        };
        rays.iter().map(|ray| ray.as_ref().map_or(0.0, light)).collect()
    }
}
