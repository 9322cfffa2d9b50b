//! PCL's point cloud files: ascii, binary and binary_compressed.

use super::point_file::{Encoding, Layout, count, header};
use crate::error::{Malformed, Parsed};
use crate::limits::{self, Limit};
use crate::message::cloud::{Field, Scalar};
use crate::message::wire::Reader;

/// LZF cannot expand its input by more than this factor.
const MAX_LZF_RATIO: usize = 100;

/// What the header says, and the bytes after it.
pub(crate) fn layout(bytes: &[u8]) -> Parsed<(Layout, &[u8])> {
    let (lines, body) = header(bytes, "DATA")?;
    let entry = |key: &str| {
        lines.iter().find(|words| words.first() == Some(&key)).map_or(&[][..], |words| &words[1..])
    };
    let word = |key: &str, i: usize| {
        entry(key).get(i).copied().ok_or_else(|| Malformed(format!("its header lacks {key}")))
    };
    let points = word("POINTS", 0)
        .and_then(count)
        .or_else(|_| -> Parsed<usize> { Ok(count(word("WIDTH", 0)?)? * count(word("HEIGHT", 0)?)?) })?;

    let mut fields = Vec::new();
    let mut names = Vec::new();
    let mut point_step = 0;
    for (i, name) in entry("FIELDS").iter().enumerate() {
        let scalar = scalar(word("TYPE", i)?, word("SIZE", i)?)?;
        let length = word("COUNT", i).map_or(Ok(1), count)?.max(1);
        limits::POINT_BYTES.check(point_step + scalar.size() * length)?;
        fields.push(Field::new(name, scalar, point_step));
        names.extend(std::iter::repeat_n((*name).to_owned(), length));
        point_step += scalar.size() * length;
    }
    let encoding = match word("DATA", 0)? {
        "ascii" => Encoding::Text,
        "binary" => Encoding::LittleEndian,
        "binary_compressed" => Encoding::Compressed,
        other => return Err(Malformed(format!("the data format `{other:.20}` is unknown"))),
    };
    Ok((Layout { fields, names, point_step, count: points, encoding }, body))
}

fn scalar(kind: &str, size: &str) -> Parsed<Scalar> {
    Ok(match (kind, size) {
        ("I", "1") => Scalar::I8,
        ("U", "1") => Scalar::U8,
        ("I", "2") => Scalar::I16,
        ("U", "2") => Scalar::U16,
        ("I", "4") => Scalar::I32,
        ("U", "4") => Scalar::U32,
        ("I", "8") => Scalar::I64,
        ("U", "8") => Scalar::U64,
        ("F", "4") => Scalar::F32,
        ("F", "8") => Scalar::F64,
        _ => return Err(Malformed(format!("the type {kind:.9} of size {size:.9} is unknown"))),
    })
}

/// One field of all points after another.
pub(crate) fn decompress(layout: &Layout, body: &[u8], limit: Limit) -> Parsed<Vec<u8>> {
    let mut reader = Reader::ros1(body);
    let stored = reader.size()?;
    let plain = reader.size()?;
    let stored = reader.take(stored)?;
    limit.check(plain)?;
    if plain != layout.count.saturating_mul(layout.point_step) || plain > MAX_LZF_RATIO * stored.len() {
        return Err(Malformed::because("its sizes do not agree"));
    }
    let columns = lzf::decompress(stored, plain).ok().filter(|columns| columns.len() == plain);
    columns.ok_or_else(|| Malformed::because("its compressed data is damaged"))
}
