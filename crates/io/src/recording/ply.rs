//! The vertices of a PLY file.

use super::point_file::{Encoding, Layout, count, header};
use crate::error::{Malformed, Parsed};
use crate::message::cloud::{Field, Scalar};

/// What the header says, and the bytes after it.
pub(crate) fn layout(bytes: &[u8]) -> Parsed<(Layout, &[u8])> {
    let (lines, body) = header(bytes, "end_header")?;
    let mut format = "";
    let mut points = None;
    let mut fields = Vec::new();
    let mut point_step = 0;
    for words in &lines {
        match words[..] {
            ["format", name, ..] => format = name,
            ["element", "vertex", number] => points = Some(count(number)?),
            ["element", ..] if points.is_some() => break,
            ["element", name, number] if number != "0" => {
                return Err(Malformed(format!("its element `{name:.20}` comes before the vertices")));
            }
            ["property", kind, .., name] if points.is_some() => {
                fields.push(Field::new(name, scalar(kind)?, point_step));
                point_step += scalar(kind)?.size();
            }
            _ => {}
        }
    }
    let points = points.ok_or_else(|| Malformed::because("it has no vertices"))?;
    let encoding = match format {
        "ascii" => Encoding::Text,
        "binary_little_endian" => Encoding::LittleEndian,
        "binary_big_endian" => Encoding::BigEndian,
        other => return Err(Malformed(format!("the format `{other:.20}` is unknown"))),
    };
    let names = fields.iter().map(|field| field.name.clone()).collect();
    Ok((Layout { fields, names, point_step, count: points, encoding }, body))
}

fn scalar(kind: &str) -> Parsed<Scalar> {
    Ok(match kind {
        "char" | "int8" => Scalar::I8,
        "uchar" | "uint8" => Scalar::U8,
        "short" | "int16" => Scalar::I16,
        "ushort" | "uint16" => Scalar::U16,
        "int" | "int32" => Scalar::I32,
        "uint" | "uint32" => Scalar::U32,
        "float" | "float32" => Scalar::F32,
        "double" | "float64" => Scalar::F64,
        _ => return Err(Malformed(format!("a vertex property of type `{kind:.20}` cannot be read"))),
    })
}
