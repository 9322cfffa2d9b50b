//! Lists folders, and reads files within the limits on memory.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::error::Parsed;
use crate::{Error, Result, limits};

/// The most bytes of a message, or of a chunk of messages.
pub(super) const LARGEST_RECORD: usize = limits::RECORD.most;
/// The first bytes of anything that zstd has compressed.
pub(super) const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

/// The bytes of a file that holds one message.
pub(super) fn read_record(path: &Path) -> Parsed<Vec<u8>> {
    let file = std::fs::File::open(path)?;
    limits::RECORD.check(file.metadata()?.len() as usize)?;
    Ok(read_bounded(file, LARGEST_RECORD)?)
}

/// Reads up to `limit` bytes. The buffer grows with what is really there, so a damaged length costs no memory.
pub(super) fn read_bounded(reader: impl Read, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(limit.min(1 << 16));
    reader.take(limit.min(LARGEST_RECORD) as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// A folder's files with one of these endings, sorted so that `part_2` comes before `part_10`.
pub(super) fn files_ending(folder: &Path, endings: &[&str]) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder).map_err(Error::unreadable(folder))?;
    let name = |path: &PathBuf| path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let wanted = |path: &PathBuf| {
        !name(path).starts_with('.') && endings.iter().any(|ending| name(path).ends_with(ending))
    };
    let mut files: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).filter(wanted).collect();
    // A run of digits sorts by its length first, and so by its value.
    files.sort_by_cached_key(|path| {
        let name = name(path);
        let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
        runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { 0 }, run.to_vec()))
            .collect::<Vec<_>>()
    });
    Ok(files)
}
