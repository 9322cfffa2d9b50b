//! Gathers edges into flights of stairs, and measures those.

use std::ops::Range;

use nalgebra::Vector2;
use surefoot_geometry::{Vec3, median};

use super::edges::Edge;

/// A tread is so deep, in m. A deeper one is a landing, and ends the flight.
const TREADS: Range<f64> = 0.15..0.55;
/// Successive edges are parallel, to this cosine: 15°.
const MIN_COSINE: f64 = 0.966;
/// Their heights differ by a whole number of rises, to this share of one.
const RISE_TOLERANCE: f64 = 0.3;
/// A flight goes on past this many edges that have not been found.
const MAX_MISSING_EDGES: f64 = 1.0;

/// A straight flight of stairs. Lengths are in m.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flight {
    /// Its risers: two or more.
    pub steps: usize,
    /// The height of one.
    pub rise: f64,
    /// The level distance from one edge to the next.
    pub tread: f64,
    /// Of its edges, as far as they have been seen.
    pub width: f64,
    /// The level unit vector that points upstairs.
    pub upwards: Vector2<f64>,
    /// The middle of its first riser's foot.
    pub foot: Vec3,
}

impl Flight {
    /// The middle of its last edge.
    pub fn head(&self) -> Vec3 {
        let steps = self.steps as f64;
        self.foot + (self.upwards * self.tread * (steps - 1.0)).push(self.rise * steps)
    }

    /// By least squares over its edges, in which each counts with its length. None if they are all of one step.
    fn of(edges: &[Edge]) -> Option<Self> {
        let usual_rise = median(edges.iter().map(|edge| edge.rise))?;
        let mut edges = edges.to_vec();
        edges.sort_by(|a, b| a.ends[0].z.total_cmp(&b.ends[0].z));
        let mut numbers = vec![0.0];
        for pair in edges.windows(2) {
            numbers.push(numbers.last()? + ((pair[1].ends[0].z - pair[0].ends[0].z) / usual_rise).round());
        }
        let last = *numbers.last().filter(|last| **last > 0.0)?;

        let total: f64 = edges.iter().map(Edge::length).sum();
        let weighted =
            || edges.iter().zip(&numbers).map(|(edge, number)| (edge, number, edge.length() / total));
        let upwards = weighted()
            .map(|(edge, _, weight)| edge.upwards() * weight)
            .sum::<Vector2<f64>>()
            .try_normalize(0.0)?;
        let mean_number: f64 = weighted().map(|(_, number, weight)| number * weight).sum();
        let centre: Vec3 = weighted().map(|(edge, _, weight)| edge.middle() * weight).sum();
        let spread: f64 = weighted().map(|(_, number, weight)| (number - mean_number).powi(2) * weight).sum();
        let slope: Vec3 = weighted()
            .map(|(edge, number, weight)| {
                (edge.middle() - centre) * ((number - mean_number) * weight / spread)
            })
            .sum();
        let tread = slope.xy().dot(&upwards);
        Some(Self {
            steps: last as usize + 1,
            rise: slope.z,
            tread,
            width: median(edges.iter().map(Edge::length))?,
            upwards,
            foot: centre - (upwards * tread * mean_number).push(slope.z * (mean_number + 1.0)),
        })
    }
}

/// From the lowest.
pub(super) fn find(edges: &[Edge]) -> Vec<Flight> {
    let mut left = edges.to_vec();
    let mut flights = Vec::new();
    while let Some(first) = left.pop() {
        let mut own = vec![first];
        let mut visited = 0;
        while let Some(&edge) = own.get(visited) {
            visited += 1;
            own.extend(left.extract_if(.., |other| follows(&edge, other) || follows(other, &edge)));
        }
        flights.extend(Flight::of(&own));
    }
    flights.sort_by(|a, b| a.foot.z.total_cmp(&b.foot.z));
    flights
}

/// Whether an edge is one of the next above another in a flight.
fn follows(lower: &Edge, upper: &Edge) -> bool {
    let between = upper.middle() - lower.middle();
    let rises = between.z / lower.rise.midpoint(upper.rise);
    let steps = rises.round();
    if !(1.0..=1.0 + MAX_MISSING_EDGES).contains(&steps) || (rises - steps).abs() > RISE_TOLERANCE {
        return false;
    }
    let upwards = lower.upwards();
    upwards.dot(&upper.upwards()) > MIN_COSINE
        && TREADS.contains(&(upwards.dot(&between.xy()) / steps))
        && upwards.perp(&between.xy()).abs() < lower.length().midpoint(upper.length())
}
