//! Laps of 300 m at 1 m/s with odometry that veers and climbs, for the tests of the graph's parts.

use std::f64::consts::TAU;

use surefoot_geometry::{Manifold, Mat6, Pose, Vec3, alignment, pose, so3};
use surefoot_places::Match;
use surefoot_types::{Stamp, StampedPose};

use crate::constraints::LoopClosure;
use crate::drift::Drift;
use crate::keyframe_graph::KeyframeGraph;

pub(crate) struct Laps {
    pub(crate) graph: KeyframeGraph,
    /// The odometry's pose at each metre.
    pub(crate) odometry: Vec<StampedPose>,
}

impl Laps {
    pub(crate) fn new(metres: usize) -> Self {
        let mut laps = Self { graph: KeyframeGraph::default(), odometry: Vec::new() };
        laps.graph.set_level();
        let mut pose = Pose::identity();
        for metre in (0..metres).map(|metre| metre as f64) {
            let local = StampedPose { stamp: Stamp::from_seconds(metre), pose };
            let drift = Drift {
                path_length: 1.01 * metre,
                position_variance: 1e-4 * metre,
                rotation_variance: 1e-6 * metre,
            };
            laps.odometry.push(local);
            laps.graph.extend(local, drift);
            pose *= truth(metre).inv_mul(&truth(metre + 1.0)).retract(&[0.0, 0.0, 1e-4, 0.0, 0.0, 1e-3]);
        }
        laps
    }

    /// A loop between two metres of the path, which puts the query at an `offset` from its true place.
    pub(crate) fn closure(&self, known: usize, query: usize, offset: Vec3) -> LoopClosure {
        let known_from_query = truth(known as f64).inv_mul(&truth(query as f64)) * Pose::from(offset);
        LoopClosure {
            known: self.odometry[known],
            query: self.odometry[query],
            relative: Match { known_from_query, information: Mat6::identity() * 1e4 },
        }
    }

    /// The absolute error of the corrected path, in m.
    pub(crate) fn error(&self) -> f64 {
        let positions = |local: &StampedPose| {
            (truth(local.stamp.seconds()).translation.vector, self.graph.in_map(local).translation.vector)
        };
        alignment::misfit(&self.odometry.iter().map(positions).collect::<Vec<_>>())
    }
}

fn truth(metres: f64) -> Pose {
    let radius = 300.0 / TAU;
    let angle = metres / radius;
    pose(so3::exp(&(Vec3::z() * angle)), Vec3::new(angle.sin(), 1.0 - angle.cos(), 0.0) * radius)
}
