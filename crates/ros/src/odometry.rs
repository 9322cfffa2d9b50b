//! Publishes odometry and TF for every IMU sample, on a thread that no solve delays.

use std::collections::VecDeque;
use std::str::FromStr;

use r2r::tf2_msgs::msg::TFMessage;
use r2r::{Publisher, WrappedTypesupport};
use surefoot_backend::{Health, Odometry, Propagator, Snapshot, Waiting};
use surefoot_geometry::Pose;
use surefoot_io::message::Kind;
use surefoot_io::{Decoder, Message, Plan};
use surefoot_types::{Measurement, Stamp, StampedPose};

use crate::convert::{self, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::health::HealthPublisher;
use crate::node::Node;
use crate::subscriptions::Input;

/// How many published poses are remembered, to know them on `/tf` or to compare the robot's with them.
const REMEMBERED_POSES: usize = 2000;
/// No pose is carried further than this many seconds past the smoother's newest state.
const MAX_PROPAGATION: f64 = 5.0;
/// The most messages on `/tf` that wait for the base's name to be known. Later ones only repeat them.
const MAX_EARLY_TF: usize = 100;
/// A transform that is at most this many seconds ahead of the newest pose is compared with that.
const MAX_TF_LEAD: f64 = 0.02;
/// No pose is interpolated across a longer gap, in s.
const MAX_POSE_GAP: f64 = 0.5;
/// Subscribers may fall this many messages behind, which is some seconds at an IMU's rate.
const QUEUE_DEPTH: usize = 1000;

/// What the other threads have to tell.
pub(crate) enum Event {
    /// A session starts.
    Begin { plan: Box<Plan>, awaits_localisation: bool },
    /// The smoother's newest state.
    Estimate(Box<Snapshot>, Health),
    /// The smoother has no estimate yet.
    Waiting(Waiting),
    /// The pose graph has changed.
    Correction { map_from_local: Pose, awaits_localisation: bool },
    /// A front end has named the base, which no sensor of this node did.
    BaseFrame(String),
}

/// What carries the smoother's state on at the IMU's rate.
struct Session {
    decoder: Decoder,
    propagator: Propagator,
    /// The time of the state that it goes on from.
    corrected_at: Stamp,
}

/// Which links of REP-105 this node owns.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TfMode {
    /// `odom` to the base, and `map` to `odom`.
    Full,
    /// Only `map` to `odom`, since the robot has its own `odom`.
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
    health: HealthPublisher,
    mode: TfMode,
    /// No place of the atlas has been found yet, so nothing is published in `map`.
    awaits_localisation: bool,
    map_from_local: Pose,
    map_frame: String,
    odom_frame: String,
    base_frame: String,
    session: Option<Session>,
    /// The poses that were published last.
    recent: VecDeque<StampedPose>,
    /// Messages on `/tf` from before the base's name was known.
    early_tf: Vec<Message>,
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
            odometry: node.publisher("surefoot/odometry", QUEUE_DEPTH)?,
            tf: node.publisher("/tf", QUEUE_DEPTH)?,
            health: HealthPublisher::new(node)?,
            map_frame: node.text("map_frame", "map"),
            odom_frame: node.text("odom_frame", "odom"),
            base_frame: String::new(),
            session: None,
            recent: VecDeque::new(),
            early_tf: Vec::new(),
            board: node.board.clone(),
            mode,
            awaits_localisation: false,
            map_from_local: Default::default(),
        })
    }

    pub(crate) fn handle(&mut self, event: Event) {
        match event {
            Event::Begin { plan, awaits_localisation } => {
                self.begin(*plan);
                self.awaits_localisation = awaits_localisation;
            }
            Event::Estimate(snapshot, health) => {
                self.health.update(snapshot.stamp, &health, None);
                let Some(session) = &mut self.session else { return };
                session.corrected_at = snapshot.stamp;
                session.propagator.correct(*snapshot).iter().for_each(|odometry| self.publish(odometry));
            }
            Event::Waiting(reason) => self.report_waiting(reason),
            Event::Correction { map_from_local, awaits_localisation } => {
                self.map_from_local = map_from_local;
                self.awaits_localisation = awaits_localisation;
            }
            Event::BaseFrame(frame) => self.base_frame = frame,
        }
    }

    /// Answers an IMU sample with its pose, and follows TF.
    pub(crate) fn observe(&mut self, message: &Message) {
        match (message.topic.kind, &mut self.session) {
            (Kind::Transforms, _) => self.watch_tf(message),
            (Kind::Imu, Some(session)) => {
                if let Some(Measurement::Imu(sample)) = session.decoder.decode(message)
                    && let Some(odometry) = session.propagator.push_imu(sample)
                    && sample.stamp.since(session.corrected_at) < MAX_PROPAGATION
                {
                    self.publish(&odometry);
                }
            }
            _ => {}
        }
    }

    pub(crate) fn publish_health(&mut self) {
        self.health.publish();
    }

    fn begin(&mut self, plan: Plan) {
        self.session = Some(Session {
            decoder: Decoder::new(&plan),
            propagator: Propagator::new(&plan.rig),
            corrected_at: Stamp(i64::MIN),
        });
        self.base_frame = plan.base_frame;
        self.map_from_local = Pose::identity();
        self.report_waiting(Waiting::Measurements);
        // These are looked up by time, which has started over. In the other modes their echoes may still come.
        if self.mode == TfMode::Correction {
            self.recent.clear();
        }
        std::mem::take(&mut self.early_tf).iter().for_each(|message| self.watch_tf(message));
    }

    fn report_waiting(&mut self, reason: Waiting) {
        self.health.update(Stamp(0), &Health::default(), Some(reason.to_string()));
    }

    fn publish(&mut self, odometry: &Odometry) {
        let stamp = odometry.stamp;
        let map_from_odom = self.map_from_local * odometry.local_from_odom;
        let (frame, pose) = match self.mode {
            TfMode::Correction if self.awaits_localisation => return,
            TfMode::Correction => (&self.map_frame, map_from_odom * odometry.odom_from_base),
            TfMode::Full | TfMode::None => (&self.odom_frame, odometry.odom_from_base),
        };
        send(&self.odometry, &convert::odometry(odometry, &pose, frame, &self.base_frame));
        if self.mode == TfMode::Full {
            let mut transforms = vec![convert::transform(stamp, &self.odom_frame, &self.base_frame, &pose)];
            if !self.awaits_localisation {
                transforms.push(convert::transform(stamp, &self.map_frame, &self.odom_frame, &map_from_odom));
            }
            send(&self.tf, &TFMessage { transforms });
        }
        if self.recent.len() == REMEMBERED_POSES {
            self.recent.pop_front();
        }
        self.recent.push_back(StampedPose { stamp, pose });
    }

    /// Looks for transforms to the base that another node publishes.
    fn watch_tf(&mut self, message: &Message) {
        if self.base_frame.is_empty() {
            if self.early_tf.len() < MAX_EARLY_TF {
                self.early_tf.push(message.clone());
            }
            return;
        }
        let Ok(TFMessage { transforms }) = TFMessage::from_serialized_bytes(&message.data) else { return };
        let Some(link) = transforms.iter().find(|link| link.child_frame_id == self.base_frame) else {
            return;
        };
        let Some(parent_from_base) = convert::from_transform(&link.transform) else { return };
        let parent = &link.header.frame_id;
        let is_from_odom = *parent == self.odom_frame;
        let warning = match self.mode {
            TfMode::None => return,
            TfMode::Correction if is_from_odom => {
                return self.publish_correction(convert::stamp(&link.header.stamp), parent_from_base);
            }
            TfMode::Correction => format!(
                "the parent of `{}` is `{parent}`, not `{}`. Set `odom_frame` or the rig's `base_frame`",
                self.base_frame, self.odom_frame
            ),
            TfMode::Full if is_from_odom && self.has_published(&parent_from_base) => return,
            TfMode::Full => format!(
                "`{}` already has the parent `{parent}`, so TF will jump. Set `tf` to `correction` or `none`",
                self.base_frame
            ),
        };
        self.board.set_warning("tf", Some(warning));
    }

    fn has_published(&self, pose: &Pose) -> bool {
        self.recent.iter().rev().any(|published| published.pose.translation == pose.translation)
    }

    /// Publishes `map` to `odom` such that the robot's own pose of the base lands on the estimated one.
    fn publish_correction(&mut self, stamp: Stamp, odom_from_base: Pose) {
        let recent = self.recent.make_contiguous();
        let newest = recent.last().filter(|newest| (0.0..MAX_TF_LEAD).contains(&stamp.since(newest.stamp)));
        if let Some(map_from_base) =
            StampedPose::at(recent, stamp, MAX_POSE_GAP).or(newest.map(|newest| newest.pose))
        {
            let map_from_odom = map_from_base * odom_from_base.inverse();
            let transforms =
                vec![convert::transform(stamp, &self.map_frame, &self.odom_frame, &map_from_odom)];
            send(&self.tf, &TFMessage { transforms });
        }
    }
}
