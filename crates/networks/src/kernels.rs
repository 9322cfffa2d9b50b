//! The steps between two products of matrices. candle's own are scalar and allocate, so these work in place, with
//! SIMD that is chosen at run time.

use candle_core::{CpuStorage, Error, InplaceOp1, Layout, Result, Storage, Tensor};
use fearless_simd::{Level, dispatch};

/// A row is summed in this many interleaved parts, which the compiler keeps in vectors.
const LANES: usize = 16;

/// What follows a layer's bias.
#[derive(Clone, Copy)]
pub(crate) enum Activation {
    Identity,
    Relu,
    Gelu,
    /// GELU as a hyperbolic tangent approximates it.
    TanhGelu,
}

/// Lends a contiguous tensor's numbers.
pub(crate) fn with_values<T>(tensor: &Tensor, read: impl FnOnce(&[f32]) -> T) -> Result<T> {
    let (storage, layout) = tensor.storage_and_layout();
    let Storage::Cpu(storage) = &*storage else { return Err(Error::msg("a tensor is not on the CPU")) };
    Ok(read(&storage.as_slice()?[range_of(layout)?]))
}

/// Changes a contiguous tensor's numbers, and so those of its clones.
fn change(tensor: Tensor, step: impl Fn(&mut [f32])) -> Result<Tensor> {
    struct InPlace<F>(F);

    impl<F: Fn(&mut [f32])> InplaceOp1 for InPlace<F> {
        fn name(&self) -> &'static str {
            "in place"
        }

        fn cpu_fwd(&self, storage: &mut CpuStorage, layout: &Layout) -> Result<()> {
            let CpuStorage::F32(values) = storage else {
                return Err(Error::msg("a tensor is not of floats"));
            };
            self.0(&mut values[range_of(layout)?]);
            Ok(())
        }
    }

    tensor.inplace_op1(&InPlace(step))?;
    Ok(tensor)
}

fn range_of(layout: &Layout) -> Result<std::ops::Range<usize>> {
    let (start, end) = layout.contiguous_offsets().ok_or_else(|| Error::msg("a tensor is not contiguous"))?;
    Ok(start..end)
}

/// Adds a bias to each row, and applies the activation.
#[expect(clippy::redundant_closure, reason = "only a closure can be marked for inlining")]
pub(crate) fn activate(rows: Tensor, bias: &[f32], activation: Activation) -> Result<Tensor> {
    #[inline(always)]
    fn each(values: &mut [f32], bias: &[f32], function: impl Fn(f32) -> f32) {
        for row in values.chunks_exact_mut(bias.len()) {
            for (value, bias) in row.iter_mut().zip(bias) {
                *value = function(*value + bias);
            }
        }
    }

    change(rows, |values| {
        dispatch!(Level::new(), _ => match activation {
            Activation::Identity => each(values, bias, #[inline(always)] |x| x),
            Activation::Relu => each(values, bias, #[inline(always)] |x| larger(x, 0.0)),
            Activation::Gelu => each(values, bias, #[inline(always)] |x| gelu(x)),
            Activation::TanhGelu => each(values, bias, #[inline(always)] |x| tanh_gelu(x)),
        })
    })
}

/// Adds another tensor of the same shape, and keeps the sums at or above `floor`.
pub(crate) fn add_above(own: Tensor, other: &Tensor, floor: f32) -> Result<Tensor> {
    with_values(other, |others| {
        change(own, |values| {
            dispatch!(Level::new(), _ => for (value, other) in values.iter_mut().zip(others) {
                *value = larger(*value + other, floor);
            })
        })
    })?
}

/// Adds another tensor of the same shape.
pub(crate) fn add(own: Tensor, other: &Tensor) -> Result<Tensor> {
    add_above(own, other, f32::NEG_INFINITY)
}

/// Layer normalisation of each row.
pub(crate) fn normalise(rows: Tensor, gain: &[f32], bias: &[f32], epsilon: f32) -> Result<Tensor> {
    change(rows, |values| {
        dispatch!(Level::new(), _ => for row in values.chunks_exact_mut(gain.len()) {
            let mean = fold(row, 0.0, |x| x, |a, b| a + b) / gain.len() as f32;
            let variance = fold(row, 0.0, |x| (x - mean) * (x - mean), |a, b| a + b) / gain.len() as f32;
            let scale = (variance + epsilon).sqrt().recip();
            for ((value, gain), bias) in row.iter_mut().zip(gain).zip(bias) {
                *value = (*value - mean) * scale * gain + bias;
            }
        })
    })
}

/// The softmax of each row, after multiplying it by a positive `scale`.
pub(crate) fn softmax(rows: Tensor, scale: f32) -> Result<Tensor> {
    let width = rows.dim(1)?;
    change(rows, |values| {
        dispatch!(Level::new(), _ => for row in values.chunks_exact_mut(width) {
            let most = fold(row, f32::NEG_INFINITY, |x| x, larger);
            for value in row.iter_mut() {
                *value = exp((*value - most) * scale);
            }
            let share = fold(row, 0.0, |x| x, |a, b| a + b).recip();
            for value in row.iter_mut() {
                *value *= share;
            }
        })
    })
}

#[inline(always)]
fn fold(row: &[f32], start: f32, term: impl Fn(f32) -> f32, join: impl Fn(f32, f32) -> f32) -> f32 {
    let (chunks, rest) = row.as_chunks::<LANES>();
    let mut lanes = [start; LANES];
    for chunk in chunks {
        for (lane, value) in lanes.iter_mut().zip(chunk) {
            *lane = join(*lane, term(*value));
        }
    }
    let of_rest = rest.iter().fold(start, |all, value| join(all, term(*value)));
    lanes.into_iter().fold(of_rest, &join)
}

/// Unlike `f32::max`, this is one instruction.
#[inline(always)]
pub(crate) fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The exponential as a power of two times a Taylor series. It stops at e^±60, which keeps subnormal numbers, and
/// their slow products, out of the matrices.
#[inline(always)]
fn exp(x: f32) -> f32 {
    // Adding 1.5 times 2^23 rounds a float, and leaves the whole number in its lowest bits.
    const ROUNDER: f32 = 12_582_912.0;
    let x = -larger(-larger(x, -60.0), -60.0);
    let rounded = x * std::f32::consts::LOG2_E + ROUNDER;
    let rest = x - (rounded - ROUNDER) * std::f32::consts::LN_2;
    let series = polynomial(rest, [1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0]);
    f32::from_bits(series.to_bits().wrapping_add(rounded.to_bits() << 23))
}

/// By Horner's rule, from the highest power's coefficient.
#[inline(always)]
fn polynomial<const TERMS: usize>(x: f32, coefficients: [f32; TERMS]) -> f32 {
    let mut sum = coefficients[0];
    for coefficient in &coefficients[1..] {
        sum = sum * x + coefficient;
    }
    sum
}

/// With the error function of Abramowitz and Stegun, 7.1.26.
#[inline(always)]
fn gelu(x: f32) -> f32 {
    let z = x.abs() * std::f32::consts::FRAC_1_SQRT_2;
    let t = (1.0 + 0.327_591_1 * z).recip();
    let tail = t * polynomial(t, [1.061_405_4, -1.453_152, 1.421_413_8, -0.284_496_72, 0.254_829_6]);
    larger(x, 0.0) - 0.5 * x.abs() * tail * exp(-z * z)
}

#[inline(always)]
fn tanh_gelu(x: f32) -> f32 {
    // Twice the root of 2 over π.
    const SLOPE: f32 = 1.595_769;
    x / (1.0 + exp(-SLOPE * (x + 0.044_715 * x * x * x)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fast_functions_match_the_exact_ones() {
        for x in (-590..590).map(|tenths| tenths as f32 / 10.0) {
            assert!((exp(x) / x.exp() - 1.0).abs() < 1e-5, "{x}");
            let exact = 0.5 * x * (1.0 + (0.797_884_6 * (x + 0.044_715 * x.powi(3))).tanh());
            assert!((tanh_gelu(x) - exact).abs() < 1e-5, "{x}");
        }
        // x times the normal distribution's integral up to x, from tables.
        for (x, exact) in
            [(-2.0, -0.045_500_3), (-0.5, -0.154_268_8), (0.0, 0.0), (1.0, 0.841_344_7), (40.0, 40.0)]
        {
            assert!((gelu(x) - exact).abs() < 1e-6, "{x}");
        }
    }
}
