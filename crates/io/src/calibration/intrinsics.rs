//! A camera's intrinsics from the numbers in a file, checked.

use surefoot_geometry::Vec3;
use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};

use crate::error::{Malformed, Parsed};
use crate::limits;

/// An image with a shorter side is too small to track features in, in pixels.
const MIN_SIDE: f64 = 48.0;

/// The camera model for a distortion, by any of the names that tools give it. `xi` is the unified model's, and zero
/// for a pinhole.
pub(super) fn distorted(xi: f64, name: &str, coefficients: &[f64]) -> Parsed<Model> {
    let has_at_most = |count: usize| coefficients.iter().skip(count).all(|&value| value == 0.0);
    let padded = |i: usize| coefficients.get(i).copied().unwrap_or(0.0);
    match name {
        "radtan" | "radial-tangential" | "plumb_bob" | "rational_polynomial" | "none" | ""
            if has_at_most(8) =>
        {
            Ok(Model::Unified(xi, std::array::from_fn(padded)))
        }
        "equidistant" | "equi" | "fisheye" | "kannala_brandt" if xi == 0.0 && has_at_most(4) => {
            Ok(Model::Equidistant(std::array::from_fn(padded)))
        }
        _ => Err(Malformed(format!(
            "the distortion `{name:.30}` with {} coefficients is not supported for this camera",
            coefficients.len()
        ))),
    }
}

/// Refuses sizes out of range, and placeholders such as the zeros of a camera that was never calibrated.
pub(super) fn checked_intrinsics(
    [fx, fy, cx, cy]: [f64; 4],
    [width, height]: [f64; 2],
    model: Model,
) -> Parsed<Intrinsics> {
    if !([width, height].iter().all(|side| (MIN_SIDE..=limits::SIDE.most as f64).contains(side))) {
        return Err(Malformed(format!(
            "a resolution of {width} x {height} is not between {MIN_SIDE} and {}",
            limits::SIDE.most
        )));
    }
    let intrinsics = Intrinsics {
        focal: Pixel::new(fx, fy),
        centre: Pixel::new(cx, cy),
        size: [width as usize, height as usize],
        model,
    };
    // A direction near the axis must project, though it may land up to a width outside the image.
    let is_usable = fx > 1.0 && fy > 1.0 && intrinsics.sees(&Vec3::new(0.01, 0.0, 1.0), -width).is_some();
    is_usable
        .then_some(intrinsics)
        .ok_or_else(|| Malformed(format!("the lens with a focal length of {fx} is not calibrated")))
}
