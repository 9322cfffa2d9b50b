//! Recordings of every kind, as one stream of messages in the order that they were received.

pub(crate) mod asl;
mod cloud_folder;
mod discovery;
mod event_file;
mod event_text;
mod files;
mod kitti;
mod listing;
mod mcap;
pub(crate) mod pcd;
pub(crate) mod ply;
pub(crate) mod point_file;
mod ros1;
mod source;
mod sqlite;
mod times;
mod tum_rgbd;
mod unread;

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

use self::discovery::Part;
use self::files::{LARGEST_RECORD, ZSTD_MAGIC, read_bounded};
use self::source::Source;
use crate::message::{Message, Topic};
use crate::{Error, Result, Standardiser};

/// Later warnings are dropped, so that a folder of damaged files cannot fill the memory.
const MAX_WARNINGS: usize = 100;

/// The part that is being read.
struct OpenPart {
    part: Part,
    source: Box<dyn Source>,
}

/// The parts of one recording, which follow each other in time.
struct Sequence {
    current: Option<OpenPart>,
    later: VecDeque<Part>,
    part_count: usize,
    /// The next message, read ahead to merge sequences by time.
    peeked: Option<Message>,
}

impl Sequence {
    /// Reads the next message into `peeked`, opening later parts as needed. It stays empty at the end.
    fn peek(&mut self, warnings: &mut Vec<String>) {
        while self.peeked.is_none() {
            if let Some(OpenPart { part, source }) = &mut self.current {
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
                    Ok(source) => self.current = Some(OpenPart { part, source }),
                    Err(cause) => warnings.push(format!("{}: skipped, because {cause}", part.path.display())),
                }
            }
        }
    }

    fn progress(&self) -> f64 {
        let unread = self.current.as_ref().map_or(0.0, |open| 1.0 - open.source.progress());
        1.0 - (self.later.len() as f64 + unread) / self.part_count as f64
    }
}

/// One or more recordings of the same run, merged. They are streamed, never loaded whole.
#[derive(Default)]
pub struct Recording {
    sequences: Vec<Sequence>,
    topics: Vec<Arc<Topic>>,
    standardiser: Standardiser,
    /// What that has given, and has not been read yet.
    ready: VecDeque<Message>,
    warnings: Vec<String>,
}

impl Recording {
    /// Opens bags, bag folders, KITTI, EuRoC or TUM RGB-D folders, folders of PCD or PLY files, or files of events.
    pub fn open(paths: &[PathBuf]) -> Result<Self> {
        let mut recording = Self::default();
        for path in paths {
            let mut later: VecDeque<Part> = discovery::parts(path, &mut recording.warnings)?.into();
            let part_count = later.len();
            let Some(first) = later.pop_front() else { continue };
            let source = first
                .open(&mut recording.warnings)
                .map_err(|cause| Error::file(&first.path, cause, first.cure()))?;
            recording.topics.extend(source.topics());
            let current = Some(OpenPart { part: first, source });
            recording.sequences.push(Sequence { current, later, part_count, peeked: None });
        }
        Ok(recording)
    }

    /// The topics that the recordings' indexes list.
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

    /// The next message as it was recorded.
    fn next_recorded(&mut self) -> Option<Message> {
        self.sequences.iter_mut().for_each(|sequence| sequence.peek(&mut self.warnings));
        self.warnings.truncate(MAX_WARNINGS);
        let waiting = self.sequences.iter_mut().filter(|sequence| sequence.peeked.is_some());
        let mut message =
            waiting.min_by_key(|sequence| sequence.peeked.as_ref().map(|m| m.received))?.peeked.take()?;
        // rosbag2 can compress each message alone. CDR never starts with zstd's magic number.
        if message.data.starts_with(&ZSTD_MAGIC) {
            let plain = zstd::Decoder::new(&message.data[..])
                .and_then(|decoder| read_bounded(decoder, LARGEST_RECORD));
            message.data = plain.unwrap_or(message.data);
        }
        Some(message)
    }
}

impl Iterator for Recording {
    type Item = Message;

    fn next(&mut self) -> Option<Message> {
        while self.ready.is_empty() {
            let message = self.next_recorded()?;
            self.ready.extend(self.standardiser.push(message));
            self.warnings.extend(self.standardiser.take_warnings());
        }
        self.ready.pop_front()
    }
}
