//! Images that are not tracked: depths, colours, labels and temperatures.

use surefoot_types::Paint;

use super::image::{Picture, Quantisation};
use crate::error::{Malformed, Parsed};

/// What an image topic shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Depths,
    Labels,
    Temperatures,
    Colours,
    Greys,
    /// What a depth camera says about its depths, or any other image that is not used.
    Auxiliary,
}

/// Words in the last part or two of a topic's name that mark an auxiliary image.
const AUXILIARY_WORDS: [&str; 10] = [
    "confidence",
    "conf",
    "disparity",
    "amplitude",
    "noise",
    "variance",
    "uncertainty",
    "error",
    "normals",
    "mask",
];
/// Words that mark an infrared image, which may have 16 bits as depths do.
const INFRARED_WORDS: [&str; 3] = ["ir", "infrared", "intensity"];

impl Picture<'_> {
    /// What it shows, judged by its encoding and the name of its topic.
    pub(crate) fn content(&self, topic: &str) -> Content {
        let topic = topic.to_lowercase();
        let encoding = self.encoding.to_lowercase();
        let is_depth = encoding.starts_with("16uc1")
            || encoding.starts_with("32fc1")
            || encoding.contains("compresseddepth")
            || (encoding.starts_with("mono16") && topic.contains("depth"));
        let is_named_labels = topic.trim_end_matches("/compressed").trim_end_matches('s').ends_with("label");
        let is_colour = ["rgb", "bgr", "uc3", "uc4"].iter().any(|word| encoding.contains(word))
            || (!self.is_raw()
                && !encoding.contains("mono")
                && self.decompressed().is_ok_and(|image| image.color().has_color()));
        let has_word = |words: &[&str]| {
            let mut parts = topic.rsplit('/').filter(|part| !part.starts_with("compressed")).take(2);
            parts.any(|part| part.split('_').any(|word| words.contains(&word)))
        };
        let is_named_depth = topic.rsplit('/').take(2).any(|part| part.contains("depth"));
        if is_named_labels && !is_colour {
            Content::Labels
        } else if has_word(&AUXILIARY_WORDS) || self.is_video() {
            Content::Auxiliary
        } else if has_word(&INFRARED_WORDS) && !is_named_depth && !is_colour {
            Content::Greys
        } else if topic.contains("thermal") && !is_colour {
            Content::Temperatures
        } else if is_depth {
            Content::Depths
        } else if is_colour {
            Content::Colours
        } else {
            Content::Greys
        }
    }

    /// The width, and the depths in m. Integers are millimetres.
    pub(crate) fn depths(&self, unit: f64) -> Parsed<(usize, Vec<f32>)> {
        let (width, mut values) = self.numbers()?;
        if let Some(Quantisation { scale, offset }) = self.quantisation().filter(|_| self.is_float()) {
            values
                .iter_mut()
                .filter(|value| **value > 0.0)
                .for_each(|value| *value = scale / (*value - offset));
        }
        values.iter_mut().for_each(|value| *value *= unit as f32);
        Ok((width, values))
    }

    /// The metres in one count of a depth, by REP 118: floats are metres, and integers millimetres.
    pub(crate) fn usual_depth_unit(&self) -> f64 {
        if self.is_float() { 1.0 } else { 1e-3 }
    }

    fn is_float(&self) -> bool {
        self.encoding.to_lowercase().starts_with("32fc1")
    }

    /// The width, and the pixels as colours, labels or temperatures.
    pub(crate) fn paint(&self, content: Content) -> Parsed<(usize, Paint)> {
        if matches!(content, Content::Colours | Content::Greys) {
            return self.colours().map(|(width, pixels)| (width, Paint::Colours(pixels)));
        }
        let (width, values) = self.numbers()?;
        let labels = |values: Vec<f32>| Paint::Labels(values.into_iter().map(|value| value as u16).collect());
        Ok((width, if content == Content::Labels { labels(values) } else { Paint::Temperatures(values) }))
    }

    /// The width and the values of an image with one channel.
    fn numbers(&self) -> Parsed<(usize, Vec<f32>)> {
        if let Some(decoded) = self.run_length_decoded() {
            return decoded.map(|(width, values)| (width, values.into_iter().map(f32::from).collect()));
        }
        if !self.is_raw() {
            let image = self.decompressed()?;
            let values = match (image.as_luma8(), image.as_luma16()) {
                (Some(bytes), _) => bytes.iter().map(|value| f32::from(*value)).collect(),
                (_, Some(words)) => words.iter().map(|value| f32::from(*value)).collect(),
                _ => return Err(Malformed::because("it has more than one channel")),
            };
            return Ok((image.width().max(1) as usize, values));
        }
        match (self.encoding.to_lowercase().as_str(), self.big_endian) {
            ("mono8" | "8uc1", _) => self.pixels(|[value]| f32::from(value)),
            ("mono16" | "16uc1", false) => self.pixels(|bytes| f32::from(u16::from_le_bytes(bytes))),
            ("mono16" | "16uc1", true) => self.pixels(|bytes| f32::from(u16::from_be_bytes(bytes))),
            ("32fc1", false) => self.pixels(f32::from_le_bytes),
            ("32fc1", true) => self.pixels(f32::from_be_bytes),
            _ => Err(self.unsupported()),
        }
    }

    fn colours(&self) -> Parsed<(usize, Vec<[u8; 3]>)> {
        if !self.is_raw() {
            let image = self.decompressed()?.into_rgb8();
            return Ok((image.width().max(1) as usize, image.as_chunks().0.to_vec()));
        }
        match self.encoding.to_lowercase().as_str() {
            "rgb8" => self.pixels(|rgb| rgb),
            "bgr8" | "8uc3" => self.pixels(|[blue, green, red]| [red, green, blue]),
            "rgba8" => self.pixels(|[red, green, blue, _]| [red, green, blue]),
            "bgra8" | "8uc4" => self.pixels(|[blue, green, red, _]| [red, green, blue]),
            _ => self.grey().map(|(width, greys)| (width, greys.into_iter().map(|grey| [grey; 3]).collect())),
        }
    }

    /// A raw image's width, and its pixels of `N` bytes each, converted by `read`.
    fn pixels<const N: usize, T>(&self, read: impl Fn([u8; N]) -> T) -> Parsed<(usize, Vec<T>)> {
        let (width, rows) = self.rows(N)?;
        let mut pixels = Vec::new();
        rows.for_each(|row| pixels.extend(row.as_chunks().0.iter().map(|bytes| read(*bytes))));
        Ok((width, pixels))
    }
}

#[cfg(test)]
mod tests {
    use image::ImageEncoder;
    use surefoot_types::Stamp;

    use super::*;
    use crate::Message;

    #[test]
    fn every_depth_encoding_gives_metres() {
        let compressed = |format: &str, words: [u16; 2]| {
            let mut data = [0_f32, 3000.0, -500.0].map(f32::to_le_bytes).concat();
            let png = image::codecs::png::PngEncoder::new(&mut data);
            png.write_image(&words.map(u16::to_ne_bytes).concat(), 2, 1, image::ExtendedColorType::L16)
                .unwrap();
            Message::compressed_image("/d", Stamp(0), "d", format, &data)
        };
        for message in [
            Message::image("/d", Stamp(0), "d", "16UC1", [2, 6], &[0xdc, 0x05, 0, 0, 9, 9]),
            Message::image(
                "/d",
                Stamp(0),
                "d",
                "32FC1",
                [2, 8],
                &[1.5_f32, 0.0].map(f32::to_le_bytes).concat(),
            ),
            compressed("16UC1; compressedDepth png", [1500, 0]),
            compressed("32FC1; compressedDepth", [1500, 0]),
        ] {
            let picture = Picture::read(&message).unwrap();
            let (width, depths) = picture.depths(picture.usual_depth_unit()).unwrap();
            assert!(
                picture.content("/d") == Content::Depths
                    && width == 2
                    && (depths[0] - 1.5).abs() < 1e-6
                    && depths[1] == 0.0
            );
        }
    }
}
