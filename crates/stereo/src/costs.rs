//! How unlike each left pixel is to the right pixels that it may match: Quenzel's scaled gradient field (SGF), and the
//! census transform.

use fearless_simd::{Simd, prelude::*, u8x32};
use surefoot_geometry::patch::Plane;

/// The disparities in one SIMD vector.
pub(crate) const LANES: usize = 32;
/// One pixel's costs at `N` times [`LANES`] disparities, from zero.
pub(crate) type Costs<const N: usize> = [[u8; LANES]; N];

/// A regularised gradient is shorter than one, which is stored as this.
const UNIT: f32 = 127.0;
/// A vertical gradient counts for this share, since a horizontal edge tells no disparity.
const VERTICAL_WEIGHT: f32 = 0.6;
/// SGF's `τ`: shorter squared gradients are mostly noise.
const TAU: f32 = 0.08;
/// The cost of an SGF of one, which unrelated pixels have. They differ in as many bits of the census.
const SGF_UNIT: i16 = 8;
/// Opposite gradients cost no more than this.
const MAX_SGF: i16 = 11;
/// Each bit of the census compares the pixel with the one at such an offset, in x and y.
const CENSUS: [[[isize; 2]; 8]; 2] = [
    [[-1, -1], [0, -1], [1, -1], [-1, 0], [1, 0], [-1, 1], [0, 1], [1, 1]],
    [[-2, -2], [0, -2], [2, -2], [-2, 0], [2, 0], [-2, 2], [0, 2], [2, 2]],
];
/// The pixels around an image that have no features.
const BORDER: usize = 2;

/// The measure of dissimilarity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cost {
    /// The scaled gradient field alone.
    Sgf,
    /// The census transform alone.
    Census,
    /// The mean of both.
    #[default]
    Mixed,
}

/// What is compared of one row's pixels. Beyond them lie pixels that match nothing.
struct Features {
    /// The regularised gradients' x and y, in units of [`UNIT`].
    gradients: [Vec<i16>; 2],
    /// One over their squared lengths, scaled so that the high half of its product with two gradients is a cost.
    scales: Vec<i16>,
    census: [Vec<u8>; 2],
}

impl Features {
    fn new(length: usize) -> Self {
        Self {
            gradients: [0; 2].map(|_| vec![0; length]),
            scales: vec![0; length],
            census: [0; 2].map(|_| vec![0x55; length]),
        }
    }

    /// Takes those of a row, or of the nearest one that has features. `epsilon` is the image's mean squared gradient.
    #[inline(always)]
    fn describe(&mut self, image: &Plane, y: usize, epsilon: f32) {
        let y = y.clamp(BORDER, image.height - 1 - BORDER);
        let inner = BORDER..image.width - BORDER;
        let shifted = |[x, down]: [isize; 2]| {
            &image.pixels[(y.wrapping_add_signed(down) * image.width + BORDER).wrapping_add_signed(x)..]
                [..inner.len()]
        };
        let [left, right, above, below] = [[-1, 0], [1, 0], [0, -1], [0, 1]].map(shifted);
        let [along, down] = self.gradients.each_mut().map(|row| &mut row[inner.clone()]);
        let scales = &mut self.scales[inner.clone()];
        for x in 0..inner.len() {
            let dx = f32::from(right[x]) - f32::from(left[x]);
            let dy = (f32::from(below[x]) - f32::from(above[x])) * VERTICAL_WEIGHT;
            let squared = dx * dx + dy * dy;
            let regularised = UNIT / (squared + epsilon).sqrt();
            along[x] = rounded(dx * regularised);
            down[x] = rounded(dy * regularised);
            scales[x] = rounded(
                f32::from(SGF_UNIT) * 65536.0 / (squared * regularised * regularised).max(TAU * UNIT * UNIT),
            );
        }
        for (bytes, offsets) in self.census.iter_mut().zip(CENSUS) {
            for offset in offsets {
                for ((byte, centre), other) in
                    bytes[inner.clone()].iter_mut().zip(shifted([0, 0])).zip(shifted(offset))
                {
                    *byte = *byte << 1 | u8::from(other < centre);
                }
            }
        }
    }

    /// Turns the first `width` pixels round, so that growing disparities lie in order.
    #[inline(always)]
    fn reverse(&mut self, width: usize) {
        self.gradients.iter_mut().chain([&mut self.scales]).for_each(|row| row[..width].reverse());
        self.census.iter_mut().for_each(|row| row[..width].reverse());
    }
}

/// A cast would saturate, which does not vectorise. Adding this leaves the nearest integer in the low bits.
#[inline(always)]
fn rounded(value: f32) -> i16 {
    (value + 12_582_912.0).to_bits() as i16
}

/// The costs of a pair's rows, each summed with those above and below. A wider block would fatten near things.
pub(crate) struct CostRows<'a, const N: usize> {
    cost: Cost,
    images: [&'a Plane; 2],
    /// Each image's mean squared gradient.
    epsilons: [f32; 2],
    features: [Features; 2],
    /// The last three rows' costs of single pixels, by the row's number modulo three.
    recent: [Vec<Costs<N>>; 3],
}

impl<'a, const N: usize> CostRows<'a, N> {
    #[inline(always)]
    pub(crate) fn new<S: Simd>(simd: S, cost: Cost, images: [&'a Plane; 2], epsilons: [f32; 2]) -> Self {
        let width = images[0].width;
        let mut rows = Self {
            cost,
            images,
            epsilons,
            features: [0; 2].map(|_| Features::new(width + N * LANES)),
            recent: [0; 3].map(|_| vec![[[0; LANES]; N]; width]),
        };
        rows.compare(simd, 0);
        rows.recent[2] = rows.recent[0].clone();
        rows
    }

    /// The costs of row `y`, from 0 to 72. Rows are asked for in order.
    #[inline(always)]
    pub(crate) fn row<S: Simd>(&mut self, simd: S, y: usize, sums: &mut [Costs<N>]) {
        self.compare(simd, y + 1);
        let [first, second, third] = &self.recent;
        for (((sums, first), second), third) in sums.iter_mut().zip(first).zip(second).zip(third) {
            for vector in 0..N {
                let sum = u8x32::load_array_ref(simd, &first[vector])
                    + u8x32::load_array_ref(simd, &second[vector])
                    + u8x32::load_array_ref(simd, &third[vector]);
                sums[vector] = (sum - (sum >> 2)).to_array();
            }
        }
    }

    /// Finds the costs of one row's single pixels.
    #[inline(always)]
    fn compare<S: Simd>(&mut self, simd: S, y: usize) {
        let width = self.images[0].width;
        for side in 0..2 {
            self.features[side].describe(self.images[side], y, self.epsilons[side]);
        }
        self.features[1].reverse(width);
        let [left, right] = &self.features;

        for (x, costs) in self.recent[y % 3].iter_mut().enumerate() {
            let candidates = width - 1 - x..width - 1 - x + N * LANES;
            let along = &right.gradients[0][candidates.clone()];
            let down = &right.gradients[1][candidates.clone()];
            let scales = &right.scales[candidates.clone()];
            let own = [left.gradients[0][x], left.gradients[1][x], left.scales[x]];
            // SGF is `1 - a·b / max(|a|², |b|², τ)`.
            for (disparity, cost) in costs.as_flattened_mut().iter_mut().enumerate() {
                let dot =
                    own[0].wrapping_mul(along[disparity]).wrapping_add(own[1].wrapping_mul(down[disparity]));
                let likeness = ((i32::from(dot) * i32::from(own[2].min(scales[disparity]))) >> 16) as i16;
                *cost = SGF_UNIT.wrapping_sub(likeness).clamp(0, MAX_SGF) as u8;
            }
            let [near, far] =
                right.census.each_ref().map(|bytes| bytes[candidates.clone()].as_chunks::<LANES>().0);
            for (vector, costs) in costs.iter_mut().enumerate() {
                let sgf = u8x32::load_array_ref(simd, costs);
                let census = (u8x32::load_array_ref(simd, &near[vector]) ^ left.census[0][x]).count_ones()
                    + (u8x32::load_array_ref(simd, &far[vector]) ^ left.census[1][x]).count_ones();
                *costs = match self.cost {
                    Cost::Sgf => sgf + sgf,
                    Cost::Census => census + census,
                    Cost::Mixed => sgf + census,
                }
                .to_array();
            }
        }
    }
}

/// Of central differences that are not halved, from every fourth row. It is never zero.
pub(crate) fn mean_squared_gradient(image: &Plane) -> f32 {
    let mut sum = 0_u64;
    let mut count = 0;
    for row in image.pixels.chunks_exact(image.width).step_by(4) {
        sum += row.iter().zip(&row[2..]).map(|(a, b)| u64::from(a.abs_diff(*b)).pow(2)).sum::<u64>();
        count += row.len();
    }
    (2.0 * sum as f32 / count as f32).max(1.0)
}
