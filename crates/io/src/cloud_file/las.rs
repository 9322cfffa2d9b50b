//! LAS files, and their compressed form LAZ.

use std::fs::File;
use std::io::BufReader;
use std::os::unix::fs::FileExt;

use surefoot_geometry::Vec3;

use super::{RawPoint, Sink};
use crate::error::{Malformed, Parsed};
use crate::limits;

/// The bytes of points that are decoded together.
const BATCH_BYTES: u64 = 1 << 20;
/// An extended record has its length this many bytes after its start.
const RECORD_LENGTH_OFFSET: u64 = 20;
/// The number of the record that holds GeoTIFF's keys.
const GEO_KEYS: u16 = 34_735;
/// GeoTIFF's key for a projection's unit of length, with the values for the foot and the US survey foot.
const KEYS_FOR_FEET: [[u16; 4]; 2] = [[3076, 0, 1, 9002], [3076, 0, 1, 9003]];

pub(super) fn read(file: File, sink: &mut Sink) -> Parsed<()> {
    let damaged = |cause: las::Error| Malformed(format!("it is cut short or damaged: {cause}"));
    check_extended_record(&file, &las::raw::Header::read_from(&file).map_err(damaged)?)?;
    let mut file = BufReader::new(file);
    std::io::Seek::rewind(&mut file)?;
    let mut reader = las::Reader::new(file).map_err(damaged)?;
    let header = reader.header();
    sink.expected = header.number_of_points();
    sink.contents.is_in_feet = header.all_vlrs().any(names_feet);
    let batch = BATCH_BYTES / u64::from(header.point_format().len());
    while sink.is_open() {
        let data = reader.read_points(batch).map_err(damaged)?;
        if data.is_empty() {
            return Err(sink.cut_short());
        }
        let mut colours = data.rgb().into_iter().flatten();
        for (((x, y), z), intensity) in data.x().zip(data.y()).zip(data.z()).zip(data.intensity()) {
            let rgb = <[u16; 3]>::from(colours.next().unwrap_or_default()).map(f32::from);
            sink.push(RawPoint { position: Vec3::new(x, y, z), rgb, intensity: intensity.into() });
        }
    }
    Ok(())
}

/// The library allocates whatever length the first extended record claims.
fn check_extended_record(file: &File, header: &las::raw::Header) -> Parsed<()> {
    let Some(records) = header.evlr else { return Ok(()) };
    let mut length = [0; 8];
    file.read_exact_at(&mut length, records.start_of_first_evlr.saturating_add(RECORD_LENGTH_OFFSET))
        .map_err(|_| Malformed::because("it is cut short"))?;
    limits::RECORD.check(u64::from_le_bytes(length) as usize)
}

/// A coordinate system is given either as GeoTIFF's keys or as well-known text.
fn names_feet(record: &las::Vlr) -> bool {
    if record.record_id == GEO_KEYS {
        let numbers: Vec<u16> = record.data.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect();
        return numbers.as_chunks().0.iter().any(|key| KEYS_FOR_FEET.contains(key));
    }
    record.user_id == "LASF_Projection"
        && String::from_utf8_lossy(&record.data).to_lowercase().contains("foot")
}
