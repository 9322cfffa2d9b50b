//! The features that are in use as landmarks, from their admission to their marginalisation.

use std::collections::BTreeMap;

use nalgebra::DMatrix;
use surefoot_geometry::{Vec3, across, median};
use surefoot_solver::{Factor, Id, Problem, Values};
use surefoot_types::{Feature, Stamp};
use tracing::debug;

use super::camera::Camera;
use super::frames::{Frame, Frames};
use super::reprojection::{InverseDepthPoint, InverseDepthPrior, Reprojection};
use super::selection::{Candidate, Direction, max_logdet};
use super::triangulation::{MAX_INVERSE_DEPTH, Ray, Triangulation};
use crate::source::{Poses, Retired};
use crate::state::StateKeys;
use crate::window::Window;

/// Fewer landmarks do not hold the poses, nor let a new landmark be judged.
pub(super) const MIN_LANDMARKS: usize = 12;
/// The first guess of an inverse depth, in 1/m.
const USUAL_INVERSE_DEPTH: f64 = 0.3;
/// Noise can put a far landmark beyond infinity, but not further than this, in 1/m.
const MIN_INVERSE_DEPTH: f64 = -0.2;
/// Landmarks are shown up to 50 m away; in 1/m.
const MIN_SHOWN_INVERSE_DEPTH: f64 = 0.02;
/// A feature has to be tracked for this many seconds before it is a landmark, unless there are few. In less time,
/// what moves slowly cannot be told from what stands.
const PROBATION: f64 = 0.12;
/// Beside a feature that moves, it has to be tracked for this many.
const LONG_PROBATION: f64 = 0.5;
/// That is within this many metres of it, which is half a person's width.
const MOVER_RADIUS: f64 = 0.35;
/// A feature moves if its rays miss each other by this many standard deviations. Less may be a track's drift.
const MOVER_RESIDUAL: f64 = 12.0;
/// An observation this many standard deviations off is an outlier.
const OUTLIER_RESIDUAL: f64 = 5.0;
/// The first guess of a feature's standard deviation, in pixels.
const FIRST_NOISE: f64 = 0.4;
/// The least that it is estimated at, in pixels.
const MIN_NOISE: f64 = 0.1;
/// The most, in pixels.
const MAX_NOISE: f64 = 1.0;
/// The noise is adapted until the median residual has this length. That of independent errors is 1.2, and aiming
/// lower allows for the error that a track's observations share.
const TARGET_RESIDUAL: f64 = 0.8;
/// The exponent of one step of that adaptation.
const NOISE_GAIN: f64 = 0.03;

struct Landmark {
    point: InverseDepthPoint,
    prior: InverseDepthPrior,
    observations: Vec<Reprojection>,
    /// Some of its observations have been marginalised, so the marginal prior holds it.
    is_in_marginal: bool,
    /// Its track goes on and has not been rejected.
    is_tracked: bool,
}

/// The rays that see a feature in the window, newest first.
struct Rays {
    all: Vec<Ray>,
    /// How many are of the newest frame that sees it. They meet without any knowledge of the poses.
    simultaneous: usize,
}

impl Rays {
    /// Along the newest ray, if there is any. Unless the poses are solved, only a stereo partner counts.
    fn triangulate(&self, poses: Poses, guess: f64) -> Option<Triangulation> {
        let usable = if poses == Poses::Solved { &self.all[..] } else { &self.all[..self.simultaneous] };
        let (newest, others) = usable.split_first()?;
        Some(Triangulation::new(newest, others, guess))
    }

    /// The seconds for which it has been tracked.
    fn span(&self) -> f64 {
        self.all.first().zip(self.all.last()).map_or(0.0, |(newest, oldest)| newest.stamp.since(oldest.stamp))
    }

    /// By how many standard deviations the rays miss a point that stands still, if the body's velocity may be off
    /// by `velocity_sigma` m/s. `near` is the largest inverse depth that the feature can have.
    fn misfit(&self, velocity_sigma: f64, near: f64) -> f64 {
        let Some((newest, others)) = self.all.split_first() else { return 0.0 };
        let loosened = |ray: &Ray| ray.loosened(velocity_sigma * newest.stamp.since(ray.stamp), near);
        Triangulation::new(newest, &others.iter().map(loosened).collect::<Vec<_>>(), near).worst_residual
    }

    /// Where a stereo pair sees it now, with its inverse depth.
    fn by_stereo(&self) -> Option<(Vec3, f64)> {
        let point = self.triangulate(Poses::Guessed, 0.0).filter(|_| self.simultaneous > 1)?;
        let distance = point.inverse_depth.max(MIN_SHOWN_INVERSE_DEPTH).recip();
        Some((point.ray.origin + point.ray.direction * distance, point.inverse_depth))
    }
}

pub(super) struct Landmarks {
    pub(super) cameras: Vec<Camera>,
    budget: usize,
    by_feature: BTreeMap<u64, Landmark>,
    /// Rejected features, and when. They get another chance once that time has left the window.
    rejected: BTreeMap<u64, Stamp>,
    /// The standard deviation of a feature, in pixels.
    noise: f64,
}

impl Landmarks {
    pub(super) fn new(budget: usize) -> Self {
        Self {
            cameras: Vec::new(),
            budget,
            by_feature: BTreeMap::new(),
            rejected: BTreeMap::new(),
            noise: FIRST_NOISE,
        }
    }

    pub(super) fn noise(&self) -> f64 {
        self.noise
    }

    /// How many are tracked.
    pub(super) fn tracked(&self) -> usize {
        self.tracked_points().count()
    }

    /// The positions of the tracked ones that are near enough to show.
    pub(super) fn points(&self, values: &Values) -> impl Iterator<Item = Vec3> {
        let near =
            self.tracked_points().filter(|point| point.inverse_depth(values) > MIN_SHOWN_INVERSE_DEPTH);
        near.map(|point| point.scaled_offset_from(&Vec3::zeros(), values) / point.inverse_depth(values))
    }

    /// The steps of those in the marginal prior as the world moves about `centre`.
    pub(super) fn rigid_steps(&self, centre: &Vec3, values: &Values) -> Vec<(Id, DMatrix<f64>)> {
        let held = self.by_feature.values().filter(|landmark| landmark.is_in_marginal);
        held.map(|Landmark { point, .. }| (point.id(), point.rigid_steps(centre, values))).collect()
    }

    pub(super) fn factors<'a>(&'a self, problem: &mut Problem<'a>) {
        for landmark in self.by_feature.values() {
            problem.add(&landmark.observations).add([&landmark.prior]);
        }
    }

    pub(super) fn observations_at(&self, state: StateKeys) -> impl Iterator<Item = &Reprojection> {
        let all = self.by_feature.values().flat_map(|landmark| &landmark.observations);
        all.filter(move |observation| observation.state() == state)
    }

    /// Adds a new frame's observations, and notes whose tracks have ended. `oldest` is the window's start.
    pub(super) fn observe(&mut self, frame: &Frame, frames: &Frames, oldest: Stamp) {
        self.rejected.retain(|_, stamp| *stamp >= oldest);
        let newest_views: Vec<_> =
            (0..self.cameras.len()).filter_map(|camera| frames.newest_view(camera)).collect();
        let mut by_feature = std::mem::take(&mut self.by_feature);
        for (&id, landmark) in by_feature.iter_mut().filter(|(_, landmark)| landmark.is_tracked) {
            landmark.observations.extend(self.reprojections(landmark.point, frame, id));
            landmark.is_tracked = newest_views.iter().any(|view| view.feature(id).is_some());
        }
        self.by_feature = by_feature;
    }

    /// Fills the budget from a frame's features, each with all its observations in the window. Only those are taken
    /// that stand still for the body's predicted motion, whose velocity may be off by `velocity_sigma` m/s. So the
    /// IMU and the legs count for more than any majority of features. Returns how many it took.
    pub(super) fn admit(
        &mut self,
        frame: &Frame,
        frames: &Frames,
        window: &mut Window,
        velocity_sigma: Option<f64>,
    ) -> u64 {
        let values = window.values();
        let in_use = self.directions(frame.state(), values);
        if in_use.len() >= self.budget {
            return 0;
        }
        let guess =
            median(in_use.iter().map(|direction| direction.inverse_depth)).unwrap_or(USUAL_INVERSE_DEPTH);
        let poses = if window.is_initialised() { Poses::Solved } else { Poses::Guessed };
        let body_from_local = values[frame.state().pose].rotation.inverse();

        let mut standing = Vec::new();
        let mut movers = Vec::new();
        let is_free = |id: &u64| self.by_feature.get(id).is_none_or(|landmark| !landmark.is_tracked);
        for id in frame.feature_ids().into_iter().filter(is_free) {
            let rays = self.rays(id, frames, values);
            let was_tracked = rays.all.len() > rays.simultaneous;
            let Some(point) = rays.triangulate(poses, guess).filter(|_| was_tracked) else { continue };
            let by_stereo = rays.by_stereo();
            let near = by_stereo.map_or(guess.max(point.inverse_depth), |(_, inverse_depth)| inverse_depth);
            let misfit = velocity_sigma.map_or(0.0, |sigma| rays.misfit(sigma, near));
            if misfit > MOVER_RESIDUAL {
                movers.extend(by_stereo.map(|(position, _)| position));
            }
            if misfit < OUTLIER_RESIDUAL
                && !self.by_feature.contains_key(&id)
                && !self.rejected.contains_key(&id)
            {
                standing.push((id, point, rays));
            }
        }

        let mut candidates = Vec::new();
        let mut found = Vec::new();
        for (id, point, rays) in standing {
            let Ray { origin, direction, .. } = point.ray;
            let is_beside = |mover: &Vec3| match rays.by_stereo() {
                Some((position, _)) => (position - mover).norm() < MOVER_RADIUS,
                None => {
                    direction.dot(&(mover - origin)) > 0.0
                        && direction.cross(&(mover - origin)).norm() < MOVER_RADIUS
                }
            };
            let probation = match velocity_sigma {
                Some(_) if movers.iter().any(is_beside) => LONG_PROBATION,
                Some(_) if in_use.len() >= 2 * MIN_LANDMARKS => PROBATION,
                _ => 0.0,
            };
            if rays.span() >= probation {
                let direction =
                    Direction { bearing: body_from_local * direction, inverse_depth: point.inverse_depth };
                // A long track has proved itself, and brings its past along.
                candidates.push(Candidate { direction, merit: rays.all.len() as f64 });
                found.push((id, point));
            }
        }

        let chosen = max_logdet(&in_use, &candidates, self.budget - in_use.len());
        for &index in &chosen {
            let (id, point) = &found[index];
            let landmark = self.create(*id, point, frames, window.values_mut());
            self.by_feature.insert(*id, landmark);
        }
        chosen.len() as u64
    }

    /// Makes every observation again, after the frames have been adjusted.
    pub(super) fn observe_again(&mut self, frames: &Frames) {
        let mut by_feature = std::mem::take(&mut self.by_feature);
        for (&id, landmark) in &mut by_feature {
            let is_kept = |new: &Reprojection| {
                landmark.observations.iter().any(|old| old.state() == new.state() && old.camera == new.camera)
            };
            let all = frames.iter().flat_map(|frame| self.reprojections(landmark.point, frame, id));
            landmark.observations = all.filter(is_kept).collect();
        }
        self.by_feature = by_feature;
    }

    /// Ends every track, for a while.
    pub(super) fn reject_all(&mut self, now: Stamp) {
        for (id, landmark) in &mut self.by_feature {
            landmark.is_tracked = false;
            self.rejected.insert(*id, now);
        }
    }

    /// Makes every landmark afresh. This is for initialisation, when no marginal prior holds any.
    pub(super) fn triangulate_again(&mut self, frames: &Frames, poses: Poses, values: &mut Values) {
        for (id, old) in std::mem::take(&mut self.by_feature) {
            values.remove(old.point.id());
            if let Some(point) = self.rays(id, frames, values).triangulate(poses, USUAL_INVERSE_DEPTH) {
                let landmark =
                    Landmark { is_tracked: old.is_tracked, ..self.create(id, &point, frames, values) };
                self.by_feature.insert(id, landmark);
            }
        }
    }

    /// Rejects the landmarks that do not fit, and adapts the noise. Returns how many tracked ones it rejected.
    pub(super) fn reject_outliers(&mut self, window: &mut Window) -> u64 {
        let now = window.newest().stamp;
        let values = window.values_mut();
        let residuals_of = |landmark: &Landmark| {
            landmark.observations.iter().map(|own| own.residual(values).norm()).collect()
        };
        let residuals: Vec<Vec<f64>> = self.by_feature.values().map(residuals_of).collect();
        let Some(typical) = median(residuals.iter().flatten().copied()) else { return 0 };
        let change = (typical / TARGET_RESIDUAL).clamp(0.5, 2.0).powf(NOISE_GAIN);
        self.noise = (self.noise * change).clamp(MIN_NOISE, MAX_NOISE);

        // If all fit badly, the poses are at fault.
        let limit = OUTLIER_RESIDUAL * typical.max(1.0);
        let mut count = 0;
        for ((id, landmark), residuals) in self.by_feature.iter_mut().zip(residuals) {
            let is_possible =
                (MIN_INVERSE_DEPTH..2.0 * MAX_INVERSE_DEPTH).contains(&landmark.point.inverse_depth(values));
            if is_possible && residuals.iter().all(|&residual| residual <= limit) {
                continue;
            }
            // One that the marginal prior holds cannot be undone, so it keeps the observations that fit.
            let keeps_inliers = is_possible && landmark.is_in_marginal;
            let mut keeps = residuals.iter().map(|&residual| keeps_inliers && residual <= limit);
            landmark.observations.retain(|_| keeps.next() == Some(true));
            count += u64::from(landmark.is_tracked);
            landmark.is_tracked = false;
            self.rejected.insert(*id, now);
        }
        if count > 0 {
            debug!(stamp = %now, count, noise_px = self.noise, "landmarks are rejected as outliers");
        }
        self.drop_unobserved(values);
        count
    }

    /// Forgets the observations at a state.
    pub(super) fn forget(&mut self, state: StateKeys, values: &mut Values) {
        for landmark in self.by_feature.values_mut() {
            landmark.observations.retain(|observation| observation.state() != state);
        }
        self.drop_unobserved(values);
    }

    /// Retires the observations at the oldest state. A landmark whose track has ended goes too, with all of its own.
    pub(super) fn retire(
        &mut self,
        oldest: StateKeys,
        frames: &Frames,
        values: &mut Values,
        retired: &mut Retired,
    ) {
        for (id, mut landmark) in std::mem::take(&mut self.by_feature) {
            let leaving: Vec<_> = landmark.observations.extract_if(.., |own| own.state() == oldest).collect();
            let has_sure_depth = || {
                let point = self.rays(id, frames, values).triangulate(Poses::Solved, 0.0);
                point.is_some_and(|point| point.is_certain())
            };
            // A landmark of doubtful depth would be linearised for good at a wrong place. It loses the observation.
            if landmark.is_in_marginal || (!leaving.is_empty() && has_sure_depth()) {
                landmark.is_in_marginal = true;
                retired.factors.extend(leaving.into_iter().map(|own| self.retired(own)));
            }
            if landmark.is_in_marginal && !landmark.is_tracked {
                // A provisional state will be removed, so the marginal prior must not come to hold it.
                let lasting = landmark.observations.into_iter().filter(|own| frames.is_keyframe(own.state()));
                retired.factors.extend(lasting.map(|own| self.retired(own)));
                retired.add([landmark.prior]);
                retired.variables.push(landmark.point.id());
            } else {
                self.by_feature.insert(id, landmark);
            }
        }
        self.drop_unobserved(values);
    }

    fn retired(&self, observation: Reprojection) -> Box<dyn Factor> {
        let camera = &self.cameras[observation.camera];
        observation.retired(camera)
    }

    fn tracked_points(&self) -> impl Iterator<Item = InverseDepthPoint> {
        self.by_feature.values().filter(|landmark| landmark.is_tracked).map(|landmark| landmark.point)
    }

    fn drop_unobserved(&mut self, values: &mut Values) {
        self.by_feature.retain(|_, landmark| {
            let stays = landmark.is_in_marginal || !landmark.observations.is_empty();
            if !stays {
                values.remove(landmark.point.id());
            }
            stays
        });
    }

    fn create(&self, id: u64, found: &Triangulation, frames: &Frames, values: &mut Values) -> Landmark {
        let point = InverseDepthPoint::insert(&found.ray, found.inverse_depth, values);
        Landmark {
            point,
            prior: InverseDepthPrior::new(&point, found.inverse_depth),
            observations: frames.iter().flat_map(|frame| self.reprojections(point, frame, id)).collect(),
            is_in_marginal: false,
            is_tracked: true,
        }
    }

    fn reprojections(
        &self,
        point: InverseDepthPoint,
        frame: &Frame,
        id: u64,
    ) -> impl Iterator<Item = Reprojection> {
        frame.observations(id).map(move |(camera, feature)| Reprojection {
            point,
            camera,
            body_from_camera: self.cameras[camera].body_from_camera,
            timing: self.cameras[camera].timing,
            exposure: frame.exposure(),
            row: self.cameras[camera].row(feature),
            undone: self.cameras[camera].row(feature) * frame.readout(camera),
            bearing: feature.bearing,
            across: across(&feature.bearing) * self.weight(feature),
        })
    }

    fn rays(&self, id: u64, frames: &Frames, values: &Values) -> Rays {
        let mut rays = Rays { all: Vec::new(), simultaneous: 0 };
        for frame in frames.iter().rev() {
            for (camera, feature) in frame.observations(id) {
                let pose = values[frame.state().pose] * self.cameras[camera].body_from_camera;
                let elapsed = self.cameras[camera].row(feature) * frame.readout(camera);
                let direction = pose * feature.bearing;
                rays.all.push(Ray {
                    origin: pose.translation.vector + frame.exposure().velocity * elapsed,
                    direction,
                    weight: self.weight(feature),
                    stamp: frame.state().stamp,
                });
            }
            if rays.simultaneous == 0 {
                rays.simultaneous = rays.all.len();
            }
        }
        rays
    }

    /// Where the tracked landmarks lie, as seen from the body at a state.
    fn directions(&self, state: StateKeys, values: &Values) -> Vec<Direction> {
        let body = &values[state.pose];
        let direction = |point: InverseDepthPoint| {
            let scaled = body.rotation.inverse() * point.scaled_offset_from(&body.translation.vector, values);
            Direction {
                bearing: scaled.normalize(),
                inverse_depth: point.inverse_depth(values) / scaled.norm(),
            }
        };
        self.tracked_points().map(direction).collect()
    }

    /// The inverse of a feature's standard deviation, in 1/rad.
    fn weight(&self, feature: &Feature) -> f64 {
        feature.pixels_per_radian / self.noise
    }
}
