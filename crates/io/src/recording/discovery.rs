//! Finds out what a path holds: by a file's first bytes, or a folder's contents.

use std::fs::File;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::files::{ZSTD_MAGIC, files_ending, read_bounded};
use super::listing::Listing;
use super::source::Source;
use super::{asl, cloud_folder, event_file, kitti, mcap, ros1, sqlite, tum_rgbd, unread};
use crate::error::Parsed;
use crate::{Error, Result, text};

/// The first bytes of a file, which tell its format. SQLite's magic number is the longest.
const HEAD_BYTES: usize = 16;
const KINDS: &str = "Give a ROS 2 bag (its folder, .mcap or .db3), a ROS 1 .bag, a KITTI, EuRoC or TUM RGB-D folder, a folder of PCD or PLY files, or events as .raw or .txt.";

enum Format {
    Ros1,
    Mcap,
    Sqlite,
    Events,
    Folder(Listing),
}

/// One file or folder of a recording, not yet opened.
pub(super) struct Part {
    pub(super) path: PathBuf,
    format: Format,
    /// Whether the whole file is compressed with zstd.
    compressed: bool,
}

impl Part {
    fn of_file(path: &Path) -> Result<Self> {
        let open = || File::open(path).map_err(Error::unreadable(path));
        let mut head = read_bounded(open()?, HEAD_BYTES).map_err(Error::unreadable(path))?;
        let compressed = head.starts_with(&ZSTD_MAGIC);
        if compressed {
            head = zstd::Decoder::new(open()?)
                .and_then(|plain| read_bounded(plain, HEAD_BYTES))
                .unwrap_or_default();
        }
        if let Some(refusal) = unread::refusal(path, &head) {
            return Err(refusal);
        }
        let format = match &head[..] {
            [] => return Err(Error::file(path, "the file is empty, or cut off at its start", KINDS)),
            head if head.starts_with(ros1::MAGIC) && !compressed => Format::Ros1,
            head if head.starts_with(::mcap::MAGIC) => Format::Mcap,
            b"SQLite format 3\0" => Format::Sqlite,
            head if event_file::is_event_file(path, head) => Format::Events,
            _ => return Err(Error::file(path, "not a recording of a known kind", KINDS)),
        };
        Ok(Self { path: path.to_owned(), format, compressed })
    }

    /// The advice for the user if it does not open.
    pub(super) fn cure(&self) -> &'static str {
        match self.format {
            Format::Events => "docs/events.md lists the formats of events.",
            _ => "Check that the file is whole, or copy it again from the robot.",
        }
    }

    pub(super) fn open(&self, warnings: &mut Vec<String>) -> Parsed<Box<dyn Source>> {
        Ok(match &self.format {
            Format::Ros1 => Box::new(ros1::Bag::open(&self.path, warnings)?),
            Format::Mcap => mcap::open(&self.path, self.compressed)?,
            Format::Sqlite => Box::new(sqlite::Database::open(&self.path, self.compressed)?),
            Format::Events => Box::new(event_file::EventFile::open(&self.path)?),
            Format::Folder(listing) => Box::new(listing.clone()),
        })
    }
}

/// The files of the recording at `path`, in order.
pub(super) fn parts(path: &Path, warnings: &mut Vec<String>) -> Result<Vec<Part>> {
    if path.ends_with("metadata.yaml") && path.is_file() {
        return parts(&path.with_file_name("."), warnings);
    }
    if !path.is_dir() {
        return Ok(vec![Part::of_file(path)?]);
    }
    let mut files = files_ending(path, &[".mcap", ".db3", ".mcap.zstd", ".db3.zstd", ".bag", ".bag.active"])?;
    // `ros2 bag play` leaves the decompressed file beside the compressed one.
    files.retain(|file| {
        !(file.extension().is_some_and(|ending| ending == "zstd") && file.with_extension("").exists())
    });
    let whole = |listing| {
        Ok(vec![Part { path: path.to_owned(), format: Format::Folder(listing), compressed: false }])
    };
    if let Some(listing) = asl::find(path)? {
        return whole(listing);
    }
    if files.is_empty() {
        return whole(other_folder(path, warnings)?);
    }
    warnings.extend(missing_parts(path));
    let mut parts = vec![Part::of_file(&files[0])?];
    for file in &files[1..] {
        match Part::of_file(file) {
            Ok(part) => parts.push(part),
            Err(_) => warnings.push(format!("{}: skipped, because it is empty or damaged", file.display())),
        }
    }
    Ok(parts)
}

/// A folder of scans, a drive of KITTI or a sequence of TUM's.
fn other_folder(path: &Path, warnings: &mut Vec<String>) -> Result<Listing> {
    if let Some(listing) = tum_rgbd::find(path, warnings)? {
        return Ok(listing);
    }
    let mut listing = Listing::default();
    kitti::add(&mut listing, path, warnings)?;
    cloud_folder::add(&mut listing, path, warnings)?;
    let unread = || files_ending(path, &[""]).ok()?.iter().find_map(|file| unread::refusal(file, &[]));
    listing
        .sorted()
        .ok_or_else(|| unread().unwrap_or_else(|| Error::file(path, "the folder holds no recording", KINDS)))
}

/// A warning for each file that `metadata.yaml` lists but that is not there. Nothing else is read from it.
fn missing_parts(folder: &Path) -> Vec<String> {
    #[derive(Default, Deserialize)]
    struct Metadata {
        rosbag2_bagfile_information: Information,
    }
    #[derive(Default, Deserialize)]
    struct Information {
        relative_file_paths: Vec<PathBuf>,
    }
    let metadata: Metadata = text::read_yaml(&folder.join("metadata.yaml"), "").unwrap_or_default();
    let listed = metadata.rosbag2_bagfile_information.relative_file_paths;
    let paths = listed.iter().map(|listed| folder.join(listed.file_name().unwrap_or_default()));
    let missing = paths.filter(|path| !path.exists() && !path.with_extension("").exists());
    missing.map(|path| format!("{}: listed in metadata.yaml, but missing", path.display())).collect()
}
