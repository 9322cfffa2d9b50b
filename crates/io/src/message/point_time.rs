//! When each point was measured. Every driver says it differently, so it is inferred from the values.

use std::fmt;

use serde::Deserialize;
use surefoot_types::{Point, Scan, Stamp};

use super::cloud::{Cloud, Return};
use crate::error::Parsed;

/// What drivers call a point's time, in the order that they are tried.
const FIELD_NAMES: [&str; 9] = [
    "t",
    "time",
    "timestamp",
    "offset_time",
    "time_offset",
    "timestamps",
    "time_stamp",
    "stamp",
    "point_time_offset",
];
/// No sweep takes longer, in s.
const LONGEST_SWEEP: f64 = 1.1;
/// In s. Units differ by a factor of 1000, so at most one of them puts a sweep between this and the longest.
const SHORTEST_SWEEP: f64 = 1e-3 * LONGEST_SWEEP;
/// One point in this many at each end of a sweep is ignored, so that a few stale or zero times cannot decide the unit.
const POINTS_PER_OUTLIER: usize = 50;
/// The points whose median time is taken as the middle of a sweep.
const MEDIAN_SAMPLES: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Unit {
    S,
    Ms,
    Us,
    Ns,
}

impl Unit {
    fn seconds(self) -> f64 {
        match self {
            Self::S => 1.0,
            Self::Ms => 1e-3,
            Self::Us => 1e-6,
            Self::Ns => 1e-9,
        }
    }
}

/// What the times count from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Origin {
    /// The header's stamp.
    Header,
    /// The zero of the header's clock.
    Absolute,
    /// An unknown zero; the header's stamp is the earliest point's.
    FirstPoint,
    /// An unknown zero; the header's stamp is the latest point's.
    LastPoint,
}

impl Origin {
    /// From the first point's time and the header's stamp, both in s.
    fn infer(first: f64, header: f64) -> Self {
        if (first - header).abs() < first.abs().min(LONGEST_SWEEP) {
            Self::Absolute
        } else if first.abs() < LONGEST_SWEEP {
            Self::Header
        } else if header == 0.0 {
            // The header was never stamped, so the points have the only clock.
            Self::Absolute
        } else {
            Self::FirstPoint
        }
    }
}

/// How to read the time of a cloud's points.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PointTime {
    pub(crate) field: String,
    pub(crate) unit: Unit,
    pub(crate) origin: Origin,
}

impl PointTime {
    /// The field, unit and origin with which a cloud's times span one sweep, if there are any.
    pub(crate) fn infer(cloud: &Cloud) -> Option<Self> {
        FIELD_NAMES.iter().filter_map(|name| cloud.field(name).ok()).find_map(|field| {
            let mut times: Vec<f64> =
                cloud.returns(Some(field)).ok()?.iter().map(|point| point.time).collect();
            times.sort_unstable_by(f64::total_cmp);
            let margin = times.len() / POINTS_PER_OUTLIER;
            let first = *times.get(margin)?;
            let last = times[times.len() - 1 - margin];
            let is_sweep =
                |unit: &Unit| (SHORTEST_SWEEP..LONGEST_SWEEP).contains(&((last - first) * unit.seconds()));
            let unit = [Unit::S, Unit::Ms, Unit::Us, Unit::Ns].into_iter().find(is_sweep)?;
            let origin = Origin::infer(first * unit.seconds(), cloud.stamp.seconds());
            Some(Self { field: field.name.clone(), unit, origin })
        })
    }
}

impl fmt::Display for PointTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let origin = match self.origin {
            Origin::Header => "from the header's stamp",
            Origin::Absolute => "absolute",
            Origin::FirstPoint => "with the header's stamp at the first point",
            Origin::LastPoint => "with the header's stamp at the last point",
        };
        write!(f, "field `{}` in {}, {origin}", self.field, format!("{:?}", self.unit).to_lowercase())
    }
}

/// A cloud as a scan. Points whose time lies outside the sweep are left out.
pub(crate) fn scan(cloud: &Cloud, time: Option<&PointTime>) -> Parsed<Scan> {
    let field = time.filter(|_| !cloud.fields.is_empty()).map(|time| cloud.field(&time.field)).transpose()?;
    let unit = time.map_or(1.0, |time| time.unit.seconds());
    let origin = time.map_or(Origin::Header, |time| time.origin);
    let mut returns = cloud.returns(field)?;
    let sample = returns.iter().step_by(returns.len() / MEDIAN_SAMPLES + 1).map(|point| point.time);
    let Some(middle) = surefoot_geometry::median(sample) else {
        return Ok(Scan { start: cloud.stamp, ..Scan::default() });
    };
    returns.retain(|point| (point.time - middle).abs() * unit < LONGEST_SWEEP);
    let mut first = middle;
    let mut last = middle;
    for &Return { time, .. } in &returns {
        first = if time < first { time } else { first };
        last = if time > last { time } else { last };
    }
    let duration = (last - first) * unit;
    let start = match origin {
        Origin::Header => cloud.stamp.plus(first * unit),
        Origin::Absolute => Stamp::from_seconds(first * unit),
        Origin::FirstPoint => cloud.stamp,
        Origin::LastPoint => cloud.stamp.plus(-duration),
    };
    let points = returns
        .iter()
        .map(|&Return { position, time }| Point { position, time: ((time - first) * unit) as f32 });
    Ok(Scan { start, duration, points: points.collect() })
}
