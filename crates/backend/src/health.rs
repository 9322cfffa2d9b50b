//! How each source is doing, and what that means for the estimate.

use std::collections::BTreeMap;
use std::fmt;

use surefoot_types::{SensorId, SensorKind, Stamp};

/// A source is silent after this many seconds; a satellite receiver is slower.
const SILENCE: (f64, f64) = (1.2, 3.0);
/// Without a good measurement for this many seconds, a source is blind or set aside.
const PATIENCE: f64 = 0.3;
/// One that was set aside is back after this many seconds without fault.
const PROBATION: f64 = 0.5;
/// A source vouches for the prediction if it agreed with it this recently, in s.
const FRESH: f64 = 0.15;
/// The estimate is lost when nothing has held it in all directions for this many seconds.
const UNAIDED: f64 = 2.0;
/// How a source is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It sees, and agrees with the rest.
    Good,
    /// Nothing comes from it.
    Silent,
    /// It cannot tell the motion in some direction, or in any.
    Degenerate,
    /// It disagrees with the rest, and does not count.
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

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &format!("{self:?}")
                .to_lowercase()
                .replace("rejected", "set aside")
                .replace("degenerate", "blind"),
        )
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

impl Health {
    /// The sources that are not good, as `lidar blind, legs set aside`.
    pub fn reason(&self) -> String {
        let ailing = self.sources.iter().filter(|(_, status)| *status != Status::Good);
        ailing.map(|(source, status)| format!("{source} {status}")).collect::<Vec<_>>().join(", ")
    }
}

/// What became of one measurement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It fits the rest.
    Consistent,
    /// It cannot tell the motion in some direction, or in any.
    Degenerate,
    /// It does not fit the rest.
    Inconsistent,
}

/// When a source last did what.
#[derive(Clone, Copy)]
struct Record {
    heard: Stamp,
    agreed: Stamp,
    /// The first and the last of a run of disagreements.
    disagreed: [Stamp; 2],
    set_aside: Stamp,
}

#[derive(Default)]
pub(crate) struct Monitor {
    records: BTreeMap<SensorId, Option<Record>>,
    /// When the first verdict came.
    began: Option<Stamp>,
}

impl Monitor {
    pub(crate) fn expect(&mut self, source: SensorId) {
        self.records.entry(source).or_default();
    }

    pub(crate) fn note(&mut self, source: SensorId, stamp: Stamp, verdict: Verdict) {
        let never = Stamp(i64::MIN);
        let _ = self.began.get_or_insert(stamp);
        let record = self.records.entry(source).or_default().get_or_insert(Record {
            heard: stamp,
            agreed: never,
            disagreed: [never; 2],
            set_aside: never,
        });
        record.heard = record.heard.max(stamp);
        match verdict {
            Verdict::Consistent => record.agreed = record.agreed.max(stamp),
            Verdict::Degenerate => {}
            Verdict::Inconsistent => {
                let [first, last] = record.disagreed;
                let goes_on = last > record.agreed && stamp.since(last) < SILENCE.0;
                record.disagreed = [if goes_on { first } else { stamp }, stamp];
                if stamp.since(record.disagreed[0]) > PATIENCE {
                    record.set_aside = stamp;
                }
            }
        }
    }

    /// Whether one of these sources has agreed within so many seconds.
    fn has_agreed(&self, counts: impl Fn(SensorId) -> bool, now: Stamp, within: f64) -> bool {
        self.records
            .iter()
            .filter(|(id, _)| counts(**id) && ![SensorKind::Imu, SensorKind::Gnss].contains(&id.kind))
            .filter_map(|(_, record)| *record)
            .any(|record| now.since(record.agreed) < within)
    }

    /// Whether a source other than this one and the IMU vouches for the prediction.
    pub(crate) fn has_witness(&self, against: SensorId, now: Stamp) -> bool {
        self.has_agreed(|id| id != against, now, FRESH)
    }

    /// Whether the surroundings hold the estimate, so that it drifts far less than by dead reckoning.
    pub(crate) fn sees_surroundings(&self, now: Stamp) -> bool {
        self.has_agreed(|id| id.kind.is_exteroceptive(), now, 2.0 * PATIENCE)
    }

    pub(crate) fn health(&self, now: Stamp) -> Health {
        let status = |source: SensorId, record: Option<Record>| {
            let silence = if source == SensorId::GNSS { SILENCE.1 } else { SILENCE.0 };
            match record {
                None if self.began.is_some_and(|began| now.since(began) <= silence) => Status::Good,
                None => Status::Silent,
                Some(record) if now.since(record.heard) > silence => Status::Silent,
                Some(record) if record.heard.since(record.set_aside) < PROBATION => Status::Rejected,
                Some(record) if record.heard.since(record.agreed) > PATIENCE => Status::Degenerate,
                Some(_) => Status::Good,
            }
        };
        let sources: Vec<_> =
            self.records.iter().map(|(&source, &record)| (source, status(source, record))).collect();
        let is_held = self.has_agreed(|_| true, now, UNAIDED);
        let is_whole = sources.iter().all(|(_, status)| *status == Status::Good);
        Health {
            state: if !is_held {
                State::Lost
            } else if is_whole {
                State::Good
            } else {
                State::Degraded
            },
            sources,
        }
    }
}
