//! Each cell's spans, found by two array lookups.

use surefoot_geometry::Vec3;

use super::spans::{self, Sample, Span};
use crate::volume::CELL;

/// The cells on a tile's side, as a power of two.
const SHIFT: i32 = 5;
/// The cells in a tile.
const TILE: usize = 1 << (2 * SHIFT);
/// The tiles on the map's side: five kilometres. What lies further from its middle has no terrain.
const MAX_TILES: i32 = 4096;

/// A column's lowest corner along x and y, in cells.
pub(super) type Cell = [i32; 2];

pub(super) fn cell_of(point: &Vec3) -> Cell {
    let [x, y, _] = surefoot_geometry::cells::cell_of(point, CELL);
    [x, y]
}

pub(super) fn tile_of(cell: Cell) -> Cell {
    cell.map(|index| index >> SHIFT)
}

pub(super) struct Columns {
    /// The tile at the lowest corner.
    first: Cell,
    /// The number of tiles along x and y.
    size: [usize; 2],
    /// Each tile's first column. Tiles without samples share the empty one that begins at column zero.
    tiles: Vec<u32>,
    /// Each column's first span, and after the last column, the number of spans.
    starts: Vec<u32>,
    pub(super) spans: Vec<Span>,
}

impl Columns {
    /// With no spans yet, and room for those within `reach` cells of a path.
    pub(super) fn around(path: &[Cell], reach: i32) -> Self {
        let middle = path.get(path.len() / 2).copied().unwrap_or_default();
        let bound = |join: fn(i32, i32) -> i32, reach: i32| {
            [0, 1].map(|axis| {
                let tile = (path.iter().map(|cell| cell[axis]).fold(middle[axis], join) + reach) >> SHIFT;
                tile.clamp((middle[axis] >> SHIFT) - MAX_TILES / 2, (middle[axis] >> SHIFT) + MAX_TILES / 2)
            })
        };
        let first = bound(i32::min, -reach);
        let last = bound(i32::max, reach);
        let size = [0, 1].map(|axis| (last[axis] - first[axis] + 1) as usize);
        Self { first, size, tiles: vec![0; size[0] * size[1]], starts: vec![0; TILE + 1], spans: Vec::new() }
    }

    /// Takes all the samples of some tiles that have had none before. `step` is the robot's step height in m.
    pub(super) fn add(&mut self, mut samples: Vec<(Cell, Sample)>, step: f32) {
        samples.retain(|(cell, _)| self.tile(*cell).is_some_and(|tile| self.tiles[tile] == 0));
        self.starts.pop();
        let first = self.starts.len();
        let mut count = 0;
        for (cell, _) in &samples {
            if let Some(tile) = self.tile(*cell).filter(|tile| self.tiles[*tile] == 0) {
                self.tiles[tile] = (first + count) as u32;
                count += TILE;
            }
        }
        // A counting sort by column.
        let mut ends = vec![0_u32; count + 1];
        samples.iter().for_each(|(cell, _)| ends[self.column(*cell) - first + 1] += 1);
        (1..ends.len()).for_each(|column| ends[column] += ends[column - 1]);
        let mut sorted = vec![Sample::default(); samples.len()];
        for (cell, sample) in samples {
            let end = &mut ends[self.column(cell) - first];
            sorted[*end as usize] = sample;
            *end += 1;
        }
        let mut start = 0;
        let mut scratch = Vec::new();
        for end in ends {
            let column = &mut sorted[std::mem::replace(&mut start, end as usize)..end as usize];
            self.starts.push(self.spans.len() as u32);
            if !column.is_empty() {
                column.sort_by(|a, b| a.height.total_cmp(&b.height));
                spans::cut(column, step, &mut scratch, &mut self.spans);
            }
        }
    }

    /// The numbers of a cell's spans, from the lowest.
    #[inline(always)]
    pub(super) fn numbers(&self, cell: Cell) -> std::ops::Range<usize> {
        let column = self.column(cell);
        self.starts.get(column..column + 2).map_or(0..0, |ends| ends[0] as usize..ends[1] as usize)
    }

    #[inline(always)]
    pub(super) fn at(&self, cell: Cell) -> &[Span] {
        &self.spans[self.numbers(cell)]
    }

    #[inline(always)]
    fn tile(&self, cell: Cell) -> Option<usize> {
        let [x, y] = [0, 1].map(|axis| ((cell[axis] >> SHIFT) - self.first[axis]) as usize);
        (x < self.size[0] && y < self.size[1]).then(|| y * self.size[0] + x)
    }

    #[inline(always)]
    fn column(&self, cell: Cell) -> usize {
        let [x, y] = cell.map(|index| (index & ((1 << SHIFT) - 1)) as usize);
        self.tile(cell).map_or(0, |tile| self.tiles[tile] as usize) + (y << SHIFT) + x
    }
}
