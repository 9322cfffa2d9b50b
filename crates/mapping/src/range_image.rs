//! A spherical image of how far a sensor saw in each direction. Looking a voxel up here takes the place of
//! casting rays.

use surefoot_geometry::Vec3;
use surefoot_types::StampedPose;

use crate::format1;
use crate::vector::{Vec3f, index_below, length};

/// The pixels around the vertical axis. Each spans 1 to 2 degrees. Atlas format 1 holds images of this size.
pub(crate) const WIDTH: usize = 256;
/// The pixels from straight down to straight up.
pub(crate) const HEIGHT: usize = 96;
/// The points that are looked up together: one for each bit of the result.
pub(crate) const BATCH: usize = 32;
/// The pixels on a side of a patch, by which whole blocks of voxels are ruled out.
const PATCH: usize = 8;
/// Space counts as free only this many metres in front of a surface, which is a voxel and a half.
const MARGIN: f32 = 0.06;
/// The margin grows by this share of the range, for errors of the sensor's rotation.
const MARGIN_PER_METRE: f32 = 0.02;
/// It also grows by this many standard deviations of the range.
const MARGIN_SIGMAS: f32 = 2.0;
const CM_PER_METRE: f32 = 100.0;

/// The pixel of a direction along `odom`'s axes. Neither scale is linear in the angle, which spares the trigonometry.
#[inline(always)]
pub(crate) fn pixel(offset: &Vec3f, range: f32) -> usize {
    let slope = offset.y / (offset.x.abs() + offset.y.abs() + 1e-9);
    let quarter_turns = if offset.x < 0.0 { 3.0 - slope } else { 1.0 + slope };
    let row = index_below((offset.z / range + 1.0) * (HEIGHT / 2) as f32, HEIGHT);
    (row * WIDTH as u32 + index_below(quarter_turns * (WIDTH / 4) as f32, WIDTH)) as usize
}

#[derive(Clone)]
pub(crate) struct RangeImage {
    /// Its pose in `odom`. The image's axes are `odom`'s, whatever the sensor's rotation.
    sensor: StampedPose,
    /// How far each direction is free for certain, in cm.
    free: Vec<u16>,
    /// The largest of those in each patch and within two patches of it.
    farthest: Vec<u16>,
}

impl RangeImage {
    /// From each pixel's least range in m, which is infinite without one, and the noise model of the ranges.
    pub(crate) fn new(sensor: StampedPose, nearest: &[f32], noise: [f32; 2]) -> Self {
        // Each pixel takes the least range around it, so that a ray that skims a surface does not clear it.
        let mut rows = vec![f32::INFINITY; WIDTH * HEIGHT];
        for (least, row) in rows.as_chunks_mut::<WIDTH>().0.iter_mut().zip(nearest.as_chunks::<WIDTH>().0) {
            for x in 0..WIDTH {
                let left = row[(x + WIDTH - 1) % WIDTH];
                let right = row[(x + 1) % WIDTH];
                let is_seen_or_enclosed = row[x].min(left.max(right)) < f32::INFINITY;
                least[x] = if is_seen_or_enclosed { row[x].min(left).min(right) } else { row[x] };
            }
        }
        let mut free = vec![0; WIDTH * HEIGHT];
        // A LiDAR's beams may leave a row empty.
        let either =
            |next: usize, beyond: usize| if rows[next] < f32::INFINITY { rows[next] } else { rows[beyond] };
        for at in 2 * WIDTH..(HEIGHT - 2) * WIDTH {
            let below = either(at - WIDTH, at - 2 * WIDTH);
            let above = either(at + WIDTH, at + 2 * WIDTH);
            if below.max(above) < f32::INFINITY {
                let range = below.min(above).min(rows[at]);
                let sigma = noise[0] + noise[1] * range * range;
                let free_range = range * (1.0 - MARGIN_PER_METRE) - MARGIN - MARGIN_SIGMAS * sigma;
                free[at] = (CM_PER_METRE * free_range) as u16;
            }
        }
        Self::with_patches(sensor, free)
    }

    pub(crate) fn pack(&self) -> format1::RangeImage {
        format1::RangeImage { sensor: self.sensor.into(), free: self.free.clone() }
    }

    /// None if it has another size.
    pub(crate) fn unpack(stored: format1::RangeImage) -> Option<Self> {
        (stored.free.len() == WIDTH * HEIGHT).then(|| Self::with_patches(stored.sensor.into(), stored.free))
    }

    fn with_patches(sensor: StampedPose, free: Vec<u16>) -> Self {
        const COLUMNS: usize = WIDTH / PATCH;
        const ROWS: usize = HEIGHT / PATCH;
        let mut patches = [[0; COLUMNS]; ROWS];
        for (run, ranges) in free.as_chunks::<PATCH>().0.iter().enumerate() {
            let patch = &mut patches[run / (COLUMNS * PATCH)][run % COLUMNS];
            *patch = ranges.iter().copied().fold(*patch, u16::max);
        }
        let farthest_around = |at: usize| {
            let row = at / COLUMNS;
            let column = at % COLUMNS;
            let rows = patches[row.saturating_sub(2)..].iter().take(3 + row.min(2));
            let around =
                rows.flat_map(|row| (0..5).map(move |step| row[(column + COLUMNS + step - 2) % COLUMNS]));
            around.max().unwrap_or(0)
        };
        Self { sensor, free, farthest: (0..COLUMNS * ROWS).map(farthest_around).collect() }
    }

    /// The sensor's pose in `odom`.
    pub(crate) fn sensor(&self) -> &StampedPose {
        &self.sensor
    }

    /// The sensor's position in `odom`.
    #[inline(always)]
    pub(crate) fn origin(&self) -> Vec3 {
        self.sensor.pose.translation.vector
    }

    /// Roughly what it takes in memory.
    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.free[..])
    }

    /// Whether the sensor saw through a point in `odom`.
    #[inline(always)]
    pub(crate) fn saw_through(&self, point: &Vec3) -> bool {
        let offset: Vec3f = (point - self.origin()).cast();
        let range = offset.norm();
        CM_PER_METRE * range < f32::from(self.free[pixel(&offset, range)])
    }

    /// The same for up to a batch of points, given each one's offset from the sensor. Returns a bit for each.
    #[inline(always)]
    pub(crate) fn are_free<P: Copy + Default>(&self, points: &[P], offset_of: impl Fn(P) -> Vec3f) -> u32 {
        // Working on a whole batch, even if it is not full, lets the loop use vector registers.
        let mut lanes = [P::default(); BATCH];
        let mut ranges = [0.0; BATCH];
        let mut pixels = [0; BATCH];
        lanes[..points.len()].copy_from_slice(points);
        for lane in 0..BATCH {
            let offset = offset_of(lanes[lane]);
            ranges[lane] = length(&offset);
            pixels[lane] = pixel(&offset, ranges[lane]) as u32;
        }
        let is_free = |lane: usize| CM_PER_METRE * ranges[lane] < f32::from(self.free[pixels[lane] as usize]);
        (0..points.len()).fold(0, |all, lane| all | u32::from(is_free(lane)) << lane)
    }

    /// Whether the sensor may have seen through any point of a ball at this offset from it.
    pub(crate) fn may_be_free(&self, offset: &Vec3f, radius: f32) -> bool {
        let range = offset.norm();
        let at = pixel(offset, range);
        let patch = at / WIDTH / PATCH * (WIDTH / PATCH) + at % WIDTH / PATCH;
        // A nearer ball looks wider than the patches that `farthest` covers.
        range < 4.0 * radius || CM_PER_METRE * (range - radius) < f32::from(self.farthest[patch])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_agrees_with_single_points() {
        let free = (0..WIDTH * HEIGHT).map(|at| (at * 37 % 800) as u16).collect();
        let sensor = StampedPose { stamp: Default::default(), pose: Default::default() };
        let image = RangeImage::with_patches(sensor, free);
        let point = |number: usize| Vec3f::from_fn(|axis, _| 3.0 * ((number * (axis + 2)) as f32).sin());
        let place = |point: Vec3f| point + Vec3f::x();
        for count in 0..=BATCH {
            let singly = (0..count).filter(|number| image.saw_through(&place(point(*number)).cast()));
            let expected: u32 = singly.map(|number| 1 << number).sum();
            assert_eq!(image.are_free(&(0..count).map(point).collect::<Vec<_>>(), place), expected);
            assert!(count < BATCH || (5..27).contains(&expected.count_ones()));
        }
    }
}
