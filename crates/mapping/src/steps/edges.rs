//! Fits straight edges to the noses.

use std::f64::consts::TAU;

use itertools::{Itertools, iproduct};
use nalgebra::{Matrix2, Vector2};
use rustc_hash::FxHashMap;
use surefoot_geometry::{Vec3, median};

use super::noses::Nose;
use crate::volume::CELL;

/// Noses within this many cells of each other may be of one edge.
const MAX_GAP_CELLS: i32 = 4;
/// If their heights differ by less than this, in m.
const MAX_HEIGHT_DIFFERENCE: f64 = 0.03;
/// The directions that the Hough transform tries.
const DIRECTIONS: u32 = 120;
/// An edge's noses lie within this many metres of its line.
const HALF_THICKNESS: f64 = 1.25 * CELL;
/// A shorter edge, in m, is a stone or the side of a tread.
const MIN_LENGTH: f64 = 0.4;
/// It has at least this many noses for each cell of its length.
const MIN_DENSITY: f64 = 0.5;
/// The ground falls across an edge, by more than this cosine.
const MIN_COSINE: f64 = 0.3;

/// The straight upper edge of a step or a kerb.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edge {
    /// Its left end and its right, as seen from below, in m.
    pub ends: [Vec3; 2],
    /// Its height over the ground below it, in m.
    pub rise: f64,
    /// The standard deviation of its place across its line, in m.
    pub position_sigma: f64,
    /// That of its height, in m.
    pub height_sigma: f64,
}

impl Edge {
    /// The level unit vector across it, from below to above.
    pub fn upwards(&self) -> Vector2<f64> {
        let leftwards = (self.ends[0] - self.ends[1]).xy().normalize();
        Vector2::new(leftwards.y, -leftwards.x)
    }

    /// Halfway between its ends.
    pub fn middle(&self) -> Vec3 {
        self.ends[0].lerp(&self.ends[1], 0.5)
    }

    /// In m.
    pub fn length(&self) -> f64 {
        (self.ends[0] - self.ends[1]).norm()
    }
}

/// A line on the level.
struct Line {
    point: Vector2<f64>,
    downwards: Vector2<f64>,
}

impl Line {
    /// The line with the most noses, by a Hough transform.
    fn likeliest(noses: &[Nose]) -> Option<Self> {
        let origin = noses.first()?.position;
        let best_in = |direction: u32| {
            let angle = TAU * f64::from(direction) / f64::from(DIRECTIONS);
            let downwards = Vector2::new(angle.cos(), angle.sin());
            let facing = noses.iter().filter(|nose| nose.downwards.dot(&downwards) > MIN_COSINE);
            let offsets: Vec<f64> = facing
                .map(|nose| (nose.position - origin).dot(&downwards))
                .sorted_by(f64::total_cmp)
                .collect();
            let votes = |(first, offset): (usize, &f64)| {
                let count = offsets[first..].partition_point(|other| *other < offset + HALF_THICKNESS);
                (count, offsets[first + count / 2])
            };
            let (count, offset) = offsets.iter().enumerate().map(votes).max_by_key(|(count, _)| *count)?;
            Some((count, Self { point: origin + downwards * offset, downwards }))
        };
        (0..DIRECTIONS).filter_map(best_in).max_by_key(|(count, _)| *count).map(|(_, line)| line)
    }

    /// By total least squares over its own noses.
    fn refitted(&self, noses: &[Nose]) -> Self {
        let own = || noses.iter().filter(|nose| self.holds(nose)).map(|nose| nose.position);
        let point = own().sum::<Vector2<f64>>() / own().count() as f64;
        let scatter: Matrix2<f64> =
            own().map(|position| (position - point) * (position - point).transpose()).sum();
        let angle = 0.5 * (2.0 * scatter.m12).atan2(scatter.m11 - scatter.m22);
        let normal = Vector2::new(-angle.sin(), angle.cos());
        Self { point, downwards: normal * normal.dot(&self.downwards).signum() }
    }

    fn holds(&self, nose: &Nose) -> bool {
        self.across(nose).abs() < HALF_THICKNESS && nose.downwards.dot(&self.downwards) > 0.0
    }

    fn across(&self, nose: &Nose) -> f64 {
        (nose.position - self.point).dot(&self.downwards)
    }

    /// To the right, as seen from below.
    fn along(&self, nose: &Nose) -> f64 {
        self.downwards.perp(&(nose.position - self.point))
    }

    /// The edge of some of its noses, which are in order along it. None if they are too few for one.
    fn edge(&self, noses: &[Nose]) -> Option<Edge> {
        let ends = [self.along(noses.first()?) - CELL / 2.0, self.along(noses.last()?) + CELL / 2.0];
        let length = ends[1] - ends[0];
        let count = noses.len() as f64;
        if length < MIN_LENGTH || count * CELL < MIN_DENSITY * length {
            return None;
        }
        let top = median(noses.iter().map(|nose| nose.top))?;
        let mean = |value: &dyn Fn(&Nose) -> f64| noses.iter().map(value).sum::<f64>() / count;
        let rightwards = Vector2::new(-self.downwards.y, self.downwards.x);
        // Neighbouring cells share their errors, so nothing averages out. An edge along the grid lies anywhere in its cells.
        let position_variance = CELL * CELL / 12.0 + mean(&|nose| self.across(nose).powi(2));
        let height_variance =
            median(noses.iter().map(|nose| nose.variance))? + mean(&|nose| (nose.top - top).powi(2));
        Some(Edge {
            ends: ends.map(|along| (self.point + rightwards * along).push(top)),
            rise: top - median(noses.iter().map(|nose| nose.bottom))?,
            position_sigma: position_variance.sqrt(),
            height_sigma: height_variance.sqrt(),
        })
    }
}

/// A bent edge gives several.
pub(super) fn find(noses: Vec<Nose>) -> Vec<Edge> {
    let min_noses = (MIN_DENSITY * MIN_LENGTH / CELL) as usize;
    let mut edges = Vec::new();
    for mut chain in chains(&noses) {
        while let Some(line) = Line::likeliest(&chain) {
            let line = line.refitted(&chain).refitted(&chain);
            let mut own: Vec<Nose> = chain.extract_if(.., |nose| line.holds(nose)).collect();
            if own.len() < min_noses {
                break;
            }
            own.sort_by(|a, b| line.along(a).total_cmp(&line.along(b)));
            let is_unbroken =
                |a: &Nose, b: &Nose| line.along(b) - line.along(a) < 1.5 * f64::from(MAX_GAP_CELLS) * CELL;
            edges.extend(own.chunk_by(is_unbroken).filter_map(|part| line.edge(part)));
        }
    }
    edges
}

/// The groups of noses that lie next to each other at one height.
fn chains(noses: &[Nose]) -> Vec<Vec<Nose>> {
    let mut unchained = FxHashMap::<[i32; 2], Vec<Nose>>::default();
    noses.iter().for_each(|nose| unchained.entry(nose.cell).or_default().push(*nose));
    let mut chains = Vec::new();
    for seed in noses {
        let Some(first) = unchained.get_mut(&seed.cell).and_then(Vec::pop) else { continue };
        let mut chain = vec![first];
        let mut visited = 0;
        while let Some(&Nose { cell, top, .. }) = chain.get(visited) {
            visited += 1;
            for (x, y) in iproduct!(-MAX_GAP_CELLS..=MAX_GAP_CELLS, -MAX_GAP_CELLS..=MAX_GAP_CELLS) {
                if let Some(others) = unchained.get_mut(&[cell[0].wrapping_add(x), cell[1].wrapping_add(y)]) {
                    chain.extend(
                        others.extract_if(.., |other| (other.top - top).abs() < MAX_HEIGHT_DIFFERENCE),
                    );
                }
            }
        }
        chains.push(chain);
    }
    chains
}
