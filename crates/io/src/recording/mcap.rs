//! MCAP files: by their index where it is whole, else from front to back.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use mcap::records::{MessageHeader, Record, op};
use mcap::sans_io::{
    IndexedReadEvent, IndexedReader, IndexedReaderOptions, LinearReadEvent, LinearReader,
    LinearReaderOptions, SummaryReadEvent, SummaryReader, SummaryReaderOptions,
};
use surefoot_types::Stamp;

use super::files::{LARGEST_RECORD, read_bounded};
use super::source::Source;
use crate::error::{Malformed, Parsed};
use crate::limits;
use crate::message::wire::Reader;
use crate::message::{Encoding, Message, Topic};

/// The bytes of a record's opcode and length.
const RECORD_PREFIX: usize = 9;
/// The bytes of the footer record and of the magic number after it. Its first field is the summary's position.
const FOOTER: u64 = 37;
/// The most bytes that are read at once, so that a damaged length asks for no more memory than that.
const READ_SIZE: usize = 1 << 20;

type Channels = BTreeMap<u16, Arc<Topic>>;

impl From<mcap::McapError> for Malformed {
    fn from(error: mcap::McapError) -> Self {
        Self::because(error)
    }
}

pub(super) fn open(path: &Path, compressed: bool) -> Parsed<Box<dyn Source>> {
    let mut file = File::open(path)?;
    let size = file.metadata()?.len();
    let summary = if compressed { None } else { read_summary(&mut file, size).ok().flatten() };
    let mut channels = Channels::new();
    let mut listed_topics = Vec::new();
    if let Some(summary) = &summary {
        for (id, channel) in &summary.channels {
            let type_name = channel.schema.as_ref().map_or("", |schema| &schema.name);
            channels.insert(*id, topic(&channel.topic, type_name, &channel.message_encoding));
        }
        let counts = summary.stats.iter().flat_map(|stats| &stats.channel_message_counts);
        listed_topics
            .extend(counts.filter(|(_, count)| **count > 0).filter_map(|(id, _)| channels.get(id).cloned()));
    }
    if let Some(summary) = summary.filter(|summary| !summary.chunk_indexes.is_empty() && !channels.is_empty())
    {
        let options = IndexedReaderOptions::new().with_record_length_limit(LARGEST_RECORD);
        let reader = IndexedReader::new_with_options(&summary, options)?;
        return Ok(Box::new(Indexed {
            file,
            size,
            reader,
            channels,
            listed_topics,
            chunk: Vec::new(),
            bytes_read: 0,
        }));
    }
    file.rewind()?;
    let stream = file.try_clone()?;
    let stream: Box<dyn Read> =
        if compressed { Box::new(zstd::Decoder::new(stream)?) } else { Box::new(BufReader::new(stream)) };
    let reader = LinearReader::new_with_options(
        LinearReaderOptions::default().with_record_length_limit(LARGEST_RECORD),
    );
    Ok(Box::new(Linear { file, size, stream, reader, schemas: BTreeMap::new(), channels, listed_topics }))
}

fn read_summary(file: &mut File, size: u64) -> Parsed<Option<mcap::Summary>> {
    check_summary(file, size)?;
    let mut reader = SummaryReader::new_with_options(SummaryReaderOptions::default().with_file_size(size));
    while let Some(event) = reader.next_event() {
        match event? {
            SummaryReadEvent::ReadRequest(wanted) => {
                let read = file.read(reader.insert(wanted))?;
                reader.notify_read(read);
            }
            SummaryReadEvent::SeekRequest(to) => reader.notify_seeked(file.seek(to)?),
        }
    }
    Ok(reader.finish())
}

/// Checks the lengths in every record of the summary, before the `mcap` crate reads it.
fn check_summary(file: &mut File, size: u64) -> Parsed<()> {
    file.seek(SeekFrom::Start(size.saturating_sub(FOOTER)))?;
    let footer = read_bounded(&mut *file, FOOTER as usize)?;
    let start = Some(Reader::ros1(footer.get(RECORD_PREFIX..).unwrap_or_default()).u64()?)
        .filter(|start| *start > 0 && footer.ends_with(mcap::MAGIC));
    let start = start.ok_or_else(|| Malformed::because("it has no summary"))?;
    let length = size.saturating_sub(FOOTER).saturating_sub(start) as usize;
    limits::RECORD.check(length)?;
    file.seek(SeekFrom::Start(start))?;
    let summary = read_bounded(&mut *file, length)?;
    let mut reader = Reader::ros1(&summary);
    while !reader.rest().is_empty() {
        let opcode = reader.u8()?;
        let length = reader.u64()?;
        check_lengths(opcode, reader.take(length as usize)?)?;
    }
    Ok(file.rewind()?)
}

/// Checks that a record's strings and lists fit in it. The `mcap` crate allocates whatever length they state.
fn check_lengths(opcode: u8, data: &[u8]) -> Parsed<()> {
    let mut reader = Reader::ros1(data);
    // The bytes of fixed fields before each string or list.
    let gaps: &[usize] = match opcode {
        op::SCHEMA => &[2, 0, 0],
        op::CHANNEL => &[4, 0, 0],
        op::CHUNK_INDEX => &[32, 8],
        op::ATTACHMENT_INDEX => &[40, 0],
        op::METADATA_INDEX => &[16],
        op::STATISTICS | op::SUMMARY_OFFSET | op::MESSAGE => &[],
        _ => return Err(Malformed::because("a record is out of place")),
    };
    let last = gaps.iter().try_fold(&[][..], |_, gap| reader.take(*gap).and_then(|_| reader.bytes()))?;
    // A channel's last field is a map, whose keys and values have lengths of their own.
    let mut metadata = Reader::ros1(if opcode == op::CHANNEL { last } else { &[] });
    while !metadata.rest().is_empty() {
        metadata.bytes()?;
    }
    Ok(())
}

fn topic(name: &str, type_name: &str, encoding: &str) -> Arc<Topic> {
    let encoding = match encoding {
        "cdr" => Encoding::Cdr,
        "ros1" => Encoding::Ros1,
        _ => Encoding::Foreign,
    };
    Topic::new(name, type_name, encoding)
}

fn message(channels: &Channels, header: &MessageHeader, data: &[u8]) -> Parsed<Option<Message>> {
    let topic =
        channels.get(&header.channel_id).ok_or_else(|| Malformed::because("a message has no channel"))?;
    Ok(Some(Message { topic: topic.clone(), received: Stamp(header.log_time as i64), data: data.to_vec() }))
}

/// Reads in order of time, by the index.
struct Indexed {
    file: File,
    size: u64,
    reader: IndexedReader,
    channels: Channels,
    listed_topics: Vec<Arc<Topic>>,
    chunk: Vec<u8>,
    bytes_read: u64,
}

impl Source for Indexed {
    fn topics(&self) -> Vec<Arc<Topic>> {
        self.listed_topics.clone()
    }

    fn next(&mut self, _: &mut Vec<String>) -> Parsed<Option<Message>> {
        while let Some(event) = self.reader.next_event() {
            match event? {
                IndexedReadEvent::ReadChunkRequest { offset, length } => {
                    self.chunk.resize(length.min(self.size as usize), 0);
                    self.file.seek(SeekFrom::Start(offset))?;
                    self.file.read_exact(&mut self.chunk)?;
                    self.reader.insert_chunk_record_data(offset, &self.chunk)?;
                    self.bytes_read += length as u64;
                }
                IndexedReadEvent::Message { header, data } => return message(&self.channels, &header, data),
            }
        }
        Ok(None)
    }

    fn progress(&self) -> f64 {
        self.bytes_read as f64 / self.size as f64
    }
}

/// Reads in the order of the file, for one that is compressed whole or has no index.
struct Linear {
    /// Only for progress: it shares its position with the file under `stream`.
    file: File,
    size: u64,
    stream: Box<dyn Read>,
    reader: LinearReader,
    schemas: BTreeMap<u16, String>,
    channels: Channels,
    listed_topics: Vec<Arc<Topic>>,
}

impl Source for Linear {
    fn topics(&self) -> Vec<Arc<Topic>> {
        self.listed_topics.clone()
    }

    fn next(&mut self, _: &mut Vec<String>) -> Parsed<Option<Message>> {
        while let Some(event) = self.reader.next_event() {
            match event? {
                LinearReadEvent::ReadRequest(wanted) => {
                    let read = self.stream.read(self.reader.insert(wanted.min(READ_SIZE)))?;
                    self.reader.notify_read(read);
                }
                LinearReadEvent::Record { opcode, .. }
                    if ![op::SCHEMA, op::CHANNEL, op::MESSAGE].contains(&opcode) => {}
                LinearReadEvent::Record { opcode, data } => {
                    check_lengths(opcode, data)?;
                    match mcap::parse_record(opcode, data)? {
                        Record::Schema { header, .. } => drop(self.schemas.insert(header.id, header.name)),
                        Record::Channel(channel) => {
                            let type_name = self.schemas.get(&channel.schema_id).map_or("", String::as_str);
                            let topic = topic(&channel.topic, type_name, &channel.message_encoding);
                            self.channels.insert(channel.id, topic);
                        }
                        Record::Message { header, data } => return message(&self.channels, &header, &data),
                        _ => {}
                    }
                }
            }
        }
        Ok(None)
    }

    fn progress(&self) -> f64 {
        (&self.file).stream_position().map_or(0.0, |position| position as f64 / self.size as f64)
    }
}
