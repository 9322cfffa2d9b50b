//! Event cameras' messages: arrays of events, and packets of bytes in their sensors' own encodings.

mod words;

use surefoot_types::{Event, Stamp};

pub(crate) use self::words::Words;
use super::Message;
use super::wire::{Reader, Writer};
use crate::error::{Malformed, Parsed};
use crate::limits;

/// A sensor's clock may fall behind the computer's by this share.
const SKEW: f64 = 1e-4;

/// One message's content.
pub(crate) struct Packet {
    pub(crate) frame: String,
    /// Zero if it is not known.
    pub(crate) size: [usize; 2],
    /// The last event's stamp, or without any, the header's.
    pub(crate) until: Stamp,
    /// In order of time.
    pub(crate) events: Vec<Event>,
    /// The packets that are missing before it.
    pub(crate) lost: u64,
}

/// What has to be kept from one of a topic's messages to the next.
#[derive(Clone, Debug, Default)]
pub struct Stream {
    words: Words,
    sequence: Option<u64>,
    /// A packet's stamp, and then the least delay from the sensor's clock to the header's, in ns.
    clock: Option<(Stamp, i64)>,
    /// The last event's stamp by that, which a smaller delay must not take the next ones before.
    last: Stamp,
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
        let mut lost = 0;
        if ["event_camera_msgs/", "event_array_msgs/"]
            .iter()
            .any(|package| message.topic.type_name.starts_with(package))
        {
            let sequence = reader.u64()?;
            let base = reader.u64()?;
            let encoding = reader.string()?;
            let _is_big_endian = reader.u8()?;
            lost = self
                .sequence
                .replace(sequence)
                .map_or(0, |last| sequence.saturating_sub(last).saturating_sub(1));
            self.unpack(&encoding, reader.bytes()?, [header.stamp, Stamp(base as i64)], &mut events)?;
        } else {
            events = reader.sequence(limits::EVENTS, array_event)?;
        }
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

    fn unpack(
        &mut self,
        encoding: &str,
        bytes: &[u8],
        [stamp, base]: [Stamp; 2],
        events: &mut Vec<Event>,
    ) -> Parsed<()> {
        let count = match encoding {
            "evt3" | "libcaer_cmp" => words::most_events(bytes),
            _ => bytes.len() / 8,
        };
        limits::EVENTS.check(count)?;
        let wide = bytes.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
        let after = |origin: Stamp, nanos: u64| Stamp(origin.0.saturating_add(nanos as i64));
        match encoding {
            "evt3" => {
                self.words.evt3(bytes, events);
                self.align(stamp, events);
            }
            "libcaer_cmp" => words::libcaer_compressed(bytes, base, events),
            "libcaer" => {
                // Microseconds in 31 bits, which may roll over within a packet.
                let first = wide.clone().next().map_or(0, |word| word >> 32);
                events.extend(wide.map(|word| {
                    let micros = (word >> 32) + if (word >> 32) + (1 << 30) < first { 1 << 31 } else { 0 };
                    Event {
                        stamp: after(base, 1000 * micros),
                        x: (word >> 17) as u16 & 0x7fff,
                        y: (word >> 2) as u16 & 0x7fff,
                        is_on: word & 2 != 0,
                    }
                }));
            }
            "mono" => events.extend(wide.map(|word| Event {
                stamp: after(stamp, word & 0xffff_ffff),
                x: (word >> 32) as u16,
                y: (word >> 48) as u16 & 0x7fff,
                is_on: word >> 63 != 0,
            })),
            other => {
                return Err(Malformed(format!(
                    "its encoding `{other:.30}` is none of evt3, libcaer, libcaer_cmp and mono"
                )));
            }
        }
        Ok(())
    }

    /// Moves events from the sensor's clock to the header's. The packet that came soonest tells the offset best.
    fn align(&mut self, stamp: Stamp, events: &mut [Event]) {
        let Some(delay) = events.first().map(|first| stamp.0.saturating_sub(first.stamp.0)) else { return };
        let known = self
            .clock
            .map(|(then, least)| least.saturating_add((1e9 * SKEW * stamp.since(then).max(0.0)) as i64));
        // A delay of over a second is a clock that has started again.
        let least =
            known.filter(|known| (0..1_000_000_000).contains(&delay.saturating_sub(*known))).unwrap_or(delay);
        let floor = if self.last.since(stamp) < 1.0 { self.last } else { Stamp(i64::MIN) };
        events
            .iter_mut()
            .for_each(|event| event.stamp = Stamp(event.stamp.0.saturating_add(least)).max(floor));
        self.clock = Some((stamp, least));
        self.last = events[events.len() - 1].stamp;
    }
}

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
