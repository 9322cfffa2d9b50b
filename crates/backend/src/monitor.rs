//! The one judge of health. It asks whether the pose could have strayed by 0.15 m in the last two seconds.

use std::collections::{BTreeMap, VecDeque};

use surefoot_types::{SensorId, SensorKind, Stamp};
use tracing::debug;

use crate::health::{Doubt, Health, State, Status, Verdict};

/// The estimate is lost if it may have strayed by this many metres.
pub(crate) const MAX_STRAY: f64 = 0.15;
/// Within this many seconds.
pub(crate) const STRAY_SPAN: f64 = 2.0;
/// A vehicle may stray by this share of its way in that time, if that is more: beyond 2.5 m/s. No odometry keeps to
/// 0.15 m in 20, and no foot is placed at such speeds.
const MAX_STRAY_SHARE: f64 = 0.03;
/// A stray is ruled out if it is this many standard deviations off. The errors of successive moments are added as
/// if they were all one way, which leaves a further margin.
const STRAY_SIGMAS: f64 = 2.0;
/// A lost estimate is back once some source has held it for this many seconds, with no new doubt.
const RECOVERY: f64 = 1.0;
/// A source is silent after this many seconds.
const MAX_SILENCE: f64 = 1.2;
/// A satellite receiver is slower.
const MAX_GNSS_SILENCE: f64 = 3.0;
/// Without a consistent measurement for this many seconds, a source is degenerate or rejected.
const MAX_FAULT_DURATION: f64 = 0.3;
/// One that was rejected is back after this many seconds without fault.
const PROBATION: f64 = 0.5;
/// A source has a vote on the prediction for this many seconds after it has measured.
const MAX_VOTE_AGE: f64 = 0.15;
/// The surroundings hold the estimate for this many seconds after they were last seen.
const MAX_SIGHT_AGE: f64 = 0.6;
/// Legs that are off the ground for longer, in s, have fallen, and their last velocities were not to be trusted.
const MAX_FLIGHT: f64 = 1.0;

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

/// A time in which the estimate is lost.
#[derive(Clone, Copy)]
struct Spell {
    cause: Doubt,
    /// When it was last in doubt.
    renewed: Stamp,
}

/// How far the pose may have strayed in the moment up to a time: one standard deviation, in m.
struct Stray {
    until: Stamp,
    sigma: f64,
}

/// Every check reports to it.
#[derive(Default)]
pub(crate) struct Monitor {
    records: BTreeMap<SensorId, Record>,
    /// When the first verdict came.
    began: Option<Stamp>,
    /// Those of the last two seconds, oldest first.
    strays: VecDeque<Stray>,
    /// The last speed that was sure, in m/s. One that runs away must not excuse itself.
    speed: f64,
    spell: Option<Spell>,
}

impl Monitor {
    /// From now on, the sensor is silent if it does not report.
    pub(crate) fn expect(&mut self, sensor: SensorId) {
        self.records.entry(sensor).or_insert(Record::UNHEARD);
    }

    /// A source that is no longer used is not missed.
    pub(crate) fn dismiss(&mut self, sensor: SensorId) {
        self.records.remove(&sensor);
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

    /// Makes the estimate lost at once.
    pub(crate) fn doubt(&mut self, now: Stamp, cause: Doubt) {
        let spell = self.spell.get_or_insert_with(|| {
            debug!(%now, ?cause, "the estimate is lost");
            Spell { cause, renewed: now }
        });
        spell.renewed = spell.renewed.max(now);
    }

    /// Takes the standard deviation in m/s of how fast the position has strayed since the last call, and
    /// the speed over the ground in m/s.
    pub(crate) fn report_stray_rate(&mut self, now: Stamp, rate: f64, speed: f64) {
        if rate < MAX_STRAY_SHARE * speed {
            self.speed = speed;
        }
        self.speed = self.speed.min(speed);
        let elapsed = self.strays.back().map_or(0.0, |last| now.since(last.until).clamp(0.0, STRAY_SPAN));
        self.strays.push_back(Stray { until: now, sigma: rate * elapsed });
        self.strays.retain(|stray| now.since(stray.until).abs() < STRAY_SPAN);
        let sigma: f64 = self.strays.iter().map(|stray| stray.sigma).sum();
        tracing::trace!(%now, rate, sigma, "stray");
        let is_ruled_out = STRAY_SIGMAS * sigma < self.max_stray();
        if !is_ruled_out {
            self.doubt(now, Doubt::Uncertain);
        }
    }

    /// In m.
    pub(crate) fn max_stray(&self) -> f64 {
        MAX_STRAY.max(MAX_STRAY_SHARE * STRAY_SPAN * self.speed)
    }

    /// Whether the rig has another sensor than this one and the IMU that measures its motion.
    pub(crate) fn has_motion_source_beside(&self, sensor: SensorId) -> bool {
        self.motion_sources().any(|(other, _)| other != sensor)
    }

    /// Whether more such sensors have just confirmed the prediction than have contradicted it. So one sensor never
    /// outvotes two.
    pub(crate) fn is_confirmed_without(&self, sensor: SensorId, now: Stamp) -> bool {
        let vote = |(_, record): (SensorId, &Record)| match record {
            _ if now.since(record.consistent) < MAX_VOTE_AGE => 1,
            _ if now.since(record.inconsistent) < MAX_VOTE_AGE => -1,
            _ => 0,
        };
        self.motion_sources().filter(|(other, _)| *other != sensor).map(vote).sum::<i32>() > 0
    }

    /// The seconds since some source last held the estimate.
    pub(crate) fn unaided_for(&self, now: Stamp) -> f64 {
        let last = self.motion_sources().map(|(_, record)| record.consistent).max();
        now.since(last.unwrap_or(Stamp::MIN))
    }

    /// Whether the surroundings hold the estimate, so that it drifts far less than by dead reckoning.
    pub(crate) fn sees_surroundings(&self, now: Stamp) -> bool {
        self.consistent_within(MAX_SIGHT_AGE, now).any(|sensor| sensor.kind.is_exteroceptive())
    }

    /// The judgement, from all that has been reported.
    pub(crate) fn judge(&mut self, now: Stamp, is_in_lift: bool) -> Health {
        let sources: Vec<_> =
            self.records.iter().map(|(&sensor, record)| (sensor, self.status(sensor, record, now))).collect();
        let has_only_had_legs = self.consistent_within(STRAY_SPAN, now).eq([SensorId::LEGS]);
        let are_legs_silent =
            self.records.get(&SensorId::LEGS).is_none_or(|legs| now.since(legs.heard) > MAX_FAULT_DURATION);
        // It takes longer without a source to become lost than to stay so.
        let max_unaided = match self.spell {
            Some(_) => MAX_SIGHT_AGE,
            None if has_only_had_legs && !are_legs_silent => MAX_FLIGHT,
            None => STRAY_SPAN,
        };
        if self.unaided_for(now) >= max_unaided {
            self.doubt(now, Doubt::Unaided);
        }
        if sources.contains(&(SensorId::IMU, Status::Rejected)) {
            self.doubt(now, Doubt::Conflict);
        }
        self.spell.take_if(|spell| now.since(spell.renewed) > RECOVERY);

        let are_all_good = sources.iter().all(|(_, status)| *status == Status::Good);
        let state = match self.spell {
            Some(_) => State::Lost,
            None if are_all_good && !is_in_lift => State::Good,
            None => State::Degraded,
        };
        Health { state, sources, doubt: self.spell.map(|spell| spell.cause), is_in_lift }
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

#[cfg(test)]
mod tests {
    use super::*;

    const LIDAR: SensorId = SensorId::lidar(0);

    /// The times up to 8 s at which it is lost, with a LiDAR that holds it and whatever else `report` tells.
    fn lost_times(report: impl Fn(&mut Monitor, Stamp)) -> Option<[f64; 2]> {
        let mut monitor = Monitor::default();
        let times = (0..80).map(|step| Stamp::from_seconds(0.1 * f64::from(step))).filter(|&now| {
            monitor.report(LIDAR, now, Verdict::Consistent);
            report(&mut monitor, now);
            monitor.judge(now, false).state == State::Lost
        });
        let tenths: Vec<f64> = times.map(|stamp| (10.0 * stamp.seconds()).round() / 10.0).collect();
        Some([*tenths.first()?, *tenths.last()?])
    }

    #[test]
    fn a_doubt_counts_at_once_and_takes_a_second_to_leave() {
        let doubt_once = |monitor: &mut Monitor, now: Stamp| {
            if now == Stamp::from_seconds(2.0) {
                monitor.doubt(now, Doubt::Impossible);
            }
        };
        assert_eq!(lost_times(doubt_once), Some([2.0, 3.0]));
    }

    #[test]
    fn it_is_lost_while_the_covariance_allows_a_stray() {
        assert_eq!(lost_times(|monitor, now| monitor.report_stray_rate(now, 0.03, 1.0)), None);
        let loose = |monitor: &mut Monitor, now: Stamp| {
            monitor.report_stray_rate(
                now,
                if (1.05..3.05).contains(&now.seconds()) { 0.2 } else { 0.0 },
                1.0,
            );
        };
        let [from, to] = lost_times(loose).unwrap_or_default();
        assert!(from == 1.4 && (5.5..5.8).contains(&to), "{from} to {to}");
    }

    #[test]
    fn one_source_does_not_outvote_two() {
        let mut monitor = Monitor::default();
        let now = Stamp::from_seconds(1.0);
        monitor.report(SensorId::CAMERAS, now, Verdict::Consistent);
        assert!(monitor.is_confirmed_without(LIDAR, now));
        monitor.report(SensorId::LEGS, now, Verdict::Inconsistent);
        assert!(!monitor.is_confirmed_without(LIDAR, now));
    }
}
