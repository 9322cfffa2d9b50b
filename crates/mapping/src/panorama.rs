//! How far a sensor saw in each direction. Looking a voxel up here takes the place of casting rays.

use nalgebra::Matrix3;
use surefoot_geometry::{Pose, Vec3, moved};
use surefoot_types::StampedPose;

use crate::Near;

/// A pixel spans 1 to 2 degrees.
pub(crate) const WIDTH: usize = 256;
pub(crate) const HEIGHT: usize = 96;
/// The pixels on a side of a patch, by which whole blocks are ruled out.
const PATCH: usize = 8;
/// Space is free only this far in front of a surface: in m, and as a share of the range.
const MARGIN: (f32, f32) = (0.06, 0.02);

/// A point is gone if this many panoramas, within so many metres, saw through it.
const WITNESSES: (usize, f64) = (2, 8.0);
/// The points that are looked up together.
pub(crate) const BATCH: usize = 32;

/// The pixel of a direction along `odom`'s axes. Neither of its scales is even, which spares the trigonometry.
#[inline(always)]
pub(crate) fn pixel(offset: &Near, range: f32) -> usize {
    let slope = offset.y / (offset.x.abs() + offset.y.abs() + 1e-9);
    let quarters = if offset.x < 0.0 { 3.0 - slope } else { 1.0 + slope };
    let row = index_below((offset.z / range + 1.0) * (HEIGHT / 2) as f32, HEIGHT);
    (row * WIDTH as u32 + index_below(quarters * (WIDTH / 4) as f32, WIDTH)) as usize
}

/// The same as `norm`, in a form that has vector instructions.
#[inline(always)]
pub(crate) fn length(offset: &Near) -> f32 {
    (offset.x * offset.x + offset.y * offset.y + offset.z * offset.z).sqrt()
}

/// A matrix times a point, likewise.
#[inline(always)]
pub(crate) fn mapped(matrix: &Matrix3<f32>, [x, y, z]: [f32; 3]) -> Near {
    let [first, second, third] = matrix.data.0;
    let along = |axis: usize| first[axis] * x + second[axis] * y + third[axis] * z;
    Near::new(along(0), along(1), along(2))
}

/// A value's whole part, within `0..count` even for a NaN. Unlike a cast, this has vector instructions.
#[inline(always)]
pub(crate) fn index_below(value: f32, count: usize) -> u32 {
    let value = if value > 0.5 { value - 0.5 } else { 0.0 };
    let value = if value < (count - 1) as f32 { value } else { (count - 1) as f32 };
    // Adding 2²³ rounds it into the lowest bits.
    (value + 8_388_608.0).to_bits() & 0xffff
}

#[derive(Clone)]
pub(crate) struct Panorama {
    /// The sensor, in `odom`.
    pub(crate) origin: Vec3,
    /// How far each direction is free for certain, in cm.
    pub(crate) free: Vec<u16>,
    /// The most of that in and around each patch.
    farthest: Vec<u16>,
}

impl Panorama {
    /// From each pixel's least range in m, which is infinite without one, and the noise of a range.
    pub(crate) fn new(origin: Vec3, nearest: &[f32], noise: [f32; 2]) -> Self {
        // The least of all around, so that a ray that skims a surface does not clear it.
        let mut rows = vec![f32::INFINITY; WIDTH * HEIGHT];
        for (least, row) in rows.chunks_exact_mut(WIDTH).zip(nearest.chunks_exact(WIDTH)) {
            for x in 0..WIDTH {
                let [left, right] = [row[(x + WIDTH - 1) % WIDTH], row[(x + 1) % WIDTH]];
                least[x] = if row[x].min(left.max(right)) < f32::INFINITY {
                    row[x].min(left).min(right)
                } else {
                    row[x]
                };
            }
        }
        let mut free = vec![0; WIDTH * HEIGHT];
        for at in 2 * WIDTH..(HEIGHT - 2) * WIDTH {
            // A LiDAR's beams may leave a row empty.
            let [below, above] = [[at - WIDTH, at - 2 * WIDTH], [at + WIDTH, at + 2 * WIDTH]]
                .map(|[next, beyond]| if rows[next] < f32::INFINITY { rows[next] } else { rows[beyond] });
            if below.max(above) < f32::INFINITY {
                let range = below.min(above).min(rows[at]);
                free[at] = (100.0
                    * (range * (1.0 - MARGIN.1) - MARGIN.0 - 2.0 * (noise[0] + noise[1] * range * range)))
                    as u16;
            }
        }
        Self::summarised(origin, free)
    }

    /// From what was stored of one.
    pub(crate) fn of_free(origin: Vec3, free: Vec<u16>) -> Option<Self> {
        (free.len() == WIDTH * HEIGHT).then(|| Self::summarised(origin, free))
    }

    fn summarised(origin: Vec3, free: Vec<u16>) -> Self {
        let mut patches = [[0; WIDTH / PATCH]; HEIGHT / PATCH];
        for (run, ranges) in free.as_chunks::<PATCH>().0.iter().enumerate() {
            let patch = &mut patches[run / WIDTH][run % (WIDTH / PATCH)];
            *patch = ranges.iter().copied().fold(*patch, u16::max);
        }
        let around = |at: usize| {
            let row = at / (WIDTH / PATCH);
            let column = at % (WIDTH / PATCH);
            let rows = patches[row.saturating_sub(2)..].iter().take(3 + row.min(2));
            rows.flat_map(|row| {
                (0..5).map(move |step| row[(column + WIDTH / PATCH + step - 2) % (WIDTH / PATCH)])
            })
            .max()
            .unwrap_or(0)
        };
        Self { origin, free, farthest: (0..WIDTH * HEIGHT / (PATCH * PATCH)).map(around).collect() }
    }

    /// Whether the sensor saw through the point at this offset from it.
    #[inline(always)]
    pub(crate) fn is_free(&self, offset: &Near) -> bool {
        let range = offset.norm();
        100.0 * range < f32::from(self.free[pixel(offset, range)])
    }

    /// The same for up to a batch of points, whose offsets `place` gives: a bit for each.
    #[inline(always)]
    pub(crate) fn are_free<P: Copy + Default>(&self, points: &[P], place: impl Fn(P) -> Near) -> u32 {
        // A whole batch fills vector registers.
        let mut lanes = [P::default(); BATCH];
        let mut ranges = [0.0; BATCH];
        let mut pixels = [0; BATCH];
        lanes[..points.len()].copy_from_slice(points);
        for lane in 0..BATCH {
            let offset = place(lanes[lane]);
            ranges[lane] = length(&offset);
            pixels[lane] = pixel(&offset, ranges[lane]) as u32;
        }
        let is_free = |lane: usize| 100.0 * ranges[lane] < f32::from(self.free[pixels[lane] as usize]);
        (0..points.len()).fold(0, |all, lane| all | u32::from(is_free(lane)) << lane)
    }

    /// Whether it may have seen through any point of a ball.
    pub(crate) fn may_be_free(&self, offset: &Near, radius: f32) -> bool {
        let range = offset.norm();
        let at = pixel(offset, offset.norm());
        let patch = at / WIDTH / PATCH * (WIDTH / PATCH) + at % WIDTH / PATCH;
        range < 4.0 * radius || 100.0 * (range - radius) < f32::from(self.farthest[patch])
    }
}

/// Panoramas of several submaps, each with its sensor's place in `map` and with `odom_from_map`.
#[derive(Default)]
pub(crate) struct Witnesses(Vec<(Vec3, Pose, Panorama)>);

impl Witnesses {
    pub(crate) fn extend(
        &mut self,
        map_from_odom: &Pose,
        panoramas: impl IntoIterator<Item = (StampedPose, Panorama)>,
    ) {
        let placed =
            |(_, own): (_, Panorama)| (moved(map_from_odom, &own.origin), map_from_odom.inverse(), own);
        self.0.extend(panoramas.into_iter().map(placed));
    }

    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn saw_through(&self, point: &Vec3) -> bool {
        let near = self.0.iter().filter(|(eye, ..)| (eye - point).norm_squared() < WITNESSES.1.powi(2));
        near.filter(|(_, odom_from_map, own)| own.is_free(&(moved(odom_from_map, point) - own.origin).cast()))
            .nth(WITNESSES.0 - 1)
            .is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_index_is_the_whole_part_and_always_within_bounds() {
        let values = [0.2, 0.7, 1.01, 41.99, 95.5, 96.0, 1e9, -3.0, f32::INFINITY, f32::NAN];
        assert_eq!(values.map(|value| index_below(value, 96)), [0, 0, 1, 41, 95, 95, 95, 0, 95, 0]);
    }

    #[test]
    fn a_batch_agrees_with_single_points() {
        let free = (0..WIDTH * HEIGHT).map(|at| (at * 37 % 800) as u16).collect();
        let panorama = Panorama::of_free(Vec3::zeros(), free).unwrap();
        let point = |number: usize| Near::from_fn(|axis, _| 3.0 * ((number * (axis + 2)) as f32).sin());
        let place = |point: Near| point + Near::x();
        for count in 0..=BATCH {
            let singly = (0..count).filter(|number| panorama.is_free(&place(point(*number))));
            let expected: u32 = singly.map(|number| 1 << number).sum();
            assert_eq!(panorama.are_free(&(0..count).map(point).collect::<Vec<_>>(), place), expected);
            assert!(count < BATCH || (5..27).contains(&expected.count_ones()));
        }
    }
}
