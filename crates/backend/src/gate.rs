//! The innovation gate: an observation that the rest cannot be reconciled with is taken out again.

use std::collections::BTreeMap;

use surefoot_types::{SensorId, Stamp};
use tracing::debug;

use crate::source::{Sources, Withdrawal};
use crate::state::StateKeys;
use crate::window::Window;

/// An observation may always raise the least cost by this much.
const BASE_LIMIT: f64 = 60.0;
/// Beyond that, it may raise it by this many times what its sensor's usually do.
const USUAL_RISES: f64 = 6.0;
/// A rise is surprising if it is this much more than [`SURPRISING_RISES`] times the usual.
const SURPRISE: f64 = 15.0;
const SURPRISING_RISES: f64 = 2.5;
/// Something else explains a surprise if it takes back this share of it.
const EXPLAINED_SHARE: f64 = 0.6;
/// The usual rise of a sensor that is new, which makes the gate wide at first.
const FIRST_USUAL_RISE: f64 = 50.0;
/// The weight of one observation in the running mean of the rises.
const SMOOTHING: f64 = 0.05;
/// A front end that is rejected for this many seconds has slipped for good.
const MAX_REJECTED_SPAN: f64 = 0.35;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    /// With how much the solve lowered the cost.
    Accepted {
        cost_drop: f64,
    },
    Rejected,
}

/// An observation has raised the least cost by more than usual.
#[derive(Clone, Copy)]
pub(crate) struct Surprise {
    /// What that cost is now.
    pub(crate) cost: f64,
    /// How much of it an explanation has to take back.
    pub(crate) excess: f64,
}

/// How one sensor's observations have fared.
struct Record {
    usual_rise: f64,
    rejected_since: Option<Stamp>,
}

#[derive(Default)]
pub(crate) struct InnovationGate(BTreeMap<SensorId, Record>);

impl InnovationGate {
    /// Takes one step of the solver with a sensor's observation at `state`. The least cost rises by half the
    /// innovation's chi-square. If that is too much, and another source has confirmed the prediction, the step
    /// is undone and the observation withdrawn. First, `explain` may try to lower the least cost by a given amount
    /// in another way.
    pub(crate) fn test(
        &mut self,
        sensor: SensorId,
        state: StateKeys,
        is_confirmed: bool,
        window: &mut Window,
        sources: &mut Sources,
        explain: impl FnOnce(Surprise, &mut Window, &Sources) -> bool,
    ) -> Outcome {
        let innovation =
            sources.get(sensor).map(|source| source.innovation(state, window.values())).unwrap_or_default();
        let may_reject = is_confirmed && !innovation.mostly_fits;
        let predicted = may_reject.then(|| window.values().clone());

        let solution = window.optimize(sources.factors(), 1);
        let cost_drop = solution.initial_cost - solution.cost;
        let rise = innovation.cost - cost_drop;

        let record =
            self.0.entry(sensor).or_insert(Record { usual_rise: FIRST_USUAL_RISE, rejected_since: None });
        let limit = BASE_LIMIT + USUAL_RISES * record.usual_rise;
        // What is left after an explanation must pass the gate too.
        let excess = (EXPLAINED_SHARE * (rise - record.usual_rise)).max(rise - limit);
        let surprise = Surprise { cost: solution.cost, excess };
        if rise > SURPRISE + SURPRISING_RISES * record.usual_rise && explain(surprise, window, sources) {
            return Outcome::Accepted { cost_drop: 0.0 };
        }
        let Some(predicted) = predicted.filter(|_| rise > limit) else {
            record.usual_rise += SMOOTHING * (rise.max(0.0).min(limit) - record.usual_rise);
            record.rejected_since = None;
            return Outcome::Accepted { cost_drop };
        };

        let rejected_for = state.stamp.since(*record.rejected_since.get_or_insert(state.stamp));
        let reason =
            if rejected_for > MAX_REJECTED_SPAN { Withdrawal::Slipped } else { Withdrawal::Rejected };
        debug!(%sensor, stamp = %state.stamp, rise, limit, ?reason, "the innovation gate rejects an observation");
        *window.values_mut() = predicted;
        if let Some(source) = sources.get_mut(sensor) {
            source.withdraw(state, reason, window);
        }
        window.optimize(sources.factors(), 1);
        Outcome::Rejected
    }
}
