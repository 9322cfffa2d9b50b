//! Sub-pixel disparities and their uncertainty, by one step of Lucas and Kanade's method around the matched surface.
//!
//! The matcher's own fractions cling to whole pixels, and its blocks take a slanted floor for a wall. Here the right image
//! is warped by the smoothed surface, so that neither holds.

use surefoot_geometry::patch::Plane;

use crate::matcher::Disparities;

/// The side of the window, in pixels.
const SIDE: usize = 5;
/// The pixels in it.
const AREA: f32 = (SIDE * SIDE) as f32;
/// A disparity that is further from its window's mean, in pixels, is at an edge, and is not smoothed.
const MAX_ROUGHNESS: f32 = 0.8;
/// The error of a match that the images can add nothing to, in pixels.
const MATCH_SIGMA: f32 = 0.5;
/// No disparity is surer than this, in pixels, since the rectification is not.
const MIN_SIGMA: f32 = 0.04;
/// The least noise of the difference of two pixels, in squared grey levels.
const MIN_NOISE: f32 = 1.0;
/// Interpolation and the lens make this many neighbours share their noise.
const SHARED_NOISE: f32 = 2.0;

/// Sums of `N` quantities over a window that moves down the image.
struct WindowSums<const N: usize> {
    /// The last rows of each quantity, by the row's number modulo [`SIDE`].
    rows: [[Vec<f32>; N]; SIDE],
    columns: Vec<f32>,
    sums: [Vec<f32>; N],
}

impl<const N: usize> WindowSums<N> {
    fn new(width: usize) -> Self {
        let rows = || std::array::from_fn(|_| vec![0.0; width]);
        Self { rows: std::array::from_fn(|_| rows()), columns: vec![0.0; width + SIDE - 1], sums: rows() }
    }

    /// The sums around the middle one of the last rows.
    #[inline(always)]
    fn sum(&mut self) -> [&[f32]; N] {
        for (quantity, sums) in self.sums.iter_mut().enumerate() {
            let width = sums.len();
            let rows: [&[f32]; SIDE] = std::array::from_fn(|row| &self.rows[row][quantity][..width]);
            for (x, column) in self.columns[SIDE / 2..][..width].iter_mut().enumerate() {
                *column = rows.iter().map(|row| row[x]).sum();
            }
            for (sum, columns) in sums.iter_mut().zip(self.columns.windows(SIDE)) {
                *sum = columns[..SIDE].iter().sum();
            }
        }
        self.sums.each_ref().map(|sums| &sums[..])
    }
}

/// `matched` is in half pixels, and zero where it is unknown. `gain` brings the right image's contrast to the left one's.
#[inline(always)]
pub(crate) fn refine(matched: &[u8], pair: [&Plane; 2], gain: f32) -> Disparities {
    let Plane { width, height, .. } = *pair[0];
    let mut values = smoothed(matched, width, height);
    let mut sigmas = vec![MATCH_SIGMA; values.len()];
    let mut window = WindowSums::<5>::new(width);
    let mut warped = vec![0.0; width];
    for y in 0..height {
        let [left, right] = pair.map(|image| &image.pixels[y * width..][..width]);
        warp(right, &values[y * width..][..width], &mut warped);
        let [slopes, errors, squared_slopes, products, squared_errors] =
            window.rows[y % SIDE].each_mut().map(|row| &mut row[..width]);
        let surface = &values[y * width..][..width];
        for x in 1..width - 1 {
            let is_known = f32::from(u8::from(surface[x] > 0.0));
            slopes[x] = 0.5 * (f32::from(left[x + 1]) - f32::from(left[x - 1])) * is_known;
            errors[x] = (gain * warped[x] - f32::from(left[x])) * is_known;
        }
        for x in 0..width {
            squared_slopes[x] = slopes[x] * slopes[x];
            products[x] = slopes[x] * errors[x];
            squared_errors[x] = errors[x] * errors[x];
        }
        if y + 1 < SIDE {
            continue;
        }

        // The regression of the errors on the slopes. Its offset takes up any difference in brightness.
        let [slopes, errors, squared_slopes, products, squared_errors] =
            window.sum().map(|row| &row[..width]);
        let middle = (y - SIDE / 2) * width;
        let values = &mut values[middle..][..width];
        let sigmas = &mut sigmas[middle..][..width];
        for x in 0..width {
            let texture = squared_slopes[x] - slopes[x] * slopes[x] / AREA + MIN_NOISE;
            let covariance = products[x] - slopes[x] * errors[x] / AREA;
            let unexplained =
                squared_errors[x] - errors[x] * errors[x] / AREA - covariance * covariance / texture;
            let noise = SHARED_NOISE * (unexplained / AREA + MIN_NOISE);
            let information = texture + noise / (MATCH_SIGMA * MATCH_SIGMA);
            let step = (covariance / information).clamp(-2.0 * MATCH_SIGMA, 2.0 * MATCH_SIGMA);
            values[x] = if values[x] > 0.0 { (values[x] + step).max(0.0) } else { 0.0 };
            sigmas[x] = (noise / information + MIN_SIGMA * MIN_SIGMA).sqrt();
        }
    }
    Disparities { values, sigmas }
}

/// In pixels, each the mean of its window. That leaves a plane as it is.
#[inline(always)]
fn smoothed(matched: &[u8], width: usize, height: usize) -> Vec<f32> {
    let mut values: Vec<f32> = matched.iter().map(|halves| 0.5 * f32::from(*halves)).collect();
    let mut window = WindowSums::<2>::new(width);
    for y in 0..height {
        let [own, known] = &mut window.rows[y % SIDE];
        own.copy_from_slice(&values[y * width..][..width]);
        known.iter_mut().zip(own).for_each(|(known, own)| *known = f32::from(u8::from(*own > 0.0)));
        if y + 1 >= SIDE {
            let [sums, counts] = window.sum();
            for ((value, sum), count) in values[(y - SIDE / 2) * width..].iter_mut().zip(sums).zip(counts) {
                let mean = sum / count;
                *value = if (mean - *value).abs() < MAX_ROUGHNESS && *value > 0.0 { mean } else { *value };
            }
        }
    }
    values
}

/// A row of the right image, as the left camera would see it.
#[inline(always)]
fn warp(right: &[u8], disparities: &[f32], warped: &mut [f32]) {
    for (x, (warped, disparity)) in warped.iter_mut().zip(disparities).enumerate() {
        // Adding this leaves the disparity in the low bits, in 1/256 pixels.
        let fixed = (disparity + 32_768.0).to_bits() as usize & 0xffff;
        let [near, far] = [0, 1].map(|beyond| i32::from(right[x.saturating_sub((fixed >> 8) + beyond)]));
        *warped = (256 * near + (far - near) * (fixed & 0xff) as i32) as f32 / 256.0;
    }
}
