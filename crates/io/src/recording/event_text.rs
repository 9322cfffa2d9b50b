//! Events as text, in rows of `t x y p`.

use surefoot_types::{Event, Stamp};

use crate::error::{Malformed, Parsed};
use crate::text;

/// A whole time above this is a date in nanoseconds. In microseconds it would lie 3000 years ahead.
const LARGEST_MICROSECONDS: f64 = 1e17;

/// Reads a file chunk by chunk.
#[derive(Default)]
pub(super) struct TextDecoder {
    /// The start of a row that the last chunk cut in two.
    pending: Vec<u8>,
    rows_read: usize,
    /// The seconds in the file's unit of time, once its first rows have shown that.
    time_unit: Option<f64>,
}

impl TextDecoder {
    /// Appends the events of the rows that this chunk completes.
    pub(super) fn decode(&mut self, chunk: &[u8], is_last: bool, events: &mut Vec<Event>) -> Parsed<()> {
        let lines = self.whole_lines(chunk, is_last);
        let is_first = self.rows_read == 0;
        let mut rows = Vec::new();
        for (_, cells) in text::rows(&lines).skip_while(|(_, cells)| is_first && is_heading(cells)) {
            self.rows_read += 1;
            let row = Row::parse(&cells)
                .map_err(|cause| Malformed(format!("event {}: {cause}", self.rows_read)))?;
            rows.push(row);
        }
        if self.time_unit.is_none() {
            self.time_unit = infer_time_unit(&rows)?;
        }
        let unit = self.time_unit.unwrap_or(1.0);
        for Row { time, x, y, is_on } in rows {
            events.push(Event { stamp: Stamp::from_seconds(time * unit), x, y, is_on });
        }
        Ok(())
    }

    /// The text up to the last line end, without byte order marks and DOS's end-of-file marks.
    fn whole_lines(&mut self, chunk: &[u8], is_last: bool) -> String {
        self.pending.extend(chunk);
        let end = match self.pending.iter().rposition(|byte| b"\r\n".contains(byte)) {
            Some(line_end) if !is_last => line_end + 1,
            _ => self.pending.len(),
        };
        String::from_utf8_lossy(self.pending.drain(..end).as_slice())
            .replace('\r', "\n")
            .replace(['\u{feff}', '\u{1a}'], "")
    }
}

/// An event whose time is still in the file's unit.
struct Row {
    time: f64,
    x: u16,
    y: u16,
    is_on: bool,
}

impl Row {
    fn parse(cells: &[&str]) -> Parsed<Self> {
        let is_pixel = |value: f64| value.fract() == 0.0 && (0.0..=f64::from(u16::MAX)).contains(&value);
        match text::numbers(cells)?[..] {
            [time, x, y, polarity] if is_pixel(x) && is_pixel(y) && [-1.0, 0.0, 1.0].contains(&polarity) => {
                Ok(Self { time, x: x as u16, y: y as u16, is_on: polarity > 0.0 })
            }
            _ => Err(Malformed::because("it is not `t x y p`, with a polarity of 1, 0 or -1")),
        }
    }
}

/// A file may start with the sensor's width and height, or with the names of its columns.
fn is_heading(cells: &[&str]) -> bool {
    cells.len() == 2 || cells.iter().all(|cell| cell.parse::<f64>().is_err())
}

/// Times with fractions are seconds. Whole numbers are microseconds, or if they are too large for that, nanoseconds.
fn infer_time_unit(rows: &[Row]) -> Parsed<Option<f64>> {
    let Some((first, last)) = rows.first().zip(rows.last()) else { return Ok(None) };
    if rows.iter().all(|row| row.time.fract() == 0.0) {
        return Ok(Some(if first.time > LARGEST_MICROSECONDS { 1e-9 } else { 1e-6 }));
    }
    // Noise alone gives more than one event a second.
    if last.time - first.time > rows.len() as f64 {
        return Err(Malformed::because("its times have fractions, but lie too far apart to be seconds"));
    }
    Ok(Some(1.0))
}
