//! Zero-velocity updates. A single camera that stands still has no parallax, and legs tell no heading, so
//! nothing else would keep them from drifting.

use surefoot_geometry::{Mat6, Pose};
use surefoot_solver::Loss;
use surefoot_solver::pose_graph::Between;

use crate::state::StateKeys;

/// How far a standing body moves between two states, in rad and m.
const SIGMA: f64 = 3e-4;
/// A body that has moved by this many standard deviations did not stand after all.
const LOSS_WIDTH: f64 = 5.0;

/// The factor that holds the body in place from one state to another.
pub(crate) fn factor(states: [StateKeys; 2]) -> Between {
    Between {
        keys: states.map(|state| state.pose),
        a_from_b: Pose::identity(),
        root: Mat6::identity() / SIGMA,
        loss: Loss::Cauchy(LOSS_WIDTH),
    }
}
