//! Turns poses among the keyframes into a continuous path whose z is up.

use surefoot_geometry::{Pose, Rotation, Vec3, pose, so3};
use surefoot_types::Stamp;

/// Roll and pitch follow a change of the gravity estimate with this time constant, in s.
const SETTLING: f64 = 0.3;

#[derive(Default)]
pub(crate) struct Leveller {
    /// The last pose's stamp and position in the map, and `odom_from_map` then.
    last: Option<(Stamp, Vec3, Pose)>,
    /// The first pose in the map.
    first: Option<Pose>,
}

impl Leveller {
    /// Makes the map upright as `odom` is now, with its origin at the first pose.
    pub(crate) fn level_from_map(&self) -> Pose {
        let rotation = self.last.map(|(_, _, odom_from_map)| odom_from_map.rotation).unwrap_or_default();
        pose(rotation, -(rotation * self.first.unwrap_or_default().translation.vector))
    }

    /// The next pose in `odom`, which starts under the first pose and faces its way.
    pub(crate) fn level(&mut self, stamp: Stamp, map_from_base: &Pose, gravity: Option<Vec3>) -> Pose {
        self.first.get_or_insert(*map_from_base);
        let position = map_from_base.translation.vector;
        let (before, pivot, old) = self.last.unwrap_or((Stamp(i64::MIN), position, map_from_base.inverse()));
        let tilt = gravity
            .map_or_else(Rotation::identity, |gravity| so3::aligning(&(old.rotation * gravity), &-Vec3::z()));
        let share = 1.0 - (-stamp.since(before) / SETTLING).exp();
        let rotation = so3::exp(&(so3::log(&tilt) * share)) * old.rotation;
        let odom_from_map = pose(rotation, old.rotation * pivot + old.translation.vector - rotation * pivot);
        self.last = Some((stamp, position, odom_from_map));
        odom_from_map * map_from_base
    }
}
