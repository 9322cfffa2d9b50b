//! The cells at which level ground ends, and goes on level a step lower.

use std::ops::Range;

use nalgebra::Vector2;
use rustc_hash::FxHashMap;

use crate::grid::Ground;

/// A step is so high, in m. A lower one is rough ground, and a higher one a ledge.
const RISES: Range<f32> = 0.05..0.28;
/// An edge hides up to this many cells of the ground below it.
const MAX_HIDDEN_CELLS: i32 = 12;
/// A riser's cells may lie between the two levels, but one of them is at least this many metres over the next.
const MIN_FALL: f32 = 0.02;
/// Each side is level if three of its cells differ by less than this share of the rise. On a slope they differ by 0.4.
const MAX_UNEVENNESS: f32 = 0.25;

/// One cell of an edge's upper side.
#[derive(Clone, Copy)]
pub(super) struct Nose {
    pub(super) cell: [i32; 2],
    /// Of the cell's centre, in m.
    pub(super) position: Vector2<f64>,
    /// The axis along which the ground falls.
    pub(super) downwards: Vector2<f64>,
    /// The heights of the two levels, in m.
    pub(super) top: f64,
    pub(super) bottom: f64,
    /// Of those, in m².
    pub(super) variance: f64,
}

/// Finds the ground of a cell, which may have one on each storey.
struct Lookup<'a> {
    terrain: &'a [Ground],
    /// Each cell's last ground.
    last: FxHashMap<[i32; 2], u32>,
    /// For each ground, the one before it in the same cell.
    earlier: Vec<Option<u32>>,
}

impl<'a> Lookup<'a> {
    fn new(terrain: &'a [Ground]) -> Self {
        let mut last = FxHashMap::default();
        let earlier =
            terrain.iter().zip(0..).map(|(ground, number)| last.insert(ground.cell, number)).collect();
        Self { terrain, last, earlier }
    }

    /// The ground so many cells from another in a direction, if it is within a step of that.
    fn beside(&self, from: &Ground, direction: [i32; 2], cells: i32) -> Option<&'a Ground> {
        let cell = [0, 1].map(|axis| from.cell[axis].wrapping_add(direction[axis] * cells));
        std::iter::successors(self.last.get(&cell).copied(), |number| self.earlier[*number as usize])
            .map(|number| &self.terrain[number as usize])
            .find(|ground| (ground.height - from.height).abs() < RISES.end)
    }

    /// The median and the spread of the heights of three cells beyond one. That stands in for any that are unseen.
    fn level_beyond(&self, from: &Ground, direction: [i32; 2]) -> (f32, f32) {
        let mut heights = [1, 2, 3].map(|cells| self.beside(from, direction, cells).unwrap_or(from).height);
        heights.sort_by(f32::total_cmp);
        (heights[1], heights[2] - heights[0])
    }

    fn nose(&self, ground: &Ground, direction: [i32; 2]) -> Option<Nose> {
        let next = (1..=MAX_HIDDEN_CELLS).find_map(|cells| self.beside(ground, direction, cells))?;
        if ground.height - next.height < MIN_FALL {
            return None;
        }
        let (top, top_spread) = self.level_beyond(ground, direction.map(|along| -along));
        let (bottom, bottom_spread) = self.level_beyond(next, direction);
        let rise = top - bottom;
        // Without any tread behind it, this may be as much of a riser as has come into view.
        let has_tread = [-2, -3].into_iter().any(|cells| self.beside(ground, direction, cells).is_some());
        let is_nose = has_tread
            && RISES.contains(&rise)
            && top_spread.max(bottom_spread) < MAX_UNEVENNESS * rise
            && (next.height..ground.height).contains(&top.midpoint(bottom));
        is_nose.then(|| Nose {
            cell: ground.cell,
            position: ground.position().xy(),
            downwards: direction.map(f64::from).into(),
            top: top.into(),
            bottom: bottom.into(),
            variance: ground.variance.max(next.variance).into(),
        })
    }
}

pub(super) fn find(terrain: &[Ground]) -> Vec<Nose> {
    let lookup = Lookup::new(terrain);
    let of_ground =
        |ground| [[1, 0], [0, 1], [-1, 0], [0, -1]].map(|direction| lookup.nose(ground, direction));
    terrain.iter().flat_map(of_ground).flatten().collect()
}
