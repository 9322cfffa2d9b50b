//! Two places can look the same and not be. So a loop must lie within what the path can have drifted, and a
//! second witness must tell the same: another loop, or the graph itself.

use surefoot_geometry::Pose;
use surefoot_types::StampedPose;

use crate::counts::Counts;
use crate::graph::{Graph, Loop};
use crate::odometer::Stretch;

/// Two witnesses agree within this many metres and radians, plus this share of the way between them.
const AGREEMENT: (f64, f64, f64) = (0.15, 0.03, 0.02);
/// A loop waits this many seconds for a witness.
const PATIENCE: f64 = 15.0;
/// The most drift that is believed beyond the known, as shares of the way: along the ground, and in height.
const DRIFT: (f64, f64) = (0.02, 0.004);
/// Half a storey, in m. No loop lifts the path by more, plus a metre for each kilometre.
const HALF_STOREY: f64 = 1.3;

/// How far off the graph may be after a way.
pub(crate) struct Reach {
    /// In m.
    pub(crate) distance: f64,
    height: f64,
    angle: f64,
}

impl Reach {
    pub(crate) fn new(way: Stretch) -> Self {
        Self {
            distance: 0.3
                + DRIFT.0 * way.path
                + 3.0 * (way.position + way.rotation * (way.path / 4.0).powi(2)).sqrt(),
            height: (0.3 + DRIFT.1 * way.path + 3.0 * way.position.sqrt()).min(HALF_STOREY + 1e-3 * way.path),
            angle: 0.06 + 5e-4 * way.path + 4.0 * way.rotation.sqrt(),
        }
    }

    pub(crate) fn covers(&self, closure: &Loop, graph: &Graph) -> bool {
        self.covers_step(&graph.error(closure), &graph.corrections().apply(&closure.own), graph.is_level)
    }

    /// Whether the graph may be off by this error, at this pose of its own.
    pub(crate) fn covers_step(&self, error: &Pose, pose: &Pose, is_level: bool) -> bool {
        let shift = pose.rotation * error.translation.vector;
        shift.norm() < self.distance
            && error.rotation.angle() < self.angle
            && (shift.z.abs() < self.height || !is_level)
    }
}

/// The loops that wait for a witness.
#[derive(Default)]
pub(crate) struct Admission(Vec<Loop>);

impl Admission {
    /// Returns the loops that are now believed.
    pub(crate) fn offer(&mut self, closure: Loop, graph: &Graph, counts: &mut Counts) -> Vec<Loop> {
        self.0.retain(|waiting| closure.own.stamp.since(waiting.own.stamp) < PATIENCE);
        let error = graph.error(&closure);
        // The more a loop would change, the more it has to prove.
        let needed =
            if is_small(&error, 0.0) { 0 } else { 1 + usize::from(error.translation.vector.norm() > 1.0) };
        let is_witness = |other: &Loop| other.own.stamp != closure.own.stamp && agree(&closure, other);
        if self.0.iter().filter(|other| is_witness(other)).count() < needed {
            self.0.push(closure);
            return Vec::new();
        }
        let believed: Vec<Loop> = self.0.extract_if(.., |other| is_witness(other)).chain([closure]).collect();
        counts.loops += believed.len() as u64;
        believed
    }

    pub(crate) fn poses_mut(&mut self) -> impl Iterator<Item = &mut StampedPose> {
        self.0.iter_mut().flat_map(|closure| [&mut closure.known, &mut closure.own])
    }
}

/// Whether the cycle over both loops, and along the path between their ends, closes.
pub(crate) fn agree(a: &Loop, b: &Loop) -> bool {
    let [known, own] = [(a.known, b.known), (a.own, b.own)].map(|(from, to)| from.pose.inv_mul(&to.pose));
    let cycle = (a.found.known_from_own * own).inv_mul(&(known * b.found.known_from_own));
    is_small(&cycle, known.translation.vector.norm() + own.translation.vector.norm())
}

/// Whether two witnesses that lie `way` metres apart agree.
pub(crate) fn is_small(error: &Pose, way: f64) -> bool {
    error.translation.vector.norm() < AGREEMENT.0 + AGREEMENT.2 * way
        && error.rotation.angle() < AGREEMENT.1 + 0.1 * AGREEMENT.2 * way
}

#[cfg(test)]
mod tests {
    use surefoot_geometry::Vec3;

    use super::*;
    use crate::graph::tests::{closure, drifting};

    #[test]
    fn a_far_loop_needs_two_witnesses_that_agree() {
        let (graph, local) = drifting(310);
        let mut admission = Admission::default();
        let offers = [(0, 0.0), (1, 2.0), (2, 0.0), (3, -1.0), (4, 0.0)].map(|(metre, off)| {
            admission
                .offer(closure(&local, [metre, 300 + metre], Vec3::y() * off), &graph, &mut Counts::default())
                .len()
        });
        assert_eq!(offers, [0, 0, 0, 0, 3]);
    }

    #[test]
    fn the_storey_above_and_the_next_corridor_are_out_of_reach() {
        let (graph, local) = drifting(310);
        let covers = |ends: [usize; 2], off: Vec3| {
            let way = graph.ways_to_newest()(local[ends[0]].stamp);
            Reach::new(way).covers(&closure(&local, ends, off), &graph)
        };
        assert!(covers([5, 305], Vec3::zeros()) && !covers([5, 305], Vec3::z() * 2.7));
        assert!(covers([250, 305], Vec3::zeros()) && !covers([250, 305], Vec3::y() * 3.0));
    }
}
