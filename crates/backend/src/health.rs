//! How each source is doing, and what that means for the estimate.

use std::collections::BTreeMap;
use std::fmt;

use surefoot_types::{SensorId, SensorKind, Stamp};

/// A source is silent after this many seconds.
const MAX_SILENCE: f64 = 1.2;
/// A satellite receiver is slower.
const MAX_GNSS_SILENCE: f64 = 3.0;
/// Without a consistent measurement for this many seconds, a source is degenerate or rejected.
const MAX_FAULT_DURATION: f64 = 0.3;
/// One that was rejected is back after this many seconds without fault.
const PROBATION: f64 = 0.5;
/// A source confirms the prediction if it was consistent with it this recently, in s.
const MAX_CONFIRMATION_AGE: f64 = 0.15;
/// The surroundings hold the estimate for this many seconds after they were last seen.
const MAX_SIGHT_AGE: f64 = 0.6;
/// The estimate is lost when nothing has held it in all directions for this many seconds.
const MAX_UNAIDED_DURATION: f64 = 2.0;

/// How a source is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It sees, and agrees with the rest.
    Good,
    /// Nothing comes from it.
    Silent,
    /// It cannot tell the motion in some direction, or in any. Users read `blind`.
    Degenerate,
    /// It disagrees with the rest, and does not count. Users read `set aside`.
    Rejected,
}

/// How far the estimate can be trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    /// There is no estimate yet.
    #[default]
    Initialising,
    /// Every source is good.
    Good,
    /// Some source is not, but the others hold the estimate.
    Degraded,
    /// Nothing holds the estimate in some direction. It drifts.
    Lost,
}

/// The state, and why.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Health {
    /// Of the estimate.
    pub state: State,
    /// Of each source.
    pub sources: Vec<(SensorId, Status)>,
}

/// The released words.
impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Good => "good",
            Self::Silent => "silent",
            Self::Degenerate => "blind",
            Self::Rejected => "set aside",
        })
    }
}

/// The released words.
impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Initialising => "initialising",
            Self::Good => "good",
            Self::Degraded => "degraded",
            Self::Lost => "lost",
        })
    }
}

impl Health {
    /// The sources that are not good, as `lidar blind, legs set aside`.
    pub fn reason(&self) -> String {
        let ailing = self.sources.iter().filter(|(_, status)| *status != Status::Good);
        ailing.map(|(source, status)| format!("{source} {status}")).collect::<Vec<_>>().join(", ")
    }
}

/// How one measurement fared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It fits the rest.
    Consistent,
    /// It cannot tell the motion in some direction, or in any.
    Degenerate,
    /// It does not fit the rest.
    Inconsistent,
}

impl Verdict {
    pub(crate) fn of_fit(fits: bool) -> Self {
        if fits { Self::Consistent } else { Self::Inconsistent }
    }
}

/// When a source last did what. [`Stamp::MIN`] means never.
#[derive(Clone, Copy)]
struct Record {
    heard: Stamp,
    consistent: Stamp,
    inconsistent: Stamp,
    /// The first of the last run of inconsistent measurements.
    inconsistent_since: Stamp,
    rejected: Stamp,
}

impl Record {
    const UNHEARD: Self = Self {
        heard: Stamp::MIN,
        consistent: Stamp::MIN,
        inconsistent: Stamp::MIN,
        inconsistent_since: Stamp::MIN,
        rejected: Stamp::MIN,
    };
}

/// The one judge of health. Every check reports to it.
#[derive(Default)]
pub(crate) struct Monitor {
    records: BTreeMap<SensorId, Record>,
    /// When the first verdict came.
    began: Option<Stamp>,
}

impl Monitor {
    /// From now on, the sensor is silent if it does not report.
    pub(crate) fn expect(&mut self, sensor: SensorId) {
        self.records.entry(sensor).or_insert(Record::UNHEARD);
    }

    pub(crate) fn report(&mut self, sensor: SensorId, stamp: Stamp, verdict: Verdict) {
        self.began.get_or_insert(stamp);
        let record = self.records.entry(sensor).or_insert(Record::UNHEARD);
        record.heard = record.heard.max(stamp);
        match verdict {
            Verdict::Consistent => record.consistent = record.consistent.max(stamp),
            Verdict::Degenerate => {}
            Verdict::Inconsistent => {
                let goes_on =
                    record.inconsistent > record.consistent && stamp.since(record.inconsistent) < MAX_SILENCE;
                if !goes_on {
                    record.inconsistent_since = stamp;
                }
                record.inconsistent = stamp;
                if stamp.since(record.inconsistent_since) > MAX_FAULT_DURATION {
                    record.rejected = stamp;
                }
            }
        }
    }

    /// Whether the rig has another sensor than this one and the IMU that measures its motion.
    pub(crate) fn has_motion_source_beside(&self, sensor: SensorId) -> bool {
        self.motion_sources().any(|(other, _)| other != sensor)
    }

    /// Whether such another sensor has just confirmed the prediction.
    pub(crate) fn is_confirmed_without(&self, sensor: SensorId, now: Stamp) -> bool {
        self.consistent_within(MAX_CONFIRMATION_AGE, now).any(|other| other != sensor)
    }

    /// Whether the surroundings hold the estimate, so that it drifts far less than by dead reckoning.
    pub(crate) fn sees_surroundings(&self, now: Stamp) -> bool {
        self.consistent_within(MAX_SIGHT_AGE, now).any(|sensor| sensor.kind.is_exteroceptive())
    }

    pub(crate) fn health(&self, now: Stamp) -> Health {
        let sources: Vec<_> =
            self.records.iter().map(|(&sensor, record)| (sensor, self.status(sensor, record, now))).collect();
        let is_held = self.consistent_within(MAX_UNAIDED_DURATION, now).next().is_some();
        let are_all_good = sources.iter().all(|(_, status)| *status == Status::Good);
        let state = match (is_held, are_all_good) {
            (false, _) => State::Lost,
            (true, false) => State::Degraded,
            (true, true) => State::Good,
        };
        Health { state, sources }
    }

    fn status(&self, sensor: SensorId, record: &Record, now: Stamp) -> Status {
        let max_silence = if sensor.kind == SensorKind::Gnss { MAX_GNSS_SILENCE } else { MAX_SILENCE };
        let may_yet_begin = self.began.is_some_and(|began| now.since(began) <= max_silence);
        if record.heard == Stamp::MIN && may_yet_begin {
            Status::Good
        } else if now.since(record.heard) > max_silence {
            Status::Silent
        } else if record.heard.since(record.rejected) < PROBATION {
            Status::Rejected
        } else if record.heard.since(record.consistent) > MAX_FAULT_DURATION {
            Status::Degenerate
        } else {
            Status::Good
        }
    }

    /// The sensors that keep the IMU from drifting. Fixes do not, since they enter only the pose graph.
    fn motion_sources(&self) -> impl Iterator<Item = (SensorId, &Record)> {
        let all = self.records.iter().map(|(sensor, record)| (*sensor, record));
        all.filter(|(sensor, _)| !matches!(sensor.kind, SensorKind::Imu | SensorKind::Gnss))
    }

    fn consistent_within(&self, seconds: f64, now: Stamp) -> impl Iterator<Item = SensorId> {
        let recent = self.motion_sources().filter(move |(_, record)| now.since(record.consistent) < seconds);
        recent.map(|(sensor, _)| sensor)
    }
}
