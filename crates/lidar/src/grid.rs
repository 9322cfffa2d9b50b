//! Nested voxel grids. Level 0 is the finest, and each level doubles the cell.

use nalgebra::Vector3;
pub(crate) use surefoot_geometry::cells::Cell;
use surefoot_geometry::{Vec3, median};
use surefoot_types::Scan;

/// The side of a cell on level 0, in m.
const FINEST_CELL_SIZE: f64 = 0.125;
/// Cells from 0.125 m to 4 m.
pub(crate) const LEVELS: usize = 6;

/// A cell's side in m.
pub(crate) fn cell_size(level: usize) -> f64 {
    FINEST_CELL_SIZE * f64::from(1_u32 << level)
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

/// A scan's median range in m, from about 300 of its points.
pub(crate) fn median_range(scan: &Scan) -> f64 {
    // An odd stride does not fall in step with the beams.
    let sample = scan.points.iter().step_by((scan.points.len() / 300) | 1);
    let ranges = sample.map(|point| f64::from(Vector3::from(point.position).norm()));
    median(ranges).map_or(1.0, |range| range.max(0.1))
}

/// The three levels in use, which follow the distance to the surroundings.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resolution {
    finest: usize,
    /// A running mean of the scans' median range, in m.
    range: f64,
}

impl Resolution {
    /// The finest cell is about this share of the median range.
    const CELL_PER_RANGE: f64 = 1.0 / 16.0;
    /// The levels that are used above the finest.
    const COARSER_LEVELS: usize = 2;
    /// The weight of one scan in the running mean.
    const SMOOTHING: f64 = 0.2;
    /// In levels. It is more than half, so that a room of middling size does not flip the level back and forth.
    const HYSTERESIS: f64 = 0.75;

    pub(crate) fn new(range: f64) -> Self {
        Self { finest: Self::ideal_level(range).round() as usize, range }
    }

    pub(crate) fn finest(self) -> usize {
        self.finest
    }

    pub(crate) fn coarsest(self) -> usize {
        self.finest + Self::COARSER_LEVELS
    }

    /// The side of the finest cells in use, in m.
    pub(crate) fn finest_size(self) -> f64 {
        cell_size(self.finest)
    }

    /// Takes the next scan's median range.
    pub(crate) fn adapt(&mut self, range: f64) {
        self.range += Self::SMOOTHING * (range - self.range);
        if (Self::ideal_level(self.range) - self.finest as f64).abs() > Self::HYSTERESIS {
            *self = Self::new(self.range);
            tracing::debug!(range = self.range, cell_size = self.finest_size(), "the resolution changes");
        }
    }

    fn ideal_level(range: f64) -> f64 {
        let highest = LEVELS - 1 - Self::COARSER_LEVELS;
        (range * Self::CELL_PER_RANGE / FINEST_CELL_SIZE).log2().clamp(0.0, highest as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_grow_outdoors_and_shrink_in_a_closet() {
        let mut resolution = Resolution::new(4.0);
        for (range, size) in [(4.0, 0.25), (6.0, 0.25), (20.0, 1.0), (1.0, 0.125)] {
            (0..30).for_each(|_| resolution.adapt(range));
            assert_eq!(resolution.finest_size(), size);
        }
    }
}
