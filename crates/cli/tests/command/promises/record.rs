//! The release's records: one fact a line, with `#` before a comment.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

pub(super) type Facts = BTreeSet<String>;

pub(super) fn in_repository(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(name)
}

pub(super) fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release-0.1").join(name)
}

/// A file's lines, without comments, empty lines and repeated spaces.
pub(super) fn lines_of(file: &Path) -> Vec<String> {
    let text = fs::read_to_string(file).unwrap_or_else(|cause| panic!("{}: {cause}", file.display()));
    text.lines()
        .map(|line| line.split('#').next().unwrap())
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .filter(|line| !line.is_empty())
        .collect()
}

pub(super) fn lines(name: &str) -> Vec<String> {
    let lines = lines_of(&path(name));
    assert!(!lines.is_empty(), "{name} records nothing");
    lines
}

/// Checks that every line of a record is among the facts.
#[track_caller]
pub(super) fn expect_kept(name: &str, facts: &Facts) {
    let mut lost = lines(name);
    lost.retain(|line| !facts.contains(line));
    assert!(lost.is_empty(), "{name} promises {lost:#?}, which are not among {facts:#?}");
}
