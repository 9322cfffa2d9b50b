//! Aligns two de-skewed scans with each other, by the same surfels and matching as tracking uses.

use surefoot_geometry::{Manifold, Mat6, Pose, Vec3, so3};
use surefoot_types::{Point, Scan};

use crate::association::Variances;
use crate::embedding::{Embedding, Sweep};
use crate::grid::{self, Resolution};
use crate::map::{KeyframeCells, LocalMap};
use crate::matching::match_surfels;
use crate::normal_equations::NormalEquations;
use crate::surfels;

/// The most iterations of matching and stepping. A loop's guess is far worse than a prediction in tracking.
const MAX_ITERATIONS: usize = 25;
/// From one iteration to the next, the pose's assumed error shrinks to no less than this share.
const MIN_ANNEALING_RATIO: f64 = 0.5;
/// Alignment has converged once a step is below this share of the least pose error.
const CONVERGED_STEP: f64 = 0.2;
/// The variance of a range if the scan is too sparse to show it, in m²: 1.7 cm.
const DEFAULT_RANGE_VARIANCE: f64 = 3e-4;
/// The variance of the error that averaging points does not remove, in m²: 1 cm.
const SYSTEMATIC_VARIANCE: f32 = 1e-4;

/// Where one scan lies in another.
#[derive(Clone, Copy, Debug)]
pub struct Alignment {
    /// The pose of the scan that was moved.
    pub fixed_from_moved: Pose,
    /// The inverse covariance of a step of that pose.
    pub information: Mat6,
    /// The share of its surfels that were matched.
    pub matched: f64,
    /// How many of the six directions of motion the scans do not constrain.
    pub degenerate_directions: usize,
}

/// Aligns points with `fixed` ones, each set in its sensor's frame, from a guess that may be `guess_sigma` metres
/// off. If that does not converge, the result is the guess, with no information and no matches.
pub fn align(fixed: &[[f32; 3]], moved: &[[f32; 3]], guess: &Pose, guess_sigma: f64) -> Alignment {
    let fixed = instant_scan(fixed);
    let moved = instant_scan(moved);
    let range = grid::median_range(&moved);
    let resolution = Resolution::new(range);
    let rigid_sweep = |pose: Pose| Sweep::new(&moved, 1, |_| pose);
    let embed =
        |scan: &Scan| Embedding::new(&scan.points, &rigid_sweep(Pose::identity()), resolution.finest());

    let mut map = LocalMap::default();
    map.insert(&KeyframeCells::new(&embed(&fixed), Vec3::zeros()));
    let embedding = embed(&moved);
    let range_variance = surfels::range_variance(&embedding).unwrap_or(DEFAULT_RANGE_VARIANCE);
    let surfels = surfels::select(&embedding, resolution.coarsest(), &Vec3::zeros(), range_variance);

    let mut pose = *guess;
    let min_sigma = 0.5 * range_variance.sqrt();
    let mut sigma = guess_sigma.clamp(min_sigma, grid::cell_size(grid::LEVELS - 2));
    for _ in 0..MAX_ITERATIONS {
        let variances = Variances {
            expects_curves: false,
            range: range_variance as f32,
            systematic: SYSTEMATIC_VARIANCE,
            pose: (sigma * sigma - min_sigma * min_sigma) as f32,
        };
        let matches =
            match_surfels(&surfels, &rigid_sweep(pose), &pose.translation.vector, &map, variances, |_| 0);
        let equations = NormalEquations::new(&matches, 1, range);
        let cost = equations.rigid().along(&so3::matrix(&pose.rotation));
        let step = cost.minimum();
        pose = pose.retract(step.as_slice());
        let movement = range * step.xyz().norm() + step.fixed_rows::<3>(3).norm();
        if sigma <= min_sigma && movement < CONVERGED_STEP * min_sigma {
            return Alignment {
                fixed_from_moved: pose,
                information: cost.information,
                matched: equations.inliers / surfels.len().max(1) as f64,
                degenerate_directions: equations.degeneracy.directions,
            };
        }
        sigma = (2.0 * movement).clamp(MIN_ANNEALING_RATIO * sigma, sigma).max(min_sigma);
    }
    Alignment { fixed_from_moved: *guess, information: Mat6::zeros(), matched: 0.0, degenerate_directions: 6 }
}

fn instant_scan(points: &[[f32; 3]]) -> Scan {
    Scan { points: points.iter().map(|&position| Point { position, time: 0.0 }).collect(), ..Scan::default() }
}
