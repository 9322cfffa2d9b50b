//! The estimator: a sliding window of states on a Gaussian process, whose landmarks stay while they are tracked.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use nalgebra::{Matrix2, Matrix2x3, SMatrix};
use surefoot_geometry::gaussian_process::Knot;
use surefoot_geometry::{Mat6, Pose, Vec3, Vec6, across, pose, se3, so3};
use surefoot_solver::{Factor, Id, Key, Options, Prior, Problem, Solution, Values};
use surefoot_types::Stamp;

use crate::factors::{BearingFactor, Landmark, Span, State, acceleration_density};
use crate::tracklet::Tracklet;

/// The spans in the window: about a tenth of a second.
const WINDOW_SPANS: usize = 3;
/// An observation's standard deviation, in pixels.
const PIXEL_SIGMA: f64 = 0.6;
/// A feature whose residual is this many standard deviations long is an outlier.
const OUTLIER_GATE: f64 = 3.0;
/// The prior that fixes the gauge at the first pose, in rad and m.
const GAUGE_SIGMA: f64 = 1e-4;
/// The prior on the first velocity, in rad/s and m/s: anything that a walking rig does.
const INITIAL_VELOCITY_SIGMA: f64 = 3.0;
/// The zero-velocity prior of a camera that sees no change, in rad/s and m/s.
const REST_VELOCITY_SIGMA: f64 = 0.01;
/// How fast a walker sets off, in m/s² and rad/s².
const START_ACCELERATION: f64 = 1.0;
/// Few iterations suffice, since RANSAC's velocity is a good guess and each state is optimised again later.
const SOLVER: Options = Options { iterations: 3, tolerance: 0.1 };

/// The left camera's motion at some time, in the frame of its first pose.
#[derive(Clone, Copy, Debug)]
pub struct Motion {
    /// Its pose.
    pub pose: Pose,
    /// Its twist in its own frame, in rad/s and m/s.
    pub velocity: Vec6,
    /// Of a step of that pose.
    pub covariance: Mat6,
}

/// A state's pose relative to the anchor.
pub(crate) struct RelativePose {
    pub(crate) stamp: Stamp,
    pub(crate) anchor_from_camera: Pose,
    /// Of a step of that pose.
    pub(crate) covariance: Mat6,
}

/// One feature's factors in one span, for the left camera and the right.
struct StereoFactors {
    feature: u64,
    bearings: [BearingFactor; 2],
}

/// All factors of one span.
struct SpanFactors {
    span: Span,
    features: Vec<StereoFactors>,
    /// Empty unless the camera was at rest, or had just been.
    rest_priors: Vec<Prior>,
}

pub(crate) struct Window {
    values: Values,
    newest: State,
    spans: VecDeque<SpanFactors>,
    /// By their features' ids.
    landmarks: BTreeMap<u64, Landmark>,
    /// The first state's priors, and later the marginalisation prior.
    priors: Vec<Prior>,
    /// The keyframe's pose. It outlives its state, so that poses relative to it have a covariance.
    anchor: Key<Pose>,
    /// A former anchor that has outlived its state, and leaves with the next marginalisation.
    retired_anchor: Option<Key<Pose>>,
    left_from_right: Pose,
    /// In rad.
    bearing_sigma: f64,
    solution: Option<Solution>,
}

impl Window {
    pub(crate) fn new(stamp: Stamp, left_from_right: Pose, pixel_angle: f64) -> Self {
        let mut values = Values::default();
        let first =
            State { stamp, pose: values.insert(Pose::identity()), velocity: values.insert(Vec6::zeros()) };
        let priors = vec![
            Prior::new(first.pose, Pose::identity(), &[GAUGE_SIGMA; 6]),
            Prior::new(first.velocity, Vec6::zeros(), &[INITIAL_VELOCITY_SIGMA; 6]),
        ];
        Self {
            values,
            newest: first,
            spans: VecDeque::new(),
            landmarks: BTreeMap::new(),
            priors,
            anchor: first.pose,
            retired_anchor: None,
            left_from_right,
            bearing_sigma: PIXEL_SIGMA * pixel_angle,
            solution: None,
        }
    }

    /// Adds a state at `end` with the tracklets up to then, and optimises. Returns the ids of the inliers, or none if
    /// marginalisation has failed, after which the window is of no use. `rest` is the seconds since the camera was
    /// at rest, if that is to count.
    pub(crate) fn advance(
        &mut self,
        end: Stamp,
        velocity_guess: Vec6,
        tracklets: &[Tracklet],
        rest: Option<f64>,
    ) -> Option<Vec<u64>> {
        if self.spans.len() >= WINDOW_SPANS {
            self.marginalize_oldest(tracklets)?;
        }
        let span = self.add_state(end, velocity_guess);
        let rest_priors = rest.map(|elapsed| self.rest_priors(&span, elapsed)).unwrap_or_default();
        let features = tracklets.iter().map(|tracklet| self.stereo_factors(tracklet, span)).collect();
        self.spans.push_back(SpanFactors { span, features, rest_priors });
        self.optimize();
        Some(self.inliers())
    }

    /// The time of the newest state.
    pub(crate) fn end(&self) -> Stamp {
        self.newest.stamp
    }

    /// The newest state's twist, in rad/s and m/s.
    pub(crate) fn velocity(&self) -> Vec6 {
        self.values[self.newest.velocity]
    }

    /// A landmark's inverse depth along its bearing from the newest state, in 1/m.
    pub(crate) fn inverse_depth(&self, feature: u64) -> Option<f64> {
        let landmark = self.landmarks.get(&feature)?;
        let seen = landmark.in_camera(&self.values[self.newest.pose], &self.values);
        Some(seen.inverse_depth.max(0.0) / seen.scaled_point.norm())
    }

    /// The linear warp from a landmark's template to the newest image, if its patch faced the camera that detected it.
    pub(crate) fn linear_warp(&self, feature: u64) -> Option<Matrix2<f32>> {
        let landmark = self.landmarks.get(&feature)?;
        let seen = landmark.in_camera(&self.values[self.newest.pose], &self.values);
        let point = seen.scaled_point;
        let camera_from_first =
            so3::matrix(&(seen.camera_from_host.rotation * landmark.host_from_first_camera));
        let first_depth = (landmark.host_from_first_camera.inverse() * Vec3::z()).z;
        let projection = Matrix2x3::new(1.0, 0.0, -point.x / point.z, 0.0, 1.0, -point.y / point.z);
        Some((projection * camera_from_first.fixed_columns::<2>(0) * first_depth / point.z).cast())
    }

    /// The Gaussian process's posterior at any time in the window.
    pub(crate) fn motion_at(&self, stamp: Stamp) -> Option<Motion> {
        let mut spans = self.spans.iter().map(|factors| factors.span);
        let span = spans.find(|span| (span.start.stamp..=span.end.stamp).contains(&stamp))?;
        let segment = span.segment(&self.values);
        let elapsed = stamp.since(span.start.stamp);
        let mut ids = Vec::new();
        span.variables(&mut ids);
        let of_states = self.solution.as_ref()?.covariance(&ids)?;
        let jacobian = segment.chain(elapsed, &Mat6::identity());
        let of_process =
            acceleration_density().map(|density| density * density * segment.conditional_variance(elapsed));
        let covariance = jacobian * of_states.fixed_view::<24, 24>(0, 0) * jacobian.transpose()
            + Mat6::from_diagonal(&of_process);
        let Knot { pose, velocity } = segment.at(elapsed);
        Some(Motion { pose, velocity, covariance })
    }

    /// The state before the newest, which has observations on both sides. None if it is the anchor itself.
    pub(crate) fn relative_pose(&self) -> Option<RelativePose> {
        let state = self.spans.back()?.span.start;
        if state.pose == self.anchor {
            return None;
        }
        let anchor_from_camera = self.values[self.anchor].inv_mul(&self.values[state.pose]);
        let mut jacobian = SMatrix::<f64, 6, 12>::zeros();
        jacobian.fixed_columns_mut::<6>(0).copy_from(&-se3::adjoint(&anchor_from_camera.inverse()));
        jacobian.fixed_columns_mut::<6>(6).fill_with_identity();
        let joint = self.solution.as_ref()?.covariance(&[self.anchor.id(), state.pose.id()])?;
        let covariance = jacobian * joint.fixed_view::<12, 12>(0, 0) * jacobian.transpose();
        Some(RelativePose { stamp: state.stamp, anchor_from_camera, covariance })
    }

    /// Makes the state of [`Self::relative_pose`] the anchor.
    pub(crate) fn move_anchor(&mut self) {
        let Some(newest) = self.spans.back() else { return };
        let has_state = self.spans.iter().any(|factors| factors.span.start.pose == self.anchor);
        if !has_state {
            self.retired_anchor.get_or_insert(self.anchor);
        }
        self.anchor = newest.span.start.pose;
    }

    /// Predicts a state at a constant velocity. Returns the span that leads to it.
    fn add_state(&mut self, stamp: Stamp, velocity: Vec6) -> Span {
        let start = self.newest;
        let predicted = self.values[start.pose] * se3::exp(&(velocity * stamp.since(start.stamp)));
        self.newest =
            State { stamp, pose: self.values.insert(predicted), velocity: self.values.insert(velocity) };
        Span { start, end: self.newest }
    }

    /// A zero-velocity update: the span ends where it started, and without speed. It loosens with the seconds that
    /// have `elapsed` since the camera was surely at rest.
    fn rest_priors(&self, span: &Span, elapsed: f64) -> Vec<Prior> {
        let velocity_sigma = REST_VELOCITY_SIGMA + START_ACCELERATION * elapsed;
        let pose_sigma = velocity_sigma * span.duration();
        vec![
            Prior::new(span.end.velocity, Vec6::zeros(), &[velocity_sigma; 6]),
            Prior::new(span.end.pose, self.values[span.start.pose], &[pose_sigma; 6]),
        ]
    }

    /// A tracklet's factors. A new feature gets its landmark here.
    fn stereo_factors(&mut self, tracklet: &Tracklet, span: Span) -> StereoFactors {
        let [left, right] = &tracklet.current;
        let landmark = *self.landmarks.entry(tracklet.id).or_insert_with(|| {
            let world_from_camera = span.segment(&self.values).pose_at(span.elapsed(left.stamp));
            let camera_from_host = so3::aligning(&Vec3::z(), &left.bearing);
            Landmark {
                key: self.values.insert_landmark(Vec3::z() * tracklet.inverse_depth),
                world_from_host: world_from_camera * pose(camera_from_host, Vec3::zeros()),
                host_from_first_camera: camera_from_host.inverse(),
            }
        });
        let cameras = [(left, Pose::identity()), (right, self.left_from_right)];
        let bearings = cameras.map(|(observation, left_from_camera)| BearingFactor {
            span,
            elapsed: span.elapsed(observation.stamp),
            landmark,
            camera_centre: left_from_camera.translation.vector,
            whitened_tangents: across(&(left_from_camera * observation.bearing)) / self.bearing_sigma,
        });
        StereoFactors { feature: tracklet.id, bearings }
    }

    fn optimize(&mut self) {
        let mut problem = Problem::default();
        for factors in &self.spans {
            factors.add_to(&mut problem);
        }
        problem.add_priors(&self.priors);
        self.solution = Some(problem.optimize(&mut self.values, SOLVER));
    }

    /// The features of the newest span that fit in both cameras.
    fn inliers(&self) -> Vec<u64> {
        let Some(newest) = self.spans.back() else { return Vec::new() };
        let segment = newest.span.segment(&self.values);
        let fits = |bearing: &BearingFactor| bearing.residual(&segment, &self.values).norm() < OUTLIER_GATE;
        newest
            .features
            .iter()
            .filter(|stereo| stereo.bearings.iter().all(fits))
            .map(|stereo| stereo.feature)
            .collect()
    }

    /// Marginalises the oldest state, and the landmarks that neither a later span nor these tracklets observe.
    fn marginalize_oldest(&mut self, tracklets: &[Tracklet]) -> Option<()> {
        let oldest = self.spans.pop_front()?;
        let in_window = self.spans.iter().flat_map(|factors| &factors.features).map(|stereo| stereo.feature);
        let observed: BTreeSet<u64> = in_window.chain(tracklets.iter().map(|tracklet| tracklet.id)).collect();
        let lost = self.landmarks.extract_if(.., |feature, _| !observed.contains(feature));

        let state = oldest.span.start;
        let mut leaving: Vec<Id> = lost.map(|(_, landmark)| landmark.key.id()).collect();
        if state.pose != self.anchor {
            leaving.push(state.pose.id());
        }
        leaving.extend(self.retired_anchor.take().map(Key::id));
        leaving.push(state.velocity.id());

        let mut problem = Problem::default();
        oldest.add_to(&mut problem);
        let (prior, _) = problem.add_priors(&self.priors).marginalize(&mut self.values, &leaving)?;
        self.priors = vec![prior];
        self.solution = None;
        Some(())
    }
}

impl SpanFactors {
    fn add_to<'a>(&'a self, problem: &mut Problem<'a>) {
        problem.add([&self.span]);
        problem.add(self.features.iter().flat_map(|stereo| &stereo.bearings));
        problem.add_priors(&self.rest_priors);
    }
}
