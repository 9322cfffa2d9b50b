//! A landmark seen by a camera. A stereo observation is two of these on one landmark.

use nalgebra::{DMatrix, Matrix2x3, Matrix2x6, Matrix3x4, RowVector3, Vector1, Vector2};
use surefoot_geometry::{Mat3, Pose, Vec3, so3, tangents};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Values};
use surefoot_types::{Adjustment, ImuHistory};

use super::camera::{Camera, Geometry, Timing};
use super::triangulation::Ray;
use crate::state::StateKeys;

/// Beyond this many standard deviations, an observation counts for less.
const LOSS_WIDTH: f64 = 1.5;
/// The body's rate during a frame is the mean over this many seconds before and after it.
const RATE_SPAN: f64 = 0.003;
/// How loosely a first inverse depth is held, in 1/m.
const INVERSE_DEPTH_SIGMA: f64 = 2.0;

/// A landmark is `(x, y, 1) / inverse_depth` in a fixed frame that looks at it from where it was admitted. That
/// is almost linear at any distance, infinity included.
#[derive(Clone, Copy, Debug)]
pub(super) struct InverseDepthPoint {
    /// `x`, `y` and the inverse depth in 1/m.
    key: Key<Vec3>,
    /// The fixed frame's axes and origin, in the smoother's frame.
    axes: Mat3,
    origin: Vec3,
}

impl InverseDepthPoint {
    pub(super) fn insert(ray: &Ray, inverse_depth: f64, values: &mut Values) -> Self {
        let [x, y] = tangents(&ray.direction);
        let key = values.insert_landmark(Vec3::z() * inverse_depth);
        Self { key, axes: Mat3::from_columns(&[x, y, ray.direction]), origin: ray.origin }
    }

    pub(super) fn id(&self) -> Id {
        self.key.id()
    }

    pub(super) fn inverse_depth(&self, values: &Values) -> f64 {
        values[self.key].z
    }

    /// Its steps as the world turns about the vertical through `centre`, and shifts along x, y and z.
    pub(super) fn rigid_steps(&self, centre: &Vec3, values: &Values) -> DMatrix<f64> {
        let coordinates = &values[self.key];
        let swing = Vec3::z().cross(&self.scaled_offset_from(centre, values));
        let motions =
            [swing, Vec3::x() * coordinates.z, Vec3::y() * coordinates.z, Vec3::z() * coordinates.z];
        let steps = motions.map(|scaled| {
            let own = self.axes.transpose() * scaled;
            own.xy().push(0.0) - coordinates * own.z
        });
        DMatrix::from_fn(3, steps.len(), |row, motion| steps[motion][row])
    }

    /// The vector from a position to the landmark, times its inverse depth.
    pub(super) fn scaled_offset_from(&self, position: &Vec3, values: &Values) -> Vec3 {
        let coordinates = &values[self.key];
        self.axes * coordinates.xy().push(1.0) + (self.origin - position) * coordinates.z
    }
}

/// The body when a frame was taken. Another time offset moves it along its rate and its velocity.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exposure {
    pub(super) state: StateKeys,
    /// The time offset that the state's stamp assumes, in s.
    pub(super) time_offset: f64,
    /// Along the body's axes, in rad/s.
    rate: Vec3,
    /// In the smoother's frame, in m/s.
    pub(super) velocity: Vec3,
}

impl Exposure {
    /// Without an IMU there is no clock to be offset from, so the body's motion is left at zero.
    pub(super) fn new(state: StateKeys, time_offset: f64, values: &Values, imu: &ImuHistory) -> Self {
        let from = state.stamp.plus(-RATE_SPAN);
        let to = state.stamp.plus(RATE_SPAN);
        if !imu.covers(from, to) {
            return Self { state, time_offset, rate: Vec3::zeros(), velocity: Vec3::zeros() };
        }
        let rate = so3::log(&imu.turn(from, to)) / (2.0 * RATE_SPAN) - state.bias(values).gyro;
        Self { state, time_offset, rate, velocity: state.body(values).velocity }
    }
}

/// The residual is the angle from the measured bearing, so it is the same for every lens, also past 180°.
#[derive(Clone, Debug)]
pub(super) struct Reprojection {
    pub(super) point: InverseDepthPoint,
    /// The camera's place in the rig's list.
    pub(super) camera: usize,
    pub(super) body_from_camera: Pose,
    pub(super) timing: Key<Timing>,
    pub(super) exposure: Exposure,
    /// From -0.5 at the top of the image to 0.5 at the bottom.
    pub(super) row: f64,
    /// The seconds after the state up to which the camera's turn has been taken out of the bearing.
    pub(super) undone: f64,
    pub(super) bearing: Vec3,
    /// Two directions across the bearing, over the standard deviation in rad.
    pub(super) across: Matrix2x3<f64>,
}

/// A residual, with the steps to it that its Jacobian needs. Vectors to the landmark are times its inverse depth.
struct Projection {
    residual: Vector2<f64>,
    /// The factor of the stereographic projection.
    scale: f64,
    /// The seconds of the body's turn up to the row's exposure that are still in the bearing.
    delay: f64,
    /// The camera's place in the body, with the turn that is not.
    lever: Vec3,
    /// The body's position at that exposure.
    position: Vec3,
    in_body: Vec3,
    in_camera: Vec3,
}

impl Reprojection {
    pub(super) fn state(&self) -> StateKeys {
        self.exposure.state
    }

    pub(super) fn residual(&self, values: &Values) -> Vector2<f64> {
        self.project(values).residual
    }

    /// The same factor for marginalisation, with the camera's adjustment as a variable if that is estimated.
    pub(super) fn retired(self, camera: &Camera) -> Box<dyn Factor> {
        let Some(geometry) = camera.geometry else { return Box::new(self) };
        let by_lens = camera.bearing_jacobian(&self.bearing).unwrap_or_default();
        let made_at = camera.adjustment.0.fixed_resize(0.0);
        Box::new(AdjustedReprojection { held: self, geometry, given: camera.given, made_at, by_lens })
    }

    #[inline(always)]
    fn project(&self, values: &Values) -> Projection {
        let pose = &values[self.exposure.state.pose];
        let extrinsics = &self.body_from_camera;
        let timing = &values[self.timing];
        let elapsed = timing.x + self.row * timing.y - self.exposure.time_offset;
        let delay = elapsed - self.undone;
        let lever = extrinsics.translation.vector
            + self.exposure.rate.cross(&extrinsics.translation.vector) * self.undone;
        let position = pose.translation.vector + self.exposure.velocity * elapsed;
        let in_body = pose.rotation.inverse() * self.point.scaled_offset_from(&position, values);
        let turned = in_body - self.exposure.rate.cross(&in_body) * delay;
        let in_camera = extrinsics.rotation.inverse() * (turned - lever * self.point.inverse_depth(values));
        // A stereographic projection about the bearing grows with the angle all the way round.
        let scale = 2.0 / (in_camera.norm() + self.bearing.dot(&in_camera)).max(1e-9);
        Projection {
            residual: self.across * in_camera * scale,
            scale,
            delay,
            lever,
            position,
            in_body,
            in_camera,
        }
    }

    /// Writes the residual and its Jacobian. Returns the derivative by a step of the extrinsics, if one is wanted.
    #[inline(always)]
    fn linearize(&self, values: &Values, out: &mut Evaluation) -> Option<Matrix2x6<f64>> {
        let Projection { residual, scale, delay, lever, position, in_body, in_camera } = self.project(values);
        out.set_residual(0, &residual);
        if !out.wants_jacobian() {
            return None;
        }

        let inverse_depth = self.point.inverse_depth(values);
        let Exposure { state, rate, velocity, .. } = self.exposure;
        let body_from_camera = so3::matrix(&self.body_from_camera.rotation);
        let by_camera =
            (self.across - residual * (in_camera.normalize() + self.bearing).transpose() * 0.5) * scale;
        let by_turned = by_camera * body_from_camera.transpose();
        let by_body = by_turned - by_turned * rate.cross_matrix() * delay;
        let by_local = by_body * so3::matrix(&values[state.pose].rotation).transpose();
        let by_time = by_turned * in_body.cross(&rate) - by_local * velocity * inverse_depth;
        out.set_jacobian(0, 0, &(by_body * in_body.cross_matrix()));
        out.set_jacobian(0, 3, &(by_body * -inverse_depth));
        out.set_jacobian(0, 6, &by_time);
        out.set_jacobian(0, 7, &(by_time * self.row));
        out.set_jacobian(0, 8, &(by_local * self.point.axes.fixed_columns::<2>(0)));
        out.set_jacobian(0, 10, &(by_local * (self.point.origin - position) - by_turned * lever));

        let by_lever = (by_turned + by_turned * rate.cross_matrix() * self.undone) * -inverse_depth;
        let mut by_extrinsics = Matrix2x6::zeros();
        by_extrinsics.fixed_columns_mut::<3>(0).copy_from(&(by_camera * in_camera.cross_matrix()));
        by_extrinsics.fixed_columns_mut::<3>(3).copy_from(&(by_lever * body_from_camera));
        Some(by_extrinsics)
    }
}

impl Factor for Reprojection {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([self.exposure.state.pose.id(), self.timing.id(), self.point.id()]);
    }

    fn rows(&self) -> usize {
        2
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        self.linearize(values, out);
    }

    fn loss(&self) -> Loss {
        Loss::Huber(LOSS_WIDTH)
    }
}

/// A reprojection that also depends on its camera's adjustment.
struct AdjustedReprojection {
    held: Reprojection,
    geometry: Key<Geometry>,
    /// The given extrinsics.
    given: Pose,
    /// The adjustment that the bearing was made with.
    made_at: Geometry,
    /// The bearing's derivative by the focal lengths and the centre.
    by_lens: Matrix3x4<f64>,
}

impl Factor for AdjustedReprojection {
    fn variables(&self, ids: &mut Vec<Id>) {
        self.held.variables(ids);
        ids.push(self.geometry.id());
    }

    fn rows(&self) -> usize {
        2
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let geometry = &values[self.geometry];
        let adjustment = Adjustment(geometry.fixed_resize(0.0));
        let moved = Reprojection { body_from_camera: adjustment.extrinsics(&self.given), ..self.held };
        let by_extrinsics = moved.linearize(values, out);
        let by_lens = -moved.across * self.by_lens;
        out.add_to_residual(0, &(by_lens * (geometry - self.made_at).fixed_rows::<4>(6)));
        if let Some(by_extrinsics) = by_extrinsics {
            out.set_jacobian(0, 11, &(by_extrinsics * adjustment.extrinsics_jacobian()));
            out.set_jacobian(0, 17, &by_lens);
        }
    }

    fn loss(&self) -> Loss {
        self.held.loss()
    }
}

/// Holds a landmark's inverse depth loosely, until parallax tells it.
#[derive(Clone, Debug)]
pub(super) struct InverseDepthPrior {
    key: Key<Vec3>,
    mean: f64,
}

impl InverseDepthPrior {
    pub(super) fn new(point: &InverseDepthPoint, mean: f64) -> Self {
        Self { key: point.key, mean }
    }
}

impl Factor for InverseDepthPrior {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.push(self.key.id());
    }

    fn rows(&self) -> usize {
        1
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        out.set_residual(0, &Vector1::new((values[self.key].z - self.mean) / INVERSE_DEPTH_SIGMA));
        out.set_jacobian(0, 0, &RowVector3::new(0.0, 0.0, 1.0 / INVERSE_DEPTH_SIGMA));
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::pose;
    use surefoot_solver::jacobian_error;

    use super::*;

    #[test]
    fn a_landmarks_rigid_steps_move_it_with_the_world() {
        let mut values = Values::default();
        let axes = so3::matrix(&so3::exp(&Vec3::new(0.3, -1.0, 0.5)));
        let point = InverseDepthPoint {
            key: values.insert_landmark(Vec3::new(0.1, -0.2, 0.4)),
            axes,
            origin: Vec3::new(3.0, 1.0, 0.5),
        };
        let centre = Vec3::new(2.0, -1.0, 0.2);
        let offset = point.scaled_offset_from(&centre, &values) / point.inverse_depth(&values);
        let moved = |by: &nalgebra::Vector4<f64>| {
            let position = centre + by.fixed_rows::<3>(1) + so3::exp(&(Vec3::z() * by.x)) * offset;
            let own = axes.transpose() * (position - point.origin);
            own.xy().push(1.0) / own.z
        };
        let numerical = surefoot_geometry::numerical_jacobian(&nalgebra::Vector4::zeros(), moved);
        assert!((numerical - point.rigid_steps(&centre, &values)).amax() < 1e-6);
    }
    use crate::imu_factor::tests::{some_state, some_vector};

    #[test]
    fn jacobians_match_differences() {
        let mut values = Values::default();
        let factor = Reprojection {
            point: InverseDepthPoint {
                key: values.insert(Vec3::new(0.1, -0.2, 0.4)),
                axes: so3::matrix(&so3::exp(&some_vector(3.0))),
                origin: some_vector(4.0),
            },
            camera: 0,
            body_from_camera: pose(so3::exp(&some_vector(2.0)), some_vector(2.5) * 0.5),
            timing: values.insert(Timing::new(0.03, 0.02)),
            row: 0.3,
            undone: 0.005,
            exposure: Exposure {
                state: some_state(0.0, &mut values),
                time_offset: 0.01,
                rate: some_vector(5.0) * 2.0,
                velocity: some_vector(6.0),
            },
            bearing: Vec3::z(),
            across: Matrix2x3::identity() * 300.0,
        };
        assert!(jacobian_error(&factor, &mut values) < 1e-6);
        assert!(jacobian_error(&InverseDepthPrior::new(&factor.point, 0.2), &mut values) < 1e-6);
        let adjusted = AdjustedReprojection {
            geometry: values.insert_parameter(Geometry::from_fn(|i, _| 0.05 * (i as f64).sin())),
            given: factor.body_from_camera,
            made_at: Geometry::zeros(),
            by_lens: Matrix3x4::from_fn(|i, j| (i as f64 - 0.7 * j as f64).cos()),
            held: factor,
        };
        assert!(jacobian_error(&adjusted, &mut values) < 1e-6);
    }
}
