//! Finds corners in the picture, by the smaller eigenvalue of its gradients (Shi and Tomasi, 1994).

use nalgebra::Vector2;
use surefoot_geometry::patch::Plane;

/// The side of the tiles that gradients are summed over. Three by three of them are judged together.
const TILE: usize = 5;
/// Along its weaker axis, a corner's gradient is at least this many grey levels per pixel.
const WEAKEST: f32 = 2.3;

/// The strongest first.
pub(crate) fn corners(plane: &Plane) -> Vec<Vector2<f32>> {
    let columns = plane.width / TILE;
    let rows = plane.height / TILE;
    let mut tiles = vec![[0.0_f32; 3]; columns * rows];
    let pixel = |x: usize, y: usize| f32::from(plane.pixels[y * plane.width + x]);
    // A baseline of four pixels weighs edges over the noise of single ones.
    for (x, y) in (2..(rows * TILE).saturating_sub(2))
        .flat_map(|y| (2 + y % 2..(columns * TILE).saturating_sub(2)).step_by(2).map(move |x| (x, y)))
    {
        let across = (pixel(x + 2, y) - pixel(x - 2, y)) / 4.0;
        let down = (pixel(x, y + 2) - pixel(x, y - 2)) / 4.0;
        let tile = &mut tiles[y / TILE * columns + x / TILE];
        *tile = [tile[0] + across * across, tile[1] + across * down, tile[2] + down * down];
    }
    let mut found = Vec::new();
    for (column, row) in (1..rows.saturating_sub(1))
        .flat_map(|row| (1..columns.saturating_sub(1)).map(move |column| (column, row)))
    {
        let around = (0..9).map(|step| tiles[(row + step / 3 - 1) * columns + column + step % 3 - 1]);
        let [xx, xy, yy] = around.fold([0.0; 3], |sum, tile| [0, 1, 2].map(|part| sum[part] + tile[part]));
        let weaker = (xx + yy - ((xx - yy).powi(2) + 4.0 * xy * xy).sqrt()) / (9 * TILE * TILE) as f32;
        found.extend(
            (weaker > WEAKEST.powi(2))
                .then(|| (weaker, Vector2::new(column, row).map(|tile| (tile * TILE + TILE / 2) as f32))),
        );
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    found.into_iter().map(|(_, at)| at).collect()
}
