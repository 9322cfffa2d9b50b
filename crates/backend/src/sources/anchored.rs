//! A front end that reports anchored poses: a LiDAR's, or the event cameras'. Its keyframes are variables, and
//! each pose ties a state to one of them.

use surefoot_geometry::{Mat6, Pose, Vec6, se3};
use surefoot_solver::pose_graph::Between;
use surefoot_solver::{Id, Key, Loss, Problem, Values, square_root};
use surefoot_types::{AnchoredPose, Calibration, ImuHistory, Keyframe, SensorId};
use tracing::debug;

use super::mount::Mount;
use crate::health::{Doubt, Verdict};
use crate::source::{Context, Innovation, Observation, Retired, Source, Support, Withdrawal};
use crate::state::StateKeys;
use crate::window::Window;

/// Successive poses share the errors of their keyframes, so each counts for this share of its information.
const INDEPENDENT_SHARE: f64 = 0.5;
/// A keyframe joins a shared map when the map misses this share of a scan. So it moves the map by this share of
/// its own error, which is that of one scan at most.
const NEW_KEYFRAME_SHARE: f64 = 0.2;
/// Keeps a keyframe from floating off in a degenerate direction, in 1/m² and 1/rad².
const MIN_INFORMATION: f64 = 1e-2;
/// A pose with less information in some direction is degenerate, in 1/m² and 1/rad².
const DEGENERATE_INFORMATION: f64 = 1.0;
/// Holds a keyframe to the state that it is, in m and rad.
const IDENTITY_SIGMA: f64 = 1e-5;

/// What a front end's keyframes are. That decides how a new one is tied on, such that nothing counts twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KeyframeModel {
    /// Parts of one map, all of which each pose is measured against. A new keyframe only changes the frame that
    /// poses are given in, so its place in the map cancels, however the IMU shaped it. The factor from the old
    /// keyframe to the new one is no measurement, but the random walk of the map.
    SharedMap,
    /// Earlier poses of the sensor. A new keyframe is the state of that pose, and its place in the front end's
    /// map is not used, since that repeats the pose's own measurement.
    EarlierPose,
}

/// A keyframe, and the variable of the body's pose when it was taken.
#[derive(Clone, Copy)]
struct Anchor {
    keyframe: Keyframe,
    key: Key<Pose>,
}

/// The factors that are marginalised with one state.
struct Attached {
    state: StateKeys,
    /// From the keyframe to the state, under the given extrinsics; none if it was rejected.
    measured: Option<Between>,
    /// The same under the adjusted ones.
    pose: Option<Between>,
    /// Ties on a new keyframe.
    keyframe: Option<Between>,
}

impl Attached {
    fn factors(&self) -> impl Iterator<Item = &Between> {
        self.keyframe.iter().chain(&self.pose)
    }
}

pub(crate) struct AnchoredOdometry {
    sensor: SensorId,
    mount: Mount,
    model: KeyframeModel,
    /// The last is in use.
    anchors: Vec<Anchor>,
    attached: Vec<Attached>,
    /// The front end has slipped against its keyframes, so the next one is tied to none before it.
    has_slipped: bool,
}

impl AnchoredOdometry {
    pub(crate) fn new(sensor: SensorId, mount: Mount, model: KeyframeModel) -> Self {
        Self { sensor, mount, model, anchors: Vec::new(), attached: Vec::new(), has_slipped: false }
    }

    /// Whether the front end has begun again since its last pose.
    pub(crate) fn is_new_map(&self, measured: &AnchoredPose) -> bool {
        self.anchors.last().is_some_and(|last| last.keyframe.map != measured.anchor.map)
    }

    /// A motion of the sensor as the same motion of the body.
    fn of_body(&self, of_sensor: Pose) -> Pose {
        self.mount.given * of_sensor * self.mount.given.inverse()
    }

    /// The square root of a pose's information, for a step of the body.
    fn root_information(&self, measured: &AnchoredPose) -> Mat6 {
        let to_sensor = se3::adjoint(&self.mount.given.inverse());
        let information = to_sensor.tr_mul(&measured.information) * to_sensor * INDEPENDENT_SHARE;
        square_root(information + Mat6::identity() * MIN_INFORMATION, Vec6::zeros()).0
    }

    /// The variable of the keyframe that the newest attached pose refers to. A new one is tied on if it can be.
    fn anchor(&mut self, measured: &AnchoredPose, state: StateKeys, values: &mut Values) -> Key<Pose> {
        let keyframe = measured.anchor;
        let current = self.anchors.last().copied().filter(|_| !self.has_slipped);
        self.has_slipped = false;
        if let Some(current) = current.filter(|current| current.keyframe.stamp == keyframe.stamp) {
            return current.key;
        }
        let keyframe_from_body = self.of_body(measured.keyframe_from_sensor);
        let key =
            values.insert(values[state.pose] * self.mount.body_from_given() * keyframe_from_body.inverse());
        self.anchors.push(Anchor { keyframe, key });

        let previous = current.filter(|current| current.keyframe.map == keyframe.map);
        let link = previous.and_then(|previous| self.link_keyframe(previous, measured, state, key));
        debug!(sensor = %self.sensor, keyframe = %keyframe.stamp, is_tied = link.is_some(), "a new keyframe");
        if let Some((owner, factor)) = link {
            values[key] = values[factor.keys[0]] * factor.a_from_b;
            self.attached.push(Attached { state: owner, measured: None, pose: None, keyframe: Some(factor) });
        }
        key
    }

    /// The factor that ties on a new keyframe of the same map, with the state that it is marginalised with.
    fn link_keyframe(
        &self,
        previous: Anchor,
        measured: &AnchoredPose,
        state: StateKeys,
        key: Key<Pose>,
    ) -> Option<(StateKeys, Between)> {
        let loss = Loss::Squared;
        match self.model {
            KeyframeModel::SharedMap => {
                let old_from_new =
                    previous.keyframe.map_from_keyframe.inv_mul(&measured.anchor.map_from_keyframe);
                // The map may slide freely in the directions that the sensor cannot see now.
                let to_body = se3::adjoint(&self.of_body(measured.keyframe_from_sensor).inverse());
                let root = self.root_information(measured) * to_body / NEW_KEYFRAME_SHARE;
                Some((
                    state,
                    Between { keys: [previous.key, key], a_from_b: self.of_body(old_from_new), root, loss },
                ))
            }
            KeyframeModel::EarlierPose => {
                let own = self
                    .attached
                    .iter()
                    .find(|attached| attached.state.stamp == measured.anchor.stamp)?
                    .state;
                let root = Mat6::identity() / IDENTITY_SIGMA;
                Some((own, Between { keys: [own.pose, key], a_from_b: Pose::identity(), root, loss }))
            }
        }
    }
}

impl Source for AnchoredOdometry {
    fn observe(
        &mut self,
        observation: Observation,
        state: StateKeys,
        window: &mut Window,
        context: &mut Context,
    ) -> Verdict {
        let Observation::Pose(measured) = observation else { return Verdict::Degenerate };
        if self.is_new_map(&measured)
            && !context.monitor.is_confirmed_without(self.sensor, state.stamp)
            && !window.is_predicted(state)
        {
            context.monitor.doubt(state.stamp, Doubt::Restarted);
        }
        let is_tied_afresh = self.has_slipped;
        let anchor = self.anchor(&measured, state, window.values_mut());
        let as_given = Between {
            keys: [anchor, state.pose],
            a_from_b: self.of_body(measured.keyframe_from_sensor),
            root: self.root_information(&measured),
            loss: Loss::Squared,
        };
        let factor = self.mount.to_body(&as_given);
        // Without an IMU, the measurement is a far better first guess than constant velocity.
        if state != window.oldest() && !window.is_predicted(state) {
            let values = window.values_mut();
            values[state.pose] = values[anchor] * factor.a_from_b;
        }
        self.attached.push(Attached { state, measured: Some(as_given), pose: Some(factor), keyframe: None });

        let sees_all =
            (measured.information - Mat6::identity() * DEGENERATE_INFORMATION).cholesky().is_some();
        if sees_all && !is_tied_afresh { Verdict::Consistent } else { Verdict::Degenerate }
    }

    fn factors<'a>(&'a self, problem: &mut Problem<'a>) {
        problem.add(self.attached.iter().flat_map(Attached::factors));
    }

    fn support(&self, _: &Window) -> Support {
        Support {
            holds_poses: !self.anchors.is_empty(),
            measures_scale: true,
            measures_heading: true,
            // Its first keyframe is tied to nothing, so it cannot pull the cameras out of a wrong first guess.
            has_local_minima: self.model == KeyframeModel::EarlierPose,
            starts_when_degenerate: self.model == KeyframeModel::SharedMap,
            ..Support::default()
        }
    }

    fn innovation(&self, state: StateKeys, values: &Values) -> Innovation {
        let own = self.attached.iter().filter(|attached| attached.state == state).flat_map(Attached::factors);
        Innovation { cost: Problem::default().add(own).cost(values), mostly_fits: false }
    }

    fn withdraw(&mut self, state: StateKeys, reason: Withdrawal, _: &mut Window) {
        for attached in self.attached.iter_mut().filter(|attached| attached.state == state) {
            attached.measured = None;
            attached.pose = None;
        }
        self.has_slipped = reason == Withdrawal::Slipped;
    }

    fn parameters(&self) -> Vec<(SensorId, Id)> {
        Vec::from_iter(self.mount.parameter().map(|id| (self.sensor, id)))
    }

    fn adjust(&mut self, calibration: &Calibration, window: &mut Window, _: &ImuHistory) -> bool {
        let has_changed =
            calibration.applied(self.sensor).is_some_and(|own| self.mount.adjust(own, window.values_mut()));
        for attached in self.attached.iter_mut().filter(|_| has_changed) {
            attached.pose = attached.measured.as_ref().map(|measured| self.mount.to_body(measured));
        }
        has_changed
    }

    fn retire(&mut self, window: &mut Window, retired: &mut Retired) {
        let oldest = window.oldest();
        for attached in self.attached.extract_if(.., |attached| attached.state == oldest) {
            retired.add(attached.keyframe);
            retired.factors.extend(attached.measured.map(|measured| self.mount.retired(measured)));
        }
        let is_unused = |anchor: &mut Anchor| {
            self.attached.iter().flat_map(Attached::factors).all(|factor| !factor.keys.contains(&anchor.key))
        };
        let earlier = ..self.anchors.len().saturating_sub(1);
        retired.variables.extend(self.anchors.extract_if(earlier, is_unused).map(|anchor| anchor.key.id()));
    }

    fn reset(&mut self, window: &mut Window) {
        *self = Self::new(self.sensor, self.mount.renewed(window), self.model);
    }
}
