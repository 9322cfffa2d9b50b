//! The stage: rectify, match, and triangulate what is sure enough for a map.

use itertools::iproduct;
use surefoot_geometry::Vec3;
use surefoot_types::{Ranges, Shutter, StereoFrame};

use crate::costs::Cost;
use crate::matcher::{Disparities, Matcher};
use crate::rectification::Rectification;

/// A disparity's bend is its second difference with those this many pixels to each side.
const BEND_STEP: usize = 3;
/// It must be under this many pixels.
const MAX_BEND: f32 = 1.3;
/// Where the camera looks down, under this many, also in the rows beside it.
const MAX_BEND_BELOW: f32 = 0.5;
/// That is where a ray falls by more than this sine: 16°.
const MIN_DESCENT: f64 = 0.28;
/// A disparity that is less sure, in pixels, has only been carried over from its neighbours.
const MAX_SIGMA: f32 = 0.5;
/// No point is further than this many baselines.
const MAX_DEPTH_IN_BASELINES: f64 = 40.0;
/// For the map, a depth must be sure to this many baselines. So the reach grows with the rig: some 3 m on a walker, and 13 m on a car.
const MAX_SIGMA_IN_BASELINES: f32 = 0.3;
/// Few of the grainy depths from events are that sure. The map averages them, and gains from more.
const MAX_EVENT_SIGMA_IN_BASELINES: f32 = 0.5;
/// The error of a disparity that free space allows for, in pixels.
const USUAL_SIGMA: f64 = 0.15;
/// The error of a range that does not grow with it, in m.
const RANGE_SIGMA: f32 = 0.003;

/// What one stereo frame has measured.
#[derive(Clone)]
pub struct DepthFrame {
    /// Its points, each with its own uncertainty, in the rectified left camera.
    pub ranges: Ranges,
    /// Those too that are not sure enough for a map. They reach further, which helps to recognise a place by its shape.
    pub rough: Ranges,
    /// The pixels in a row of `depths`.
    pub width: usize,
    /// That camera's depth image in m, row after row; NaN where there is none.
    pub depths: Vec<f32>,
}

/// Dense depth for one stereo pair.
#[derive(Default)]
pub struct DenseStereo {
    rectification: Option<Rectification>,
}

impl DenseStereo {
    /// None if the left camera sees nothing across its baseline.
    pub fn measure(&mut self, frame: StereoFrame) -> Option<DepthFrame> {
        let StereoFrame { stamp, cameras, images: [left, right], shutter, up, has_events } = frame;
        self.rectification.take_if(|known| !known.fits(&cameras));
        let rectification = self.rectification.get_or_insert_with(|| Rectification::new(&cameras));
        let Rectification { base_from_rectified, ref pinhole, baseline, .. } = *rectification;
        let [width, height] = Some(pinhole.size).filter(|size| !size.contains(&0))?;

        let pair = [&rectification.rectify(0, left), &rectification.rectify(1, right)];
        let disparities = Matcher { range: rectification.range(), cost: Cost::default() }.disparities(pair);
        let mut depths =
            trusted_depths(&disparities, rectification, &(base_from_rectified.rotation.inverse() * up));

        let camera_from_rectified = cameras[0].base_from_camera.inv_mul(&base_from_rectified).rotation;
        let point = |index: usize, depths: &[f32]| {
            let depth = Some(depths[index]).filter(|depth| depth.is_finite())?;
            let mut point = pinhole.ray(index) * f64::from(depth);
            if let Some(shutter) = &shutter {
                let row = Shutter::row(rectification.source_row(0, index)?, cameras[0].intrinsics.size[1]);
                point = camera_from_rectified.inverse() * shutter.undo(&(camera_from_rectified * point), row);
            }
            let sigma = point.norm() as f32 * disparities.sigmas[index] / disparities.values[index];
            Some((<[f32; 3]>::from(point.cast()), RANGE_SIGMA + sigma))
        };
        // Neighbours share most of their windows, so every second row and column is enough.
        let sparse = iproduct!((0..height).step_by(2), (0..width).step_by(2));
        let noise = [RANGE_SIGMA, (USUAL_SIGMA / (pinhole.focal * baseline)) as f32];
        let ranges = |depths: &[f32]| {
            let (points, sigmas) = sparse.clone().filter_map(|(y, x)| point(y * width + x, depths)).unzip();
            Ranges { stamp, base_from_sensor: base_from_rectified, noise, points, sigmas }
        };
        let rough = Ranges { sigmas: Vec::new(), ..ranges(&depths) };

        let tolerance =
            baseline as f32 * if has_events { MAX_EVENT_SIGMA_IN_BASELINES } else { MAX_SIGMA_IN_BASELINES };
        for (index, depth) in depths.iter_mut().enumerate() {
            if *depth * disparities.sigmas[index] > tolerance * disparities.values[index] {
                *depth = f32::NAN;
            }
        }
        Some(DepthFrame { ranges: ranges(&depths), rough, width, depths })
    }
}

/// In m, and NaN where a disparity is too unsure. `up` is in the rectified camera.
fn trusted_depths(
    Disparities { values, sigmas }: &Disparities,
    rectification: &Rectification,
    up: &Vec3,
) -> Vec<f32> {
    let pinhole = &rectification.pinhole;
    let [width, height] = pinhole.size;
    let bend =
        |index: usize, step: usize| (values[index - step] + values[index + step] - 2.0 * values[index]).abs();
    let inner = |length: usize, margin: usize| margin..length.saturating_sub(margin);
    let min_disparity = (pinhole.focal / MAX_DEPTH_IN_BASELINES) as f32;
    let mut depths = vec![f32::NAN; values.len()];

    for (y, x) in iproduct!(inner(height, 2 * BEND_STEP), inner(width, BEND_STEP)) {
        let index = y * width + x;
        let disparity = values[index];
        // A pixel at an edge may belong to either side.
        let is_trusted = sigmas[index] < MAX_SIGMA
            && disparity > min_disparity
            && bend(index, BEND_STEP).max(bend(index, BEND_STEP * width)) < MAX_BEND
            && rectification.source_row(0, index).is_some()
            && rectification.source_row(1, index.wrapping_sub(disparity as usize)).is_some();
        // Beyond the edge of a step down, some hang along the ray and would make the tread look longer. Where the ray
        // is nearly level, the same shape is a true tread that is seen edge on.
        let may_hang = || {
            let ray = pinhole.ray(index);
            -ray.dot(up) > MIN_DESCENT * ray.norm()
                && (y + 1 - BEND_STEP..y + BEND_STEP)
                    .any(|y| bend(y * width + x, BEND_STEP * width) > MAX_BEND_BELOW)
        };
        if is_trusted && !may_hang() {
            depths[index] = (pinhole.focal * rectification.baseline) as f32 / disparity;
        }
    }
    depths
}
