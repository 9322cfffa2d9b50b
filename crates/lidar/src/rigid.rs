//! Aligns two de-skewed scans with each other, by the same surfels and matching as tracking uses.

use surefoot_geometry::{Manifold, Mat6, Pose, Vec3, so3};
use surefoot_types::{Point, Scan};

use crate::accumulation::{Evidence, match_surfels};
use crate::association::Tolerance;
use crate::embedding::{Embedding, Sweep};
use crate::grid::{self, Resolution};
use crate::map::{Layer, LocalMap};
use crate::surfels;
use crate::tracker::typical_range;

const ROUNDS: usize = 25;
/// The variances in m² of a range if the scan does not show it, and of the error that averaging leaves.
const NOISE: (f64, f32) = (3e-4, 1e-4);

/// Where one scan lies in another.
#[derive(Clone, Copy, Debug)]
pub struct Alignment {
    /// The pose of the scan that was moved.
    pub fixed_from_moved: Pose,
    /// The inverse covariance of a step of that pose.
    pub information: Mat6,
    /// The share of its surfels that found a partner.
    pub matched: f64,
    /// How many of the six directions of motion the scans leave open.
    pub degenerate_directions: usize,
}

/// Aligns points with `fixed` ones, each set in its sensor's frame, from a guess that is `doubt` metres off.
pub fn align(fixed: &[[f32; 3]], moved: &[[f32; 3]], guess: &Pose, mut doubt: f64) -> Alignment {
    let [fixed, moved] = [fixed, moved].map(|points| Scan {
        points: points.iter().map(|&position| Point { position, time: 0.0 }).collect(),
        ..Scan::default()
    });
    let range = typical_range(&moved);
    let sweep = |pose: Pose| Sweep::new(&moved, 1, |_| pose);
    let resolution = Resolution::new(range);
    let [fixed_cells, moved_cells] = [&fixed, &moved]
        .map(|scan| Embedding::new(&scan.points, &sweep(Pose::identity()), resolution.finest));
    let mut map = LocalMap::default();
    let noise = surfels::noise_variance(&moved_cells).unwrap_or(NOISE.0);
    map.insert(&Layer::new(&fixed_cells, Vec3::zeros()));
    let surfels = surfels::select(&moved_cells, resolution.coarsest(), &Vec3::zeros(), noise);

    let mut pose = *guess;
    let settled = 0.5 * noise.sqrt();
    doubt = doubt.clamp(settled, grid::cell_size(grid::LEVELS - 2));
    let mut alignment = Alignment {
        fixed_from_moved: pose,
        information: Mat6::zeros(),
        matched: 0.0,
        degenerate_directions: 6,
    };
    for _ in 0..ROUNDS {
        let tolerance = Tolerance {
            noise: noise as f32,
            systematic: NOISE.1,
            pose: (doubt * doubt - settled * settled) as f32,
        };
        let matches =
            match_surfels(&surfels, (&sweep(pose), &pose.translation.vector), &map, tolerance, |_| 0);
        let evidence = Evidence::new(&matches, 1, range);
        let cost = evidence.rigid().along(&so3::matrix(&pose.rotation));
        let step = cost.minimum();
        pose = pose.retract(step.as_slice());
        let movement = range * step.xyz().norm() + step.fixed_rows::<3>(3).norm();
        if doubt <= settled && movement < 0.2 * settled {
            let matched = evidence.matched / surfels.len().max(1) as f64;
            let degenerate_directions = evidence.sight.degenerate_directions;
            alignment = Alignment {
                fixed_from_moved: pose,
                information: cost.information,
                matched,
                degenerate_directions,
            };
            break;
        }
        doubt = (2.0 * movement).clamp(0.5 * doubt, doubt).max(settled);
    }
    alignment
}
