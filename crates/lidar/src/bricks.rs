//! Gives each occupied cell a slot in an array. Cells are hashed in bricks of 4 x 4 x 4, so the table is
//! small enough to stay in the cache, and neighbours mostly share one lookup.

use rustc_hash::FxHashMap;

use crate::grid::{self, Cell};

/// The slot of every cell that is not occupied.
pub(crate) const EMPTY: usize = 0;

/// The slots of 4 x 4 x 4 cells.
type Brick = [u32; 64];
const EMPTY_BRICK: Brick = [EMPTY as u32; 64];

#[derive(Default)]
pub(crate) struct Bricks {
    bricks: FxHashMap<Cell, Box<Brick>>,
    /// Slots that were vacated.
    free: Vec<u32>,
    /// The highest slot that has been given out.
    last: u32,
}

impl Bricks {
    pub(crate) fn slot(&self, cell: Cell) -> usize {
        self.bricks.get(&brick_of(cell)).map_or(EMPTY, |brick| brick[index_in_brick(cell)] as usize)
    }

    /// The slots of the 2 x 2 x 2 cells from `first` on, with x changing fastest.
    #[inline(always)]
    pub(crate) fn block(&self, first: Cell) -> [usize; 8] {
        // One bit for each axis along which the block reaches into the next brick. Lanes that differ only in the
        // other bits share a brick, and the first of them looks it up.
        let crosses = (0..3).map(|axis| usize::from(first[axis] & 3 == 3) << axis).sum::<usize>();
        let mut bricks = [&EMPTY_BRICK; 8];
        let mut slots = [EMPTY; 8];
        for lane in 0..8 {
            let cell = [0, 1, 2].map(|axis| first[axis] + (lane >> axis & 1) as i32);
            if lane & crosses == lane
                && let Some(brick) = self.bricks.get(&brick_of(cell))
            {
                bricks[lane] = brick;
            }
            slots[lane] = bricks[lane & crosses][index_in_brick(cell)] as usize;
        }
        slots
    }

    /// The cell's slot, which is new if it had none. New slots count up from 1.
    pub(crate) fn occupy(&mut self, cell: Cell) -> usize {
        let brick = self.bricks.entry(brick_of(cell)).or_insert_with(|| Box::new(EMPTY_BRICK));
        if brick[index_in_brick(cell)] as usize == EMPTY {
            self.last += u32::from(self.free.is_empty());
            brick[index_in_brick(cell)] = self.free.pop().unwrap_or(self.last);
        }
        brick[index_in_brick(cell)] as usize
    }

    /// Frees an occupied cell's slot for another.
    pub(crate) fn vacate(&mut self, cell: Cell) {
        let Some(brick) = self.bricks.get_mut(&brick_of(cell)) else { return };
        self.free.push(std::mem::replace(&mut brick[index_in_brick(cell)], EMPTY as u32));
        if **brick == EMPTY_BRICK {
            self.bricks.remove(&brick_of(cell));
        }
    }
}

fn brick_of(cell: Cell) -> Cell {
    grid::ancestor(cell, 2)
}

fn index_in_brick([x, y, z]: Cell) -> usize {
    ((x & 3) + 4 * (y & 3) + 16 * (z & 3)) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_agree_with_single_cells_and_slots_are_used_again() {
        let mut bricks = Bricks::default();
        let cells: Vec<Cell> = (0..1000).map(|i| [i % 10 - 5, i / 10 % 10 - 5, i / 100 - 5]).collect();
        cells.iter().step_by(3).for_each(|&cell| assert_ne!(bricks.occupy(cell), EMPTY));
        for &[x, y, z] in &cells {
            let single = [0, 1, 2, 3, 4, 5, 6, 7].map(|i| bricks.slot([x + i % 2, y + i / 2 % 2, z + i / 4]));
            assert_eq!(bricks.block([x, y, z]), single);
        }
        cells.iter().step_by(3).for_each(|&cell| bricks.vacate(cell));
        assert!(bricks.bricks.is_empty() && bricks.occupy([99; 3]) <= 334);
    }
}
