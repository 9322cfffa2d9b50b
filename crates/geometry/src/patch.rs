//! Lucas-Kanade alignment of image patches, in the inverse compositional form. Brightness and contrast are
//! projected out, so a change of exposure moves nothing.

use fearless_simd::{Level, Simd, dispatch, f32x8, i32x8, prelude::*};
use nalgebra::{Matrix2, SMatrix, SVector, Vector2};

/// The noise of an image that has not been measured, in grey levels.
const USUAL_NOISE: f32 = 2.0;
/// An affine alignment has converged at a step of this many pixels.
const AFFINE_TOLERANCE: f32 = 0.02;
/// The same for a shift, which is refined or repeated afterwards.
const SHIFT_TOLERANCE: f32 = 0.08;

/// A grey image.
#[derive(Clone, Debug)]
pub struct Plane {
    /// In pixels.
    pub width: usize,
    /// In pixels.
    pub height: usize,
    /// Row after row.
    pub pixels: Vec<u8>,
}

impl Plane {
    /// Half the size, smoothed with `[1 3 3 1] / 8` each way.
    pub fn halved(&self) -> Self {
        dispatch!(Level::new(), _ => halve(self))
    }
}

#[inline(always)]
fn halve(plane: &Plane) -> Plane {
    let width = plane.width / 2;
    let height = plane.height / 2;
    let mut pixels = vec![0; width * height];
    // One row, smoothed vertically, with a border.
    let mut sums = vec![0_u16; plane.width + 3];
    for (y, out) in pixels.chunks_exact_mut(width).enumerate() {
        let row = |offset: usize| {
            &plane.pixels[(2 * y + offset).saturating_sub(1).min(plane.height - 1) * plane.width..]
                [..plane.width]
        };
        for ((((sum, a), b), c), d) in sums[1..].iter_mut().zip(row(0)).zip(row(1)).zip(row(2)).zip(row(3)) {
            *sum = u16::from(*a) + 3 * (u16::from(*b) + u16::from(*c)) + u16::from(*d);
        }
        // The border is repeated.
        sums[0] = sums[1];
        sums[plane.width + 1] = sums[plane.width];
        let pairs = sums.as_chunks::<2>().0;
        for ((out, [a, b]), [c, d]) in out.iter_mut().zip(pairs).zip(&pairs[1..]) {
            *out = ((a + 3 * (b + c) + d + 32) / 64) as u8;
        }
    }
    Plane { width, height, pixels }
}

/// Where a patch lies in an image.
#[derive(Clone, Copy, Debug)]
pub struct Warp {
    /// In pixels.
    pub centre: Vector2<f32>,
    /// From the patch's axes to the image's.
    pub linear: Matrix2<f32>,
}

impl Warp {
    /// Neither turned nor stretched.
    pub fn upright(centre: Vector2<f32>) -> Self {
        Self { centre, linear: Matrix2::identity() }
    }
}

/// A square of `AREA` pixels, which is aligned over 2 `PARAMETERS` (a shift) or 6 (an affine map).
pub struct Patch<const AREA: usize, const PARAMETERS: usize> {
    /// With zero mean and unit length.
    values: [f32; AREA],
    /// The steepest-descent images: the derivative of the values by each parameter.
    steepest_descent: [[f32; AREA]; PARAMETERS],
    inverse_hessian: SMatrix<f32, PARAMETERS, PARAMETERS>,
    /// The length of the values before they were scaled.
    contrast: f32,
    /// A part of an image with a lower standard deviation, in grey levels, is mostly noise.
    min_contrast: f32,
}

impl<const AREA: usize, const PARAMETERS: usize> Patch<AREA, PARAMETERS> {
    const SIDE: usize = AREA.isqrt();
    /// Each pixel's x and y from the centre.
    const OFFSETS: [[f32; AREA]; 2] = {
        let mut offsets = [[0.0; AREA]; 2];
        let mut i = 0;
        let middle = (Self::SIDE - 1) as f32 / 2.0;
        while i < AREA {
            offsets[0][i] = (i % Self::SIDE) as f32 - middle;
            offsets[1][i] = (i / Self::SIDE) as f32 - middle;
            i += 1;
        }
        offsets
    };

    /// Four offsets with the mean and the covariance of all its pixels.
    pub fn sigma_points() -> [Vector2<f32>; 4] {
        let radius = ((AREA - 1) as f32 / 6.0).sqrt();
        [Vector2::x(), -Vector2::x(), Vector2::y(), -Vector2::y()].map(|axis| axis * radius)
    }

    /// The upright patch around `centre`, unless it is too faint to align.
    pub fn cut(plane: &Plane, centre: Vector2<f32>) -> Option<Self> {
        Self::cut_above(plane, centre, USUAL_NOISE)
    }

    /// The same in an image whose noise is known, in grey levels.
    pub fn cut_above(plane: &Plane, centre: Vector2<f32>, noise: f32) -> Option<Self> {
        dispatch!(Level::new(), simd => Self::cut_with(simd, plane, &Warp::upright(centre), noise))
    }

    /// Itself with a share of the image under a warp mixed in, which averages out the noise of both.
    pub fn blended(&self, plane: &Plane, warp: &Warp, share: f32) -> Option<Self> {
        dispatch!(Level::new(), simd => self.blend_with(simd, plane, warp, share))
    }

    /// The warp that fits the image best, and the correlation there.
    pub fn align(&self, plane: &Plane, start: Warp, iterations: usize) -> Option<(Warp, f32)> {
        dispatch!(Level::new(), simd => self.align_with(simd, plane, start, iterations))
    }

    /// The normalised cross-correlation with the image under a warp.
    pub fn correlation(&self, plane: &Plane, warp: &Warp) -> f32 {
        dispatch!(Level::new(), simd => {
            let (values, contrast) = Self::sample(simd, plane, warp);
            dot(simd, &values, &self.values) / contrast.max(1e-3)
        })
    }

    /// The standard deviation of the aligned centre, in pixels per grey level of noise.
    pub fn uncertainty(&self) -> f32 {
        (self.inverse_hessian[(0, 0)] + self.inverse_hessian[(1, 1)]).sqrt() / self.contrast
    }

    #[inline(always)]
    fn cut_with<S: Simd>(simd: S, plane: &Plane, warp: &Warp, min_contrast: f32) -> Option<Self> {
        let (mut values, contrast) = Self::sample(simd, plane, warp);
        if contrast < min_contrast * Self::SIDE as f32 {
            return None;
        }
        values.iter_mut().for_each(|value| *value /= contrast);
        let mut steepest_descent = [[0.0; AREA]; PARAMETERS];
        for (axis, step) in [Vector2::x(), Vector2::y()].into_iter().enumerate() {
            let mut ahead = [0.0; AREA];
            let mut behind = [0.0; AREA];
            interpolate(
                simd,
                plane,
                &Warp { centre: warp.centre + warp.linear * step, ..*warp },
                &Self::OFFSETS,
                &mut ahead,
            );
            interpolate(
                simd,
                plane,
                &Warp { centre: warp.centre - warp.linear * step, ..*warp },
                &Self::OFFSETS,
                &mut behind,
            );
            for i in 0..AREA {
                steepest_descent[axis][i] = 0.5 * (ahead[i] - behind[i]) / contrast;
                for along in 0..(PARAMETERS - 2) / 2 {
                    steepest_descent[2 + 2 * along + axis][i] =
                        steepest_descent[axis][i] * Self::OFFSETS[along][i];
                }
            }
        }
        Self::of_images(simd, values, steepest_descent, contrast, min_contrast)
    }

    #[inline(always)]
    fn blend_with<S: Simd>(&self, simd: S, plane: &Plane, warp: &Warp, share: f32) -> Option<Self> {
        let Self { mut values, mut steepest_descent, contrast, .. } =
            Self::cut_with(simd, plane, warp, self.min_contrast)?;
        let own = std::iter::once(&self.values).chain(&self.steepest_descent);
        for (new, old) in std::iter::once(&mut values).chain(&mut steepest_descent).zip(own) {
            new.iter_mut().zip(old).for_each(|(new, old)| *new = old + share * (*new - old));
        }
        let length = dot(simd, &values, &values).sqrt();
        values.iter_mut().chain(steepest_descent.as_flattened_mut()).for_each(|value| *value /= length);
        Self::of_images(simd, values, steepest_descent, contrast, self.min_contrast)
    }

    #[inline(always)]
    fn of_images<S: Simd>(
        simd: S,
        values: [f32; AREA],
        mut steepest_descent: [[f32; AREA]; PARAMETERS],
        contrast: f32,
        min_contrast: f32,
    ) -> Option<Self> {
        // Project out what a change of brightness or of contrast would explain.
        for image in &mut steepest_descent {
            let mean = dot(simd, image, &[1.0; AREA]) / AREA as f32;
            let along = dot(simd, image, &values);
            for (slope, value) in image.iter_mut().zip(&values) {
                *slope -= mean + along * value;
            }
        }
        let mut hessian = SMatrix::<f32, PARAMETERS, PARAMETERS>::zeros();
        for (i, j) in (0..PARAMETERS).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            hessian[(i, j)] = dot(simd, &steepest_descent[i], &steepest_descent[j]);
        }
        // A lone corner looks the same at any scale, so the affine parameters are damped.
        let damping = hessian[(0, 0)] + hessian[(1, 1)];
        (2..PARAMETERS).for_each(|i| hessian[(i, i)] += damping);
        Some(Self {
            values,
            steepest_descent,
            inverse_hessian: hessian.cholesky()?.inverse(),
            contrast,
            min_contrast,
        })
    }

    #[inline(always)]
    fn align_with<S: Simd>(
        &self,
        simd: S,
        plane: &Plane,
        mut warp: Warp,
        iterations: usize,
    ) -> Option<(Warp, f32)> {
        let mut correlation = 0.0;
        for _ in 0..iterations {
            let (values, contrast) = Self::sample(simd, plane, &warp);
            if contrast < 0.5 * self.min_contrast * Self::SIDE as f32 {
                return None;
            }
            correlation = dot(simd, &values, &self.values) / contrast;
            let mut gradient = SVector::<f32, PARAMETERS>::zeros();
            for (gradient, image) in gradient.iter_mut().zip(&self.steepest_descent) {
                *gradient = dot(simd, image, &values) / contrast;
            }
            let step = self.inverse_hessian * gradient;
            if PARAMETERS == 6 {
                warp.linear *= (Matrix2::identity() + Matrix2::from_column_slice(&step.as_slice()[2..]))
                    .try_inverse()?;
            }
            let shift = Vector2::new(step[0], step[1]);
            warp.centre -= warp.linear * shift;
            if shift.norm() < if PARAMETERS == 6 { AFFINE_TOLERANCE } else { SHIFT_TOLERANCE } {
                break;
            }
        }
        warp.centre.sum().is_finite().then_some((warp, correlation))
    }

    /// The image under a warp less its mean, and the length of that.
    #[inline(always)]
    fn sample<S: Simd>(simd: S, plane: &Plane, warp: &Warp) -> ([f32; AREA], f32) {
        let mut values = [0.0; AREA];
        interpolate(simd, plane, warp, &Self::OFFSETS, &mut values);
        let mean = dot(simd, &values, &[1.0; AREA]) / AREA as f32;
        values.iter_mut().for_each(|value| *value -= mean);
        (values, dot(simd, &values, &values).sqrt())
    }
}

/// Bilinear samples at warped offsets. Beyond the image, its border goes on.
#[inline(always)]
fn interpolate<S: Simd, const AREA: usize>(
    simd: S,
    plane: &Plane,
    warp: &Warp,
    offsets: &[[f32; AREA]; 2],
    out: &mut [f32; AREA],
) {
    let linear = warp.linear;
    // Just inside the last pixel, so that there is always one to the right and one below.
    let max_x = plane.width as f32 - 1.001;
    let max_y = plane.height as f32 - 1.001;
    for ((u, v), out) in offsets[0]
        .as_chunks::<8>()
        .0
        .iter()
        .zip(offsets[1].as_chunks::<8>().0)
        .zip(out.as_chunks_mut::<8>().0)
    {
        let u = f32x8::from_slice(simd, u);
        let v = f32x8::from_slice(simd, v);
        let x = (u * linear.m11 + v * linear.m12 + warp.centre.x).max(0.0).min(max_x);
        let y = (u * linear.m21 + v * linear.m22 + warp.centre.y).max(0.0).min(max_y);
        let left = x.floor();
        let top = y.floor();
        // Each lane's four neighbours are gathered as the bytes of one integer.
        let top_lefts = (top * plane.width as f32 + left).to_int::<i32x8<S>>().to_array();
        let mut packed = [0; 8];
        for (packed, top_left) in packed.iter_mut().zip(top_lefts) {
            let first = top_left as u32 as usize;
            if let Some(&[a, b, .., c, d]) = plane.pixels.get(first..first + plane.width + 2) {
                *packed = i32::from_le_bytes([a, b, c, d]);
            }
        }
        let packed = i32x8::load_array(simd, packed);
        let top_left: f32x8<S> = (packed & 255).to_float();
        let top_right: f32x8<S> = (packed >> 8 & 255).to_float();
        let bottom_left: f32x8<S> = (packed >> 16 & 255).to_float();
        let bottom_right: f32x8<S> = (packed >> 24 & 255).to_float();
        let upper = top_left + (top_right - top_left) * (x - left);
        let lower = bottom_left + (bottom_right - bottom_left) * (x - left);
        (upper + (lower - upper) * (y - top)).store_slice(out);
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> f32 {
    let mut sum = f32x8::splat(simd, 0.0);
    for (a, b) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        sum += f32x8::from_slice(simd, a) * f32x8::from_slice(simd, b);
    }
    sum.reduce_sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn render(shade: impl Fn(Vector2<f32>) -> f32) -> Plane {
        let pixels =
            (0..64 * 64).map(|i| shade(Vector2::new((i % 64) as f32, (i / 64) as f32)).round() as u8);
        Plane { width: 64, height: 64, pixels: pixels.collect() }
    }

    #[test]
    fn an_affine_warp_is_found_under_another_exposure() {
        let texture = |at: Vector2<f32>| {
            120.0 + 50.0 * (0.6 * at.x).sin() * (0.5 * at.y).cos() + 30.0 * (0.3 * at.x + 0.7 * at.y).sin()
        };
        let centre = Vector2::new(30.0, 30.0);
        let truth = Warp { centre: Vector2::new(31.3, 29.2), linear: Matrix2::new(1.1, 0.1, -0.05, 0.95) };
        let moved = render(|at| {
            0.5 * texture(centre + truth.linear.try_inverse().unwrap() * (at - truth.centre)) + 20.0
        });
        let template = Patch::<144, 6>::cut(&render(texture), centre).unwrap();
        let (warp, correlation) = template.align(&moved, Warp::upright(centre), 30).unwrap();
        assert!((warp.centre - truth.centre).norm() < 0.05);
        assert!((warp.linear - truth.linear).norm() < 0.05);
        assert!(correlation > 0.99);
        assert!(Patch::<144, 6>::cut(&render(|_| 9.0), centre).is_none());
    }
}
