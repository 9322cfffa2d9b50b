//! Finds new features: in each tile that has no track, the FAST corner whose patch can be located best.

use nalgebra::Vector2;
use rayon::prelude::*;
use surefoot_geometry::patch::Plane;

use crate::camera::MARGIN;
use crate::fast::{self, Tile};
use crate::pyramid::Template;

/// About this many tiles cover an image. A camera with as many tracks gets no more.
const TILES: usize = 150;
/// A new feature lies this many pixels inside the image, so that it does not leave at once.
const BORDER: usize = MARGIN as usize + 4;
/// A new feature keeps this share of a tile's side from all others.
const MIN_SPACING_IN_TILES: f32 = 0.4;
/// The strongest corners of a tile that are looked at.
const MAX_CANDIDATES: usize = 40;
/// Those of them whose templates are cut and compared, which costs far more than detecting them.
const SHORTLIST: usize = 4;
/// Non-maximum suppression: corners within this many pixels of a stronger one are the same corner.
const SUPPRESSION_RADIUS: f32 = 3.0;
/// A template whose position is less certain, in pixels per grey level of noise, is not worth tracking.
const MAX_UNCERTAINTY: f32 = 0.07;

/// A feature that is worth tracking.
pub(crate) struct Corner {
    pub(crate) pixel: Vector2<f32>,
    pub(crate) template: Template,
}

/// Every `stride`th tile from the `first`, which spreads the cost of detection over frames.
#[derive(Clone, Copy)]
pub(crate) struct TileSubset {
    pub(crate) first: usize,
    pub(crate) stride: usize,
}

/// New features in some of the tiles, away from the pixels that tracks have `taken`.
pub(crate) fn detect(plane: &Plane, mut taken: Vec<Vector2<f32>>, subset: TileSubset) -> Vec<Corner> {
    if taken.len() >= TILES {
        return Vec::new();
    }
    let side = fast::tile_side(plane, TILES);
    let spacing = MIN_SPACING_IN_TILES * side as f32;
    let empty_tiles: Vec<Tile> = fast::tiles(plane, side, BORDER)
        .skip(subset.first)
        .step_by(subset.stride)
        .filter(|tile| !taken.iter().any(|pixel| tile.contains(pixel)))
        .collect();
    let mut corners: Vec<Corner> =
        empty_tiles.par_iter().filter_map(|tile| best_corner(plane, tile, &taken, spacing)).collect();
    // Neighbouring tiles may have chosen corners on either side of their border.
    corners.retain(|corner| {
        let is_free = is_apart(&corner.pixel, &taken, spacing);
        if is_free {
            taken.push(corner.pixel);
        }
        is_free
    });
    corners
}

fn best_corner(plane: &Plane, tile: &Tile, taken: &[Vector2<f32>], spacing: f32) -> Option<Corner> {
    let mut shortlist = Vec::new();
    for pixel in fast::corners(plane, tile).into_iter().take(MAX_CANDIDATES) {
        if shortlist.len() < SHORTLIST
            && is_apart(&pixel, &shortlist, SUPPRESSION_RADIUS)
            && is_apart(&pixel, taken, spacing)
        {
            shortlist.push(pixel);
        }
    }
    shortlist
        .into_iter()
        .filter_map(|pixel| Some(Corner { pixel, template: Template::cut(plane, pixel)? }))
        .min_by(|a, b| a.template.uncertainty().total_cmp(&b.template.uncertainty()))
        .filter(|best| best.template.uncertainty() < MAX_UNCERTAINTY)
}

fn is_apart(pixel: &Vector2<f32>, others: &[Vector2<f32>], distance: f32) -> bool {
    others.iter().all(|other| (other - pixel).norm_squared() > distance * distance)
}
