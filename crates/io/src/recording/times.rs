//! The times of a folder's files, one for each message.

use std::path::{Path, PathBuf};

use surefoot_types::Stamp;

use crate::{Error, Result, limits, table, text};

/// Between files whose times are not given, in ns: most LiDARs sweep at 10 Hz.
const DEFAULT_PERIOD: i64 = 100_000_000;
/// A whole number in a file's name is a date if it is above this, and otherwise counts the files.
const LARGEST_COUNTER: f64 = 1e9;
const CURE: &str =
    "It needs one line per file: seconds with a decimal point, or a date and time as in KITTI.";

/// Each file with its stamp: from a list of times, else from its name, else at 10 Hz.
pub(super) fn stamped(
    folder: &Path,
    files: Vec<PathBuf>,
    warnings: &mut Vec<String>,
) -> Result<Vec<(Stamp, PathBuf)>> {
    let lists =
        ["times.txt", "timestamps.txt", "../times.txt", "../timestamps.txt"].map(|name| folder.join(name));
    let stamps = match lists.iter().find(|list| list.is_file()) {
        Some(list) => listed(list, &files)?,
        None => files.iter().map(|file| named_stamp(number_in(file)?)).collect::<Option<_>>().unwrap_or_else(
            || {
                warnings.push(format!(
                    "{}: no times.txt and no times in the files' names, so 10 Hz is assumed",
                    folder.display()
                ));
                (0..files.len() as i64).map(|index| Stamp(index * DEFAULT_PERIOD)).collect()
            },
        ),
    };
    Ok(stamps.into_iter().zip(files).collect())
}

/// An excerpt has fewer files than times, and the numbers in their names say which.
fn listed(list: &Path, files: &[PathBuf]) -> Result<Vec<Stamp>> {
    let stamp = |(line, cells): (usize, Vec<&str>)| {
        let stamp = match cells[..] {
            [number] => table::stamp(number).ok(),
            [date, time] => calendar_stamp(date, time),
            _ => None,
        };
        stamp.ok_or_else(|| Error::file(list, format!("line {line} is not a time"), CURE))
    };
    let stamps: Vec<Stamp> =
        text::rows(&text::read_text(list, limits::TABLE)?).map(stamp).collect::<Result<_>>()?;
    if stamps.len() == files.len() {
        return Ok(stamps);
    }
    let by_number = |file: &PathBuf| stamps.get(number_in(file)?.parse::<usize>().ok()?).copied();
    let excerpt: Option<Vec<Stamp>> = files.iter().map(by_number).collect();
    excerpt
        .ok_or_else(|| Error::file(list, format!("{} times for {} files", stamps.len(), files.len()), CURE))
}

/// The digits that end a file's name.
fn number_in(file: &Path) -> Option<&str> {
    let stem = file.file_stem()?.to_str()?;
    Some(&stem[stem.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.').len()..])
}

/// None if the number merely counts the files.
fn named_stamp(number: &str) -> Option<Stamp> {
    let is_date = number.contains('.') || number.parse::<f64>().ok()? > LARGEST_COUNTER;
    table::stamp(number).ok().filter(|_| is_date)
}

/// `2011-09-26` and `13:02:25.964389445`, taken as UTC.
fn calendar_stamp(date: &str, time: &str) -> Option<Stamp> {
    let instant: jiff::Timestamp = format!("{date}T{time}Z").parse().ok()?;
    i64::try_from(instant.as_nanosecond()).ok().map(Stamp)
}
