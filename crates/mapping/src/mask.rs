//! The robot in its own view: its body's boxes, and its legs wherever they are.

use std::collections::VecDeque;

use surefoot_types::{BodyBox, JointSample, Leg, Ranges, Stamp};

use crate::Near;

/// Points this near to the line from one joint to the next are the leg, in m.
const THICKNESS: f32 = 0.07;
/// The legs are kept every first of these seconds, and mask what was measured within the second.
const TIMES: (f64, f64) = (0.02, 0.06);
/// Two seconds.
const MOST_STANCES: usize = 100;

type Bone = [Near; 2];

#[derive(Default)]
pub(crate) struct Mask {
    boxes: Vec<BodyBox>,
    legs: Vec<Leg>,
    stances: VecDeque<(Stamp, Vec<Bone>)>,
}

impl Mask {
    pub(crate) fn new(boxes: &[BodyBox], legs: &[Leg]) -> Self {
        Self { boxes: boxes.to_vec(), legs: legs.to_vec(), stances: VecDeque::new() }
    }

    pub(crate) fn push(&mut self, sample: &JointSample) {
        if self.stances.front().is_none_or(|(last, _)| sample.stamp.since(*last).abs() >= TIMES.0) {
            let mut bones = Vec::new();
            for (leg, state) in self.legs.iter().zip(&sample.legs) {
                let frames = leg.frames(&state.positions).chain([leg.base_from_foot(&state.positions)]);
                let joints: Vec<Near> = frames.map(|frame| frame.translation.vector.cast()).collect();
                bones.extend(joints.windows(2).map(|ends| [ends[0], ends[1]]));
            }
            self.stances.truncate(MOST_STANCES);
            self.stances.push_front((sample.stamp, bones));
        }
    }

    /// Takes out the points that are the robot.
    pub(crate) fn apply(&self, ranges: &mut Ranges) {
        let stances = self.stances.iter().filter(|(stamp, _)| stamp.since(ranges.stamp).abs() <= TIMES.1);
        let bones: Vec<Bone> = stances.flat_map(|(_, bones)| bones).copied().collect();
        let corners = self.boxes.iter().map(|part| part.min.abs().sup(&part.max.abs()).norm() as f32);
        let Some(reach) =
            bones.as_flattened().iter().map(|end| end.norm() + THICKNESS).chain(corners).reduce(f32::max)
        else {
            return;
        };
        let mount = ranges.base_from_sensor.cast::<f32>();
        let reach = (reach + mount.translation.vector.norm()).powi(2);
        let ends = || bones.as_flattened().iter();
        let low = ends().fold(Near::repeat(f32::MAX), |low, end| low.inf(end)).add_scalar(-THICKNESS);
        let high = ends().fold(Near::repeat(f32::MIN), |high, end| high.sup(end)).add_scalar(THICKNESS);
        let is_on = |point: Near, [from, to]: &Bone| {
            let along =
                ((point - from).dot(&(to - from)) / (to - from).norm_squared().max(1e-9)).clamp(0.0, 1.0);
            (point - from.lerp(to, along)).norm_squared() < THICKNESS * THICKNESS
        };
        let is_robot = |point: Near| {
            self.boxes.iter().any(|part| part.contains(&point.cast()))
                || (low <= point && point <= high && bones.iter().any(|bone| is_on(point, bone)))
        };
        ranges.points.retain(|&point| {
            Near::from(point).norm_squared() > reach
                || !is_robot((mount * nalgebra::Point3::from(point)).coords)
        });
    }
}
