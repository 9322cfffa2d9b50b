//! An image at halving resolutions, and the patches that are cut from it.

use nalgebra::Vector2;
use surefoot_geometry::patch::{Patch, Plane};

/// The coarsest level is at least this many pixels on its shorter side.
const MIN_SIDE: usize = 24;
/// The most noise that is left on the levels above the finest, in grey levels.
const COARSE_NOISE: f32 = 0.8;

/// 8 x 8 pixels that are aligned by a shift, on a coarse level.
pub(crate) type CoarsePatch = Patch<64, 2>;

/// The coarse patch around a pixel of a level above the finest, where halving has left little noise.
pub(crate) fn coarse_patch(plane: &Plane, centre: Vector2<f32>) -> Option<CoarsePatch> {
    CoarsePatch::cut_above(plane, centre, COARSE_NOISE)
}

/// Two thirds of the size: each three pixels become two.
pub(crate) fn two_thirds(plane: &Plane) -> Plane {
    let width = plane.width / 3 * 2;
    let height = plane.height / 3 * 2;
    let mut pixels = Vec::with_capacity(width * height);
    for y in 0..height {
        let row = |offset: usize| {
            plane.pixels[(y / 2 * 3 + offset) * plane.width..][..plane.width].as_chunks::<3>().0
        };
        for (outer, middle) in row(y % 2 * 2).iter().zip(row(1)) {
            let [a, b, c] = [0, 1, 2].map(|i| 2 * u16::from(outer[i]) + u16::from(middle[i]));
            pixels.extend([a, c].map(|side| ((2 * side + b + 4) / 9) as u8));
        }
    }
    Plane { width, height, pixels }
}

/// The pyramid over an image: finest first, with at least two levels.
pub(crate) fn build(finest: Plane) -> Vec<Plane> {
    let mut levels = vec![finest];
    while let Some(last) =
        levels.last().filter(|last| levels.len() < 2 || last.width.min(last.height) >= 2 * MIN_SIDE)
    {
        levels.push(last.halved());
    }
    levels
}

/// A pixel's coordinates this many levels coarser; a negative number means finer.
pub(crate) fn on_level(pixel: Vector2<f32>, levels_up: i32) -> Vector2<f32> {
    (pixel.add_scalar(0.5) * 0.5_f32.powi(levels_up)).add_scalar(-0.5)
}
