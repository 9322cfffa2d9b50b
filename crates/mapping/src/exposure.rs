//! Follows a painting camera's exposure, and takes it, the response curve and the vignette out of its pixels.

use std::collections::VecDeque;

use surefoot_calibration::{Light, Sample};
use surefoot_geometry::intrinsics::Intrinsics;
use surefoot_geometry::{Pose, Vec3, quantile};
use surefoot_types::{GAMMA, Paint, Painting, Stamp};

use crate::projection::{Projection, Projector};

/// The points that a keyframe keeps.
const POINTS: usize = 200;
/// The seconds between keyframes.
const KEYFRAME_PERIOD: f64 = 0.5;
/// The keyframes that are kept.
const MAX_KEYFRAMES: usize = 12;
/// A keyframe is made only once the camera has moved by this many metres or radians, so that standing adds no drift.
const MIN_MOTION: f64 = 0.05;
/// The map's brightness follows the camera's over this many seconds. That keeps daylight and a cellar both within
/// eight bits, and a thermal camera's mean at what it reads.
const ADAPTATION: f64 = 120.0;
/// The vignette is looked up on a grid with this many cells each way.
const GRID: usize = 48;
/// A thermal image's span is taken from one pixel in so many.
const SPAN_STRIDE: usize = 37;

/// An earlier image's look at some points.
struct Keyframe {
    stamp: Stamp,
    odom_from_camera: Pose,
    /// Its logarithm.
    exposure: f64,
    /// In `odom`.
    points: Vec<(Vec3, Sample)>,
}

pub(crate) struct Exposure {
    light: Light,
    /// Newest first.
    keyframes: VecDeque<Keyframe>,
    /// The logarithm of the latest image's.
    exposure: f64,
    /// The logarithm of the vignette in each cell, about its mean.
    vignette: Vec<f64>,
}

impl Exposure {
    /// None for labels, and for a thermal image that shows nothing.
    pub(crate) fn new(pixels: &Paint, size: [usize; 2]) -> Option<Self> {
        let light = match pixels {
            Paint::Colours(_) => Light::new(size),
            Paint::Temperatures(all) => {
                let some = || {
                    all.iter().step_by(SPAN_STRIDE).map(|own| f64::from(*own)).filter(|own| own.is_finite())
                };
                let span = quantile(some(), 0.95)? - quantile(some(), 0.05)?;
                (span > 0.0).then(|| Light::thermal(size, span))?
            }
            Paint::Labels(_) | Paint::Guesses(_) => return None,
        };
        Some(Self { light, keyframes: VecDeque::new(), exposure: 0.0, vignette: vec![0.0; GRID * GRID] })
    }

    pub(crate) fn light(&self) -> &Light {
        &self.light
    }

    /// Estimates an image's exposure from the keyframes. `seen` are points in `odom` that it shows.
    pub(crate) fn follow(
        &mut self,
        image: &Painting,
        intrinsics: &Intrinsics,
        odom_from_camera: &Pose,
        seen: impl ExactSizeIterator<Item = Vec3>,
    ) {
        let projector = Projector::new(intrinsics, odom_from_camera);
        let sample = |point: &Vec3| {
            let pixel = projector.pixel(&(point - odom_from_camera.translation.vector))?;
            Sample::take(pixel, intrinsics.size, |index| level(&image.pixels, index))
        };
        let is_keyframe = self.keyframes.front().is_none_or(|last| {
            let step = last.odom_from_camera.inv_mul(odom_from_camera);
            image.stamp.since(last.stamp) > KEYFRAME_PERIOD
                && step.translation.vector.norm().max(step.rotation.angle()) > MIN_MOTION
        });

        // A keyframe's error is handed on to all later ones, so it is compared with all that it overlaps.
        let mut sum = 0.0;
        let mut total = 0.0;
        for keyframe in self.keyframes.iter().take(if is_keyframe { MAX_KEYFRAMES } else { 1 }) {
            let pairs: Vec<_> =
                keyframe.points.iter().filter_map(|(point, then)| Some([*then, sample(point)?])).collect();
            if let Some((change, weight)) = self.light.compare(&pairs, is_keyframe) {
                sum += weight * (keyframe.exposure + change);
                total += weight;
            }
        }
        if total > 0.0 {
            self.exposure = sum / total;
        }

        if is_keyframe {
            let stride = seen.len() / POINTS + 1;
            let points = seen.step_by(stride).filter_map(|point| Some((point, sample(&point)?))).collect();
            self.keyframes.push_front(Keyframe {
                stamp: image.stamp,
                odom_from_camera: *odom_from_camera,
                exposure: self.exposure,
                points,
            });
            self.keyframes.truncate(MAX_KEYFRAMES);
            self.adapt();
            self.tabulate_vignette();
        }
    }

    /// The corrected values of the pixels that some projections name. Afterwards those name their places in the result.
    pub(crate) fn correct(&self, pixels: &Paint, projections: &mut [Projection]) -> Paint {
        let [width, height] = self.light.size();
        let cell = |pixel: usize| pixel / width * GRID / height * GRID + pixel % width * GRID / width;
        let named = projections.iter().map(|projection| projection.pixel);
        let corrected = match pixels {
            Paint::Colours(all) => {
                let levels: Vec<f32> = (0..=255)
                    .map(|level| 255.0 * (self.light.irradiance(level) as f32).powf(GAMMA.recip() as f32))
                    .collect();
                let gains: Vec<f32> = self
                    .vignette
                    .iter()
                    .map(|own| (-(own + self.exposure) as f32 / GAMMA as f32).exp())
                    .collect();
                let colour = |pixel: usize| {
                    let gain = gains[cell(pixel)];
                    all[pixel].map(|level| (levels[usize::from(level)] * gain + 0.5) as u8)
                };
                Paint::Colours(named.map(colour).collect())
            }
            Paint::Temperatures(all) => {
                let span = self.light.thermal_span().unwrap_or(0.0);
                Paint::Temperatures(
                    named
                        .map(|pixel| {
                            all[pixel] - (span * (self.vignette[cell(pixel)] + self.exposure)) as f32
                        })
                        .collect(),
                )
            }
            Paint::Labels(all) => Paint::Labels(named.map(|pixel| all[pixel]).collect()),
            Paint::Guesses(all) => Paint::Guesses(named.map(|pixel| all[pixel]).collect()),
        };
        projections.iter_mut().enumerate().for_each(|(index, projection)| projection.pixel = index);
        corrected
    }

    /// Moves the exposure that counts as normal a little towards the present one.
    fn adapt(&mut self) {
        let shift = self.exposure * KEYFRAME_PERIOD / ADAPTATION;
        self.exposure -= shift;
        self.keyframes.iter_mut().for_each(|keyframe| keyframe.exposure -= shift);
    }

    fn tabulate_vignette(&mut self) {
        let [width, height] = self.light.size().map(|side| side as f64 / GRID as f64);
        for (cell, value) in self.vignette.iter_mut().enumerate() {
            *value = self
                .light
                .log_vignette([((cell % GRID) as f64 + 0.5) * width, ((cell / GRID) as f64 + 0.5) * height]);
        }
        let mean = self.vignette.iter().sum::<f64>() / self.vignette.len() as f64;
        self.vignette.iter_mut().for_each(|value| *value -= mean);
    }
}

/// Of a colour, the green stands for all three.
fn level(pixels: &Paint, index: usize) -> f32 {
    match pixels {
        Paint::Colours(all) => all[index][1].into(),
        Paint::Temperatures(all) => all[index],
        Paint::Labels(_) | Paint::Guesses(_) => f32::NAN,
    }
}
