//! One scan or depth frame, placed in `odom`: its points with their weights and normals, and its free space.

use surefoot_geometry::{Pose, so3};
use surefoot_types::{Ranges, Stamp};

use crate::Near;
use crate::panorama::{HEIGHT, Panorama, WIDTH, pixel};

/// More points are thinned out.
const MOST_POINTS: usize = 70_000;
/// Other ranges are errors, in m.
const RANGES: std::ops::Range<f32> = 0.1..300.0;
/// The error of the sensor's pose against those before it, in m and rad.
const POSE_NOISE: (f32, f32) = (0.003, 0.002);

#[derive(Clone, Copy)]
pub(crate) struct Hit {
    /// From the sensor, along `odom`'s axes.
    pub(crate) offset: Near,
    pub(crate) range: f32,
    /// Its inverse variance, in 1/m².
    pub(crate) weight: f32,
    /// Towards the sensor's side; zero if it is not known.
    pub(crate) normal: Near,
}

pub(crate) struct View {
    pub(crate) stamp: Stamp,
    pub(crate) odom_from_sensor: Pose,
    pub(crate) hits: Vec<Hit>,
    pub(crate) panorama: Panorama,
}

impl View {
    pub(crate) fn new(ranges: &Ranges, odom_from_base: &Pose) -> Self {
        let odom_from_sensor = odom_from_base * ranges.base_from_sensor;
        let (turn, [constant, quadratic]) =
            (so3::matrix(&odom_from_sensor.rotation).cast::<f32>(), ranges.noise);
        let (mut nearest, mut owners) =
            (vec![f32::INFINITY; WIDTH * HEIGHT], vec![Near::zeros(); WIDTH * HEIGHT]);
        let mut hits = Vec::with_capacity(ranges.points.len().min(MOST_POINTS));
        let mut pixels = Vec::with_capacity(hits.capacity());
        // An odd stride does not fall in step with the beams.
        for &point in ranges.points.iter().step_by(ranges.points.len().div_ceil(MOST_POINTS) | 1) {
            let offset = turn * Near::from(point);
            let Some(range) = Some(offset.norm()).filter(|range| RANGES.contains(range)) else { continue };
            let (at, sigma) = (pixel(&offset, range), constant + quadratic * range * range);
            if range < nearest[at] {
                (nearest[at], owners[at]) = (range, offset);
            }
            let variance =
                sigma * sigma + POSE_NOISE.0 * POSE_NOISE.0 + (POSE_NOISE.1 * range) * (POSE_NOISE.1 * range);
            hits.push(Hit { offset, range, weight: variance.recip(), normal: Near::zeros() });
            pixels.push(at as u32);
        }
        let normals: Vec<Near> = (0..WIDTH * HEIGHT).map(|at| normal(at, &nearest, &owners)).collect();
        hits.iter_mut().zip(pixels).for_each(|(hit, at)| hit.normal = normals[at as usize]);
        let panorama = Panorama::new(odom_from_sensor.translation.vector, &nearest, ranges.noise);
        Self { stamp: ranges.stamp, odom_from_sensor, hits, panorama }
    }
}

/// From the pixels up to two away that show the same surface.
fn normal(at: usize, nearest: &[f32], owners: &[Near]) -> Near {
    if nearest[at] == f32::INFINITY {
        return Near::zeros();
    }
    let side = |step: isize| {
        let neighbour = |times: isize| {
            let other = at.wrapping_add_signed(step * times);
            nearest
                .get(other)
                .filter(|range| (*range - nearest[at]).abs() < 0.3 * nearest[at])
                .map(|_| owners[other])
        };
        neighbour(2).or_else(|| neighbour(1)).unwrap_or(owners[at])
    };
    let normal = (side(1) - side(-1)).cross(&(side(WIDTH as isize) - side(-(WIDTH as isize))));
    normal.try_normalize(1e-12).map_or_else(Near::zeros, |normal| normal * -normal.dot(&owners[at]).signum())
}
