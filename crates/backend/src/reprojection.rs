//! A landmark seen by a camera. A stereo observation is two of these on one landmark.

use nalgebra::{Matrix2x3, RowVector3, Vector1, Vector2};
use surefoot_geometry::{Mat3, Pose, Vec3, so3};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Values};

/// A landmark is `(x, y, 1) / nearness` in a fixed frame that looks at it from where it was first seen. That
/// is almost linear at any distance, infinity included.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    /// `x`, `y` and the nearness in 1/m.
    pub(crate) key: Key<Vec3>,
    pub(crate) axes: Mat3,
    pub(crate) origin: Vec3,
}

impl Place {
    /// The vector from `point` to the landmark, times its nearness.
    pub(crate) fn seen_from(&self, point: &Vec3, values: &Values) -> Vec3 {
        let coordinates = &values[self.key];
        self.axes * coordinates.xy().push(1.0) + (self.origin - point) * coordinates.z
    }
}

/// The variables of a camera. Its mount is held constant unless it is estimated.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CameraKeys {
    pub(crate) body_from_camera: Key<Pose>,
    pub(crate) estimates_mount: bool,
    pub(crate) clock_offset: Key<Vector1<f64>>,
}

/// The body when a frame was taken.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Exposure {
    pub(crate) pose: Key<Pose>,
    /// The clock offset that its state's stamp assumes.
    pub(crate) clock_offset: f64,
    /// Its rate along its own axes and its velocity, by which another offset moves it.
    pub(crate) rate: Vec3,
    pub(crate) velocity: Vec3,
}

/// The residual is the angle from the measured bearing, so it is the same for every lens, also past 180°.
#[derive(Clone, Debug)]
pub(crate) struct Reprojection {
    pub(crate) place: Place,
    pub(crate) camera: CameraKeys,
    pub(crate) exposure: Exposure,
    pub(crate) bearing: Vec3,
    /// Two directions across the bearing, over the standard deviation in rad.
    pub(crate) across: Matrix2x3<f64>,
}

impl Reprojection {
    pub(crate) fn residual(&self, values: &Values) -> Vector2<f64> {
        self.view(values).residual
    }

    #[inline(always)]
    fn view(&self, values: &Values) -> View {
        let pose = &values[self.exposure.pose];
        let mount = &values[self.camera.body_from_camera];
        let nearness = values[self.place.key].z;
        let delay = values[self.camera.clock_offset].x - self.exposure.clock_offset;
        let position = pose.translation.vector + self.exposure.velocity * delay;
        let in_body = pose.rotation.inverse() * self.place.seen_from(&position, values);
        let in_camera = mount.rotation.inverse()
            * (in_body - self.exposure.rate.cross(&in_body) * delay - mount.translation.vector * nearness);
        // A stereographic projection about the bearing grows with the angle all the way round.
        let scale = 2.0 / (in_camera.norm() + self.bearing.dot(&in_camera)).max(1e-9);
        View { residual: self.across * in_camera * scale, scale, position, in_body, in_camera, delay }
    }
}

struct View {
    residual: Vector2<f64>,
    scale: f64,
    position: Vec3,
    in_body: Vec3,
    in_camera: Vec3,
    delay: f64,
}

impl Factor for Reprojection {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([self.exposure.pose.id(), self.camera.clock_offset.id(), self.place.key.id()]);
        ids.extend(self.camera.estimates_mount.then_some(self.camera.body_from_camera.id()));
    }

    fn rows(&self) -> usize {
        2
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let View { residual, scale, position, in_body, in_camera, delay } = self.view(values);
        out.set_residual(0, &residual);
        if !out.wants_jacobian() {
            return;
        }
        let mount = &values[self.camera.body_from_camera];
        let nearness = values[self.place.key].z;
        let Exposure { rate, velocity, pose, .. } = self.exposure;
        let by_camera =
            (self.across - residual * (in_camera.normalize() + self.bearing).transpose() * 0.5) * scale;
        let by_turned = by_camera * so3::matrix(&mount.rotation).transpose();
        let by_body = by_turned - by_turned * rate.cross_matrix() * delay;
        let by_world = by_body * so3::matrix(&values[pose].rotation).transpose();
        out.set_jacobian(0, 0, &(by_body * in_body.cross_matrix()));
        out.set_jacobian(0, 3, &(by_body * -nearness));
        out.set_jacobian(0, 6, &(by_turned * in_body.cross(&rate) - by_world * velocity * nearness));
        out.set_jacobian(0, 7, &(by_world * self.place.axes.fixed_columns::<2>(0)));
        out.set_jacobian(
            0,
            9,
            &(by_world * (self.place.origin - position) - by_turned * mount.translation.vector),
        );
        if self.camera.estimates_mount {
            out.set_jacobian(0, 10, &(by_camera * in_camera.cross_matrix()));
            out.set_jacobian(0, 13, &(by_camera * -nearness));
        }
    }

    fn loss(&self) -> Loss {
        Loss::Huber(1.5)
    }
}

/// Holds a landmark's nearness loosely, until parallax tells it.
#[derive(Clone, Debug)]
pub(crate) struct NearnessGuess(pub(crate) Key<Vec3>, pub(crate) f64);

impl Factor for NearnessGuess {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.push(self.0.id());
    }

    fn rows(&self) -> usize {
        1
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        const SIGMA: f64 = 2.0;
        out.set_residual(0, &Vector1::new((values[self.0].z - self.1) / SIGMA));
        out.set_jacobian(0, 0, &RowVector3::new(0.0, 0.0, 1.0 / SIGMA));
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::pose;
    use surefoot_solver::jacobian_error;

    use super::*;

    #[test]
    fn jacobians_match_differences() {
        let mut values = Values::default();
        let vector = |t: f64| Vec3::new(t.sin(), (2.0 * t).cos(), (3.0 * t).sin()) * 0.5;
        let mut some_pose = |t: f64| values.insert(pose(so3::exp(&vector(t)), vector(t + 0.5)));
        let pose = some_pose(1.0);
        let body_from_camera = some_pose(2.0);
        let factor = Reprojection {
            place: Place {
                key: values.insert(Vec3::new(0.1, -0.2, 0.4)),
                axes: so3::matrix(&so3::exp(&vector(3.0))),
                origin: vector(4.0),
            },
            camera: CameraKeys {
                body_from_camera,
                estimates_mount: true,
                clock_offset: values.insert(Vector1::new(0.03)),
            },
            exposure: Exposure { pose, clock_offset: 0.01, rate: vector(5.0) * 4.0, velocity: vector(6.0) },
            bearing: Vec3::z(),
            across: Matrix2x3::identity() * 300.0,
        };
        assert!(jacobian_error(&factor, &mut values) < 1e-6);
        assert!(jacobian_error(&NearnessGuess(factor.place.key, 0.2), &mut values) < 1e-6);
    }
}
