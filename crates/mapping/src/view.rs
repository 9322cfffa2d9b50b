//! One scan or depth frame, placed in `odom`: its points with their weights and normals, and its free space.

use fearless_simd::{Level, dispatch};
use surefoot_geometry::{Pose, Vec3, so3};
use surefoot_types::{Ranges, SensorId, SensorKind, Stamp, StampedPose};

use crate::range_image::{HEIGHT, RangeImage, WIDTH, pixel};
use crate::vector::{Vec3f, length, product};

/// More points are thinned out, which bounds a view's time. A scan of 64 x 1024 fits.
const MAX_POINTS: usize = 70_000;
/// Other ranges are errors, in m.
const VALID_RANGES: std::ops::Range<f32> = 0.1..300.0;
/// The error of the sensor's position against the views just before, in m.
const POSITION_NOISE: f32 = 0.003;
/// The error of its rotation, in rad.
const ROTATION_NOISE: f32 = 0.002;
/// Neighbouring pixels show the same surface if their ranges differ by less than this share.
const SAME_SURFACE: f32 = 0.3;

/// A point that goes into a voxel.
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    /// From the sensor, along `odom`'s axes.
    pub(crate) offset: Vec3f,
    /// Its inverse variance, in 1/m².
    pub(crate) weight: f32,
    /// Towards the sensor's side; zero if it is not known.
    pub(crate) normal: Vec3f,
}

/// The compact form in which a view keeps a hit.
#[derive(Clone, Copy, Default)]
struct Return {
    offset: Vec3f,
    /// Of the range image.
    pixel: u32,
    /// Of its range, in m.
    sigma: f32,
}

pub(crate) struct View {
    sensor: SensorId,
    range_image: RangeImage,
    returns: Vec<Return>,
    /// By pixel.
    normals: Vec<Vec3f>,
}

impl View {
    pub(crate) fn new(sensor: SensorId, ranges: Ranges, odom_from_base: &Pose) -> Self {
        let Ranges { stamp, base_from_sensor, noise, mut points, mut sigmas } = ranges;
        if points.len() > MAX_POINTS {
            points = thinned(&points, MAX_POINTS).copied().collect();
            sigmas = thinned(&sigmas, MAX_POINTS).copied().collect();
        }
        let odom_from_sensor = odom_from_base * base_from_sensor;
        let rotation = so3::matrix(&odom_from_sensor.rotation).cast();
        let mut returns = vec![Return::default(); points.len()];
        dispatch!(Level::new(), _ => for (own, point) in returns.iter_mut().zip(&points) {
            let offset = product(&rotation, *point);
            let range = length(&offset);
            *own = Return { offset, pixel: pixel(&offset, range) as u32, sigma: noise[0] + noise[1] * range * range };
        });
        returns.iter_mut().zip(sigmas).for_each(|(own, sigma)| own.sigma = sigma);
        returns.retain(|own| VALID_RANGES.contains(&length(&own.offset)));
        let (ranges, offsets) = nearest_by_pixel(&returns);
        let normals = (0..WIDTH * HEIGHT).map(|at| normal(at, &ranges, &offsets)).collect();
        let range_image = RangeImage::new(StampedPose { stamp, pose: odom_from_sensor }, &ranges, noise);
        Self { sensor, range_image, returns, normals }
    }

    pub(crate) fn sensor(&self) -> SensorId {
        self.sensor
    }

    /// Whether it is a scan from a LiDAR's front end.
    pub(crate) fn is_lidar(&self) -> bool {
        self.sensor.kind == SensorKind::Lidar
    }

    /// The views of one channel take their turns at clearing together, and keep one range image for each viewpoint.
    /// Each further LiDAR has a channel of its own, since it sees what the first does not. All else is channel zero.
    pub(crate) fn channel(&self) -> usize {
        if self.is_lidar() { self.sensor.index } else { 0 }
    }

    pub(crate) fn stamp(&self) -> Stamp {
        self.range_image.sensor().stamp
    }

    pub(crate) fn odom_from_sensor(&self) -> &Pose {
        &self.range_image.sensor().pose
    }

    /// The sensor's position in `odom`, from which all offsets count.
    pub(crate) fn origin(&self) -> Vec3 {
        self.range_image.origin()
    }

    pub(crate) fn range_image(&self) -> &RangeImage {
        &self.range_image
    }

    pub(crate) fn point_count(&self) -> usize {
        self.returns.len()
    }

    /// The offsets of at most so many of its points.
    pub(crate) fn offsets(&self, max_count: usize) -> impl Iterator<Item = Vec3f> {
        thinned(&self.returns, max_count).map(|own| own.offset)
    }

    /// Its points whose offsets are wanted.
    pub(crate) fn hits(&self, is_wanted: impl Fn(&Vec3f) -> bool) -> impl Iterator<Item = Hit> {
        self.returns.iter().filter(move |own| is_wanted(&own.offset)).map(
            |&Return { offset, pixel, sigma }| {
                let squared_range = offset.norm_squared();

                let variance = sigma * sigma
                    + POSITION_NOISE * POSITION_NOISE
                    + ROTATION_NOISE * ROTATION_NOISE * squared_range;
                Hit { offset, weight: variance.recip(), normal: self.normals[pixel as usize] }
            },
        )
    }
}

/// At most so many. The stride is odd, so that it does not pick the same few beams of a LiDAR.
pub(crate) fn thinned<T>(all: &[T], max_count: usize) -> impl Iterator<Item = &T> {
    all.iter().step_by(all.len().div_ceil(max_count) | 1)
}

/// Each pixel's least range, which is infinite without one, and the offset of the point that has it.
fn nearest_by_pixel(returns: &[Return]) -> (Vec<f32>, Vec<Vec3f>) {
    // Positive floats sort as their bits do. With the return's number in the low bits, `min` needs no branch.
    let key = |range: f32, number: u32| u64::from(range.to_bits()) << 32 | u64::from(number);
    let mut least = vec![key(f32::INFINITY, u32::MAX); WIDTH * HEIGHT];
    for (own, number) in returns.iter().zip(0..) {
        let at = own.pixel as usize;
        least[at] = least[at].min(key(length(&own.offset), number));
    }
    let offset = |key: u64| returns.get(key as u32 as usize).map_or_else(Vec3f::zeros, |own| own.offset);
    least.into_iter().map(|key| (f32::from_bits((key >> 32) as u32), offset(key))).unzip()
}

/// A pixel's normal, from the pixels up to two away that show the same surface.
fn normal(at: usize, ranges: &[f32], offsets: &[Vec3f]) -> Vec3f {
    if ranges[at] == f32::INFINITY {
        return Vec3f::zeros();
    }
    let side = |step: isize| {
        let neighbour = |times: isize| {
            let other = at.wrapping_add_signed(step * times);
            let is_same_surface = |range: &&f32| (*range - ranges[at]).abs() < SAME_SURFACE * ranges[at];
            ranges.get(other).filter(is_same_surface).map(|_| offsets[other])
        };
        neighbour(2).or_else(|| neighbour(1)).unwrap_or(offsets[at])
    };
    let normal = (side(1) - side(-1)).cross(&(side(WIDTH as isize) - side(-(WIDTH as isize))));
    normal
        .try_normalize(1e-12)
        .map_or_else(Vec3f::zeros, |normal| normal * -normal.dot(&offsets[at]).signum())
}
