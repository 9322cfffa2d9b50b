//! The edge of a drop hides what lies below it. Where the seen ground ends, it is an edge if the next thing
//! seen lies over a step lower, or if rays have passed where the ground would go on.

use rustc_hash::FxHashMap;
use surefoot_geometry::{Pose, Vec3, moved};

use super::Cell;
use super::columns::Columns;
use super::ground::{DIRECTIONS, Limits, next_seen};
use crate::output::Ground;
use crate::panorama::Panorama;
use crate::volume::CELL;

/// The cells beyond the ground's end that are searched, and those at which the space is probed.
const SEARCH: i32 = 15;
const PROBES: [i32; 3] = [4, 9, 15];
/// Panoramas within this many metres are asked.
const NEAR: f64 = 6.0;
/// A probe at the ground's level lies this far under it, in m.
const UNDER: f32 = 0.05;

/// Sets the traversability to zero within a stride of each edge.
pub(super) fn mark(
    grounds: &mut [Ground],
    columns: &Columns,
    panoramas: &[(Pose, &Panorama)],
    limits: &Limits,
) {
    let mut near: FxHashMap<[i32; 3], Vec<(Pose, &Panorama)>> = FxHashMap::default();
    let mut is_free = |point: Vec3| {
        let near = near.entry(point.map(|value| value.floor() as i32).into()).or_insert_with(|| {
            let is_near = |(frame, panorama): &&(Pose, &Panorama)| {
                (moved(frame, &panorama.origin) - point).norm() < NEAR
            };
            panoramas.iter().filter(is_near).map(|(frame, panorama)| (frame.inverse(), *panorama)).collect()
        });
        near.iter().any(|(back, panorama)| panorama.is_free(&(moved(back, &point) - panorama.origin).cast()))
    };
    let mut edges: FxHashMap<Cell, Vec<f32>> = FxHashMap::default();
    for (ground, direction) in
        grounds.iter().flat_map(|ground| DIRECTIONS.map(|direction| (ground, direction)))
    {
        let next = next_seen(columns, ground.cell, direction, ground.height, SEARCH, limits);
        let unseen =
            next.map_or(SEARCH + 1, |(cell, _)| (cell[0] - ground.cell[0] + cell[1] - ground.cell[1]).abs());
        let is_lower = unseen > 1
            && next.is_some_and(|(_, span)| ground.height - columns.spans[span].top >= limits.step);
        // Under a floor there may be another storey's free space, but there is none within it.
        let is_void = |cells: &i32| {
            let beyond = ground.position()
                + Vec3::new(direction[0].into(), direction[1].into(), 0.0) * f64::from(*cells) * CELL;
            [limits.step + UNDER, UNDER]
                .into_iter()
                .all(|depth| is_free(beyond - Vec3::z() * f64::from(depth)))
        };
        if is_lower || PROBES.iter().take_while(|cells| **cells < unseen).any(is_void) {
            for offset in &limits.disc {
                let heights = edges
                    .entry([0, 1].map(|axis| ground.cell[axis] + direction[axis] + offset[axis]))
                    .or_default();
                heights.extend(
                    heights
                        .iter()
                        .all(|height| (height - ground.height).abs() > UNDER)
                        .then_some(ground.height),
                );
            }
        }
    }
    for ground in grounds {
        if edges.get(&ground.cell).is_some_and(|heights| {
            heights.iter().any(|height| (height - ground.height).abs() < 2.0 * limits.step)
        }) {
            ground.traversability = 0.0;
        }
    }
}
