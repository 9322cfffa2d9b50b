//! Finds corners by the smaller eigenvalue of the structure tensor (Shi and Tomasi, 1994).

use nalgebra::Vector2;
use surefoot_geometry::patch::Plane;

/// The side of the tiles that gradients are summed over, in pixels. A corner's window is three by three tiles.
const TILE: usize = 5;
/// Along its weaker axis, a corner's gradient is at least this many grey levels per pixel.
const MIN_GRADIENT: f32 = 2.3;

/// Sums of the products of the gradient's components.
#[derive(Clone, Copy, Default)]
struct StructureTensor {
    xx: f32,
    xy: f32,
    yy: f32,
}

impl StructureTensor {
    fn add(&mut self, other: Self) {
        self.xx += other.xx;
        self.xy += other.xy;
        self.yy += other.yy;
    }

    fn twice_smaller_eigenvalue(self) -> f32 {
        self.xx + self.yy - ((self.xx - self.yy).powi(2) + 4.0 * self.xy * self.xy).sqrt()
    }
}

/// The centres of the tiles that are corners, the strongest first.
pub(crate) fn corners(plane: &Plane) -> Vec<Vector2<f32>> {
    let columns = plane.width / TILE;
    let rows = plane.height / TILE;
    let tiles = tile_tensors(plane, columns, rows);
    let mut corners = Vec::new();
    for row in 1..rows.saturating_sub(1) {
        for column in 1..columns.saturating_sub(1) {
            let mut window = StructureTensor::default();
            for step in 0..9 {
                window.add(tiles[(row + step / 3 - 1) * columns + column + step % 3 - 1]);
            }
            // Half of the window's pixels were summed, so this is the mean squared gradient.
            let score = window.twice_smaller_eigenvalue() / (9 * TILE * TILE) as f32;
            if score > MIN_GRADIENT.powi(2) {
                corners.push((score, Vector2::new(column, row).map(|tile| (tile * TILE + TILE / 2) as f32)));
            }
        }
    }
    corners.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    corners.into_iter().map(|(_, centre)| centre).collect()
}

/// Each tile's tensor, row after row, over every other pixel as on a chessboard.
fn tile_tensors(plane: &Plane, columns: usize, rows: usize) -> Vec<StructureTensor> {
    let mut tiles = vec![StructureTensor::default(); columns * rows];
    let pixel = |x: usize, y: usize| f32::from(plane.pixels[y * plane.width + x]);
    for y in 2..(rows * TILE).saturating_sub(2) {
        for x in (2 + y % 2..(columns * TILE).saturating_sub(2)).step_by(2) {
            // Differences over four pixels favour edges over the noise of single pixels.
            let dx = (pixel(x + 2, y) - pixel(x - 2, y)) / 4.0;
            let dy = (pixel(x, y + 2) - pixel(x, y - 2)) / 4.0;
            tiles[y / TILE * columns + x / TILE].add(StructureTensor {
                xx: dx * dx,
                xy: dx * dy,
                yy: dy * dy,
            });
        }
    }
    tiles
}
