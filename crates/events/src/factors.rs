//! The terms of the cost: the motion prior, and a landmark's bearing at any time between two states.

use nalgebra::{Matrix2x3, SMatrix, Vector2};
use surefoot_geometry::gaussian_process::{Knot, Segment};
use surefoot_geometry::{Pose, Rotation, Vec3, Vec6, so3, stack};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Values};
use surefoot_types::Stamp;

/// The white noise on a walking rig's angular acceleration, in rad/s/√s.
const ANGULAR_ACCELERATION_DENSITY: f64 = 1.5;
/// The white noise on its linear acceleration, in m/s/√s.
const LINEAR_ACCELERATION_DENSITY: f64 = 0.7;
/// The scale of the bearings' Cauchy loss, in standard deviations.
const CAUCHY_SCALE: f64 = 2.0;
/// The landmark's first column in a bearing's Jacobian, after those of two states.
const LANDMARK_COLUMN: usize = 24;

/// The square root of the diagonal of the motion prior's power spectral density, `Q_c`.
pub(crate) fn acceleration_density() -> Vec6 {
    stack(&Vec3::repeat(ANGULAR_ACCELERATION_DENSITY), &Vec3::repeat(LINEAR_ACCELERATION_DENSITY))
}

/// The left camera's pose and twist at the end of a cluster.
#[derive(Clone, Copy)]
pub(crate) struct State {
    pub(crate) stamp: Stamp,
    pub(crate) pose: Key<Pose>,
    pub(crate) velocity: Key<Vec6>,
}

impl State {
    fn knot(&self, values: &Values) -> Knot {
        Knot { pose: values[self.pose], velocity: values[self.velocity] }
    }
}

/// Two successive states. As a factor, it is the white-noise-on-acceleration (WNOA) prior between them.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) start: State,
    pub(crate) end: State,
}

impl Span {
    /// In s.
    pub(crate) fn duration(&self) -> f64 {
        self.end.stamp.since(self.start.stamp)
    }

    /// The seconds from its start to `stamp`, clamped to the span.
    pub(crate) fn elapsed(&self, stamp: Stamp) -> f64 {
        stamp.min(self.end.stamp).since(self.start.stamp).max(0.0)
    }

    /// The trajectory between its states.
    pub(crate) fn segment(&self, values: &Values) -> Segment {
        Segment::new([self.start.knot(values), self.end.knot(values)], self.duration())
    }
}

impl Factor for Span {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend([
            self.start.pose.id(),
            self.start.velocity.id(),
            self.end.pose.id(),
            self.end.velocity.id(),
        ]);
    }

    fn rows(&self) -> usize {
        12
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let parts = self.segment(values).prior(&acceleration_density());
        for (row, (residual, jacobian)) in [0, 6].into_iter().zip(parts) {
            out.set_residual(row, &residual);
            out.set_jacobian(row, 0, &jacobian);
        }
    }
}

/// A point in inverse-depth form: `(x, y, 1) / ρ` in its host frame. That frame is fixed in the world, at the
/// camera that first saw the point, with z along its first bearing.
#[derive(Clone, Copy)]
pub(crate) struct Landmark {
    /// `x`, `y` and the inverse depth `ρ` in 1/m.
    pub(crate) key: Key<Vec3>,
    pub(crate) world_from_host: Pose,
    pub(crate) host_from_first_camera: Rotation,
}

/// A landmark in a camera's frame.
pub(crate) struct LandmarkInCamera {
    /// Its position times `inverse_depth`, which stays finite for a point at infinity.
    pub(crate) scaled_point: Vec3,
    /// In its host frame.
    pub(crate) inverse_depth: f64,
    pub(crate) camera_from_host: Pose,
}

impl Landmark {
    pub(crate) fn in_camera(&self, world_from_camera: &Pose, values: &Values) -> LandmarkInCamera {
        let parameters = values[self.key];
        let inverse_depth = parameters.z;
        let camera_from_host = world_from_camera.inv_mul(&self.world_from_host);
        let scaled_point = camera_from_host.rotation * parameters.xy().push(1.0)
            + camera_from_host.translation.vector * inverse_depth;
        LandmarkInCamera { scaled_point, inverse_depth, camera_from_host }
    }
}

/// The reprojection error of one observation in either camera, on the unit sphere: `r = B (p - c) / |p - c|`.
/// `p` is the landmark in the left camera's frame at the observation's own time, `c` the observing camera's
/// centre, and `B` the whitened tangents.
#[derive(Clone)]
pub(crate) struct BearingFactor {
    pub(crate) span: Span,
    /// The observation's time, in seconds into the span.
    pub(crate) elapsed: f64,
    pub(crate) landmark: Landmark,
    /// In the left camera's frame.
    pub(crate) camera_centre: Vec3,
    /// Two unit vectors across the observed bearing in that frame, divided by its standard deviation in rad.
    pub(crate) whitened_tangents: Matrix2x3<f64>,
}

impl BearingFactor {
    /// `segment` is the span's.
    pub(crate) fn residual(&self, segment: &Segment, values: &Values) -> Vector2<f64> {
        let landmark = self.landmark.in_camera(&segment.pose_at(self.elapsed), values);
        self.whitened_tangents * self.ray(&landmark).normalize()
    }

    /// From the observing camera towards the landmark.
    fn ray(&self, landmark: &LandmarkInCamera) -> Vec3 {
        landmark.scaled_point - self.camera_centre * landmark.inverse_depth
    }
}

impl Factor for BearingFactor {
    fn variables(&self, ids: &mut Vec<Id>) {
        self.span.variables(ids);
        ids.push(self.landmark.key.id());
    }

    fn rows(&self) -> usize {
        2
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let segment = self.span.segment(values);
        let landmark = self.landmark.in_camera(&segment.pose_at(self.elapsed), values);
        let ray = self.ray(&landmark);
        let residual = self.whitened_tangents * ray.normalize();
        out.set_residual(0, &residual);
        if out.wants_jacobian() {
            let by_ray = (self.whitened_tangents - residual * ray.normalize().transpose()) / ray.norm();
            let mut by_pose = SMatrix::<f64, 2, 6>::zeros();
            by_pose.fixed_columns_mut::<3>(0).copy_from(&(by_ray * landmark.scaled_point.cross_matrix()));
            by_pose.fixed_columns_mut::<3>(3).copy_from(&(by_ray * -landmark.inverse_depth));
            let by_direction =
                by_ray * so3::matrix(&landmark.camera_from_host.rotation).fixed_columns::<2>(0);
            let by_inverse_depth =
                by_ray * (landmark.camera_from_host.translation.vector - self.camera_centre);
            out.set_jacobian(0, 0, &segment.chain(self.elapsed, &by_pose));
            out.set_jacobian(0, LANDMARK_COLUMN, &by_direction);
            out.set_jacobian(0, LANDMARK_COLUMN + 2, &by_inverse_depth);
        }
    }

    fn loss(&self) -> Loss {
        Loss::Cauchy(CAUCHY_SCALE)
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::se3;
    use surefoot_solver::jacobian_error;

    use super::*;

    #[test]
    fn jacobians_match_differences() {
        let mut values = Values::default();
        let twist = |phase: f64| Vec6::from_fn(|axis, _| (phase + 1.3 * axis as f64).sin());
        let [start, end] = [1.0, 1.3].map(|time| State {
            stamp: Stamp::from_seconds(time),
            pose: values.insert(se3::exp(&twist(time))),
            velocity: values.insert(twist(5.0 * time)),
        });
        let span = Span { start, end };
        let landmark = Landmark {
            key: values.insert(Vec3::new(0.1, -0.2, 0.4)),
            world_from_host: se3::exp(&twist(1.6)),
            host_from_first_camera: Rotation::identity(),
        };
        let bearing = BearingFactor {
            span,
            elapsed: 0.11,
            landmark,
            camera_centre: Vec3::new(0.1, 0.01, 0.02),
            whitened_tangents: Matrix2x3::identity() * 200.0,
        };
        assert!(jacobian_error(&span, &mut values) < 1e-6);
        assert!(jacobian_error(&bearing, &mut values) < 1e-6);
    }
}
