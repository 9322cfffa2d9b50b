//! Finds one scan in a building, after InstaLoc (Zhang et al., 2023): split it into planes and objects, pair those
//! with the map's, group the pairs that agree, and refine. Nothing in that depends on a LiDAR's pattern.

use rustc_hash::FxHashSet;
use surefoot_geometry::cells::cell_of;
use surefoot_geometry::{Pose, Vec3, moved};

use super::descriptor::{GUESS_UNCERTAINTY, ScanDescriptor};
use super::instances::Instances;
use crate::place::Place;
use crate::relocaliser::{MapMatch, Relocaliser, are_distinct};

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
/// A hypothesis is rough before registration, so it may have more outliers.
const MAX_ROUGH_OUTLIER_SHARE: f64 = 1.5 * MAX_OUTLIER_SHARE;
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

/// A query's points in its level frame.
struct Query {
    points: Vec<Vec3>,
    instances: Instances,
    level_from_base: Pose,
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
                local_maps.push(LocalMap { origin, instances: Instances::new(points) });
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

    /// The best few `map_from_level` that the instances suggest, no two of them alike.
    fn hypotheses(&self, query: &Query, is_allowed: &dyn Fn(&Pose) -> bool) -> Vec<Pose> {
        let mut ranked: Vec<(f64, Pose)> = Vec::new();
        for local_map in &self.local_maps {
            for local_from_level in query.instances.poses_in(&local_map.instances) {
                let pose = Pose::from(local_map.origin) * local_from_level;
                if is_allowed(&(pose * query.level_from_base))
                    && self.outlier_share(&query.points, SCREENING_SAMPLES, &pose) < MAX_ROUGH_OUTLIER_SHARE
                {
                    let cost = self.outlier_share(&query.points, RANKING_SAMPLES, &pose)
                        + self.outlier_share(query.instances.clutter(), RANKING_SAMPLES, &pose);
                    ranked.push((cost, pose));
                }
            }
        }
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

    fn search(&self, scan: &ScanDescriptor, is_allowed: &dyn Fn(&Pose) -> bool) -> Option<MapMatch> {
        let query = Query {
            points: scan.points().collect(),
            instances: Instances::new(scan.points().collect()),
            level_from_base: scan.base_from_level().inverse(),
        };
        let mut candidates = Vec::new();
        for hypothesis in self.hypotheses(&query, is_allowed) {
            let Some(found) = self.track(scan, &(hypothesis * query.level_from_base)) else { continue };
            let map_from_level = found.map_from_query * scan.base_from_level();
            let outliers = self.outlier_share(&query.points, FINAL_SAMPLES, &map_from_level);
            let clutter_outliers =
                self.outlier_share(query.instances.clutter(), FINAL_SAMPLES, &map_from_level);
            if outliers < MAX_OUTLIER_SHARE && clutter_outliers < MAX_CLUTTER_OUTLIER_SHARE {
                candidates.push(Candidate { found, cost: outliers + clutter_outliers });
            }
        }
        let best = candidates.iter().min_by(|a, b| a.cost.total_cmp(&b.cost))?;
        let is_rival = |other: &Candidate| {
            best.found.contradicts(&other.found)
                && other.cost <= AMBIGUITY_RATIO * best.cost + AMBIGUITY_MARGIN
        };
        if candidates.iter().any(is_rival) {
            tracing::debug!(cost = best.cost, "relocalisation refused: the scan fits two places");
            return None;
        }
        Some(best.found)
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
