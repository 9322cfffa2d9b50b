//! Follows features in both cameras. A feature is aligned whenever enough events have fallen on it, so each
//! measurement is of one event's time, and no step is longer than a pixel or two.

use nalgebra::{Matrix2, Vector2};
use surefoot_geometry::intrinsics::{Intrinsics, Pixel};
use surefoot_geometry::patch::{Patch, Plane, Warp};
use surefoot_geometry::{Pose, Rotation, Vec3, moved};
use surefoot_types::{CameraRig, Event, Stamp};

use crate::clusters::Cluster;
use crate::detection;
use crate::filter::{Filter, Verdict};
use crate::picture::Picture;

/// A corner looks the same at any scale, so its noise would decide an affine fit. Its shape follows the estimate.
type Template = Patch<400, 2>;
type Probe = Patch<256, 2>;

/// Half a template's side, in pixels.
const REACH: f32 = 10.0;
const MOST_FEATURES: usize = 80;
/// The least correlation of a match.
const LIKENESS: f32 = 0.75;
/// A feature is aligned about every this many pixels of its motion.
const STEP: f32 = 1.5;
/// With fewer supported events for each pixel and second, nothing moves.
const QUIET: f32 = 0.1;
/// Features are looked for, and trusted, in a picture that holds this many events for each pixel.
const MATURE: (f32, f32) = (1.0, 8.0);
/// The way round the quad may end this many pixels off.
const CLOSURE: f32 = 1.5;
/// A feature whose area has changed by this factor no longer looks as it did.
const GROWTH: f32 = 2.0;
/// In m.
const NEAREST: f64 = 0.3;
const NOBODY: u8 = u8::MAX;

/// A feature's direction in one camera's frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sighting {
    pub(crate) stamp: Stamp,
    pub(crate) bearing: Vec3,
}

/// What became of a feature in one cluster, for the left camera and the right.
#[derive(Clone, Debug)]
pub(crate) struct Tracklet {
    pub(crate) id: u64,
    /// None if it is new.
    pub(crate) before: Option<[Sighting; 2]>,
    pub(crate) now: [Sighting; 2],
    /// The inverse of its distance when it was found, in 1/m.
    pub(crate) nearness: f64,
}

/// A feature in one camera.
#[derive(Clone, Copy)]
struct Side {
    warp: Warp,
    /// Of the event that the warp is for.
    stamp: Stamp,
    /// What the gyro does not explain, in pixels per second.
    flow: Vector2<f32>,
    /// The events since then, the latest one's stamp, and how many are due.
    count: f32,
    latest: Stamp,
    due: f32,
    is_lost: bool,
}

struct Feature {
    id: u64,
    template: Box<Template>,
    sides: [Side; 2],
    reported: Option<[Sighting; 2]>,
    nearness: f64,
}

struct Camera {
    intrinsics: Intrinsics,
    left_from_own: Pose,
    filter: Filter,
    picture: Picture,
    /// The feature that each pixel counts for.
    owners: Vec<u8>,
}

pub(crate) struct Tracker {
    cameras: [Camera; 2],
    features: Vec<Feature>,
    clusters: u64,
    next_id: u64,
    /// Whether the last cluster had only noise.
    pub(crate) is_quiet: bool,
    /// The events that were left out.
    pub(crate) hot: u64,
    pub(crate) noise: u64,
}

/// The left camera's turn from one time to a later one, as far as a gyro knows it.
pub(crate) type Gyro<'a> = &'a dyn Fn(Stamp, Stamp) -> Rotation;

impl Tracker {
    pub(crate) fn new(pair: &[CameraRig; 2]) -> Self {
        let camera = |own: &CameraRig| {
            let picture = Picture::new(own.intrinsics.size);
            let left_from_own = pair[0].base_from_camera.inv_mul(&own.base_from_camera);
            let intrinsics = own.intrinsics.scaled(
                [picture.plane.width, picture.plane.height],
                [(picture.bin as f64).recip(); 2].into(),
            );
            Camera {
                intrinsics,
                left_from_own,
                filter: Filter::new(own.intrinsics.size),
                owners: vec![NOBODY; picture.plane.pixels.len()],
                picture,
            }
        };
        Self {
            cameras: pair.each_ref().map(camera),
            features: Vec::new(),
            clusters: 0,
            next_id: 0,
            is_quiet: true,
            hot: 0,
            noise: 0,
        }
    }

    pub(crate) fn picture(&self) -> &Plane {
        &self.cameras[0].picture.plane
    }

    /// From 0 to 1. A young picture still shows where the scene was at first, which holds the features back.
    pub(crate) fn trust(&self) -> f64 {
        f64::from(self.cameras[0].picture.maturity / MATURE.1).min(1.0).powi(2)
    }

    /// The angle of a pixel, in rad.
    pub(crate) fn pixel_angle(&self) -> f64 {
        self.cameras[0].intrinsics.focal.x.recip()
    }

    /// Follows the features through a cluster, checks them around the quad, and adds new ones.
    pub(crate) fn track(&mut self, cluster: &Cluster, gyro: Gyro) -> Vec<Tracklet> {
        let activity = [0, 1].map(|camera| self.follow(camera, cluster, gyro));
        self.is_quiet = activity[0].max(activity[1]) < QUIET;
        self.clusters = self.clusters + 1;
        if self.cameras.iter().any(|camera| camera.picture.is_spoilt()) {
            self.restart();
        }
        let cameras = &self.cameras;
        let turn = self.clusters;
        self.features.retain(|feature| {
            feature.sides.iter().all(|side| !side.is_lost)
                && ((feature.id + turn) % 3 != 0 || closes(feature, cameras, cluster.end, gyro))
        });
        if !self.is_quiet
            && self.cameras[0].picture.maturity >= MATURE.0
            && (turn % 3 == 0 || self.features.len() < MOST_FEATURES / 2)
        {
            self.replenish(cluster.end);
        }
        let tracklet = |feature: &mut Feature| {
            let sighting = |camera: usize| {
                let Side { stamp, warp, .. } = feature.sides[camera];
                Some(Sighting {
                    stamp,
                    bearing: self.cameras[camera].intrinsics.unproject(&warp.centre.cast())?,
                })
            };
            let now = [sighting(0)?, sighting(1)?];
            Some(Tracklet {
                id: feature.id,
                before: feature.reported.replace(now),
                now,
                nearness: feature.nearness,
            })
        };
        self.features.iter_mut().filter_map(tracklet).collect()
    }

    /// Keeps the features that have a `shape`: how the estimate says that they have grown and turned.
    pub(crate) fn reshape(&mut self, shape: impl Fn(u64) -> Option<Matrix2<f32>>) {
        self.features.retain_mut(|feature| {
            let shape =
                shape(feature.id).filter(|shape| (GROWTH.recip()..GROWTH).contains(&shape.determinant()));
            shape.map(|shape| feature.sides.iter_mut().for_each(|side| side.warp.linear = shape)).is_some()
        });
    }

    /// Both pictures begin again, so that they stay alike.
    fn restart(&mut self) {
        self.features.clear();
        self.cameras.iter_mut().for_each(|camera| camera.picture.clear());
    }

    /// Adds a camera's events to its picture one by one. Returns the supported ones for each pixel and second.
    fn follow(&mut self, side: usize, cluster: &Cluster, gyro: Gyro) -> f32 {
        let camera = &mut self.cameras[side];
        let (events, weight) = &cluster.events[side];
        camera.assign(self.features.iter().map(|feature| feature.sides[side].warp.centre));
        let mut supported = 0.0;
        let mut added = 0.0;
        for event in events {
            match camera.filter.judge(event) {
                Verdict::Hot => self.hot += 1,
                Verdict::Lone if self.is_quiet => self.noise += 1,
                verdict => {
                    supported = supported + f32::from(verdict == Verdict::Supported);
                    added = added + weight;
                    if let Some(feature) =
                        self.features.get_mut(usize::from(camera.owners[camera.picture.add(event, *weight)]))
                    {
                        feature.sides[side].count(event, *weight, &feature.template, camera, gyro);
                    }
                }
            }
        }
        for Feature { sides, template, .. } in
            self.features.iter_mut().filter(|feature| feature.sides[side].stamp <= cluster.start)
        {
            let stamp =
                Some(sides[side].latest).filter(|latest| *latest > cluster.start).unwrap_or(cluster.end);
            sides[side].align(stamp, template, camera, gyro);
        }
        camera.filter.review(cluster.end);
        camera.picture.fade(added, cluster.missing[side] as f32);
        supported * weight
            / ((camera.owners.len() * camera.picture.bin.pow(2)) as f32
                * cluster.end.since(cluster.start) as f32)
    }

    fn replenish(&mut self, stamp: Stamp) {
        let [left, right] = &self.cameras;
        let apart = (0.75 * (left.owners.len() as f32 / MOST_FEATURES as f32).sqrt()).max(1.5 * REACH);
        let mut taken: Vec<Vector2<f32>> =
            self.features.iter().map(|feature| feature.sides[0].warp.centre).collect();
        for at in detection::corners(&left.picture.plane) {
            if self.features.len() < MOST_FEATURES
                && left.picture.contains(&at, REACH + 4.0)
                && taken.iter().all(|other| (other - at).norm() > apart)
            {
                taken.push(at);
                let Some(template) = Template::cut(&left.picture.plane, at) else { continue };
                let Some((partner, nearness)) =
                    right.search(&template, left.intrinsics.unproject(&at.cast()))
                else {
                    continue;
                };
                let side = |warp| Side {
                    warp,
                    stamp,
                    flow: Vector2::zeros(),
                    count: 0.0,
                    latest: stamp,
                    due: 40.0,
                    is_lost: false,
                };
                let sides = [Warp::upright(at), partner].map(side);
                self.features.push(Feature {
                    id: self.next_id,
                    template: Box::new(template),
                    sides,
                    reported: None,
                    nearness,
                });
                self.next_id += 1;
            }
        }
    }
}

/// Whether the way from the left camera's past to its present and on to the right one's ends where the right
/// camera's own way through time does.
fn closes(feature: &Feature, cameras: &[Camera; 2], now: Stamp, gyro: Gyro) -> bool {
    let [left, right] = [0, 1].map(|side| feature.sides[side].predicted(now, &cameras[side], gyro));
    let found = Probe::cut(&cameras[0].picture.plane, left.centre)
        .and_then(|probe| probe.align(&cameras[1].picture.plane, Warp::upright(right.centre), 4));
    found.is_some_and(|(found, _)| (found.centre - right.centre).norm() < CLOSURE)
}

impl Side {
    #[inline(always)]
    fn count(&mut self, event: &Event, weight: f32, template: &Template, camera: &Camera, gyro: Gyro) {
        self.count = self.count + weight;
        self.latest = event.stamp;
        // No feature is worth more than 400 alignments a second.
        if self.count >= self.due && event.stamp.since(self.stamp) > 0.0025 {
            self.align(event.stamp, template, camera, gyro);
        }
    }

    fn align(&mut self, stamp: Stamp, template: &Template, camera: &Camera, gyro: Gyro) {
        let start = self.predicted(stamp, camera, gyro);
        let found = (!self.is_lost)
            .then(|| template.align(&camera.picture.plane, start, 4))
            .flatten()
            .filter(|(warp, likeness)| *likeness > LIKENESS && camera.picture.contains(&warp.centre, REACH));
        let Some((warp, _)) = found else { return self.is_lost = true };
        let due = self.count * STEP / (warp.centre - self.warp.centre).norm().max(0.3);
        self.flow += (warp.centre - start.centre) / (2.0 * stamp.since(self.stamp) as f32).max(0.01);
        self.warp = warp;
        self.stamp = stamp;
        self.count = 0.0;
        self.due = (0.7 * self.due + 0.3 * due).clamp(15.0, 600.0);
    }

    /// Turned by the gyro, and carried on by its own flow.
    fn predicted(&self, stamp: Stamp, camera: &Camera, gyro: Gyro) -> Warp {
        let mount = camera.left_from_own.rotation;
        let back = mount.inverse() * gyro(self.stamp, stamp).inverse() * mount;
        let turned = camera
            .intrinsics
            .unproject(&self.warp.centre.cast())
            .and_then(|bearing| camera.intrinsics.project(&(back * bearing)));
        let centre = turned.map_or(self.warp.centre, Pixel::cast)
            + self.flow * stamp.since(self.stamp).min(0.03) as f32;
        Warp { centre, ..self.warp }
    }
}

impl Camera {
    /// Gives each feature the pixels around it.
    fn assign(&mut self, centres: impl Iterator<Item = Vector2<f32>>) {
        let width = self.picture.plane.width;
        self.owners.fill(NOBODY);
        for (number, centre) in centres.enumerate() {
            let [from, to] =
                [-REACH, REACH].map(|offset| centre.add_scalar(offset).map(|value| value as usize));
            let rows = self.owners.chunks_exact_mut(width).take(to.y).skip(from.y);
            rows.for_each(|row| row[from.x.min(width)..to.x.min(width)].fill(number as u8));
        }
    }

    /// The one match along the epipolar curve of the left camera's bearing, and its inverse distance.
    fn search(&self, template: &Template, bearing: Option<Vec3>) -> Option<(Warp, f64)> {
        let own_from_left = self.left_from_own.inverse();
        let bearing = bearing?;
        let plane = &self.picture.plane;
        let step = 1.5 / (self.intrinsics.focal.x * own_from_left.translation.vector.norm());
        let pixel = |nearness: f64| {
            Some(
                self.intrinsics
                    .project(&moved(&own_from_left, &(bearing / nearness.max(1e-6))))?
                    .cast::<f32>(),
            )
        };
        let score = |nearness: f64| {
            let at = pixel(nearness).filter(|at| self.picture.contains(at, REACH))?;
            Some((nearness, at, template.correlation(plane, &Warp::upright(at))))
        };
        let scores: Vec<_> = (0..100)
            .map(|count| f64::from(count) * step)
            .take_while(|nearness| nearness * NEAREST < 1.0)
            .filter_map(score)
            .collect();
        let &(nearness, at, best) = scores.iter().max_by(|a, b| a.2.total_cmp(&b.2))?;
        let has_rival = scores.iter().any(|other| (other.1 - at).norm() > 5.0 && other.2 > best - 0.05);
        let (warp, likeness) = template.align(plane, Warp::upright(at), 15).filter(|_| !has_rival)?;
        let along = pixel(nearness + step)? - at;
        let share = (warp.centre - at).dot(&along) / along.norm_squared();
        let aside = (warp.centre - at).perp(&along.normalize());
        (likeness > LIKENESS + 0.05 && aside.abs() < 1.0 && share.abs() < 2.0)
            .then(|| (warp, (nearness + f64::from(share) * step).max(0.0)))
    }
}
