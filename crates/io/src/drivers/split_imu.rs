//! Joins a gyro and an accelerometer that come on two topics, each with zeros for the other, as a RealSense's do.

use std::collections::VecDeque;
use std::sync::Arc;

use surefoot_geometry::Vec3;
use surefoot_geometry::inertial::Reading;
use surefoot_types::Stamp;

use super::MAX_TOPICS;
use crate::message::{Message, Topic, imu};

/// So many samples of each half are kept. The gyro's wait for the accelerometer to pass them.
const MAX_SAMPLES: usize = 256;
/// No acceleration is interpolated across a longer gap, in s.
const MAX_GAP: f64 = 0.1;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    Gyro,
    Accelerometer,
    /// The topic needs no partner.
    Both,
}

struct Half {
    topic: String,
    part: Part,
    frame: String,
    /// Oldest first.
    samples: VecDeque<(Stamp, Vec3)>,
}

#[derive(Default)]
pub(super) struct ImuJoiner {
    halves: Vec<Half>,
}

impl ImuJoiner {
    /// Takes a message of any IMU. Returns the joined ones that it completes, at the gyro's stamps.
    pub(super) fn push(&mut self, message: &Message) -> Vec<Message> {
        let Some([gyro, accelerometer]) = self.keep(message).and_then(|own| self.pair_of(own)) else {
            return Vec::new();
        };
        let Ok([gyro, accelerometer]) = self.halves.get_disjoint_mut([gyro, accelerometer]) else {
            return Vec::new();
        };
        let topic = joined_topic(&gyro.topic, &accelerometer.topic);
        let forces = accelerometer.samples.make_contiguous();
        let is_passed =
            |(stamp, _): &mut (Stamp, Vec3)| forces.last().is_some_and(|(newest, _)| *stamp <= *newest);
        let mut joined = Vec::new();
        while let Some((stamp, rate)) = gyro.samples.pop_front_if(is_passed) {
            joined.extend(force_at(forces, stamp).map(|accel| Message {
                topic: topic.clone(),
                received: message.received,
                data: imu::encode(stamp, &gyro.frame, &Reading { gyro: rate, accel }),
            }));
        }
        joined
    }

    /// Keeps the sample if it is a half, and returns its topic's place.
    fn keep(&mut self, message: &Message) -> Option<usize> {
        let known = self.halves.iter().position(|half| half.topic == message.topic.name);
        if known.map_or(self.halves.len() >= MAX_TOPICS, |index| self.halves[index].part == Part::Both) {
            return None;
        }
        let (header, Reading { gyro, accel }) = imu::decode(message).ok()?;
        let (part, value) = match [gyro, accel].map(|value| value == Vec3::zeros()) {
            [false, true] => (Part::Gyro, gyro),
            [true, false] => (Part::Accelerometer, accel),
            [false, false] => (Part::Both, gyro),
            // A gyro at rest may read exactly zero.
            [true, true] => (Part::Gyro, gyro),
        };
        let index = known.unwrap_or_else(|| {
            let topic = message.topic.name.clone();
            self.halves.push(Half { topic, part, frame: header.frame, samples: VecDeque::new() });
            self.halves.len() - 1
        });
        let half = &mut self.halves[index];
        if half.part != part {
            half.part = Part::Both;
        }
        if half.samples.back().is_some_and(|(newest, _)| header.stamp < *newest) {
            half.samples.clear();
        }
        if half.samples.len() >= MAX_SAMPLES {
            half.samples.pop_front();
        }
        half.samples.push_back((header.stamp, value));
        (half.part != Part::Both).then_some(index)
    }

    /// A half and the other one whose name begins most like its own, with the gyro first.
    fn pair_of(&self, own: usize) -> Option<[usize; 2]> {
        let half = &self.halves[own];
        let others = (0..self.halves.len())
            .filter(|other| ![half.part, Part::Both].contains(&self.halves[*other].part));
        let partner =
            others.max_by_key(|other| shared_namespace(&half.topic, &self.halves[*other].topic).len())?;
        Some(if half.part == Part::Gyro { [own, partner] } else { [partner, own] })
    }
}

fn force_at(forces: &[(Stamp, Vec3)], stamp: Stamp) -> Option<Vec3> {
    let next = forces.partition_point(|(own, _)| *own < stamp).max(1);
    let [(from, before), (to, after)] = forces.get(next - 1..=next)? else { return None };
    let gap = to.since(*from);
    (*from <= stamp && 0.0 < gap && gap < MAX_GAP).then(|| before.lerp(after, stamp.since(*from) / gap))
}

fn joined_topic(gyro: &str, accelerometer: &str) -> Arc<Topic> {
    let name = format!("{}/joined_imu", shared_namespace(gyro, accelerometer));
    Topic::derived(&name, "sensor_msgs/Imu", &[gyro, accelerometer])
}

fn shared_namespace(a: &str, b: &str) -> String {
    let shared = a.split('/').zip(b.split('/')).take_while(|(a, b)| a == b);
    shared.map(|(part, _)| part).collect::<Vec<_>>().join("/")
}
