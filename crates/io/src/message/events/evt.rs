//! Prophesee's EVT 2.0 and 3.0, and `libcaer_cmp`, which is modelled on the latter.
//!
//! They are streams of words whose top four bits give their type. A word either emits events, or sets a part of
//! the time or address of those that follow. Times are in microseconds.

use surefoot_types::{Event, Stamp};

/// The types of EVT 3.0's words.
mod evt3 {
    pub(super) const ADDR_Y: u16 = 0x0;
    pub(super) const ADDR_X: u16 = 0x2;
    pub(super) const VECT_BASE_X: u16 = 0x3;
    pub(super) const VECT_12: u16 = 0x4;
    pub(super) const VECT_8: u16 = 0x5;
    pub(super) const TIME_LOW: u16 = 0x6;
    pub(super) const TIME_HIGH: u16 = 0x8;
}

/// The types of EVT 2.0's words.
mod evt2 {
    pub(super) const CD_OFF: u32 = 0x0;
    pub(super) const CD_ON: u32 = 0x1;
    pub(super) const TIME_HIGH: u32 = 0x8;
}

/// The types of `libcaer_cmp`'s words.
mod libcaer {
    pub(super) const TIME_HIGH: u16 = 0;
    pub(super) const TIME_LOW: u16 = 1;
    pub(super) const ADDR_X: u16 = 2;
    pub(super) const ADDR_Y: u16 = 3;
    pub(super) const VECT_BASE_Y: u16 = 4;
    pub(super) const VECT_8: u16 = 5;
}

/// A sensor's upper time bits sometimes step back by up to this much. A longer step back is a rollover.
const MAX_STEP_BACK: i64 = 10;
/// The upper time bits stop here, so that no damaged stream can make them overflow.
const MAX_TIME_HIGH: i64 = 1 << 48;

/// A pixel's column or row, with a polarity.
#[derive(Clone, Copy, Debug, Default)]
struct Address {
    coordinate: u16,
    is_on: bool,
}

impl Address {
    fn of(payload: u16) -> Self {
        Self { coordinate: payload & 0x7ff, is_on: payload >> 11 != 0 }
    }

    /// Emits an event for each set bit among the `length` pixels from here on, and moves past them.
    fn emit_vector(&mut self, mask: u16, length: u16, mut emit: impl FnMut(Self)) {
        for bit in (0..length).filter(|bit| mask >> bit & 1 != 0) {
            emit(Self { coordinate: self.coordinate.saturating_add(bit), ..*self });
        }
        self.coordinate = self.coordinate.saturating_add(length);
    }
}

/// The state of a Prophesee stream.
#[derive(Clone, Debug, Default)]
pub(crate) struct EvtDecoder {
    /// The time's upper bits with their rollovers. Events before the first such word have no time, and are dropped.
    time_high: Option<i64>,
    time_low: i64,
    y: u16,
    /// Where the next vector of events begins.
    vector_base: Address,
}

impl EvtDecoder {
    /// Appends the events of EVT 3.0 words, on the sensor's clock. Triggers and housekeeping are skipped.
    pub(crate) fn evt3(&mut self, bytes: &[u8], events: &mut Vec<Event>) {
        for (kind, payload) in words(bytes) {
            let stamp = self.time_high.map(|high| Stamp(((high << 12) | self.time_low).saturating_mul(1000)));
            let y = self.y;
            let mut emit = |Address { coordinate: x, is_on }| {
                events.extend(stamp.map(|stamp| Event { stamp, x, y, is_on }))
            };
            match kind {
                evt3::ADDR_Y => self.y = Address::of(payload).coordinate,
                evt3::ADDR_X => emit(Address::of(payload)),
                evt3::VECT_BASE_X => self.vector_base = Address::of(payload),
                evt3::VECT_12 => self.vector_base.emit_vector(payload, 12, emit),
                evt3::VECT_8 => self.vector_base.emit_vector(payload, 8, emit),
                evt3::TIME_LOW => self.time_low = payload.into(),
                evt3::TIME_HIGH => self.set_time_high(payload.into(), 12),
                _ => {}
            }
        }
    }

    /// The same for EVT 2.0, whose words of 32 bits hold a whole address and the time's lower six bits.
    pub(crate) fn evt2(&mut self, bytes: &[u8], events: &mut Vec<Event>) {
        for word in bytes.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word)) {
            match (word >> 28, self.time_high) {
                (kind @ (evt2::CD_OFF | evt2::CD_ON), Some(high)) => events.push(Event {
                    stamp: Stamp(((high << 6) | i64::from(word >> 22 & 0x3f)).saturating_mul(1000)),
                    x: (word >> 11) as u16 & 0x7ff,
                    y: word as u16 & 0x7ff,
                    is_on: kind == evt2::CD_ON,
                }),
                (evt2::TIME_HIGH, _) => self.set_time_high((word & 0xfff_ffff).into(), 28),
                _ => {}
            }
        }
    }

    /// Unwraps a counter that rolls over after `bits` bits.
    fn set_time_high(&mut self, value: i64, bits: u32) {
        let unwrapped =
            |last: i64| last + (value - last + MAX_STEP_BACK).rem_euclid(1 << bits) - MAX_STEP_BACK;
        let high = self.time_high.map_or(value, unwrapped).min(MAX_TIME_HIGH);
        // The lower bits belong to the old upper ones.
        if self.time_high != Some(high) {
            self.time_low = 0;
        }
        self.time_high = Some(high);
    }
}

/// Appends the events of one `libcaer_cmp` packet. Its vectors run down columns, and its times count from `base`.
pub(super) fn libcaer_compressed(bytes: &[u8], base: Stamp, events: &mut Vec<Event>) {
    let mut time_high = 0;
    let mut time_low = 0;
    let mut x = 0;
    let mut vector_base = Address::default();
    for (kind, payload) in words(bytes) {
        let stamp = Stamp(base.0.saturating_add(1000 * (time_high << 12 | time_low)));
        let mut emit = |Address { coordinate: y, is_on }| events.push(Event { stamp, x, y, is_on });
        match kind {
            libcaer::TIME_HIGH => time_high = payload.into(),
            libcaer::TIME_LOW => time_low = payload.into(),
            libcaer::ADDR_X => x = Address::of(payload).coordinate,
            libcaer::ADDR_Y => emit(Address::of(payload)),
            libcaer::VECT_BASE_Y => vector_base = Address::of(payload),
            libcaer::VECT_8 => vector_base.emit_vector(payload, 8, emit),
            _ => {}
        }
    }
}

/// An upper bound on the events in these bytes of EVT 3.0 or `libcaer_cmp`.
pub(super) fn max_events(bytes: &[u8]) -> usize {
    // `libcaer::VECT_8` has the same number as `evt3::VECT_8`.
    let events = |(kind, payload): (u16, u16)| match kind {
        evt3::VECT_12 | evt3::VECT_8 => payload.count_ones() as usize,
        _ => 1,
    };
    words(bytes).map(events).sum()
}

/// The type and the 12-bit payload of each 16-bit word.
fn words(bytes: &[u8]) -> impl Iterator<Item = (u16, u16)> {
    bytes.as_chunks().0.iter().map(|word| u16::from_le_bytes(*word)).map(|word| (word >> 12, word & 0xfff))
}
