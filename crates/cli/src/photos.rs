//! Reads photos and their label images.

use std::path::{Path, PathBuf};

use image::{DynamicImage, ImageDecoder, ImageReader, ImageResult, RgbImage};
use surefoot_io::{Error, Result};
use surefoot_segmenter::LabelImage;
use surefoot_types::BUILT_IN_LABELS;

/// In lower case.
const PHOTO_ENDINGS: [&str; 3] = ["jpg", "jpeg", "png"];

/// Upright, as a phone's photo is shown.
pub(crate) fn read_photo(path: &Path) -> Result<RgbImage> {
    let read = || -> ImageResult<RgbImage> {
        let mut decoder = ImageReader::open(path)?.with_guessed_format()?.into_decoder()?;
        let orientation = decoder.orientation()?;
        image::Limits::default().reserve(decoder.total_bytes())?;
        let mut photo = DynamicImage::from_decoder(decoder)?;
        photo.apply_orientation(orientation);
        Ok(photo.into_rgb8())
    };
    read().map_err(|cause| {
        Error::file(path, format!("cannot read this photo: {cause}"), "Give a JPEG or a PNG.")
    })
}

/// A grey image's levels are its labels, and so are a palette's indices.
pub(crate) fn read_labels(path: &Path) -> Result<LabelImage> {
    let refuse = |cause: String| {
        let cure = format!(
            "Give a grey or indexed PNG whose values are the labels, below {}.",
            BUILT_IN_LABELS.start
        );
        Error::file(path, cause, cure)
    };
    let labels = decode_labels(path).map_err(|cause| refuse(format!("cannot read these labels: {cause}")))?;
    match labels.iter().find(|label| **label >= BUILT_IN_LABELS.start) {
        Some(label) => Err(refuse(format!("it has the label {label}"))),
        None => Ok(labels),
    }
}

/// The `image` crate would turn a palette's indices into colours, and scale the levels of fewer than eight bits.
fn decode_labels(path: &Path) -> std::result::Result<LabelImage, Box<dyn std::error::Error>> {
    let mut reader = png::Decoder::new(std::io::BufReader::new(std::fs::File::open(path)?)).read_info()?;
    let size = reader.output_buffer_size().ok_or("it is too large")?;
    image::Limits::default().reserve_usize(size)?;
    let mut bytes = vec![0; size];
    let png::OutputInfo { width, height, color_type, bit_depth, line_size } =
        reader.next_frame(&mut bytes)?;
    let bits = bit_depth as usize;
    let sample = |row: &[u8], number: usize| match bits {
        16 => u16::from_be_bytes([row[2 * number], row[2 * number + 1]]),
        _ => u16::from(row[number * bits / 8] << (number * bits % 8) >> (8 - bits)),
    };
    let channels = color_type.samples();
    let mut labels = Vec::new();
    for row in bytes.chunks(line_size).take(height as usize) {
        for first in (0..width as usize).map(|x| x * channels) {
            let label = sample(row, first);
            if channels >= 3 && [1, 2].iter().any(|next| sample(row, first + next) != label) {
                return Err("it is in colour".into());
            }
            labels.push(label);
        }
    }
    Ok(LabelImage::from_raw(width, height, labels).ok_or("it is cut short")?)
}

/// A folder's entries in order of name, without the hidden ones. A folder that is missing has none.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listed = match folder.read_dir() {
        Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => return Ok(Vec::new()),
        other => {
            other.and_then(|all| all.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>())
        }
    };
    let mut paths = listed.map_err(|cause| {
        Error::file(folder, format!("cannot read: {cause}"), "Check the path and its permissions.")
    })?;
    paths.retain(|path| !file_name(path).starts_with('.'));
    paths.sort();
    Ok(paths)
}

pub(crate) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// In lower case.
pub(crate) fn ending(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub(crate) fn is_photo(path: &Path) -> bool {
    PHOTO_ENDINGS.contains(&ending(path).as_str())
}

/// Turns a network's failure on a photo into an error for the user.
pub(crate) fn failed_on(path: &Path) -> impl Fn(surefoot_networks::Error) -> Error {
    move |cause| Error::file(path, format!("the network failed on it: {cause}"), "Leave this photo out.")
}
