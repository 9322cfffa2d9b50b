//! Zero-velocity updates. A single camera that stands still has no parallax, and legs tell no heading, so
//! nothing else would keep them from drifting.

use surefoot_geometry::{Mat6, Pose, median};
use surefoot_solver::pose_graph::Between;
use surefoot_solver::{Key, Loss};

use crate::landmarks::ENOUGH;
use crate::window::Frame;

/// The picture of a standing camera moves less from keyframe to keyframe, in pixels.
const STILL: f64 = 0.2;
/// How far the body moves meanwhile, in rad and m.
const SIGMA: f64 = 3e-4;

/// The factor that holds the body in place between two frames, if they show the same picture.
pub(crate) fn between(earlier: &Frame, later: &Frame) -> Option<Between> {
    let mut moves = Vec::new();
    for (view, feature) in
        later.views.iter().flat_map(|view| view.features.iter().map(move |feature| (view, feature)))
    {
        let before = earlier.sightings(feature.id).filter(|(camera, _)| *camera == view.camera);
        moves.extend(before.map(|(_, before)| {
            (view.camera, feature.bearing, (feature.bearing - before.bearing) * feature.pixels_per_radian)
        }));
    }
    // Neighbours share a true motion but not their noise, so the product of their moves holds only the first.
    let shared = moves.iter().filter_map(|(camera, at, own)| {
        let others =
            moves.iter().filter(|(other_camera, other_at, _)| other_camera == camera && other_at != at);
        Some(others.max_by(|a, b| a.1.dot(at).total_cmp(&b.1.dot(at)))?.2.dot(own))
    });
    let keys = [earlier.exposure.pose, later.exposure.pose];
    (moves.len() >= ENOUGH && median(shared)? < STILL * STILL).then(|| hold(keys))
}

/// The factor that holds the body in place from one state to another.
pub(crate) fn hold(keys: [Key<Pose>; 2]) -> Between {
    Between { keys, a_from_b: Pose::identity(), root: Mat6::identity() / SIGMA, loss: Loss::Cauchy(5.0) }
}
