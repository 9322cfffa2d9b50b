//! A non-uniform quadratic B-spline on SO(3) × R³, in the cumulative form of Sommer et al. (2020).

use crate::{Manifold, Mat3, Rotation, Vec3, so3};

/// A control point, or a point on the curve. Its steps are along the fixed frame's axes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SplinePoint {
    /// The part in SO(3).
    pub rotation: Rotation,
    /// The part in R³.
    pub position: Vec3,
}

impl SplinePoint {
    /// The point `factor` times as far from this one as `other` is, in the same direction.
    pub fn towards(&self, other: &Self, factor: f64) -> Self {
        let turn = so3::between(&self.rotation, &other.rotation) * factor;
        Self {
            rotation: self.rotation.retract(turn.as_slice()),
            position: self.position.lerp(&other.position, factor),
        }
    }
}

impl Manifold for SplinePoint {
    const DIM: usize = 6;

    fn retract(&self, step: &[f64]) -> Self {
        Self {
            rotation: Rotation::new_normalize(
                *(so3::exp(&Vec3::from_column_slice(&step[..3])) * self.rotation),
            ),
            position: self.position.retract(&step[3..]),
        }
    }

    fn step_from(&self, origin: &Self, step: &mut [f64]) {
        step[..3].copy_from_slice(so3::log(&(self.rotation * origin.rotation.inverse())).as_slice());
        self.position.step_from(&origin.position, &mut step[3..]);
    }
}

/// The lengths in seconds of one span between knots and of its neighbours, which fix its basis.
#[derive(Clone, Copy, Debug)]
pub struct Basis {
    /// The span before.
    pub before: f64,
    /// The span itself.
    pub length: f64,
    /// The span after.
    pub after: f64,
}

impl Basis {
    /// Each control point's weight in the position, `elapsed` seconds into the span.
    pub fn weights(&self, elapsed: f64) -> [f64; 3] {
        let first = (self.length - elapsed).powi(2) / (self.length * (self.length + self.before));
        let last = elapsed.powi(2) / (self.length * (self.length + self.after));
        [first, 1.0 - first - last, last]
    }

    /// Each control point's weight in the velocity.
    pub fn velocity_weights(&self, elapsed: f64) -> [f64; 3] {
        let first = -2.0 * (self.length - elapsed) / (self.length * (self.length + self.before));
        let last = 2.0 * elapsed / (self.length * (self.length + self.after));
        [first, -first - last, last]
    }

    /// Each control point's weight in the change of velocity over the span.
    pub fn velocity_change_weights(&self) -> [f64; 3] {
        let start = self.velocity_weights(0.0);
        let end = self.velocity_weights(self.length);
        std::array::from_fn(|i| end[i] - start[i])
    }
}

/// The curve between two knots: one segment of the spline.
#[derive(Clone, Debug)]
pub struct Piece {
    basis: Basis,
    control: [SplinePoint; 3],
    /// The rotation vectors from each control point to the next.
    turns: [Vec3; 2],
}

impl Piece {
    /// The piece that three successive control points shape.
    pub fn new(basis: Basis, control: [SplinePoint; 3]) -> Self {
        let turns = [0, 1].map(|i| so3::between(&control[i].rotation, &control[i + 1].rotation));
        Self { basis, control, turns }
    }

    /// The control positions, summed with `weights` from [`Basis`].
    pub fn blend(&self, weights: [f64; 3]) -> Vec3 {
        self.control.iter().zip(weights).map(|(point, weight)| point.position * weight).sum()
    }

    /// The curve `elapsed` seconds into the span.
    pub fn at(&self, elapsed: f64) -> SplinePoint {
        let turns = self.cumulative(elapsed).map(|(share, turn)| so3::exp(&(turn * share)));
        SplinePoint {
            rotation: self.control[0].rotation * turns[0] * turns[1],
            position: self.blend(self.basis.weights(elapsed)),
        }
    }

    /// The rotation, and its derivative by each control point's rotation.
    pub fn rotation_with_jacobians(&self, elapsed: f64) -> (Rotation, [Mat3; 3]) {
        let mut rotation = self.control[0].rotation;
        let mut by_turn = [Mat3::zeros(); 2];
        for (i, (share, turn)) in self.cumulative(elapsed).into_iter().enumerate() {
            rotation *= so3::exp(&(turn * share));
            by_turn[i] = so3::matrix(&rotation)
                * (so3::right_jacobian(&(turn * share)) * share)
                * so3::right_jacobian_inverse(&turn)
                * so3::matrix(&self.control[i + 1].rotation).transpose();
        }
        (rotation, [Mat3::identity() - by_turn[0], by_turn[0] - by_turn[1], by_turn[1]])
    }

    /// The rotation vector from one time to another in the curve's own frame, and its derivative by each
    /// control point's rotation.
    pub fn turn_with_jacobians(&self, from: f64, to: f64) -> (Vec3, [Mat3; 3]) {
        let (start, start_jacobians) = self.rotation_with_jacobians(from);
        let (end, end_jacobians) = self.rotation_with_jacobians(to);
        let turn = so3::between(&start, &end);
        let chain = so3::right_jacobian_inverse(&turn) * so3::matrix(&end).transpose();
        (turn, std::array::from_fn(|i| chain * (end_jacobians[i] - start_jacobians[i])))
    }

    /// Each of the turns with its weight in the cumulative basis.
    fn cumulative(&self, elapsed: f64) -> [(f64, Vec3); 2] {
        let [first, _, last] = self.basis.weights(elapsed);
        [(1.0 - first, self.turns[0]), (last, self.turns[1])]
    }
}
