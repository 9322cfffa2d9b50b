//! How far the smoother has gone, and how much it may have drifted on the way.

use std::ops::{Add, Sub};

use surefoot_backend::Fused;
use surefoot_geometry::{Mat6, Vec3, Vec6};

/// The drift in position while a sensor sees the surroundings, in m/√m.
const POSITION_DRIFT: f64 = 0.005;
/// The same by dead reckoning.
const DEAD_RECKONING_DRIFT: f64 = 0.03;
/// The drift in heading that the smoother's covariance leaves out, in rad/√m.
const HEADING_DRIFT: f64 = 3e-4;
/// These hold up to this speed, in m/s. A vehicle goes by things that are further off, and drifts more in proportion.
const WALKING_SPEED: f64 = 2.0;
/// Shorter steps, in m, are the gait's sway or noise, and add nothing to the path's length.
const MIN_STEP: f64 = 0.2;
/// Keeps the covariance of a standstill invertible.
const VARIANCE_FLOOR: f64 = 1e-8;

/// The length of a part of the path, and the uncertainty that odometry gathers along it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Drift {
    /// In m.
    pub path_length: f64,
    /// In m².
    pub position_variance: f64,
    /// In rad².
    pub rotation_variance: f64,
}

impl Drift {
    /// Across a restart of the smoother: the robot is taken to be within some metres of where it was.
    pub(crate) const RESTART: Self =
        Self { path_length: 0.0, position_variance: 9.0, rotation_variance: 1.0 };
    /// Where nothing is known: the robot was carried, or another session begins.
    pub const UNKNOWN: Self = Self { path_length: 0.0, position_variance: 1e4, rotation_variance: 1e2 };

    /// Of the pose at the end of this part against that at its start.
    pub(crate) fn covariance(&self) -> Mat6 {
        // A heading that wanders also moves the position.
        let position = self.position_variance + self.rotation_variance * self.path_length.powi(2) / 3.0;
        let variance = |axis: usize| if axis < 3 { self.rotation_variance } else { position };
        Mat6::from_diagonal(&Vec6::from_fn(|axis, _| variance(axis).max(0.0) + VARIANCE_FLOOR))
    }
}

impl Add for Drift {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            path_length: self.path_length + other.path_length,
            position_variance: self.position_variance + other.position_variance,
            rotation_variance: self.rotation_variance + other.rotation_variance,
        }
    }
}

impl Sub for Drift {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            path_length: self.path_length - other.path_length,
            position_variance: self.position_variance - other.position_variance,
            rotation_variance: self.rotation_variance - other.rotation_variance,
        }
    }
}

/// Sums the drift over the smoother's estimates.
#[derive(Default)]
pub(crate) struct Odometer {
    total: Drift,
    baseline: Option<Baseline>,
}

/// What the next estimate is compared with.
struct Baseline {
    /// Where the last step that counted ended.
    position: Vec3,
    /// The smoother's largest so far.
    heading_variance: f64,
    /// The smoother's last.
    position_variance: f64,
}

impl Odometer {
    /// Since the session's start.
    pub(crate) fn total(&self) -> Drift {
        self.total
    }

    pub(crate) fn advance(&mut self, fused: &Fused) {
        let snapshot = &fused.snapshot;
        let position = snapshot.body.position;
        let up = snapshot.body.rotation.inverse() * Vec3::z();
        let heading_variance = up.dot(&(snapshot.covariance.fixed_view::<3, 3>(0, 0) * up));
        let position_variance = snapshot.covariance.fixed_view::<3, 3>(3, 3).trace();
        let baseline =
            self.baseline.get_or_insert(Baseline { position, heading_variance, position_variance });

        let mut path_length = 0.0;
        let step = (position - baseline.position).norm();
        if step > MIN_STEP {
            path_length = step;
            baseline.position = position;
        }
        let rate = if fused.sees_surroundings { POSITION_DRIFT } else { DEAD_RECKONING_DRIFT };
        let haste = (snapshot.body.velocity.norm() / WALKING_SPEED).max(1.0);
        let is_unseen = !fused.health.holds_in_building();
        let unseen_growth =
            if is_unseen { (position_variance - baseline.position_variance).max(0.0) } else { 0.0 };
        let heading_growth = (heading_variance - baseline.heading_variance).max(0.0);
        baseline.heading_variance = heading_variance.max(baseline.heading_variance);
        baseline.position_variance = position_variance;
        self.add(Drift {
            path_length,
            position_variance: (haste * rate).powi(2) * path_length + unseen_growth,
            rotation_variance: (haste * HEADING_DRIFT).powi(2) * path_length + heading_growth,
        });
    }

    pub(crate) fn add(&mut self, drift: Drift) {
        self.total = self.total + drift;
    }

    /// The smoother starts again, so its next estimate cannot be compared with its last.
    pub(crate) fn restart(&mut self) {
        self.add(Drift::RESTART);
        self.baseline = None;
    }
}
