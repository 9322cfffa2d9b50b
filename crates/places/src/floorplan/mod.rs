//! Finds one scan in a building, after InstaLoc (Zhang et al., 2023): split it into planes and objects, pair those
//! with the map's, group the pairs that agree, and refine. Nothing in that depends on a LiDAR's pattern.

mod parts;

use rustc_hash::FxHashSet;
use surefoot_geometry::cells::cell_of;
use surefoot_geometry::{Pose, Vec3, moved};

use self::parts::Parts;
use crate::guide::are_apart;
use crate::{Found, Guide, Outline, Place};

/// Districts lie this many metres apart, and a scan is aligned with the places within that many.
const SPACING: (f64, f64) = (2.0, 4.5);
/// The nearest places whose points stand for their surroundings.
const POOLED: usize = 4;
/// The side of the cells that say where the map has a surface, in m.
const CELL: f64 = 0.2;
/// The most groupings that are refined.
const REFINED: usize = 4;
/// A scan is elsewhere if a larger share of its points misses the map, or of those on no plane.
const MOST_MISSES: (f64, f64) = (0.35, 0.4);

/// The places that a LiDAR has seen.
pub struct Floorplan {
    places: Vec<Place<Outline>>,
    /// Each with its eye in the map.
    districts: Vec<(Vec3, Parts)>,
    surfaces: FxHashSet<[i32; 3]>,
}

fn map_from_level(place: &Place<Outline>) -> Pose {
    place.seen.pose * place.look.base_from_level
}

impl Floorplan {
    /// The numbers of the places that stand for an eye's surroundings, the nearest first.
    fn around(&self, eye: &Vec3) -> Vec<usize> {
        // A storey above is nearer than it looks.
        let distance = |place: &usize| {
            (map_from_level(&self.places[*place]).translation.vector - eye)
                .component_mul(&Vec3::new(1.0, 1.0, 2.5))
                .norm()
        };
        let mut near: Vec<usize> =
            (0..self.places.len()).filter(|place| distance(place) < SPACING.1).collect();
        near.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        near.truncate(POOLED);
        near
    }

    /// Some places' points, in a frame.
    fn pooled(&self, places: &[usize], map_from_frame: &Pose) -> Vec<Vec3> {
        let points = |place: &usize| {
            let frame_from_level = map_from_frame.inv_mul(&map_from_level(&self.places[*place]));
            self.places[*place].look.vectors().map(move |point| moved(&frame_from_level, &point))
        };
        places.iter().flat_map(points).collect()
    }

    /// The share of about `count` of some points that lie on none of the map's surfaces.
    fn misses(&self, points: &[Vec3], count: usize, map_from_level: &Pose) -> f64 {
        let some = points.iter().step_by(1 + points.len() / count);
        some.clone()
            .filter(|point| !self.surfaces.contains(&cell_of(&moved(map_from_level, point), CELL)))
            .count() as f64
            / some.len().max(1) as f64
    }
}

impl Guide for Floorplan {
    type Look = Outline;

    fn new(places: Vec<Place<Outline>>) -> Self {
        let mut own = Self { places, districts: Vec::new(), surfaces: FxHashSet::default() };
        let mut halves = FxHashSet::default();
        for number in 0..own.places.len() {
            halves.extend(
                own.pooled(&[number], &Pose::identity()).iter().map(|point| cell_of(point, CELL / 2.0)),
            );
            let eye = map_from_level(&own.places[number]).translation.vector;
            if own
                .districts
                .iter()
                .all(|(other, _)| (other - eye).xy().norm() > SPACING.0 || (other.z - eye.z).abs() > 0.8)
            {
                own.districts.push((eye, Parts::new(own.pooled(&own.around(&eye), &eye.into()))));
            }
        }
        // Each half of a cell also marks the neighbour on its side.
        for half in halves {
            own.surfaces.extend(
                (0..8).map(|corner| [0, 1, 2].map(|axis| (half[axis] + 2 * (corner >> axis & 1) - 1) >> 1)),
            );
        }
        own
    }

    fn places(&self) -> &[Place<Outline>] {
        &self.places
    }

    fn search(&self, look: &Outline, may_be: &dyn Fn(&Pose) -> bool) -> Option<Found> {
        let (points, level_from_base): (Vec<Vec3>, _) =
            (look.vectors().collect(), look.base_from_level.inverse());
        let parts = Parts::new(points.clone());
        let groupings = self.districts.iter().flat_map(|(eye, known)| {
            parts.groupings(known).into_iter().map(move |pose| Pose::from(*eye) * pose)
        });
        let likely = groupings.filter(|pose| {
            may_be(&(pose * level_from_base)) && self.misses(&points, 40, pose) < 1.5 * MOST_MISSES.0
        });
        let cost = |pose: &Pose, count: usize| {
            [&points, &parts.clutter].map(|points| self.misses(points, count, pose))
        };
        let mut ranked: Vec<(f64, Pose)> = likely.map(|pose| (cost(&pose, 200).iter().sum(), pose)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut tried = Vec::<Pose>::new();
        let mut proven = Vec::<(f64, Found)>::new();
        for (_, pose) in ranked {
            if tried.len() < REFINED && tried.iter().all(|other| are_apart(other, &pose)) {
                tried.push(pose);
                let Some(found) = self.follow(look, &(pose * level_from_base)) else { continue };
                let [all, clutter] = cost(&(found.map_from_own * look.base_from_level), 2000);
                proven.extend(
                    (all < MOST_MISSES.0 && clutter < MOST_MISSES.1).then_some((all + clutter, found)),
                );
            }
        }
        let &(least, best) = proven.iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
        proven.iter().all(|(cost, other)| !best.rivals(other) || *cost > 2.0 * least + 0.1).then_some(best)
    }

    fn follow(&self, look: &Outline, guess: &Pose) -> Option<Found> {
        let guess = guess * look.base_from_level;
        let near = self.around(&guess.translation.vector);
        let (nearest, frame) =
            near.first().map(|nearest| (*nearest, map_from_level(&self.places[*nearest])))?;
        let fixed: Vec<[f32; 3]> =
            self.pooled(&near, &frame).iter().map(|point| point.cast().into()).collect();
        let known = &self.places[nearest].look;
        Some(Found::new(
            &self.places,
            nearest,
            look.proof(known, &look.align(known, &fixed, &frame.inv_mul(&guess), 0.3)?)?,
        ))
    }
}
