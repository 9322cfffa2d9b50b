//! A site's point cloud as another tool wrote it: PLY, PCD, LAS, LAZ or E57. It is read piece by piece, in double
//! precision, so that neither its size nor a national grid's coordinates matter.

mod e57;
mod las;
mod palette;
mod pcl;

use std::fs::File;
use std::io::{Read, Seek};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use surefoot_geometry::Vec3;

use self::palette::Palette;
pub use self::palette::Shading;
use crate::error::{Malformed, Parsed};
use crate::recording::{pcd, ply};
use crate::{Error, Result};

/// The points that are handed on together. The first of these batches also shows the range of the intensities.
const BATCH: usize = 1 << 18;
/// A header of text ends within this many bytes.
const HEAD: u64 = 1 << 20;
/// No coordinate on Earth is larger, even in millimetres.
const MAX_COORDINATE: f64 = 1e11;

/// A point of a cloud.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CloudPoint {
    /// In the file's own axes and unit.
    pub position: Vec3,
    /// Red, green and blue; or its intensity as a grey.
    pub colour: Option<[u8; 3]>,
}

/// What a file held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contents {
    /// The points that were handed on.
    pub points: u64,
    /// Those without a valid position, as scanners write for rays that hit nothing.
    pub invalid: u64,
    /// Where the colours came from.
    pub shading: Shading,
    /// Its coordinate system says that it is in feet.
    pub is_in_feet: bool,
}

/// A point with its file's own numbers. Those that it lacks are zero.
#[derive(Clone, Copy, Default)]
struct RawPoint {
    position: Vec3,
    rgb: [f32; 3],
    intensity: f32,
}

/// Takes a batch, and the share of the file that has been read. It returns false once it wants no more.
type Taker<'a> = &'a mut dyn FnMut(&[CloudPoint], f64) -> bool;

/// Gathers a reader's points into batches.
struct Sink<'a> {
    take: Taker<'a>,
    batch: Vec<RawPoint>,
    palette: Palette,
    /// As many as the header promises.
    expected: u64,
    contents: Contents,
    is_wanted: bool,
}

/// Gives a file's points to `take`, batch by batch and with the share that has been read, until that returns false.
pub fn read(path: &Path, mut take: impl FnMut(&[CloudPoint], f64) -> bool) -> Result<Contents> {
    let mut file = File::open(path).map_err(Error::unreadable(path))?;
    let mut head = Vec::new();
    (&mut file).take(HEAD).read_to_end(&mut head).map_err(Error::unreadable(path))?;
    let mut sink = Sink {
        take: &mut take,
        batch: Vec::new(),
        palette: Palette::default(),
        expected: 0,
        contents: Contents { points: 0, invalid: 0, shading: Shading::None, is_in_feet: false },
        is_wanted: true,
    };
    // The decoders of LAZ and E57 are others', and may not have foreseen every kind of damage.
    catch_unwind(AssertUnwindSafe(|| read_format(file, &head, &mut sink)))
        .unwrap_or_else(|_| Err(Malformed::because("it is damaged")))
        .map_err(|cause| {
            Error::file(path, cause, "Copy or export it again, as PLY, PCD, LAS, LAZ or E57.")
        })?;
    sink.flush();
    if sink.contents.points == 0 {
        let cause = match sink.contents.invalid {
            0 => "it is empty: it has no points".to_owned(),
            invalid => format!("it is empty: none of its {invalid} points has a valid position"),
        };
        return Err(Error::file(path, cause, "Export it again, with its points selected."));
    }
    Ok(Contents { shading: sink.palette.shading(), ..sink.contents })
}

/// The first bytes tell the format, whatever the file's name.
fn read_format(mut file: File, head: &[u8], sink: &mut Sink) -> Parsed<()> {
    let text = String::from_utf8_lossy(&head[..head.len().min(4096)]);
    if head.is_empty() {
        Ok(())
    } else if head.starts_with(b"LASF") {
        file.rewind()?;
        las::read(file, sink)
    } else if head.starts_with(b"ASTM-E57") {
        file.rewind()?;
        e57::read(file, head, sink)
    } else if text.trim_start_matches('\u{feff}').trim_start().starts_with("ply") {
        let (layout, body) = ply::layout(head)?;
        pcl::read(&layout, body.chain(file), sink)
    } else if text.contains("FIELDS") {
        let (layout, body) = pcd::layout(head)?;
        pcl::read(&layout, body.chain(file), sink)
    } else {
        Err(Malformed::because(
            "it is no point cloud of a known kind, or its header is neither ASCII nor UTF-8",
        ))
    }
}

impl Sink<'_> {
    fn push(&mut self, point: RawPoint) {
        if point.position.iter().all(|value| value.abs() < MAX_COORDINATE) {
            self.contents.points += 1;
            self.batch.push(point);
        } else {
            self.contents.invalid += 1;
        }
        if self.batch.len() == BATCH {
            self.flush();
        }
    }

    fn flush(&mut self) {
        self.palette.learn(&self.batch);
        let coloured =
            |raw: RawPoint| CloudPoint { position: raw.position, colour: self.palette.colour(&raw) };
        let points: Vec<CloudPoint> = self.batch.drain(..).map(coloured).collect();
        let share = self.read() as f64 / self.expected.max(1) as f64;
        self.is_wanted = self.is_wanted && (self.take)(&points, share);
    }

    fn read(&self) -> u64 {
        self.contents.points + self.contents.invalid
    }

    /// Whether another point is to be read.
    fn is_open(&self) -> bool {
        self.is_wanted && self.read() < self.expected
    }

    fn cut_short(&self) -> Malformed {
        Malformed(format!("it is cut short, after {} of its {} points", self.read(), self.expected))
    }
}
