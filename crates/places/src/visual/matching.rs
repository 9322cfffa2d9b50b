//! Matches keypoints by their descriptors: freely, along epipolar lines, or where a pose puts them.

use fearless_simd::{Level, Simd, dispatch};
use fearless_simd_macros::simd;
use surefoot_geometry::Pose;

use super::view::{CameraView, Corner, Correspondence, InverseDepth, Ray, between_cameras};

/// Descriptors that differ in more bits are of different points.
const MAX_HAMMING_DISTANCE: u32 = 72;
/// Lowe's ratio test: the best match's distance is at most this share of any other point's.
const RATIO: f32 = 0.85;
/// Keypoints within this many pixels are one corner that was found on several scales.
const SAME_CORNER_PIXELS: f64 = 4.0;
/// A guided match's inverse depth lies within this many standard deviations of the known one.
const INVERSE_DEPTH_GATE: f32 = 4.0;

/// The index of the allowed candidate that is clearly most like a corner. SIMD levels bring the instruction that
/// counts bits.
#[simd]
fn best_match<S: Simd>(
    _: S,
    corner: &Corner,
    candidates: &[Corner],
    is_allowed: impl Fn(&Corner) -> bool,
) -> Option<usize> {
    let mut close: Vec<(u32, usize)> = Vec::new();
    for (index, candidate) in candidates.iter().enumerate() {
        let distance = corner.keypoint.descriptor.distance(&candidate.keypoint.descriptor);
        if distance as f32 * RATIO <= MAX_HAMMING_DISTANCE as f32 && is_allowed(candidate) {
            close.push((distance, index));
        }
    }
    let &(least, best) = close.iter().min().filter(|(least, _)| *least <= MAX_HAMMING_DISTANCE)?;
    let is_elsewhere = |other: &Corner| {
        let angle = (other.bearing() - candidates[best].bearing()).norm();
        angle > SAME_CORNER_PIXELS * f64::from(other.keypoint.pixel_angle)
    };
    let is_ambiguous = close
        .iter()
        .any(|&(distance, index)| distance as f32 * RATIO < least as f32 && is_elsewhere(&candidates[index]));
    (!is_ambiguous).then_some(best)
}

/// Gives a view's corners their inverse depth from another view, whose base lies at `base_from_other`.
pub(super) fn triangulate(view: &mut CameraView, other: &CameraView, base_from_other: &Pose) {
    let other_from_camera = between_cameras(view, other, base_from_other);
    for corner in view.corners.iter_mut().filter(|corner| corner.inverse_depth.is_none()) {
        let ray = Ray::new(corner, &other_from_camera);
        let is_on_ray = |candidate: &Corner| ray.triangulate(corner, candidate).is_some();
        let found = dispatch!(Level::new(), simd => best_match(simd, corner, &other.corners, is_on_ray));
        corner.inverse_depth = found.and_then(|index| ray.triangulate(corner, &other.corners[index]));
    }
}

/// The correspondences that the descriptors alone suggest.
pub(super) fn by_descriptor<'a>(known: &'a [CameraView], query: &'a [CameraView]) -> Vec<Correspondence<'a>> {
    correspondences(known, query, |corner, _, _| corner.inverse_depth.map(|_| |_: &Corner| true))
}

/// The correspondences that also fit a pose, roughly.
pub(super) fn guided<'a>(
    known: &'a [CameraView],
    query: &'a [CameraView],
    known_from_query: &Pose,
) -> Vec<Correspondence<'a>> {
    correspondences(known, query, |&corner, known_view, query_view| {
        let expected = corner.inverse_depth?;
        let ray = Ray::new(&corner, &between_cameras(known_view, query_view, known_from_query));
        let is_near = move |found: InverseDepth| {
            (found.mean - expected.mean).abs() < INVERSE_DEPTH_GATE * expected.sigma.hypot(found.sigma)
        };
        Some(move |candidate: &Corner| ray.triangulate(&corner, candidate).is_some_and(is_near))
    })
}

/// In order of the query's views. For a known corner, its view and a view of the query, `gate` returns the test
/// that its match there must pass, or none if it is to have no match.
fn correspondences<'a, Test: Fn(&Corner) -> bool>(
    known: &'a [CameraView],
    query: &'a [CameraView],
    gate: impl Fn(&Corner, &CameraView, &CameraView) -> Option<Test>,
) -> Vec<Correspondence<'a>> {
    let mut all = Vec::new();
    for query_view in query {
        let candidates = &query_view.corners;
        let mut is_taken = vec![false; candidates.len()];
        for known_view in known {
            for corner in &known_view.corners {
                let Some(test) = gate(corner, known_view, query_view) else { continue };
                let found = dispatch!(Level::new(), simd => best_match(simd, corner, candidates, test));
                if let Some(index) = found.filter(|&index| !is_taken[index]) {
                    is_taken[index] = true;
                    all.push(Correspondence {
                        known_view,
                        known: corner,
                        query_view,
                        query: &candidates[index],
                    });
                }
            }
        }
    }
    all
}
