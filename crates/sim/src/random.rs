//! Seeded random numbers.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use surefoot_geometry::Vec3;

/// An independent generator for each `purpose` and `index`, so that measurements can be made in any order.
///
/// The text of `purpose` is part of the key: to reword it changes the simulator's output.
pub(crate) fn generator(seed: u64, purpose: &str, index: usize) -> ChaCha8Rng {
    let mut key = [0; 32];
    for (slot, byte) in key.iter_mut().zip(seed.to_le_bytes().into_iter().chain(purpose.bytes())) {
        *slot = byte;
    }
    let mut rng = ChaCha8Rng::from_seed(key);
    rng.set_stream(index as u64);
    rng
}

pub(crate) fn gaussian(rng: &mut impl RngExt, sigma: f64) -> f64 {
    sigma * rng.sample::<f64, _>(StandardNormal)
}

pub(crate) fn gaussian_vector(rng: &mut impl RngExt, sigma: f64) -> Vec3 {
    Vec3::from_fn(|_, _| gaussian(rng, sigma))
}
