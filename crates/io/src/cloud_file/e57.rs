//! E57 files. They hold a scan for each station, which is moved by its pose into the site's frame.

use std::fs::File;
use std::io::BufReader;

use e57::{CartesianCoordinate, E57Reader};
use surefoot_geometry::Vec3;

use super::{RawPoint, Sink};
use crate::error::{Malformed, Parsed};
use crate::message::cloud::Scalar;

/// The header has the file's length at this byte.
const LENGTH_OFFSET: usize = 16;

pub(super) fn read(file: File, head: &[u8], sink: &mut Sink) -> Parsed<()> {
    let promised = Scalar::U64.read(head.get(LENGTH_OFFSET..).unwrap_or_default(), false);
    let length = file.metadata()?.len();
    if (length as f64) < promised {
        return Err(Malformed(format!("it is cut short, after {length} of its {promised} bytes")));
    }
    let damaged = |cause: e57::Error| Malformed(format!("it is damaged: {cause}"));
    let mut reader = E57Reader::new(BufReader::new(file)).map_err(damaged)?;
    let scans = reader.pointclouds();
    sink.expected = scans.iter().fold(0, |sum, scan| scan.records.saturating_add(sum));
    for scan in &scans {
        let mut points = reader.pointcloud_simple(scan).map_err(damaged)?;
        points.intensity_to_color(false);
        while sink.is_open()
            && let Some(point) = points.next()
        {
            let point = point.map_err(damaged)?;
            let position = match point.cartesian {
                CartesianCoordinate::Valid { x, y, z } => Vec3::new(x, y, z),
                _ => Vec3::repeat(f64::NAN),
            };
            let rgb = point.color.map_or([0.0; 3], |own| [own.red, own.green, own.blue]);
            sink.push(RawPoint { position, rgb, intensity: point.intensity.unwrap_or(0.0) });
        }
    }
    Ok(())
}
