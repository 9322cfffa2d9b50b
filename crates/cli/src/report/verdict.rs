//! The report's first lines: whether a walk's result can be trusted, and what to do next.

use serde::Serialize;

use crate::estimate::HealthInterval;

/// A walk that was degraded for a larger share of its time is in doubt.
const MAX_DEGRADED_SHARE: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Trust {
    Good,
    Doubtful,
    Bad,
}

#[derive(Serialize)]
pub(super) struct Verdict {
    trust: Trust,
    finding: String,
    advice: &'static str,
}

/// From a walk's health and its number of warnings. None for an import or a merge, which have no health.
pub(super) fn of(health: &[HealthInterval], warnings: usize) -> Option<Verdict> {
    let duration = health.last()?.to_s;
    let spells = |state: &'static str| health.iter().filter(move |spell| spell.state == state);
    let seconds = |state| spells(state).map(|spell| spell.to_s - spell.from_s).sum::<f64>();
    let (trust, finding, advice) = if let Some(first) = spells("lost").next() {
        (
            Trust::Bad,
            format!(
                "Do not trust the path and the map after {:.1} s. The estimate was lost for {:.1} s in all.",
                first.from_s,
                seconds("lost")
            ),
            "The health bar below says why. Mend that, or add a sensor that works there, and record again.",
        )
    } else if warnings > 0 {
        (
            Trust::Doubtful,
            "Check the warnings before you trust this result.".to_owned(),
            "The estimate was never lost. The warnings are listed below, and docs/errors.md explains each.",
        )
    } else if seconds("degraded") > MAX_DEGRADED_SHARE * duration {
        (
            Trust::Doubtful,
            format!("Trust this result with care. It was degraded for {:.1} s.", seconds("degraded")),
            "The health bar below names the sensor. Look for doubled walls in the map.",
        )
    } else {
        (
            Trust::Good,
            "No check has found a fault, and the estimate was never lost.".to_owned(),
            "Slow drift can pass every check, so look for doubled walls in the map. Then use this folder with \
             `surefoot plan` or `run --atlas`.",
        )
    };
    Some(Verdict { trust, finding, advice })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A walk of 100 s with one spell from 20 s on.
    fn walk(state: &str, seconds: f64) -> Vec<HealthInterval> {
        let spell = |from_s, to_s, state: &str| HealthInterval {
            from_s,
            to_s,
            state: state.to_owned(),
            reason: String::new(),
        };
        vec![
            spell(0.0, 20.0, "good"),
            spell(20.0, 20.0 + seconds, state),
            spell(20.0 + seconds, 100.0, "good"),
        ]
    }

    #[test]
    fn being_lost_outweighs_warnings_and_a_short_degraded_spell_is_no_doubt() {
        let lost = of(&walk("lost", 2.5), 1).unwrap();
        assert_eq!(lost.trust, Trust::Bad);
        assert!(lost.finding.contains("after 20.0 s") && lost.finding.contains("for 2.5 s"));
        let trust = |seconds, warnings| of(&walk("degraded", seconds), warnings).unwrap().trust;
        assert_eq!(
            [trust(5.0, 0), trust(5.0, 1), trust(30.0, 0)],
            [Trust::Good, Trust::Doubtful, Trust::Doubtful]
        );
        assert!(of(&[], 0).is_none());
    }
}
