//! Nested voxel grids. Level 0 is the finest, and each level doubles the cell.

use surefoot_geometry::Vec3;

/// Cells from 0.125 m to 4 m.
pub(crate) const LEVELS: usize = 6;

/// A cell's lowest corner, in cells from the origin.
pub(crate) type Cell = [i32; 3];

/// A cell's side in m.
pub(crate) fn cell_size(level: usize) -> f64 {
    0.125 * f64::from(1_u32 << level)
}

pub(crate) fn cell_of(point: &Vec3, level: usize) -> Cell {
    // The clamp leaves room to add neighbours, however far an estimate has run off.
    (point / cell_size(level)).map(|cells| (cells.floor() as i32).clamp(-1 << 30, 1 << 30)).into()
}

pub(crate) fn corner_of(cell: Cell, level: usize) -> Vec3 {
    Vec3::from(cell.map(f64::from)) * cell_size(level)
}

/// The cell that holds `cell`, this many levels up.
pub(crate) fn ancestor(cell: Cell, levels_up: usize) -> Cell {
    cell.map(|index| index >> levels_up)
}

/// The levels in use, which follow the distance to the surroundings.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resolution {
    pub(crate) finest: usize,
    /// A running mean of the scans' typical range, in m.
    range: f64,
}

impl Resolution {
    /// The finest cell is about this share of the typical range.
    const CELL_PER_RANGE: f64 = 1.0 / 16.0;

    pub(crate) fn new(range: f64) -> Self {
        Self { finest: Self::ideal_level(range).round() as usize, range }
    }

    pub(crate) fn coarsest(self) -> usize {
        (self.finest + 2).min(LEVELS - 1)
    }

    pub(crate) fn follow(&mut self, range: f64) {
        self.range += 0.2 * (range - self.range);
        // More than half a level, so that a room of middling size does not flip it back and forth.
        if (Self::ideal_level(self.range) - self.finest as f64).abs() > 0.75 {
            *self = Self::new(self.range);
        }
    }

    fn ideal_level(range: f64) -> f64 {
        (range * Self::CELL_PER_RANGE / cell_size(0)).log2().clamp(0.0, 3.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_grow_outdoors_and_shrink_in_a_closet() {
        let mut resolution = Resolution::new(4.0);
        for (range, size) in [(4.0, 0.25), (6.0, 0.25), (20.0, 1.0), (1.0, 0.125)] {
            (0..30).for_each(|_| resolution.follow(range));
            assert_eq!(cell_size(resolution.finest), size);
        }
    }
}
