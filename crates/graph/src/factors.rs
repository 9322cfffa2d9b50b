//! The keyframes as variables of one solve, and the factors between them. docs/loops.md gives each residual.

use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, Vec6, se3, so3};
use surefoot_places::Match;
use surefoot_solver::pose_graph::Between;
use surefoot_solver::{Key, Loss, Prior, Values, square_root};
use surefoot_types::StampedPose;

use crate::constraints::{InterSessionConstraint, LoopClosure};
use crate::drift::Drift;
use crate::keyframes::Keyframes;

/// A recognised place that is more standard deviations off after a solve is false, and its loss levels off.
const LOSS_WIDTH: f64 = 5.0;
/// How well gravity tells a keyframe's tilt, in rad.
const TILT_SIGMA: f64 = 0.003;
/// The tilt that an accelerometer's bias gives all keyframes until the rig has turned, in rad.
const SHARED_TILT_SIGMA: f64 = 0.01;

/// A variable `map_from_base` for each keyframe.
pub(crate) struct Variables<'a> {
    keyframes: &'a Keyframes,
    keys: Vec<Key<Pose>>,
}

impl<'a> Variables<'a> {
    pub(crate) fn new(keyframes: &'a Keyframes, values: &mut Values) -> Self {
        let poses = keyframes.all().iter().map(|keyframe| keyframes.corrections().apply(&keyframe.local));
        Self { keyframes, keys: poses.map(|pose| values.insert(pose)).collect() }
    }

    /// In the keyframes' order.
    pub(crate) fn keys(&self) -> &[Key<Pose>] {
        &self.keys
    }

    /// The keyframe that a pose in the smoother's frame is attached to, and `keyframe_from_base`.
    pub(crate) fn attach(&self, base: &StampedPose) -> (Key<Pose>, Pose) {
        let index = self.keyframes.index_at(base.stamp);
        (self.keys[index], self.local_pose(index).inv_mul(&base.pose))
    }

    /// The smoother's relative pose from each keyframe to the next. `slack` multiplies its standard deviations.
    pub(crate) fn odometry_factors(&self, slack: f64) -> Vec<Between> {
        let factor = |index: usize| {
            let a_from_b = self.local_pose(index - 1).inv_mul(self.local_pose(index));
            let covariance = self.keyframes.drift_before(index).covariance() * slack.powi(2);
            between([self.keys[index - 1], self.keys[index]], a_from_b, covariance, Loss::Squared)
        };
        (1..self.keys.len()).map(factor).collect()
    }

    /// Between the keyframes that a loop's ends are attached to; none if that is one and the same.
    pub(crate) fn loop_factor(&self, closure: &LoopClosure) -> Option<Between> {
        let known = self.keyframes.index_at(closure.known.stamp);
        if known == self.keyframes.index_at(closure.query.stamp) {
            return None;
        }
        let (a, a_from_known) = self.attach(&closure.known);
        let measured =
            Match { known_from_query: a_from_known * closure.relative.known_from_query, ..closure.relative };
        self.place_factor(a, self.keyframes.drift_after(known), &measured, &closure.query)
    }

    /// Between an `origin` that is fixed in the atlas, and the keyframe that the constraint's query is attached to.
    pub(crate) fn inter_session_factor(
        &self,
        (origin, map_from_origin): (Key<Pose>, Pose),
        constraint: &InterSessionConstraint,
    ) -> Option<Between> {
        let measured = Match {
            known_from_query: map_from_origin.inv_mul(&constraint.map_from_query),
            ..constraint.relative
        };
        self.place_factor(origin, Drift::default(), &measured, &constraint.query)
    }

    /// Holds each keyframe's tilt at the smoother's, and leaves its heading and position free. With fixes, which
    /// can tell it, the error that all keyframes share is allowed for.
    pub(crate) fn gravity_priors(&self, values: &Values, has_fixes: bool) -> Vec<Prior> {
        let shared = if has_fixes { SHARED_TILT_SIGMA.powi(2) * self.keys.len() as f64 } else { 0.0 };
        let prior = |(index, &key): (usize, &Key<Pose>)| {
            let up = self.local_pose(index).rotation.inverse() * Vec3::z();
            let pose = values[key];
            let levelled = Pose { rotation: so3::aligning(&(pose * up), &Vec3::z()) * pose.rotation, ..pose };
            let information = (Mat3::identity() - up * up.transpose()) / (TILT_SIGMA.powi(2) + shared);
            Prior::with_information(
                key,
                levelled,
                |i, j| if i.max(j) < 3 { information[(i, j)] } else { 0.0 },
            )
        };
        self.keys.iter().enumerate().map(prior).collect()
    }

    /// Turns a query's `measured` pose against the variable `a` into a factor on the query's keyframe `b`.
    ///
    /// A place lies somewhere between its keyframe and the next, so half of the drift between those adds to the
    /// measurement's covariance. `drift_after_a` is that drift at the other end.
    fn place_factor(
        &self,
        a: Key<Pose>,
        drift_after_a: Drift,
        measured: &Match,
        query: &StampedPose,
    ) -> Option<Between> {
        let b = self.keyframes.index_at(query.stamp);
        let query_from_b = query.pose.inv_mul(self.local_pose(b));
        let to_b = se3::adjoint(&query_from_b.inverse());
        let drift = drift_after_a + self.keyframes.drift_after(b);
        let covariance =
            to_b * measured.information.try_inverse()? * to_b.transpose() + drift.covariance() / 2.0;
        Some(between(
            [a, self.keys[b]],
            measured.known_from_query * query_from_b,
            covariance,
            Loss::Dcs(LOSS_WIDTH),
        ))
    }

    fn local_pose(&self, index: usize) -> &Pose {
        &self.keyframes.all()[index].local.pose
    }
}

fn between(keys: [Key<Pose>; 2], a_from_b: Pose, covariance: Mat6, loss: Loss) -> Between {
    let (root, _) = square_root(covariance.try_inverse().unwrap_or_default(), Vec6::zeros());
    Between { keys, a_from_b, root, loss }
}
