//! Finds new features: the best FAST corner of each tile that has no track.

use fearless_simd::{Level, Simd, dispatch, prelude::*, u8x32};
use fearless_simd_macros::simd;
use nalgebra::Vector2;
use rayon::prelude::*;
use surefoot_geometry::patch::Plane;

use crate::camera::{Camera, MARGIN};
use crate::pyramid::Template;

/// About this many tiles cover an image, and no feature is added to as many tracks.
const TILES: f64 = 150.0;
/// FAST's thresholds in grey levels. The lower serves tiles in which the higher finds nothing.
const THRESHOLDS: [u8; 2] = [20, 8];
/// The corners of a tile whose patches are compared.
const SHORTLIST: usize = 4;
/// A patch whose centre is less certain, in pixels per grey level of noise, is not worth tracking.
const VAGUEST: f32 = 0.07;
/// The circle of FAST, as x and y from the corner of its 7 x 7 square.
const CIRCLE: [(usize, usize); 16] = [
    (3, 0),
    (4, 0),
    (5, 1),
    (6, 2),
    (6, 3),
    (6, 4),
    (5, 5),
    (4, 6),
    (3, 6),
    (2, 6),
    (1, 5),
    (0, 4),
    (0, 3),
    (0, 2),
    (1, 1),
    (2, 0),
];
/// The pixels that are tested at once.
const RUN: usize = 32;

/// New features with their places. Each call serves one tile in `every`, chosen by `turn`.
pub(crate) fn detect(camera: &Camera, turn: usize, every: usize) -> Vec<(Vector2<f32>, Template)> {
    let plane = &camera.pyramid[0];
    let (side, tiles) = tiles(plane, TILES, MARGIN as usize + 4);
    if camera.tracks.len() as f64 >= TILES {
        return Vec::new();
    }
    let mut taken: Vec<Vector2<f32>> = camera.tracks.iter().map(|track| track.warp.centre).collect();
    let is_free = |(columns, rows): &Tile| {
        !taken.iter().any(|at| columns.contains(&(at.x as usize)) && rows.contains(&(at.y as usize)))
    };
    let free: Vec<Tile> = tiles.skip(turn % every).step_by(every).filter(is_free).collect();

    let is_apart = |taken: &[Vector2<f32>], at: &Vector2<f32>, apart: f32| {
        taken.iter().all(|other| (other - at).norm_squared() > apart * apart)
    };
    let best = |tile: &Tile| {
        let mut shortlist = Vec::new();
        for at in corners(plane, tile).into_iter().take(40) {
            if shortlist.len() < SHORTLIST
                && is_apart(&shortlist, &at, 3.0)
                && is_apart(&taken, &at, 0.4 * side as f32)
            {
                shortlist.push(at);
            }
        }
        let patches = shortlist.into_iter().filter_map(|at| Some((at, Template::cut(plane, at)?)));
        patches
            .min_by(|a, b| a.1.uncertainty().total_cmp(&b.1.uncertainty()))
            .filter(|(_, patch)| patch.uncertainty() < VAGUEST)
    };
    let mut found: Vec<_> = free.par_iter().filter_map(best).collect();
    found.retain(|(at, _)| is_apart(&taken, at, 0.4 * side as f32).then(|| taken.push(*at)).is_some());
    found
}

/// Its columns and rows.
type Tile = (std::ops::Range<usize>, std::ops::Range<usize>);

/// The side of about `count` tiles that cover an image but for a border, and those tiles.
pub(crate) fn tiles(plane: &Plane, count: f64, border: usize) -> (usize, impl Iterator<Item = Tile> + use<>) {
    let side = (((plane.width * plane.height) as f64 / count).sqrt() as usize).max(16);
    let width = plane.width;
    let starts = move |length: usize| {
        (border..length.saturating_sub(border))
            .step_by(side)
            .map(move |start| start..(start + side).min(length - border))
    };
    (
        side,
        starts(plane.height).flat_map(move |rows| starts(width).map(move |columns| (columns, rows.clone()))),
    )
}

/// A tile's corners, the strongest first.
pub(crate) fn corners(plane: &Plane, tile: &Tile) -> Vec<Vector2<f32>> {
    let mut found = THRESHOLDS
        .iter()
        .map(|&threshold| dispatch!(Level::new(), simd => fast(simd, plane, tile, threshold)));
    let mut found = found.find(|corners| !corners.is_empty()).unwrap_or_default();
    found.sort_by_key(|(_, strength)| std::cmp::Reverse(*strength));
    found.into_iter().map(|(at, _)| at).collect()
}

/// The pixels with nine in a row on their circle all brighter or all darker, each with its strength.
#[simd]
fn fast<S: Simd>(simd: S, plane: &Plane, (columns, rows): &Tile, threshold: u8) -> Vec<(Vector2<f32>, u8)> {
    let mut corners = Vec::new();
    let zero = u8x32::splat(simd, 0);
    for y in rows.clone() {
        for first in columns.clone().step_by(RUN) {
            // A run may reach into the next row, which the border leaves room for. Those pixels are not kept.
            let run = |(dx, dy): (usize, usize)| {
                &plane.pixels[(y + dy - 3) * plane.width + first + dx - 3..][..RUN]
            };
            let centre = u8x32::from_slice(simd, run((3, 3)));
            let high = centre.saturating_add(threshold);
            let low = centre.saturating_sub(threshold);
            let mut brighter = zero;
            let mut darker = zero;
            let mut longest = zero;
            let mut strength = zero;
            // Once and a half around, so that an arc across the start is seen whole.
            for step in 0..24 {
                let ring = u8x32::from_slice(simd, run(CIRCLE[step % 16]));
                brighter = ring.simd_gt(high).select(brighter + 1, zero);
                darker = ring.simd_lt(low).select(darker + 1, zero);
                longest = longest.max(brighter).max(darker);
                if step < 16 {
                    strength = strength.saturating_add((ring.max(centre) - ring.min(centre)) >> 3);
                }
            }
            let mut hits = longest.simd_ge(9).to_bitmask() & ((1 << (columns.end - first).min(RUN)) - 1);
            let strength = strength.to_array();
            while hits != 0 {
                let i = hits.trailing_zeros() as usize;
                corners.push((Vector2::new((first + i) as f32, y as f32), strength[i]));
                hits &= hits - 1;
            }
        }
    }
    corners
}
