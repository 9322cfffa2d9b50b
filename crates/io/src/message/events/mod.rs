//! Event cameras' messages: arrays of events, and packets of bytes in their sensors' own encodings.

mod clock;
mod evt;

use surefoot_types::{Event, Stamp};

use self::clock::ClockSync;
pub(crate) use self::evt::EvtDecoder;
use super::Message;
use super::wire::{Reader, Writer};
use crate::error::{Malformed, Parsed};
use crate::limits;

/// The packages whose messages hold encoded bytes. All others hold arrays of events.
const PACKET_PACKAGES: [&str; 2] = ["event_camera_msgs/", "event_array_msgs/"];

/// One message's content.
pub(crate) struct Packet {
    pub(crate) frame: String,
    /// The sensor's width and height; zero if they are not known.
    pub(crate) size: [usize; 2],
    /// The last event's stamp, or without any, the header's.
    pub(crate) until: Stamp,
    /// In order of time.
    pub(crate) events: Vec<Event>,
    /// The packets that are missing before it.
    pub(crate) lost: u64,
}

/// Decodes one topic's messages, in order: the encodings carry state from one to the next.
#[derive(Clone, Debug, Default)]
pub struct Stream {
    evt: EvtDecoder,
    /// The last packet's sequence number.
    sequence: Option<u64>,
    clock: ClockSync,
}

impl Stream {
    /// The next message's events, or why it cannot be read.
    pub fn events(&mut self, message: &Message) -> Result<Vec<Event>, String> {
        self.decode(message).map(|packet| packet.events).map_err(|cause| cause.0)
    }

    pub(crate) fn decode(&mut self, message: &Message) -> Parsed<Packet> {
        let mut reader = message.reader()?;
        let header = reader.header()?;
        let height = reader.size()?;
        let width = reader.size()?;
        let mut events = Vec::new();
        let mut sequence = message.reader()?.ros1_sequence()?;
        if PACKET_PACKAGES.iter().any(|package| message.topic.type_name.starts_with(package)) {
            sequence = Some(reader.u64()?);
            let time_base = Stamp(reader.u64()? as i64);
            let encoding = reader.string()?;
            let _is_big_endian = reader.u8()?;

            self.unpack(&encoding, reader.bytes()?, header.stamp, time_base, &mut events)?;
        } else {
            events = reader.sequence(limits::EVENTS, array_event)?;
        }
        let last = std::mem::replace(&mut self.sequence, sequence);
        let lost = sequence.zip(last).map_or(0, |(own, last)| own.saturating_sub(last).saturating_sub(1));
        if !events.is_sorted_by_key(|event| event.stamp) {
            events.sort_by_key(|event| event.stamp);
        }
        Ok(Packet {
            frame: header.frame,
            size: [width, height],
            until: events.last().map_or(header.stamp, |last| last.stamp),
            events,
            lost,
        })
    }

    /// Appends the events of a packet's bytes, on the header's clock.
    fn unpack(
        &mut self,
        encoding: &str,
        bytes: &[u8],
        header: Stamp,
        time_base: Stamp,
        events: &mut Vec<Event>,
    ) -> Parsed<()> {
        let count = match encoding {
            "evt3" | "libcaer_cmp" => evt::max_events(bytes),
            _ => bytes.len() / 8,
        };
        limits::EVENTS.check(count)?;
        match encoding {
            "evt3" => {
                self.evt.evt3(bytes, events);
                self.clock.restamp(header, events);
            }
            "libcaer_cmp" => evt::libcaer_compressed(bytes, time_base, events),
            "libcaer" => events.extend(libcaer_events(bytes, time_base)),
            "mono" => events.extend(mono_events(bytes, header)),
            other => {
                return Err(Malformed(format!(
                    "its encoding `{other:.30}` is none of evt3, libcaer, libcaer_cmp and mono"
                )));
            }
        }
        Ok(())
    }
}

/// `libcaer`: an event in each 64-bit word, whose upper half is its microseconds since `base`.
fn libcaer_events(bytes: &[u8], base: Stamp) -> impl Iterator<Item = Event> {
    // The time has 31 bits, and may roll over within a packet.
    const ROLLOVER: u64 = 1 << 31;
    let first = long_words(bytes).next().map_or(0, |word| word >> 32);
    long_words(bytes).map(move |word| {
        let micros = word >> 32;
        let micros = if micros + ROLLOVER / 2 < first { micros + ROLLOVER } else { micros };
        Event {
            stamp: Stamp(base.0.saturating_add(1000 * micros as i64)),
            x: (word >> 17) as u16 & 0x7fff,
            y: (word >> 2) as u16 & 0x7fff,
            is_on: word & 2 != 0,
        }
    })
}

/// `mono`: an event in each 64-bit word, whose lower half is its nanoseconds since the header's stamp.
fn mono_events(bytes: &[u8], header: Stamp) -> impl Iterator<Item = Event> {
    long_words(bytes).map(move |word| Event {
        stamp: Stamp(header.0.saturating_add(i64::from(word as u32))),
        x: (word >> 32) as u16,
        y: (word >> 48) as u16 & 0x7fff,
        is_on: word >> 63 != 0,
    })
}

fn long_words(bytes: &[u8]) -> impl Iterator<Item = u64> {
    bytes.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word))
}

/// One element of an `EventArray`.
fn array_event(reader: &mut Reader) -> Parsed<Event> {
    let x = reader.u16()?;
    let y = reader.u16()?;
    Ok(Event { x, y, stamp: reader.time()?, is_on: reader.u8()? != 0 })
}

/// As a `dvs_msgs/EventArray`.
pub(crate) fn encode(stamp: Stamp, frame: &str, [width, height]: [usize; 2], events: &[Event]) -> Vec<u8> {
    let mut writer = Writer::new();
    writer.header(stamp, frame).size(height).size(width).size(events.len());
    for event in events {
        writer.u16(event.x).u16(event.y).time(event.stamp).u8(event.is_on.into());
    }
    writer.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::{Encoding, Topic};

    fn packet(
        stream: &mut Stream,
        sequence: u8,
        stamp: f64,
        encoding: &str,
        words: &[u16],
    ) -> Parsed<Packet> {
        let mut writer = Writer::new();
        writer.header(Stamp::from_seconds(stamp), "camera").size(480).size(640);
        writer.f64s(&[f64::from_bits(sequence.into()), f64::from_bits(7_000)]).string(encoding).u8(0);
        writer.bytes(&words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>());
        let topic = Topic::new("/events", "event_camera_msgs/msg/EventPacket", Encoding::Cdr);
        stream.decode(&Message { topic, received: Stamp(0), data: writer.0 })
    }

    fn listed(packet: &Packet) -> Vec<(i64, u16, u16, bool)> {
        packet.events.iter().map(|event| (event.stamp.0 / 1000, event.x, event.y, event.is_on)).collect()
    }

    #[test]
    fn evt3_keeps_its_row_and_clock_across_packets_and_a_rollover() {
        let mut stream = Stream::default();
        let first = packet(&mut stream, 1, 5.0, "evt3", &[0x8fff, 0x6ffe, 0x0007, 0x2803]).unwrap();
        assert_eq!(listed(&first), [(5_000_000, 3, 7, true)]);
        // Late by 3 ms, after two that were lost.
        let second =
            packet(&mut stream, 4, 5.003, "evt3", &[0x8000, 0x6001, 0x3010, 0x4801, 0x5002]).unwrap();
        assert_eq!(listed(&second), [16, 27, 29].map(|x| (5_000_003, x, 7, false)));
        assert_eq!(second.lost, 2);
    }

    #[test]
    fn libcaer_is_read_in_both_forms_and_other_encodings_are_named() {
        let mut stream = Stream::default();
        let compressed =
            packet(&mut stream, 1, 0.0, "libcaer_cmp", &[0x0001, 0x1002, 0x2009, 0x3804, 0x4010, 0x5003])
                .unwrap();
        assert_eq!(listed(&compressed), [(4105, 9, 4, true), (4105, 9, 16, false), (4105, 9, 17, false)]);
        let plain =
            packet(&mut stream, 2, 0.0, "libcaer", &[0x0013, 0x0012, 0xffff, 0x7fff, 0x0011, 0x0012, 1, 0])
                .unwrap();
        assert_eq!(listed(&plain), [((1 << 31) + 6, 9, 4, true), ((1 << 31) + 8, 9, 4, false)]);
        assert!(
            packet(&mut stream, 3, 0.0, "trigger", &[]).is_err_and(|cause| cause.0.contains("`trigger`"))
        );
    }
}
