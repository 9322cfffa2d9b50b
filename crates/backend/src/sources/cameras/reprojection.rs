//! A landmark seen by a camera. A stereo observation is two of these on one landmark.

use nalgebra::{Matrix2x3, RowVector3, Vector1, Vector2};
use surefoot_geometry::{Mat3, Pose, Vec3, so3, tangents};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Values};
use surefoot_types::ImuHistory;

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

    /// The vector from a position to the landmark, times its inverse depth.
    pub(super) fn scaled_offset_from(&self, position: &Vec3, values: &Values) -> Vec3 {
        let coordinates = &values[self.key];
        self.axes * coordinates.xy().push(1.0) + (self.origin - position) * coordinates.z
    }
}

/// The variables of a camera's calibration.
#[derive(Clone, Copy, Debug)]
pub(super) struct CameraKeys {
    pub(super) body_from_camera: Key<Pose>,
    /// Otherwise `body_from_camera` is a constant.
    pub(super) estimates_extrinsics: bool,
    pub(super) time_offset: Key<Vector1<f64>>,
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
    velocity: Vec3,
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
    pub(super) camera: CameraKeys,
    pub(super) exposure: Exposure,
    pub(super) bearing: Vec3,
    /// Two directions across the bearing, over the standard deviation in rad.
    pub(super) across: Matrix2x3<f64>,
}

/// A residual, with the steps to it that its Jacobian needs. Vectors to the landmark are times its inverse depth.
struct Projection {
    residual: Vector2<f64>,
    /// The factor of the stereographic projection.
    scale: f64,
    /// The seconds from the state to the exposure.
    delay: f64,
    /// The body's position then.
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

    #[inline(always)]
    fn project(&self, values: &Values) -> Projection {
        let pose = &values[self.exposure.state.pose];
        let extrinsics = &values[self.camera.body_from_camera];
        let delay = values[self.camera.time_offset].x - self.exposure.time_offset;
        let position = pose.translation.vector + self.exposure.velocity * delay;
        let in_body = pose.rotation.inverse() * self.point.scaled_offset_from(&position, values);
        let turned = in_body - self.exposure.rate.cross(&in_body) * delay;
        let in_camera = extrinsics.rotation.inverse()
            * (turned - extrinsics.translation.vector * self.point.inverse_depth(values));
        // A stereographic projection about the bearing grows with the angle all the way round.
        let scale = 2.0 / (in_camera.norm() + self.bearing.dot(&in_camera)).max(1e-9);
        Projection { residual: self.across * in_camera * scale, scale, delay, position, in_body, in_camera }
    }
}

impl Factor for Reprojection {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([self.exposure.state.pose.id(), self.camera.time_offset.id(), self.point.id()]);
        ids.extend(self.camera.estimates_extrinsics.then_some(self.camera.body_from_camera.id()));
    }

    fn rows(&self) -> usize {
        2
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let Projection { residual, scale, delay, position, in_body, in_camera } = self.project(values);
        out.set_residual(0, &residual);
        if !out.wants_jacobian() {
            return;
        }
        let extrinsics = &values[self.camera.body_from_camera];
        let inverse_depth = self.point.inverse_depth(values);
        let Exposure { state, rate, velocity, .. } = self.exposure;
        let by_camera =
            (self.across - residual * (in_camera.normalize() + self.bearing).transpose() * 0.5) * scale;
        let by_turned = by_camera * so3::matrix(&extrinsics.rotation).transpose();
        let by_body = by_turned - by_turned * rate.cross_matrix() * delay;
        let by_local = by_body * so3::matrix(&values[state.pose].rotation).transpose();
        let by_time_offset = by_turned * in_body.cross(&rate) - by_local * velocity * inverse_depth;
        let by_inverse_depth =
            by_local * (self.point.origin - position) - by_turned * extrinsics.translation.vector;
        out.set_jacobian(0, 0, &(by_body * in_body.cross_matrix()));
        out.set_jacobian(0, 3, &(by_body * -inverse_depth));
        out.set_jacobian(0, 6, &by_time_offset);
        out.set_jacobian(0, 7, &(by_local * self.point.axes.fixed_columns::<2>(0)));
        out.set_jacobian(0, 9, &by_inverse_depth);
        if self.camera.estimates_extrinsics {
            out.set_jacobian(0, 10, &(by_camera * in_camera.cross_matrix()));
            out.set_jacobian(0, 13, &(by_camera * -inverse_depth));
        }
    }

    fn loss(&self) -> Loss {
        Loss::Huber(LOSS_WIDTH)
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
            camera: CameraKeys {
                body_from_camera: values.insert(pose(so3::exp(&some_vector(2.0)), some_vector(2.5) * 0.5)),
                estimates_extrinsics: true,
                time_offset: values.insert(Vector1::new(0.03)),
            },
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
    }
}
