//! The window's cost. The body's rotation is the spline's times the carrier's, and their positions add.

use nalgebra::{RowVector3, SMatrix, SVector, Vector1};
use surefoot_geometry::inertial::{GRAVITY, Kinematics, Reading};
use surefoot_geometry::spline::{Basis, Piece, SplinePoint};
use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, Vec6, so3, stack};
use surefoot_solver::{Evaluation, Factor, Id, Key, Values};

use crate::carrier::Measured;
use crate::output::Inertial;

/// An [`Inertial`] as a variable: gyro bias, accelerometer bias, gravity, clock offset.
pub(crate) type Slow = SVector<f64, 10>;

/// The column at which [`Slow`] starts, after three control points.
const SLOW: usize = 18;
/// Without an IMU, the densities of angular and linear acceleration, in rad/s²/√Hz and m/s²/√Hz.
const AGILITY: (f64, f64) = (2.0, 2.0);

pub(crate) fn inertial(slow: &Slow) -> Inertial {
    let part = |at: usize| slow.fixed_rows::<3>(at).into_owned();
    Inertial { bias: Reading { gyro: part(0), accel: part(3) }, gravity: part(6), clock_offset: slow[9] }
}

/// A [`Slow`] with one value for each of its four parts.
pub(crate) fn slow_by_part([gyro, accel, gravity, clock]: [f64; 4]) -> Slow {
    Slow::from([gyro, gyro, gyro, accel, accel, accel, gravity, gravity, gravity, clock])
}

/// The variables that shape one span.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Support {
    pub(crate) basis: Basis,
    pub(crate) control: [Key<SplinePoint>; 3],
    pub(crate) slow: Key<Slow>,
}

impl Support {
    pub(crate) fn piece(&self, values: &Values) -> Piece {
        Piece::new(self.basis, self.control.map(|key| values[key]))
    }

    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.control.map(Key::id));
        ids.push(self.slow.id());
    }
}

/// One segment's surfel residuals, folded into six that are linear in the body's motion.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    /// Seconds into the span.
    pub(crate) elapsed: f64,
    pub(crate) carrier: Kinematics,
    /// The body's pose when the surfels were matched.
    pub(crate) matched_at: Pose,
    /// The clock offset then.
    pub(crate) clock_offset: f64,
    /// The body's angular and linear velocity in the map, by which a change of that offset moves it.
    pub(crate) twist: Vec6,
    pub(crate) jacobian: Mat6,
    pub(crate) residual: Vec6,
}

pub(crate) struct SegmentFactor<'a>(pub(crate) &'a Support, pub(crate) &'a Segment);

impl Factor for SegmentFactor<'_> {
    fn variables(&self, ids: &mut Vec<Id>) {
        self.0.variables(ids);
    }

    fn rows(&self) -> usize {
        6
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let Self(support, segment) = self;
        let piece = support.piece(values);
        let weights = support.basis.weights(segment.elapsed);
        let (correction, by_control) = piece.rotation_with_jacobians(segment.elapsed);
        let turn = so3::log(&(correction * segment.carrier.rotation * segment.matched_at.rotation.inverse()));
        let shift = piece.blend(weights) + segment.carrier.position - segment.matched_at.translation.vector;
        let delay = inertial(&values[support.slow]).clock_offset - segment.clock_offset;
        out.set_residual(
            0,
            &(segment.residual + segment.jacobian * (stack(&turn, &shift) + segment.twist * delay)),
        );

        let by_turn = segment.jacobian.fixed_columns::<3>(0) * so3::right_jacobian_inverse(&-turn);
        for i in 0..3 {
            out.set_jacobian(0, 6 * i, &(by_turn * by_control[i]));
            out.set_jacobian(0, 6 * i + 3, &(segment.jacobian.fixed_columns::<3>(3) * weights[i]));
        }
        out.set_jacobian(0, SLOW + 9, &(segment.jacobian * segment.twist));
    }
}

/// The spline turns and accelerates only as much as the errors of the carrier's bias and gravity explain.
pub(crate) struct ImuFactor<'a>(pub(crate) &'a Support, pub(crate) &'a Measured);

impl Factor for ImuFactor<'_> {
    fn variables(&self, ids: &mut Vec<Id>) {
        self.0.variables(ids);
    }

    fn rows(&self) -> usize {
        9
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let Self(support, measured) = self;
        let piece = support.piece(values);
        let length = support.basis.length;
        let known = inertial(&values[support.slow]);
        let bias_error = known.bias - measured.bias;
        let speed_up = support.basis.velocity_change_weights();
        let mut velocity = piece.blend(speed_up) + measured.velocity_change - known.gravity * length;
        let mut by_variables = SMatrix::<f64, 3, 28>::zeros();
        for (half, sums) in measured.halves.iter().enumerate() {
            let start = 0.5 * length * half as f64;
            let weight = sums.angle_variance.sqrt().recip();
            let (turn, turn_by_control) = piece.turn_with_jacobians(start, start + 0.5 * length);
            out.set_residual(3 * half, &((turn + sums.attitude * bias_error.gyro) * weight));
            out.set_jacobian(3 * half, SLOW, &(sums.attitude * weight));

            let (correction, by_control) = piece.rotation_with_jacobians(start + 0.25 * length);
            let force = correction * (sums.force - sums.attitude * bias_error.accel);
            velocity -= force;
            add_block(&mut by_variables, SLOW + 3, &(so3::matrix(&correction) * sums.attitude));
            for i in 0..3 {
                out.set_jacobian(3 * half, 6 * i, &(turn_by_control[i] * weight));
                add_block(&mut by_variables, 6 * i, &(force.cross_matrix() * by_control[i]));
            }
        }
        (0..3).for_each(|i| add_block(&mut by_variables, 6 * i + 3, &(Mat3::identity() * speed_up[i])));
        add_block(&mut by_variables, SLOW + 6, &(Mat3::identity() * -length));
        let weight = measured.halves.iter().map(|sums| sums.velocity_variance).sum::<f64>().sqrt().recip();
        out.set_residual(6, &(velocity * weight));
        out.set_jacobian(6, 0, &(by_variables * weight));
    }
}

fn add_block(jacobian: &mut SMatrix<f64, 3, 28>, column: usize, block: &Mat3) {
    let mut place = jacobian.fixed_columns_mut::<3>(column);
    place += block;
}

/// Where no IMU measured, velocities change little.
pub(crate) struct SmoothnessFactor<'a>(pub(crate) &'a Support);

impl Factor for SmoothnessFactor<'_> {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.0.control.map(Key::id));
    }

    fn rows(&self) -> usize {
        6
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let piece = self.0.piece(values);
        let length = self.0.basis.length;
        let (first, first_by_control) = piece.turn_with_jacobians(0.0, 0.5 * length);
        let (second, second_by_control) = piece.turn_with_jacobians(0.5 * length, length);
        let angular = 4.0 / (AGILITY.0 * length.powf(1.5));
        let linear = 1.0 / (AGILITY.1 * length.sqrt());
        let speed_up = self.0.basis.velocity_change_weights();
        out.set_residual(0, &stack(&((second - first) * angular), &(piece.blend(speed_up) * linear)));
        for i in 0..3 {
            out.set_jacobian(0, 6 * i, &((second_by_control[i] - first_by_control[i]) * angular));
            out.set_jacobian(3, 6 * i + 3, &(Mat3::identity() * (speed_up[i] * linear)));
        }
    }
}

/// Biases, the map's tilt and the clock offset wander slowly.
pub(crate) struct RandomWalk {
    pub(crate) keys: [Key<Slow>; 2],
    pub(crate) sigmas: Slow,
}

impl Factor for RandomWalk {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.keys.map(Key::id));
    }

    fn rows(&self) -> usize {
        10
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let weights = SMatrix::from_diagonal(&self.sigmas.map(f64::recip));
        out.set_residual(0, &(values[self.keys[1]] - values[self.keys[0]]).component_div(&self.sigmas));
        out.set_jacobian(0, 0, &-weights);
        out.set_jacobian(0, 10, &weights);
    }
}

/// Gravity has the same strength all over the earth, to a few parts in a thousand.
pub(crate) struct GravityStrength(pub(crate) Key<Slow>);

impl Factor for GravityStrength {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.push(self.0.id());
    }

    fn rows(&self) -> usize {
        1
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        const SIGMA: f64 = 0.02;
        let gravity = inertial(&values[self.0]).gravity;
        let direction: RowVector3<f64> = gravity.try_normalize(1e-9).unwrap_or_else(Vec3::zeros).transpose();
        out.set_residual(0, &Vector1::new((gravity.norm() - GRAVITY) / SIGMA));
        out.set_jacobian(0, 6, &(direction / SIGMA));
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::pose;
    use surefoot_solver::jacobian_error;

    use super::*;
    use crate::carrier::Integrals;

    /// Unrelated numbers between -1 and 1.
    fn scattered<const R: usize, const C: usize>(seed: usize) -> SMatrix<f64, R, C> {
        SMatrix::from_fn(|row, column| ((1 + seed + 7 * row + 31 * column).pow(2) as f64).sin())
    }

    #[test]
    fn jacobians_match_differences() {
        let mut values = Values::default();
        let rotation = |seed| so3::exp(&(scattered(seed) * 0.5));
        let support = Support {
            basis: Basis { before: 0.08, length: 0.1, after: 0.13 },
            control: [1, 2, 3]
                .map(|i| values.insert(SplinePoint { rotation: rotation(i), position: scattered(i + 3) })),
            slow: values.insert(scattered(7)),
        };
        let segment = Segment {
            elapsed: 0.03,
            carrier: Kinematics { rotation: rotation(8), position: scattered(9), velocity: scattered(10) },
            matched_at: pose(rotation(11), scattered(12)),
            clock_offset: 0.01,
            twist: scattered(13),
            jacobian: scattered(14),
            residual: scattered(15),
        };
        let half = |i| Integrals {
            attitude: scattered(i),
            force: scattered(i + 1),
            angle_variance: 0.1,
            velocity_variance: 0.2,
        };
        let measured = Measured {
            bias: Reading::default(),
            halves: [half(16), half(18)],
            velocity_change: scattered(20),
        };
        let walk = RandomWalk {
            keys: [support.slow, values.insert(scattered(21))],
            sigmas: slow_by_part([0.1, 0.2, 0.3, 0.4]),
        };
        let factors: [&dyn Factor; 5] = [
            &SegmentFactor(&support, &segment),
            &ImuFactor(&support, &measured),
            &SmoothnessFactor(&support),
            &walk,
            &GravityStrength(support.slow),
        ];
        for factor in factors {
            assert!(jacobian_error(factor, &mut values) < 1e-6);
        }
    }
}
