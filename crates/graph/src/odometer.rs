//! How far the smoother has gone, and how much it may have drifted on the way.

use serde::{Deserialize, Serialize};
use surefoot_geometry::{Mat6, Vec3, Vec6};

use surefoot_backend::{Fused, State};

/// The drift in position after a metre, in m: in sight of the surroundings, and by dead reckoning.
const DRIFT: (f64, f64) = (0.005, 0.03);
/// The drift in heading after a metre that the smoother does not know of, in rad.
const VEER: f64 = 3e-4;
/// What a break in the estimate leaves open.
pub(crate) const BREAK: Stretch = Stretch { path: 0.0, position: 9.0, rotation: 1.0 };

/// A stretch of the way.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Stretch {
    /// In m.
    pub(crate) path: f64,
    /// The variances that it adds, in m² and rad².
    pub(crate) position: f64,
    pub(crate) rotation: f64,
}

impl Stretch {
    /// This one, and so many times another.
    pub(crate) fn plus(self, other: Self, times: f64) -> Self {
        Self {
            path: self.path + other.path * times,
            position: self.position + other.position * times,
            rotation: self.rotation + other.rotation * times,
        }
    }

    /// Of the pose at its end against that at its start.
    pub(crate) fn covariance(&self) -> Mat6 {
        let variances = [self.rotation, self.position + self.rotation * self.path.powi(2) / 3.0];
        Mat6::from_diagonal(&Vec6::from_fn(|axis, _| variances[axis / 3].max(0.0) + 1e-8))
    }
}

#[derive(Default)]
pub(crate) struct Odometer {
    pub(crate) total: Stretch,
    /// The last position that counted, and the smoother's last variances of heading and position.
    last: Option<(Vec3, [f64; 2])>,
}

impl Odometer {
    pub(crate) fn advance(&mut self, fused: &Fused) {
        let snapshot = &fused.snapshot;
        let [turn, shift] = [0, 3].map(|at| snapshot.covariance.fixed_view::<3, 3>(at, at));
        let up = snapshot.body.rotation.inverse() * Vec3::z();
        let variances = [up.dot(&(turn * up)), shift.trace()];
        let (position, before) = self.last.get_or_insert((snapshot.body.position, variances));
        // Shorter steps are the gait's sway, or noise.
        let path =
            Some((snapshot.body.position - *position).norm()).filter(|step| *step > 0.2).unwrap_or(0.0);
        if path > 0.0 {
            *position = snapshot.body.position;
        }
        let drift = if fused.sees_surroundings { DRIFT.0 } else { DRIFT.1 };
        let is_lost = fused.health.state == State::Lost;
        let step = Stretch {
            path,
            position: drift * drift * path + if is_lost { (variances[1] - before[1]).max(0.0) } else { 0.0 },
            rotation: VEER * VEER * path + (variances[0] - before[0]).max(0.0),
        };
        self.total = self.total.plus(step, 1.0);
        *before = [variances[0].max(before[0]), variances[1]];
    }

    pub(crate) fn break_off(&mut self) {
        self.total = self.total.plus(BREAK, 1.0);
        self.last = None;
    }
}
