//! The constraints that recognised places give, and when two of them agree.

use surefoot_geometry::Pose;
use surefoot_places::Match;
use surefoot_types::StampedPose;

/// Two measurements at one place agree within this many metres.
const POSITION_TOLERANCE: f64 = 0.15;
/// And within this many radians.
const ROTATION_TOLERANCE: f64 = 0.03;
/// Odometry between two places widens the first by this share of their distance.
const POSITION_TOLERANCE_PER_METRE: f64 = 0.02;
/// And the second by this many radians for each metre.
const ROTATION_TOLERANCE_PER_METRE: f64 = 0.002;
/// A constraint waits this many seconds for others that confirm it.
pub(crate) const CONFIRMATION_TIMEOUT: f64 = 15.0;

/// A verified match between two places of one session. Its poses are the base's, in the smoother's frame.
#[derive(Clone, Copy, Debug)]
pub struct LoopClosure {
    /// At the earlier place.
    pub known: StampedPose,
    /// Where that was recognised.
    pub query: StampedPose,
    /// What was measured between them.
    pub relative: Match,
}

impl LoopClosure {
    /// Whether the cycle over both loops, and along the odometry between their ends, closes.
    pub(crate) fn agrees_with(&self, other: &Self) -> bool {
        let between_known = self.known.pose.inv_mul(&other.known.pose);
        let between_queries = self.query.pose.inv_mul(&other.query.pose);
        let through_self = self.relative.known_from_query * between_queries;
        let through_other = between_known * other.relative.known_from_query;
        let distance = between_known.translation.vector.norm() + between_queries.translation.vector.norm();
        is_negligible(&through_self.inv_mul(&through_other), distance)
    }
}

/// A pose of one of an atlas's sessions.
#[derive(Clone, Copy, Debug)]
pub struct SessionPose {
    /// The session's number, from zero.
    pub session: u32,
    /// The base's pose in the frame of that session's smoother.
    pub local: StampedPose,
}

/// A verified match with a place of an earlier session.
#[derive(Clone, Copy, Debug)]
pub struct InterSessionConstraint {
    /// That place.
    pub known: SessionPose,
    /// Where it was recognised, in the later session's own frame.
    pub query: StampedPose,
    /// What was measured between them.
    pub relative: Match,
    /// The pose in the earlier session's map that follows.
    pub map_from_query: Pose,
}

impl InterSessionConstraint {
    /// Where it puts the later session's frame.
    pub fn map_from_local(&self) -> Pose {
        self.map_from_query * self.query.pose.inverse()
    }

    /// Whether it was made at another time, and predicts the other's pose.
    pub(crate) fn confirms(&self, other: &Self) -> bool {
        let distance = self.query.pose.inv_mul(&other.query.pose).translation.vector.norm();
        let predicted = self.map_from_local() * other.query.pose;
        self.query.stamp != other.query.stamp
            && is_negligible(&predicted.inv_mul(&other.map_from_query), distance)
    }
}

/// Whether two measurements with this `error` between them agree, given `distance` metres of odometry between them.
pub fn is_negligible(error: &Pose, distance: f64) -> bool {
    error.translation.vector.norm() < POSITION_TOLERANCE + POSITION_TOLERANCE_PER_METRE * distance
        && error.rotation.angle() < ROTATION_TOLERANCE + ROTATION_TOLERANCE_PER_METRE * distance
}
