//! The exponential map of rotations, and its derivatives.

use crate::{Mat3, Rotation, Vec3, tangents};

/// Below this angle in rad, series replace quotients that would lose their digits.
const SMALL_ANGLE: f64 = 1e-4;

/// The rotation by a rotation vector.
pub fn exp(turn: &Vec3) -> Rotation {
    let angle = turn.norm();
    let (scale, cos) = if angle < SMALL_ANGLE {
        (0.5 - angle * angle / 48.0, 1.0 - angle * angle / 8.0)
    } else {
        let (sin, cos) = (0.5 * angle).sin_cos();
        (sin / angle, cos)
    };
    Rotation::new_unchecked(nalgebra::Quaternion::from_parts(cos, turn * scale))
}

/// The shortest rotation vector of a rotation.
pub fn log(rotation: &Rotation) -> Vec3 {
    let sin = rotation.imag().norm();
    let cos = rotation.w.abs();
    let scale = if sin < 1e-8 { 2.0 } else { 2.0 * sin.atan2(cos) / sin };
    rotation.imag() * scale.copysign(rotation.w)
}

/// The rotation vector that takes `from` to `to`, in their own frame.
pub fn between(from: &Rotation, to: &Rotation) -> Vec3 {
    log(&(from.inverse() * to))
}

/// The shortest rotation that points `from` along `to`. Opposite vectors get some half turn.
pub fn aligning(from: &Vec3, to: &Vec3) -> Rotation {
    Rotation::rotation_between(from, to).unwrap_or_else(|| exp(&(tangents(from)[0] * std::f64::consts::PI)))
}

/// A rotation as a matrix.
pub fn matrix(rotation: &Rotation) -> Mat3 {
    rotation.to_rotation_matrix().into_inner()
}

/// `J` such that `exp(turn + d) ≈ exp(turn) exp(J d)`.
pub fn right_jacobian(turn: &Vec3) -> Mat3 {
    let angle = turn.norm();
    let cross = turn.cross_matrix();
    let (first, second) = if angle < SMALL_ANGLE {
        (0.5, 1.0 / 6.0)
    } else {
        ((1.0 - angle.cos()) / angle.powi(2), (angle - angle.sin()) / angle.powi(3))
    };
    Mat3::identity() - cross * first + cross * cross * second
}

/// `J` such that `log(exp(turn) exp(d)) ≈ turn + J d`.
pub fn right_jacobian_inverse(turn: &Vec3) -> Mat3 {
    let angle = turn.norm();
    let cross = turn.cross_matrix();
    let second = if angle < SMALL_ANGLE {
        1.0 / 12.0
    } else {
        (1.0 - 0.5 * angle / (0.5 * angle).tan()) / angle.powi(2)
    };
    Mat3::identity() + cross * 0.5 + cross * cross * second
}
