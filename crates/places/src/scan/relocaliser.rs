//! Finds one scan in a building, after InstaLoc (Zhang et al., 2023): split it into planes and objects, pair those
//! with the map's, group the pairs that agree, and refine. Nothing in that depends on a LiDAR's pattern.

use rustc_hash::FxHashSet;
use surefoot_geometry::cells::cell_of;
use surefoot_geometry::{Pose, Vec3, moved};

use super::descriptor::{GUESS_UNCERTAINTY, ScanDescriptor};
use super::instances::Instances;
use crate::place::{Place, PlaceDescriptor};
use crate::relocaliser::{Found, MIN_STOREY, MapMatch, Relocaliser, are_distinct};

/// A place starts a new local map if it lies this many metres from all others along the ground.
const LOCAL_MAP_SPACING: f64 = 2.0;
/// Or this many metres above or below them.
const LOCAL_MAP_HEIGHT_SPACING: f64 = 0.8;
/// The nearest places whose points together stand for the surroundings of a position.
const NEIGHBOURS: usize = 4;
/// They lie within this many metres of it.
const NEIGHBOUR_RADIUS: f64 = 4.5;
/// Height counts this many times in that distance, since another storey shows other things however near it is.
const HEIGHT_WEIGHT: f64 = 2.5;
/// The side of the cells that say where the map has a surface, in m.
const CELL_SIZE: f64 = 0.2;
/// The most hypotheses that are registered.
const MAX_REFINED: usize = 4;
/// A scan is elsewhere if a larger share of its points lies on no surface of the map.
const MAX_OUTLIER_SHARE: f64 = 0.35;
/// The same for its points on no plane, which tell rooms with the same walls apart.
const MAX_CLUTTER_OUTLIER_SHARE: f64 = 0.4;
/// The same for a narrow view's points off the floor. It shows so little that nearly all of that has to fit.
const MAX_PARTIAL_OUTLIER_SHARE: f64 = 0.2;
/// A hypothesis is rough before registration, so it may have this many times as many outliers.
const ROUGHNESS: f64 = 1.5;
/// About this many points are sampled to screen each hypothesis.
const SCREENING_SAMPLES: usize = 40;
/// And this many to rank those that are left.
const RANKING_SAMPLES: usize = 200;
/// And this many to judge a registered pose.
const FINAL_SAMPLES: usize = 2000;
/// The best pose counts only if any other costs this many times as much, plus the margin.
const AMBIGUITY_RATIO: f64 = 2.0;
/// In shares of outliers. It decides where both costs are small.
const AMBIGUITY_MARGIN: f64 = 0.1;
/// Other storeys are tried at heights this many metres apart.
const STOREY_STEP: f64 = 0.1;
/// And at most this many metres from the best pose.
const MAX_STOREY_DISTANCE: f64 = 300.0;
/// The seconds between two searches grow by this much for each local map.
const PERIOD_PER_LOCAL_MAP: f64 = 0.008;

/// The scans of an atlas.
pub struct ScanRelocaliser {
    places: Vec<Place<ScanDescriptor>>,
    local_maps: Vec<LocalMap>,
    /// The cells of the map that lie on or beside a surface.
    surfaces: FxHashSet<[i32; 3]>,
}

/// The instances around one position of the LiDAR.
struct LocalMap {
    /// That position in the map. The instances are relative to it.
    origin: Vec3,
    instances: Instances,
}

/// A query in its level frame.
struct Query<'a> {
    scan: &'a ScanDescriptor,
    /// Those that have to lie on the map's surfaces. A narrow view is mostly floor, which fits anywhere.
    points: Vec<Vec3>,
    max_outlier_share: f64,
    instances: Instances,
    level_from_base: Pose,
}

impl<'a> Query<'a> {
    fn new(scan: &'a ScanDescriptor) -> Self {
        let instances = Instances::new(scan.points().collect());
        let (points, max_outlier_share) = match scan.is_partial() {
            true => (instances.upright().to_vec(), MAX_PARTIAL_OUTLIER_SHARE),
            false => (scan.points().collect(), MAX_OUTLIER_SHARE),
        };
        Self { scan, points, max_outlier_share, instances, level_from_base: scan.base_from_level().inverse() }
    }
}

/// A registered pose, with the sum of its two shares of outliers.
struct Candidate {
    found: MapMatch,
    cost: f64,
}

impl ScanRelocaliser {
    fn map_from_level(&self, place: usize) -> Pose {
        self.places[place].base.pose * self.places[place].descriptor.base_from_level()
    }

    /// The numbers of the places that stand for the surroundings of a position, the nearest first.
    fn neighbours(&self, position: &Vec3) -> Vec<usize> {
        let distance = |place: usize| {
            let offset = self.map_from_level(place).translation.vector - position;
            offset.component_mul(&Vec3::new(1.0, 1.0, HEIGHT_WEIGHT)).norm()
        };
        let mut near: Vec<usize> =
            (0..self.places.len()).filter(|&place| distance(place) < NEIGHBOUR_RADIUS).collect();
        near.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        near.truncate(NEIGHBOURS);
        near
    }

    /// The points of some places, in one frame.
    fn points_of(&self, places: &[usize], map_from_frame: &Pose) -> Vec<Vec3> {
        let mut points = Vec::new();
        for &place in places {
            let frame_from_level = map_from_frame.inv_mul(&self.map_from_level(place));
            points
                .extend(self.places[place].descriptor.points().map(|point| moved(&frame_from_level, &point)));
        }
        points
    }

    fn build_local_maps(&self) -> Vec<LocalMap> {
        let mut local_maps: Vec<LocalMap> = Vec::new();
        for place in 0..self.places.len() {
            let origin = self.map_from_level(place).translation.vector;
            let is_far = |other: &LocalMap| {
                let offset = other.origin - origin;
                offset.xy().norm() > LOCAL_MAP_SPACING || offset.z.abs() > LOCAL_MAP_HEIGHT_SPACING
            };
            if local_maps.iter().all(is_far) {
                let points = self.points_of(&self.neighbours(&origin), &origin.into());
                local_maps.push(LocalMap { origin, instances: Instances::new(points).without_points() });
            }
        }
        local_maps
    }

    /// Each point marks its own cell and the seven that meet it at the nearest corner.
    fn build_surfaces(&self) -> FxHashSet<[i32; 3]> {
        let mut octants = FxHashSet::default();
        for place in 0..self.places.len() {
            let points = self.points_of(&[place], &Pose::identity());
            octants.extend(points.iter().map(|point| cell_of(point, CELL_SIZE / 2.0)));
        }
        let mut surfaces = FxHashSet::default();
        for octant in octants {
            for corner in 0..8 {
                surfaces.insert([0, 1, 2].map(|axis| (octant[axis] + 2 * (corner >> axis & 1) - 1) >> 1));
            }
        }
        surfaces
    }

    /// The share of points that lie on none of the map's surfaces, judged by about so many `samples`.
    fn outlier_share(&self, points: &[Vec3], samples: usize, map_from_level: &Pose) -> f64 {
        let sampled = points.iter().step_by(1 + points.len() / samples);
        let count = sampled.len().max(1);
        let outliers = sampled
            .filter(|point| !self.surfaces.contains(&cell_of(&moved(map_from_level, point), CELL_SIZE)));
        outliers.count() as f64 / count as f64
    }

    /// The sum of the two shares of outliers at a rough `map_from_query`. None if that is far off.
    fn rough_cost(&self, query: &Query, map_from_query: &Pose) -> Option<f64> {
        let pose = map_from_query * query.scan.base_from_level();
        let is_near =
            self.outlier_share(&query.points, SCREENING_SAMPLES, &pose) < ROUGHNESS * query.max_outlier_share;
        is_near.then(|| {
            self.outlier_share(&query.points, RANKING_SAMPLES, &pose)
                + self.outlier_share(query.instances.clutter(), RANKING_SAMPLES, &pose)
        })
    }

    /// A hypothesis after registration, if it then fits.
    fn registered(&self, query: &Query, hypothesis: &Pose) -> Option<Candidate> {
        let found = self.track(query.scan, hypothesis)?;
        let map_from_level = found.map_from_query * query.scan.base_from_level();
        let outliers = self.outlier_share(&query.points, FINAL_SAMPLES, &map_from_level);
        let clutter_outliers = self.outlier_share(query.instances.clutter(), FINAL_SAMPLES, &map_from_level);
        tracing::trace!(outliers, clutter_outliers, at = ?found.map_from_query.translation, "registered a hypothesis");
        (outliers < query.max_outlier_share && clutter_outliers < MAX_CLUTTER_OUTLIER_SHARE)
            .then_some(Candidate { found, cost: outliers + clutter_outliers })
    }

    /// Each `map_from_query` that the instances suggest.
    fn proposals(&self, query: &Query) -> impl Iterator<Item = Pose> {
        self.local_maps.iter().flat_map(|LocalMap { origin, instances }| {
            let poses = match query.scan.is_partial() {
                true => query.instances.poses_along_walls(instances),
                false => query.instances.poses_in(instances),
            };
            poses
                .into_iter()
                .map(|local_from_level| Pose::from(*origin) * local_from_level * query.level_from_base)
        })
    }

    /// A pose at each other height at which the map has places.
    fn on_other_storeys(&self, pose: &Pose) -> impl Iterator<Item = Pose> {
        let rises = || self.local_maps.iter().map(|own| own.origin.z - pose.translation.z);
        let lowest = (rises().fold(0.0, f64::min) - MIN_STOREY).max(-MAX_STOREY_DISTANCE);
        let highest = (rises().fold(0.0, f64::max) + MIN_STOREY).min(MAX_STOREY_DISTANCE);
        let steps = (lowest / STOREY_STEP) as i32..=(highest / STOREY_STEP) as i32;
        let rises = steps.map(|step| f64::from(step) * STOREY_STEP).filter(|rise| rise.abs() >= MIN_STOREY);
        rises.map(move |rise| Pose::translation(0.0, 0.0, rise) * pose)
    }

    /// The best few of some rough poses that cost at most `max_cost`, no two of them alike.
    fn shortlist(&self, query: &Query, poses: impl Iterator<Item = Pose>, max_cost: f64) -> Vec<Pose> {
        let costed = poses.filter_map(|pose| Some((self.rough_cost(query, &pose)?, pose)));
        let mut ranked: Vec<(f64, Pose)> = costed.filter(|(cost, _)| *cost <= max_cost).collect();
        ranked.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        let mut best: Vec<Pose> = Vec::new();
        for (_, pose) in ranked {
            if best.len() < MAX_REFINED && best.iter().all(|other| are_distinct(other, &pose)) {
                best.push(pose);
            }
        }
        best
    }
}

impl Relocaliser for ScanRelocaliser {
    type Descriptor = ScanDescriptor;

    fn new(places: Vec<Place<ScanDescriptor>>) -> Self {
        let mut relocaliser = Self { places, local_maps: Vec::new(), surfaces: FxHashSet::default() };
        relocaliser.local_maps = relocaliser.build_local_maps();
        relocaliser.surfaces = relocaliser.build_surfaces();
        relocaliser
    }

    fn places(&self) -> &[Place<ScanDescriptor>] {
        &self.places
    }

    fn search(&self, scan: &ScanDescriptor, suspects: &[Pose], is_allowed: &dyn Fn(&Pose) -> bool) -> Found {
        let query = Query::new(scan);
        let proposals = self.proposals(&query).chain(suspects.iter().copied()).filter(is_allowed);
        let hypotheses = self.shortlist(&query, proposals, f64::INFINITY);
        let mut candidates = hypotheses.iter().filter_map(|hypothesis| self.registered(&query, hypothesis));
        let Some(first) = candidates.next() else { return Found::Nothing };
        let max_cost = |best: &Candidate| AMBIGUITY_RATIO * best.cost + AMBIGUITY_MARGIN;

        // A rival need not pass registration, which may fail by chance just where the robot really is.
        let doubts = self.on_other_storeys(&first.found.map_from_query).chain(suspects.iter().copied());
        let doubts = doubts.filter(|pose| is_allowed(pose) && first.found.contradicts(pose));
        let rivals = self.shortlist(&query, doubts, max_cost(&first));
        if !rivals.is_empty() {
            return Found::new(first.found, rivals);
        }

        let mut candidates: Vec<Candidate> = [first].into_iter().chain(candidates).collect();
        candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let best = &candidates[0];
        let close = candidates.iter().filter(|other| other.cost <= max_cost(best));
        let rivals =
            close.map(|other| other.found.map_from_query).filter(|pose| best.found.contradicts(pose));
        Found::new(best.found, rivals.collect())
    }

    fn search_period(&self) -> f64 {
        PERIOD_PER_LOCAL_MAP * self.local_maps.len() as f64
    }

    fn track(&self, scan: &ScanDescriptor, guess: &Pose) -> Option<MapMatch> {
        let map_from_level = guess * scan.base_from_level();
        let neighbours = self.neighbours(&map_from_level.translation.vector);
        let nearest = *neighbours.first()?;
        let map_from_known = self.map_from_level(nearest);
        let target: Vec<[f32; 3]> =
            self.points_of(&neighbours, &map_from_known).iter().map(|point| point.cast().into()).collect();
        let known = &self.places[nearest].descriptor;
        let relative =
            scan.verify(known, &target, &map_from_known.inv_mul(&map_from_level), GUESS_UNCERTAINTY)?;
        Some(MapMatch::new(&self.places, nearest, relative))
    }
}
