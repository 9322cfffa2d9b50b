//! A camera's response curve and vignette, in the files of TUM's monoVO data set: `pcalib.txt` has the light that
//! gives each of the 256 levels, and `vignette.png` the share of it that reaches each pixel.

use std::io::{self, Cursor, Write};
use std::path::Path;

use image::{ImageBuffer, ImageFormat, ImageReader, Luma};
use surefoot_types::GAMMA;

use crate::{Error, Result, limits, text};

const LEVELS: usize = 256;
/// A pixel is brightened as if at least this share of the light reached it. Less would only be noise.
const MIN_VIGNETTE: f32 = 0.02;

/// Takes both out of an image. The result has the usual gamma, and the same mean brightness.
#[derive(Debug, PartialEq)]
pub(crate) struct Photometry {
    /// What each level becomes.
    levels: Vec<f32>,
    /// The factor on that for each pixel, with the image's size.
    gains: Option<([usize; 2], Vec<f32>)>,
}

impl Photometry {
    pub(crate) fn read(response: Option<&Path>, vignette: Option<&Path>) -> Result<Self> {
        let unchanged = || (0..LEVELS).map(|level| level as f32).collect();
        Ok(Self {
            levels: response.map(read_response).transpose()?.unwrap_or_else(unchanged),
            gains: vignette.map(read_vignette).transpose()?,
        })
    }

    /// The size of the images that it is for, if it has a vignette.
    pub(crate) fn size(&self) -> Option<[usize; 2]> {
        self.gains.as_ref().map(|(size, _)| *size)
    }

    /// Corrects an image that has so many levels for each pixel.
    pub(crate) fn correct(&self, image: &mut [u8], channels: usize) {
        for (index, pixel) in image.chunks_exact_mut(channels).enumerate() {
            let gain = self.gains.as_ref().and_then(|(_, gains)| gains.get(index).copied()).unwrap_or(1.0);
            pixel.iter_mut().for_each(|level| *level = (self.levels[usize::from(*level)] * gain + 0.5) as u8);
        }
    }
}

fn read_response(path: &Path) -> Result<Vec<f32>> {
    let refusal = |cause: String| {
        Error::file(path, cause, "Give a pcalib.txt: 256 rising numbers, with spaces between.")
    };
    let number = |word: &str| {
        let value = word.parse().ok().filter(|value| limits::is_in_range(*value));
        value.ok_or_else(|| refusal(format!("`{word:.30}` is no number")))
    };
    let light: Vec<f64> =
        text::read_text(path, limits::SMALL)?.split_whitespace().map(number).collect::<Result<_>>()?;
    if light.len() != LEVELS {
        return Err(refusal(format!("it has {} numbers", light.len())));
    }
    let span = light[LEVELS - 1] - light[0];
    if !light.is_sorted() || span <= 0.0 {
        return Err(refusal("its numbers do not rise".into()));
    }
    Ok(light.iter().map(|own| (255.0 * ((own - light[0]) / span).powf(GAMMA.recip())) as f32).collect())
}

fn read_vignette(path: &Path) -> Result<([usize; 2], Vec<f32>)> {
    let refusal =
        |cause: String| Error::file(path, cause, "Give a vignette.png: a grey image of the camera's size.");
    let reader = ImageReader::open(path).and_then(ImageReader::with_guessed_format);
    let image = reader
        .map_err(|cause| refusal(cause.to_string()))?
        .decode()
        .map_err(|cause| refusal(cause.to_string()))?
        .into_luma16();
    let brightest =
        image.iter().copied().max().filter(|most| *most > 0).ok_or_else(|| refusal("it is black".into()))?;
    let log_share = |value: &u16| (f32::from(*value) / f32::from(brightest)).max(MIN_VIGNETTE).ln();
    let mean = image.iter().map(|value| f64::from(log_share(value))).sum::<f64>() / image.len() as f64;
    let gains = image.iter().map(|value| ((mean as f32 - log_share(value)) / GAMMA as f32).exp()).collect();
    Ok(([image.width() as usize, image.height() as usize], gains))
}

/// Writes a `pcalib.txt`. `irradiance` is one for white.
pub fn write_response(out: &mut impl Write, irradiance: impl Fn(u8) -> f64) -> io::Result<()> {
    let numbers: Vec<String> =
        (0..=u8::MAX).map(|level| format!("{:.9}", 255.0 * irradiance(level))).collect();
    writeln!(out, "{}", numbers.join(" "))
}

/// Writes a `vignette.png` of 16 bits, from the vignette's logarithm at each pixel, up to a constant.
pub fn write_vignette(
    out: &mut impl Write,
    [width, height]: [usize; 2],
    log_vignette: impl Fn([f64; 2]) -> f64,
) -> io::Result<()> {
    let all: Vec<f64> = (0..width * height)
        .map(|index| log_vignette([(index % width) as f64, (index / width) as f64]))
        .collect();
    let brightest = all.iter().copied().fold(f64::MIN, f64::max);
    let value = |x: u32, y: u32| {
        Luma([(f64::from(u16::MAX) * (all[y as usize * width + x as usize] - brightest).exp()) as u16])
    };
    let mut png = Cursor::new(Vec::new());
    ImageBuffer::from_fn(width as u32, height as u32, value)
        .write_to(&mut png, ImageFormat::Png)
        .map_err(io::Error::other)?;
    out.write_all(png.get_ref())
}
