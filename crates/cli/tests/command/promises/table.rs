//! Text with a row of numbers on each line, such as poses and waypoints.

use std::fs;
use std::path::Path;

pub(super) type Row = Vec<f64>;

pub(super) fn parse(text: &str) -> Vec<Row> {
    text.lines().map(|line| line.split(' ').map(|word| word.parse().unwrap()).collect()).collect()
}

pub(super) fn read(file: &Path) -> Vec<Row> {
    parse(&fs::read_to_string(file).unwrap())
}

pub(super) fn distance(from: &[f64], to: &[f64]) -> f64 {
    from.iter().zip(to).map(|(from, to)| (to - from).powi(2)).sum::<f64>().sqrt()
}
