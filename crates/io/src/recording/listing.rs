//! A recording that is a folder of files: a list of its messages, which are read as their time comes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use surefoot_types::Stamp;

use super::files::read_record;
use super::source::Source;
use crate::error::Parsed;
use crate::message::{Encoding, Message, Topic};

/// Makes a message's data from its file's bytes, with the file's path, the stamp and the frame.
pub(super) type Read = fn(Vec<u8>, &Path, Stamp, &str) -> Parsed<Vec<u8>>;

/// A sensor with one file for each message.
struct FileTopic {
    topic: Arc<Topic>,
    frame: String,
    read: Read,
}

#[derive(Clone)]
enum Entry {
    Made(Message),
    File(Stamp, Arc<FileTopic>, PathBuf),
}

#[derive(Clone, Default)]
pub(super) struct Listing {
    topics: Vec<Arc<Topic>>,
    /// In order of time, once it is sorted.
    entries: Vec<Entry>,
    /// How many of them have been read.
    read: usize,
}

impl Listing {
    pub(super) fn add_messages(&mut self, messages: impl IntoIterator<Item = Message>) {
        for message in messages {
            let topic = self.shared(message.topic);
            self.entries.push(Entry::Made(Message { topic, ..message }));
        }
    }

    pub(super) fn add_files(
        &mut self,
        [name, type_name, frame]: [&str; 3],
        read: Read,
        files: impl IntoIterator<Item = (Stamp, PathBuf)>,
    ) {
        let topic = self.shared(Topic::new(name, type_name, Encoding::Cdr));
        let sensor = Arc::new(FileTopic { topic, frame: frame.to_owned(), read });
        self.entries.extend(files.into_iter().map(|(stamp, path)| Entry::File(stamp, sensor.clone(), path)));
    }

    /// Adds a camera's files in JPEG or PNG.
    pub(super) fn add_images(
        &mut self,
        topic: &str,
        frame: &str,
        files: impl IntoIterator<Item = (Stamp, PathBuf)>,
    ) {
        let read: Read =
            |bytes, _, stamp, frame| Ok(Message::compressed_image("", stamp, frame, "file", &bytes).data);
        self.add_files([topic, "sensor_msgs/CompressedImage", frame], read, files);
    }

    /// With its messages in order of time. Those of one time stay as they were added. None if it has no topic.
    pub(super) fn sorted(mut self) -> Option<Self> {
        self.entries.sort_by_key(|entry| match entry {
            Entry::Made(message) => message.received,
            Entry::File(stamp, ..) => *stamp,
        });
        (!self.topics.is_empty()).then_some(self)
    }

    /// The one copy of a topic that all its messages share.
    fn shared(&mut self, topic: Arc<Topic>) -> Arc<Topic> {
        self.topics.iter().find(|known| **known == topic).cloned().unwrap_or_else(|| {
            self.topics.push(topic.clone());
            topic
        })
    }
}

impl Source for Listing {
    fn topics(&self) -> Vec<Arc<Topic>> {
        self.topics.clone()
    }

    fn next(&mut self, warnings: &mut Vec<String>) -> Parsed<Option<Message>> {
        while let Some(entry) = self.entries.get(self.read) {
            self.read += 1;
            match entry {
                Entry::Made(message) => return Ok(Some(message.clone())),
                Entry::File(stamp, sensor, path) => match read_record(path)
                    .and_then(|bytes| (sensor.read)(bytes, path, *stamp, &sensor.frame))
                {
                    Ok(data) => {
                        return Ok(Some(Message { topic: sensor.topic.clone(), received: *stamp, data }));
                    }
                    Err(cause) => warnings.push(format!("{}: skipped, because {cause}", path.display())),
                },
            }
        }
        Ok(None)
    }

    fn progress(&self) -> f64 {
        self.read as f64 / self.entries.len().max(1) as f64
    }
}
