//! Keypoints for place recognition, after ORB: FAST corners on several scales, with steered BRIEF descriptors.

use std::sync::LazyLock;

use nalgebra::{Matrix2, Vector2};
use surefoot_geometry::Pose;
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_geometry::patch::Plane;
use surefoot_types::{CameraRig, Descriptor, Image, Keypoint, PLACE_PERIOD, Stamp, StereoFrame, View};

use crate::camera::Camera;
use crate::fast::{self, Tile};
use crate::pyramid::two_thirds;

/// Corners that fainter noise than this would hide, in grey levels, are not recognised on another visit.
const KEYPOINT_NOISE: f32 = 2.0;
/// A descriptor compares points within this many pixels of its corner.
const RADIUS: f32 = 13.0;
/// Corners keep this many pixels from the border: room for a distorted pattern and its box filter.
const BORDER: usize = 19;
/// The strongest FAST corners of a tile that are ranked by their Shi-Tomasi score.
const SHORTLIST: usize = 12;
/// The bits of a descriptor.
const BITS: usize = 256;

/// How a frame is described.
#[derive(Clone, Copy)]
struct Style {
    /// Whether each pattern is turned towards its corner's brighter side, so that the camera may roll.
    is_steered: bool,
    /// The tiles, and so the keypoints, for each of the usual ones.
    density: usize,
    /// In pixels.
    min_tile_side: usize,
}

const OF_FRAMES: Style = Style { is_steered: true, density: 1, min_tile_side: fast::MIN_TILE_SIDE };
/// Events leave the shading in doubt, and with it the brighter side. Their grain also decides which of a tile's corners
/// is the best, so more tiles are needed for two visits to share enough.
const OF_EVENTS: Style = Style { is_steered: false, density: 2, min_tile_side: 8 };

/// BRIEF's sampling pattern: the pairs of points that are compared. Saved maps hold descriptors, so this must
/// never change.
static PATTERN: LazyLock<Vec<[Vector2<f32>; 2]>> = LazyLock::new(|| {
    // A linear congruential generator, whose top 24 bits give a number from -1 to 1.
    let mut state = 0x5eed_u64;
    let mut uniform = move || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 40) as f32 / 8_388_608.0 - 1.0
    };
    let in_square = std::iter::repeat_with(|| Vector2::new(uniform(), uniform()) * RADIUS);
    let in_disc: Vec<Vector2<f32>> = in_square.filter(|point| point.norm() < RADIUS).take(4000).collect();
    // Short pairs compare noise. The x axis is steered to the brighter side, so long pairs along it are predictable.
    let is_informative = |[a, b]: &[Vector2<f32>; 2]| {
        (4.0..1.3 * RADIUS).contains(&(a - b).norm()) && (a.x - b.x).abs() < 0.6 * RADIUS
    };
    in_disc.as_chunks().0.iter().copied().filter(is_informative).take(BITS).collect()
});

/// A frame on one scale.
struct Scale<'a> {
    image: &'a Plane,
    /// The frame's pixels along one side of a pixel of this image.
    factor: f32,
    /// About this many tiles cover it, and each gives one keypoint.
    tiles: usize,
}

/// The keypoints that a camera with these intrinsics would give for an image.
pub fn keypoints_of(image: Plane, intrinsics: Intrinsics) -> Vec<Keypoint> {
    describe_in(&camera_with(image, intrinsics), OF_FRAMES)
}

fn camera_with(image: Plane, intrinsics: Intrinsics) -> Camera {
    let mut camera =
        Camera::new(&CameraRig { base_from_camera: Pose::identity(), intrinsics }, &Pose::identity());
    camera.advance(
        Image { camera: 0, stamp: Stamp(0), width: image.width, pixels: image.pixels, event_share: 0.0 },
        0.0,
    );
    camera
}

/// Describes an event pair's images for place recognition, where the camera front end does not track them.
#[derive(Default)]
pub struct PairDescriber {
    described_at: Option<Stamp>,
}

impl PairDescriber {
    /// Each camera's keypoints, if they are due.
    pub fn describe(&mut self, frame: &StereoFrame) -> Option<Vec<View>> {
        if self.described_at.is_some_and(|last| frame.stamp.since(last) <= PLACE_PERIOD) {
            return None;
        }
        self.described_at = Some(frame.stamp);
        let view = |camera: usize| {
            let own = camera_with(frame.images[camera].clone(), frame.cameras[camera].intrinsics);
            View { camera, features: Vec::new(), keypoints: describe_in(&own, OF_EVENTS) }
        };
        Some(vec![view(0), view(1)])
    }
}

/// The keypoints of a camera's latest frame. One that is fused from events and a good frame has both styles, so that
/// it is found again in the dark, and in the maps of frame cameras.
pub(crate) fn describe(camera: &Camera) -> Vec<Keypoint> {
    let styles = [(!camera.is_grainy()).then_some(OF_FRAMES), camera.has_events().then_some(OF_EVENTS)];
    styles.into_iter().flatten().flat_map(|style| describe_in(camera, style)).collect()
}

fn describe_in(camera: &Camera, style: Style) -> Vec<Keypoint> {
    // Two more images between the pyramid's make each scale about 1.4 times the one before.
    let at_two_thirds = two_thirds(camera.level(0));
    let at_one_third = at_two_thirds.halved();
    let mut scales = vec![
        Scale { image: camera.level(0), factor: 1.0, tiles: 190 },
        Scale { image: &at_two_thirds, factor: 1.5, tiles: 130 },
        Scale { image: camera.level(1), factor: 2.0, tiles: 80 },
        Scale { image: &at_one_third, factor: 3.0, tiles: 50 },
    ];
    scales.extend(camera.pyramid().get(2).map(|image| Scale { image, factor: 4.0, tiles: 25 }));

    let mut keypoints = Vec::new();
    for scale in &scales {
        let side = fast::tile_side(scale.image, scale.tiles * style.density, style.min_tile_side);
        let tiles = fast::tiles(scale.image, side, BORDER);
        keypoints.extend(tiles.filter_map(|tile| keypoint(camera, scale, &tile, style)));
    }
    keypoints
}

/// The keypoint at a tile's best corner.
fn keypoint(camera: &Camera, scale: &Scale, tile: &Tile, style: Style) -> Option<Keypoint> {
    let shortlist = fast::corners(scale.image, tile, KEYPOINT_NOISE).into_iter().take(SHORTLIST);
    let scored = shortlist.map(|corner| (corner, shi_tomasi_score(scale.image, corner)));
    let (corner, _) = scored.max_by(|(_, a), (_, b)| a.total_cmp(b))?;
    let corner = subpixel_peak(scale.image, corner);
    let bearing = camera.bearing((corner.add_scalar(0.5) * scale.factor).add_scalar(-0.5))?;
    let pixel_angle = f64::from(scale.factor) / camera.pixels_per_radian(&bearing);
    let mut warp = camera.local_distortion(&bearing)?;
    if style.is_steered {
        warp *= steering(scale.image, corner, &warp)?;
    }
    let descriptor = descriptor(scale.image, corner, &warp)?;
    Some(Keypoint { bearing: bearing.cast().into(), pixel_angle: pixel_angle as f32, descriptor })
}

/// The smaller eigenvalue of the structure tensor around a whole pixel, up to a factor.
fn shi_tomasi_score(plane: &Plane, pixel: Vector2<f32>) -> f32 {
    const WINDOW: [f32; 5] = [1.0, 3.0, 4.0, 3.0, 1.0];
    let centre = pixel.map(|value| value as usize);
    let mut xx = 0.0;
    let mut xy = 0.0;
    let mut yy = 0.0;
    for (row, row_weight) in (centre.y - 2..).zip(WINDOW) {
        for (index, column_weight) in (row * plane.width + centre.x - 2..).zip(WINDOW) {
            let difference =
                |step: usize| f32::from(plane.pixels[index + step]) - f32::from(plane.pixels[index - step]);
            let dx = difference(1);
            let dy = difference(plane.width);
            let weight = row_weight * column_weight;
            xx += weight * dx * dx;
            xy += weight * dx * dy;
            yy += weight * dy * dy;
        }
    }
    xx + yy - ((xx - yy) * (xx - yy) + 4.0 * xy * xy).sqrt()
}

/// The peak of that score near a pixel, by a parabola along each axis.
fn subpixel_peak(plane: &Plane, pixel: Vector2<f32>) -> Vector2<f32> {
    let centre = shi_tomasi_score(plane, pixel);
    let shift = |axis: Vector2<f32>| {
        let before = shi_tomasi_score(plane, pixel - axis);
        let after = shi_tomasi_score(plane, pixel + axis);
        (0.5 * (after - before) / (2.0 * centre - before - after).max(1e-3)).clamp(-1.0, 1.0)
    };
    pixel + Vector2::new(shift(Vector2::x()), shift(Vector2::y()))
}

/// The rotation that points x at the intensity centroid, which is sampled every three pixels through the projection's
/// local `distortion`. None if that leaves the image.
fn steering(plane: &Plane, corner: Vector2<f32>, distortion: &Matrix2<f32>) -> Option<Matrix2<f32>> {
    let mut centroid = Vector2::zeros();
    for offset in (0..81_u8).map(|i| Vector2::new(f32::from(i % 9) - 4.0, f32::from(i / 9) - 4.0) * 3.0) {
        if offset.norm() < RADIUS {
            centroid += offset * f32::from(box_sum(plane, corner + distortion * offset)?);
        }
    }
    let axis = centroid.try_normalize(0.0).unwrap_or_else(Vector2::x);
    Some(Matrix2::new(axis.x, -axis.y, axis.y, axis.x))
}

/// With the pattern under a linear warp. None if it then leaves the image.
fn descriptor(plane: &Plane, corner: Vector2<f32>, warp: &Matrix2<f32>) -> Option<Descriptor> {
    let brightness = |offset: &Vector2<f32>| box_sum(plane, corner + warp * offset);
    let mut words = [0; BITS / 64];
    for (bit, [a, b]) in PATTERN.iter().enumerate() {
        words[bit / 64] |= u64::from(brightness(a)? < brightness(b)?) << (bit % 64);
    }
    Some(Descriptor(words))
}

/// The sum of the 3 x 3 pixels around a point.
#[inline]
fn box_sum(plane: &Plane, point: Vector2<f32>) -> Option<u16> {
    let [left, top] = point.map(|value| (value - 0.5) as usize).into();
    let row = |y: usize| {
        let pixels = plane.pixels.get(y * plane.width + left..)?.first_chunk::<3>()?;
        Some(pixels.map(u16::from).iter().sum::<u16>())
    };
    Some(row(top)? + row(top + 1)? + row(top + 2)?)
}
