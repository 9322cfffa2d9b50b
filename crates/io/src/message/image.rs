//! Images of every usual encoding, as grey.

use std::io::Cursor;

use surefoot_types::Stamp;

use super::wire::{Header, Writer};
use super::{Kind, Message, rvl};
use crate::error::{Malformed, Parsed};
use crate::limits;

/// The bytes before the PNG in a `compressedDepth` image: a format, a scale and an offset.
const DEPTH_HEADER_BYTES: usize = 12;
/// About this many pixels are sampled to find the range that a 16-bit image uses.
const RANGE_SAMPLES: usize = 2000;
/// One sample in this many at each end of that range is ignored, as a dead or hot pixel.
const SAMPLES_PER_OUTLIER: usize = 200;
/// The channels whose mean is a colour pixel's grey. Green counts twice, and red and blue alike in either order.
const LUMA_CHANNELS: &[usize] = &[0, 1, 1, 2];

/// The shape of a raw image.
#[derive(Clone, Copy, Default)]
struct Layout {
    width: usize,
    height: usize,
    /// The bytes from one row to the next.
    step: usize,
}

/// `compressedDepth` stores a float depth as the integer `scale / depth + offset`.
pub(super) struct Quantisation {
    pub(super) scale: f32,
    pub(super) offset: f32,
}

/// How a raw pixel becomes grey.
struct PixelFormat {
    channel_bytes: usize,
    channels: usize,
    /// The channels to average. Their number is a power of two.
    grey_channels: &'static [usize],
}

impl PixelFormat {
    fn of(encoding: &str) -> Option<Self> {
        let format = |channel_bytes, channels, grey_channels: &'static [usize]| {
            Some(Self { channel_bytes, channels, grey_channels })
        };
        match encoding.to_lowercase().as_str() {
            "mono8" | "8uc1" => format(1, 1, &[0]),
            "mono16" | "16uc1" => format(2, 1, &[0]),
            "rgb8" | "bgr8" | "8uc3" => format(1, 3, LUMA_CHANNELS),
            "rgba8" | "bgra8" | "8uc4" => format(1, 4, LUMA_CHANNELS),
            "rgb16" | "bgr16" | "16uc3" => format(2, 3, LUMA_CHANNELS),
            "rgba16" | "bgra16" | "16uc4" => format(2, 4, LUMA_CHANNELS),
            "yuv422" | "uyvy" => format(1, 2, &[1]),
            "yuv422_yuy2" | "yuyv" => format(1, 2, &[0]),
            // These start with a whole plane of luma.
            "nv12" | "nv21" | "nv24" => format(1, 1, &[0]),
            bayer if bayer.starts_with("bayer_") => {
                format(if bayer.ends_with("16") { 2 } else { 1 }, 1, &[0])
            }
            _ => None,
        }
    }
}

/// An image message, not yet decoded.
pub(crate) struct Picture<'a> {
    pub(crate) header: Header,
    /// A raw image's encoding, or a compressed image's format.
    pub(crate) encoding: String,
    /// None for a compressed image.
    layout: Option<Layout>,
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
        Ok(Self {
            header,
            encoding,
            layout: Some(Layout { width, height, step }),
            big_endian,
            data: reader.bytes()?,
        })
    }

    /// The width, and the grey pixels row after row.
    pub(crate) fn grey(&self) -> Parsed<(usize, Vec<u8>)> {
        let (width, pixels) = if self.is_raw() { self.raw_grey() } else { self.compressed_grey() }?;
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
        let Layout { width, height, step } = self.layout.unwrap_or_default();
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

    /// None unless it is a `compressedDepth` image.
    pub(super) fn quantisation(&self) -> Option<Quantisation> {
        let header =
            self.data.get(..DEPTH_HEADER_BYTES).filter(|_| self.encoding.contains("compressedDepth"))?;
        let [scale, offset] = [1, 2].map(|word| f32::from_le_bytes(header.as_chunks().0[word]));
        Some(Quantisation { scale, offset })
    }

    /// The width and the values of a `compressedDepth` image in RVL. None for any other.
    pub(super) fn run_length_decoded(&self) -> Option<Parsed<(usize, Vec<u16>)>> {
        let is_rvl = self.quantisation().is_some() && self.encoding.contains("rvl");
        is_rvl.then(|| rvl::decode(&self.data[DEPTH_HEADER_BYTES..]))
    }

    /// Whether it is a frame of a video, which cannot be decoded alone.
    pub(crate) fn is_video(&self) -> bool {
        let format = self.encoding.to_lowercase().replace('.', "");
        ["h264", "h265", "hevc", "av1", "vp9"].iter().any(|codec| format.contains(codec))
    }

    pub(super) fn decompressed(&self) -> Parsed<image::DynamicImage> {
        let data = &self.data[if self.quantisation().is_some() { DEPTH_HEADER_BYTES } else { 0 }..];
        let reader = || image::ImageReader::new(Cursor::new(data)).with_guessed_format();
        let broken =
            |cause| Malformed(format!("the `{:.30}` image is no whole JPEG or PNG: {cause}", self.encoding));
        let (width, height) = reader()?.into_dimensions().map_err(broken)?;
        limits::SIDE.check(width.max(height) as usize)?;
        reader()?.decode().map_err(broken)
    }

    fn raw_grey(&self) -> Parsed<(usize, Vec<u8>)> {
        let PixelFormat { channel_bytes, channels, grey_channels } =
            PixelFormat::of(&self.encoding).ok_or_else(|| self.unsupported())?;
        let pixel_bytes = channel_bytes * channels;
        let (width, rows) = self.rows(pixel_bytes)?;
        if pixel_bytes == 1 {
            return Ok((width, rows.collect::<Vec<_>>().concat()));
        }
        let channel = |pixel: &[u8], i: usize| match (channel_bytes, self.big_endian) {
            (1, _) => u32::from(pixel[i]),
            (_, big_endian) => {
                u32::from(pixel[2 * i + usize::from(!big_endian)]) << 8
                    | u32::from(pixel[2 * i + usize::from(big_endian)])
            }
        };
        let mean = |pixel: &[u8]| {
            (grey_channels.iter().map(|&i| channel(pixel, i)).sum::<u32>() >> grey_channels.len().ilog2())
                as u16
        };
        let values: Vec<u16> = rows.flat_map(|row| row.chunks_exact(pixel_bytes).map(mean)).collect();
        Ok((
            width,
            if channel_bytes == 1 {
                values.iter().map(|&value| value as u8).collect()
            } else {
                stretched(&values)
            },
        ))
    }

    fn compressed_grey(&self) -> Parsed<(usize, Vec<u8>)> {
        let decoded = self.decompressed()?;
        let width = decoded.width() as usize;
        let has_16_bits = decoded.color().bytes_per_pixel() > decoded.color().channel_count();
        Ok((
            width.max(1),
            if has_16_bits { stretched(&decoded.into_luma16()) } else { decoded.into_luma8().into_raw() },
        ))
    }
}

/// Maps the range that a 16-bit image uses to 8 bits. Such images often hold only ten or twelve bits, or a narrow
/// band of temperatures.
fn stretched(values: &[u16]) -> Vec<u8> {
    // An odd stride meets all colours of a Bayer mosaic.
    let stride = (values.len() / RANGE_SAMPLES) | 1;
    let mut sample: Vec<u16> = values.iter().step_by(stride).copied().collect();
    sample.sort_unstable();
    let at = |rank: usize| sample.get(rank).map_or(0.0, |&value| f32::from(value));
    let low = at(sample.len() / SAMPLES_PER_OUTLIER);
    let high = at(sample.len().saturating_sub(1 + sample.len() / SAMPLES_PER_OUTLIER));
    values.iter().map(|&value| ((f32::from(value) - low) * 255.0 / (high - low).max(255.0)) as u8).collect()
}

/// Grey from a Bayer mosaic. A blur of `[1 2 1]` along both axes gives every pixel the same mix of red, green and
/// blue, whatever the pattern.
fn demosaiced(mosaic: &[u8], width: usize) -> Vec<u8> {
    let height = mosaic.len() / width;
    // The kernel's taps, with the middle one twice, mirrored at the borders.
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
