//! The space that the robot has passed through is free. What is mapped there was someone who walks ahead of it or
//! behind it, and the rest of that person's brief trace goes with it. Rays cannot do that: a companion hides their
//! own trace, and a ray down a corridor or into the sky has no end.

use std::collections::VecDeque;

use surefoot_geometry::{Vec3, median};

use crate::volume::{Layer, UPWARD_NORMAL, Voxel};

/// A place of the sensor is kept about every so many metres.
const SPACING: f64 = 0.12;
/// So many places are kept: 7 m, as far as fine voxels reach.
const PLACES: usize = 60;
/// The space within this many metres of such a place was the robot's.
const CORE_RADIUS: f64 = 0.11;
/// This many voxels in it show that someone was there. Fewer may be stray points.
const MIN_INTRUDING_VOXELS: usize = 3;
/// Whoever was on one place has also come by this many places before and after it, even if no point shows it.
const SHARED_PLACES: usize = 8;
/// The walker's own body and legs reach this many metres from such a place.
const WALKER_RADIUS: f64 = 0.25;
/// A person reaches this many metres from a place that they stood on.
const PERSON_RADIUS: f64 = 0.45;
/// And this many over the ground.
const PERSON_HEIGHT: f64 = 2.1;
/// What is lower over the ground, in m, stays, since it may be the ground.
const GROUND_MARGIN: f64 = 0.06;
/// What faces up stays up to this height, in m, since it may be a step.
const STEP_MARGIN: f64 = 0.35;
/// What was seen within this many seconds may still be there.
const PRESENCE: f32 = 0.35;
/// The ground is sought this many metres down.
const MAX_SENSOR_HEIGHT: f64 = 2.3;
/// The places are swept every this many seconds.
const SWEEP_PERIOD: f32 = 0.2;

struct Place {
    /// In `odom`.
    position: Vec3,
    /// Over the ground, once that has been seen beneath it, in m.
    height: Option<f64>,
    /// Someone else has been there.
    was_intruded: bool,
}

/// The upright space that someone takes up, in m.
struct Cylinder {
    ground: f64,
    radius: f64,
    height: f64,
}

/// The last metres of one sensor's way.
#[derive(Default)]
pub(crate) struct Wake {
    /// Newest first.
    places: VecDeque<Place>,
    swept_at: f32,
}

impl Wake {
    pub(crate) fn extend(&mut self, position: Vec3) {
        if self.places.front().is_none_or(|last| (last.position - position).norm() > SPACING) {
            self.places.truncate(PLACES - 1);
            self.places.push_front(Place { position, height: None, was_intruded: false });
        }
    }

    /// Whether it is time to sweep, at the mapper's time `now`.
    pub(crate) fn is_due(&self, now: f32) -> bool {
        now - self.swept_at >= SWEEP_PERIOD
    }

    /// Takes whoever has been on the way out of some fine layers. Returns how many voxels that was.
    pub(crate) fn sweep(&mut self, layers: &mut [&mut Layer], now: f32) -> usize {
        self.swept_at = now;
        for place in &mut self.places {
            place.height = place.height.or_else(|| height_over_ground(layers, &place.position));
            place.was_intruded = place.was_intruded || is_intruded(layers, &place.position);
        }
        // Without any ground, nothing below the sensor is known to be over it.
        let usual_height = median(self.places.iter().filter_map(|place| place.height)).unwrap_or(0.0);
        let is_shared = |index: usize| {
            let around =
                index.saturating_sub(SHARED_PLACES)..self.places.len().min(index + SHARED_PLACES + 1);
            self.places.range(around).any(|place| place.was_intruded)
        };
        let sweep_place = |(index, Place { position, .. }): (usize, &Place)| {
            let ground = position.z - usual_height;
            let space = match is_shared(index) {
                true => Cylinder { ground, radius: PERSON_RADIUS, height: PERSON_HEIGHT },
                false => {
                    Cylinder { ground, radius: WALKER_RADIUS, height: PERSON_HEIGHT.min(2.0 * usual_height) }
                }
            };
            remove_traces(layers, position, &space, now)
        };
        self.places.iter().enumerate().map(sweep_place).sum()
    }
}

/// Whether something is mapped where the sensor has been.
fn is_intruded(layers: &[&mut Layer], place: &Vec3) -> bool {
    let core = [-CORE_RADIUS, CORE_RADIUS].map(|reach| place.add_scalar(reach));
    let inside = layers.iter().flat_map(|layer| layer.voxels_within(core));
    let intruders = inside
        .filter(|(point, voxel)| (point - place).norm() < CORE_RADIUS && voxel.normal.z < UPWARD_NORMAL);
    intruders.count() >= MIN_INTRUDING_VOXELS
}

/// Removes what was briefly seen in the space around a place. Returns the count.
fn remove_traces(layers: &mut [&mut Layer], place: &Vec3, space: &Cylinder, now: f32) -> usize {
    let Cylinder { ground, radius, height } = *space;
    let is_gone = |point: &Vec3, voxel: &Voxel| {
        let lowest = if voxel.normal.z > UPWARD_NORMAL { STEP_MARGIN } else { GROUND_MARGIN };
        let is_inside =
            (point - place).xy().norm() < radius && (lowest..height).contains(&(point.z - ground));
        let is_in_core = (point - place).norm() < CORE_RADIUS;
        now - voxel.seen > PRESENCE && is_inside && (voxel.is_transient() || is_in_core)
    };
    let corner = |reach: f64, height: f64| place.xy().add_scalar(reach).push(ground + height);
    let bounds = [corner(-radius, 0.0), corner(radius, height)];
    layers.iter_mut().map(|layer| layer.remove_within(bounds, is_gone)).sum()
}

/// From a place down to the first surface beneath it that faces up. A LiDAR with few beams gives the ground no
/// normals, and the lowest voxel then stands for it.
fn height_over_ground(layers: &[&mut Layer], place: &Vec3) -> Option<f64> {
    let column = [place - Vec3::z() * MAX_SENSOR_HEIGHT, *place];
    let is_beneath =
        |point: &Vec3| point.z < place.z - CORE_RADIUS && (point - place).xy().norm() < CORE_RADIUS;
    let beneath =
        || layers.iter().flat_map(|layer| layer.voxels_within(column)).filter(|(point, _)| is_beneath(point));
    let floors = beneath().filter(|(_, voxel)| voxel.normal.z > UPWARD_NORMAL);
    let to_floor = floors.map(|(point, _)| place.z - point.z).reduce(f64::min);
    to_floor.or_else(|| beneath().map(|(point, _)| place.z - point.z).reduce(f64::max))
}
