//! Images of every usual encoding, as grey.

use std::io::Cursor;

use surefoot_types::Stamp;

use super::wire::{Header, Writer};
use super::{Kind, Message};
use crate::error::{Malformed, Parsed};
use crate::limits;

/// An image message, not yet decoded.
pub(crate) struct Picture<'a> {
    pub(crate) header: Header,
    /// Of the pixels, or for a compressed image its format.
    pub(crate) encoding: String,
    /// A raw image's width, height and bytes per row.
    layout: Option<[usize; 3]>,
    pub(super) big_endian: bool,
    data: &'a [u8],
}

impl<'a> Picture<'a> {
    pub(crate) fn read(message: &'a Message) -> Parsed<Self> {
        let mut reader = message.reader()?;
        let header = reader.header()?;
        if message.topic.kind == Kind::CompressedImage {
            return Ok(Self {
                header,
                encoding: reader.string()?,
                layout: None,
                big_endian: false,
                data: reader.bytes()?,
            });
        }
        let height = reader.size()?;
        let width = reader.size()?;
        let encoding = reader.string()?;
        let big_endian = reader.u8()? != 0;
        let step = reader.size()?;
        Ok(Self { header, encoding, layout: Some([width, height, step]), big_endian, data: reader.bytes()? })
    }

    /// The width, and the grey pixels row after row.
    pub(crate) fn grey(&self) -> Parsed<(usize, Vec<u8>)> {
        let (width, pixels) = if self.is_raw() { self.unpack() } else { self.decompress() }?;
        let is_mosaic = self.encoding.starts_with("bayer")
            && !self.encoding.contains("compressed bgr")
            && !self.encoding.contains("compressed rgb");
        Ok((width, if is_mosaic { demosaiced(&pixels, width) } else { pixels }))
    }

    pub(super) fn is_raw(&self) -> bool {
        self.layout.is_some()
    }

    pub(super) fn unsupported(&self) -> Malformed {
        Malformed(format!("the encoding `{:.30}` is not supported", self.encoding))
    }

    /// A raw image's width, and its rows without their padding.
    pub(super) fn rows(
        &self,
        pixel_bytes: usize,
    ) -> Parsed<(usize, impl Iterator<Item = &'a [u8]> + use<'a>)> {
        let [width, height, step] = self.layout.unwrap_or_default();
        limits::SIDE.check(width.max(height))?;
        let packed = width * pixel_bytes;
        let step = step.max(packed);
        if width.min(height) == 0 || step * (height - 1) + packed > self.data.len() {
            return Err(Malformed(format!(
                "{width} x {height} pixels do not fit into {} bytes",
                self.data.len()
            )));
        }
        Ok((width, self.data.chunks(step).take(height).map(move |row| &row[..packed])))
    }

    /// `compressedDepth` begins with a format, and the scale and offset of its inverse depths.
    pub(super) fn quantisation(&self) -> Option<[f32; 2]> {
        let header = self.data.get(4..12).filter(|_| self.encoding.contains("compressedDepth"))?;
        Some([0, 1].map(|at| f32::from_le_bytes(header.as_chunks().0[at])))
    }

    pub(super) fn decompressed(&self) -> Parsed<image::DynamicImage> {
        let data = &self.data[if self.quantisation().is_some() { 12 } else { 0 }..];
        let reader = || image::ImageReader::new(Cursor::new(data)).with_guessed_format();
        let broken =
            |cause| Malformed(format!("the `{:.30}` image is no whole JPEG or PNG: {cause}", self.encoding));
        let (width, height) = reader()?.into_dimensions().map_err(broken)?;
        limits::SIDE.check(width.max(height) as usize)?;
        reader()?.decode().map_err(broken)
    }

    fn unpack(&self) -> Parsed<(usize, Vec<u8>)> {
        // The bytes of a channel, the channels of a pixel, and which of them are averaged.
        let (bytes, channels, grey): (usize, usize, &[usize]) = match self.encoding.to_lowercase().as_str() {
            "mono8" | "8uc1" => (1, 1, &[0]),
            "mono16" | "16uc1" => (2, 1, &[0]),
            "rgb8" | "bgr8" | "8uc3" => (1, 3, &[0, 1, 1, 2]),
            "rgba8" | "bgra8" | "8uc4" => (1, 4, &[0, 1, 1, 2]),
            "rgb16" | "bgr16" | "16uc3" => (2, 3, &[0, 1, 1, 2]),
            "rgba16" | "bgra16" | "16uc4" => (2, 4, &[0, 1, 1, 2]),
            "yuv422" | "uyvy" => (1, 2, &[1]),
            "yuv422_yuy2" | "yuyv" => (1, 2, &[0]),
            "nv12" | "nv21" | "nv24" => (1, 1, &[0]),
            bayer if bayer.starts_with("bayer_") => (if bayer.ends_with("16") { 2 } else { 1 }, 1, &[0]),
            _ => return Err(self.unsupported()),
        };
        let (width, rows) = self.rows(bytes * channels)?;
        if (bytes, channels) == (1, 1) {
            return Ok((width, rows.collect::<Vec<_>>().concat()));
        }
        let channel = |pixel: &[u8], i: usize| match (bytes, self.big_endian) {
            (1, _) => u32::from(pixel[i]),
            (_, big_endian) => {
                u32::from(pixel[2 * i + usize::from(!big_endian)]) << 8
                    | u32::from(pixel[2 * i + usize::from(big_endian)])
            }
        };
        let mean = |pixel: &[u8]| {
            (grey.iter().map(|&i| channel(pixel, i)).sum::<u32>() >> grey.len().ilog2()) as u16
        };
        let values: Vec<u16> = rows.flat_map(|row| row.chunks_exact(bytes * channels).map(mean)).collect();
        Ok((
            width,
            if bytes == 1 { values.iter().map(|&value| value as u8).collect() } else { stretched(&values) },
        ))
    }

    fn decompress(&self) -> Parsed<(usize, Vec<u8>)> {
        let decoded = self.decompressed()?;
        let width = decoded.width() as usize;
        let is_deep = decoded.color().bytes_per_pixel() > decoded.color().channel_count();
        Ok((
            width.max(1),
            if is_deep { stretched(&decoded.into_luma16()) } else { decoded.into_luma8().into_raw() },
        ))
    }
}

/// Sixteen bits often hold ten or twelve, or a narrow band of temperatures, so the range in use is kept.
fn stretched(values: &[u16]) -> Vec<u8> {
    let mut sample: Vec<u16> = values.iter().step_by((values.len() / 2000) | 1).copied().collect();
    sample.sort_unstable();
    let at = |rank: usize| sample.get(rank).map_or(0.0, |&value| f32::from(value));
    let low = at(sample.len() / 200);
    let high = at(sample.len().saturating_sub(1 + sample.len() / 200));
    values.iter().map(|&value| ((f32::from(value) - low) * 255.0 / (high - low).max(255.0)) as u8).collect()
}

/// `[1 2 1]` each way gives every pixel of a Bayer mosaic the same mix of red, green and blue.
fn demosaiced(mosaic: &[u8], width: usize) -> Vec<u8> {
    let height = mosaic.len() / width;
    let around = |i: usize, count: usize| {
        [i.abs_diff(1).min(count - 1), i, i, if i + 1 < count { i + 1 } else { i.saturating_sub(1) }]
    };
    let mut grey = Vec::with_capacity(mosaic.len());
    for y in 0..height {
        let rows = around(y, height).map(|y| &mosaic[y * width..][..width]);
        let sums: Vec<u16> = (0..width).map(|x| rows.iter().map(|row| u16::from(row[x])).sum()).collect();
        grey.extend(
            (0..width).map(|x| ((around(x, width).iter().map(|&x| sums[x]).sum::<u16>() + 8) / 16) as u8),
        );
    }
    grey
}

/// A `sensor_msgs/Image` whose rows are `step` bytes apart.
pub(crate) fn encode(
    stamp: Stamp,
    frame: &str,
    encoding: &str,
    [width, step]: [usize; 2],
    data: &[u8],
) -> Vec<u8> {
    let mut writer = Writer::new();
    writer
        .header(stamp, frame)
        .size(data.len() / step.max(1))
        .size(width)
        .string(encoding)
        .u8(0)
        .size(step)
        .bytes(data);
    writer.0
}

pub(crate) fn encode_compressed(stamp: Stamp, frame: &str, format: &str, data: &[u8]) -> Vec<u8> {
    let mut writer = Writer::new();
    writer.header(stamp, frame).string(format).bytes(data);
    writer.0
}

#[cfg(test)]
mod tests {
    use super::*;

    const GREY: [u8; 8] = [0, 30, 60, 90, 120, 150, 200, 255];

    /// Decodes two rows of four pixels, with three bytes of padding after each.
    fn decoded(encoding: &str, pixel: impl Fn(u8) -> Vec<u8>) -> Parsed<Vec<u8>> {
        let data: Vec<u8> =
            GREY.chunks(4).flat_map(|row| row.iter().flat_map(|&grey| pixel(grey)).chain([7; 3])).collect();
        Ok(Picture::read(&Message::image(
            "/image",
            Stamp(0),
            "camera",
            encoding,
            [4, data.len() / 2],
            &data,
        ))?
        .grey()?
        .1)
    }

    #[test]
    fn every_encoding_gives_the_same_grey() {
        assert_eq!(decoded("8UC1", |grey| vec![grey]).unwrap(), GREY);
        assert_eq!(decoded("bgr8", |grey| vec![grey; 3]).unwrap(), GREY);
        assert_eq!(decoded("rgba8", |grey| vec![grey, grey, grey, 9]).unwrap(), GREY);
        assert_eq!(decoded("yuv422", |grey| vec![128, grey]).unwrap(), GREY);
        assert_eq!(decoded("mono16", |grey| (u16::from(grey) * 16).to_le_bytes().into()).unwrap(), GREY);
        assert!(decoded("32FC3", |grey| vec![grey]).unwrap_err().0.contains("32FC3"));
        assert!(decoded("rgb8", |grey| vec![grey]).is_err());

        let mut png = Cursor::new(Vec::new());
        image::GrayImage::from_raw(4, 2, GREY.into())
            .unwrap()
            .write_to(&mut png, image::ImageFormat::Png)
            .unwrap();
        let message = Message::compressed_image("/image", Stamp(0), "camera", "png", png.get_ref());
        assert_eq!(Picture::read(&message).unwrap().grey().unwrap(), (4, GREY.into()));
    }

    #[test]
    fn a_mosaic_of_one_colour_is_even() {
        let mosaic = [[200, 100, 200, 100], [100, 40, 100, 40]].repeat(2).concat();
        let message = Message::image("/image", Stamp(0), "camera", "bayer_rggb8", [4, 4], &mosaic);
        assert_eq!(Picture::read(&message).unwrap().grey().unwrap().1, [110; 16]);
    }
}
