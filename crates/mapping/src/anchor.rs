//! Where a submap lies. Its voxels are in `odom` as that was while they were measured. The smoothed poses of that
//! time give `local_from_odom`, and the pose graph's corrections lead on from `local` to `map`.

use surefoot_geometry::{Pose, interpolate};
use surefoot_types::{Corrections, StampedPose};

/// Every submap is taken to be deformed by at least this much, which no pose shows: (4 mm)², in m².
const MIN_DEFORMATION: f32 = 0.004 * 0.004;
/// An error of rotation counts as the shift that it causes this many metres from the base, a usual range.
const LEVER_ARM: f64 = 3.0;

#[derive(Clone, Copy)]
pub(crate) struct Anchor {
    /// The mean over the smoothed poses of the submap's time.
    local_from_odom: Pose,
    /// The number of those poses.
    smoothed: u32,
    /// Their mean square distance from that mean, in m²: how far from rigid the submap is.
    deformation: f32,
    map_from_odom: Pose,
}

impl Anchor {
    /// With a first guess, which the first smoothed pose replaces.
    pub(crate) fn new(local_from_odom: Pose) -> Self {
        Self::stored(local_from_odom, MIN_DEFORMATION)
    }

    /// As an atlas holds it.
    pub(crate) fn stored(local_from_odom: Pose, deformation: f32) -> Self {
        Self { local_from_odom, smoothed: 0, deformation, map_from_odom: Pose::identity() }
    }

    pub(crate) fn local_from_odom(&self) -> Pose {
        self.local_from_odom
    }

    pub(crate) fn map_from_odom(&self) -> &Pose {
        &self.map_from_odom
    }

    pub(crate) fn deformation(&self) -> f32 {
        self.deformation
    }

    /// Takes a smoothed pose of the submap's own time, with the live pose of the same instant.
    pub(crate) fn add_own_pose(&mut self, local_from_base: &Pose, odom_from_base: &Pose) {
        self.smoothed = self.smoothed.saturating_add(1);
        if self.smoothed > 1 {
            let error = (self.local_from_odom * odom_from_base).inv_mul(local_from_base);
            let square =
                error.translation.vector.norm_squared() + (LEVER_ARM * error.rotation.angle()).powi(2);
            self.deformation += (MIN_DEFORMATION + square as f32 - self.deformation) / self.smoothed as f32;
        }
        self.follow(local_from_base, odom_from_base);
    }

    /// Moves the mean towards such a pair of poses. One from before the submap's time is the best guess there is,
    /// until the smoother reaches it.
    pub(crate) fn follow(&mut self, local_from_base: &Pose, odom_from_base: &Pose) {
        let share = f64::from(self.smoothed.max(1)).recip();
        let local_from_odom = local_from_base * odom_from_base.inverse();
        self.local_from_odom = interpolate(&self.local_from_odom, &local_from_odom, share);
    }

    /// Puts the submap where the pose graph has one of its poses in `odom`.
    pub(crate) fn correct(&mut self, base: StampedPose, corrections: &Corrections) {
        let local = StampedPose { stamp: base.stamp, pose: self.local_from_odom * base.pose };
        self.map_from_odom = corrections.apply(&local) * base.pose.inverse();
    }
}
