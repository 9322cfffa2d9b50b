//! One scan or depth frame, placed in `odom`: its points with their weights and normals, and its free space.

use fearless_simd::{Level, dispatch};
use surefoot_geometry::{Pose, so3};
use surefoot_types::{Ranges, Stamp};

use crate::Near;
use crate::panorama::{HEIGHT, Panorama, WIDTH, length, mapped, pixel};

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
    /// Its inverse variance, in 1/m².
    pub(crate) weight: f32,
    /// Towards the sensor's side; zero if it is not known.
    pub(crate) normal: Near,
}

/// What is kept of a hit: its offset, and its pixel of the panorama.
#[derive(Clone, Copy, Default)]
struct Return(Near, u32);

pub(crate) struct View {
    pub(crate) stamp: Stamp,
    pub(crate) odom_from_sensor: Pose,
    pub(crate) panorama: Panorama,
    returns: Vec<Return>,
    /// By pixel.
    normals: Vec<Near>,
    noise: [f32; 2],
}

impl View {
    pub(crate) fn new(ranges: Ranges, odom_from_base: &Pose) -> Self {
        let Ranges { stamp, base_from_sensor, noise, mut points } = ranges;
        if points.len() > MOST_POINTS {
            points = thinned(&points, MOST_POINTS).copied().collect();
        }
        let odom_from_sensor = odom_from_base * base_from_sensor;
        let turn = so3::matrix(&odom_from_sensor.rotation).cast();
        let mut returns = vec![Return::default(); points.len()];
        dispatch!(Level::new(), _ => for (own, point) in returns.iter_mut().zip(&points) {
            let offset = mapped(&turn, *point);
            *own = Return(offset, pixel(&offset, length(&offset)) as u32);
        });
        returns.retain(|Return(offset, _)| RANGES.contains(&length(offset)));
        let (nearest, owners) = nearest_by_pixel(&returns);
        let normals = (0..WIDTH * HEIGHT).map(|at| normal(at, &nearest, &owners)).collect();
        let panorama = Panorama::new(odom_from_sensor.translation.vector, &nearest, noise);
        Self { stamp, odom_from_sensor, panorama, returns, normals, noise }
    }

    /// Of its hits.
    pub(crate) fn count(&self) -> usize {
        self.returns.len()
    }

    /// The offsets of at most so many of its hits.
    pub(crate) fn offsets(&self, most: usize) -> impl Iterator<Item = Near> {
        thinned(&self.returns, most).map(|Return(offset, _)| *offset)
    }

    /// Those whose offsets are wanted.
    pub(crate) fn hits(&self, is_wanted: impl Fn(&Near) -> bool) -> impl Iterator<Item = Hit> {
        self.returns.iter().filter(move |Return(offset, _)| is_wanted(offset)).map(|&Return(offset, at)| {
            let squared = offset.norm_squared();
            let sigma = self.noise[0] + self.noise[1] * squared;
            let variance =
                sigma * sigma + POSE_NOISE.0 * POSE_NOISE.0 + POSE_NOISE.1 * POSE_NOISE.1 * squared;
            Hit { offset, weight: variance.recip(), normal: self.normals[at as usize] }
        })
    }
}

/// At most so many. An odd stride does not fall in step with the beams.
fn thinned<T>(all: &[T], most: usize) -> impl Iterator<Item = &T> {
    all.iter().step_by(all.len().div_ceil(most) | 1)
}

/// Each pixel's least range, which is infinite without one, and the offset that has it.
fn nearest_by_pixel(returns: &[Return]) -> (Vec<f32>, Vec<Near>) {
    // A range's bits are in its order. With the return's number under them, the least is found without a branch.
    let key = |range: f32, number: u32| u64::from(range.to_bits()) << 32 | u64::from(number);
    let mut least = vec![key(f32::INFINITY, u32::MAX); WIDTH * HEIGHT];
    for (Return(offset, at), number) in returns.iter().zip(0..) {
        least[*at as usize] = least[*at as usize].min(key(length(offset), number));
    }
    let owner = |key: u64| returns.get(key as u32 as usize).map_or_else(Near::zeros, |own| own.0);
    least.into_iter().map(|key| (f32::from_bits((key >> 32) as u32), owner(key))).unzip()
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
