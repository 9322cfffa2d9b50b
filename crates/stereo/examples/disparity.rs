//! The product's matcher on a rectified pair: `disparity LEFT RIGHT OUT.png [sgf|census]`.
//!
//! It writes 16 bits in 1/64 pixels, with zero for unknown, and prints the least CPU time of a few runs in seconds.

use std::error::Error;

use cpu_time::ThreadTime;
use image::{ImageBuffer, Luma};
use surefoot_geometry::patch::Plane;
use surefoot_stereo::{Cost, Matcher};

/// The disparities that are tried.
const RANGE: usize = 96;
/// The runs that are timed.
const RUNS: usize = 5;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (left, right, out, cost) = match &arguments[..] {
        [left, right, out] => (left, right, out, Cost::default()),
        [left, right, out, cost] if cost == "sgf" => (left, right, out, Cost::Sgf),
        [left, right, out, cost] if cost == "census" => (left, right, out, Cost::Census),
        _ => return Err("usage: disparity LEFT RIGHT OUT.png [sgf|census]".into()),
    };
    let pair = [read(left)?, read(right)?];
    if [pair[0].width, pair[0].height] != [pair[1].width, pair[1].height] {
        return Err(format!("{left} and {right} differ in size").into());
    }

    let mut values = Vec::new();
    let mut least = f64::INFINITY;
    for _ in 0..RUNS {
        let start = ThreadTime::now();
        values = Matcher { range: RANGE, cost }.disparities(pair.each_ref()).values;
        least = least.min(start.elapsed().as_secs_f64());
    }
    println!("{least}");

    let pixel =
        |x: u32, y: u32| Luma([(64.0 * values[y as usize * pair[0].width + x as usize]).round() as u16]);
    Ok(ImageBuffer::from_fn(pair[0].width as u32, pair[0].height as u32, pixel).save(out)?)
}

fn read(path: &str) -> Result<Plane, String> {
    let image = image::open(path).map_err(|cause| format!("{path}: {cause}"))?.into_luma8();
    Ok(Plane { width: image.width() as usize, height: image.height() as usize, pixels: image.into_raw() })
}
