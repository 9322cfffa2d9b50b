//! The local map: the planes that the active keyframes show together, on every level.

use nalgebra::{Matrix3, Vector3};
use surefoot_geometry::Vec3;

use crate::bricks::{Bricks, EMPTY};
use crate::embedding::Embedding;
use crate::grid::{self, Cell, LEVELS};
use crate::moments::{CellMoments, Moments, Shape};
use crate::surfels::MIN_GRAZING_SINE;

/// A cell needs this many points for a plane: three fix it, and the others show its thickness.
const MIN_PLANE_POINTS: f64 = 7.0;
/// Its width must be this many times its thickness, as variances. Otherwise it is a line or a lump.
const MIN_PLANE_ASPECT: f64 = 4.0;
/// Added to each plane's thickness so that no weight is infinite, in m²: 1 mm.
const THICKNESS_FLOOR: f64 = 1e-6;

/// One keyframe's cells in the map, packed for storage.
pub(crate) struct KeyframeCells {
    level: usize,
    /// The position that they were seen from.
    sensor: Vec3,
    /// In Z-order.
    cells: Vec<PackedCell>,
}

/// Moments about the cell's corner.
struct PackedCell {
    cell: Cell,
    count: f32,
    sum: Vector3<f32>,
    /// The upper triangle, by rows.
    squares: [f32; 6],
}

impl PackedCell {
    fn new(cell: Cell, Moments { count, sum, squares }: Moments<3>) -> Self {
        let squares = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)].map(|at| squares[at] as f32);
        Self { cell, count: count as f32, sum: sum.cast(), squares }
    }

    fn unpack(&self) -> CellMoments<3> {
        let [xx, xy, xz, yy, yz, zz] = self.squares.map(f64::from);
        let squares = Matrix3::new(xx, xy, xz, xy, yy, yz, xz, yz, zz);
        let moments = Moments { count: self.count.into(), sum: self.sum.cast(), squares };
        CellMoments { cell: self.cell, moments }
    }
}

impl KeyframeCells {
    pub(crate) fn new(embedding: &Embedding, sensor: Vec3) -> Self {
        let level = embedding.level;
        let origin = grid::cell_of(&embedding.origin, embedding.level);
        let pack = |CellMoments { cell, moments }: &CellMoments<4>| {
            let local = moments.without_time().shifted(&-grid::corner_of(*cell, level));
            PackedCell::new(std::array::from_fn(|axis| origin[axis].wrapping_add(cell[axis])), local)
        };
        Self { level, sensor, cells: embedding.cells.iter().map(pack).collect() }
    }

    pub(crate) fn level(&self) -> usize {
        self.level
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(self.cells.as_slice())
    }

    /// For each of its cells, the one above.
    pub(crate) fn parents(&self) -> impl Iterator<Item = Cell> {
        self.cells.iter().map(|packed| grid::ancestor(packed.cell, 1))
    }

    /// The means of about `count` cells spread over it.
    pub(crate) fn sample(&self, count: usize) -> impl Iterator<Item = Vec3> {
        let spread = self.cells.iter().step_by((self.cells.len() / count).max(1));
        spread.map(|packed| grid::corner_of(packed.cell, self.level) + (packed.sum / packed.count).cast())
    }
}

/// The plane through a cell's points.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Plane {
    /// From the cell's corner, in m.
    pub(crate) mean: [f32; 3],
    /// Towards the side from which it was seen.
    pub(crate) normal: [f32; 3],
    /// The variance of its points along the normal, in m².
    pub(crate) thickness: f32,
    /// The variance of the plane's offset at its mean, in m².
    pub(crate) offset_variance: f32,
    /// The variance of the normal's direction, in rad².
    pub(crate) tilt_variance: f32,
}

/// What all active keyframes have in one cell.
#[derive(Default)]
struct CellTotal {
    moments: Moments<3>,
    /// The sum of the unit vectors from the points to their sensors.
    view: Vec3,
}

impl CellTotal {
    fn plane(&self) -> Option<Plane> {
        let count = Some(self.moments.count).filter(|&count| count >= MIN_PLANE_POINTS)?;
        let shape = Shape::of(&self.moments.covariance());
        let facing = shape.normal.dot(&self.view) / count;
        let thickness = shape.unbiased_thickness(count) + THICKNESS_FLOOR;
        (shape.width > MIN_PLANE_ASPECT * thickness && facing.abs() > MIN_GRAZING_SINE).then(|| Plane {
            mean: self.moments.mean().cast().into(),
            normal: (shape.normal * facing.signum()).cast().into(),
            thickness: thickness as f32,
            offset_variance: (thickness / count) as f32,
            tilt_variance: (thickness / count / shape.width) as f32,
        })
    }
}

/// One level of the map. Both arrays are indexed by slot, and the slot [`EMPTY`] stays empty. A cell without a plane
/// has a zero normal.
struct MapLevel {
    slots: Bricks,
    totals: Vec<CellTotal>,
    planes: Vec<Plane>,
}

impl Default for MapLevel {
    fn default() -> Self {
        Self { slots: Bricks::default(), totals: vec![CellTotal::default()], planes: vec![Plane::default()] }
    }
}

impl MapLevel {
    /// Adds points to a cell and fits its plane again. A `sign` of -1 takes them out.
    fn add(&mut self, cell: Cell, moments: &Moments<3>, to_sensor: &Vec3, sign: f64) {
        let slot = self.slots.occupy(cell);
        if slot == self.totals.len() {
            self.totals.push(CellTotal::default());
            self.planes.push(Plane::default());
        }
        let total = &mut self.totals[slot];
        total.moments.add(moments, sign);
        total.view += to_sensor * (sign * moments.count / to_sensor.norm().max(1e-3));
        self.planes[slot] = total.plane().unwrap_or_default();
        if total.moments.count < 0.5 {
            *total = CellTotal::default();
            self.slots.vacate(cell);
        }
    }
}

#[derive(Default)]
pub(crate) struct LocalMap {
    levels: [MapLevel; LEVELS],
}

impl LocalMap {
    pub(crate) fn insert(&mut self, keyframe: &KeyframeCells) {
        self.fuse(keyframe, 1.0);
    }

    pub(crate) fn remove(&mut self, keyframe: &KeyframeCells) {
        self.fuse(keyframe, -1.0);
    }

    /// The planes of the 2 x 2 x 2 cells from `first` on, unless all of them are empty.
    #[inline(always)]
    pub(crate) fn block(&self, first: Cell, level: usize) -> Option<[&Plane; 8]> {
        let MapLevel { slots, planes, .. } = &self.levels[level];
        let block = slots.block(first);
        (block != [EMPTY; 8]).then(|| block.map(|slot| &planes[slot]))
    }

    /// How many points the map has in the cell around `point`.
    pub(crate) fn count_at(&self, point: &Vec3, level: usize) -> f64 {
        let MapLevel { slots, totals, .. } = &self.levels[level];
        totals[slots.slot(grid::cell_of(point, level))].moments.count
    }

    /// How far a point is from the plane of its cell.
    pub(crate) fn distance(&self, point: &Vec3, level: usize) -> Option<f64> {
        let MapLevel { slots, planes, .. } = &self.levels[level];
        let cell = grid::cell_of(point, level);
        let plane = Some(&planes[slots.slot(cell)]).filter(|plane| plane.normal != [0.0; 3])?;
        let offset = (point - grid::corner_of(cell, level)).cast::<f32>() - Vector3::from(plane.mean);
        Some(offset.dot(&Vector3::from(plane.normal)).abs().into())
    }

    /// Adds a keyframe on its own level and all coarser ones. A `sign` of -1 takes it out.
    fn fuse(&mut self, keyframe: &KeyframeCells, sign: f64) {
        let mut cells: Vec<CellMoments<3>> = keyframe.cells.iter().map(PackedCell::unpack).collect();
        for (level, map) in self.levels.iter_mut().enumerate().skip(keyframe.level) {
            for CellMoments { cell, moments } in &cells {
                let to_sensor = keyframe.sensor - grid::corner_of(*cell, level) - moments.mean();
                map.add(*cell, moments, &to_sensor, sign);
            }
            cells = coarsened(&cells, level);
        }
    }
}

/// The cells one level up. All moments are about their own cell's corner.
fn coarsened(cells: &[CellMoments<3>], level: usize) -> Vec<CellMoments<3>> {
    let merge = |siblings: &[CellMoments<3>]| {
        let mut total = Moments::default();
        for CellMoments { cell, moments } in siblings {
            total.add(&moments.shifted(&grid::corner_of(cell.map(|index| index & 1), level)), 1.0);
        }
        CellMoments { cell: grid::ancestor(siblings[0].cell, 1), moments: total }
    };
    cells.chunk_by(|a, b| grid::ancestor(a.cell, 1) == grid::ancestor(b.cell, 1)).map(merge).collect()
}
