//! Corners on several scales with binary descriptors, after ORB, to recognise places by.

use std::sync::LazyLock;

use nalgebra::{Matrix2, Vector2};
use surefoot_geometry::patch::Plane;
use surefoot_types::{Descriptor, Keypoint};

use crate::camera::Camera;
use crate::detection::{corners, tiles};
use crate::pyramid::{halved, shrunk};

/// The tiles on each scale, of which each gives one corner. A scale is about 1.4 times the one before.
const TILES: [f64; 5] = [190.0, 130.0, 80.0, 50.0, 25.0];
/// A descriptor compares places within this many pixels of its corner.
const RADIUS: f32 = 13.0;
/// Room for a pattern that the lens stretches, and for its sums.
const BORDER: usize = 19;

/// The pairs of places that are compared. Saved maps hold descriptors, so this must never change.
static PATTERN: LazyLock<Vec<[Vector2<f32>; 2]>> = LazyLock::new(|| {
    let mut state = 0x5eed_u64;
    let mut even = move || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 40) as f32 / 8_388_608.0 - 1.0
    };
    let places = std::iter::repeat_with(|| Vector2::new(even(), even()) * RADIUS)
        .filter(|place| place.norm() < RADIUS);
    let places: Vec<Vector2<f32>> = places.take(4000).collect();
    // Turning a patch to its brighter side makes long comparisons along that side predictable.
    let tells = |[a, b]: &[Vector2<f32>; 2]| {
        (4.0..1.3 * RADIUS).contains(&(a - b).norm()) && (a.x - b.x).abs() < 0.6 * RADIUS
    };
    places.as_chunks().0.iter().copied().filter(tells).take(256).collect()
});

/// The keypoints of a camera's latest frame.
pub(crate) fn describe(camera: &Camera) -> Vec<Keypoint> {
    let between = shrunk(&camera.pyramid[0]);
    let lower = halved(&between);
    let planes = [
        Some(&camera.pyramid[0]),
        Some(&between),
        camera.pyramid.get(1),
        Some(&lower),
        camera.pyramid.get(2),
    ];
    let scales = [1.0, 1.5, 2.0, 3.0, 4.0];
    let mut keypoints = Vec::new();
    for ((plane, scale), count) in planes.into_iter().flatten().zip(scales).zip(TILES) {
        let keypoint = |at: Vector2<f32>| {
            let bearing = camera.bearing((at.add_scalar(0.5) * scale).add_scalar(-0.5))?;
            let sigma = f64::from(scale) / camera.pixels_per_radian(&bearing);
            let descriptor = descriptor(plane, at, camera.stretch(&bearing)?)?;
            Some(Keypoint { bearing: bearing.cast().into(), pixel_angle: sigma as f32, descriptor })
        };
        let best = |tile| {
            let mut found = corners(plane, &tile);
            found.truncate(12);
            let scored = found.into_iter().map(|at| (at, cornerness(plane, at.map(|value| value as usize))));
            keypoint(refined(plane, scored.max_by(|a, b| a.1.total_cmp(&b.1))?.0))
        };
        keypoints.extend(tiles(plane, count, BORDER).1.filter_map(best));
    }
    keypoints
}

/// The smaller eigenvalue of the gradients' moments around a pixel (Shi and Tomasi).
fn cornerness(plane: &Plane, at: Vector2<usize>) -> f32 {
    const WEIGHTS: [f32; 5] = [1.0, 3.0, 4.0, 3.0, 1.0];
    let mut xx = 0.0;
    let mut xy = 0.0;
    let mut yy = 0.0;
    for (row, across) in (at.y - 2..).zip(WEIGHTS) {
        for (index, along) in (row * plane.width + at.x - 2..).zip(WEIGHTS) {
            let slope =
                |step: usize| f32::from(plane.pixels[index + step]) - f32::from(plane.pixels[index - step]);
            let x = slope(1);
            let y = slope(plane.width);
            let weight = across * along;
            xx = xx + weight * x * x;
            xy = xy + weight * x * y;
            yy = yy + weight * y * y;
        }
    }
    xx + yy - ((xx - yy) * (xx - yy) + 4.0 * xy * xy).sqrt()
}

/// The peak of the cornerness near a pixel, by a parabola each way.
fn refined(plane: &Plane, at: Vector2<f32>) -> Vector2<f32> {
    let score = |offset: Vector2<f32>| cornerness(plane, (at + offset).map(|value| value as usize));
    let centre = score(Vector2::zeros());
    let shift = |axis: Vector2<f32>| {
        let before = score(-axis);
        let after = score(axis);
        (0.5 * (after - before) / (2.0 * centre - before - after).max(1e-3)).clamp(-1.0, 1.0)
    };
    at + Vector2::new(shift(Vector2::x()), shift(Vector2::y()))
}

/// `stretch` is how the lens deforms the patch. None if that leaves the image.
fn descriptor(plane: &Plane, at: Vector2<f32>, stretch: Matrix2<f32>) -> Option<Descriptor> {
    let sum_around = |offset: Vector2<f32>| {
        let [x, y] = (at + offset).map(|value| (value - 0.5) as usize).into();
        let row = |y: usize| {
            Some(
                plane
                    .pixels
                    .get(y * plane.width + x..)?
                    .first_chunk::<3>()?
                    .map(u16::from)
                    .iter()
                    .sum::<u16>(),
            )
        };
        Some(row(y)? + row(y + 1)? + row(y + 2)?)
    };
    let mut moment = Vector2::zeros();
    for offset in (0..81_u8).map(|i| Vector2::new(f32::from(i % 9) - 4.0, f32::from(i / 9) - 4.0) * 3.0) {
        if offset.norm() < RADIUS {
            moment += offset * f32::from(sum_around(stretch * offset)?);
        }
    }
    let side = moment.try_normalize(0.0).unwrap_or_else(Vector2::x);
    let turn = stretch * Matrix2::new(side.x, -side.y, side.y, side.x);
    let mut words = [0; 4];
    for (bit, [a, b]) in PATTERN.iter().enumerate() {
        words[bit / 64] |= u64::from(sum_around(turn * a)? < sum_around(turn * b)?) << (bit % 64);
    }
    Some(Descriptor(words))
}
