//! Semi-global aggregation (Hirschmüller, 2008), in one pass down the image and in bytes.

use fearless_simd::{Simd, prelude::*, u8x32};

use crate::costs::{Costs, LANES};

/// What a path pays for a change of one pixel in disparity.
const STEP_PENALTY: u8 = 22;
/// And for a larger one, where the image is even.
const JUMP_PENALTY: u8 = 160;
/// An edge of this many grey levels halves the difference between the two.
const EDGE_CONTRAST: f32 = 2.0;

/// One pixel's costs in registers.
pub(crate) type Vectors<S, const N: usize> = [u8x32<S>; N];

/// The paths from the left, from the right and from above.
pub(crate) struct Paths<const N: usize> {
    /// For each column, the path from above, less its minimum.
    from_above: Vec<Costs<N>>,
    /// The penalty of a jump, by the difference in grey that it goes across.
    jump_penalties: [u8; 256],
}

impl<const N: usize> Paths<N> {
    pub(crate) fn new(width: usize) -> Self {
        let penalty = |contrast: usize| {
            STEP_PENALTY
                + (f32::from(JUMP_PENALTY - STEP_PENALTY) / (1.0 + contrast as f32 / EDGE_CONTRAST)) as u8
        };
        Self { from_above: vec![[[0; LANES]; N]; width], jump_penalties: std::array::from_fn(penalty) }
    }

    /// Sums the paths into the next row. `greys` are the left image's pixels in the row above and in this one.
    #[inline(always)]
    pub(crate) fn aggregate<S: Simd>(
        &mut self,
        simd: S,
        costs: &[Costs<N>],
        greys: [&[u8]; 2],
        totals: &mut [Costs<N>],
    ) {
        let [above, row] = greys;
        let width = costs.len();
        let jump = |a: u8, b: u8| self.jump_penalties[usize::from(a.abs_diff(b))];
        for x in 0..width {
            let path = extend(simd, load(simd, &self.from_above[x]), &costs[x], jump(above[x], row[x]));
            store(path, &mut self.from_above[x]);
            store(path, &mut totals[x]);
        }
        // Each step waits for the one before, so the two directions take turns.
        let mut from_left = [u8x32::splat(simd, 0); N];
        let mut from_right = from_left;
        for x in 0..width {
            let mirrored = width - 1 - x;
            from_left = extend(simd, from_left, &costs[x], jump(row[x.saturating_sub(1)], row[x]));
            add(simd, from_left, &mut totals[x]);
            from_right = extend(
                simd,
                from_right,
                &costs[mirrored],
                jump(row[(mirrored + 1).min(width - 1)], row[mirrored]),
            );
            add(simd, from_right, &mut totals[mirrored]);
        }
    }
}

/// A path's costs one pixel further, less their minimum.
#[inline(always)]
fn extend<S: Simd, const N: usize>(
    simd: S,
    path: Vectors<S, N>,
    costs: &Costs<N>,
    jump: u8,
) -> Vectors<S, N> {
    let beyond = u8x32::splat(simd, u8::MAX);
    let mut next = path;
    for vector in 0..N {
        let lower = if vector > 0 { path[vector - 1] } else { beyond }.slide::<{ LANES - 1 }>(path[vector]);
        let higher = path[vector].slide::<1>(if vector + 1 < N { path[vector + 1] } else { beyond });
        let cheapest = path[vector].min(lower.min(higher).saturating_add(STEP_PENALTY)).min(jump);
        next[vector] = cheapest.saturating_add(u8x32::load_array_ref(simd, &costs[vector]));
    }
    let minimum = least(next);
    for vector in &mut next {
        *vector -= minimum;
    }
    next
}

#[inline(always)]
pub(crate) fn least<S: Simd, const N: usize>(vectors: Vectors<S, N>) -> u8 {
    let mut least = vectors[0];
    for vector in vectors {
        least = least.min(vector);
    }
    least.reduce_min()
}

#[inline(always)]
pub(crate) fn load<S: Simd, const N: usize>(simd: S, costs: &Costs<N>) -> Vectors<S, N> {
    let mut vectors = [u8x32::splat(simd, 0); N];
    for (vector, bytes) in vectors.iter_mut().zip(costs) {
        *vector = u8x32::load_array_ref(simd, bytes);
    }
    vectors
}

#[inline(always)]
fn store<S: Simd, const N: usize>(vectors: Vectors<S, N>, costs: &mut Costs<N>) {
    for (vector, bytes) in vectors.into_iter().zip(costs) {
        *bytes = vector.to_array();
    }
}

#[inline(always)]
fn add<S: Simd, const N: usize>(simd: S, vectors: Vectors<S, N>, totals: &mut Costs<N>) {
    for (vector, bytes) in vectors.into_iter().zip(totals) {
        *bytes = vector.saturating_add(u8x32::load_array_ref(simd, bytes)).to_array();
    }
}
