//! One event camera's file: Prophesee's raw format, or rows of `t x y p`.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek};
use std::path::Path;
use std::sync::Arc;

use surefoot_types::{Event, Stamp};

use super::{Source, read_bounded};
use crate::error::{Malformed, Parsed};
use crate::message::events::Words;
use crate::message::{Message, Topic};
use crate::text;

/// The bytes that are read at once.
const CHUNK: usize = 1 << 16;
/// The seconds and the events in a message, at most.
const PACKET: (f64, usize) = (0.01, 100_000);

enum Format {
    Evt2(Words),
    Evt3(Words),
    /// With the start of a row that the last chunk cut, the rows before that, and the seconds in a unit of time.
    Text(Vec<u8>, usize, Option<f64>),
}

pub(super) struct EventFile {
    file: BufReader<File>,
    length: u64,
    read: u64,
    /// The camera's: the file's stem, or its folder's name if that stem says nothing.
    name: String,
    size: [usize; 2],
    format: Format,
    waiting: VecDeque<Event>,
    /// Why the file cannot be read beyond the events that wait.
    fault: Option<Malformed>,
}

/// Whether a file with this first byte is one.
pub(super) fn is_one(path: &Path, head: &[u8]) -> bool {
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
            _ => (Format::Text(Vec::new(), 0, None), [0; 2]),
        };
        let mut own = Self {
            read: file.stream_position()?,
            file,
            length,
            name,
            size,
            format,
            waiting: VecDeque::new(),
            fault: None,
        };
        own.fill();
        match own.fault.take_if(|_| own.waiting.is_empty()) {
            Some(fault) => Err(fault),
            None if own.waiting.is_empty() => Err(Malformed::because("it holds no events")),
            None => Ok(own),
        }
    }

    fn fill(&mut self) {
        while self.waiting.len() < PACKET.1 && self.read < self.length && self.fault.is_none() {
            let mut events = Vec::new();
            self.fault = self.read_chunk(&mut events).err();
            self.waiting.extend(events);
        }
    }

    fn read_chunk(&mut self, events: &mut Vec<Event>) -> Parsed<()> {
        let chunk = read_bounded(&mut self.file, CHUNK)?;
        self.read = if chunk.len() < CHUNK { self.length } else { self.read + CHUNK as u64 };
        match &mut self.format {
            Format::Evt2(words) => words.evt2(&chunk, events),
            Format::Evt3(words) => words.evt3(&chunk, events),
            Format::Text(rest, rows, unit) => {
                rest.extend(chunk);
                let end = rest
                    .iter()
                    .rposition(|byte| b"\r\n".contains(byte))
                    .filter(|_| self.read < self.length)
                    .map_or(rest.len(), |last| last + 1);
                let whole = String::from_utf8_lossy(rest.drain(..end).as_slice())
                    .replace('\r', "\n")
                    .replace(['\u{feff}', '\u{1a}'], "");
                // Before the first event may stand a heading, or the sensor's size.
                let is_heading = |cells: &[&str]| {
                    cells.len() == 2 || cells.iter().all(|cell| cell.parse::<f64>().is_err())
                };
                let is_start = *rows == 0;
                let mut numbers = Vec::new();
                for (_, cells) in text::rows(&whole).skip_while(|(_, cells)| is_start && is_heading(cells)) {
                    *rows += 1;
                    numbers
                        .push(text_row(&cells).map_err(|cause| Malformed(format!("event {rows}: {cause}")))?);
                }
                *unit = unit.map_or_else(|| time_unit(&numbers), |known| Ok(Some(known)))?;
                let event = |&[time, x, y, polarity]: &[f64; 4]| Event {
                    stamp: Stamp::from_seconds(time * unit.unwrap_or(1.0)),
                    x: x as u16,
                    y: y as u16,
                    is_on: polarity > 0.0,
                };
                events.extend(numbers.iter().map(event));
            }
        }
        Ok(())
    }
}

fn text_row(cells: &[&str]) -> Parsed<[f64; 4]> {
    let is_pixel = |value: f64| value.fract() == 0.0 && (0.0..65_536.0).contains(&value);
    match text::numbers(cells)?[..] {
        [time, x, y, polarity] if is_pixel(x) && is_pixel(y) && [-1.0, 0.0, 1.0].contains(&polarity) => {
            Ok([time, x, y, polarity])
        }
        _ => Err(Malformed::because("it is not `t x y p`, with a polarity of 1, 0 or -1")),
    }
}

/// Times with fractions are seconds. Whole numbers are microseconds, or if they are too large for that, nanoseconds.
fn time_unit(rows: &[[f64; 4]]) -> Parsed<Option<f64>> {
    let Some(([first, ..], [last, ..])) = rows.first().zip(rows.last()) else { return Ok(None) };
    match rows.iter().all(|[time, ..]| time.fract() == 0.0) {
        true => Ok(Some(if *first > 1e17 { 1e-9 } else { 1e-6 })),
        false if last - first > rows.len() as f64 => {
            Err(Malformed::because("its times have fractions, but lie too far apart to be seconds"))
        }
        false => Ok(Some(1.0)),
    }
}

/// Lines such as `% evt 3.0`, `% geometry 1280x720` and `% format EVT3;height=720;width=1280`.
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
        Some("evt3" | "3.0") => Ok((Format::Evt3(Words::default()), size)),
        Some("evt2" | "2.0") => Ok((Format::Evt2(Words::default()), size)),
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
            .take(PACKET.1)
            .take_while(|event| event.stamp.since(first).abs() < PACKET.0)
            .count();
        let events: Vec<Event> = self.waiting.drain(..count).collect();
        Ok(Some(Message::events(
            &format!("/{}/events", self.name),
            events[count - 1].stamp,
            &self.name,
            self.size,
            &events,
        )))
    }

    fn progress(&self) -> f64 {
        self.read as f64 / self.length.max(1) as f64
    }
}
