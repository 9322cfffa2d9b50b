//! One event camera's file: Prophesee's raw format, or rows of `t x y p`.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek};
use std::path::Path;
use std::sync::Arc;

use surefoot_types::Event;

use super::event_text::TextDecoder;
use super::files::read_bounded;
use super::source::Source;
use crate::error::{Malformed, Parsed};
use crate::message::events::EvtDecoder;
use crate::message::{Message, Topic};

/// The bytes that are read at once.
const CHUNK: usize = 1 << 16;
/// A message's events span less than this, in s, much as in a driver's packets.
const PACKET_DURATION: f64 = 0.01;
/// The most events in a message. It bounds how far the file is read ahead.
const PACKET_EVENTS: usize = 100_000;

enum Format {
    Evt2(EvtDecoder),
    Evt3(EvtDecoder),
    Text(TextDecoder),
}

pub(super) struct EventFile {
    file: BufReader<File>,
    /// In bytes.
    length: u64,
    /// The bytes that have been read.
    read: u64,
    /// The camera's name: the file's stem, or its folder's name if the stem is just `events`.
    name: String,
    /// The sensor's width and height; zero if the file does not say.
    size: [usize; 2],
    format: Format,
    /// Events that are decoded, but not yet in a message.
    waiting: VecDeque<Event>,
    /// Why the file cannot be read further. It is reported after the waiting events.
    fault: Option<Malformed>,
}

/// Whether a file holds events, by its ending and its first bytes.
pub(super) fn is_event_file(path: &Path, head: &[u8]) -> bool {
    let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
    (ending == "raw" && head.starts_with(b"%")) || ending == "txt" || ending == "csv"
}

impl EventFile {
    pub(super) fn open(path: &Path) -> Parsed<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        let mut file = BufReader::new(file);
        let stem = path.file_stem().filter(|stem| *stem != "events").or_else(|| path.parent()?.file_name());
        let name = stem.map_or("camera".into(), |stem| stem.to_string_lossy()).into_owned();
        let (format, size) = match file.fill_buf()? {
            [b'%', ..] if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("raw")) => {
                raw_header(&mut file)?
            }
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..] => {
                return Err(Malformed::because("it is UTF-16; save it as UTF-8"));
            }
            _ => (Format::Text(TextDecoder::default()), [0; 2]),
        };
        let mut source = Self {
            read: file.stream_position()?,
            file,
            length,
            name,
            size,
            format,
            waiting: VecDeque::new(),
            fault: None,
        };
        source.fill();
        match source.fault.take_if(|_| source.waiting.is_empty()) {
            Some(fault) => Err(fault),
            None if source.waiting.is_empty() => Err(Malformed::because("it holds no events")),
            None => Ok(source),
        }
    }

    /// Reads until a whole message waits, or the file ends.
    fn fill(&mut self) {
        while self.waiting.len() < PACKET_EVENTS && self.read < self.length && self.fault.is_none() {
            let mut events = Vec::new();
            self.fault = self.read_chunk(&mut events).err();
            self.waiting.extend(events);
        }
    }

    fn read_chunk(&mut self, events: &mut Vec<Event>) -> Parsed<()> {
        let chunk = read_bounded(&mut self.file, CHUNK)?;
        self.read = if chunk.len() < CHUNK { self.length } else { self.read + CHUNK as u64 };
        match &mut self.format {
            Format::Evt2(decoder) => decoder.evt2(&chunk, events),
            Format::Evt3(decoder) => decoder.evt3(&chunk, events),
            Format::Text(decoder) => decoder.decode(&chunk, self.read >= self.length, events)?,
        }
        Ok(())
    }
}

/// The format and the sensor's size, from a raw file's first lines. They look like
/// `% evt 3.0`, `% geometry 1280x720` and `% format EVT3;height=720;width=1280`.
fn raw_header(file: &mut BufReader<File>) -> Parsed<(Format, [usize; 2])> {
    let mut header = String::new();
    while file.fill_buf()?.starts_with(b"% ") && !header.ends_with("% end\n") && header.len() < CHUNK {
        let mut line = Vec::new();
        file.by_ref().take(CHUNK as u64).read_until(b'\n', &mut line)?;
        header += &String::from_utf8_lossy(&line).to_lowercase();
    }
    let after = |key: &str| header.split_once(key).and_then(|(_, rest)| rest.split([';', '\r', '\n']).next());
    let lengths =
        after("% geometry ").and_then(|both| both.split_once('x')).or(after("width=").zip(after("height=")));
    let size = lengths
        .map(|(width, height)| [width, height].map(|length| length.trim().parse().unwrap_or(0)))
        .unwrap_or_default();
    match after("% format ").or(after("% evt ")).map(str::trim) {
        Some("evt3" | "3.0") => Ok((Format::Evt3(EvtDecoder::default()), size)),
        Some("evt2" | "2.0") => Ok((Format::Evt2(EvtDecoder::default()), size)),
        other => Err(Malformed(format!(
            "its event format is `{:.30}`, not EVT 2.0 or 3.0",
            other.unwrap_or("not stated")
        ))),
    }
}

impl Source for EventFile {
    fn topics(&self) -> Vec<Arc<Topic>> {
        Vec::new()
    }

    fn next(&mut self, _: &mut Vec<String>) -> Parsed<Option<Message>> {
        self.fill();
        let Some(first) = self.waiting.front().map(|first| first.stamp) else {
            return self.fault.take().map_or(Ok(None), Err);
        };
        let count = self
            .waiting
            .iter()
            .take(PACKET_EVENTS)
            .take_while(|event| event.stamp.since(first).abs() < PACKET_DURATION)
            .count();
        let events: Vec<Event> = self.waiting.drain(..count).collect();
        let topic = format!("/{}/events", self.name);
        Ok(Some(Message::events(&topic, events[count - 1].stamp, &self.name, self.size, &events)))
    }

    fn progress(&self) -> f64 {
        self.read as f64 / self.length.max(1) as f64
    }
}
