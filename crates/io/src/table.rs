//! Tables of numbers whose columns may be named, reordered or mixed with others.

use surefoot_types::Stamp;

use crate::error::{Malformed, Parsed};
use crate::text;

/// In seconds since 1970: the year 2033. A larger number is taken to be in a finer unit.
const LATEST_DATE: f64 = 2e9;

/// A column that is looked for: the words that its name may begin with, and the word that it ends with, if any.
#[derive(Clone, Copy)]
pub(crate) struct Column {
    pub(crate) names: &'static [&'static str],
    pub(crate) axis: &'static str,
}

impl Column {
    pub(crate) const TIME: Self = Self { names: &["t", "time", "timestamp", "stamp", "ts"], axis: "" };

    /// One for each axis.
    pub(crate) fn along<const N: usize>(
        names: &'static [&'static str],
        axes: [&'static str; N],
    ) -> [Self; N] {
        axes.map(|axis| Self { names, axis })
    }

    /// `w_RS_S_x [rad s^-1]`, `gyro_x` and `wx` all fit the names `w` and `gyro` with the axis `x`.
    fn fits(&self, heading: &str) -> bool {
        let name = heading.split(['[', '(']).next().unwrap_or_default().to_lowercase();
        let words: Vec<&str> = name
            .split(|letter: char| !letter.is_ascii_alphanumeric())
            .filter(|word| !word.is_empty())
            .collect();
        let words = words.strip_prefix(&["field"]).unwrap_or(&words);
        match words {
            [] => false,
            [first, ..] if self.axis.is_empty() => self.names.contains(first),
            [only] => only.strip_suffix(self.axis).is_some_and(|name| self.names.contains(&name)),
            [first, .., last] => *last == self.axis && self.names.contains(first),
        }
    }
}

pub(crate) struct Table<'a> {
    /// From the last line of words before the rows, which may be a comment.
    heading: Vec<&'a str>,
    /// Each row's line number and text.
    rows: Vec<(usize, &'a str)>,
    /// None if white space parts the cells.
    delimiter: Option<char>,
}

impl<'a> Table<'a> {
    pub(crate) fn new(text: &'a str) -> Self {
        let content = |line: &'a str| line.split('#').next().unwrap_or_default().trim();
        let is_blank =
            |line: &str| line.chars().all(|letter| letter.is_whitespace() || ",;\"".contains(letter));
        let is_data = |line: &&'a str| {
            let mut cells =
                content(line).split(|letter: char| letter.is_whitespace() || ",;\"".contains(letter));
            let has_digits = |cell: &str| {
                cell.trim_start_matches(['-', '+', '.']).starts_with(|first: char| first.is_ascii_digit())
            };
            cells.by_ref().find(|cell| !cell.is_empty()).is_some_and(has_digits)
                || cells.filter(|cell| has_digits(cell)).count() > 2
        };
        let before = text.lines().take_while(|line| !is_data(line));
        let numbered = text.lines().enumerate().skip(before.clone().count());
        let rows: Vec<_> = numbered
            .map(|(index, line)| (index + 1, content(line)))
            .filter(|(_, row)| !is_blank(row))
            .collect();
        let delimiter =
            rows.first().and_then(|(_, row)| [';', ','].into_iter().find(|mark| row.contains(*mark)));
        let mut table = Self { heading: Vec::new(), rows, delimiter };
        let heading = before.filter(|line| !is_blank(line)).last().unwrap_or_default();
        table.heading = table.cells(heading.trim_start_matches(['#', '%', ' ']));
        table
    }

    /// The number of cells in the first row.
    pub(crate) fn width(&self) -> usize {
        self.rows.first().map_or(0, |(_, row)| self.cells(row).len())
    }

    /// The place of each of these columns, if the heading names them all.
    pub(crate) fn find(&self, columns: &[Column]) -> Option<Vec<usize>> {
        let heading = Some(&self.heading).filter(|heading| heading.len() == self.width())?;
        columns.iter().map(|column| heading.iter().position(|name| column.fits(name))).collect()
    }

    /// The places of these columns by the heading. Without their names, the table must have just them, in this order.
    pub(crate) fn places(&self, columns: &[Column]) -> Parsed<Vec<usize>> {
        match (self.find(columns), self.rows.first()) {
            (Some(places), _) => Ok(places),
            (None, Some((line, _))) if self.width() != columns.len() => Err(Malformed(format!(
                "line {line}: {} values, not {}, and no heading names the columns",
                self.width(),
                columns.len()
            ))),
            _ => Ok((0..columns.len()).collect()),
        }
    }

    /// What `read` makes of the cells at these places in each row. A refusal names its line.
    pub(crate) fn read<T>(&self, places: &[usize], read: impl Fn(&[&'a str]) -> Parsed<T>) -> Parsed<Vec<T>> {
        let width = self.width();
        let of_row = |row: &'a str| {
            let cells = self.cells(row);
            if cells.len() != width {
                return Err(Malformed(format!("{} values, not {width}", cells.len())));
            }
            read(&places.iter().map(|place| cells[*place]).collect::<Vec<_>>())
        };
        self.rows
            .iter()
            .map(|(line, row)| of_row(row).map_err(|cause| Malformed(format!("line {line}: {cause}"))))
            .collect()
    }

    /// Spreadsheets quote cells, and end rows with delimiters.
    fn cells(&self, row: &'a str) -> Vec<&'a str> {
        let bare = |cell: &'a str| cell.trim().trim_matches('"');
        match self.delimiter {
            Some(mark) => row.trim().trim_end_matches(mark).split(mark).map(bare).collect(),
            None => row.split_whitespace().map(bare).collect(),
        }
    }
}

/// Seconds, or a date in milliseconds, microseconds or nanoseconds.
pub(crate) fn stamp(cell: &str) -> Parsed<Stamp> {
    let value = text::numbers(&[cell])?[0];
    let unit = [1.0, 1e3, 1e6, 1e9].into_iter().find(|unit| (value / unit).abs() < LATEST_DATE);
    match (unit, cell.parse()) {
        (Some(1e9), Ok(nanoseconds)) => Ok(Stamp(nanoseconds)),
        (Some(unit), _) => Ok(Stamp::from_seconds(value / unit)),
        (None, _) => Err(Malformed(format!("`{cell:.30}` is not a time"))),
    }
}
