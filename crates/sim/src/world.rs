//! Solids, and the rays that hit them.

use surefoot_geometry::{Pose, Rotation, Vec3, pose};

/// What a block is. Its number is its label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stuff {
    Floor = 1,
    Wall,
    Stairs,
    Cupboard,
    Table,
    Person,
}

impl Stuff {
    pub(crate) const ALL: [Self; 6] =
        [Self::Floor, Self::Wall, Self::Stairs, Self::Cupboard, Self::Table, Self::Person];
}

/// An upright box.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    block_from_world: Pose,
    half_size: Vec3,
    bounds: Bounds,
    pub(crate) stuff: Stuff,
}

impl Block {
    /// Between two corners, along the world's axes.
    pub(crate) fn between(low: [f64; 3], high: [f64; 3]) -> Self {
        let low = Vec3::from(low);
        let high = Vec3::from(high);
        Self::turned((low + high) / 2.0, high - low, 0.0)
    }

    pub(crate) fn turned(centre: Vec3, size: Vec3, yaw: f64) -> Self {
        let rotation = Rotation::from_euler_angles(0.0, 0.0, yaw);
        let reach = rotation.to_rotation_matrix().matrix().abs() * size / 2.0;
        let bounds = Bounds { low: centre - reach, high: centre + reach };
        Self {
            block_from_world: pose(rotation, centre).inverse(),
            half_size: size / 2.0,
            bounds,
            stuff: Stuff::Wall,
        }
    }

    /// The same, but no wall.
    pub(crate) fn of(self, stuff: Stuff) -> Self {
        Self { stuff, ..self }
    }

    /// The distance from a point to the surface; negative inside.
    pub(crate) fn distance(&self, point: &Vec3) -> f64 {
        let outside = self.local(point).abs() - self.half_size;
        outside.sup(&Vec3::zeros()).norm() + outside.max().min(0.0)
    }

    /// A point along the block's own axes, from its centre.
    pub(crate) fn local(&self, point: &Vec3) -> Vec3 {
        (self.block_from_world * nalgebra::Point3::from(*point)).coords
    }

    pub(crate) fn hit(&self, ray: &Ray) -> Option<f64> {
        let local = Ray::new(self.local(&ray.origin), self.block_from_world * ray.direction);
        Bounds { low: -self.half_size, high: self.half_size }.entry(&local).filter(|&distance| distance > 0.0)
    }
}

pub(crate) struct Ray {
    origin: Vec3,
    direction: Vec3,
    inverse: Vec3,
}

impl Ray {
    pub(crate) fn new(origin: Vec3, direction: Vec3) -> Self {
        Self { origin, direction, inverse: direction.map(f64::recip) }
    }
}

#[derive(Clone, Copy, Debug)]
struct Bounds {
    low: Vec3,
    high: Vec3,
}

impl Bounds {
    /// How far along the ray it enters; zero if it starts inside.
    fn entry(&self, ray: &Ray) -> Option<f64> {
        let mut near = 0.0;
        let mut far = f64::INFINITY;
        for axis in 0..3 {
            let [a, b] =
                [self.low, self.high].map(|corner| (corner[axis] - ray.origin[axis]) * ray.inverse[axis]);
            let (first, last) = if a < b { (a, b) } else { (b, a) };
            near = if first > near { first } else { near };
            far = if last < far { last } else { far };
        }
        (near <= far).then_some(near)
    }
}

/// Blocks in a hierarchy of bounding boxes.
pub(crate) struct World {
    bounds: Bounds,
    /// Those too large for either half, or too few to divide.
    blocks: Vec<Block>,
    halves: Vec<World>,
}

impl World {
    pub(crate) fn new(blocks: Vec<Block>) -> Self {
        let join = |a: Bounds, b: Bounds| Bounds { low: a.low.inf(&b.low), high: a.high.sup(&b.high) };
        let bounds = blocks
            .iter()
            .map(|block| block.bounds)
            .reduce(join)
            .unwrap_or(Bounds { low: Vec3::zeros(), high: Vec3::zeros() });
        let (axis, length) = (bounds.high - bounds.low).argmax();
        let few = blocks.len() <= 4;
        let (blocks, mut lower): (Vec<_>, Vec<_>) = blocks
            .into_iter()
            .partition(|block| few || (block.bounds.high - block.bounds.low)[axis] > 0.6 * length);
        lower.sort_by(|a, b| {
            (a.bounds.low + a.bounds.high)[axis].total_cmp(&(b.bounds.low + b.bounds.high)[axis])
        });
        let upper = lower.split_off(lower.len() / 2);
        Self {
            bounds,
            blocks,
            halves: [lower, upper].into_iter().filter(|half| !half.is_empty()).map(Self::new).collect(),
        }
    }

    /// The distance to the first surface, or `limit` if none is nearer.
    pub(crate) fn cast(&self, ray: &Ray, limit: f64) -> f64 {
        self.first(ray, (limit, Stuff::Wall)).0
    }

    /// The distance to the first surface and what it is, unless the `nearest` so far is nearer.
    pub(crate) fn first(&self, ray: &Ray, mut nearest: (f64, Stuff)) -> (f64, Stuff) {
        let is_near = |bounds: &Bounds, limit: f64| bounds.entry(ray).is_some_and(|entry| entry < limit);
        if !is_near(&self.bounds, nearest.0) {
            return nearest;
        }
        for block in &self.blocks {
            let distance = is_near(&block.bounds, nearest.0).then(|| block.hit(ray)).flatten();
            nearest = distance
                .filter(|distance| *distance < nearest.0)
                .map_or(nearest, |distance| (distance, block.stuff));
        }
        self.halves.iter().fold(nearest, |nearest, half| half.first(ray, nearest))
    }

    /// The distance from a point to the nearest surface.
    pub(crate) fn distance(&self, point: &Vec3) -> f64 {
        let own = self.blocks.iter().map(|block| block.distance(point).abs());
        own.chain(self.halves.iter().map(|half| half.distance(point))).fold(f64::INFINITY, f64::min)
    }
}
