//! Edits the messages of a simulated bag as bytes, by the MCAP specification alone.

use std::collections::BTreeMap;
use std::fs;

use crate::Folder;

const MAGIC: &[u8] = b"\x89MCAP0\r\n";
const HEADER: u8 = 1;
const FOOTER: u8 = 2;
const SCHEMA: u8 = 3;
const CHANNEL: u8 = 4;
const MESSAGE: u8 = 5;
const CHUNK: u8 = 6;
const DATA_END: u8 = 15;

#[derive(Clone)]
pub(super) struct Message {
    pub(super) topic: String,
    pub(super) data: Vec<u8>,
    /// The seconds from the bag's first message to its receipt.
    pub(super) time: f64,
    schema: u16,
    received: u64,
}

#[derive(Default)]
struct Bag {
    /// The body of each schema's record.
    schemas: BTreeMap<u16, Vec<u8>>,
    /// Each channel's topic and schema.
    channels: BTreeMap<u16, (String, u16)>,
    messages: Vec<Message>,
}

/// Writes `edited.mcap`, with what `change` makes of each message in `bag`.
pub(super) fn edit(folder: &Folder, change: impl FnMut(Message) -> Vec<Message>) {
    let file = folder.read("bag/bag.mcap");
    let mut bag = Bag::default();
    bag.read(&file[MAGIC.len()..file.len() - MAGIC.len()]);
    bag.messages = bag.messages.into_iter().flat_map(change).collect();
    fs::write(folder.path("edited.mcap"), bag.bytes()).unwrap();
}

impl Bag {
    fn read(&mut self, mut records: &[u8]) {
        while !records.is_empty() {
            let end = 9 + u64::from_le_bytes(array(records, 1)) as usize;
            let body = &records[9..end];
            match records[0] {
                SCHEMA => self.read_schema(body),
                CHANNEL => self.read_channel(body),
                MESSAGE => self.read_message(body),
                // The simulator does not compress its chunks.
                CHUNK => self.read(&body[40..]),
                _ => {}
            }
            records = &records[end..];
        }
    }

    fn read_schema(&mut self, body: &[u8]) {
        self.schemas.insert(u16::from_le_bytes(array(body, 0)), body.to_vec());
    }

    fn read_channel(&mut self, body: &[u8]) {
        let schema = u16::from_le_bytes(array(body, 2));
        let length = u32::from_le_bytes(array(body, 4)) as usize;
        let topic = String::from_utf8(body[8..8 + length].to_vec()).unwrap();
        self.channels.insert(u16::from_le_bytes(array(body, 0)), (topic, schema));
    }

    fn read_message(&mut self, body: &[u8]) {
        let (topic, schema) = self.channels[&u16::from_le_bytes(array(body, 0))].clone();
        let received = u64::from_le_bytes(array(body, 6));
        let start = self.messages.first().map_or(received, |first| first.received);
        let time = (received - start) as f64 / 1e9;
        self.messages.push(Message { topic, data: body[22..].to_vec(), time, schema, received });
    }

    fn bytes(&self) -> Vec<u8> {
        let mut file = MAGIC.to_vec();
        append(&mut file, HEADER, &[&text("ros2"), &text("")]);
        for body in self.schemas.values() {
            append(&mut file, SCHEMA, &[body]);
        }
        let mut channels = BTreeMap::new();
        for message in &self.messages {
            let next = (channels.len() as u16).to_le_bytes();
            let channel = channels.entry(&message.topic).or_insert_with(|| {
                let schema = message.schema.to_le_bytes();
                append(&mut file, CHANNEL, &[&next, &schema, &text(&message.topic), &text("cdr"), &[0; 4]]);
                next
            });
            let time = message.received.to_le_bytes();
            append(&mut file, MESSAGE, &[channel, &[0; 4], &time, &time, &message.data]);
        }
        append(&mut file, DATA_END, &[&[0; 4]]);
        append(&mut file, FOOTER, &[&[0; 20]]);
        file.extend(MAGIC);
        file
    }
}

fn array<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    bytes[at..at + N].try_into().unwrap()
}

fn text(text: &str) -> Vec<u8> {
    [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat()
}

fn append(file: &mut Vec<u8>, opcode: u8, fields: &[&[u8]]) {
    let body = fields.concat();
    file.push(opcode);
    file.extend((body.len() as u64).to_le_bytes());
    file.extend(body);
}
