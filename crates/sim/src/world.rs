//! Solids, and the rays that hit them.

use surefoot_geometry::{Pose, Rotation, Vec3, pose};

/// A node of the hierarchy with no more blocks than this is not divided.
const LEAF_BLOCKS: usize = 4;
/// A block that spans more than this share of a node stays in it, since it would make either half as large.
const LARGE_BLOCK_SHARE: f64 = 0.6;

/// A block's semantic class. Its number is its value in label images.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Surface {
    Floor = 1,
    Wall,
    Stairs,
    Cupboard,
    Table,
    Person,
}

impl Surface {
    pub(crate) const ALL: [Self; 6] =
        [Self::Floor, Self::Wall, Self::Stairs, Self::Cupboard, Self::Table, Self::Person];
}

/// Where a ray ends.
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    /// In m.
    pub(crate) range: f64,
    pub(crate) surface: Surface,
}

/// A box. It is a wall, unless [`Block::of`] says otherwise.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    block_from_world: Pose,
    half_size: Vec3,
    bounds: Bounds,
    pub(crate) surface: Surface,
}

impl Block {
    /// Between two corners, along the world's axes.
    pub(crate) fn between(low: [f64; 3], high: [f64; 3]) -> Self {
        let low = Vec3::from(low);
        let high = Vec3::from(high);
        Self::turned((low + high) / 2.0, high - low, 0.0)
    }

    /// Around a centre, and turned about the vertical by `yaw` in rad.
    pub(crate) fn turned(centre: Vec3, size: Vec3, yaw: f64) -> Self {
        Self::placed(&pose(Rotation::from_euler_angles(0.0, 0.0, yaw), centre), size)
    }

    /// With its centre and its axes at any pose.
    pub(crate) fn placed(world_from_block: &Pose, size: Vec3) -> Self {
        let rotation = world_from_block.rotation;
        let centre = world_from_block.translation.vector;
        let half_extent = rotation.to_rotation_matrix().matrix().abs() * size / 2.0;
        let bounds = Bounds { low: centre - half_extent, high: centre + half_extent };
        Self {
            block_from_world: world_from_block.inverse(),
            half_size: size / 2.0,
            bounds,
            surface: Surface::Wall,
        }
    }

    /// The same block with another class.
    pub(crate) fn of(self, surface: Surface) -> Self {
        Self { surface, ..self }
    }

    /// The distance from a point to the surface; negative inside.
    pub(crate) fn distance(&self, point: &Vec3) -> f64 {
        let outside = self.local(point).abs() - self.half_size;
        outside.sup(&Vec3::zeros()).norm() + outside.max().min(0.0)
    }

    /// A point of the world in the block's frame, whose origin is its centre.
    pub(crate) fn local(&self, point: &Vec3) -> Vec3 {
        (self.block_from_world * nalgebra::Point3::from(*point)).coords
    }

    /// How far along the ray its surface is. None if the ray misses it, or starts inside.
    pub(crate) fn range(&self, ray: &Ray) -> Option<f64> {
        let local = Ray::new(self.local(&ray.origin), self.block_from_world * ray.direction);
        Bounds { low: -self.half_size, high: self.half_size }.entry(&local).filter(|&distance| distance > 0.0)
    }
}

pub(crate) struct Ray {
    origin: Vec3,
    direction: Vec3,
    /// One over each component of the direction.
    inverse: Vec3,
}

impl Ray {
    pub(crate) fn new(origin: Vec3, direction: Vec3) -> Self {
        Self { origin, direction, inverse: direction.map(f64::recip) }
    }
}

/// An axis-aligned bounding box.
#[derive(Clone, Copy, Debug)]
struct Bounds {
    low: Vec3,
    high: Vec3,
}

impl Bounds {
    /// The range at which a ray enters, by the slab method; zero if it starts inside.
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

/// The blocks that move, at one instant.
pub(crate) struct Movers(pub(crate) Vec<Block>);

impl Movers {
    /// The first that a ray hits, with its range.
    pub(crate) fn first_hit(&self, ray: &Ray) -> Option<(&Block, f64)> {
        self.0.iter().filter_map(|block| Some((block, block.range(ray)?))).min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// Blocks in a bounding volume hierarchy.
pub(crate) struct World {
    bounds: Bounds,
    /// This node's own blocks: those too large for either half, or all those of a leaf.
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
        let is_leaf = blocks.len() <= LEAF_BLOCKS;
        let (blocks, mut lower): (Vec<_>, Vec<_>) = blocks.into_iter().partition(|block| {
            is_leaf || (block.bounds.high - block.bounds.low)[axis] > LARGE_BLOCK_SHARE * length
        });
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
    pub(crate) fn range(&self, ray: &Ray, limit: f64) -> f64 {
        self.first_hit(ray, Hit { range: limit, surface: Surface::Wall }).range
    }

    /// The ray's first hit, or `nearest` if there is none before that.
    pub(crate) fn first_hit(&self, ray: &Ray, mut nearest: Hit) -> Hit {
        let is_entered = |bounds: &Bounds, limit: f64| bounds.entry(ray).is_some_and(|entry| entry < limit);
        if !is_entered(&self.bounds, nearest.range) {
            return nearest;
        }
        for block in &self.blocks {
            if !is_entered(&block.bounds, nearest.range) {
                continue;
            }
            if let Some(range) = block.range(ray).filter(|range| *range < nearest.range) {
                nearest = Hit { range, surface: block.surface };
            }
        }
        self.halves.iter().fold(nearest, |nearest, half| half.first_hit(ray, nearest))
    }

    /// The distance from a point to the nearest surface.
    pub(crate) fn distance(&self, point: &Vec3) -> f64 {
        let own = self.blocks.iter().map(|block| block.distance(point).abs());
        own.chain(self.halves.iter().map(|half| half.distance(point))).fold(f64::INFINITY, f64::min)
    }
}
