//! ROS 1 bags, format 2.0.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use surefoot_types::Stamp;

use super::files::{LARGEST_RECORD, read_bounded};
use super::source::Source;
use crate::error::{Malformed, Parsed};
use crate::message::wire::Reader;
use crate::message::{Encoding, Message, Topic};

pub(super) const MAGIC: &[u8] = b"#ROSBAG V2.0\n";
/// Chunks that overlap in time are read together, up to this many bytes.
const REORDER_BYTES: usize = 128 << 20;

// The `op` field of each kind of record.
const MESSAGE: u8 = 2;
const CHUNK: u8 = 5;
const CHUNK_INFO: u8 = 6;
const CONNECTION: u8 = 7;

/// A list of `name=value` pairs.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn get(&self, name: &str) -> Parsed<Reader<'a>> {
        let mut reader = Reader::ros1(self.0);
        while let Ok(field) = reader.bytes() {
            if let Some(value) = field.strip_prefix(name.as_bytes()).and_then(|rest| rest.strip_prefix(b"="))
            {
                return Ok(Reader::ros1(value));
            }
        }
        Err(Malformed(format!("a record has no `{name}`")))
    }

    fn text(&self, name: &str) -> Parsed<String> {
        Ok(String::from_utf8_lossy(self.get(name)?.rest()).into_owned())
    }

    fn op(&self) -> Parsed<u8> {
        self.get("op")?.u8()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Chunk {
    /// The time of its earliest message.
    start: Stamp,
    /// In bytes from the start of the file.
    position: u64,
}

/// Sorts messages by time, then by the order in which they were read.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Order {
    received: Stamp,
    serial: u64,
}

pub(super) struct Bag {
    file: BufReader<File>,
    name: String,
    connections: BTreeMap<u32, Arc<Topic>>,
    /// The unread chunks, in order of time.
    chunks: VecDeque<Chunk>,
    total_chunks: usize,
    /// Messages that have been read, and wait for their turn.
    ready: BTreeMap<Order, Message>,
    ready_bytes: usize,
    messages_read: u64,
}

impl Bag {
    pub(super) fn open(path: &Path, warnings: &mut Vec<String>) -> Parsed<Self> {
        let mut bag = Self {
            file: BufReader::new(File::open(path)?),
            name: path.display().to_string(),
            connections: BTreeMap::new(),
            chunks: VecDeque::new(),
            total_chunks: 0,
            ready: BTreeMap::new(),
            ready_bytes: 0,
            messages_read: 0,
        };
        let (header, length) = bag.record_at(MAGIC.len() as u64)?;
        let first_chunk = bag.file.stream_position()? + length as u64;
        if bag.read_index(&Fields(&header)).is_err() {
            warnings.push(format!("{}: cut short, without its index; read up to the cut", bag.name));
            bag.find_chunks(first_chunk);
        }
        bag.total_chunks = bag.chunks.len();
        Ok(bag)
    }

    /// A record's header, and the length of its data. Leaves the file at the start of that data.
    fn record_at(&mut self, position: u64) -> Parsed<(Vec<u8>, usize)> {
        self.file.seek(SeekFrom::Start(position))?;
        let length = |file: &mut BufReader<File>| Reader::ros1(&read_bounded(file, 4)?).size();
        let header_length = length(&mut self.file)?;
        Ok((read_bounded(&mut self.file, header_length)?, length(&mut self.file)?))
    }

    fn read_index(&mut self, bag_header: &Fields) -> Parsed<()> {
        let mut position = bag_header.get("index_pos")?.u64()?;
        if position == 0 {
            return Err(Malformed::because("the recorder did not finish"));
        }
        for _ in 0..bag_header.get("conn_count")?.size()? + bag_header.get("chunk_count")?.size()? {
            let (header, length) = self.record_at(position)?;
            let header = Fields(&header);
            let data = read_bounded(&mut self.file, length)?;
            match header.op()? {
                CONNECTION => self.connect(&header, &data)?,
                CHUNK_INFO => {
                    let start = header.get("start_time")?.time()?;
                    self.chunks.push_back(Chunk { start, position: header.get("chunk_pos")?.u64()? });
                }
                _ => return Err(Malformed::because("the index is damaged")),
            }
            position = self.file.stream_position()?;
        }
        self.chunks.make_contiguous().sort_unstable();
        Ok(())
    }

    /// Without an index, chunks are read one at a time in the order of the file.
    fn find_chunks(&mut self, mut position: u64) {
        self.chunks.clear();
        while let Ok((header, length)) = self.record_at(position) {
            let Ok(op) = Fields(&header).op() else { return };
            let Ok(data_start) = self.file.stream_position() else { return };
            if op == CHUNK {
                // With the latest possible start, it is not read until all messages before it are out.
                self.chunks.push_back(Chunk { start: Stamp(i64::MAX), position });
            }
            position = data_start + length as u64;
        }
    }

    fn connect(&mut self, header: &Fields, data: &[u8]) -> Parsed<()> {
        let topic = Topic::new(&header.text("topic")?, &Fields(data).text("type")?, Encoding::Ros1);
        self.connections.insert(header.get("conn")?.u32()?, topic);
        Ok(())
    }

    /// Queues a chunk's messages; those before any damage are kept.
    fn read_chunk(&mut self, position: u64) -> Parsed<()> {
        let (header, length) = self.record_at(position)?;
        // The chunk that was open when a recorder died still says that it is empty.
        let stored = (&mut self.file).take(if length == 0 { u64::MAX } else { length as u64 });
        let plain: Box<dyn Read> = match Fields(&header).text("compression")?.as_str() {
            "none" => Box::new(stored),
            "bz2" => Box::new(bzip2::read::BzDecoder::new(stored)),
            "lz4" => Box::new(lz4_flex::frame::FrameDecoder::new(stored)),
            other => return Err(Malformed(format!("the compression `{other}` is unknown"))),
        };
        let mut bytes = Vec::new();
        let outcome = plain.take(LARGEST_RECORD as u64).read_to_end(&mut bytes);
        let mut reader = Reader::ros1(&bytes);
        while !reader.rest().is_empty() {
            let header = Fields(reader.bytes()?);
            let data = reader.bytes()?;
            match header.op()? {
                CONNECTION => self.connect(&header, data)?,
                MESSAGE => self.queue(&header, data)?,
                _ => {}
            }
        }
        Ok(outcome.map(drop)?)
    }

    fn queue(&mut self, header: &Fields, data: &[u8]) -> Parsed<()> {
        let connection = header.get("conn")?.u32()?;
        let received = header.get("time")?.time()?;
        let topic =
            self.connections.get(&connection).ok_or_else(|| Malformed::because("a message has no topic"))?;
        self.ready.insert(
            Order { received, serial: self.messages_read },
            Message { topic: topic.clone(), received, data: data.to_vec() },
        );
        self.messages_read += 1;
        self.ready_bytes += data.len();
        Ok(())
    }
}

impl Source for Bag {
    fn topics(&self) -> Vec<Arc<Topic>> {
        self.connections.values().cloned().collect()
    }

    fn next(&mut self, warnings: &mut Vec<String>) -> Parsed<Option<Message>> {
        while let Some(&Chunk { start, position }) = self.chunks.front() {
            let is_due = self.ready.first_key_value().is_none_or(|(next, _)| start <= next.received);
            if !is_due || self.ready_bytes > REORDER_BYTES {
                break;
            }
            self.chunks.pop_front();
            if let Err(cause) = self.read_chunk(position) {
                warnings
                    .push(format!("{}: part of the chunk at byte {position} is lost ({cause})", self.name));
            }
        }
        let message = self.ready.pop_first().map(|(_, message)| message);
        Ok(message.inspect(|message| self.ready_bytes -= message.data.len()))
    }

    fn progress(&self) -> f64 {
        1.0 - self.chunks.len() as f64 / self.total_chunks.max(1) as f64
    }
}
