//! A feature's look, which is aligned by an affine warp. Aligning with this rather than with the last frame keeps a
//! track from drifting.

use std::sync::Arc;

use nalgebra::Vector2;
use surefoot_geometry::patch::{Patch, Plane, Warp};

/// It is cheap to clone, since all cameras that track a feature share it.
#[derive(Clone)]
pub(crate) enum Template {
    /// 12 x 12 pixels.
    Small(Arc<Patch<144, 6>>),
    /// 24 x 24 pixels, for the grainy images that events give.
    Large(Arc<Patch<576, 6>>),
}

impl Template {
    /// None if it is too faint to align, for a `noise` in grey levels.
    pub(crate) fn cut(plane: &Plane, centre: Vector2<f32>, noise: f32, is_large: bool) -> Option<Self> {
        Some(match is_large {
            false => Self::Small(Patch::cut_above(plane, centre, noise)?.into()),
            true => Self::Large(Patch::cut_above(plane, centre, noise)?.into()),
        })
    }

    /// The warp that fits the image best, and the correlation there.
    pub(crate) fn align(&self, plane: &Plane, start: Warp, iterations: usize) -> Option<(Warp, f32)> {
        match self {
            Self::Small(patch) => patch.align(plane, start, iterations),
            Self::Large(patch) => patch.align(plane, start, iterations),
        }
    }

    /// With a share of the image under a warp mixed in.
    pub(crate) fn blended(&self, plane: &Plane, warp: &Warp, share: f32) -> Option<Self> {
        Some(match self {
            Self::Small(patch) => Self::Small(patch.blended(plane, warp, share)?.into()),
            Self::Large(patch) => Self::Large(patch.blended(plane, warp, share)?.into()),
        })
    }

    /// The standard deviation of the aligned centre, in pixels per grey level of noise.
    pub(crate) fn uncertainty(&self) -> f32 {
        match self {
            Self::Small(patch) => patch.uncertainty(),
            Self::Large(patch) => patch.uncertainty(),
        }
    }

    /// Four offsets with the mean and the covariance of all its pixels.
    pub(crate) fn sigma_points(&self) -> [Vector2<f32>; 4] {
        match self {
            Self::Small(_) => Patch::<144, 6>::sigma_points(),
            Self::Large(_) => Patch::<576, 6>::sigma_points(),
        }
    }
}
