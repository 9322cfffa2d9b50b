//! Makes whole sweeps in the LiDAR's own frame out of clouds that come in parts, or in a frame of the world.

use std::collections::VecDeque;

use surefoot_geometry::Pose;
use surefoot_types::{Point, Scan, Stamp, StampedPose};

use crate::message::navigation::Odometry;
use crate::message::{Kind, Message, tf};

/// Parts are gathered until they span this many seconds.
pub(crate) const SWEEP_PERIOD: f64 = 0.1;
/// The robot's poses are kept for this many seconds.
const KEPT_SPAN: f64 = 3.0;
/// And at most so many.
const MAX_POSES: usize = 5000;
/// No pose is interpolated across a longer gap, in s.
const MAX_POSE_GAP: f64 = 0.3;
/// So many clouds may wait for the poses of their time.
const MAX_WAITING: usize = 50;
/// Points within so many seconds share one pose.
const POSE_PERIOD: f64 = 5e-4;

/// How a cloud came into a frame of the world.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Registration {
    pub(crate) world_frame: String,
    /// The topic with the robot's poses in it: TF, or odometry.
    pub(crate) pose_topic: String,
    /// The frame that those poses are of.
    pub(crate) child_frame: String,
    pub(crate) child_from_lidar: Pose,
}

/// Takes the robot's own odometry out of its clouds again, so that its drift does not become ours.
pub(crate) struct Unregistering {
    registration: Registration,
    /// The LiDAR's, in order of time.
    poses: Vec<StampedPose>,
    waiting: VecDeque<Scan>,
}

impl Unregistering {
    pub(crate) fn new(registration: Registration) -> Self {
        Self { registration, poses: Vec::new(), waiting: VecDeque::new() }
    }

    /// Takes a message of any topic. Returns whether it is one with the robot's poses.
    pub(crate) fn push_poses(&mut self, message: &Message) -> bool {
        let Registration { world_frame, pose_topic, child_frame, child_from_lidar } = &self.registration;
        if message.topic.name != *pose_topic {
            return false;
        }
        let found = match message.topic.kind {
            Kind::Odometry => Odometry::decode(message).ok().map(|own| (own.stamp, own.odom_from_child)),
            _ => {
                let mut links = tf::decode(message).into_iter().flatten().flatten();
                let own = links.find(|(_, link)| link.parent == *world_frame && link.child == *child_frame);
                own.map(|(stamp, link)| (stamp, link.parent_from_child))
            }
        };
        if let Some((stamp, world_from_child)) = found {
            self.poses.retain(|earlier| (f64::MIN_POSITIVE..KEPT_SPAN).contains(&stamp.since(earlier.stamp)));
            self.poses.drain(..self.poses.len().saturating_sub(MAX_POSES));
            self.poses.push(StampedPose { stamp, pose: world_from_child * child_from_lidar });
        }
        true
    }

    pub(crate) fn push_scan(&mut self, scan: Scan) {
        self.waiting.push_back(scan);
    }

    /// The oldest cloud in the LiDAR's frame, once the poses have passed it; or the reason for dropping it.
    pub(crate) fn pop(&mut self) -> Option<Result<Scan, &'static str>> {
        let is_full = self.waiting.len() > MAX_WAITING;
        let newest = self.poses.last().map_or(Stamp::MIN, |newest| newest.stamp);
        let scan = self.waiting.pop_front_if(|scan| is_full || scan.start.plus(scan.duration) <= newest)?;
        Some(self.in_lidar(scan).ok_or("without the robot's pose"))
    }

    fn in_lidar(&self, mut scan: Scan) -> Option<Scan> {
        let steps = (scan.duration / POSE_PERIOD).round() as usize;
        let lidar_from_world = |step: usize| {
            let stamp = scan.start.plus((step as f64 * POSE_PERIOD).min(scan.duration));
            Some(StampedPose::at(&self.poses, stamp, MAX_POSE_GAP)?.inverse())
        };
        let poses: Vec<Pose> = (0..=steps).map(lidar_from_world).collect::<Option<_>>()?;
        for Point { position, time } in &mut scan.points {
            let pose = poses[((f64::from(*time) / POSE_PERIOD).round() as usize).min(steps)];
            *position = (pose * nalgebra::Point3::from(position.map(f64::from))).cast().into();
        }
        Some(scan)
    }
}

/// Gathers the parts of a sweep. One part has too few points to recognise a place by.
pub(crate) struct Gathering {
    /// The seconds from one part to the next.
    period: f64,
    sweep: Option<Scan>,
}

impl Gathering {
    pub(crate) fn new(period: f64) -> Self {
        Self { period, sweep: None }
    }

    /// Takes a part, and returns the sweep that is whole by now.
    pub(crate) fn push(&mut self, part: Scan) -> Option<Scan> {
        let follows = |sweep: &mut Scan| (0.0..SWEEP_PERIOD).contains(&part.start.since(sweep.start));
        let Some(mut sweep) = self.sweep.take_if(follows) else { return self.sweep.replace(part) };
        let delay = part.start.since(sweep.start);
        sweep.duration = sweep.duration.max(delay + part.duration);
        sweep
            .points
            .extend(part.points.iter().map(|point| Point { time: point.time + delay as f32, ..*point }));
        self.sweep = Some(sweep);
        self.sweep.take_if(|_| delay + 1.5 * self.period > SWEEP_PERIOD)
    }
}
