//! Measures an image's noise, so that thresholds can follow it: a faint floor is enough if the image is clean.

use surefoot_geometry::patch::Plane;
use surefoot_geometry::quantile;

/// The noise is measured in runs of this many pixels.
const RUN: usize = 32;
/// There is one such run in every so many rows.
const ROW_STRIDE: usize = 16;
/// Texture adds to the measure, so this share of the runs, the smoothest, sets it.
const SMOOTH_SHARE: f64 = 0.3;
/// The mean size of the filter's response to noise of one grey level: six times that of a normal variable.
const RESPONSE: f64 = 4.79;
/// Rounding and compression leave this much, in grey levels.
const MIN_NOISE: f32 = 0.8;
/// More is taken for fine texture.
const MAX_NOISE: f32 = 2.0;
/// The share of the noise that is left after halving an image.
const LEFT_BY_HALVING: f32 = 0.4;

/// The standard deviation in grey levels, by a filter that cancels all smooth shading (Immerkær, 1996).
pub(crate) fn of(plane: &Plane) -> f32 {
    let curvature = |at: usize| {
        i32::from(plane.pixels[at - 1]) - 2 * i32::from(plane.pixels[at]) + i32::from(plane.pixels[at + 1])
    };
    let response =
        |at: usize| (curvature(at - plane.width) - 2 * curvature(at) + curvature(at + plane.width)).abs();
    let rows = (1..plane.height.saturating_sub(1)).step_by(ROW_STRIDE);
    let starts = rows.flat_map(|y| {
        (1..plane.width.saturating_sub(RUN + 1)).step_by(2 * RUN).map(move |x| y * plane.width + x)
    });
    // A saturated run has no noise to show.
    let sums = starts
        .map(|start| f64::from((start..start + RUN).map(response).sum::<i32>()))
        .filter(|sum| *sum > 0.0);
    let sigma = quantile(sums, SMOOTH_SHARE).map_or(MAX_NOISE, |sum| (sum / RUN as f64 / RESPONSE) as f32);
    sigma.clamp(MIN_NOISE, MAX_NOISE)
}

/// That of a level of the pyramid. Rounding keeps the coarse ones from having less.
pub(crate) fn on_level(noise: f32, level: usize) -> f32 {
    if level == 0 { noise } else { (noise * LEFT_BY_HALVING).max(0.5) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn noise_is_measured_through_shading() {
        // The sum of two uniform draws from 0 to 3 has a standard deviation of 1.58.
        let pixel = |at: usize| {
            let hash = (at as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let hash = (hash ^ hash >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 40;
            (at % 200 + (hash % 4 + hash / 4 % 4) as usize) as u8
        };
        let noise = of(&Plane { width: 200, height: 400, pixels: (0..80_000).map(pixel).collect() });
        assert!((noise - 1.58).abs() < 0.25, "{noise}");
    }
}
