//! Notices when sensor time starts over, as it does when a bag loops.

use std::collections::BTreeMap;

use surefoot_types::Stamp;

/// A topic that goes back by less, in s, is merely out of order.
const REWIND: f64 = 1.0;
/// For this many seconds after a rewind, messages from before it may still come.
const AFTERMATH: f64 = 3.0;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Current,
    /// The first message of a new session.
    Rewound,
    /// A straggler of the session before.
    Stale,
}

#[derive(Default)]
pub(crate) struct Rewinds {
    /// The newest stamp of each topic that has had a message in this session.
    newest: BTreeMap<String, Stamp>,
    /// The first stamp of this session, if it began with a rewind.
    rewound_to: Option<Stamp>,
}

impl Rewinds {
    pub(crate) fn now(&self) -> Option<Stamp> {
        self.newest.values().max().copied()
    }

    pub(crate) fn judge(&mut self, topic: &str, stamp: Stamp) -> Verdict {
        let is_ahead =
            |(start, now): (Stamp, Stamp)| now.since(start) < AFTERMATH && stamp.since(now) > REWIND;
        if self.rewound_to.zip(self.now()).is_some_and(is_ahead) && !self.newest.contains_key(topic) {
            return Verdict::Stale;
        }
        let is_rewound = self.newest.get(topic).is_some_and(|newest| newest.since(stamp) > REWIND);
        if is_rewound {
            *self = Self { newest: BTreeMap::new(), rewound_to: Some(stamp) };
        }
        self.newest
            .entry(topic.to_owned())
            .and_modify(|newest| *newest = stamp.max(*newest))
            .or_insert(stamp);
        if is_rewound { Verdict::Rewound } else { Verdict::Current }
    }
}

#[cfg(test)]
mod tests {
    use super::Verdict::{Current, Rewound, Stale};
    use super::*;

    #[test]
    fn one_loop_is_one_rewind_and_its_stragglers_are_stale() {
        let mut rewinds = Rewinds::default();
        let messages = [
            ("imu", 9.0),
            ("scan", 8.9),
            ("imu", 8.8),
            ("imu", 0.0),
            ("scan", 9.0),
            ("scan", 0.1),
            ("imu", 0.2),
        ];
        let verdicts = messages.map(|(topic, time)| rewinds.judge(topic, Stamp::from_seconds(time)));
        assert_eq!(verdicts, [Current, Current, Current, Rewound, Stale, Current, Current]);
    }
}
