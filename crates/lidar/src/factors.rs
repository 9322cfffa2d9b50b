//! The window's factors. The body's pose is `R = C(t) R̄(t)` and `p = c(t) + p̄(t)`, where `C` and `c` are the
//! spline, and `R̄` and `p̄` the nominal trajectory.

use nalgebra::{RowVector3, SMatrix, SVector, Vector1};
use surefoot_geometry::inertial::{GRAVITY, Kinematics, Reading};
use surefoot_geometry::spline::{Basis, Piece, SplinePoint};
use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, Vec6, so3, stack};
use surefoot_solver::{Evaluation, Factor, Id, Key, Values};
use surefoot_types::Stamp;

use crate::nominal::Preintegrated;
use crate::output::Inertial;

/// Without an IMU, the white noise on the angular acceleration, in rad/s²/√Hz.
const ANGULAR_ACCELERATION_DENSITY: f64 = 2.0;
/// Without an IMU, the white noise on the linear acceleration, in m/s²/√Hz.
const LINEAR_ACCELERATION_DENSITY: f64 = 2.0;
/// How much gravity's magnitude varies over the earth, in m/s².
const GRAVITY_SIGMA: f64 = 0.02;

/// An [`Inertial`] as one variable. Its parts start at the indices below.
pub(crate) type ImuParameters = SVector<f64, PARAMETER_COUNT>;
const GYRO_BIAS_INDEX: usize = 0;
const ACCEL_BIAS_INDEX: usize = 3;
pub(crate) const GRAVITY_INDEX: usize = 6;
pub(crate) const CLOCK_OFFSET_INDEX: usize = 9;
const PARAMETER_COUNT: usize = 10;

/// The first column of the [`ImuParameters`] in a span's Jacobians, after three control points of six each.
const PARAMETERS_COLUMN: usize = 18;
/// The derivative of three residuals by all variables of a span.
type SpanJacobian = SMatrix<f64, 3, { PARAMETERS_COLUMN + PARAMETER_COUNT }>;

pub(crate) fn inertial(parameters: &ImuParameters) -> Inertial {
    let part = |index: usize| parameters.fixed_rows::<3>(index).into_owned();
    Inertial {
        bias: Reading { gyro: part(GYRO_BIAS_INDEX), accel: part(ACCEL_BIAS_INDEX) },
        gravity: part(GRAVITY_INDEX),
        clock_offset: parameters[CLOCK_OFFSET_INDEX],
    }
}

/// A standard deviation for each part of the [`ImuParameters`].
#[derive(Clone, Copy)]
pub(crate) struct ParameterSigmas {
    /// In rad/s.
    pub(crate) gyro_bias: f64,
    /// In m/s².
    pub(crate) accel_bias: f64,
    /// In m/s².
    pub(crate) gravity: f64,
    /// In s.
    pub(crate) clock_offset: f64,
}

impl ParameterSigmas {
    pub(crate) fn to_vector(self) -> ImuParameters {
        let mut sigmas = ImuParameters::zeros();
        sigmas.fixed_rows_mut::<3>(GYRO_BIAS_INDEX).fill(self.gyro_bias);
        sigmas.fixed_rows_mut::<3>(ACCEL_BIAS_INDEX).fill(self.accel_bias);
        sigmas.fixed_rows_mut::<3>(GRAVITY_INDEX).fill(self.gravity);
        sigmas[CLOCK_OFFSET_INDEX] = self.clock_offset;
        sigmas
    }
}

/// The variables that shape one span of the spline.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SpanVariables {
    pub(crate) basis: Basis,
    pub(crate) control: [Key<SplinePoint>; 3],
    pub(crate) parameters: Key<ImuParameters>,
}

impl SpanVariables {
    pub(crate) fn piece(&self, values: &Values) -> Piece {
        Piece::new(self.basis, self.control.map(|key| values[key]))
    }

    fn push_ids(&self, ids: &mut Vec<Id>) {
        ids.extend(self.control.map(Key::id));
        ids.push(self.parameters.id());
    }
}

/// The surfel residuals of one segment of a scan, compressed into six that are linear in the body's motion.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    /// Names its scan.
    pub(crate) scan_start: Stamp,
    /// Its middle, in seconds into the span.
    pub(crate) elapsed: f64,
    /// The nominal trajectory at that time.
    pub(crate) nominal: Kinematics,
    /// The body's pose at that time when the surfels were matched: the linearisation point.
    pub(crate) matched_at: Pose,
    /// The clock offset when they were matched, in s.
    pub(crate) clock_offset: f64,
    /// The body's angular and linear velocity in the map, by which a change of that offset moves it.
    pub(crate) twist: Vec6,
    pub(crate) jacobian: Mat6,
    pub(crate) residual: Vec6,
}

/// `r = r₀ + J (δ + ξ Δt)`, where `δ` is the body's motion since the matching, `ξ` its twist, and `Δt` the change of
/// the clock offset.
pub(crate) struct SegmentFactor<'a> {
    pub(crate) variables: &'a SpanVariables,
    pub(crate) segment: &'a Segment,
}

impl Factor for SegmentFactor<'_> {
    fn variables(&self, ids: &mut Vec<Id>) {
        self.variables.push_ids(ids);
    }

    fn rows(&self) -> usize {
        6
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let Self { variables, segment } = self;
        let piece = variables.piece(values);
        let weights = variables.basis.weights(segment.elapsed);
        let (correction, by_control) = piece.rotation_with_jacobians(segment.elapsed);
        let turn = so3::log(&(correction * segment.nominal.rotation * segment.matched_at.rotation.inverse()));
        let shift = piece.blend(weights) + segment.nominal.position - segment.matched_at.translation.vector;
        let delay = values[variables.parameters][CLOCK_OFFSET_INDEX] - segment.clock_offset;
        let motion = stack(&turn, &shift) + segment.twist * delay;
        out.set_residual(0, &(segment.residual + segment.jacobian * motion));

        let by_turn = segment.jacobian.fixed_columns::<3>(0) * so3::right_jacobian_inverse(&-turn);
        for i in 0..3 {
            out.set_jacobian(0, 6 * i, &(by_turn * by_control[i]));
            out.set_jacobian(0, 6 * i + 3, &(segment.jacobian.fixed_columns::<3>(3) * weights[i]));
        }
        out.set_jacobian(0, PARAMETERS_COLUMN + CLOCK_OFFSET_INDEX, &(segment.jacobian * segment.twist));
    }
}

/// The spline turns and accelerates only as much as the errors of the nominal trajectory's bias and gravity explain.
///
/// With `A` and `f` a half span's integrals of attitude and force, and `δb` the change of a bias since then:
/// - for each half, `r = Log(C(start)ᵀ C(end)) + A δb_gyro`;
/// - for the whole span of length `T`, `r = Δċ + Δv̄ - g T - Σ C(middle) (f - A δb_accel)`.
pub(crate) struct ImuFactor<'a> {
    pub(crate) variables: &'a SpanVariables,
    pub(crate) measured: &'a Preintegrated,
}

impl Factor for ImuFactor<'_> {
    fn variables(&self, ids: &mut Vec<Id>) {
        self.variables.push_ids(ids);
    }

    fn rows(&self) -> usize {
        9
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let Self { variables, measured } = self;
        let piece = variables.piece(values);
        let length = variables.basis.length;
        let estimate = inertial(&values[variables.parameters]);
        let bias_change = estimate.bias - measured.bias;
        let velocity_weights = variables.basis.velocity_change_weights();
        let mut velocity_error =
            piece.blend(velocity_weights) + measured.velocity_change - estimate.gravity * length;
        let mut velocity_jacobian = SpanJacobian::zeros();
        for (half, sums) in measured.halves.iter().enumerate() {
            let start = 0.5 * length * half as f64;

            // This half's rotation residual.
            let row = 3 * half;
            let weight = sums.angle_variance.sqrt().recip();
            let (turn, turn_by_control) = piece.turn_with_jacobians(start, start + 0.5 * length);
            out.set_residual(row, &((turn + sums.attitude * bias_change.gyro) * weight));
            out.set_jacobian(row, PARAMETERS_COLUMN + GYRO_BIAS_INDEX, &(sums.attitude * weight));
            for (i, jacobian) in turn_by_control.iter().enumerate() {
                out.set_jacobian(row, 6 * i, &(jacobian * weight));
            }

            // Its share of the velocity residual.
            let (correction, correction_by_control) = piece.rotation_with_jacobians(start + 0.25 * length);
            let force = correction * (sums.force - sums.attitude * bias_change.accel);
            velocity_error -= force;
            let by_accel_bias = so3::matrix(&correction) * sums.attitude;
            add_block(&mut velocity_jacobian, PARAMETERS_COLUMN + ACCEL_BIAS_INDEX, &by_accel_bias);
            for (i, jacobian) in correction_by_control.iter().enumerate() {
                add_block(&mut velocity_jacobian, 6 * i, &(force.cross_matrix() * jacobian));
            }
        }
        for (i, weight) in velocity_weights.into_iter().enumerate() {
            add_block(&mut velocity_jacobian, 6 * i + 3, &(Mat3::identity() * weight));
        }
        add_block(&mut velocity_jacobian, PARAMETERS_COLUMN + GRAVITY_INDEX, &(Mat3::identity() * -length));
        let weight = measured.halves.iter().map(|sums| sums.velocity_variance).sum::<f64>().sqrt().recip();
        out.set_residual(6, &(velocity_error * weight));
        out.set_jacobian(6, 0, &(velocity_jacobian * weight));
    }
}

fn add_block(jacobian: &mut SpanJacobian, column: usize, block: &Mat3) {
    let mut columns = jacobian.fixed_columns_mut::<3>(column);
    columns += block;
}

/// The constant-velocity prior of a span without an IMU. Its residuals are the changes of the spline's angular and
/// linear velocity over the span.
pub(crate) struct SmoothnessFactor<'a> {
    pub(crate) variables: &'a SpanVariables,
}

impl Factor for SmoothnessFactor<'_> {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.variables.control.map(Key::id));
    }

    fn rows(&self) -> usize {
        6
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let piece = self.variables.piece(values);
        let length = self.variables.basis.length;
        let (first, first_by_control) = piece.turn_with_jacobians(0.0, 0.5 * length);
        let (second, second_by_control) = piece.turn_with_jacobians(0.5 * length, length);
        // The angular velocity changes by `4 (second - first) / length`.
        let angular_weight = 4.0 / (ANGULAR_ACCELERATION_DENSITY * length.powf(1.5));
        let linear_weight = 1.0 / (LINEAR_ACCELERATION_DENSITY * length.sqrt());
        let velocity_weights = self.variables.basis.velocity_change_weights();
        let angular = (second - first) * angular_weight;
        let linear = piece.blend(velocity_weights) * linear_weight;
        out.set_residual(0, &stack(&angular, &linear));
        for i in 0..3 {
            out.set_jacobian(0, 6 * i, &((second_by_control[i] - first_by_control[i]) * angular_weight));
            out.set_jacobian(3, 6 * i + 3, &(Mat3::identity() * (velocity_weights[i] * linear_weight)));
        }
    }
}

/// The biases, gravity in the map and the clock offset change slowly: `r = to - from`.
pub(crate) struct RandomWalkFactor {
    pub(crate) from: Key<ImuParameters>,
    pub(crate) to: Key<ImuParameters>,
    pub(crate) sigmas: ImuParameters,
}

impl Factor for RandomWalkFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([self.from.id(), self.to.id()]);
    }

    fn rows(&self) -> usize {
        PARAMETER_COUNT
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let weights = SMatrix::from_diagonal(&self.sigmas.map(f64::recip));
        out.set_residual(0, &(values[self.to] - values[self.from]).component_div(&self.sigmas));
        out.set_jacobian(0, 0, &-weights);
        out.set_jacobian(0, PARAMETER_COUNT, &weights);
    }
}

/// Gravity's magnitude is about the standard one: `r = |g| - 9.80665`.
pub(crate) struct GravityMagnitudeFactor {
    pub(crate) parameters: Key<ImuParameters>,
}

impl Factor for GravityMagnitudeFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.push(self.parameters.id());
    }

    fn rows(&self) -> usize {
        1
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let gravity = inertial(&values[self.parameters]).gravity;
        let direction: RowVector3<f64> = gravity.try_normalize(1e-9).unwrap_or_else(Vec3::zeros).transpose();
        out.set_residual(0, &Vector1::new((gravity.norm() - GRAVITY) / GRAVITY_SIGMA));
        out.set_jacobian(0, GRAVITY_INDEX, &(direction / GRAVITY_SIGMA));
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::pose;
    use surefoot_solver::jacobian_error;

    use super::*;
    use crate::nominal::Integrals;

    /// Unrelated numbers between -1 and 1.
    fn scattered<const R: usize, const C: usize>(seed: usize) -> SMatrix<f64, R, C> {
        SMatrix::from_fn(|row, column| ((1 + seed + 7 * row + 31 * column).pow(2) as f64).sin())
    }

    #[test]
    fn jacobians_match_differences() {
        let mut values = Values::default();
        let rotation = |seed| so3::exp(&(scattered(seed) * 0.5));
        let variables = SpanVariables {
            basis: Basis { before: 0.08, length: 0.1, after: 0.13 },
            control: [1, 2, 3]
                .map(|i| values.insert(SplinePoint { rotation: rotation(i), position: scattered(i + 3) })),
            parameters: values.insert(scattered(7)),
        };
        let segment = Segment {
            scan_start: Stamp(0),
            elapsed: 0.03,
            nominal: Kinematics { rotation: rotation(8), position: scattered(9), velocity: scattered(10) },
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
        let measured = Preintegrated {
            bias: Reading::default(),
            halves: [half(16), half(18)],
            velocity_change: scattered(20),
        };
        let sigmas = ParameterSigmas { gyro_bias: 0.1, accel_bias: 0.2, gravity: 0.3, clock_offset: 0.4 };
        let walk = RandomWalkFactor {
            from: variables.parameters,
            to: values.insert(scattered(21)),
            sigmas: sigmas.to_vector(),
        };
        let factors: [&dyn Factor; 5] = [
            &SegmentFactor { variables: &variables, segment: &segment },
            &ImuFactor { variables: &variables, measured: &measured },
            &SmoothnessFactor { variables: &variables },
            &walk,
            &GravityMagnitudeFactor { parameters: variables.parameters },
        ];
        for factor in factors {
            assert!(jacobian_error(factor, &mut values) < 1e-6);
        }
    }
}
