//! The six faces of a cube around an eye, each a pinhole camera that looks along one of the map's axes.

use std::ops::Range;

use surefoot_geometry::{Mat3, Rotation, alignment};

use crate::Vec3f;

/// Nothing nearer to a face's plane is drawn, in m.
pub(crate) const NEAR: f32 = 0.05;

#[derive(Clone, Copy)]
pub(crate) struct Face {
    axis: usize,
    sign: f32,
}

impl Face {
    pub(crate) const COUNT: usize = 6;

    pub(crate) fn all() -> impl Iterator<Item = Self> + Clone {
        (0..3).flat_map(|axis| [1.0, -1.0].map(|sign| Self { axis, sign }))
    }

    /// The one that a direction passes through.
    #[inline]
    pub(crate) fn towards(direction: &Vec3f) -> Self {
        let axis = direction.iamax();
        Self { axis, sign: direction[axis].signum() }
    }

    /// Its place among all.
    #[inline]
    pub(crate) fn number(self) -> usize {
        2 * self.axis + usize::from(self.sign < 0.0)
    }

    /// A vector of the map in its optical frame.
    #[inline]
    pub(crate) fn local(self, vector: &Vec3f) -> Vec3f {
        let [x, y, z] = (*vector).into();
        let [across, down, ahead] = [[y, z, x], [z, x, y], [x, y, z]][self.axis];
        Vec3f::new(across, self.sign * down, self.sign * ahead)
    }

    /// The other way.
    #[inline]
    pub(crate) fn in_map(self, local: &Vec3f) -> Vec3f {
        let [across, down, ahead] = [local.x, self.sign * local.y, self.sign * local.z];
        [[ahead, across, down], [down, ahead, across], [across, down, ahead]][self.axis].into()
    }

    pub(crate) fn map_from_optical(self) -> Rotation {
        let axes = [Vec3f::x(), Vec3f::y(), Vec3f::z()].map(|axis| self.in_map(&axis).cast::<f64>());
        alignment::nearest_rotation(&Mat3::from_columns(&axes))
    }
}

/// A square image whose optical axis passes through its middle.
#[derive(Clone, Copy)]
pub(crate) struct Raster {
    /// In pixels.
    pub(crate) side: usize,
    pub(crate) focal: f32,
}

impl Raster {
    pub(crate) const fn middle(self) -> f32 {
        (self.side - 1) as f32 / 2.0
    }

    #[inline]
    pub(crate) fn project(self, point: &Vec3f) -> [f32; 2] {
        let scale = self.focal / point.z;
        [self.middle() + scale * point.x, self.middle() + scale * point.y]
    }

    /// A pixel's ray at unit depth.
    #[inline]
    pub(crate) fn ray(self, x: usize, y: usize) -> Vec3f {
        Vec3f::new((x as f32 - self.middle()) / self.focal, (y as f32 - self.middle()) / self.focal, 1.0)
    }

    /// The columns or rows between two coordinates.
    #[inline]
    pub(crate) fn between(self, low: f32, high: f32) -> Range<usize> {
        ((low + 1.0) as usize).min(self.side)..((high + 1.0) as usize).min(self.side)
    }

    /// The columns and rows that a box in the optical frame may cover. None if it is out of sight.
    #[inline]
    pub(crate) fn bounds(self, centre: &Vec3f, half_size: &Vec3f) -> Option<[Range<usize>; 2]> {
        let near = (centre.z - half_size.z).max(NEAR);
        let far = centre.z + half_size.z;
        let span = |axis: usize| {
            let low = centre[axis] - half_size[axis];
            let high = centre[axis] + half_size[axis];
            let slopes =
                [low / if low < 0.0 { near } else { far }, high / if high > 0.0 { near } else { far }];
            self.between(self.middle() + self.focal * slopes[0], self.middle() + self.focal * slopes[1])
        };
        (far > NEAR).then(|| [span(0), span(1)]).filter(|spans| spans.iter().all(|own| !own.is_empty()))
    }
}
