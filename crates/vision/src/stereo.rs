//! Dense depth from a stereo pair, for a rig with no other range sensor: block matching on the census transform.

use fearless_simd::{Level, Simd, dispatch};
use fearless_simd_macros::simd;
use nalgebra::Vector3;
use surefoot_geometry::patch::Plane;
use surefoot_geometry::{Mat3, Pose, Rotation, Vec3, alignment, pose};
use surefoot_types::{Adjustment, Ranges, Stamp, is_stereo};

use crate::camera::Camera;

/// The least time between two depth images, in s: 5 Hz.
const PERIOD: f64 = 0.19;
/// Both frames must be within this many seconds of their set's stamp.
const SYNC_TOLERANCE: f64 = 0.005;
/// A pair cannot be rectified if its baseline has more than this share along the optical axis.
const MAX_FORWARD_BASELINE: f64 = 0.5;

/// The rectified images' width, in pixels. Their size is fixed, and with it the cost.
const WIDTH: usize = 320;
/// Their height.
const HEIGHT: usize = 224;
/// Their largest focal length, in pixels, which keeps the view at least 77 degrees wide.
const MAX_FOCAL: f64 = 200.0;
/// The disparities that are tried, from zero.
const DISPARITIES: usize = 48;
/// The width of the block over which costs are summed, in pixels.
const BLOCK_WIDTH: usize = 11;
/// Its height. It is flat, since the ground's disparity changes quickly from row to row.
const BLOCK_HEIGHT: usize = 5;

/// The best cost must be under this share of the best at a different disparity.
const UNIQUENESS_RATIO: f32 = 0.75;
/// Disparities that are further apart than this, in pixels, are different.
const PEAK_RADIUS: u16 = 2;
/// The best cost must be under this many of the 24 bits for each pixel. Unrelated pixels differ in 12.
const MAX_BITS_PER_PIXEL: f32 = 7.0;
/// A smaller disparity, in pixels, gives too poor a depth for the map.
const MIN_DISPARITY: f32 = 6.0;
/// A disparity is compared with those this many pixels to each side.
const SMOOTHNESS_STEP: usize = 3;
/// Their second difference must be under this many pixels.
const MAX_SECOND_DIFFERENCE: f32 = 0.8;
/// The error of a disparity, in pixels.
const DISPARITY_SIGMA: f32 = 0.15;
/// The error of a range that does not grow with it, in m.
const RANGE_SIGMA: f32 = 0.003;

/// The pair is rectified again once a camera's calibration has moved by this share of a large change.
const MIN_ADJUSTMENT: f64 = 0.08;

/// A block's cost at each disparity.
type Costs = [u16; DISPARITIES];

/// One camera of the pair.
struct Rectification {
    camera: usize,
    /// What the camera had when the map was made.
    adjustment: Adjustment,
    /// Where each rectified pixel lies in the camera's image, if it does.
    map: Vec<Option<[f32; 2]>>,
}

pub(crate) struct DenseStereo {
    left: Rectification,
    right: Rectification,
    /// The pose of the left rectified camera.
    base_from_rectified: Pose,
    base_from_body: Pose,
    /// Of the rectified images, in pixels.
    focal: f32,
    /// In m.
    baseline: f32,
    measured_at: Stamp,
}

impl DenseStereo {
    /// For the stereo pair with the widest horizontal baseline, if the cameras have one.
    pub(crate) fn new(cameras: &[Camera], base_from_body: &Pose) -> Option<Self> {
        let between = |[a, b]: [usize; 2]| cameras[a].body_from_camera.inv_mul(&cameras[b].body_from_camera);
        let baseline_of = |pair: [usize; 2]| between(pair).translation.vector;
        let is_side_by_side = |&pair: &[usize; 2]| {
            is_stereo(&between(pair)) && baseline_of(pair).normalize().z.abs() < MAX_FORWARD_BASELINE
        };
        let pairs = (0..cameras.len()).flat_map(|a| (0..cameras.len()).map(move |b| [a, b]));
        let [left, right] =
            pairs.filter(is_side_by_side).max_by(|&a, &b| baseline_of(a).x.total_cmp(&baseline_of(b).x))?;

        // The rectified frame has x along the baseline, and z as near to the left camera's as that allows.
        let baseline = baseline_of([left, right]);
        let x_axis = baseline.normalize();
        let y_axis = Vec3::z().cross(&baseline).normalize();
        let left_from_rectified =
            alignment::nearest_rotation(&Mat3::from_columns(&[x_axis, y_axis, x_axis.cross(&y_axis)]));
        let body_from_rectified = cameras[left].body_from_camera * pose(left_from_rectified, Vec3::zeros());
        let focal = cameras[left].intrinsics.focal.x.min(MAX_FOCAL) as f32;
        tracing::debug!(left, right, baseline = baseline.norm(), "the pair for dense stereo");
        Some(Self {
            left: Rectification::new(cameras, left, &body_from_rectified.rotation, focal),
            right: Rectification::new(cameras, right, &body_from_rectified.rotation, focal),
            base_from_rectified: base_from_body * body_from_rectified,
            base_from_body: *base_from_body,
            focal,
            baseline: baseline.norm() as f32,
            measured_at: Stamp(i64::MIN),
        })
    }

    /// Follows the cameras' calibration.
    pub(crate) fn adjust(&mut self, cameras: &[Camera]) {
        let has_moved = |side: &Rectification| {
            cameras[side.camera].adjustment().geometry().distance(&side.adjustment.geometry())
                > MIN_ADJUSTMENT
        };
        if (has_moved(&self.left) || has_moved(&self.right))
            && let Some(new) = Self::new(cameras, &self.base_from_body)
        {
            *self = Self { measured_at: self.measured_at, ..new };
        }
    }

    /// The depth at a time, if it is due and both cameras have a frame of it.
    pub(crate) fn measure(&mut self, cameras: &[Camera], stamp: Stamp) -> Option<Ranges> {
        let has_frame =
            |side: &Rectification| cameras[side.camera].stamp().since(stamp).abs() < SYNC_TOLERANCE;
        if stamp.since(self.measured_at) <= PERIOD || !has_frame(&self.left) || !has_frame(&self.right) {
            return None;
        }
        self.measured_at = stamp;
        let left = census_transform(&self.left.rectify(cameras));
        let right = census_transform(&self.right.rectify(cameras));
        let disparities = dispatch!(Level::new(), simd => match_blocks(simd, &left, &right));

        // Neighbouring blocks share most of their pixels, so every second row and column is enough.
        let sparse = |length: usize| (SMOOTHNESS_STEP + 1..length - SMOOTHNESS_STEP - 1).step_by(2);
        let pixels = sparse(HEIGHT).flat_map(|y| sparse(WIDTH).map(move |x| (x, y)));
        let camera = &cameras[self.left.camera];
        let camera_from_rectified =
            (self.base_from_body * camera.body_from_camera).inv_mul(&self.base_from_rectified).rotation;
        let point = |(x, y): (usize, usize)| {
            let in_camera = camera_from_rectified * self.triangulate(&disparities, x, y)?.cast();
            let [_, row] = self.left.map[y * WIDTH + x]?;
            Some(
                (camera_from_rectified.inverse() * camera.at_stamp(camera.shutter(), &in_camera, row))
                    .cast()
                    .into(),
            )
        };
        Some(Ranges {
            stamp: camera.on_imu_clock(stamp),
            base_from_sensor: self.base_from_rectified,
            noise: [RANGE_SIGMA, DISPARITY_SIGMA / (self.focal * self.baseline)],
            points: pixels.filter_map(point).collect(),
        })
    }

    /// The point at a left pixel, in the rectified frame, if its disparity can be trusted.
    fn triangulate(&self, disparities: &[f32], x: usize, y: usize) -> Option<Vector3<f32>> {
        let index = y * WIDTH + x;
        let disparity = disparities[index];
        // A lone match is a false one, and one at an edge belongs to either side.
        let is_smooth = |step: usize| {
            (disparities[index - step] + disparities[index + step] - 2.0 * disparity).abs()
                < MAX_SECOND_DIFFERENCE
        };
        let is_valid = disparity > MIN_DISPARITY
            && is_smooth(SMOOTHNESS_STEP)
            && is_smooth(SMOOTHNESS_STEP * WIDTH)
            && self.left.map[index].is_some()
            && self.right.map[index - disparity as usize].is_some();
        is_valid.then(|| ray(x, y, self.focal) * (self.focal * self.baseline / disparity))
    }
}

impl Rectification {
    fn new(cameras: &[Camera], camera: usize, body_from_rectified: &Rotation, focal: f32) -> Self {
        let camera_from_rectified = cameras[camera].body_from_camera.rotation.inverse() * body_from_rectified;
        let source = |index: usize| {
            let direction = camera_from_rectified * ray(index % WIDTH, index / WIDTH, focal).cast();
            // The margin leaves room for bilinear interpolation.
            let pixel = cameras[camera].intrinsics.sees(&direction, 1.0)?;
            Some(pixel.cast().into())
        };
        Self {
            camera,
            adjustment: *cameras[camera].adjustment(),
            map: (0..WIDTH * HEIGHT).map(source).collect(),
        }
    }

    /// Its camera's latest frame, rectified. It is black where the camera sees nothing.
    fn rectify(&self, cameras: &[Camera]) -> Vec<f32> {
        let image = cameras[self.camera].level(0);
        self.map.iter().map(|source| source.map_or(0.0, |pixel| bilinear(image, pixel))).collect()
    }
}

/// The point of a rectified pixel at unit depth.
fn ray(x: usize, y: usize, focal: f32) -> Vector3<f32> {
    Vector3::new((x as f32 - WIDTH as f32 / 2.0) / focal, (y as f32 - HEIGHT as f32 / 2.0) / focal, 1.0)
}

#[inline]
fn bilinear(plane: &Plane, [x, y]: [f32; 2]) -> f32 {
    let index = y as usize * plane.width + x as usize;
    let across = x - (x as usize) as f32;
    let down = y - (y as usize) as f32;
    let row = |index: usize| {
        f32::from(plane.pixels[index]) * (1.0 - across) + f32::from(plane.pixels[index + 1]) * across
    };
    row(index) * (1.0 - down) + row(index + plane.width) * down
}

/// For each pixel of a rectified image, 24 bits that say which others of its 5 x 5 square are darker.
fn census_transform(image: &[f32]) -> Vec<u32> {
    let mut words = vec![0; image.len()];
    // Offsets are from the square's top left.
    let centre_offset = 2 * WIDTH + 2;
    let offsets = (0..25).map(|step| step / 5 * WIDTH + step % 5);
    for offset in offsets.filter(|offset| *offset != centre_offset) {
        let inner = &mut words[centre_offset..image.len() - centre_offset];
        for ((word, centre), other) in inner.iter_mut().zip(&image[centre_offset..]).zip(&image[offset..]) {
            *word = *word << 1 | u32::from(other < centre);
        }
    }
    words
}

/// Each left pixel's disparity; NaN where it has no clear one. The blocks' Hamming distances are running sums, down
/// the columns and then along the row.
#[simd]
fn match_blocks<S: Simd>(_: S, left: &[u32], right: &[u32]) -> Vec<f32> {
    // A ring of the last rows' costs, and their sum for each column.
    let mut rows = vec![[0_u8; DISPARITIES]; WIDTH * BLOCK_HEIGHT];
    let mut columns: Vec<Costs> = vec![[0; DISPARITIES]; WIDTH];
    // The right row backwards, so that growing disparities lie in order for SIMD.
    let mut reversed = vec![0; WIDTH + DISPARITIES];
    let mut disparities = vec![f32::NAN; WIDTH * HEIGHT];
    for y in 0..HEIGHT {
        for (slot, word) in reversed.iter_mut().zip(right[y * WIDTH..][..WIDTH].iter().rev()) {
            *slot = *word;
        }
        for (x, (row, column)) in rows[y % BLOCK_HEIGHT * WIDTH..].iter_mut().zip(&mut columns).enumerate() {
            for ((cost, sum), other) in row.iter_mut().zip(column).zip(&reversed[WIDTH - 1 - x..]) {
                let bits = (left[y * WIDTH + x] ^ other).count_ones() as u8;
                *sum = *sum + u16::from(bits) - u16::from(*cost);
                *cost = bits;
            }
        }
        if y + 1 < BLOCK_HEIGHT {
            continue;
        }
        let mut block: Costs = [0; DISPARITIES];
        for x in 0..WIDTH {
            let leaving = x.checked_sub(BLOCK_WIDTH).map_or(&[0; DISPARITIES], |x| &columns[x]);
            for ((sum, new), old) in block.iter_mut().zip(&columns[x]).zip(leaving) {
                *sum = *sum + new - old;
            }
            if x + 1 >= BLOCK_WIDTH {
                let centre = (y - BLOCK_HEIGHT / 2) * WIDTH + x - BLOCK_WIDTH / 2;
                disparities[centre] = best_disparity(&block, x + 1 - BLOCK_WIDTH).unwrap_or(f32::NAN);
            }
        }
    }
    disparities
}

/// Winner takes all: the disparity of least cost, if it is unique and at most `limit`.
#[inline(always)]
fn best_disparity(costs: &Costs, limit: usize) -> Option<f32> {
    // With the disparity in the low byte, a plain minimum finds both, and vectorises.
    let packed = |(cost, disparity): (&u16, u32)| u32::from(*cost) << 8 | disparity;
    let best = costs.iter().zip(0..).map(packed).min()? as usize & 0xff;
    let unless_near = |(cost, disparity): (&u16, u16)| {
        if disparity.abs_diff(best as u16) > PEAK_RADIUS { *cost } else { u16::MAX }
    };
    let rival = costs.iter().zip(0..).map(unless_near).min()?;

    let before = f32::from(*costs.get(best.checked_sub(1)?)?);
    let cost = f32::from(costs[best]);
    let after = f32::from(*costs.get(best + 1)?);
    let max_cost =
        (UNIQUENESS_RATIO * f32::from(rival)).min(MAX_BITS_PER_PIXEL * (BLOCK_WIDTH * BLOCK_HEIGHT) as f32);
    // A census cost has the shape of a V around its minimum, so two lines fit it better than a parabola.
    (best <= limit && cost < max_cost)
        .then(|| best as f32 + 0.5 * (before - after) / (before.max(after) - cost).max(1.0))
}
