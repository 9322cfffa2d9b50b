//! Each cell's spans, found by two array lookups.

use super::Cell;
use super::spans::{self, Sample, Span};

/// The cells on a tile's side, as a power of two.
const SHIFT: i32 = 5;
/// The tiles on the map's side: five kilometres. What lies further from its middle has no terrain.
const MOST_TILES: i32 = 4096;

#[derive(Default)]
pub(super) struct Columns {
    /// The first tile, and the number of tiles along x and y.
    first: Cell,
    size: [usize; 2],
    /// Each tile's first column. Column zero begins a tile that is empty.
    tiles: Vec<u32>,
    /// Each column's first span, and one more.
    starts: Vec<u32>,
    pub(super) spans: Vec<Span>,
}

impl Columns {
    pub(super) fn new(mut samples: Vec<(Cell, Sample)>, step: f32) -> Self {
        let Some(&(middle, _)) = samples.get(samples.len() / 2) else { return Self::default() };
        samples.retain(|(cell, _)| {
            (0..2).all(|axis| ((cell[axis] >> SHIFT) - (middle[axis] >> SHIFT)).abs() < MOST_TILES / 2)
        });
        let bound = |join: fn(i32, i32) -> i32| {
            samples
                .iter()
                .fold(middle, |bound, (cell, _)| [0, 1].map(|axis| join(bound[axis], cell[axis])))
                .map(|cell| cell >> SHIFT)
        };
        let (first, last) = (bound(i32::min), bound(i32::max));
        let size = [0, 1].map(|axis| (last[axis] - first[axis] + 1) as usize);
        let (mut own, mut count) =
            (Self { first, size, tiles: vec![0; size[0] * size[1]], ..Self::default() }, 1 << (2 * SHIFT));
        for (cell, _) in &samples {
            if let Some(tile) = own.tile(*cell).filter(|tile| own.tiles[*tile] == 0) {
                (own.tiles[tile], count) = (count, count + (1 << (2 * SHIFT)));
            }
        }

        // A counting sort by column.
        let mut ends = vec![0_u32; count as usize + 1];
        samples.iter().for_each(|(cell, _)| ends[own.column(*cell) + 1] += 1);
        (1..ends.len()).for_each(|column| ends[column] += ends[column - 1]);
        let mut sorted = vec![Sample::default(); samples.len()];
        for (cell, sample) in samples {
            let end = &mut ends[own.column(cell)];
            (sorted[*end as usize], *end) = (sample, *end + 1);
        }
        let (mut start, mut scratch) = (0, Vec::new());
        for end in ends {
            let column = &mut sorted[std::mem::replace(&mut start, end as usize)..end as usize];
            own.starts.push(own.spans.len() as u32);
            if !column.is_empty() {
                column.sort_by(|a, b| a.height.total_cmp(&b.height));
                spans::cut(column, step, &mut scratch, &mut own.spans);
            }
        }
        own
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
