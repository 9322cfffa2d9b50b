//! The estimator: a sliding window of key times, whose landmarks stay for as long as they are tracked.

use std::collections::{BTreeMap, VecDeque};

use nalgebra::{Matrix2, Matrix2x3, SMatrix};
use surefoot_geometry::gaussian_process::Knot;
use surefoot_geometry::{Mat6, Pose, Vec3, Vec6, across, pose, se3, so3};
use surefoot_solver::{Factor, Id, Key, Options, Prior, Problem, Solution, Values};
use surefoot_types::Stamp;

use crate::factors::{Landmark, Observation, Span, State, agility};
use crate::tracker::Tracklet;

/// The spans in the window.
const LENGTH: usize = 3;
/// A sighting's error, in pixels.
const NOISE: f64 = 0.6;
/// A feature that is this many standard deviations off has slipped.
const SLIPPED: f64 = 3.0;
/// What is known of the first velocity, and of that of a camera that sees no change, in rad/s and m/s.
const SPEEDS: (f64, f64) = (3.0, 0.01);

/// The left camera's motion at some time, in the frame of its first pose.
#[derive(Clone, Copy, Debug)]
pub struct Motion {
    /// Its pose.
    pub pose: Pose,
    /// Along its own axes, in rad/s and m/s.
    pub velocity: Vec6,
    /// Of a step of that pose.
    pub covariance: Mat6,
}

/// A span with what was measured in it.
struct Stretch {
    span: Span,
    /// Each with its feature's id.
    observations: Vec<(u64, Observation)>,
    priors: Vec<Prior>,
}

pub(crate) struct Window {
    values: Values,
    newest: State,
    stretches: VecDeque<Stretch>,
    landmarks: BTreeMap<u64, Landmark>,
    /// What is known from before.
    priors: Vec<Prior>,
    /// A pose that stays in the window, and the one that did before it if that has still to go.
    anchor: (Key<Pose>, Option<Key<Pose>>),
    left_from_right: Pose,
    /// Of a bearing, in rad.
    sigma: f64,
    solution: Option<Solution>,
}

impl Window {
    pub(crate) fn new(stamp: Stamp, left_from_right: Pose, pixel_angle: f64) -> Self {
        let mut values = Values::default();
        let newest =
            State { stamp, pose: values.insert(Pose::identity()), velocity: values.insert(Vec6::zeros()) };
        let priors = vec![
            Prior::new(newest.pose, Pose::identity(), &[1e-4; 6]),
            Prior::new(newest.velocity, Vec6::zeros(), &[SPEEDS.0; 6]),
        ];
        let stretches = VecDeque::new();
        let landmarks = BTreeMap::new();
        let sigma = NOISE * pixel_angle;
        Self {
            values,
            newest,
            stretches,
            landmarks,
            priors,
            anchor: (newest.pose, None),
            left_from_right,
            sigma,
            solution: None,
        }
    }

    /// Adds a state at `end` with the tracklets up to then, and optimises. `velocity` is a guess. Returns the
    /// features that still fit, or none if the numbers have broken down.
    pub(crate) fn fuse(
        &mut self,
        end: Stamp,
        velocity: Vec6,
        tracklets: &[Tracklet],
        is_still: bool,
    ) -> Option<Vec<u64>> {
        if self.stretches.len() >= LENGTH {
            self.marginalize_oldest(tracklets)?;
        }
        let start = self.newest;
        let values = &mut self.values;
        let predicted = values[start.pose] * se3::exp(&(velocity * end.since(start.stamp)));
        self.newest = State { stamp: end, pose: values.insert(predicted), velocity: values.insert(velocity) };
        let priors =
            Vec::from_iter(is_still.then(|| Prior::new(self.newest.velocity, Vec6::zeros(), &[SPEEDS.1; 6])));
        let mut stretch = Stretch { span: Span([start, self.newest]), observations: Vec::new(), priors };
        if is_still {
            let pose = self.values[start.pose];
            stretch.priors.push(Prior::new(self.newest.pose, pose, &[SPEEDS.1 * end.since(start.stamp); 6]));
        }
        tracklets.iter().for_each(|tracklet| self.observe(tracklet, &mut stretch));
        self.stretches.push_back(stretch);

        let mut problem = Problem::default();
        self.stretches.iter().for_each(|stretch| stretch.add_to(&mut problem));
        self.solution = Some(
            problem
                .add_priors(&self.priors)
                .optimize(&mut self.values, Options { iterations: 3, tolerance: 0.1 }),
        );
        Some(self.screen())
    }

    /// A landmark's inverse distance from the newest state.
    pub(crate) fn nearness(&self, id: u64) -> Option<f64> {
        let landmark = self.landmarks.get(&id)?;
        Some(
            self.values[landmark.key].z.max(0.0)
                / landmark.seen_by(&self.values[self.newest.pose], &self.values).0.norm(),
        )
    }

    /// How a small picture of a landmark has changed since it was first seen, if that faced the camera.
    pub(crate) fn shape(&self, id: u64) -> Option<Matrix2<f32>> {
        let landmark = self.landmarks.get(&id)?;
        let (point, relative) = landmark.seen_by(&self.values[self.newest.pose], &self.values);
        let turn = so3::matrix(&(relative.rotation * landmark.first_camera));
        let projection = Matrix2x3::new(1.0, 0.0, -point.x / point.z, 0.0, 1.0, -point.y / point.z);
        Some(
            (projection * turn.fixed_columns::<2>(0) * (landmark.first_camera.inverse() * Vec3::z()).z
                / point.z)
                .cast(),
        )
    }

    pub(crate) fn newest(&self) -> (Stamp, Knot) {
        (self.newest.stamp, self.newest.knot(&self.values))
    }

    pub(crate) fn at(&self, stamp: Stamp) -> Option<Motion> {
        let span = self
            .stretches
            .iter()
            .map(|stretch| stretch.span)
            .find(|Span([start, end])| (start.stamp..=end.stamp).contains(&stamp))?;
        let segment = span.segment(&self.values);
        let elapsed = stamp.since(span.0[0].stamp);
        let mut ids = Vec::new();
        span.variables(&mut ids);
        let states = self.solution.as_ref()?.covariance(&ids)?;
        let slope = segment.chain(elapsed, &Mat6::identity());
        let slack = Mat6::from_diagonal(&agility().map(|density| density * density * segment.slack(elapsed)));
        let Knot { pose, velocity } = segment.at(elapsed);
        Some(Motion {
            pose,
            velocity,
            covariance: slope * states.fixed_view::<24, 24>(0, 0) * slope.transpose() + slack,
        })
    }

    /// The state before the newest, which has measurements on both sides: its stamp, its pose from the anchor, and
    /// the covariance of that.
    pub(crate) fn anchored(&self) -> Option<(Stamp, Pose, Mat6)> {
        let state = Some(self.stretches.back()?.span.0[0]).filter(|state| state.pose != self.anchor.0)?;
        let relative = self.values[self.anchor.0].inv_mul(&self.values[state.pose]);
        let mut slope = SMatrix::<f64, 6, 12>::zeros();
        slope.fixed_columns_mut::<6>(0).copy_from(&-se3::adjoint(&relative.inverse()));
        slope.fixed_columns_mut::<6>(6).fill_with_identity();
        let joint = self.solution.as_ref()?.covariance(&[self.anchor.0.id(), state.pose.id()])?;
        Some((state.stamp, relative, slope * joint.fixed_view::<12, 12>(0, 0) * slope.transpose()))
    }

    /// Makes that state the anchor. The last one goes with its own state, or if that has gone, with the next.
    pub(crate) fn move_anchor(&mut self) {
        if let Some(stretch) = self.stretches.back() {
            let is_state = self.stretches.iter().any(|stretch| stretch.span.0[0].pose == self.anchor.0);
            self.anchor = (stretch.span.0[0].pose, self.anchor.1.or((!is_state).then_some(self.anchor.0)));
        }
    }

    fn observe(&mut self, tracklet: &Tracklet, stretch: &mut Stretch) {
        let span = stretch.span;
        let values = &mut self.values;
        let elapsed = |stamp: Stamp| stamp.min(span.0[1].stamp).since(span.0[0].stamp).max(0.0);
        let landmark = *self.landmarks.entry(tracklet.id).or_insert_with(|| {
            let camera = span.segment(values).pose_at(elapsed(tracklet.now[0].stamp));
            let guess = Vec3::z() * tracklet.nearness;
            let facing = so3::aligning(&Vec3::z(), &tracklet.now[0].bearing);
            Landmark {
                key: values.insert_landmark(guess),
                frame: camera * pose(facing, Vec3::zeros()),
                first_camera: facing.inverse(),
            }
        });
        for (sighting, mount) in tracklet.now.iter().zip([Pose::identity(), self.left_from_right]) {
            let across = across(&(mount * sighting.bearing)) / self.sigma;
            let eye = mount.translation.vector;
            let elapsed = elapsed(sighting.stamp);
            stretch.observations.push((tracklet.id, Observation { span, elapsed, landmark, eye, across }));
        }
    }

    fn screen(&self) -> Vec<u64> {
        let Some(stretch) = self.stretches.back() else { return Vec::new() };
        let segment = stretch.span.segment(&self.values);
        let fits = |pair: &&[(u64, Observation); 2]| {
            pair.iter().all(|(_, own)| own.residual(&segment, &self.values).norm() < SLIPPED)
        };
        stretch.observations.as_chunks().0.iter().filter(fits).map(|[(id, _), _]| *id).collect()
    }

    /// With it go the landmarks that are seen neither later nor in these tracklets.
    fn marginalize_oldest(&mut self, tracklets: &[Tracklet]) -> Option<()> {
        let oldest = self.stretches.pop_front()?;
        let later = self.stretches.iter().flat_map(|stretch| &stretch.observations).map(|(id, _)| *id);
        let live: std::collections::BTreeSet<u64> =
            later.chain(tracklets.iter().map(|tracklet| tracklet.id)).collect();
        let lost =
            self.landmarks.extract_if(.., |id, _| !live.contains(id)).map(|(_, landmark)| landmark.key.id());
        let state = oldest.span.0[0];
        let poses =
            Some(state.pose).filter(|pose| *pose != self.anchor.0).into_iter().chain(self.anchor.1.take());
        let leaving: Vec<Id> = lost.chain(poses.map(Key::id)).chain([state.velocity.id()]).collect();
        let mut problem = Problem::default();
        oldest.add_to(&mut problem);
        let prior = problem.add_priors(&self.priors).marginalize(&mut self.values, &leaving)?.0;
        self.priors = vec![prior];
        self.solution = None;
        Some(())
    }
}

impl Stretch {
    fn add_to<'a>(&'a self, problem: &mut Problem<'a>) {
        problem.add([&self.span]).add(self.observations.iter().map(|(_, own)| own)).add_priors(&self.priors);
    }
}
