//! Finds new features: in each tile that has no track, the FAST corner whose patch can be located best.

use nalgebra::Vector2;
use rayon::prelude::*;

use crate::camera::{Camera, MARGIN};
use crate::fast::{self, Tile};
use crate::mask::Mask;
use crate::pyramid::on_level;
use crate::template::Template;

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
/// A template whose position is less certain, in pixels of its level, is not worth tracking.
const MAX_UNCERTAINTY: f32 = 0.14;

/// A feature that is worth tracking.
pub(crate) struct Corner {
    pub(crate) pixel: Vector2<f32>,
    pub(crate) template: Template,
    /// The level of the pyramid that the template is from.
    pub(crate) level: usize,
}

/// Every `stride`th tile from the `first`, which spreads the cost of detection over frames.
#[derive(Clone, Copy)]
pub(crate) struct TileSubset {
    pub(crate) first: usize,
    pub(crate) stride: usize,
}

/// New features in some of the tiles, away from the pixels that tracks have `taken`.
pub(crate) fn detect(
    camera: &Camera,
    mask: &Mask,
    mut taken: Vec<Vector2<f32>>,
    subset: TileSubset,
) -> Vec<Corner> {
    let plane = camera.level(0);
    if taken.len() >= TILES {
        return Vec::new();
    }
    let side = fast::tile_side(plane, TILES, fast::MIN_TILE_SIDE);
    let spacing = MIN_SPACING_IN_TILES * side as f32;
    let empty_tiles: Vec<Tile> = fast::tiles(plane, side, BORDER)
        .skip(subset.first)
        .step_by(subset.stride)
        .filter(|tile| !taken.iter().any(|pixel| tile.contains(pixel)))
        .collect();
    let is_allowed =
        |pixel: &Vector2<f32>| is_apart(pixel, &taken, spacing) && !mask.covers(*pixel, camera.stamp());
    // Texture that is too faint or too blurred for the full image may show at half the resolution, which has less noise.
    let in_tile = |tile: &Tile| {
        best_corner(camera, 0, tile, is_allowed)
            .or_else(|| best_corner(camera, 1, &tile.halved(), is_allowed))
    };
    let mut corners: Vec<Corner> = empty_tiles.par_iter().filter_map(in_tile).collect();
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

/// The tile is in the pixels of that level, and the result in those of the finest.
fn best_corner(
    camera: &Camera,
    level: usize,
    tile: &Tile,
    is_allowed: impl Fn(&Vector2<f32>) -> bool,
) -> Option<Corner> {
    let plane = camera.level(level);
    let noise = camera.noise(level);
    let on_finest = |pixel: Vector2<f32>| on_level(pixel, -(level as i32));
    let mut shortlist = Vec::new();
    for pixel in fast::corners(plane, tile, noise).into_iter().take(MAX_CANDIDATES) {
        if shortlist.len() < SHORTLIST
            && is_apart(&pixel, &shortlist, SUPPRESSION_RADIUS)
            && is_allowed(&on_finest(pixel))
        {
            shortlist.push(pixel);
        }
    }
    shortlist
        .into_iter()
        .filter_map(|pixel| {
            Some(Corner {
                pixel: on_finest(pixel),
                template: camera.template(camera.pyramid(), level, pixel)?,
                level,
            })
        })
        .min_by(|a, b| a.template.uncertainty().total_cmp(&b.template.uncertainty()))
        .filter(|best| best.template.uncertainty() * noise < MAX_UNCERTAINTY)
}

fn is_apart(pixel: &Vector2<f32>, others: &[Vector2<f32>], distance: f32) -> bool {
    others.iter().all(|other| (other - pixel).norm_squared() > distance * distance)
}
