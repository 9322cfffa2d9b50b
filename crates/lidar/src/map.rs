//! The local map: the planes that the active keyframes show together, on every level.

use nalgebra::{Matrix3, Vector3};
use surefoot_geometry::Vec3;

use crate::bricks::{Bricks, EMPTY};
use crate::embedding::Embedding;
use crate::grid::{self, Cell, LEVELS};
use crate::moments::{Moments, Shape};
use crate::surfels::GRAZING;

/// One scan's share of the map, packed for keeping.
pub(crate) struct Layer {
    level: usize,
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

    fn unpack(&self) -> (Cell, Moments<3>) {
        let [xx, xy, xz, yy, yz, zz] = self.squares.map(f64::from);
        let squares = Matrix3::new(xx, xy, xz, xy, yy, yz, xz, yz, zz);
        (self.cell, Moments { count: self.count.into(), sum: self.sum.cast(), squares })
    }
}

impl Layer {
    pub(crate) fn new(embedding: &Embedding, sensor: Vec3) -> Self {
        let level = embedding.level;
        let origin = grid::cell_of(&embedding.origin, embedding.level);
        let pack = |(cell, moments): &(Cell, Moments<4>)| {
            let local = moments.without_time().shifted(&-grid::corner_of(*cell, level));
            PackedCell::new(std::array::from_fn(|axis| origin[axis].wrapping_add(cell[axis])), local)
        };
        Self { level, sensor, cells: embedding.cells.iter().map(pack).collect() }
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(self.cells.as_slice())
    }

    /// The cells that it occupies on a level no finer than its own.
    pub(crate) fn footprint(&self, level: usize) -> impl Iterator<Item = Cell> {
        self.cells.iter().map(move |packed| grid::ancestor(packed.cell, level - self.level))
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

#[derive(Default)]
struct CellTotal {
    moments: Moments<3>,
    /// The sum of the points' directions to their sensors.
    view: Vec3,
}

impl CellTotal {
    fn plane(&self) -> Option<Plane> {
        let count = Some(self.moments.count).filter(|&count| count >= 7.0)?;
        let shape = Shape::of(&self.moments.covariance());
        let facing = shape.normal.dot(&self.view) / count;
        let thickness = shape.thickness * count / (count - 3.0) + 1e-6;
        (shape.width > 4.0 * thickness && facing.abs() > GRAZING).then(|| Plane {
            mean: self.moments.mean().cast().into(),
            normal: (shape.normal * facing.signum()).cast().into(),
            thickness: thickness as f32,
            offset_variance: (thickness / count) as f32,
            tilt_variance: (thickness / count / shape.width) as f32,
        })
    }
}

/// One level of the map. A cell without a plane has a zero normal.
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
    pub(crate) fn insert(&mut self, layer: &Layer) {
        self.fuse(layer, 1.0);
    }

    pub(crate) fn remove(&mut self, layer: &Layer) {
        self.fuse(layer, -1.0);
    }

    /// The planes of the 2 x 2 x 2 cells from `first` on, unless all of them are empty.
    #[inline(always)]
    pub(crate) fn block(&self, first: Cell, level: usize) -> Option<[&Plane; 8]> {
        let MapLevel { slots, planes, .. } = &self.levels[level];
        Some(slots.block(first))
            .filter(|block| *block != [EMPTY; 8])
            .map(|block| block.map(|slot| &planes[slot]))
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

    fn fuse(&mut self, layer: &Layer, sign: f64) {
        let mut cells: Vec<(Cell, Moments<3>)> = layer.cells.iter().map(PackedCell::unpack).collect();
        for level in layer.level..LEVELS {
            for (cell, moments) in &cells {
                let to_sensor = layer.sensor - grid::corner_of(*cell, level) - moments.mean();
                self.levels[level].add(*cell, moments, &to_sensor, sign);
            }
            cells = coarsened(&cells, level);
        }
    }
}

fn coarsened(cells: &[(Cell, Moments<3>)], level: usize) -> Vec<(Cell, Moments<3>)> {
    let merge = |siblings: &[(Cell, Moments<3>)]| {
        let mut total = Moments::default();
        for (cell, moments) in siblings {
            total.add(&moments.shifted(&grid::corner_of(cell.map(|index| index & 1), level)), 1.0);
        }
        (grid::ancestor(siblings[0].0, 1), total)
    };
    cells.chunk_by(|a, b| grid::ancestor(a.0, 1) == grid::ancestor(b.0, 1)).map(merge).collect()
}
