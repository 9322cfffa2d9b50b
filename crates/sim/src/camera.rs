//! Cameras: their lenses and mounts, and the images that they take of a textured world.

use std::io::{self, Write};

use rand::Rng;
use surefoot_geometry::intrinsics::{Intrinsics, Model, Pixel};
use surefoot_geometry::{Mat3, Pose, Vec3};
use surefoot_types::CameraRig;

use crate::world::{Block, Ray, World};

/// Seconds between frames.
pub(crate) const PERIOD: f64 = 1.0 / 15.0;

/// Which cameras a rig has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CameraSet {
    /// No camera.
    None,
    /// A pair of distorted pinholes that look ahead.
    Stereo,
    /// A pair of fisheyes that look ahead, and one that looks to the left. The thigh unit has them.
    Fisheyes,
}

impl CameraSet {
    /// The lenses of the URDF's `cam0`, `cam1` and so on.
    pub(crate) fn lenses(self) -> Vec<Intrinsics> {
        let intrinsics = |focal, model| Intrinsics {
            focal: Pixel::new(focal, focal + 0.5),
            centre: Pixel::new(161.0, 118.5),
            size: [320, 240],
            model,
        };
        match self {
            Self::None => Vec::new(),
            Self::Stereo => {
                vec![
                    intrinsics(200.0, Model::Unified(0.0, [-0.15, 0.03, 3e-4, -2e-4, 0.0, 0.0, 0.0, 0.0]));
                    2
                ]
            }
            Self::Fisheyes => vec![intrinsics(140.0, Model::Equidistant([-0.02, 0.002, 0.0, 0.0])); 3],
        }
    }
}

/// The direction at each pixel, row after row.
pub(crate) fn rays(intrinsics: &Intrinsics) -> Vec<Option<Vec3>> {
    let [width, height] = intrinsics.size;
    (0..width * height)
        .map(|i| intrinsics.unproject(&Pixel::new((i % width) as f64, (i / width) as f64)))
        .collect()
}

/// One exposure.
pub(crate) struct Shot<'a> {
    pub(crate) world: &'a World,
    pub(crate) passer_by: Option<Block>,
    pub(crate) world_from_camera: Pose,
    /// 1 is normal.
    pub(crate) exposure: f64,
}

impl Shot<'_> {
    pub(crate) fn render(
        &self,
        rays: &[Option<Vec3>],
        intrinsics: &Intrinsics,
        rng: &mut impl Rng,
    ) -> Vec<u8> {
        let light = |own: &Vec3| {
            let origin = self.world_from_camera.translation.vector;
            let direction = self.world_from_camera * own;
            let ray = Ray::new(origin, direction);
            let person = self.passer_by.as_ref().and_then(|person| Some((person, person.hit(&ray)?)));
            let range = self.world.cast(&ray, person.map_or(200.0, |(_, range)| range));
            let point = origin + direction * range;
            // A person's clothes move with them.
            let on_surface = person
                .filter(|(_, own_range)| *own_range == range)
                .map_or(point, |(person, _)| person.local(&point));
            self.exposure * (0.6 + 0.4 * own.z.max(0.0)) * texture(&on_surface, range / intrinsics.focal.x)
        };
        // The sum of two even draws is close enough to a normal noise of two grey levels.
        let mut noise = || 5.0 * f64::from(rng.random::<f32>() - rng.random::<f32>());
        rays.iter().map(|ray| (ray.as_ref().map_or(0.0, light) + noise()).round() as u8).collect()
    }
}

/// Grey cubes of three sizes fill all space at an angle to the walls. Their edges are as soft as the pixel's
/// `footprint` in m, and sizes too fine for it fade out.
pub(crate) fn texture(point: &Vec3, footprint: f64) -> f64 {
    let slanted = Mat3::new(0.36, 0.48, -0.8, -0.8, 0.6, 0.0, 0.48, 0.64, 0.6) * point;
    let layer = |(size, contrast): (f64, f64)| {
        let cells = slanted.add_scalar(1000.0) / size;
        let softness = 2.0 * footprint / size;
        let first = cells.map(|x| x as u32);
        let blend = cells.map(|x| ((x - f64::from(x as u32) - 0.5) / softness + 0.5).clamp(0.0, 1.0));
        let corner = |i: u32| {
            let step = |axis: usize| i >> axis & 1;
            let weight: f64 =
                (0..3).map(|axis| if step(axis) == 1 { blend[axis] } else { 1.0 - blend[axis] }).product();
            let hash = (0..3).fold(17_u32, |hash, axis| {
                (hash ^ (first[axis] + step(axis))).wrapping_mul(0x9e37_79b1).rotate_left(15)
            });
            weight * (f64::from(hash.wrapping_mul(0x85eb_ca6b) >> 24) / 255.0 - 0.5)
        };
        if softness < 1.0 { contrast * (1.0 - softness) * (0..8).map(corner).sum::<f64>() } else { 0.0 }
    };
    120.0 + [(0.6, 110.0), (0.17, 80.0), (0.05, 40.0)].map(layer).iter().sum::<f64>()
}

pub(crate) fn write_camchain(
    out: &mut impl Write,
    cameras: &[(String, &CameraRig)],
    base_from_imu: &Pose,
) -> io::Result<()> {
    for (index, (topic, CameraRig { base_from_camera, intrinsics })) in cameras.iter().enumerate() {
        let rows = base_from_camera.inv_mul(base_from_imu).to_matrix().transpose().data.0;
        let (name, coefficients) = match &intrinsics.model {
            Model::Equidistant(coefficients) => ("equidistant", &coefficients[..]),
            Model::Unified(_, coefficients) => ("radtan", &coefficients[..4]),
            _ => return Err(io::Error::other("no simulated camera has such a lens")),
        };
        writeln!(out, "cam{index}:\n  T_cam_imu: {rows:?}\n  camera_model: pinhole\n  rostopic: {topic}")?;
        writeln!(
            out,
            "  intrinsics: {:?}\n  resolution: {:?}",
            [intrinsics.focal.x, intrinsics.focal.y, intrinsics.centre.x, intrinsics.centre.y],
            intrinsics.size
        )?;
        writeln!(out, "  distortion_model: {name}\n  distortion_coeffs: {coefficients:?}")?;
    }
    Ok(())
}
