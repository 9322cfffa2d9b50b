//! A median that is weighted by the likeness of grey. It puts the edges of depth on those of the image, which a block of
//! costs overshoots, and closes small holes.

use fearless_simd::{Simd, prelude::*, u8x32};
use surefoot_geometry::patch::Plane;

use crate::costs::LANES;

/// The samples along each side of the window.
const SIDE: usize = 5;
/// They lie this many pixels apart.
const SPACING: usize = 2;
/// The window reaches this many pixels from its centre.
const REACH: usize = SIDE / 2 * SPACING;
/// The weight of a sample with the centre's own grey. It falls by one for each four grey levels, and all add up within a byte.
const FULL_WEIGHT: u8 = 10;
/// A disparity that is within this many half pixels of the median stays, since it is the finer on a slope.
const TOLERANCE: u8 = 2;

/// The disparities are in half pixels, and zero where they are unknown. Those at the image's border stay.
#[inline(always)]
pub(crate) fn weighted<S: Simd>(simd: S, disparities: &[u8], image: &Plane) -> Vec<u8> {
    let mut filtered = disparities.to_vec();
    let Some(last_x) = image.width.checked_sub(REACH + LANES).filter(|last| *last >= REACH) else {
        return filtered;
    };

    for y in REACH..image.height.saturating_sub(REACH) {
        for x in (REACH..last_x + LANES).step_by(LANES) {
            let at = y * image.width + x.min(last_x);
            medians(simd, disparities, image, at).store_slice(&mut filtered[at..at + LANES]);
        }
    }
    filtered
}

/// Of one vector of pixels.
#[inline(always)]
fn medians<S: Simd>(simd: S, disparities: &[u8], image: &Plane, at: usize) -> u8x32<S> {
    let load = |bytes: &[u8], at: usize| u8x32::from_slice(simd, &bytes[at..at + LANES]);
    let zero = u8x32::splat(simd, 0);
    let centre = load(&image.pixels, at);
    let mut samples = [(zero, zero); SIDE * SIDE];
    let mut known = zero;
    let mut unknown = zero;
    for (number, sample) in samples.iter_mut().enumerate() {
        let other = at + (number / SIDE * image.width + number % SIDE) * SPACING - REACH * (image.width + 1);
        let grey = load(&image.pixels, other);
        let weight =
            u8x32::splat(simd, FULL_WEIGHT).saturating_sub((grey.max(centre) - grey.min(centre)) >> 2);
        let disparity = load(disparities, other);
        let missing = disparity.simd_eq(zero).select(weight, zero);
        *sample = (disparity, weight - missing);
        known += weight - missing;
        unknown += missing;
    }

    // The median is found bit by bit, from the highest.
    let mut median = zero;
    for bit in (0..8).rev() {
        let trial = median | (1_u8 << bit);
        let mut above = zero;
        for (disparity, weight) in &samples {
            above += disparity.simd_ge(trial).select(*weight, zero);
        }
        median = above.simd_gt(known >> 1).select(trial, median);
    }
    let own = load(disparities, at);
    let chosen = (own.max(median) - own.min(median)).simd_le(TOLERANCE).select(own, median);
    // A hole closes where the known samples have over five eighths of the weight of the others.
    known.simd_gt(unknown - (unknown >> 3) * 3).select(chosen, zero)
}
