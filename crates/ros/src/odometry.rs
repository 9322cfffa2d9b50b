//! Publishes odometry and TF for every IMU sample, on a thread that no solve delays.

use std::collections::VecDeque;
use std::str::FromStr;

use r2r::tf2_msgs::msg::TFMessage;
use r2r::{Publisher, WrappedTypesupport};
use surefoot_backend::{Health, Odometry, Propagator, Snapshot, Waiting};
use surefoot_io::message::Kind;
use surefoot_io::{Decoder, Message, Plan};
use surefoot_types::{Measurement, Stamp, StampedPose};

use crate::convert::{self, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::health::HealthPublisher;
use crate::node::Node;
use crate::subscriptions::Input;

/// How many of our poses are remembered, to know them on `/tf` or to compare the robot's with them.
const REMEMBERED: usize = 2000;
/// No pose is carried further than this many seconds past the smoother's newest state.
const FARTHEST: f64 = 5.0;

/// What the smoother's thread has to tell.
pub(crate) enum Event {
    /// A session starts.
    Begin(Box<Plan>),
    /// With whether the place in an atlas is still to be found.
    Snapshot(Box<Snapshot>, Health, bool),
    Waiting(Waiting),
    /// The pose graph's newest `map_from_local`.
    Correction(surefoot_geometry::Pose),
    /// The frame that a front end has its mounts in. Without an IMU, that is the base.
    Body(String),
}

/// Which links of REP-105 this node owns.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TfMode {
    Full,
    /// The robot has its own `odom`.
    Correction,
    None,
}

impl FromStr for TfMode {
    type Err = &'static str;

    fn from_str(word: &str) -> std::result::Result<Self, Self::Err> {
        match word {
            "full" => Ok(Self::Full),
            "correction" => Ok(Self::Correction),
            "none" => Ok(Self::None),
            _ => Err("choose among full, correction and none"),
        }
    }
}

pub(crate) struct OdometryPublisher {
    odometry: Publisher<r2r::nav_msgs::msg::Odometry>,
    tf: Publisher<TFMessage>,
    pub(crate) health: HealthPublisher,
    mode: TfMode,
    /// Nothing may be claimed in `map` yet.
    is_adrift: bool,
    map_from_local: surefoot_geometry::Pose,
    map_frame: String,
    odom_frame: String,
    base_frame: String,
    /// With the stamp of the state that it goes on from.
    session: Option<(Decoder, Propagator, Stamp)>,
    /// The poses that were published last.
    recent: VecDeque<StampedPose>,
    /// Links on TF from before the base's name was known.
    early: Vec<Message>,
    board: Board,
}

impl OdometryPublisher {
    pub(crate) fn new(node: &mut Node) -> Result<Self> {
        let mode = node.value("tf", "full")?;
        if mode != TfMode::None {
            node.subscriptions.add(Input::optional(
                "TF",
                node.subscriptions.resolve("/tf"),
                "tf2_msgs/TFMessage",
            ));
        }
        Ok(Self {
            odometry: node.publisher("surefoot/odometry", 1000)?,
            tf: node.publisher("/tf", 1000)?,
            health: HealthPublisher::new(node)?,
            map_frame: node.text("map_frame", "map"),
            odom_frame: node.text("odom_frame", "odom"),
            base_frame: String::new(),
            session: None,
            recent: VecDeque::new(),
            early: Vec::new(),
            board: node.board.clone(),
            mode,
            is_adrift: false,
            map_from_local: Default::default(),
        })
    }

    pub(crate) fn handle(&mut self, event: Event) {
        match event {
            Event::Begin(plan) => {
                self.session = Some((Decoder::new(&plan), Propagator::new(&plan.rig), Stamp(i64::MIN)));
                self.base_frame = plan.base_frame;
                self.map_from_local = Default::default();
                self.handle(Event::Waiting(Waiting::Measurements));
                if self.mode == TfMode::Correction {
                    self.recent.clear();
                }
                std::mem::take(&mut self.early).iter().for_each(|message| self.watch_tf(message));
            }
            Event::Correction(map_from_local) => self.map_from_local = map_from_local,
            Event::Body(frame) => self.base_frame = frame,
            Event::Waiting(reason) => {
                self.health.update(Stamp(0), &Health::default(), Some(reason.to_string()))
            }
            Event::Snapshot(snapshot, health, is_adrift) => {
                self.is_adrift = is_adrift;
                self.health.update(snapshot.stamp, &health, None);
                let Some((_, propagator, since)) = &mut self.session else { return };
                *since = snapshot.stamp;
                propagator.correct(*snapshot).iter().for_each(|odometry| self.publish(odometry));
            }
        }
    }

    /// Answers an IMU sample with its pose, and follows TF.
    pub(crate) fn observe(&mut self, message: &Message) {
        match (message.topic.kind, &mut self.session) {
            (Kind::Transforms, _) => self.watch_tf(message),
            (Kind::Imu, Some((decoder, propagator, since))) => {
                if let Some(Measurement::Imu(sample)) = decoder.decode(message) {
                    let odometry =
                        propagator.push_imu(sample).filter(|_| sample.stamp.since(*since) < FARTHEST);
                    odometry.iter().for_each(|odometry| self.publish(odometry));
                }
            }
            _ => {}
        }
    }

    fn publish(&mut self, own: &Odometry) {
        if self.is_adrift && self.mode == TfMode::Correction {
            return;
        }
        let map = &self.map_frame;
        let odom = &self.odom_frame;
        let base = &self.base_frame;
        let map_from_odom = self.map_from_local * own.local_from_odom;
        let map_from_base = map_from_odom * own.odom_from_base;
        let (frame, pose) =
            if self.mode == TfMode::Correction { (map, map_from_base) } else { (odom, own.odom_from_base) };
        send(&self.odometry, &convert::odometry(own, &pose, frame, base));
        if self.mode == TfMode::Full {
            let mut transforms = vec![convert::transform(own.stamp, odom, base, &pose)];
            transforms
                .extend((!self.is_adrift).then(|| convert::transform(own.stamp, map, odom, &map_from_odom)));
            send(&self.tf, &TFMessage { transforms });
        }
        if self.recent.len() == REMEMBERED {
            self.recent.pop_front();
        }
        self.recent.push_back(StampedPose { stamp: own.stamp, pose });
    }

    /// Looks for links to the base that are not ours.
    fn watch_tf(&mut self, message: &Message) {
        if self.base_frame.is_empty() {
            return self.early.extend((self.early.len() < 100).then(|| message.clone()));
        }
        let links = TFMessage::from_serialized_bytes(&message.data)
            .map(|message| message.transforms)
            .unwrap_or_default();
        if let Some(link) = links.iter().find(|link| link.child_frame_id == self.base_frame) {
            let (stamp, Some(parent_from_base)) =
                (convert::stamp(&link.header.stamp), convert::from_transform(&link.transform))
            else {
                return;
            };
            let parent = &link.header.frame_id;
            match self.mode {
                TfMode::Correction if *parent == self.odom_frame => self.correct(stamp, parent_from_base),
                TfMode::Correction => {
                    let text = format!(
                        "the parent of `{}` is `{parent}`, not `{}`. Set `odom_frame` or the rig's `base_frame`",
                        self.base_frame, self.odom_frame
                    );
                    self.board.set_warning("tf", Some(text));
                }
                TfMode::Full
                    if *parent == self.odom_frame
                        && self
                            .recent
                            .iter()
                            .rev()
                            .any(|own| own.pose.translation == parent_from_base.translation) => {}
                TfMode::Full => {
                    let text = format!(
                        "`{}` already has the parent `{parent}`, so TF will jump. Set `tf` to `correction` or `none`",
                        self.base_frame
                    );
                    self.board.set_warning("tf", Some(text));
                }
                TfMode::None => {}
            }
        }
    }

    /// Publishes `map` to `odom` such that the robot's own pose of the base lands on ours.
    fn correct(&mut self, stamp: Stamp, odom_from_base: surefoot_geometry::Pose) {
        let recent = self.recent.make_contiguous();
        let newest = recent
            .last()
            .filter(|newest| (0.0..0.02).contains(&stamp.since(newest.stamp)))
            .map(|newest| newest.pose);
        if let Some(map_from_base) = StampedPose::at(recent, stamp, 0.5).or(newest) {
            let transforms = vec![convert::transform(
                stamp,
                &self.map_frame,
                &self.odom_frame,
                &(map_from_base * odom_from_base.inverse()),
            )];
            send(&self.tf, &TFMessage { transforms });
        }
    }
}
