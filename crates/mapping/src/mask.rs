//! Takes the robot out of its own view: its body's boxes, and its legs wherever the joints put them.

use std::collections::VecDeque;

use surefoot_types::{BodyBox, JointSample, Leg, Ranges, Stamp};

use crate::vector::Vec3f;

/// Points this near to the line from one joint to the next are the leg, in m.
const LEG_RADIUS: f32 = 0.07;
/// The legs' posture is kept every this many seconds.
const POSTURE_PERIOD: f64 = 0.02;
/// A posture masks what was measured within this many seconds of it, which covers a sweep of a LiDAR.
const POSTURE_VALIDITY: f64 = 0.06;
/// Two seconds of them, for frames that come late.
const MAX_POSTURES: usize = 100;

/// Two neighbouring joints in the base frame.
type Link = [Vec3f; 2];

/// Where all legs were at one instant.
struct Posture {
    stamp: Stamp,
    links: Vec<Link>,
}

#[derive(Default)]
pub(crate) struct Mask {
    boxes: Vec<BodyBox>,
    legs: Vec<Leg>,
    /// Newest first.
    postures: VecDeque<Posture>,
}

impl Mask {
    pub(crate) fn new(boxes: &[BodyBox], legs: &[Leg]) -> Self {
        Self { boxes: boxes.to_vec(), legs: legs.to_vec(), postures: VecDeque::new() }
    }

    pub(crate) fn push(&mut self, sample: &JointSample) {
        if self.postures.front().is_none_or(|last| sample.stamp.since(last.stamp).abs() >= POSTURE_PERIOD) {
            let mut links = Vec::new();
            for (leg, state) in self.legs.iter().zip(&sample.legs) {
                let frames = leg.frames(&state.positions).chain([leg.base_from_foot(&state.positions)]);
                let joints: Vec<Vec3f> = frames.map(|frame| frame.translation.vector.cast()).collect();
                links.extend(joints.windows(2).map(|ends| [ends[0], ends[1]]));
            }
            self.postures.truncate(MAX_POSTURES);
            self.postures.push_front(Posture { stamp: sample.stamp, links });
        }
    }

    /// Takes out the points that are the robot.
    pub(crate) fn apply(&self, ranges: &mut Ranges) {
        let postures =
            self.postures.iter().filter(|own| own.stamp.since(ranges.stamp).abs() <= POSTURE_VALIDITY);
        let links: Vec<Link> = postures.flat_map(|own| &own.links).copied().collect();
        let corners = self.boxes.iter().map(|part| part.min.abs().sup(&part.max.abs()).norm() as f32);
        let Some(reach) =
            links.as_flattened().iter().map(|end| end.norm() + LEG_RADIUS).chain(corners).reduce(f32::max)
        else {
            return;
        };
        let base_from_sensor = ranges.base_from_sensor.cast::<f32>();
        // Most points are further from the sensor than any part of the robot.
        let squared_reach = (reach + base_from_sensor.translation.vector.norm()).powi(2);
        let ends = || links.as_flattened().iter();
        let low = ends().fold(Vec3f::repeat(f32::MAX), |low, end| low.inf(end)).add_scalar(-LEG_RADIUS);
        let high = ends().fold(Vec3f::repeat(f32::MIN), |high, end| high.sup(end)).add_scalar(LEG_RADIUS);
        let is_on = |point: Vec3f, [from, to]: &Link| {
            let along =
                ((point - from).dot(&(to - from)) / (to - from).norm_squared().max(1e-9)).clamp(0.0, 1.0);
            (point - from.lerp(to, along)).norm_squared() < LEG_RADIUS * LEG_RADIUS
        };
        let is_robot = |point: Vec3f| {
            self.boxes.iter().any(|part| part.contains(&point.cast()))
                || (low <= point && point <= high && links.iter().any(|link| is_on(point, link)))
        };
        ranges.retain(|&point| {
            Vec3f::from(point).norm_squared() > squared_reach
                || !is_robot((base_from_sensor * nalgebra::Point3::from(point)).coords)
        });
    }
}
