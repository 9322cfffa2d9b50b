//! The FAST-9 corner detector (Rosten and Drummond, 2006), on the tiles of an image.

use std::cmp::Reverse;
use std::ops::Range;

use fearless_simd::{Level, Simd, dispatch, prelude::*, u8x32};
use fearless_simd_macros::simd;
use nalgebra::Vector2;
use surefoot_geometry::patch::Plane;

/// By this many grey levels, a corner's arc is brighter or darker than its centre.
const THRESHOLD: u8 = 20;
/// The threshold for a tile in which the first finds nothing, as in a dim or plain part of the image. It is in
/// standard deviations of the noise.
const LOW_THRESHOLD_SIGMAS: f32 = 4.0;
/// A corner has an arc of this many pixels.
const ARC: u8 = 9;
/// The circle around a pixel, as x and y from the top left of its 7 x 7 square.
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
/// The pixels of a row that are tested at once.
const LANES: usize = 32;
/// No tile of a frame is smaller, in pixels.
pub(crate) const MIN_TILE_SIDE: usize = 16;

/// A rectangle of pixels.
pub(crate) struct Tile {
    columns: Range<usize>,
    rows: Range<usize>,
}

impl Tile {
    /// The same part of the image at half the resolution.
    pub(crate) fn halved(&self) -> Self {
        let half = |range: &Range<usize>| range.start / 2..range.end / 2;
        Self { columns: half(&self.columns), rows: half(&self.rows) }
    }

    pub(crate) fn contains(&self, pixel: &Vector2<f32>) -> bool {
        self.columns.contains(&(pixel.x as usize)) && self.rows.contains(&(pixel.y as usize))
    }
}

/// The side in pixels of square tiles, if about `count` of them cover an image.
pub(crate) fn tile_side(plane: &Plane, count: usize, min_side: usize) -> usize {
    (((plane.width * plane.height) as f64 / count as f64).sqrt() as usize).max(min_side)
}

/// The tiles that cover an image but for a border, row after row.
pub(crate) fn tiles(plane: &Plane, side: usize, border: usize) -> impl Iterator<Item = Tile> {
    let ranges = move |length: usize| {
        let end = length.saturating_sub(border);
        (border..end).step_by(side).map(move |start| start..(start + side).min(end))
    };
    ranges(plane.height)
        .flat_map(move |rows| ranges(plane.width).map(move |columns| Tile { columns, rows: rows.clone() }))
}

/// A tile's corners, the strongest first. `noise` is the image's, in grey levels.
pub(crate) fn corners(plane: &Plane, tile: &Tile, noise: f32) -> Vec<Vector2<f32>> {
    let detect = |threshold: u8| dispatch!(Level::new(), simd => segment_test(simd, plane, tile, threshold));
    let mut found = detect(THRESHOLD);
    if found.is_empty() {
        found = detect((LOW_THRESHOLD_SIGMAS * noise).round() as u8);
    }
    found.sort_by_key(|(_, strength)| Reverse(*strength));
    found.into_iter().map(|(pixel, _)| pixel).collect()
}

/// The pixels with an arc of their circle all brighter or all darker, each with its strength.
#[simd]
fn segment_test<S: Simd>(
    simd: S,
    plane: &Plane,
    Tile { columns, rows }: &Tile,
    threshold: u8,
) -> Vec<(Vector2<f32>, u8)> {
    let mut corners = Vec::new();
    let zero = u8x32::splat(simd, 0);
    for y in rows.clone() {
        for first in columns.clone().step_by(LANES) {
            // A run may reach into the next row, which the border leaves room for. Those pixels are not kept.
            let run = |(dx, dy): (usize, usize)| {
                &plane.pixels[(y + dy - 3) * plane.width + first + dx - 3..][..LANES]
            };
            let centre = u8x32::from_slice(simd, run((3, 3)));
            let high = centre.saturating_add(threshold);
            let low = centre.saturating_sub(threshold);
            // For each pixel, the lengths of the current arcs and of the longest.
            let mut brighter = zero;
            let mut darker = zero;
            let mut longest = zero;
            let mut strength = zero;
            // Once and a half around, so that an arc across the start is seen whole.
            for step in 0..CIRCLE.len() + usize::from(ARC) - 1 {
                let ring = u8x32::from_slice(simd, run(CIRCLE[step % CIRCLE.len()]));
                brighter = ring.simd_gt(high).select(brighter + 1, zero);
                darker = ring.simd_lt(low).select(darker + 1, zero);
                longest = longest.max(brighter).max(darker);
                if step < CIRCLE.len() {
                    strength = strength.saturating_add((ring.max(centre) - ring.min(centre)) >> 3);
                }
            }
            let mut hits = longest.simd_ge(ARC).to_bitmask() & ((1 << (columns.end - first).min(LANES)) - 1);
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
