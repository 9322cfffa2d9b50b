//! How each source is doing, and what that means for the estimate.

use std::fmt;

use surefoot_types::SensorId;

/// Well calibrated cameras have less noise, in pixels. With more, they do not hold the estimate.
pub const MAX_FEATURE_NOISE: f64 = 0.9;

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
    /// The pose may have strayed by 0.15 m in the last two seconds.
    Lost,
}

/// Why the estimate is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    /// No source has held it in every direction for some time.
    Unaided,
    /// Its own covariance allows it to have strayed.
    Uncertain,
    /// The smoother has moved it so far that `odom` has still to catch up.
    Corrected,
    /// The IMU feels a motion that the other sources do not see.
    Carried,
    /// The IMU and all that holds the estimate cannot be reconciled.
    Conflict,
    /// No rig of its kind moves so.
    Impossible,
    /// It has begun again from its last pose.
    Restarted,
}

/// The state, and why.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Health {
    /// Of the estimate.
    pub state: State,
    /// Of each source.
    pub sources: Vec<(SensorId, Status)>,
    /// While it is lost, what began that.
    pub doubt: Option<Doubt>,
    /// The rig is in a lift that moves, so what it sees is not the building.
    pub is_in_lift: bool,
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unaided => "no sensor holds it in every direction",
            Self::Uncertain => "the sensors hold it too loosely",
            Self::Corrected => "it has had to be corrected by much",
            Self::Carried => "the IMU feels a motion that the other sensors do not see, as in a vehicle",
            Self::Conflict => "the IMU and the other sensors disagree",
            Self::Impossible => "its speed is impossible",
            Self::Restarted => "it has begun again from its last pose",
        })
    }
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
    /// Whether the poses are of the building: the estimate is not lost, and the rig is in no lift that moves.
    pub fn holds_in_building(&self) -> bool {
        self.state != State::Lost && !self.is_in_lift
    }

    /// The sources that are not good, as `lidar blind, legs set aside`, and then whatever else is not.
    pub fn reason(&self) -> String {
        let ailing = self.sources.iter().filter(|(_, status)| *status != Status::Good);
        let mut reasons: Vec<_> = ailing.map(|(source, status)| format!("{source} {status}")).collect();
        reasons.extend(self.is_in_lift.then(|| "in a lift".to_owned()));
        // The sources say enough of an estimate that none of them holds.
        let doubt = self.doubt.filter(|doubt| *doubt != Doubt::Unaided || reasons.is_empty());
        reasons.extend(doubt.map(|doubt| doubt.to_string()));
        reasons.join(", ")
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
