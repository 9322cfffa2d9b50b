//! Steps as numbers: the straight edges in the ground, the flights that they form, and those that lie ahead.

mod edges;
mod flights;
mod noses;

use surefoot_geometry::{Pose, Vec3};

pub use self::edges::Edge;
pub use self::flights::Flight;
use crate::grid::Ground;

/// An edge is in the way if it comes within this many metres of the line straight ahead.
const HALF_WAY_WIDTH: f64 = 0.75;
/// And if that line crosses it with more than this sine: 20°.
const MIN_CROSSING: f64 = 0.34;

/// An edge that lies in the base's way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    /// The edge.
    pub edge: Edge,
    /// The level distance from the base to the edge's nearest point, in m.
    pub distance: f64,
    /// Whether the base is on its lower side.
    pub leads_up: bool,
}

/// The flights of stairs in some ground, from the lowest.
pub(crate) fn flights(terrain: &[Ground]) -> Vec<Flight> {
    flights::find(&edges::find(noses::find(terrain)))
}

/// The steps and kerbs in the direction of a base's x axis, the nearest first.
pub(crate) fn steps_ahead(terrain: &[Ground], base: &Pose) -> Vec<Step> {
    let Some(ahead) = (base * Vec3::x()).xy().try_normalize(1e-3) else { return Vec::new() };
    let step = |edge: Edge| {
        let [first, second] = edge.ends.map(|end| (end - base.translation.vector).xy());
        let sides = [ahead.perp(&first), ahead.perp(&second)];
        let is_in_way = sides[0].min(sides[1]) < HALF_WAY_WIDTH && sides[0].max(sides[1]) > -HALF_WAY_WIDTH;
        let upwards = edge.upwards();
        let to_line = upwards.dot(&first);
        let approach = upwards.dot(&ahead) * to_line.signum();
        let span = second - first;
        let distance = (first + span * (-first.dot(&span) / span.norm_squared()).clamp(0.0, 1.0)).norm();
        (is_in_way && approach > MIN_CROSSING).then_some(Step { edge, distance, leads_up: to_line > 0.0 })
    };
    let mut steps: Vec<Step> = edges::find(noses::find(terrain)).into_iter().filter_map(step).collect();
    steps.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    steps
}

#[cfg(test)]
mod tests;
