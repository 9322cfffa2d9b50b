//! Recordings of every kind, as one stream of messages in the order that they were received.

pub(crate) mod asl;
mod cloud_folder;
mod discovery;
mod event_file;
mod mcap;
mod pcd;
mod ply;
mod point_file;
mod ros1;
mod sqlite;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::discovery::Part;
use crate::error::Parsed;
use crate::message::{Message, Topic};
use crate::{Error, Result, limits};

const LARGEST_RECORD: usize = limits::RECORD.most;

/// One file, or one folder of files with a message each.
trait Source {
    /// The topics that its index says have messages; none if it has no index.
    fn topics(&self) -> Vec<Arc<Topic>>;

    /// The next message. An error ends the source; lesser trouble goes to `warnings`.
    fn next(&mut self, warnings: &mut Vec<String>) -> Parsed<Option<Message>>;

    /// The share that has been read.
    fn progress(&self) -> f64;
}

/// The parts of one recording, which follow each other in time.
struct Sequence {
    current: Option<(Part, Box<dyn Source>)>,
    later: VecDeque<Part>,
    parts: usize,
    peeked: Option<Message>,
}

impl Sequence {
    fn fill(&mut self, warnings: &mut Vec<String>) {
        while self.peeked.is_none() {
            if let Some((part, source)) = &mut self.current {
                self.peeked = source.next(warnings).unwrap_or_else(|cause| {
                    warnings.push(format!(
                        "{}: cut short or damaged ({cause}); read up to there",
                        part.path.display()
                    ));
                    None
                });
                if self.peeked.is_none() {
                    self.current = None;
                }
            } else {
                let Some(part) = self.later.pop_front() else { return };
                match part.open(warnings) {
                    Ok(source) => self.current = Some((part, source)),
                    Err(cause) => warnings.push(format!("{}: skipped, because {cause}", part.path.display())),
                }
            }
        }
    }

    fn progress(&self) -> f64 {
        let unread = self.current.as_ref().map_or(0.0, |(_, source)| 1.0 - source.progress());
        1.0 - (self.later.len() as f64 + unread) / self.parts as f64
    }
}

/// One or more recordings of the same run, merged. They are streamed, never loaded whole.
pub struct Recording {
    sequences: Vec<Sequence>,
    topics: Vec<Arc<Topic>>,
    warnings: Vec<String>,
}

impl Recording {
    /// Opens bags, bag folders, KITTI or EuRoC folders, folders of PCD or PLY files, or files of events.
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        let mut recording = Self { sequences: Vec::new(), topics: Vec::new(), warnings: Vec::new() };
        for path in paths {
            let mut later: VecDeque<Part> = discovery::parts(path, &mut recording.warnings)?.into();
            let (parts, Some(first)) = (later.len(), later.pop_front()) else { continue };
            let source = first
                .open(&mut recording.warnings)
                .map_err(|cause| Error::file(&first.path, cause, first.cure()))?;
            recording.topics.extend(source.topics());
            recording.sequences.push(Sequence { current: Some((first, source)), later, parts, peeked: None });
        }
        Ok(recording)
    }

    /// The topics that the recordings' indexes promise.
    pub fn topics(&self) -> &[Arc<Topic>] {
        &self.topics
    }

    /// The share that has been read.
    pub fn progress(&self) -> f64 {
        self.sequences.iter().map(Sequence::progress).sum::<f64>() / self.sequences.len().max(1) as f64
    }

    /// What could not be read so far, and what had to be assumed.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl Iterator for Recording {
    type Item = Message;

    fn next(&mut self) -> Option<Message> {
        self.sequences.iter_mut().for_each(|sequence| sequence.fill(&mut self.warnings));
        self.warnings.truncate(100);
        let waiting = self.sequences.iter_mut().filter(|sequence| sequence.peeked.is_some());
        let mut message =
            waiting.min_by_key(|sequence| sequence.peeked.as_ref().map(|m| m.received))?.peeked.take()?;
        // rosbag2 can compress each message alone. CDR never starts with zstd's magic number.
        if message.data.starts_with(&discovery::ZSTD_MAGIC) {
            let plain = zstd::Decoder::new(&message.data[..])
                .and_then(|decoder| read_bounded(decoder, LARGEST_RECORD));
            message.data = plain.unwrap_or(message.data);
        }
        Some(message)
    }
}

/// A file that holds one message.
fn read_record(path: &Path) -> Parsed<Vec<u8>> {
    let file = std::fs::File::open(path)?;
    limits::RECORD.check(file.metadata()?.len() as usize)?;
    Ok(read_bounded(file, LARGEST_RECORD)?)
}

/// Reads up to `limit` bytes. The buffer grows with what is really there, so a false length costs nothing.
fn read_bounded(reader: impl std::io::Read, limit: usize) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(limit.min(1 << 16));
    std::io::Read::read_to_end(&mut reader.take(limit.min(LARGEST_RECORD) as u64), &mut bytes)?;
    Ok(bytes)
}
