//! A first pose between two sceneries: RANSAC over Grunert's solution for three points.

use nalgebra::Matrix4;
use surefoot_geometry::{Pose, Vec3, alignment, moved};

use super::matching::{Ray, tolerance};
use super::{Pair, Scenery};

/// The triples that are tried: at least, and at most.
const TRIALS: (usize, usize) = (12, 300);

/// The `known_from_own` that most pairs fit, and how many do.
pub(super) fn consensus(known: &Scenery, own: &Scenery, pairs: &[Pair]) -> Option<(Pose, usize)> {
    let point =
        |pair: &Pair| Some(moved(&known.sights[pair.known.0].base_from_camera, &pair.known.1.point()?));
    let usable: Vec<(usize, Vec3, Vec3)> =
        pairs.iter().filter_map(|pair| Some((pair.own.0, point(pair)?, pair.own.1.bearing()))).collect();
    let mut best = None::<(Pose, usize)>;
    let mut needed = TRIALS.1 as f64;
    for trial in (1..=TRIALS.1).filter(|_| usable.len() >= 8) {
        // A fixed spread of triples, so that every run gives the same result. The pairs are in order of sight.
        let pick = |stride: f64, count: usize| ((trial as f64 * stride).fract() * count as f64) as usize;
        let first = usable[pick(0.819_172_5, usable.len())];
        let same = &usable[usable.partition_point(|other| other.0 < first.0)
            ..usable.partition_point(|other| other.0 <= first.0)];
        let triple = [first, same[pick(0.671_043_6, same.len())], same[pick(0.549_700_5, same.len())]];
        for known_from_camera in solve(triple.map(|(_, point, _)| point), triple.map(|(.., bearing)| bearing))
        {
            let pose = known_from_camera * own.sights[first.0].base_from_camera.inverse();
            let inliers = pairs.iter().filter(|pair| miss(known, own, pair, &pose) < 4.0).count();
            if best.is_none_or(|(_, most)| inliers > most) {
                best = Some((pose, inliers));
                needed = 6.0 * (pairs.len() as f64 / inliers as f64).powi(3);
            }
        }
        if trial >= TRIALS.0 && trial as f64 > needed {
            break;
        }
    }
    best
}

/// How far a pose puts a known spot from its partner, in standard deviations.
pub(super) fn miss(known: &Scenery, own: &Scenery, pair: &Pair, known_from_own: &Pose) -> f64 {
    let (from, spot) = &pair.known;
    let (to, other) = &pair.own;
    let ray = Ray::new(
        spot,
        &(known_from_own * own.sights[*to].base_from_camera).inv_mul(&known.sights[*from].base_from_camera),
    );
    let [nearness, sigma] = spot.nearness.unwrap_or_default().map(f64::from);
    let direction = ray.far + ray.origin * nearness;
    let miss = direction.normalize() - other.bearing();
    let noise = tolerance(spot, other);
    // The doubt in the nearness lets it slide along its epipolar line.
    let slide = (ray.origin - other.bearing() * ray.origin.dot(&other.bearing())) * sigma / direction.norm();
    (miss.norm_squared() - miss.dot(&slide).powi(2) / (noise * noise + slide.norm_squared())).sqrt() / noise
}

/// Each `world_from_camera` that sees three points along three bearings.
fn solve(points: [Vec3; 3], bearings: [Vec3; 3]) -> Vec<Pose> {
    let [a, b, c] = [(1, 2), (0, 2), (0, 1)].map(|(i, j)| (points[i] - points[j]).norm_squared());
    let [p, q, r] = [(1, 2), (0, 2), (0, 1)].map(|(i, j)| bearings[i].dot(&bearings[j]));
    let a = a / b;
    let c = c / b;
    let minus = a - c;
    let plus = a + c;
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
    let roots = Some(companion)
        .filter(|matrix| matrix.sum().is_finite())
        .and_then(|matrix| matrix.try_schur(1e-12, 60));
    // The third point is `v` times as far as the first, and the second `u` times.
    let pose = |v: f64| {
        let u = ((minus - 1.0) * v * v - 2.0 * minus * q * v + 1.0 + minus) / (2.0 * (r - v * p));
        let first = (b / (1.0 + v * v - 2.0 * v * q)).sqrt();
        let pairs = [(0, 1.0), (1, u), (2, v)].map(|(i, share)| (points[i], bearings[i] * first * share));
        (u > 0.0 && v > 0.0 && (u * first).is_finite()).then(|| alignment::rigid_fit(&pairs))
    };
    let roots = roots.iter().flat_map(|schur| schur.complex_eigenvalues().data.0[0]);
    roots.filter(|root| (0.0..1e-3).contains(&root.im)).filter_map(|root| pose(root.re)).collect()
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
