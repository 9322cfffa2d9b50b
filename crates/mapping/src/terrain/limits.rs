//! The robot's limits, and the search for the next ground that they allow.

use super::columns::{Cell, Columns};
use crate::volume::CELL;

/// To a cell's four neighbours.
pub(super) const DIRECTIONS: [Cell; 4] = [[1, 0], [0, 1], [-1, 0], [0, -1]];

/// The robot's limits.
pub(super) struct Limits {
    /// The highest step that it can take, in m.
    pub(super) step: f32,
    /// The room that it needs over the ground, in m.
    pub(super) headroom: f32,
    /// The offsets of the cells within a stride.
    pub(super) disc: Vec<Cell>,
}

/// The first of so many `cells` in a direction that has something on the storey of this `height`, and the number
/// of its highest such span.
pub(super) fn next_seen(
    columns: &Columns,
    from: Cell,
    direction: Cell,
    height: f32,
    cells: i32,
    limits: &Limits,
) -> Option<(Cell, usize)> {
    (1..=cells).map(|count| [from[0] + count * direction[0], from[1] + count * direction[1]]).find_map(
        |cell| {
            let highest =
                columns.numbers(cell).rfind(|span| columns.spans[*span].bottom < height + limits.headroom)?;
            columns.spans[highest].bears_on(height).then_some((cell, highest))
        },
    )
}

/// The offsets of the cells within so many metres.
pub(super) fn disc(radius: f64) -> impl Iterator<Item = Cell> {
    let reach = (radius / CELL + 1e-6) as i32;
    let limit = (radius / CELL + 1e-6).powi(2);
    (-reach..=reach)
        .flat_map(move |y| (-reach..=reach).map(move |x| [x, y]))
        .filter(move |[x, y]| f64::from(x * x + y * y) <= limit)
}
