//! Camera models. The optical frame has z ahead, x to the right and y down; pixel centres are at integers.

use nalgebra::{Matrix2, Vector2};

use crate::Vec3;

/// A place in an image, in pixels.
pub type Pixel = Vector2<f64>;

/// OpenCV's coefficients `k1 k2 p1 p2 k3 k4 k5 k6`. Radtan has the first four or five.
pub type Distortion = [f64; 8];

/// How a direction maps to the image plane at unit focal length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Model {
    /// Mei's unified model with `xi` and a distortion. With `xi` at zero it is a pinhole.
    Unified(f64, Distortion),
    /// Kannala and Brandt's polynomial in the angle.
    Equidistant([f64; 4]),
    /// Usenko's double sphere, with `xi` and `alpha`.
    DoubleSphere(f64, f64),
    /// Khomutenko's enhanced unified model, with `alpha` and `beta`.
    Enhanced(f64, f64),
}

/// A calibrated camera.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Intrinsics {
    /// In pixels.
    pub focal: Pixel,
    /// The principal point.
    pub centre: Pixel,
    /// The image's width and height.
    pub size: [usize; 2],
    /// Its projection.
    pub model: Model,
}

impl Intrinsics {
    /// An ideal camera with this focal length in pixels, whose axis meets the middle of the image.
    pub fn pinhole(size: [usize; 2], focal: f64) -> Self {
        let centre = Pixel::from(size.map(|length| (length as f64 - 1.0) / 2.0));
        Self { size, focal: Pixel::repeat(focal), centre, model: Model::Unified(0.0, [0.0; 8]) }
    }

    /// The intrinsics of the same image when it is scaled along x and y, to this size.
    pub fn scaled(&self, size: [usize; 2], scale: Pixel) -> Self {
        let centre = self.centre.add_scalar(0.5).component_mul(&scale).add_scalar(-0.5);
        Self { focal: self.focal.component_mul(&scale), centre, size, ..*self }
    }

    /// Where a direction appears. Far outside the field of view a model folds back; [`Self::sees`] checks that.
    pub fn project(&self, direction: &Vec3) -> Option<Pixel> {
        let across = direction.xy();
        let z = direction.z;
        let length = direction.norm();
        let divided_by = |denominator: f64| (denominator > 1e-9 * length).then(|| across / denominator);
        let plane = match self.model {
            Model::Unified(xi, distortion) => distort(&divided_by(z + xi * length)?, &distortion),
            Model::Equidistant(k) => {
                across * (odd_polynomial(across.norm().atan2(z), &k).0 / across.norm().max(1e-300))
            }
            Model::DoubleSphere(xi, alpha) => {
                let z = z + xi * length;
                divided_by(alpha * across.push(z).norm() + (1.0 - alpha) * z)?
            }
            Model::Enhanced(alpha, beta) => {
                divided_by(alpha * (beta * across.norm_squared() + z * z).sqrt() + (1.0 - alpha) * z)?
            }
        };
        Some(plane.component_mul(&self.focal) + self.centre).filter(|pixel| pixel.sum().is_finite())
    }

    /// The unit direction that appears at a pixel, if one does.
    pub fn unproject(&self, pixel: &Pixel) -> Option<Vec3> {
        let plane = (pixel - self.centre).component_div(&self.focal);
        let enhanced = |alpha: f64, beta: f64| {
            let squared = beta * plane.norm_squared();
            plane.push(
                (1.0 - alpha * alpha * squared)
                    / (alpha * (1.0 - (2.0 * alpha - 1.0) * squared).sqrt() + 1.0 - alpha),
            )
        };
        let direction = match self.model {
            Model::Unified(xi, distortion) => onto_sphere(&undistort(&plane, &distortion)?.push(1.0), xi),
            Model::Equidistant(k) => unproject_equidistant(&plane, &k)?,
            Model::DoubleSphere(xi, alpha) => onto_sphere(&enhanced(alpha, 1.0), xi),
            Model::Enhanced(alpha, beta) => enhanced(alpha, beta).normalize(),
        };
        direction.sum().is_finite().then_some(direction)
    }

    /// Whether a pixel lies at least `margin` pixels inside the image.
    pub fn contains(&self, pixel: &Pixel, margin: f64) -> bool {
        (0..2).all(|axis| pixel[axis] >= margin && pixel[axis] <= self.size[axis] as f64 - 1.0 - margin)
    }

    /// Where a direction appears, if that is at least `margin` pixels inside the image.
    pub fn sees(&self, direction: &Vec3, margin: f64) -> Option<Pixel> {
        let pixel = self.project(direction).filter(|pixel| self.contains(pixel, margin))?;
        // Where the model has folded back, the pixel belongs to another direction.
        (self.unproject(&pixel)?.dot(direction) > 0.9999 * direction.norm()).then_some(pixel)
    }
}

/// Newton's method on the angle from the optical axis.
fn unproject_equidistant(plane: &Pixel, k: &[f64; 4]) -> Option<Vec3> {
    const ITERATIONS: usize = 8;
    /// In rad. Beyond a right angle the polynomial may fold back, so the search starts before that.
    const MAX_START: f64 = 1.5;
    /// In rad: nearly straight behind the camera.
    const MAX_ANGLE: f64 = 3.0;
    let radius = plane.norm();
    let mut angle = radius.min(MAX_START);
    for _ in 0..ITERATIONS {
        let (value, slope) = odd_polynomial(angle, k);
        angle -= (value - radius) / slope;
    }
    let (value, _) = odd_polynomial(angle, k);
    let has_converged = (value - radius).abs() < 1e-8 && (0.0..MAX_ANGLE).contains(&angle);
    has_converged.then(|| (plane * (angle.sin() / radius.max(1e-300))).push(angle.cos()))
}

/// Where a ray from `(0, 0, -xi)` leaves the unit sphere.
fn onto_sphere(ray: &Vec3, xi: f64) -> Vec3 {
    let scale = (xi * ray.z + (ray.z * ray.z + (1.0 - xi * xi) * ray.xy().norm_squared()).sqrt())
        / ray.norm_squared();
    ray * scale - Vec3::z() * xi
}

/// `x + k1 x³ + k2 x⁵ + …`, and its slope.
fn odd_polynomial(x: f64, k: &[f64; 4]) -> (f64, f64) {
    let s = x * x;
    let value = x * (1.0 + s * (k[0] + s * (k[1] + s * (k[2] + s * k[3]))));
    let slope = 1.0 + s * (3.0 * k[0] + s * (5.0 * k[1] + s * (7.0 * k[2] + s * 9.0 * k[3])));
    (value, slope)
}

fn distort(point: &Pixel, &[k1, k2, p1, p2, k3, k4, k5, k6]: &Distortion) -> Pixel {
    let x = point.x;
    let y = point.y;
    let s = point.norm_squared();
    let radial = (1.0 + s * (k1 + s * (k2 + s * k3))) / (1.0 + s * (k4 + s * (k5 + s * k6)));
    let tangential =
        Pixel::new(2.0 * p1 * x * y + p2 * (s + 2.0 * x * x), p1 * (s + 2.0 * y * y) + 2.0 * p2 * x * y);
    point * radial + tangential
}

/// Newton's method from the centre outwards, which keeps to the part before the distortion folds back.
fn undistort(target: &Pixel, distortion: &Distortion) -> Option<Pixel> {
    const MAX_ITERATIONS: usize = 30;
    /// The search starts at most this far from the centre, at unit focal length.
    const MAX_START: f64 = 0.5;
    /// No step is longer, so that none jumps over a fold.
    const MAX_STEP: f64 = 0.3;
    /// Of the forward differences.
    const DELTA: f64 = 1e-6;
    let mut point = target.cap_magnitude(MAX_START);
    for _ in 0..MAX_ITERATIONS {
        let here = distort(&point, distortion);
        if (here - target).norm_squared() < 1e-18 {
            return Some(point);
        }
        let column = |axis: Pixel| (distort(&(point + axis * DELTA), distortion) - here) / DELTA;
        let jacobian = Matrix2::from_columns(&[column(Pixel::x()), column(Pixel::y())]);
        let inverse = jacobian.try_inverse().filter(|_| jacobian.determinant() > 0.0)?;
        point -= (inverse * (here - target)).cap_magnitude(MAX_STEP);
    }
    None
}
