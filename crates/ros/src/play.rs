//! `play`: publishes a recording, for machines without `ros2 bag play`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use r2r::rosgraph_msgs::msg::Clock;
use r2r::{PublisherUntyped, QosProfile};
use surefoot_io::message::{Encoding, Kind, is_latched};
use surefoot_io::{Recording, Topic};
use surefoot_types::Stamp;

use crate::convert;
use crate::error::{Error, Result};
use crate::node::Node;

/// Playing starts once somebody subscribes, and nobody else has for this long.
const QUIET_BEFORE_START: Duration = Duration::from_secs(2);
/// A longer pause in the recording is skipped, in s.
const LONGEST_PAUSE: f64 = 5.0;
/// So many messages are read ahead to learn the topics of a file that has no index.
const PREVIEWED_MESSAGES: usize = 2000;
/// Between two messages on `/clock`, in s of the recording.
const CLOCK_PERIOD: f64 = 0.01;
/// How often a wait checks for subscribers, or for a stop.
const POLL_PERIOD: Duration = Duration::from_millis(50);
/// An IMU's publisher keeps some seconds of samples for slow subscribers.
const IMU_DEPTH: usize = 2000;
/// Other publishers keep this many messages.
const DEPTH: usize = 20;

/// Runs the `play` node.
pub fn play(node: &mut Node) -> Result<()> {
    let bags: Vec<PathBuf> = node.list("bag").into_iter().map(PathBuf::from).collect();
    let rate: f64 = node.value("rate", "1")?;
    let loops = node.flag("loop", false)?;
    if bags.is_empty() {
        return Err(Error::parameter("bag", "no recording is given", "Run `play --ros-args -p bag:=PATH`."));
    }
    if !(0.01..=1000.0).contains(&rate) {
        return Err(Error::parameter(
            "rate",
            format!("{rate} is out of range"),
            "Keep it from 0.01 to 1000.",
        ));
    }
    let mut player = Player { node, publishers: BTreeMap::new(), rate };
    let mut recording = Recording::open(&bags)?;
    let first: Vec<_> = recording.by_ref().take(PREVIEWED_MESSAGES).map(|message| message.topic).collect();
    if recording.topics().iter().chain(&first).filter(|topic| player.publisher(topic).is_some()).count() == 0
    {
        return Err(Error::parameter(
            "bag",
            "it has no topic that can be published",
            "Convert a ROS 1 bag with rosbags-convert, or use `surefoot run`.",
        ));
    }
    player.wait_for_subscribers();
    let clock = player.node.publisher::<Clock>("/clock", 10)?;
    while player.play_once(Recording::open(&bags)?, &clock) && loops {}
    // Leaving at once would lose what the middleware has not delivered yet.
    player.pause_until(Instant::now() + Duration::from_secs(1));
    Ok(())
}

struct Player<'a> {
    node: &'a mut Node,
    /// None for a topic that cannot be published.
    publishers: BTreeMap<String, Option<PublisherUntyped>>,
    rate: f64,
}

impl Player<'_> {
    fn publisher(&mut self, topic: &Topic) -> Option<&PublisherUntyped> {
        let create = || {
            let qos =
                QosProfile::default().keep_last(if topic.kind == Kind::Imu { IMU_DEPTH } else { DEPTH });
            let qos = if is_latched(&topic.name) { qos.transient_local() } else { qos };
            // A `LowState` is played as its parts, which need no package and have their stamps. Two halves of an IMU
            // are played as they are, since the nodes would join them again.
            if topic.kind == Kind::LowState || topic.origins.len() > 1 {
                return None;
            }
            let is_playable =
                topic.encoding == Encoding::Cdr && !["/clock", "/rosout"].contains(&topic.name.as_str());
            let publisher = is_playable
                .then(|| {
                    self.node
                        .ros
                        .create_publisher_untyped(&topic.name, &topic.type_name.replace('/', "/msg/"), qos)
                        .ok()
                })
                .flatten();
            publisher.or_else(|| {
                self.node.board.info(&format!("{} is left out: it is {}", topic.name, topic.type_name));
                None
            })
        };
        self.publishers.entry(topic.name.clone()).or_insert_with(create).as_ref()
    }

    fn wait_for_subscribers(&mut self) {
        self.node.board.info("waiting for subscribers");
        let mut most = 0;
        let mut since = Instant::now();
        while !self.node.is_stopping() && (most == 0 || since.elapsed() < QUIET_BEFORE_START) {
            let count = self
                .publishers
                .values()
                .flatten()
                .filter_map(|publisher| publisher.get_inter_process_subscription_count().ok())
                .sum();
            if count > most {
                most = count;
                since = Instant::now();
            }
            self.pause_until(Instant::now() + POLL_PERIOD);
        }
    }

    /// Returns whether it got to the end.
    fn play_once(&mut self, mut recording: Recording, clock: &r2r::Publisher<Clock>) -> bool {
        let mut due = Instant::now();
        let mut last = None;
        let mut told = Stamp(i64::MIN);
        for message in recording.by_ref() {
            let pause = last.replace(message.received).map_or(0.0, |last| message.received.since(last));
            due += Duration::from_secs_f64(if (0.0..LONGEST_PAUSE).contains(&pause) {
                pause / self.rate
            } else {
                0.0
            });
            self.pause_until(due);
            if self.node.is_stopping() {
                return false;
            }
            if message.received.since(told) >= CLOCK_PERIOD {
                told = message.received;
                convert::send(clock, &Clock { clock: convert::time(told) });
            }
            if let Some(publisher) = self.publisher(&message.topic) {
                let _ = publisher.publish_raw(&message.data);
            }
        }
        recording.warnings().iter().for_each(|warning| self.node.board.warn(warning));
        true
    }

    fn pause_until(&self, due: Instant) {
        while let Some(left) = due.checked_duration_since(Instant::now()).filter(|_| !self.node.is_stopping())
        {
            std::thread::sleep(left.min(POLL_PERIOD));
        }
    }
}
