//! Picks each pixel's disparity, and checks it from the right image's side.

use fearless_simd::{Simd, prelude::*, u8x32};

use crate::costs::{Costs, LANES};
use crate::paths::{least, load};

/// Each left pixel's disparity in one row, in half pixels. It is zero where there is no clear one.
#[inline(always)]
pub(crate) fn pick<S: Simd, const N: usize>(simd: S, totals: &[Costs<N>], disparities: &mut [u8]) {
    let from_right = winners_from_right(simd, totals);
    for (x, (totals, disparity)) in totals.iter().zip(disparities).enumerate() {
        let vectors = load(simd, totals);
        let minimum = least(vectors);
        let mut winners = 0_u128;
        for (number, vector) in vectors.into_iter().enumerate() {
            winners |= u128::from(vector.simd_eq(minimum).to_bitmask()) << (number * LANES);
        }
        let best = winners.trailing_zeros() as usize;
        let is_mutual = x >= best && usize::from(from_right[x - best]).abs_diff(best) <= 1;
        let totals = totals.as_flattened();
        // At either end of the range, the true minimum may lie beyond it.
        *disparity = match totals.get(best.wrapping_sub(1)).zip(totals.get(best + 1)) {
            Some((before, after)) if is_mutual => {
                // The costs have the shape of a V, whose tip is a quarter of a pixel off when one side is twice as high.
                let before = u16::from(before - minimum);
                let after = u16::from(after - minimum);
                2 * best as u8 + u8::from(before > 2 * after) - u8::from(after > 2 * before)
            }
            _ => 0,
        };
    }
}

/// Each right pixel's disparity of least cost. Its candidates lie on a diagonal of the costs, so the best so far moves
/// up by one lane with each left pixel.
#[inline(always)]
fn winners_from_right<S: Simd, const N: usize>(simd: S, totals: &[Costs<N>]) -> Vec<u8> {
    let none = u8x32::splat(simd, u8::MAX);
    let lanes = u8x32::load_array(simd, std::array::from_fn(|lane| lane as u8));
    let mut costs = [none; N];
    let mut winners = [none; N];
    let mut finished = Vec::with_capacity(totals.len() + N * LANES);
    for totals in totals {
        for vector in (0..N).rev() {
            let best =
                if vector > 0 { costs[vector - 1] } else { none }.slide::<{ LANES - 1 }>(costs[vector]);
            let winner =
                if vector > 0 { winners[vector - 1] } else { none }.slide::<{ LANES - 1 }>(winners[vector]);
            let own = u8x32::load_array_ref(simd, &totals[vector]);
            costs[vector] = own.min(best);
            winners[vector] = costs[vector].simd_eq(best).select(winner, lanes + (vector * LANES) as u8);
        }
        finished.push(winners[N - 1][LANES - 1]);
    }
    finished.extend(winners.iter().flat_map(|vector| vector.to_array()).rev().skip(1));
    finished.split_off(N * LANES - 1)
}
