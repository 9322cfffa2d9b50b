//! Finds the directions of motion that a scan does not constrain, as along a corridor.
//!
//! The information's eigenvalues cannot tell, since noisy normals add up to false information in any direction. So
//! each eigenvector is judged by its support: the number of surfels whose normals face it squarely.

use surefoot_geometry::{Mat6, Vec3, Vec6, stack};

use crate::matching::Match;

/// A surfel supports a unit motion that moves it along its normal by more than this. Noise in a normal gives less.
const MIN_ALIGNMENT: f32 = 0.3;
/// A direction with less support is degenerate.
const MIN_SUPPORT: f32 = 5.0;
/// One with less support than this is weak. After a degenerate stretch, drift may have smeared its few planes.
const FULL_SUPPORT: f32 = 40.0;

/// How well a scan constrains each direction of motion.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Degeneracy {
    /// The number of degenerate directions.
    pub(crate) directions: usize,
    /// Removes them from a motion. Tracking uses what is left.
    pub(crate) projection: Mat6,
    /// Shrinks the weak directions too, for the information that is reported.
    pub(crate) attenuation: Mat6,
}

impl Degeneracy {
    /// `range` is the scan's median range in m, which makes rotations and translations comparable.
    pub(crate) fn new(information: &Mat6, matches: &[Match], range: f64) -> Self {
        let scale = stack(&Vec3::repeat(range.recip()), &Vec3::repeat(1.0));
        let scaled = information.component_mul(&(scale * scale.transpose()));
        let Some(eigen) = scaled.try_symmetric_eigen(1e-12, 200) else {
            return Self { directions: 6, ..Self::default() };
        };
        let mut degeneracy =
            Self { directions: 0, projection: Mat6::identity(), attenuation: Mat6::identity() };
        for eigenvector in eigen.eigenvectors.column_iter() {
            let motion = eigenvector.component_mul(&scale);
            let support = support(&motion, matches);
            let onto_motion = motion * eigenvector.component_div(&scale).transpose();
            degeneracy.attenuation -= onto_motion * f64::from(1.0 - (support / FULL_SUPPORT).powi(2));
            if support < MIN_SUPPORT {
                degeneracy.projection -= onto_motion;
                degeneracy.directions += 1;
            }
        }
        degeneracy
    }
}

/// The effective number of surfels that face a motion, up to [`FULL_SUPPORT`].
fn support(motion: &Vec6, matches: &[Match]) -> f32 {
    let motion = motion.cast::<f32>();
    let mut support = 0.0;
    for found in matches {
        let alignment: f32 = found.row.iter().zip(&motion).map(|(a, b)| a * b).sum();
        if alignment.abs() > MIN_ALIGNMENT {
            support += found.responsibility * (alignment * alignment).min(1.0);
        }
        if support >= FULL_SUPPORT {
            return FULL_SUPPORT;
        }
    }
    support
}
