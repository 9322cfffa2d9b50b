//! A first pose between two visual keyframes: RANSAC over Grunert's solution of the perspective-three-point problem.

use nalgebra::Matrix4;
use surefoot_geometry::{Pose, Vec3, alignment, moved};

use super::view::{CameraView, Correspondence};

/// The triples that are tried however well the first ones fit.
const MIN_TRIALS: usize = 12;
/// Bounds the time that a wrong candidate takes.
const MAX_TRIALS: usize = 300;
/// RANSAC stops once it can expect to have drawn this many triples of inliers.
const EXPECTED_CLEAN_TRIPLES: f64 = 6.0;
/// With fewer known points, no pose is tried.
const MIN_POINTS: usize = 8;
/// An inlier's reprojection error is below this many standard deviations.
const INLIER_GATE: f64 = 4.0;
/// The steps of a low-discrepancy sequence in three dimensions. It stands in for random draws, so that every run
/// gives the same result.
const SEQUENCE_STEPS: [f64; 3] = [0.819_172_5, 0.671_043_6, 0.549_700_5];
/// A root with a smaller imaginary part is a real one that noise has moved.
const MAX_IMAGINARY_PART: f64 = 1e-3;

/// A pose, and how many correspondences fit it.
#[derive(Clone, Copy)]
pub(super) struct Hypothesis {
    pub(super) known_from_query: Pose,
    pub(super) inliers: usize,
}

/// A point in the known base's frame, and its bearing in one of the query's cameras.
struct Sample<'a> {
    point: Vec3,
    bearing: Vec3,
    view: &'a CameraView,
}

impl<'a> Sample<'a> {
    fn new(pair: &Correspondence<'a>) -> Option<Self> {
        let point = moved(&pair.known_view.base_from_camera, &pair.known.point()?);
        Some(Self { point, bearing: pair.query.bearing(), view: pair.query_view })
    }
}

/// The pose that most correspondences fit.
pub(super) fn ransac(correspondences: &[Correspondence]) -> Option<Hypothesis> {
    let samples: Vec<Sample> = correspondences.iter().filter_map(Sample::new).collect();
    if samples.len() < MIN_POINTS {
        return None;
    }
    let mut best: Option<Hypothesis> = None;
    let mut trials_needed = MAX_TRIALS as f64;
    for trial in 1..=MAX_TRIALS {
        let triple = draw(&samples, trial);
        let camera_from_query = triple[0].view.base_from_camera.inverse();
        for known_from_camera in solve(triple.map(|sample| sample.point), triple.map(|sample| sample.bearing))
        {
            let known_from_query = known_from_camera * camera_from_query;
            let inliers = correspondences
                .iter()
                .filter(|pair| pair.reprojection_error(&known_from_query) < INLIER_GATE)
                .count();
            if best.is_none_or(|best| inliers > best.inliers) {
                best = Some(Hypothesis { known_from_query, inliers });
                trials_needed =
                    EXPECTED_CLEAN_TRIPLES * (correspondences.len() as f64 / inliers as f64).powi(3);
            }
        }
        if trial >= MIN_TRIALS && trial as f64 > trials_needed {
            break;
        }
    }
    best
}

/// Three samples of one view.
fn draw<'a>(samples: &'a [Sample<'a>], trial: usize) -> [&'a Sample<'a>; 3] {
    let pick =
        |slot: usize, count: usize| ((trial as f64 * SEQUENCE_STEPS[slot]).fract() * count as f64) as usize;
    let first = &samples[pick(0, samples.len())];
    let same_view: Vec<&Sample> =
        samples.iter().filter(|other| std::ptr::eq(other.view, first.view)).collect();
    [first, same_view[pick(1, same_view.len())], same_view[pick(2, same_view.len())]]
}

/// Each `world_from_camera` that sees three points along three bearings.
fn solve(points: [Vec3; 3], bearings: [Vec3; 3]) -> Vec<Pose> {
    // The squares of the triangle's sides, and the cosines of the angles under which the camera sees them.
    let [a, b, c] = [(1, 2), (0, 2), (0, 1)].map(|(i, j)| (points[i] - points[j]).norm_squared());
    let [p, q, r] = [(1, 2), (0, 2), (0, 1)].map(|(i, j)| bearings[i].dot(&bearings[j]));
    let a = a / b;
    let c = c / b;
    let minus = a - c;
    let plus = a + c;
    // The coefficients of a polynomial in `v`, lowest first. Its roots are its companion matrix's eigenvalues.
    let quartic = [
        (1.0 + minus).powi(2) - 4.0 * a * r * r,
        4.0 * (-minus * (1.0 + minus) * q + 2.0 * a * r * r * q - (1.0 - plus) * p * r),
        2.0 * (minus * minus * (1.0 + 2.0 * q * q) - 1.0 + 2.0 * (1.0 - c) * p * p - 4.0 * plus * p * q * r
            + 2.0 * (1.0 - a) * r * r),
        4.0 * (minus * (1.0 - minus) * q - (1.0 - plus) * p * r + 2.0 * c * p * p * q),
        (minus - 1.0).powi(2) - 4.0 * c * p * p,
    ];
    let companion =
        Matrix4::from_fn(
            |i, j| if j == 3 { -quartic[i] / quartic[4] } else { f64::from(u8::from(i == j + 1)) },
        );
    let schur = Some(companion)
        .filter(|matrix| matrix.sum().is_finite())
        .and_then(|matrix| matrix.try_schur(1e-12, 60));
    // The third point is `v` times as far as the first, and the second `u` times.
    let pose = |v: f64| {
        let u = ((minus - 1.0) * v * v - 2.0 * minus * q * v + 1.0 + minus) / (2.0 * (r - v * p));
        let first = (b / (1.0 + v * v - 2.0 * v * q)).sqrt();
        let pairs = [(0, 1.0), (1, u), (2, v)].map(|(i, share)| (points[i], bearings[i] * first * share));
        (u > 0.0 && v > 0.0 && (u * first).is_finite()).then(|| alignment::rigid_fit(&pairs))
    };
    let roots = schur.iter().flat_map(|schur| schur.complex_eigenvalues().data.0[0]);
    roots
        .filter(|root| (0.0..MAX_IMAGINARY_PART).contains(&root.im))
        .filter_map(|root| pose(root.re))
        .collect()
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::{pose, so3};

    use super::*;

    #[test]
    fn one_solution_is_the_true_pose() {
        let vector = |t: f64| Vec3::new(t.sin(), (2.3 * t).cos(), (3.7 * t).sin());
        for t in (0..50).map(f64::from) {
            let truth = pose(so3::exp(&vector(t)), vector(t + 0.3));
            let seen = [0.5, 1.7, 4.1].map(|s| vector(t + s) + Vec3::z() * 3.0);
            let found = solve(seen.map(|point| moved(&truth, &point)), seen.map(|point| point.normalize()));
            assert!(found.iter().any(|pose| (pose.to_matrix() - truth.to_matrix()).norm() < 1e-5), "{t}");
        }
    }
}
