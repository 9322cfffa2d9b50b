//! Text files as people and their editors save them.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use serde::de::DeserializeOwned;

use crate::error::{Malformed, Parsed};
use crate::limits::{self, Limit};
use crate::{Error, Result};

/// The first bytes, which tell text from anything else.
const HEAD: u64 = 512;
/// A head with more control characters is binary. Text may have a few strays.
const MAX_CONTROL_CHARACTERS: usize = 8;

/// A file's text with `\n` line ends, from UTF-8, UTF-16 or a Western code page.
pub(crate) fn read_text(path: &Path, limit: Limit) -> Result<String> {
    let mut file = std::fs::File::open(path).map_err(Error::unreadable(path))?;
    let mut bytes = Vec::new();
    let refuse = |cause: Malformed| Error::file(path, cause, "Check that this is the right file.");
    file.by_ref().take(HEAD).read_to_end(&mut bytes).map_err(Error::unreadable(path))?;
    let controls =
        decoded(&bytes).chars().filter(|letter| letter.is_control() && !letter.is_whitespace()).count();
    if controls > MAX_CONTROL_CHARACTERS {
        return Err(refuse(Malformed::because("it is not text in UTF-8, UTF-16 or a Western code page")));
    }
    limit.check(file.metadata().map_or(0, |metadata| metadata.len() as usize)).map_err(refuse)?;
    file.take(limit.most as u64).read_to_end(&mut bytes).map_err(Error::unreadable(path))?;
    limit.check(bytes.len()).map_err(refuse)?;
    let text = decoded(&bytes);
    // Editors leave byte order marks, DOS's end-of-file mark, and no-break spaces.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace(['\r'], "\n").replace('\u{a0}', " "))
}

/// A byte order mark decides the encoding. Without one, it is guessed from the bytes.
fn decoded(bytes: &[u8]) -> Cow<'_, str> {
    let without_mark = match bytes {
        [0, 1..=255, ..] => encoding_rs::UTF_16BE,
        [1..=255, 0, ..] => encoding_rs::UTF_16LE,
        _ if std::str::from_utf8(bytes).is_ok() => encoding_rs::UTF_8,
        _ => encoding_rs::WINDOWS_1252,
    };
    without_mark.decode(bytes).0
}

/// Reads YAML, also in OpenCV's dialect. An empty file gives the default.
pub(crate) fn read_yaml<T: DeserializeOwned + Default>(path: &Path, cure: &str) -> Result<T> {
    let text = read_text(path, limits::SMALL)?;
    // YAML forbids tabs, so each becomes as many spaces as the file's smallest indent.
    let indents = text
        .lines()
        .filter(|line| !line.trim_start().starts_with('#'))
        .filter_map(|line| line.find(|c| c != ' '));
    let tab = " ".repeat(indents.filter(|indent| *indent > 0).min().unwrap_or(2).min(8));
    let plain = |line: &str| match line.starts_with("%YAML") {
        true => "\n".to_owned(),
        false => with_spaced_key(&line.replace("!!opencv-matrix", "").replace('\t', &tab)) + "\n",
    };
    let text: String = text.lines().map(plain).collect();
    let parsed: std::result::Result<Option<T>, _> = serde_saphyr::from_str(&text);
    parsed
        .map(Option::unwrap_or_default)
        .map_err(|error| Error::file(path, error.to_string().trim_start_matches("error: "), cure))
}

/// OpenCV lets a number follow its key's colon with no space, as some of ORB-SLAM's files have it.
fn with_spaced_key(line: &str) -> String {
    let is_key = |key: &str| {
        key.trim_start().chars().all(|letter| letter.is_ascii_alphanumeric() || "._".contains(letter))
    };
    match line.split_once(':') {
        Some((key, value))
            if is_key(key)
                && value.starts_with(|first: char| first.is_ascii_digit() || "-[".contains(first)) =>
        {
            format!("{key}: {value}")
        }
        _ => line.to_owned(),
    }
}

/// The rows of a table with their line numbers, without comments and empty rows.
pub(crate) fn rows(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    text.lines().enumerate().filter_map(|(index, line)| {
        let content = line.split('#').next().unwrap_or_default();
        let cells = content
            .split(|c: char| c.is_whitespace() || c == ',' || c == ';')
            .map(|cell| cell.trim_matches('"'));
        let cells: Vec<&str> = cells.filter(|cell| !cell.is_empty()).collect();
        (!cells.is_empty()).then_some((index + 1, cells))
    })
}

/// A row's cells as finite numbers.
pub(crate) fn numbers(cells: &[&str]) -> Parsed<Vec<f64>> {
    let number = |cell: &&str| {
        cell.parse()
            .ok()
            .filter(|value| limits::is_in_range(*value))
            .ok_or_else(|| Malformed(format!("`{cell:.30}` is not a number below 1e20")))
    };
    cells.iter().map(number).collect()
}
