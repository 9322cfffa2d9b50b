//! Brings a photo to the size and the range of values that a network was trained on.

use candle_core::{Device, Result, Tensor};
use image::RgbImage;
use image::imageops::{FilterType, resize};

use crate::convolution::FeatureMap;

/// No input is more oblong, in either direction. Other photos are squeezed.
const MAX_ASPECT: f64 = 4.0;

/// What is taken off red, green and blue between 0 and 1, and what they are then divided by.
pub(crate) struct Normalisation {
    pub(crate) mean: [f32; 3],
    pub(crate) deviation: [f32; 3],
}

pub(crate) const IMAGENET: Normalisation =
    Normalisation { mean: [0.485, 0.456, 0.406], deviation: [0.229, 0.224, 0.225] };

/// The size of about a photo's shape that has about so many `cells` of this side in pixels. So every camera's frame
/// takes about the same time.
pub(crate) fn size_for(photo: &RgbImage, cells: usize, side: usize) -> [usize; 2] {
    let aspect = f64::from(photo.width().max(1)) / f64::from(photo.height().max(1));
    let aspect = aspect.clamp(MAX_ASPECT.recip(), MAX_ASPECT);
    [aspect, aspect.recip()].map(|ratio| (cells as f64 * ratio).sqrt().round() as usize * side)
}

pub(crate) fn prepare(
    photo: &RgbImage,
    size: [usize; 2],
    normalisation: &Normalisation,
) -> Result<FeatureMap> {
    let Normalisation { mean, deviation } = normalisation;
    let resized = resize(photo, size[0] as u32, size[1] as u32, FilterType::CatmullRom);
    let normalised = |pixel: &image::Rgb<u8>| {
        [0, 1, 2].map(|channel| (f32::from(pixel[channel]) / 255.0 - mean[channel]) / deviation[channel])
    };
    let values: Vec<f32> = resized.pixels().flat_map(normalised).collect();
    Ok(FeatureMap { pixels: Tensor::from_vec(values, (size[0] * size[1], 3), &Device::Cpu)?, size })
}
