//! The drift gate: a recognised place must lie within what odometry can have drifted since it was last seen.

use surefoot_geometry::Pose;

use crate::drift::Drift;

/// The error in position that passes without any drift, in m.
const MIN_DISTANCE: f64 = 0.3;
/// The same for rotation, in rad.
const MIN_ANGLE: f64 = 0.06;
/// Systematic drift, which the variances leave out, as a share of the path's length.
const DISTANCE_PER_METRE: f64 = 0.02;
/// The same for height, which gravity holds better.
const HEIGHT_PER_METRE: f64 = 0.004;
/// The same for rotation, in rad/m.
const ANGLE_PER_METRE: f64 = 5e-4;
/// The standard deviations of position that pass.
const POSITION_SIGMAS: f64 = 3.0;
/// The standard deviations of rotation that pass.
const ROTATION_SIGMAS: f64 = 4.0;
/// An error in heading moves the position by a lever of about this share of the path's length.
const LEVER_SHARE: f64 = 0.25;
/// Storeys look alike, so no error in height passes beyond half of one, in m.
const HALF_STOREY: f64 = 1.3;
/// On a long path that limit grows by this share of its length.
const STOREY_SLACK_PER_METRE: f64 = 1e-3;

/// The largest error that some drift explains.
#[derive(Clone, Copy)]
pub(crate) struct DriftGate {
    max_distance: f64,
    /// None if the map's z is not up.
    max_height: Option<f64>,
    max_angle: f64,
}

impl DriftGate {
    pub(crate) fn new(drift: Drift, is_level: bool) -> Self {
        let Drift { path_length, position_variance, rotation_variance } = drift;
        let sigma = (position_variance + rotation_variance * (LEVER_SHARE * path_length).powi(2)).sqrt();
        let height =
            MIN_DISTANCE + HEIGHT_PER_METRE * path_length + POSITION_SIGMAS * position_variance.sqrt();
        Self {
            max_distance: MIN_DISTANCE + DISTANCE_PER_METRE * path_length + POSITION_SIGMAS * sigma,
            max_height: is_level.then_some(height.min(HALF_STOREY + STOREY_SLACK_PER_METRE * path_length)),
            max_angle: MIN_ANGLE + ANGLE_PER_METRE * path_length + ROTATION_SIGMAS * rotation_variance.sqrt(),
        }
    }

    /// In m.
    pub(crate) fn max_distance(&self) -> f64 {
        self.max_distance
    }

    /// Whether the graph's `estimated` pose may have drifted away from a `measured` one. Both are in the map.
    pub(crate) fn admits(&self, measured: &Pose, estimated: &Pose) -> bool {
        let error = measured.inv_mul(estimated);
        let shift = estimated.rotation * error.translation.vector;
        shift.norm() < self.max_distance
            && error.rotation.angle() < self.max_angle
            && self.max_height.is_none_or(|max_height| shift.z.abs() < max_height)
    }
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::Vec3;

    use super::*;
    use crate::test_laps::Laps;

    #[test]
    fn the_storey_above_and_the_next_corridor_do_not_pass() {
        let laps = Laps::new(310);
        let graph = &laps.graph;
        let passes = |known: usize, offset: Vec3| {
            let closure = laps.closure(known, 305, offset);
            let gate = DriftGate::new(graph.drift_to_newest()(closure.known.stamp), true);
            gate.admits(&graph.measured_pose(&closure), &graph.in_map(&closure.query))
        };
        assert!(passes(5, Vec3::zeros()) && !passes(5, Vec3::z() * 2.7));
        assert!(passes(250, Vec3::zeros()) && !passes(250, Vec3::y() * 3.0));
    }
}
