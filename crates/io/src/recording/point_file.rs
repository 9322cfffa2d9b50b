//! What PCD and PLY files have in common: a header of text lines, then points as text or bytes.

use surefoot_types::Stamp;

use super::pcd;
use crate::error::{Malformed, Parsed};
use crate::limits;
use crate::message::cloud::{Cloud, Field, Scalar};

/// A file whose header has not ended after this many lines is of another kind.
const MAX_HEADER_LINES: usize = 1000;

/// How a file's points are written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Encoding {
    Text,
    LittleEndian,
    BigEndian,
    /// PCL's: one field of all points after another, packed with LZF.
    Compressed,
}

/// What a header says of the points.
pub(crate) struct Layout {
    pub(crate) fields: Vec<Field>,
    /// For each number of a point, the name of its field.
    pub(crate) names: Vec<String>,
    pub(crate) point_step: usize,
    pub(crate) count: usize,
    pub(crate) encoding: Encoding,
}

impl Layout {
    /// The bytes that one point's value of a field takes.
    pub(crate) fn size_of(&self, field: &Field) -> usize {
        let later = self.fields.iter().map(|other| other.offset).find(|offset| *offset > field.offset);
        later.unwrap_or(self.point_step) - field.offset
    }
}

pub(super) struct PointFile {
    fields: Vec<Field>,
    point_step: usize,
    data: Vec<u8>,
    big_endian: bool,
}

impl PointFile {
    /// The points in the `body` that follows a header.
    pub(super) fn new(layout: Layout, body: &[u8]) -> Parsed<Self> {
        limits::POINTS.check(layout.count)?;
        let data = match layout.encoding {
            Encoding::Text => return Self::ascii(&layout.names, layout.count, body),
            Encoding::Compressed => &by_point(&layout, &pcd::decompress(&layout, body, limits::RECORD)?),
            Encoding::LittleEndian | Encoding::BigEndian => body,
        };
        let file = Self::binary(layout.fields, layout.point_step, layout.count, data)?;
        Ok(Self { big_endian: layout.encoding == Encoding::BigEndian, ..file })
    }

    pub(super) fn binary(fields: Vec<Field>, point_step: usize, count: usize, bytes: &[u8]) -> Parsed<Self> {
        let data = bytes
            .get(..count.saturating_mul(point_step))
            .ok_or_else(|| Malformed::because("it is cut short"))?;
        Ok(Self { fields, point_step, data: data.to_vec(), big_endian: false })
    }

    /// `names` has one entry for each number of a point.
    fn ascii(names: &[String], count: usize, bytes: &[u8]) -> Parsed<Self> {
        let mut data = Vec::new();
        for word in String::from_utf8_lossy(bytes).split_whitespace().take(count.saturating_mul(names.len()))
        {
            let value: f64 = word.parse().map_err(|_| Malformed(format!("`{word:.20}` is not a number")))?;
            data.extend(value.to_le_bytes());
        }
        let fields = names.iter().enumerate().map(|(i, name)| Field::new(name, Scalar::F64, 8 * i)).collect();
        Self::binary(fields, 8 * names.len(), count, &data)
    }

    pub(super) fn encode(self, stamp: Stamp, frame: &str) -> Vec<u8> {
        let mut cloud = Cloud::new(stamp, frame, self.fields, self.point_step, &self.data);
        cloud.big_endian = self.big_endian;
        cloud.encode()
    }
}

/// From one field of all points after another, to one point after another.
fn by_point(layout: &Layout, columns: &[u8]) -> Vec<u8> {
    let mut data = vec![0; columns.len()];
    for field in &layout.fields {
        let size = layout.size_of(field);
        let values = columns[field.offset * layout.count..].chunks(size);
        for (point, value) in data.chunks_mut(layout.point_step).zip(values) {
            point[field.offset..][..size].copy_from_slice(value);
        }
    }
    data
}

/// The words of each line up to the one that starts with `last`, and the bytes after it.
pub(super) fn header<'a>(bytes: &'a [u8], last: &str) -> Parsed<(Vec<Vec<&'a str>>, &'a [u8])> {
    let mut lines = Vec::new();
    let mut length = 0;
    for line in bytes.split_inclusive(|&byte| byte == b'\n').take(MAX_HEADER_LINES) {
        length += line.len();
        let text = std::str::from_utf8(line).unwrap_or_default().trim_start_matches('\u{feff}');
        let words: Vec<&str> = text.split_whitespace().collect();
        let is_last = words.first() == Some(&last);
        lines.push(words);
        if is_last {
            return Ok((lines, &bytes[length..]));
        }
    }
    Err(Malformed(format!("its header has no `{last}` line in UTF-8 that ends in a line feed")))
}

pub(super) fn count(word: &str) -> Parsed<usize> {
    word.parse::<u32>()
        .map(|count| count as usize)
        .map_err(|_| Malformed(format!("`{word:.20}` is not a count")))
}
