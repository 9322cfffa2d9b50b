//! What a plan consists of.

use surefoot_geometry::Pose;
use surefoot_types::{EventView, Rig, SensorId, SensorKind, SensorModel, Stamp};

use crate::message::content::Content;
use crate::message::imu::Conversion;
use crate::message::joints::JointSource;
use crate::message::point_time::PointTime;
use crate::sweeps::Registration;
use crate::tuning::Tuning;
use crate::{Error, TopicSurvey};

/// What the user is told about a plan.
#[derive(Clone, Debug, Default)]
pub struct Remarks {
    /// What was concluded, by subject.
    pub conclusions: Vec<(&'static str, String)>,
    /// What is missing or doubtful.
    pub warnings: Vec<String>,
    /// A sensor was left out for want of its messages, its intrinsics or its extrinsics.
    pub is_incomplete: bool,
}

impl Remarks {
    pub(super) fn conclude(&mut self, subject: &'static str, conclusion: String) {
        self.conclusions.push((subject, conclusion));
    }

    /// Turns the reason why a sensor cannot be used into a warning.
    pub(super) fn leave_out_for(&mut self, error: &Error) {
        self.leave_out(format!("not used: {}", error.to_string().replace('\n', ". ")));
    }

    pub(super) fn leave_out(&mut self, warning: String) {
        self.is_incomplete = true;
        self.warnings.push(warning);
    }
}

/// A topic that is read.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Input {
    pub(crate) topic: String,
    /// The frame in its headers.
    pub(crate) frame: String,
    pub(crate) sensor: SensorId,
    pub(crate) format: Format,
    pub(crate) tuning: Tuning,
}

/// How a topic's messages become measurements. A `time_offset` is in s, and is added to every stamp. A `size` is
/// the width and height that every image must have.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Format {
    /// A LiDAR that publishes its sweeps in parts has a `part_period`, in s.
    Scan {
        point_time: Option<PointTime>,
        time_offset: f64,
        part_period: Option<f64>,
        registration: Option<Box<Registration>>,
    },
    Imu(Box<Conversion>),
    Image {
        size: [usize; 2],
        time_offset: f64,
    },
    Events {
        time_offset: f64,
    },
    /// With the sources of each leg's joints.
    Joints(Vec<Vec<JointSource>>),
    Force {
        leg: usize,
    },
    /// The topic gives the poses of a child frame, which need not be the base.
    Odometry {
        child_from_base: Pose,
    },
    Fix,
    /// One count of a pixel is `unit` metres.
    DepthImage {
        size: [usize; 2],
        unit: f64,
        time_offset: f64,
    },
    /// A cloud that is mapped but not tracked.
    Cloud {
        point_time: Option<PointTime>,
    },
    Painting {
        size: [usize; 2],
        content: Content,
    },
}

impl Input {
    pub(crate) fn is_for_mapper(&self) -> bool {
        matches!(self.sensor.kind, SensorKind::Depth | SensorKind::Painter)
    }
}

/// How a recording, or a robot's live topics, are to be used.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The frame whose poses are written.
    pub base_frame: String,
    /// The sensors that are used, and the stages' settings. A front end runs for each sensor that has one.
    pub rig: Rig,
    /// Whether the mapper runs.
    pub maps: bool,
    /// What the user is told.
    pub remarks: Remarks,
    pub(crate) inputs: Vec<Input>,
}

impl Plan {
    /// A sensor's topic; for the legs, that of their joints.
    pub fn topic(&self, sensor: SensorId) -> Option<&str> {
        self.input(sensor).map(|input| input.topic.as_str())
    }

    /// The frame that a sensor's messages name.
    pub fn frame(&self, sensor: SensorId) -> Option<&str> {
        self.input(sensor).map(|input| input.frame.as_str())
    }

    /// The topics of all sensors of one kind, in the rig's order.
    pub fn topics(&self, kind: SensorKind) -> impl Iterator<Item = &str> {
        self.rig.of_kind(kind).filter_map(|sensor| self.topic(sensor.id))
    }

    /// The place among the painters of the camera on a topic, and the time by the rig's clock of its frame with a stamp.
    pub fn painter_for(&self, topic: &str, stamp: Stamp) -> Option<(usize, Stamp)> {
        let input = self
            .inputs
            .iter()
            .find(|input| input.sensor.kind == SensorKind::Painter && input.topic == topic)?;
        Some((input.sensor.index, stamp.plus(input.tuning.time_offset)))
    }

    /// Every topic that is read.
    pub fn all_topics(&self) -> impl Iterator<Item = &str> {
        let poses = self.inputs.iter().filter_map(|input| match &input.format {
            Format::Scan { registration: Some(registration), .. } => Some(registration.pose_topic.as_str()),
            _ => None,
        });
        self.inputs.iter().map(|input| input.topic.as_str()).chain(poses)
    }

    /// Whether a topic is read.
    pub fn reads(&self, topic: &str) -> bool {
        self.all_topics().any(|own| own == topic)
    }

    /// The topic of the robot's own odometry, or of the poses that a mapper follows.
    pub fn odometry_topic(&self) -> Option<&str> {
        self.topic(SensorId::ODOMETRY)
    }

    /// The name of the frame whose motion is estimated: the IMU's, or without one, the base's.
    pub fn body_frame(&self) -> &str {
        self.frame(SensorId::IMU).unwrap_or(&self.base_frame)
    }

    /// Adds a sensor to the rig, with the topic that it is read from.
    pub(super) fn add(
        &mut self,
        entry: &TopicSurvey,
        base_from_sensor: Pose,
        model: SensorModel,
        format: Format,
    ) -> SensorId {
        let sensor = self.rig.add(base_from_sensor, model);
        let topic = entry.topic.name.clone();
        self.inputs.push(Input {
            topic,
            frame: entry.frame.clone(),
            sensor,
            format,
            tuning: Tuning::default(),
        });
        sensor
    }

    /// The metres that one count of a depth camera's pixel is taken for.
    pub(super) fn depth_unit(&self, sensor: SensorId) -> f64 {
        match self.input(sensor).map(|input| &input.format) {
            Some(Format::DepthImage { unit, .. }) => *unit,
            _ => 1.0,
        }
    }

    /// The seconds that are added to a camera's stamps.
    pub(crate) fn time_offset(&self, sensor: SensorId) -> f64 {
        match self.input(sensor).map(|input| &input.format) {
            Some(Format::Image { time_offset, .. } | Format::Events { time_offset }) => *time_offset,
            _ => 0.0,
        }
    }

    /// A tracked camera that takes no frames has that of its events.
    pub(crate) fn input(&self, sensor: SensorId) -> Option<&Input> {
        let is_own =
            |view: &&EventView| !view.has_frames && sensor == SensorId::new(SensorKind::Camera, view.camera);
        let view = self.rig.event_views.iter().find(is_own);
        let sensor = view.map_or(sensor, |view| SensorId::new(SensorKind::EventCamera, view.events));
        self.inputs.iter().find(|input| input.sensor == sensor)
    }
}
