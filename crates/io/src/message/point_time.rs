//! When each point was measured. Every driver says it differently, so it is inferred from the values.

use std::fmt;

use serde::Deserialize;
use surefoot_types::{Point, Scan, Stamp};

use super::cloud::Cloud;
use crate::error::Parsed;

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
    /// Anything; the header's stamp is the earliest point's.
    FirstPoint,
    /// Anything; the header's stamp is the latest point's.
    LastPoint,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PointTime {
    pub(crate) field: String,
    pub(crate) unit: Unit,
    pub(crate) origin: Origin,
}

impl PointTime {
    /// The reading under which a cloud's times span one sweep, or none if they do not.
    pub(crate) fn infer(cloud: &Cloud) -> Option<Self> {
        FIELD_NAMES.iter().filter_map(|name| cloud.field(name).ok()).find_map(|field| {
            let mut times: Vec<f64> =
                cloud.returns(Some(field)).ok()?.iter().map(|(_, time)| *time).collect();
            times.sort_unstable_by(f64::total_cmp);
            // A few points with a stale or zero time must not decide the unit.
            let margin = times.len() / 50;
            let first = *times.get(margin)?;
            let last = times[times.len() - 1 - margin];
            let is_sweep = |unit: &Unit| {
                (1e-3 * LONGEST_SWEEP..LONGEST_SWEEP).contains(&((last - first) * unit.seconds()))
            };
            let unit = [Unit::S, Unit::Ms, Unit::Us, Unit::Ns].into_iter().find(is_sweep)?;
            let first = first * unit.seconds();
            let header = cloud.stamp.seconds();
            let origin = match ((first - header).abs(), first.abs()) {
                (from_header, from_zero) if from_header < from_zero.min(LONGEST_SWEEP) => Origin::Absolute,
                (_, from_zero) if from_zero < LONGEST_SWEEP => Origin::Header,
                _ if header == 0.0 => Origin::Absolute,
                _ => Origin::FirstPoint,
            };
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
    let (unit, origin) = time.map_or((1.0, Origin::Header), |time| (time.unit.seconds(), time.origin));
    let mut returns = cloud.returns(field)?;
    let spread = returns.iter().step_by(returns.len() / 32 + 1).map(|(_, time)| *time);
    let Some(middle) = surefoot_geometry::median(spread) else {
        return Ok(Scan { start: cloud.stamp, ..Scan::default() });
    };
    returns.retain(|(_, time)| (time - middle).abs() * unit < LONGEST_SWEEP);
    let (first, last) = returns.iter().fold((middle, middle), |(first, last), &(_, time)| {
        (if time < first { time } else { first }, if time > last { time } else { last })
    });
    let duration = (last - first) * unit;
    let start = match origin {
        Origin::Header => cloud.stamp.plus(first * unit),
        Origin::Absolute => Stamp::from_seconds(first * unit),
        Origin::FirstPoint => cloud.stamp,
        Origin::LastPoint => cloud.stamp.plus(-duration),
    };
    let points =
        returns.iter().map(|&(position, time)| Point { position, time: ((time - first) * unit) as f32 });
    Ok(Scan { start, duration, points: points.collect() })
}
