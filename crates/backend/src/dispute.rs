//! A front end's measurement that the rest cannot be reconciled with is taken out again.

use surefoot_geometry::median;
use surefoot_solver::{Problem, Values};
use surefoot_types::SensorId;
use surefoot_types::Stamp;

use crate::smoother::Smoother;

/// A measurement is refused if it raises the least cost by this much, plus this many times the usual rise.
const TOO_COSTLY: (f64, f64) = (60.0, 6.0);
/// Most features of a frame that is refused miss their prediction by this many standard deviations.
const TYPICAL_MISS: f64 = 3.0;
/// A front end that is refused for this many seconds has slipped for good, and is tied on afresh.
const PATIENCE: f64 = 0.35;

/// A front end's record.
#[derive(Clone, Copy)]
pub(crate) struct Standing {
    /// A running mean of what its measurements raised the cost by.
    usual_rise: f64,
    refused_since: Option<Stamp>,
}

impl Default for Standing {
    fn default() -> Self {
        Self { usual_rise: 50.0, refused_since: None }
    }
}

impl Smoother {
    /// Optimises once with the measurement of the state at `index`. Half its innovation's chi-square is what
    /// the least cost rises by, so if that is too much, and a witness vouches for the rest, it is undone.
    /// Returns how much the cost fell, if the measurement stays.
    pub(crate) fn try_out(&mut self, source: SensorId, index: usize, has_witness: bool) -> Option<f64> {
        let state = &self.window.states[index];
        let mut own = Problem::default();
        own.add(&state.relative).add(self.landmarks.sightings_from(state.keys.pose));
        let stamp = state.keys.stamp;
        let own_cost = own.cost(&self.values);
        // A few features that are far off cost much too, but the others stand by the prediction.
        let misses = self
            .landmarks
            .sightings_from(state.keys.pose)
            .map(|sighting| sighting.residual(&self.values).norm());
        let has_witness = median(misses).is_none_or(|typical| typical > TYPICAL_MISS) && has_witness;
        let before = has_witness.then(|| self.values.clone());
        let solution = self.optimize(1);
        let fall = solution.initial_cost - solution.cost;
        let standing = self.standings.entry(source).or_default();
        let rise = own_cost - fall;
        let limit = TOO_COSTLY.0 + TOO_COSTLY.1 * standing.usual_rise;
        let Some(before) = before.filter(|_| rise > limit) else {
            *standing = Standing {
                usual_rise: 0.95 * standing.usual_rise + 0.05 * rise.clamp(0.0, limit),
                refused_since: None,
            };
            return Some(fall);
        };
        let has_slipped = stamp.since(*standing.refused_since.get_or_insert(stamp)) > PATIENCE;
        self.undo(source, index, before, has_slipped);
        None
    }

    fn undo(&mut self, source: SensorId, index: usize, values: Values, has_slipped: bool) {
        let state = &mut self.window.states[index];
        self.values = values;
        if let Some(anchors) = self.anchors.iter_mut().find(|anchors| anchors.front_end.source() == source) {
            state.relative.pop();
            anchors.is_cut = has_slipped;
        } else {
            state.frame = None;
            self.landmarks.forget(state.keys.pose, &mut self.values);
            if has_slipped {
                self.landmarks.give_up_all(state.keys.stamp);
            }
        }
        self.optimize(1);
    }
}
