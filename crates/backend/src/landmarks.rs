//! The features that are in use as landmarks, from their admission to their retirement.

use std::collections::BTreeMap;

use surefoot_geometry::{Mat3, Pose, Vec3, across, median, tangents};
use surefoot_solver::{Id, Key, Problem, Values};
use surefoot_types::{Feature, Stamp};

use crate::counts::Counts;
use crate::reprojection::{CameraKeys, Exposure, NearnessGuess, Place, Reprojection};
use crate::selection::{Sight, max_logdet};
use crate::triangulation::{NEAREST, Ray, Triangulation};
use crate::window::{Frame, Window};

/// With fewer landmarks in sight, the poses are too doubtful to judge a new one by.
pub(crate) const ENOUGH: usize = 12;
/// The first guess of a nearness, in 1/m.
const USUAL_NEARNESS: f64 = 0.3;
/// A sighting this many standard deviations off is an outlier.
const OUTLIER: f64 = 5.0;
/// The range of the estimated standard deviation of a feature, in pixels.
const NOISE_RANGE: (f64, f64) = (0.1, 1.0);

#[derive(Clone)]
struct Landmark {
    place: Place,
    guess: NearnessGuess,
    sightings: Vec<Reprojection>,
    /// Some of its sightings have been marginalised, so the prior holds it.
    is_held: bool,
    /// Its track goes on and has not been rejected.
    is_live: bool,
}

/// The factors and variables that leave with the oldest state.
#[derive(Default)]
pub(crate) struct Retiring {
    pub(crate) sightings: Vec<Reprojection>,
    pub(crate) guesses: Vec<NearnessGuess>,
    pub(crate) ids: Vec<Id>,
}

#[derive(Clone)]
pub(crate) struct Landmarks {
    pub(crate) cameras: Vec<CameraKeys>,
    budget: usize,
    by_feature: BTreeMap<u64, Landmark>,
    /// Rejected features, and when. They get another chance once that time has left the window.
    rejected: BTreeMap<u64, Stamp>,
    /// The standard deviation of a feature, in pixels.
    pub(crate) noise: f64,
}

impl Landmarks {
    pub(crate) fn new(budget: usize) -> Self {
        Self {
            cameras: Vec::new(),
            budget,
            by_feature: BTreeMap::new(),
            rejected: BTreeMap::new(),
            noise: 0.4,
        }
    }

    pub(crate) fn live(&self) -> usize {
        self.by_feature.values().filter(|landmark| landmark.is_live).count()
    }

    /// Those in sight and within 50 m.
    pub(crate) fn points(&self, values: &Values) -> impl Iterator<Item = Vec3> {
        let places =
            self.by_feature.values().filter(|landmark| landmark.is_live).map(|landmark| landmark.place);
        places
            .filter(|place| values[place.key].z > 0.02)
            .map(|place| place.seen_from(&Vec3::zeros(), values) / values[place.key].z)
    }

    pub(crate) fn add_to<'a>(&'a self, problem: &mut Problem<'a>) {
        for landmark in self.by_feature.values() {
            problem.add(&landmark.sightings).add([&landmark.guess]);
        }
    }

    /// Adds a new frame's sightings, and notes whose tracks have ended.
    pub(crate) fn observe(&mut self, frame: &Frame, window: &Window) {
        // Cameras need not expose together, so each one's own newest view counts.
        let newest = |camera: usize| {
            window.frames().rev().find_map(|(_, frame)| frame.views.iter().find(|view| view.camera == camera))
        };
        let views: Vec<_> = (0..self.cameras.len()).filter_map(newest).collect();
        let is_tracked = |id: &u64| views.iter().any(|view| view.feature(*id).is_some());
        self.rejected.retain(|_, stamp| *stamp >= window.oldest().keys.stamp);
        let mut by_feature = std::mem::take(&mut self.by_feature);
        for (id, landmark) in by_feature.iter_mut().filter(|(_, landmark)| landmark.is_live) {
            landmark.sightings.extend(self.reprojections(landmark.place, frame, *id));
            landmark.is_live = is_tracked(id);
        }
        self.by_feature = by_feature;
    }

    /// Fills the budget from a frame's features, each with all its sightings in the window. A witness is
    /// another sensor that vouches for the poses. Returns how many it took.
    pub(crate) fn admit(
        &mut self,
        frame: &Frame,
        window: &Window,
        values: &mut Values,
        has_witness: bool,
    ) -> u64 {
        let in_use = self.sights(values, frame);
        let body = values[frame.exposure.pose];
        let mut ids: Vec<u64> =
            frame.views.iter().flat_map(|view| &view.features).map(|feature| feature.id).collect();
        ids.sort_unstable();
        ids.dedup();
        ids.retain(|id| {
            in_use.len() < self.budget && !self.by_feature.contains_key(id) && !self.rejected.contains_key(id)
        });
        let guess = median(in_use.iter().map(|(_, nearness)| *nearness)).unwrap_or(USUAL_NEARNESS);
        let can_judge = window.has_started && (has_witness || in_use.len() >= ENOUGH);
        let mut found = Vec::new();
        let mut candidates = Vec::new();
        for id in ids {
            let rays = self.rays(window, values, id);
            let newest = frame.sightings(id).count();
            let Some((own, others)) = rays.split_first().filter(|_| rays.len() > newest) else { continue };
            let point = Triangulation::new(
                own,
                if window.has_started { others } else { &others[..newest - 1] },
                guess,
            );
            if !can_judge || point.misfit < OUTLIER {
                // A long track has proved itself, and brings its past along.
                candidates
                    .push(((body.rotation.inverse() * own.direction, point.nearness), rays.len() as f64));
                found.push((id, *own, point.nearness));
            }
        }
        let chosen = max_logdet(&in_use, &candidates, self.budget.saturating_sub(in_use.len()));
        for &index in &chosen {
            let (id, own, nearness) = found[index];
            self.create(id, &own, nearness, window, values);
        }
        chosen.len() as u64
    }

    pub(crate) fn sightings_from(&self, pose: Key<Pose>) -> impl Iterator<Item = &Reprojection> {
        self.by_feature
            .values()
            .flat_map(|landmark| &landmark.sightings)
            .filter(move |sighting| sighting.exposure.pose == pose)
    }

    /// Ends every track, for a while.
    pub(crate) fn give_up_all(&mut self, now: Stamp) {
        for (id, landmark) in &mut self.by_feature {
            landmark.is_live = false;
            self.rejected.insert(*id, now);
        }
    }

    /// Updates how the body moved during a frame.
    pub(crate) fn set_exposure(&mut self, exposure: Exposure) {
        let sightings = self.by_feature.values_mut().flat_map(|landmark| &mut landmark.sightings);
        sightings
            .filter(|sighting| sighting.exposure.pose == exposure.pose)
            .for_each(|sighting| sighting.exposure = exposure);
    }

    /// Places every landmark afresh, after the poses have moved far. Unless those are `solved`, only a stereo
    /// pair tells the nearness.
    pub(crate) fn replace_all(&mut self, window: &Window, values: &mut Values, solved: bool) {
        for (id, old) in std::mem::take(&mut self.by_feature) {
            values.remove(old.place.key.id());
            if let Some((own, others)) = self.rays(window, values, id).split_first() {
                let together = window
                    .frames()
                    .rev()
                    .map(|(_, frame)| frame.sightings(id).count())
                    .find(|&count| count > 0)
                    .unwrap_or(1);
                let nearness = Triangulation::new(
                    own,
                    if solved { others } else { &others[..together - 1] },
                    USUAL_NEARNESS,
                )
                .nearness;
                self.create(id, own, nearness, window, values).is_live = old.is_live;
            }
        }
    }

    /// Rejects the landmarks that do not fit, and learns the noise from the rest.
    pub(crate) fn screen(&mut self, now: Stamp, values: &mut Values, counts: &mut Counts) {
        let lengths = |landmark: &Landmark| {
            landmark.sightings.iter().map(|sighting| sighting.residual(values).norm()).collect()
        };
        let lengths: Vec<Vec<f64>> = self.by_feature.values().map(lengths).collect();
        let Some(typical) = median(lengths.iter().flatten().copied()) else { return };
        // The median length is 1.2 for independent errors. Aiming lower allows for a track's shared error.
        self.noise =
            (self.noise * (typical / 0.8).clamp(0.5, 2.0).powf(0.03)).clamp(NOISE_RANGE.0, NOISE_RANGE.1);
        // If all fit badly, the poses are at fault.
        let limit = OUTLIER * typical.max(1.0);
        for ((id, landmark), lengths) in self.by_feature.iter_mut().zip(lengths) {
            let is_impossible = !(-0.2..2.0 * NEAREST).contains(&values[landmark.place.key].z);
            if is_impossible || lengths.iter().any(|&length| length > limit) {
                let mut fits =
                    lengths.iter().map(|&length| landmark.is_held && !is_impossible && length <= limit);
                landmark.sightings.retain(|_| fits.next() == Some(true));
                counts.landmarks_rejected += u64::from(landmark.is_live);
                landmark.is_live = false;
                self.rejected.insert(*id, now);
            }
        }
        self.drop_unseen(values);
    }

    /// Forgets the sightings from a state that gives way.
    pub(crate) fn forget(&mut self, pose: Key<Pose>, values: &mut Values) {
        self.by_feature
            .values_mut()
            .for_each(|landmark| landmark.sightings.retain(|sighting| sighting.exposure.pose != pose));
        self.drop_unseen(values);
    }

    /// Gives up the oldest state's sightings. A landmark whose track has ended goes too, with all of its own.
    pub(crate) fn retire(&mut self, window: &Window, values: &mut Values) -> Retiring {
        let pose = window.oldest().keys.pose;
        let mut retiring = Retiring::default();
        let is_oldest = |sighting: &mut Reprojection| sighting.exposure.pose == pose;
        for (id, mut landmark) in std::mem::take(&mut self.by_feature) {
            let own: Vec<_> = landmark.sightings.extract_if(.., is_oldest).collect();
            let is_certain = || {
                self.rays(window, values, id)
                    .split_first()
                    .is_some_and(|(own, others)| Triangulation::new(own, others, 0.0).is_certain())
            };
            // A landmark of doubtful depth would be linearised for good at a wrong place. It loses the sighting.
            if landmark.is_held || (!own.is_empty() && is_certain()) {
                landmark.is_held = true;
                retiring.sightings.extend(own);
            }
            if landmark.is_held && !landmark.is_live {
                // A state that will give way must not get into the prior.
                let stays = |sighting: &Reprojection| {
                    window
                        .states
                        .iter()
                        .any(|state| state.is_keyframe && state.keys.pose == sighting.exposure.pose)
                };
                retiring.sightings.extend(landmark.sightings.into_iter().filter(stays));
                retiring.guesses.push(landmark.guess);
                retiring.ids.push(landmark.place.key.id());
            } else {
                self.by_feature.insert(id, landmark);
            }
        }
        self.drop_unseen(values);
        retiring
    }

    fn drop_unseen(&mut self, values: &mut Values) {
        let is_unseen = |landmark: &Landmark| !landmark.is_held && landmark.sightings.is_empty();
        self.by_feature
            .values()
            .filter(|landmark| is_unseen(landmark))
            .for_each(|landmark| values.remove(landmark.place.key.id()));
        self.by_feature.retain(|_, landmark| !is_unseen(landmark));
    }

    fn create(
        &mut self,
        id: u64,
        own: &Ray,
        nearness: f64,
        window: &Window,
        values: &mut Values,
    ) -> &mut Landmark {
        let [x, y] = tangents(&own.direction);
        let key = values.insert_landmark(Vec3::z() * nearness);
        let place = Place { key, axes: Mat3::from_columns(&[x, y, own.direction]), origin: own.origin };
        let sightings = window.frames().flat_map(|(_, frame)| self.reprojections(place, frame, id)).collect();
        self.by_feature.entry(id).or_insert(Landmark {
            place,
            guess: NearnessGuess(key, nearness),
            sightings,
            is_held: false,
            is_live: true,
        })
    }

    fn reprojections(&self, place: Place, frame: &Frame, id: u64) -> impl Iterator<Item = Reprojection> {
        frame.sightings(id).map(move |(camera, feature)| {
            let across = across(&feature.bearing) * self.weight(feature);
            Reprojection {
                place,
                camera: self.cameras[camera],
                exposure: frame.exposure,
                bearing: feature.bearing,
                across,
            }
        })
    }

    /// A feature's rays in the window, newest first.
    fn rays(&self, window: &Window, values: &Values, id: u64) -> Vec<Ray> {
        let ray = |frame: &Frame, (camera, feature): (usize, &Feature)| {
            let pose = values[frame.exposure.pose] * values[self.cameras[camera].body_from_camera];
            Ray {
                origin: pose.translation.vector,
                direction: pose * feature.bearing,
                weight: self.weight(feature),
            }
        };
        window
            .frames()
            .rev()
            .flat_map(|(_, frame)| frame.sightings(id).map(move |sighting| ray(frame, sighting)))
            .collect()
    }

    fn sights(&self, values: &Values, frame: &Frame) -> Vec<Sight> {
        let body = &values[frame.exposure.pose];
        let sight = |landmark: &Landmark| {
            let scaled = body.rotation.inverse() * landmark.place.seen_from(&body.translation.vector, values);
            (scaled.normalize(), values[landmark.place.key].z / scaled.norm())
        };
        self.by_feature.values().filter(|landmark| landmark.is_live).map(sight).collect()
    }

    fn weight(&self, feature: &Feature) -> f64 {
        feature.pixels_per_radian / self.noise
    }
}
