//! Dense depth from a stereo pair, for a rig with no other range sensor: census costs, summed over a window.

use fearless_simd::{Level, Simd, dispatch};
use fearless_simd_macros::simd;
use surefoot_geometry::patch::Plane;
use surefoot_geometry::{Mat3, Pose, Vec3, alignment, pose};
use surefoot_types::{Ranges, Stamp, is_stereo};

use crate::camera::Camera;

/// The rectified images, and their largest focal length, in pixels.
const SIZE: [usize; 2] = [320, 224];
const FOCAL: f64 = 200.0;
/// The disparities that are tried.
const DISPARITIES: usize = 48;
/// The window's width and height. It is flat, since the ground's disparity changes quickly from row to row.
const WINDOW: [usize; 2] = [11, 5];
/// The best cost must be under this share of the best at another disparity, and under so many bits a pixel.
const UNIQUE: (f32, f32) = (0.75, 7.0);
/// A disparity's error, and the least one that is used, in pixels.
const NOISE: (f32, f32) = (0.15, 6.0);
/// The seconds between two depth images.
const PERIOD: f64 = 0.19;

type Costs = [u16; DISPARITIES];

pub(crate) struct DenseStereo {
    /// The left camera and the right, each with every rectified pixel's place in its own image.
    eyes: [(usize, Vec<Option<[f32; 2]>>); 2],
    base_from_rectified: Pose,
    focal: f32,
    baseline: f32,
    last: Stamp,
}

impl DenseStereo {
    /// For the first stereo pair among the cameras.
    pub(crate) fn new(cameras: &[Camera], base_from_body: &Pose) -> Option<Self> {
        let between = |[a, b]: [usize; 2]| cameras[a].body_from_camera.inv_mul(&cameras[b].body_from_camera);
        let pairs = (0..cameras.len()).flat_map(|a| (0..cameras.len()).map(move |b| [a, b]));
        let is_side_by_side = |pair: &[usize; 2]| {
            is_stereo(&between(*pair)) && between(*pair).translation.vector.normalize().z.abs() < 0.5
        };
        let pair = pairs
            .filter(is_side_by_side)
            .max_by(|a, b| between(*a).translation.x.total_cmp(&between(*b).translation.x))?;
        let left = &cameras[pair[0]];
        let offset = between(pair).translation.vector;
        let down = Vec3::z().cross(&offset).normalize();
        let turn = alignment::nearest_rotation(&Mat3::from_columns(&[
            offset.normalize(),
            down,
            offset.normalize().cross(&down),
        ]));
        let body_from_rectified = left.body_from_camera * pose(turn, Vec3::zeros());
        let focal = left.intrinsics.focal.x.min(FOCAL);
        let eye = |camera: usize| {
            let turn = cameras[camera].body_from_camera.rotation.inverse() * body_from_rectified.rotation;
            let place = |at: usize| {
                Some(
                    cameras[camera]
                        .intrinsics
                        .sees(&(turn * ray(at % SIZE[0], at / SIZE[0], focal as f32).cast()), 1.0)?
                        .cast()
                        .into(),
                )
            };
            (camera, (0..SIZE[0] * SIZE[1]).map(place).collect())
        };
        Some(Self {
            eyes: pair.map(eye),
            base_from_rectified: base_from_body * body_from_rectified,
            focal: focal as f32,
            baseline: offset.norm() as f32,
            last: Stamp(i64::MIN),
        })
    }

    /// The depth at a time, if it is due and both cameras have a frame of it.
    pub(crate) fn measure(&mut self, cameras: &[Camera], stamp: Stamp) -> Option<Ranges> {
        let are_there = self.eyes.iter().all(|(camera, _)| cameras[*camera].stamp.since(stamp).abs() < 0.005);
        self.last = Some(stamp).filter(|stamp| are_there && stamp.since(self.last) > PERIOD)?;
        let [left, right] =
            self.eyes.each_ref().map(|(camera, places)| census(&cameras[*camera].pyramid[0], places));
        let disparities = dispatch!(Level::new(), simd => matched(simd, &left, &right));
        let product = self.focal * self.baseline;
        let point = |(x, y): (usize, usize)| {
            let at = y * SIZE[0] + x;
            let own = disparities[y * SIZE[0] + x];
            // A lone match is a false one, and one at an edge belongs to either side.
            let is_smooth = [3, 3 * SIZE[0]]
                .iter()
                .all(|step| (disparities[at - step] + disparities[at + step] - 2.0 * own).abs() < 0.8);
            let is_seen = self.eyes[0].1[at].is_some() && self.eyes[1].1[at - own as usize].is_some();
            (own > NOISE.1 && is_smooth && is_seen).then(|| (ray(x, y, self.focal) * (product / own)).into())
        };
        let pixels =
            (4..SIZE[1] - 4).step_by(2).flat_map(|y| (4..SIZE[0] - 4).step_by(2).map(move |x| (x, y)));
        Some(Ranges {
            stamp,
            base_from_sensor: self.base_from_rectified,
            noise: [0.003, NOISE.0 / product],
            points: pixels.filter_map(point).collect(),
        })
    }
}

/// At unit depth.
fn ray(x: usize, y: usize, focal: f32) -> nalgebra::Vector3<f32> {
    nalgebra::Vector3::new(
        (x as f32 - SIZE[0] as f32 / 2.0) / focal,
        (y as f32 - SIZE[1] as f32 / 2.0) / focal,
        1.0,
    )
}

/// The rectified image, each pixel as its comparisons with the 24 around it.
fn census(plane: &Plane, places: &[Option<[f32; 2]>]) -> Vec<u32> {
    let sample = |[x, y]: [f32; 2]| {
        let at = y as usize * plane.width + x as usize;
        let across = x - (x as usize) as f32;
        let down = y - (y as usize) as f32;
        let row = |at: usize| {
            f32::from(plane.pixels[at]) * (1.0 - across) + f32::from(plane.pixels[at + 1]) * across
        };
        row(at) * (1.0 - down) + row(at + plane.width) * down
    };
    let grey = places.iter().map(|place| place.map_or(0.0, sample)).collect::<Vec<f32>>();
    let mut words = vec![0; places.len()];
    let margin = 2 * SIZE[0] + 2;
    for start in (0..25).map(|step| step / 5 * SIZE[0] + step % 5).filter(|start| *start != margin) {
        let inner = words[margin..places.len() - margin].iter_mut().zip(&grey[margin..]);
        inner
            .zip(&grey[start..])
            .for_each(|((word, centre), other)| *word = *word << 1 | u32::from(other < centre));
    }
    words
}

/// Each left pixel's disparity; NaN where it has no clear one.
#[simd]
fn matched<S: Simd>(_: S, left: &[u32], right: &[u32]) -> Vec<f32> {
    let [width, height] = SIZE;
    let mut rows = vec![[0_u8; DISPARITIES]; width * WINDOW[1]];
    let mut columns = vec![[0_u16; DISPARITIES]; width];
    let mut disparities = vec![f32::NAN; width * height];
    let mut reversed = vec![0; width + DISPARITIES];
    for y in 0..height {
        reversed
            .iter_mut()
            .zip(right[y * width..][..width].iter().rev())
            .for_each(|(slot, word)| *slot = *word);
        for (x, (row, column)) in rows[y % WINDOW[1] * width..].iter_mut().zip(&mut columns).enumerate() {
            for ((cost, sum), other) in row.iter_mut().zip(column).zip(&reversed[width - 1 - x..]) {
                let bits = (left[y * width + x] ^ other).count_ones() as u8;
                *sum = *sum + u16::from(bits) - u16::from(*cost);
                *cost = bits;
            }
        }
        let mut costs: Costs = [0; DISPARITIES];
        for x in (0..width).filter(|_| y + 1 >= WINDOW[1]) {
            let leaving = x.checked_sub(WINDOW[0]).map_or(&[0; DISPARITIES], |x| &columns[x]);
            costs
                .iter_mut()
                .zip(&columns[x])
                .zip(leaving)
                .for_each(|((sum, new), old)| *sum = *sum + new - old);
            if x + 1 >= WINDOW[0] {
                disparities[(y - WINDOW[1] / 2) * width + x - WINDOW[0] / 2] =
                    least(&costs, x + 1 - WINDOW[0]).unwrap_or(f32::NAN);
            }
        }
    }
    disparities
}

/// The disparity of least cost, if it is clear and at most `limit`. A census cost has the shape of a V there.
#[inline(always)]
fn least(costs: &Costs, limit: usize) -> Option<f32> {
    let best =
        costs.iter().zip(0..).map(|(cost, disparity): (&u16, u32)| u32::from(*cost) << 8 | disparity).min()?
            as usize
            & 0xff;
    let rival = costs
        .iter()
        .zip(0..)
        .map(
            |(cost, disparity): (&u16, u16)| {
                if disparity.abs_diff(best as u16) > 2 { *cost } else { u16::MAX }
            },
        )
        .min()?;
    let [before, cost, after] =
        [*costs.get(best.checked_sub(1)?)?, costs[best], *costs.get(best + 1)?].map(f32::from);
    let is_clear =
        best <= limit && cost < (UNIQUE.0 * f32::from(rival)).min(UNIQUE.1 * (WINDOW[0] * WINDOW[1]) as f32);
    is_clear.then(|| best as f32 + 0.5 * (before - after) / (before.max(after) - cost).max(1.0))
}
