//! A folder with one scan in each file: KITTI's `.bin`, PCD or PLY. It reads as one PointCloud2 topic.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use surefoot_types::Stamp;

use super::files::{files_ending, read_record};
use super::point_file::PointFile;
use super::source::Source;
use super::{pcd, ply};
use crate::error::Parsed;
use crate::message::cloud::Field;
use crate::message::{Encoding, Message, Topic};
use crate::{Error, Result, limits, text};

/// A KITTI point is four floats: `x y z` and a reflectance.
const KITTI_POINT_BYTES: usize = 16;
/// Between scans whose times are not given, in ns: most LiDARs sweep at 10 Hz.
const DEFAULT_PERIOD: i64 = 100_000_000;
/// A whole number in a file's name is a date if it is above this, and otherwise counts the files.
const LARGEST_COUNTER: f64 = 1e9;
/// In seconds since 1970: the year 2033. A larger number is taken to be in a finer unit.
const LATEST_DATE: f64 = 2e9;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct ScanFile {
    stamp: Stamp,
    path: PathBuf,
}

#[derive(Clone)]
pub(super) struct CloudFolder {
    topic: Arc<Topic>,
    /// In order of time.
    scans: Vec<ScanFile>,
    /// How many of them have been read.
    read: usize,
}

impl CloudFolder {
    /// Looks in the folder itself, and where KITTI's odometry and raw layouts keep their scans.
    pub(super) fn find(path: &Path, warnings: &mut Vec<String>) -> Result<Option<Self>> {
        for folder in ["", "velodyne", "velodyne_points/data", "data"].map(|inner| path.join(inner)) {
            let files =
                if folder.is_dir() { files_ending(&folder, &[".bin", ".pcd", ".ply"])? } else { Vec::new() };
            if !files.is_empty() {
                let stamps = stamps(&folder, &files, warnings)?;
                let mut scans: Vec<_> =
                    stamps.into_iter().zip(files).map(|(stamp, path)| ScanFile { stamp, path }).collect();
                scans.sort();
                let topic = Topic::new("/points", "sensor_msgs/PointCloud2", Encoding::Cdr);
                return Ok(Some(Self { topic, scans, read: 0 }));
            }
        }
        Ok(None)
    }
}

impl Source for CloudFolder {
    fn topics(&self) -> Vec<Arc<Topic>> {
        vec![self.topic.clone()]
    }

    fn next(&mut self, warnings: &mut Vec<String>) -> Parsed<Option<Message>> {
        while let Some(ScanFile { stamp, path }) = self.scans.get(self.read) {
            self.read += 1;
            match read_points(path) {
                Ok(file) => {
                    return Ok(Some(Message {
                        topic: self.topic.clone(),
                        received: *stamp,
                        data: file.encode(*stamp),
                    }));
                }
                Err(cause) => warnings.push(format!("{}: skipped, because {cause}", path.display())),
            }
        }
        Ok(None)
    }

    fn progress(&self) -> f64 {
        self.read as f64 / self.scans.len() as f64
    }
}

fn read_points(path: &Path) -> Parsed<PointFile> {
    let bytes = read_record(path)?;
    match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("pcd") => pcd::parse(&bytes),
        Some("ply") => ply::parse(&bytes),
        _ => PointFile::binary(
            Field::xyz(0),
            KITTI_POINT_BYTES,
            bytes.len().div_ceil(KITTI_POINT_BYTES),
            &bytes,
        ),
    }
}

/// The scans' stamps: from a list of times, else from the files' names, else at 10 Hz.
fn stamps(folder: &Path, files: &[PathBuf], warnings: &mut Vec<String>) -> Result<Vec<Stamp>> {
    let lists =
        ["times.txt", "timestamps.txt", "../times.txt", "../timestamps.txt"].map(|name| folder.join(name));
    if let Some(list) = lists.iter().find(|list| list.is_file()) {
        return listed_stamps(list, files.len());
    }
    let named: Option<Vec<Stamp>> =
        files.iter().map(|file| named_stamp(file.file_stem()?.to_str()?)).collect();
    Ok(named.unwrap_or_else(|| {
        warnings.push(format!(
            "{}: no times.txt and no times in the files' names, so 10 Hz is assumed",
            folder.display()
        ));
        (0..files.len() as i64).map(|index| Stamp(index * DEFAULT_PERIOD)).collect()
    }))
}

fn listed_stamps(list: &Path, count: usize) -> Result<Vec<Stamp>> {
    const CURE: &str =
        "It needs one line per scan: seconds with a decimal point, or a date and time as in KITTI.";
    let stamp = |(line, cells): (usize, Vec<&str>)| {
        let stamp = match cells[..] {
            [number] => number.parse().ok().and_then(number_stamp),
            [date, time] => calendar_stamp(date, time),
            _ => None,
        };
        stamp.ok_or_else(|| Error::file(list, format!("line {line} is not a time"), CURE))
    };
    let stamps: Vec<Stamp> =
        text::rows(&text::read_text(list, limits::TABLE)?).map(stamp).collect::<Result<_>>()?;
    match stamps.len() == count {
        true => Ok(stamps),
        false => Err(Error::file(list, format!("{} times for {count} scans", stamps.len()), CURE)),
    }
}

/// The number that ends a name, unless it merely counts the files.
fn named_stamp(stem: &str) -> Option<Stamp> {
    let number = &stem[stem.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.').len()..];
    number
        .parse()
        .ok()
        .filter(|&value: &f64| number.contains('.') || value > LARGEST_COUNTER)
        .and_then(number_stamp)
}

/// Seconds, or a date in milliseconds, microseconds or nanoseconds.
fn number_stamp(value: f64) -> Option<Stamp> {
    [1.0, 1e3, 1e6, 1e9]
        .map(|unit| value / unit)
        .into_iter()
        .find(|seconds| seconds.abs() < LATEST_DATE)
        .map(Stamp::from_seconds)
}

/// `2011-09-26` and `13:02:25.964389445`, taken as UTC.
fn calendar_stamp(date: &str, time: &str) -> Option<Stamp> {
    let instant: jiff::Timestamp = format!("{date}T{time}Z").parse().ok()?;
    i64::try_from(instant.as_nanosecond()).ok().map(Stamp)
}
