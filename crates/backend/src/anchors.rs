//! Anchored poses: a front end's keyframe is a variable, and each pose ties a state to it.

use surefoot_geometry::{Mat6, Pose, Vec6, se3};
use surefoot_solver::pose_graph::Between;
use surefoot_solver::{Id, Key, Loss, Values, square_root};
use surefoot_types::SensorId;
use surefoot_types::{AnchoredPose, Keyframe};

use crate::window::Window;

/// Successive scans share the errors of their map, so each counts for this share of what it claims.
const INDEPENDENCE: f64 = 0.5;
/// A LiDAR's keyframes lie in one map, which holds them this many times as firmly as one scan does. Those of
/// events only follow each other.
const RIGIDITY: [f64; 2] = [5.0, 1.0];
/// Keeps a keyframe from floating off in a direction that is blind, in 1/m² and 1/rad².
const TETHER: f64 = 1e-2;

/// A front end that reports anchored poses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Anchoring {
    /// LiDAR odometry.
    #[default]
    Lidar,
    /// Event odometry.
    Events,
}

impl Anchoring {
    pub(crate) const ALL: [Self; 2] = [Self::Lidar, Self::Events];

    pub(crate) fn source(self) -> SensorId {
        [SensorId::lidar(0), SensorId::EVENTS][self as usize]
    }
}

/// One front end's keyframes.
#[derive(Clone, Default)]
pub(crate) struct Anchors {
    pub(crate) front_end: Anchoring,
    pub(crate) body_from_sensor: Pose,
    /// The last is in use. A variable is the body's pose when the keyframe was taken.
    keyframes: Vec<(Keyframe, Key<Pose>)>,
    /// The front end has slipped against its keyframes, so its next pose starts a new chain of them.
    pub(crate) is_cut: bool,
}

impl Anchors {
    pub(crate) fn new(front_end: Anchoring) -> Self {
        Self { front_end, ..Self::default() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.keyframes.is_empty()
    }

    /// The factors that an anchored pose puts on a state; the last is the measurement itself.
    pub(crate) fn factors(
        &mut self,
        measured: &AnchoredPose,
        state: Key<Pose>,
        values: &mut Values,
    ) -> Vec<Between> {
        let mount = self.body_from_sensor;
        let of_body = |of_sensor: Pose| mount * of_sensor * mount.inverse();
        let to_sensor = se3::adjoint(&mount.inverse());
        let information =
            to_sensor.tr_mul(&measured.information) * to_sensor * INDEPENDENCE + Mat6::identity() * TETHER;
        let a_from_b = of_body(measured.keyframe_from_sensor);
        let root = square_root(information, Vec6::zeros()).0;

        let mut factors = Vec::new();
        let key = match self.keyframes.last().copied().filter(|_| !std::mem::take(&mut self.is_cut)) {
            Some((keyframe, key)) if keyframe.stamp == measured.anchor.stamp => key,
            // The front end knows where its new keyframe is in the directions that it can see now.
            Some((old, old_key)) if old.map == measured.anchor.map => {
                let old_from_new = of_body(old.map_from_keyframe.inv_mul(&measured.anchor.map_from_keyframe));
                let key = self.push(measured.anchor, values.insert(values[old_key] * old_from_new));
                let root = root * se3::adjoint(&a_from_b.inverse()) * RIGIDITY[self.front_end as usize];
                factors.push(Between {
                    keys: [old_key, key],
                    a_from_b: old_from_new,
                    root,
                    loss: Loss::Squared,
                });
                key
            }
            _ => self.push(measured.anchor, values.insert(values[state] * a_from_b.inverse())),
        };
        factors.push(Between { keys: [key, state], a_from_b, root, loss: Loss::Squared });
        factors
    }

    /// The keyframes that are out of use, and that no state after the oldest refers to.
    pub(crate) fn retire(&mut self, window: &Window) -> Vec<Id> {
        let later =
            || window.states.iter().skip(1).flat_map(|state| &state.relative).flat_map(|factor| factor.keys);
        let idle = ..self.keyframes.len().saturating_sub(1);
        self.keyframes
            .extract_if(idle, |(_, key)| later().all(|used| used != *key))
            .map(|(_, key)| key.id())
            .collect()
    }

    fn push(&mut self, keyframe: Keyframe, key: Key<Pose>) -> Key<Pose> {
        self.keyframes.push((keyframe, key));
        key
    }
}
