//! The terms of the cost: the motion prior, and a landmark seen at any time between two states.

use nalgebra::{Matrix2x3, SMatrix, Vector2};
use surefoot_geometry::gaussian_process::{Knot, Segment};
use surefoot_geometry::{Pose, Rotation, Vec3, Vec6, so3, stack};
use surefoot_solver::{Evaluation, Factor, Id, Key, Loss, Values};
use surefoot_types::Stamp;

/// How freely a walking rig turns and moves: in rad/s/√s and m/s/√s.
pub(crate) fn agility() -> Vec6 {
    stack(&Vec3::repeat(1.5), &Vec3::repeat(0.7))
}

/// The left camera at a key time.
#[derive(Clone, Copy)]
pub(crate) struct State {
    pub(crate) stamp: Stamp,
    pub(crate) pose: Key<Pose>,
    pub(crate) velocity: Key<Vec6>,
}

impl State {
    pub(crate) fn knot(&self, values: &Values) -> Knot {
        Knot { pose: values[self.pose], velocity: values[self.velocity] }
    }
}

/// Two successive states. As a factor, it is the white noise on the acceleration between them.
#[derive(Clone, Copy)]
pub(crate) struct Span(pub(crate) [State; 2]);

impl Span {
    pub(crate) fn segment(&self, values: &Values) -> Segment {
        Segment::new(self.0.map(|state| state.knot(values)), self.0[1].stamp.since(self.0[0].stamp))
    }
}

impl Factor for Span {
    fn variables(&self, ids: &mut Vec<Id>) {
        ids.extend(self.0.iter().flat_map(|state| [state.pose.id(), state.velocity.id()]));
    }

    fn rows(&self) -> usize {
        12
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        for (row, (residual, jacobian)) in [0, 6].into_iter().zip(self.segment(values).prior(&agility())) {
            out.set_residual(row, &residual);
            out.set_jacobian(row, 0, &jacobian);
        }
    }
}

/// It lies at `(x, y, 1) / nearness` in a fixed frame that looks at it.
#[derive(Clone, Copy)]
pub(crate) struct Landmark {
    /// `x`, `y` and the nearness in 1/m.
    pub(crate) key: Key<Vec3>,
    pub(crate) frame: Pose,
    /// The axes of the camera that first saw it, in that frame.
    pub(crate) first_camera: Rotation,
}

impl Landmark {
    /// Its position times its nearness in the frame of a camera, and the pose of its own frame there.
    pub(crate) fn seen_by(&self, camera: &Pose, values: &Values) -> (Vec3, Pose) {
        let own = values[self.key];
        let relative = camera.inv_mul(&self.frame);
        (relative.rotation * own.xy().push(1.0) + relative.translation.vector * own.z, relative)
    }
}

/// A landmark's bearing in either camera.
#[derive(Clone)]
pub(crate) struct Observation {
    pub(crate) span: Span,
    /// Seconds into it.
    pub(crate) elapsed: f64,
    pub(crate) landmark: Landmark,
    /// The camera's place, along the left one's axes.
    pub(crate) eye: Vec3,
    /// Two directions across the bearing along those axes, over the standard deviation in rad.
    pub(crate) across: Matrix2x3<f64>,
}

impl Observation {
    pub(crate) fn residual(&self, segment: &Segment, values: &Values) -> Vector2<f64> {
        let point = self.landmark.seen_by(&segment.pose_at(self.elapsed), values).0;
        self.across * (point - self.eye * values[self.landmark.key].z).normalize()
    }
}

impl Factor for Observation {
    fn variables(&self, ids: &mut Vec<Id>) {
        self.span.variables(ids);
        ids.push(self.landmark.key.id());
    }

    fn rows(&self) -> usize {
        2
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let segment = self.span.segment(values);
        let nearness = values[self.landmark.key].z;
        let (point, relative) = self.landmark.seen_by(&segment.pose_at(self.elapsed), values);
        let ray = point - self.eye * nearness;
        let residual = self.across * ray.normalize();
        out.set_residual(0, &residual);
        if out.wants_jacobian() {
            let by_ray = (self.across - residual * ray.normalize().transpose()) / ray.norm();
            let mut by_pose = SMatrix::<f64, 2, 6>::zeros();
            by_pose.fixed_columns_mut::<3>(0).copy_from(&(by_ray * point.cross_matrix()));
            by_pose.fixed_columns_mut::<3>(3).copy_from(&(by_ray * -nearness));
            out.set_jacobian(0, 0, &segment.chain(self.elapsed, &by_pose));
            out.set_jacobian(0, 24, &(by_ray * so3::matrix(&relative.rotation).fixed_columns::<2>(0)));
            out.set_jacobian(0, 26, &(by_ray * (relative.translation.vector - self.eye)));
        }
    }

    fn loss(&self) -> Loss {
        Loss::Cauchy(2.0)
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
        let span = Span([1.0, 1.3].map(|time| State {
            stamp: Stamp::from_seconds(time),
            pose: values.insert(se3::exp(&twist(time))),
            velocity: values.insert(twist(5.0 * time)),
        }));
        let landmark = Landmark {
            key: values.insert(Vec3::new(0.1, -0.2, 0.4)),
            frame: se3::exp(&twist(1.6)),
            first_camera: Rotation::identity(),
        };
        let observation = Observation {
            span,
            elapsed: 0.11,
            landmark,
            eye: Vec3::new(0.1, 0.01, 0.02),
            across: Matrix2x3::identity() * 200.0,
        };
        assert!(
            jacobian_error(&span, &mut values) < 1e-6 && jacobian_error(&observation, &mut values) < 1e-6
        );
    }
}
