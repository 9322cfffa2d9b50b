//! The points of a PLY or PCD file, whose header has been read.

use std::io::{BufRead, BufReader, ErrorKind, Read};

use surefoot_geometry::Vec3;

use super::{RawPoint, Sink};
use crate::error::{Malformed, Parsed};
use crate::limits;
use crate::message::cloud::{Field, Scalar};
use crate::recording::pcd;
use crate::recording::point_file::{Encoding, Layout};

/// The names under which tools write each value. PCL packs red, green and blue into the bits of one number.
const NAMES: [&[&str]; 8] = [
    &["x"],
    &["y"],
    &["z"],
    &["red", "r", "diffuse_red"],
    &["green", "g", "diffuse_green"],
    &["blue", "b", "diffuse_blue"],
    &["intensity", "scalar_intensity", "reflectance", "scalar_reflectance", "reflectivity"],
    &["rgb", "rgba"],
];
/// The place of that one in the list.
const PACKED: usize = 7;

/// The field of each value, if the file has it.
type Fields<'a> = [Option<&'a Field>; NAMES.len()];

pub(super) fn read(layout: &Layout, body: impl Read, sink: &mut Sink) -> Parsed<()> {
    let is_named =
        |field: &Field, names: &[&str]| names.iter().any(|name| field.name.eq_ignore_ascii_case(name));
    let fields = NAMES.map(|names| layout.fields.iter().find(|field| is_named(field, names)));
    if fields[..3].contains(&None) {
        return Err(Malformed::because("its points have no fields `x`, `y` and `z`"));
    }
    sink.expected = layout.count as u64;
    let body = BufReader::with_capacity(1 << 16, body);
    match layout.encoding {
        Encoding::Text => read_text(layout, &fields, body, sink),
        Encoding::Compressed => read_compressed(layout, &fields, body, sink),
        Encoding::LittleEndian | Encoding::BigEndian => read_binary(layout, &fields, body, sink),
    }
}

fn read_binary(layout: &Layout, fields: &Fields, mut body: impl Read, sink: &mut Sink) -> Parsed<()> {
    let mut bytes = vec![0; layout.point_step];
    while sink.is_open() {
        match body.read_exact(&mut bytes) {
            Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => return Err(sink.cut_short()),
            other => other?,
        }
        sink.push(decoded(fields, layout.encoding == Encoding::BigEndian, |field| &bytes[field.offset..]));
    }
    Ok(())
}

fn read_compressed(layout: &Layout, fields: &Fields, body: impl Read, sink: &mut Sink) -> Parsed<()> {
    let mut packed = Vec::new();
    body.take(limits::UNPACKED_CLOUD.most as u64).read_to_end(&mut packed)?;
    let promised = packed.first_chunk().map_or(0, |size| u32::from_le_bytes(*size) as usize);
    limits::UNPACKED_CLOUD.check(promised)?;
    if packed.len() < 8 + promised {
        return Err(sink.cut_short());
    }
    let columns = pcd::decompress(layout, &packed, limits::UNPACKED_CLOUD)?;
    drop(packed);
    while sink.is_open() {
        let number = sink.read() as usize;
        let value = |field: &Field| &columns[field.offset * layout.count + number * layout.size_of(field)..];
        sink.push(decoded(fields, false, value));
    }
    Ok(())
}

fn read_text(layout: &Layout, fields: &Fields, mut body: impl BufRead, sink: &mut Sink) -> Parsed<()> {
    let columns =
        fields.map(|field| layout.names.iter().position(|name| Some(name) == field.map(|own| &own.name)));
    let mut line = Vec::new();
    while sink.is_open() {
        line.clear();
        (&mut body).take(limits::POINT_BYTES.most as u64).read_until(b'\n', &mut line)?;
        let text = String::from_utf8_lossy(&line);
        let words: Vec<&str> = text.split_whitespace().collect();
        if words.len() < layout.names.len() && !line.ends_with(b"\n") {
            return Err(sink.cut_short());
        }
        if words.is_empty() {
            continue;
        }
        let mut values = [0.0_f64; NAMES.len()];
        for (value, column) in values.iter_mut().zip(columns) {
            let Some(column) = column else { continue };
            let word = words.get(column).filter(|_| words.len() == layout.names.len());
            *value = word.and_then(|word| word.parse().ok()).ok_or_else(|| {
                let count = layout.names.len();
                Malformed(format!("point {} is not {count} numbers: `{:.60}`", sink.read() + 1, text.trim()))
            })?;
        }
        // PCL prints the packed bits as an integer. Older tools print the float that they make.
        if values[PACKED].fract() != 0.0 || !(0.0..=f64::from(u32::MAX)).contains(&values[PACKED]) {
            values[PACKED] = (values[PACKED] as f32).to_bits().into();
        }
        sink.push(point(values));
    }
    Ok(())
}

/// The point whose fields begin with these bytes.
fn decoded<'a>(fields: &Fields, is_big_endian: bool, bytes: impl Fn(&Field) -> &'a [u8]) -> RawPoint {
    let value = |index: usize| {
        let Some(field) = fields[index] else { return 0.0 };
        let scalar = if index == PACKED { Scalar::U32 } else { field.scalar };
        scalar.read(bytes(field), is_big_endian)
    };
    point(std::array::from_fn(value))
}

fn point([x, y, z, red, green, blue, intensity, packed]: [f64; NAMES.len()]) -> RawPoint {
    let [_, unpacked @ ..] = (packed as u32).to_be_bytes();
    let rgb = if packed > 0.0 { unpacked.map(f32::from) } else { [red, green, blue].map(|own| own as f32) };
    RawPoint { position: Vec3::new(x, y, z), rgb, intensity: intensity as f32 }
}
