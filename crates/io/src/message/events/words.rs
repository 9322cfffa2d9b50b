//! Encodings in which each word sets one part of the events that follow. The top four bits say which.

use surefoot_types::{Event, Stamp};

/// The state of a Prophesee stream.
#[derive(Clone, Debug, Default)]
pub(crate) struct Words {
    /// The time's upper bits with their rollovers; none before the first such word.
    high: Option<i64>,
    low: i64,
    y: u16,
    /// Where the next vector of events begins, and its polarity.
    vector: (u16, bool),
}

impl Words {
    /// EVT 3.0, on the sensor's clock. Triggers and housekeeping are skipped.
    pub(crate) fn evt3(&mut self, bytes: &[u8], events: &mut Vec<Event>) {
        for (kind, value) in nibbled(bytes) {
            let stamp = self.high.map(|high| Stamp(((high << 12) | self.low).saturating_mul(1000)));
            let address = (value & 0x7ff, value >> 11 != 0);
            let y = self.y;
            let mut emit = |x, is_on| events.extend(stamp.map(|stamp| Event { stamp, x, y, is_on }));
            match kind {
                0x0 => self.y = address.0,
                0x2 => emit(address.0, address.1),
                0x3 => self.vector = address,
                0x4 | 0x5 => unroll(&mut self.vector, value, if kind == 0x4 { 12 } else { 8 }, emit),
                0x6 => self.low = value.into(),
                0x8 => self.set_high(value.into(), 12),
                _ => {}
            }
        }
    }

    /// EVT 2.0, likewise.
    pub(crate) fn evt2(&mut self, bytes: &[u8], events: &mut Vec<Event>) {
        for word in bytes.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word)) {
            match (word >> 28, self.high) {
                (kind @ (0 | 1), Some(high)) => {
                    let stamp = Stamp(((high << 6) | i64::from(word >> 22 & 0x3f)).saturating_mul(1000));
                    events.push(Event {
                        stamp,
                        x: (word >> 11) as u16 & 0x7ff,
                        y: word as u16 & 0x7ff,
                        is_on: kind == 1,
                    });
                }
                (0x8, _) => self.set_high((word & 0xfff_ffff).into(), 28),
                _ => {}
            }
        }
    }

    /// Sensors step back a little at times. Anything more is a rollover.
    fn set_high(&mut self, value: i64, bits: u32) {
        const BACK: i64 = 10;
        let high = self
            .high
            .map_or(value, |last| last + (value - last + BACK).rem_euclid(1 << bits) - BACK)
            .min(1 << 48);
        // The lower bits are from before the upper ones moved on.
        self.low = if self.high == Some(high) { self.low } else { 0 };
        self.high = Some(high);
    }
}

/// `libcaer_cmp`, which goes by columns, and whose time starts at `base` in each packet.
pub(super) fn libcaer_compressed(bytes: &[u8], base: Stamp, events: &mut Vec<Event>) {
    let mut high = 0;
    let mut low = 0;
    let mut x = 0;
    let mut vector = (0, false);
    for (kind, value) in nibbled(bytes) {
        let stamp = Stamp(base.0.saturating_add(1000 * (high << 12 | low)));
        let address = (value & 0x7ff, value >> 11 != 0);
        let emit = move |events: &mut Vec<Event>, y, is_on| events.push(Event { stamp, x, y, is_on });
        match kind {
            0 => high = value.into(),
            1 => low = value.into(),
            2 => x = address.0,
            3 => emit(events, address.0, address.1),
            4 => vector = address,
            5 => unroll(&mut vector, value, 8, |y, is_on| emit(events, y, is_on)),
            _ => {}
        }
    }
}

/// In either encoding of 16 bits, no more come of these bytes.
pub(super) fn most_events(bytes: &[u8]) -> usize {
    nibbled(bytes).map(|(kind, value)| if let 4 | 5 = kind { value.count_ones() as usize } else { 1 }).sum()
}

fn nibbled(bytes: &[u8]) -> impl Iterator<Item = (u16, u16)> {
    bytes.as_chunks().0.iter().map(|word| u16::from_le_bytes(*word)).map(|word| (word >> 12, word & 0xfff))
}

/// An event for each set bit, and the vector's start moves on.
fn unroll((start, is_on): &mut (u16, bool), mask: u16, length: u16, mut emit: impl FnMut(u16, bool)) {
    (0..length).filter(|bit| mask >> bit & 1 != 0).for_each(|bit| emit(start.saturating_add(bit), *is_on));
    *start = start.saturating_add(length);
}
