//! What makes real images worse than ideal ones.

use surefoot_geometry::Vec3;
use surefoot_types::GAMMA;

/// The projector's place on the quadruped, between the cameras. It shines along x.
const PROJECTOR: Vec3 = Vec3::new(0.3, 0.0, 0.05);
/// It throws one dot into each square of this side, in rad.
const DOT_SPACING: f64 = 0.05;
/// A dot's standard deviation, in rad.
const DOT_SIGMA: f64 = 0.0032;
/// Its peak, in grey levels.
const DOT_BRIGHTNESS: f64 = 130.0;
/// The grey level that gamma leaves as it is.
const WHITE: f64 = 255.0;

/// The flaws of all frame cameras.
#[derive(Clone, Copy, Debug)]
pub struct Optics {
    /// The share of the texture's contrast that the place has.
    pub contrast: f64,
    /// The exponent from light to grey level.
    pub gamma: f64,
    /// The seconds of an exposure, in which motion blurs the image.
    pub shutter: f64,
    /// Whether the rig throws a pattern of dots.
    pub has_projector: bool,
    /// The seconds by which `cam1` takes its images later than their stamps say.
    pub second_camera_delay: f64,
    /// The seconds from the first row to the last. An image's stamp is the time of its middle row.
    pub readout: f64,
    /// Whether the depth camera's colours have a vignette, a wandering exposure and the usual gamma.
    pub is_colour_raw: bool,
}

impl Optics {
    /// None.
    pub const IDEAL: Self = Self {
        contrast: 1.0,
        gamma: 1.0,
        shutter: 0.0,
        has_projector: false,
        second_camera_delay: 0.0,
        readout: 0.0,
        is_colour_raw: false,
    };
    /// Painted walls in dim light.
    pub const FAINT: Self = Self { contrast: 0.25, gamma: 0.7, shutter: 0.008, ..Self::IDEAL };

    /// The instants that stand for an exposure, in s from its middle.
    pub(crate) fn instants(&self) -> Vec<f64> {
        if self.shutter > 0.0 { vec![-self.shutter / 3.0, 0.0, self.shutter / 3.0] } else { vec![0.0] }
    }

    /// The grey level for an amount of light.
    pub(crate) fn response(&self, light: f64) -> f64 {
        if self.gamma == 1.0 { light } else { WHITE * (light.max(0.0) / WHITE).powf(self.gamma) }
    }

    /// The share of the light along a bearing that reaches the image.
    pub fn vignette(bearing: &Vec3) -> f64 {
        0.6 + 0.4 * bearing.z.max(0.0)
    }

    /// The factor on the levels of the depth camera's colours, along a bearing and at a time in s.
    pub(crate) fn colour_gain(&self, bearing: &Vec3, time: f64) -> f64 {
        let light = Self::vignette(bearing).powi(3) * 0.6 * (0.5 * (1.1 * time).sin()).exp();
        if self.is_colour_raw { light.powf(GAMMA.recip()) } else { 1.0 }
    }

    /// What the projector adds at a point in the base's frame, in grey levels.
    pub(crate) fn projected_light(&self, point: &Vec3) -> f64 {
        let ray = point - PROJECTOR;
        if !self.has_projector || ray.x <= 0.0 {
            return 0.0;
        }
        let in_squares = ray.yz() / (ray.x * DOT_SPACING);
        let square = in_squares.map(f64::floor);
        // Each dot is somewhere in the middle half of its square.
        let scatter = |salt: f64| ((37.0 * square.x + 91.0 * square.y + salt).sin() * 1e4).rem_euclid(0.5);
        let dot = square.add_scalar(0.25) + nalgebra::Vector2::new(scatter(0.0), scatter(1.0));
        DOT_BRIGHTNESS * (-0.5 * ((in_squares - dot) * DOT_SPACING / DOT_SIGMA).norm_squared()).exp()
    }
}
