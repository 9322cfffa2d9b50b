//! The extrinsics of a front end that reports poses. Its poses are taken as those of the body as if the given
//! extrinsics were true, so that an adjustment moves only the end of each factor, and no keyframe.

use surefoot_geometry::{Pose, Vec6, se3};
use surefoot_solver::pose_graph::Between;
use surefoot_solver::{Evaluation, Factor, Id, Key, Values};
use surefoot_types::Adjustment;

use crate::window::Window;

#[derive(Clone, Copy)]
pub(crate) struct Mount {
    /// The sensor's extrinsics on the body.
    pub(super) given: Pose,
    /// The rotation and the position of its adjustment.
    adjustment: Vec6,
    /// The parameter that holds those, if they are estimated.
    parameter: Option<Key<Vec6>>,
}

impl Mount {
    pub(super) fn new(given: Pose, is_estimated: bool, window: &mut Window) -> Self {
        let parameter = is_estimated.then(|| window.values_mut().insert_parameter(Vec6::zeros()));
        Self { given, adjustment: Vec6::zeros(), parameter }
    }

    /// The same in a new window.
    pub(super) fn renewed(self, window: &mut Window) -> Self {
        Self {
            parameter: self.parameter.map(|_| window.values_mut().insert_parameter(self.adjustment)),
            ..self
        }
    }

    pub(super) fn parameter(&self) -> Option<Id> {
        self.parameter.map(Key::id)
    }

    /// Returns whether that is a change.
    pub(super) fn adjust(&mut self, adjustment: &Adjustment, values: &mut Values) -> bool {
        let adjustment = adjustment.0.fixed_resize(0.0);
        let Some(parameter) = self.parameter.filter(|_| adjustment != self.adjustment) else { return false };
        self.adjustment = adjustment;
        values[parameter] = adjustment;
        true
    }

    /// The pose in the body of where the given extrinsics would put the body.
    pub(super) fn body_from_given(&self) -> Pose {
        self.body_from_given_at(&self.adjustment)
    }

    /// A factor from a keyframe to the body under the given extrinsics, as one to the true body.
    pub(super) fn to_body(self, measured: &Between) -> Between {
        let given_from_body = self.body_from_given().inverse();
        let root = measured.root * se3::adjoint(&given_from_body);
        Between { a_from_b: measured.a_from_b * given_from_body, root, ..*measured }
    }

    /// The same factor for marginalisation, with the adjustment as a variable if it is estimated.
    pub(super) fn retired(self, measured: Between) -> Box<dyn Factor> {
        match self.parameter {
            Some(parameter) => Box::new(MountedPose { measured, mount: self, parameter }),
            None => Box::new(measured),
        }
    }

    fn body_from_given_at(&self, adjustment: &Vec6) -> Pose {
        Adjustment(adjustment.fixed_resize(0.0)).extrinsics(&self.given) * self.given.inverse()
    }
}

struct MountedPose {
    measured: Between,
    mount: Mount,
    parameter: Key<Vec6>,
}

impl Factor for MountedPose {
    fn variables(&self, ids: &mut Vec<Id>) {
        self.measured.variables(ids);
        ids.push(self.parameter.id());
    }

    fn rows(&self) -> usize {
        6
    }

    fn evaluate(&self, values: &Values, out: &mut Evaluation) {
        let [keyframe, body] = self.measured.keys.map(|key| &values[key]);
        let adjustment = &values[self.parameter];
        let body_from_given = self.mount.body_from_given_at(adjustment);
        let (residual, jacobians) =
            self.measured.linearized([keyframe, &(body * body_from_given)], out.wants_jacobian());
        out.set_residual(0, &residual);
        if let Some([by_keyframe, by_given]) = jacobians {
            let by_extrinsics = by_given * se3::adjoint(&self.mount.given);
            out.set_jacobian(0, 0, &by_keyframe);
            out.set_jacobian(0, 6, &(by_given * se3::adjoint(&body_from_given.inverse())));
            out.set_jacobian(
                0,
                12,
                &(by_extrinsics * Adjustment(adjustment.fixed_resize(0.0)).extrinsics_jacobian()),
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::Mat6;
    use surefoot_solver::{Loss, Problem, jacobian_error};

    use super::*;
    use crate::imu_factor::tests::some_vector;

    #[test]
    fn both_factors_agree_and_jacobians_match_differences() {
        let some_pose = |seed: f64| Pose::new(some_vector(seed), some_vector(seed + 0.5));
        let mut window = Window::default();
        let mut mount = Mount::new(some_pose(1.0), true, &mut window);
        let values = window.values_mut();
        assert!(
            mount.adjust(&Adjustment(Vec6::new(0.1, -0.2, 0.05, 0.03, 0.02, -0.1).fixed_resize(0.0)), values)
        );
        let keys = [2.0, 3.0].map(|seed| values.insert(some_pose(seed)));
        let root = Mat6::from_diagonal(&Vec6::new(1.0, 2.0, 3.0, 4.0, 5.0, 6.0));
        let measured = Between { keys, a_from_b: some_pose(0.3), root, loss: Loss::Squared };

        let retired = [mount.retired(measured.clone())];
        assert!(jacobian_error(&*retired[0], values) < 1e-6);
        let held = Problem::default().add([&mount.to_body(&measured)]).cost(values);
        assert!((Problem::default().add_boxed(&retired).cost(values) - held).abs() < 1e-9);
    }
}
