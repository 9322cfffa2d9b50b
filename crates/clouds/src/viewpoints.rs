//! Spreads viewpoints through the free space over the floors, beginning far from the walls as Zhang's do.

use rustc_hash::FxHashMap;
use surefoot_geometry::cells::{around, cell_of};

use crate::Vec3f;
use crate::floors::{COLUMN, Floors, Spot};

/// The metres between two viewpoints, in a small site and in a large one.
const SPACINGS: [f32; 2] = [1.4, 2.8];
/// Between those, the spacing grows so that each viewpoint has one part in so many of the floors.
const USUAL_COUNT: f32 = 600.0;
/// Height counts this many times in a distance, so that stairs get more viewpoints and each storey its own.
const HEIGHT_WEIGHT: f32 = 2.0;
/// The eyes are by turns as high as a quadruped's and as a person's chest, in m.
const EYE_HEIGHTS: [f32; 2] = [0.42, 1.2];
/// A spot's openness is the floor within this many columns of it.
const OPENNESS_REACH: i32 = 3;
/// It needs this share of those columns, which the edge of a floor lacks.
const MIN_OPENNESS: f32 = 0.55;
/// Floor counts for that if it is within this many metres in height.
const MAX_RISE: f32 = 0.5;

#[derive(Clone, Copy)]
pub(crate) struct Viewpoint {
    /// On the floor.
    pub(crate) foot: Vec3f,
    pub(crate) eye: Vec3f,
}

pub(crate) fn spread(floors: &Floors) -> Vec<Viewpoint> {
    let area = floors.spots.len() as f32 * COLUMN * COLUMN;
    let spacing = (area / USUAL_COUNT).sqrt().clamp(SPACINGS[0], SPACINGS[1]);
    let openness = |spot: &Spot| {
        let is_level = |other: &usize| (floors.spots[*other].position.z - spot.position.z).abs() < MAX_RISE;
        floors.around(spot, OPENNESS_REACH).filter(is_level).count() as f32
            / (2 * OPENNESS_REACH + 1).pow(2) as f32
    };
    let mut ranked: Vec<(f32, Vec3f)> =
        floors.spots.iter().map(|spot| (openness(spot), spot.position)).collect();
    ranked.retain(|(openness, _)| *openness >= MIN_OPENNESS);
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));

    let mut taken = FxHashMap::<_, Vec<Vec3f>>::default();
    let mut viewpoints = Vec::new();
    for (_, foot) in ranked {
        let stretched = Vec3f::new(foot.x, foot.y, HEIGHT_WEIGHT * foot.z);
        let cell = cell_of(&stretched.cast(), spacing.into());
        let is_far = |other: &Vec3f| (other - stretched).norm() >= spacing;
        if around(cell).filter_map(|cell| taken.get(&cell)).flatten().all(is_far) {
            taken.entry(cell).or_default().push(stretched);
            viewpoints.push(Viewpoint { foot, eye: foot + Vec3f::z() * EYE_HEIGHTS[viewpoints.len() % 2] });
        }
    }
    viewpoints
}
