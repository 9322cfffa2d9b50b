//! A revised tilt turns the whole past, and so lifts the body although it has not moved. That height is added up
//! here, so that `odom` can leave it out.

use surefoot_geometry::{Pose, Vec3, across, so3};

use crate::state::StateKeys;
use crate::window::Window;

#[derive(Default)]
pub(crate) struct TiltRevisions {
    /// In m.
    height: f64,
    /// The oldest state before the last solve, with its pose and the metres that a turn of it lifts it by, for each rad.
    before: Option<(StateKeys, Pose, Vec3)>,
}

impl TiltRevisions {
    pub(crate) fn height(&self) -> f64 {
        self.height
    }

    /// Notes the oldest state. A solve changes the newest by its own noise too, but the oldest only with the past.
    pub(crate) fn before_solve(&mut self, window: &Window) {
        let oldest = window.oldest();
        self.before = window.is_initialised().then(|| (oldest, window.values()[oldest.pose], lever(window)));
    }

    pub(crate) fn after_solve(&mut self, window: &Window) {
        let Some((oldest, before, lever)) = self.before.take() else { return };
        let after = window.values()[oldest.pose];
        let expected = lever.dot(&so3::log(&(after.rotation * before.rotation.inverse())));
        self.height += expected;
    }
}

/// The regression of the height on a turn in the smoother's frame.
fn lever(window: &Window) -> Vec3 {
    let local_from_body = window.values()[window.newest().pose].rotation;
    let up = local_from_body.inverse() * Vec3::z();
    let to_tilt = across(&up);
    let covariance = window.covariance();
    let of_tilt = to_tilt * covariance.fixed_view::<3, 3>(0, 0) * to_tilt.transpose();
    let with_height = to_tilt * covariance.fixed_view::<3, 3>(0, 3) * up;
    of_tilt
        .cholesky()
        .map_or_else(Vec3::zeros, |root| local_from_body * to_tilt.tr_mul(&root.solve(&with_height)))
}
