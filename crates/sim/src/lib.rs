//! The simulator behind the demo and the tests. Internal: this interface may change in any release.
//!
//! A [`Scenario`] names a place, a gait and sensors. Its [`Simulation`] gives their measurements with exact
//! truth, directly or as a ROS 2 bag. The same seed gives the same bytes.

mod camera;
mod damage;
mod depth;
mod events;
mod gait;
mod imu;
mod legs;
mod lidar;
mod navigation;
mod places;
mod recording;
mod route;
mod scenario;
mod simulation;
mod world;

pub use camera::CameraSet;
pub use damage::{damage, fuzz};
pub use depth::DepthFrame;
pub use gait::Gait;
pub use lidar::LidarModel;
pub use places::Place;
pub use scenario::Scenario;
pub use simulation::Simulation;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;
use surefoot_geometry::Vec3;

/// A generator of its own for each use of a seed, so that measurements can be made in any order.
fn random(seed: u64, purpose: &str, index: usize) -> ChaCha8Rng {
    let mut key = [0; 32];
    key.iter_mut()
        .zip(seed.to_le_bytes().into_iter().chain(purpose.bytes()))
        .for_each(|(slot, byte)| *slot = byte);
    let mut rng = ChaCha8Rng::from_seed(key);
    rng.set_stream(index as u64);
    rng
}

fn gaussian(rng: &mut impl Rng, sigma: f64) -> f64 {
    sigma * rng.sample::<f64, _>(StandardNormal)
}

fn gaussian_vector(rng: &mut impl Rng, sigma: f64) -> Vec3 {
    Vec3::from_fn(|_, _| gaussian(rng, sigma))
}

/// The first `count` results of `make` in order, computed a few at a time on all cores.
fn in_parallel<T: Send>(count: usize, make: impl Fn(usize) -> T + Sync) -> impl Iterator<Item = T> {
    (0..count)
        .step_by(12)
        .flat_map(move |first| (first..count.min(first + 12)).into_par_iter().map(&make).collect::<Vec<_>>())
}
