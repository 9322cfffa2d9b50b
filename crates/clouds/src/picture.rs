//! Renders one face of a panorama from the cloud's colours, and describes it as a camera would.
//!
//! Each point is blended in as an ellipse that just reaches its neighbours (Zwicker et al., 2001), so a wall is
//! closed and sharp from any distance.

use nalgebra::{Matrix2, Matrix2x3};
use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};
use surefoot_geometry::patch::Plane;
use surefoot_geometry::pose;
use surefoot_places::{CameraView, Corner, InverseDepth};
use surefoot_types::Keypoint;

use crate::cloud::{CHUNK, Chunk, FINEST, LEVELS};
use crate::cube::{Face, Raster};
use crate::panorama::Panorama;
use crate::{Cloud, Vec3f};

/// Focal lengths lie in this range, in pixels. Robots' cameras have about the largest, or twice that.
const FOCALS: [f32; 2] = [200.0, 300.0];
/// Within it, the points' spacing spans a pixel at this distance, in m.
const SHARP_DISTANCE: f32 = 6.0;
/// The pixels beyond the cube's face on each side, where no keypoint can lie.
const BORDER: usize = 20;
/// Nothing nearer or further is drawn, in m.
const DEPTHS: std::ops::Range<f32> = 0.3..30.0;
/// A point's colour reaches this many times the points' spacing.
const REACH: f32 = 1.25;
/// And at least this many pixels, against aliasing.
const MIN_REACH: f32 = 1.1;
/// A pixel with less weight is a hole.
const MIN_WEIGHT: f32 = 1e-3;
/// The error of a keypoint's range, in m.
const RANGE_SIGMA: f32 = 0.01;

/// The images for a cloud whose points lie so many metres apart.
pub(crate) fn raster_for(spacing: f32) -> Raster {
    let focal = (SHARP_DISTANCE / spacing).clamp(FOCALS[0], FOCALS[1]).round();
    Raster { side: 2 * (focal as usize + BORDER), focal }
}

/// The keypoints of one face, with their ranges. The base lies at the eye, along the map's axes.
pub(crate) fn describe(cloud: &Cloud, panorama: &Panorama, face: Face, raster: Raster) -> CameraView {
    let mut canvas = Canvas { raster, sums: vec![[0.0; 2]; raster.side * raster.side] };
    panorama.chunks.iter().for_each(|&number| canvas.paint(&cloud.chunks[number], panorama, face));
    let intrinsics = Intrinsics {
        focal: Pixel::repeat(raster.focal.into()),
        centre: Pixel::repeat(raster.middle().into()),
        size: [raster.side; 2],
        model: Model::Unified(0.0, [0.0; 8]),
    };
    let corner = |keypoint: Keypoint| {
        let bearing = Vec3f::from(keypoint.bearing);
        let range = panorama.range_along(&face.in_map(&bearing)).filter(|_| canvas.is_painted(&bearing))?;
        let inverse_depth = InverseDepth { mean: range.recip(), sigma: RANGE_SIGMA / (range * range) };
        Some(Corner { keypoint, inverse_depth: Some(inverse_depth) })
    };

    let corners =
        surefoot_vision::keypoints_of(canvas.image(), intrinsics).into_iter().filter_map(corner).collect();
    CameraView { camera: 0, base_from_camera: pose(face.map_from_optical(), Default::default()), corners }
}

struct Canvas {
    raster: Raster,
    /// Each pixel's weighted sum of greys, and its sum of weights.
    sums: Vec<[f32; 2]>,
}

/// The ellipse over which a point is blended, in pixels.
struct Footprint {
    /// Gives an offset's squared length, as a share of the way to the rim.
    metric: Matrix2<f32>,
    half_size: [f32; 2],
}

impl Footprint {
    /// Of a disc in the optical frame.
    fn new(centre: &Vec3f, normal: &Vec3f, radius: f32, focal: f32) -> Option<Self> {
        let projection = Matrix2x3::new(1.0, 0.0, -centre.x / centre.z, 0.0, 1.0, -centre.y / centre.z)
            * (radius * focal / centre.z);
        let across = projection * normal;
        let shape = projection * projection.transpose() - across * across.transpose()
            + Matrix2::identity() * MIN_REACH * MIN_REACH;
        Some(Self { metric: shape.try_inverse()?, half_size: [shape.m11.sqrt(), shape.m22.sqrt()] })
    }
}

impl Canvas {
    fn paint(&mut self, chunk: &Chunk, panorama: &Panorama, face: Face) {
        let centre = face.local(&panorama.centre_of(chunk));
        if centre.z > DEPTHS.end || self.raster.bounds(&centre, &Vec3f::repeat(CHUNK as f32 / 2.0)).is_none()
        {
            return;
        }
        // The coarsest level whose cubes are no larger than a pixel.
        let level = ((centre.z / (self.raster.focal * FINEST)).log2() as usize).min(LEVELS - 1);
        let radius = REACH * chunk.spacing(level);
        let corner = (chunk.corner() - panorama.eye.cast()).cast::<f32>();
        for (surfel, points) in chunk.patches(level) {
            let offset = surfel.centre - panorama.eye;
            let centre = face.local(&offset);
            if centre.z < DEPTHS.start || !surfel.is_on_surface() || surfel.is_back(&-offset) {
                continue;
            }
            let Some(footprint) =
                Footprint::new(&centre, &face.local(&surfel.normal), radius, self.raster.focal)
            else {
                continue;
            };
            for point in points {
                let offset = corner + point.offset();
                if let Some(colour) = point.colour().filter(|_| panorama.shows(&offset)) {
                    self.blend(self.raster.project(&face.local(&offset)), &footprint, grey(colour));
                }
            }
        }
    }

    #[inline]
    fn blend(&mut self, [x, y]: [f32; 2], Footprint { metric, half_size }: &Footprint, grey: f32) {
        let columns = self.raster.between(x - half_size[0], x + half_size[0]);
        for row in self.raster.between(y - half_size[1], y + half_size[1]) {
            let down = row as f32 - y;
            let mut across = columns.start as f32 - x;
            for [sum, total] in &mut self.sums[row * self.raster.side..][columns.clone()] {
                let squared =
                    across * (metric.m11 * across + 2.0 * metric.m12 * down) + metric.m22 * down * down;
                let weight = (1.0 - squared).max(0.0).powi(3);
                *sum += weight * grey;
                *total += weight;
                across += 1.0;
            }
        }
    }

    fn is_painted(&self, bearing: &Vec3f) -> bool {
        let [column, row] = self.raster.project(bearing).map(|own| (own + 0.5) as usize);
        self.sums.get(row * self.raster.side + column).is_some_and(|[_, weight]| *weight > MIN_WEIGHT)
    }

    fn image(&self) -> Plane {
        let side = self.raster.side;
        let pixels = filled(&self.sums, side).into_iter().map(|grey| (grey + 0.5) as u8).collect();
        Plane { width: side, height: side, pixels }
    }
}

/// Each pixel's mean. A hole takes that of the image at half the size, so that its rim makes no corners.
fn filled(sums: &[[f32; 2]], side: usize) -> Vec<f32> {
    let half = side.div_ceil(2);
    let mut coarse = vec![[0.0; 2]; half * half];
    for (row, pixels) in sums.chunks(side).enumerate() {
        for (column, own) in pixels.iter().enumerate() {
            let parent = &mut coarse[row / 2 * half + column / 2];
            *parent = [parent[0] + own[0], parent[1] + own[1]];
        }
    }
    let coarse = if side > 1 { filled(&coarse, half) } else { vec![0.0] };
    let mean = |(at, &[sum, weight]): (usize, &[f32; 2])| {
        if weight > MIN_WEIGHT {
            return sum / weight;
        }
        let [rows, columns] =
            [at / side, at % side].map(|own| [own.saturating_sub(1) / 2, own.div_ceil(2).min(half - 1)]);
        rows.iter().flat_map(|row| columns.map(|column| coarse[row * half + column])).sum::<f32>() / 4.0
    };
    sums.iter().enumerate().map(mean).collect()
}

/// The luma of ITU-R BT.601, as cameras' drivers make it.
#[inline]
fn grey([red, green, blue]: [u8; 3]) -> f32 {
    0.299 * f32::from(red) + 0.587 * f32::from(green) + 0.114 * f32::from(blue)
}
