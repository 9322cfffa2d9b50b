//! What a recording's messages show of its topics, clocks and frames.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use surefoot_geometry::Vec3;
use surefoot_geometry::inertial::Reading;
use surefoot_types::Stamp;

use crate::drivers::unitree::LowState;
use crate::error::Parsed;
use crate::frames::Frames;
use crate::message::camera_info::CameraInfo;
use crate::message::cloud::Cloud;
use crate::message::content::Content;
use crate::message::image::Picture;
use crate::message::joints::{self, JointState};
use crate::message::navigation::{self, Odometry};
use crate::message::point_time::{self, PointTime};
use crate::message::{Kind, Message, Topic, events, imu, tf};
use crate::{Recording, Urdf};

/// How many of a topic's first messages its medians are taken from.
const SAMPLES: usize = 2000;
/// How many of a topic's first clouds are decoded in full.
const CLOUDS: u64 = 25;
/// A frame that fewer than one in so many messages name may be damage.
const RARE_FRAME_DIVISOR: usize = 8;
/// So may one that fewer messages name.
const MIN_FRAME_MESSAGES: usize = 3;
/// A run surveys at least this much before it starts, in s.
const MIN_DURATION: f64 = 3.0;
/// After this long it no longer waits for topics that have had no message, in s.
const MAX_WAIT: f64 = 60.0;
/// How often it asks whether the survey is enough, in s.
const CHECK_PERIOD: f64 = 1.0;
/// Further topics are ignored, which bounds the memory that a damaged recording can take.
const MOST_TOPICS: usize = 10_000;

/// What is known of one topic.
#[derive(Clone, Debug)]
pub struct TopicSurvey {
    /// The topic.
    pub topic: Arc<Topic>,
    /// Its messages so far.
    pub count: u64,
    /// The frame in their headers; for odometry, its child frame.
    pub frame: String,
    /// For odometry, the frame that its poses are in.
    pub parent_frame: String,
    /// Of its first message; for types that are not decoded, the time received.
    pub first_stamp: Stamp,
    /// Likewise of its last message.
    pub last_stamp: Stamp,
    /// The longest time between two messages, in s.
    pub longest_gap: f64,
    /// How many messages were stamped no later than the one before.
    pub out_of_order: u64,
    /// Why the last unreadable message could not be read.
    pub malformed: Option<String>,
    /// How many messages could be read.
    readable: u64,
    /// How many of its first measurements named each frame.
    frames: BTreeMap<String, usize>,
    /// Seconds from the end of a measurement to its arrival.
    delays: Vec<f64>,
    /// An IMU's first readings, in its own units.
    pub(crate) readings: Vec<Reading>,
    /// How a cloud's points are timed, as inferred from their values.
    pub(crate) point_time: Option<PointTime>,
    /// An image, or the last cloud that was decoded in full and had points.
    pub(crate) example: Option<Message>,
    /// What its images show.
    pub(crate) content: Option<Content>,
    pub(crate) camera_info: Option<CameraInfo>,
    /// The joints that it has named.
    pub(crate) joints: BTreeSet<String>,
    /// Whether any of them had an effort.
    pub(crate) has_efforts: bool,
    /// Whether its forces have ever changed, as those of a sensor that works do.
    pub(crate) varies: bool,
    last_force: Option<Vec3>,
    /// The frame that its clouds come in, if that is fixed to the world. `frame` is then the sensor's.
    pub(crate) world_frame: Option<String>,
    /// The events that it has had.
    pub events: u64,
    /// Of an event camera; zero if it is not known.
    pub(crate) sensor_size: [usize; 2],
    stream: events::Stream,
}

impl TopicSurvey {
    fn new(topic: Arc<Topic>) -> Self {
        Self {
            topic,
            count: 0,
            frame: String::new(),
            parent_frame: String::new(),
            first_stamp: Stamp::default(),
            last_stamp: Stamp::default(),
            longest_gap: 0.0,
            out_of_order: 0,
            malformed: None,
            readable: 0,
            frames: BTreeMap::new(),
            delays: Vec::new(),
            readings: Vec::new(),
            point_time: None,
            example: None,
            content: None,
            camera_info: None,
            joints: BTreeSet::new(),
            has_efforts: false,
            varies: false,
            last_force: None,
            world_frame: None,
            events: 0,
            sensor_size: [0; 2],
            stream: events::Stream::default(),
        }
    }

    /// Whether it has measurements with stamps of their own.
    pub fn is_sensor(&self) -> bool {
        !self.delays.is_empty()
    }

    /// The seconds from its first message to its last.
    pub fn duration(&self) -> f64 {
        self.last_stamp.since(self.first_stamp)
    }

    /// Messages per second.
    pub fn rate(&self) -> Option<f64> {
        let length = self.duration();
        (length > 0.0).then(|| (self.readable - 1) as f64 / length)
    }

    /// Its rate as the end of a phrase.
    pub(crate) fn at_rate(&self) -> String {
        self.rate().map_or_else(String::new, |rate| format!(" at {rate:.0$} Hz", usize::from(rate < 99.0)))
    }

    /// The median of the recorder's clock minus the sensor's, in s.
    pub fn delay(&self) -> Option<f64> {
        surefoot_geometry::median(self.delays.iter().copied())
    }

    /// The frames that each have a good share of its messages. More than one means several devices.
    pub(crate) fn common_frames(&self) -> Vec<&str> {
        let least = (self.delays.len() / RARE_FRAME_DIVISOR).max(MIN_FRAME_MESSAGES);
        self.frames.iter().filter(|(_, count)| **count >= least).map(|(frame, _)| frame.as_str()).collect()
    }

    fn note_stamp(&mut self, stamp: Stamp) {
        if self.readable == 0 {
            self.first_stamp = stamp;
        } else {
            self.out_of_order += u64::from(stamp <= self.last_stamp);
            self.longest_gap = self.longest_gap.max(stamp.since(self.last_stamp));
        }
        self.last_stamp = stamp;
        self.readable += 1;
    }

    /// Notes a measurement's frame and delay, and passes on its `end`.
    fn note_measurement(&mut self, message: &Message, frame: String, end: Stamp) -> Stamp {
        self.frame.clone_from(&frame);
        if self.delays.len() < SAMPLES {
            *self.frames.entry(frame).or_default() += 1;
            self.delays.push(message.received.since(end));
        }
        end
    }

    fn observe_cloud(&mut self, message: &Message) -> Parsed<Stamp> {
        let cloud = Cloud::decode(message)?;
        if self.count <= CLOUDS || self.example.is_none() {
            // The latest verdict counts: near time zero, relative and absolute times look alike.
            self.point_time = PointTime::infer(&cloud).or(self.point_time.take());
            let scan = point_time::scan(&cloud, self.point_time.as_ref())?;
            if !scan.points.is_empty() {
                self.example = Some(message.clone());
                self.note_measurement(message, cloud.frame, scan.start.plus(scan.duration));
            }
        }
        Ok(cloud.stamp)
    }

    fn observe_image(&mut self, message: &Message) -> Parsed<Stamp> {
        let picture = Picture::read(message)?;
        self.content.get_or_insert_with(|| picture.content(&message.topic.name));
        let header = picture.header;
        self.example.get_or_insert_with(|| message.clone());
        Ok(self.note_measurement(message, header.frame, header.stamp))
    }

    fn observe_events(&mut self, message: &Message) -> Parsed<Stamp> {
        let packet = self.stream.decode(message)?;
        self.events += packet.events.len() as u64;
        self.sensor_size = packet.size;
        Ok(self.note_measurement(message, packet.frame, packet.until))
    }

    fn observe_imu(&mut self, message: &Message) -> Parsed<Stamp> {
        let (header, reading) = imu::decode(message)?;
        if self.readings.len() < SAMPLES && (reading.gyro + reading.accel).norm().is_finite() {
            self.readings.push(reading);
        }
        Ok(self.note_measurement(message, header.frame, header.stamp))
    }

    fn observe_force(&mut self, message: &Message) -> Parsed<Stamp> {
        let (header, force) = joints::decode_force(message)?;
        self.varies |= self.last_force.replace(force).is_some_and(|last| last != force);
        Ok(self.note_measurement(message, header.frame, header.stamp))
    }

    fn observe_joints(&mut self, message: &Message) -> Parsed<Stamp> {
        let state = JointState::decode(message)?;
        self.has_efforts |= state.efforts.iter().any(|effort| effort.abs() > 0.0);
        self.joints.extend(state.names.into_iter().take(SAMPLES.saturating_sub(self.joints.len())));
        Ok(self.note_measurement(message, String::new(), state.stamp))
    }
}

/// What is known of a recording.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    /// What to call the recording in messages.
    pub(crate) name: String,
    topics: BTreeMap<String, TopicSurvey>,
    pub(crate) static_frames: Frames,
    /// Links on `/tf`, where ROS 1's static publishers repeat theirs.
    repeated_frames: Frames,
    /// The children of those links that have moved.
    moving: BTreeSet<String>,
    pub(crate) urdf: Option<Urdf>,
}

impl Survey {
    /// A survey that has seen nothing yet of the recording with this name.
    pub fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    /// Surveys a recording's first seconds, and on until every sensor has had a message and `enough` holds.
    pub fn of_start(name: String, recording: &mut Recording, enough: impl Fn(&Self) -> bool) -> Self {
        let awaited: Vec<_> =
            recording.topics().iter().filter(|topic| topic.kind != Kind::Other).cloned().collect();
        let mut survey = Self::new(name);
        let mut first = None;
        let mut next_check = MIN_DURATION;
        for message in recording {
            survey.observe(&message);
            // Latched messages can carry a time long before the rest.
            if matches!(message.topic.kind, Kind::Transforms | Kind::RobotDescription | Kind::Other) {
                continue;
            }
            let elapsed = message.received.since(*first.get_or_insert(message.received));
            if elapsed >= next_check {
                next_check = elapsed + CHECK_PERIOD;
                let all_heard = awaited.iter().all(|topic| survey.topics.contains_key(&topic.name));
                let is_overdue = elapsed > MAX_WAIT;
                if (all_heard && is_overdue) || ((all_heard || is_overdue) && enough(&survey)) {
                    break;
                }
            }
        }
        survey
    }

    /// Takes note of one more message.
    pub fn observe(&mut self, message: &Message) {
        let name = &message.topic.name;
        if !self.topics.contains_key(name) && self.topics.len() < MOST_TOPICS {
            self.topics.insert(name.clone(), TopicSurvey::new(message.topic.clone()));
        }
        let described = self.observe_robot(message);
        let Some(entry) = self.topics.get_mut(name) else { return };
        entry.count += 1;
        let stamp = match message.topic.kind {
            Kind::PointCloud | Kind::Livox => entry.observe_cloud(message),
            Kind::Image | Kind::CompressedImage => entry.observe_image(message),
            Kind::CameraInfo => CameraInfo::decode(message)
                .map(|info| entry.camera_info = Some(info))
                .map(|()| message.received),
            Kind::Events => entry.observe_events(message),
            Kind::Imu => entry.observe_imu(message),
            Kind::JointState => entry.observe_joints(message),
            Kind::Wrench => entry.observe_force(message),
            Kind::LowState => LowState::decode(message).map(|_| message.received),
            Kind::Odometry => Odometry::decode(message).map(|own| {
                entry.parent_frame = own.parent;
                entry.note_measurement(message, own.child, own.stamp)
            }),
            Kind::NavSatFix => navigation::decode_fix(message)
                .map(|(header, _)| entry.note_measurement(message, header.frame, header.stamp)),
            _ => described.map(|()| message.received),
        };
        match stamp {
            Ok(stamp) => entry.note_stamp(stamp),
            Err(cause) => entry.malformed = Some(cause.0),
        }
    }

    /// The topics that have had a message, by name.
    pub fn topics(&self) -> impl Iterator<Item = &TopicSurvey> {
        self.topics.values()
    }

    pub(crate) fn topic_mut(&mut self, name: &str) -> Option<&mut TopicSurvey> {
        self.topics.get_mut(name)
    }

    /// The links on `/tf`, each as it was last.
    pub(crate) fn repeated_links(&self) -> impl Iterator<Item = &tf::Link> {
        self.repeated_frames.links()
    }

    /// A topic by its name.
    pub fn topic(&self, name: &str) -> Option<&TopicSurvey> {
        self.topics.get(name)
    }

    /// The links on `/tf` that were repeated and never changed.
    pub(crate) fn constant_links(&self) -> impl Iterator<Item = &tf::Link> {
        self.repeated_links().filter(|link| !self.moving.contains(&link.child))
    }

    fn observe_robot(&mut self, message: &Message) -> Parsed<()> {
        match message.topic.kind {
            Kind::RobotDescription => self.urdf = Some(Urdf::parse(&message.reader()?.string()?)?),
            Kind::Transforms => {
                let links = tf::decode(message)?;
                let is_static = message.topic.name.ends_with("tf_static");
                links.iter().flatten().for_each(|(_, link)| self.note_link(link.clone(), is_static));
                links.into_iter().try_for_each(|link| link.map(drop))?;
            }
            _ => {}
        }
        Ok(())
    }

    fn note_link(&mut self, link: tf::Link, is_static: bool) {
        if is_static {
            self.static_frames.insert(link);
        } else {
            let now = link.parent_from_child;
            let moved = self.repeated_frames.insert(link).filter(|before| before.parent_from_child != now);
            self.moving.extend(moved.map(|link| link.child));
        }
    }
}
