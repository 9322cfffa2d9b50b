//! Cameras: their intrinsics, and the images that they take of a textured world.

use rand::RngExt;
use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};
use surefoot_geometry::{Mat3, Pose, Vec3, moved};

use crate::optics::Optics;
use crate::world::{Movers, Ray, World};

/// Seconds between frames.
pub(crate) const PERIOD: f64 = 1.0 / 15.0;
/// A ray that hits nothing ends at this range, in m. No place is as large.
pub(crate) const SKY_RANGE: f64 = 200.0;
/// Pixel noise is this many grey levels times the difference of two uniform draws. That is nearly Gaussian, with a
/// standard deviation of two grey levels, and much cheaper.
const NOISE_SCALE: f64 = 5.0;
/// The texture's mean grey level.
const MEAN_GREY: f64 = 120.0;
/// The texture's scales, so that there are corners to track at every range.
const OCTAVES: [Octave; 3] = [
    Octave { size: 0.6, contrast: 110.0 },
    Octave { size: 0.17, contrast: 80.0 },
    Octave { size: 0.05, contrast: 40.0 },
];

/// Which cameras a rig has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CameraSet {
    /// No camera.
    None,
    /// A pair of distorted pinholes that look ahead.
    Stereo,
    /// A pair of fisheyes that look ahead, and one that looks to the left. The thigh unit has them.
    Fisheyes,
    /// The event cameras' own pixels, which take frames too.
    EventPixels,
}

impl CameraSet {
    /// The intrinsics of the URDF's `cam0`, `cam1` and so on.
    pub(crate) fn intrinsics(self) -> Vec<Intrinsics> {
        let intrinsics = |focal, model| Intrinsics {
            focal: Pixel::new(focal, focal + 0.5),
            centre: Pixel::new(161.0, 118.5),
            size: [320, 240],
            model,
        };
        let pinhole = intrinsics(200.0, Model::Unified(0.0, [-0.15, 0.03, 3e-4, -2e-4, 0.0, 0.0, 0.0, 0.0]));
        let fisheye = intrinsics(140.0, Model::Equidistant([-0.02, 0.002, 0.0, 0.0]));
        match self {
            Self::None => Vec::new(),
            Self::Stereo => vec![pinhole; 2],
            Self::Fisheyes => vec![fisheye; 3],
            Self::EventPixels => vec![event_intrinsics(); 2],
        }
    }
}

/// The depth camera is an ideal pinhole.
pub(crate) fn depth_intrinsics() -> Intrinsics {
    Intrinsics {
        focal: Pixel::repeat(90.0),
        centre: Pixel::new(79.5, 59.5),
        size: [160, 120],
        model: Model::Unified(0.0, [0.0; 8]),
    }
}

/// Both event cameras are pinholes with radial distortion.
pub(crate) fn event_intrinsics() -> Intrinsics {
    let model = Model::Unified(0.0, [-0.1, 0.02, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    Intrinsics { focal: Pixel::repeat(160.0), centre: Pixel::new(121.0, 88.5), size: [240, 180], model }
}

/// Each pixel's bearing in the camera's frame, row after row. None where the model has no inverse.
pub(crate) fn bearings(intrinsics: &Intrinsics) -> Vec<Option<Vec3>> {
    let [width, height] = intrinsics.size;
    (0..width * height)
        .map(|i| intrinsics.unproject(&Pixel::new((i % width) as f64, (i / width) as f64)))
        .collect()
}

/// The world as one camera sees it at one instant.
pub(crate) struct View<'a> {
    pub(crate) world: &'a World,
    pub(crate) movers: Movers,
    /// At some instants of the exposure, over which the image is averaged.
    pub(crate) world_from_camera: Vec<Pose>,
    pub(crate) base_from_camera: Pose,
    pub(crate) optics: Optics,
    /// A factor on every pixel's brightness; 1 is normal.
    pub(crate) exposure: f64,
}

impl View<'_> {
    /// The grey image, row after row.
    pub(crate) fn render(
        &self,
        bearings: &[Option<Vec3>],
        intrinsics: &Intrinsics,
        rng: &mut impl RngExt,
    ) -> Vec<u8> {
        let pixel = |bearing: &Option<Vec3>| {
            let seen_from =
                |pose| bearing.map_or(0.0, |bearing| self.brightness(pose, &bearing, intrinsics.focal.x));
            let light = self.world_from_camera.iter().map(seen_from).sum::<f64>();
            let brightness = self.optics.response(light / self.world_from_camera.len() as f64);
            let noise = NOISE_SCALE * f64::from(rng.random::<f32>() - rng.random::<f32>());
            (brightness + noise).round() as u8
        };
        bearings.iter().map(pixel).collect()
    }

    /// The grey level along a bearing, before noise.
    fn brightness(&self, world_from_camera: &Pose, bearing: &Vec3, focal: f64) -> f64 {
        let origin = world_from_camera.translation.vector;
        let direction = world_from_camera * bearing;
        let ray = Ray::new(origin, direction);
        let mover = self.movers.first_hit(&ray);
        let range = self.world.range(&ray, mover.map_or(SKY_RANGE, |(_, range)| range));
        let point = origin + direction * range;
        let footprint = range / focal;
        let grey = match mover {
            // A mover's texture is fixed in its own frame, and keeps its contrast.
            Some((block, own)) if own == range => texture(&block.local(&point), footprint),
            _ => MEAN_GREY + self.optics.contrast * (texture(&point, footprint) - MEAN_GREY),
        };
        let dot = self.optics.projected_light(&moved(&self.base_from_camera, &(bearing * range)));
        self.exposure * Optics::vignette(bearing) * (grey + dot)
    }
}

/// The grey level at a point, seen by a pixel that covers `footprint` metres there.
///
/// Cubes of random greys fill all space, at an angle to the walls, so every surface shows corners.
pub(crate) fn texture(point: &Vec3, footprint: f64) -> f64 {
    let slanted = Mat3::new(0.36, 0.48, -0.8, -0.8, 0.6, 0.0, 0.48, 0.64, 0.6) * point;
    // The cubes are indexed without a sign.
    let positive = slanted.add_scalar(1000.0);
    MEAN_GREY + OCTAVES.iter().map(|octave| octave.grey(&positive, footprint)).sum::<f64>()
}

/// One scale of the texture.
struct Octave {
    /// A cube's side, in m.
    size: f64,
    /// From the darkest cube to the brightest, in grey levels.
    contrast: f64,
}

impl Octave {
    /// What it adds to the grey level. Against aliasing, edges are blurred over two pixels, and cubes that are too
    /// small for that fade out.
    fn grey(&self, point: &Vec3, footprint: f64) -> f64 {
        let cells = point / self.size;
        let blur = 2.0 * footprint / self.size;
        let first = cells.map(|x| x as u32);
        let blend = cells.map(|x| ((x - f64::from(x as u32) - 0.5) / blur + 0.5).clamp(0.0, 1.0));
        // The weighted grey of one of the eight nearest cubes, from a hash of its index.
        let neighbour = |i: u32| {
            let step = |axis: usize| i >> axis & 1;
            let weight: f64 =
                (0..3).map(|axis| if step(axis) == 1 { blend[axis] } else { 1.0 - blend[axis] }).product();
            let hash = (0..3).fold(17_u32, |hash, axis| {
                (hash ^ (first[axis] + step(axis))).wrapping_mul(0x9e37_79b1).rotate_left(15)
            });
            weight * (f64::from(hash.wrapping_mul(0x85eb_ca6b) >> 24) / 255.0 - 0.5)
        };
        if blur < 1.0 { self.contrast * (1.0 - blur) * (0..8).map(neighbour).sum::<f64>() } else { 0.0 }
    }
}
