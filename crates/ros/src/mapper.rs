//! The `mapper` node. This is its fast half, which feeds the stage and publishes the rolling map.

use std::sync::{Arc, Mutex};

use r2r::geometry_msgs::msg::PoseStamped;
use r2r::std_msgs::msg::{Bool, String as Text};
use r2r::surefoot_msgs::msg as own;
use r2r::{Publisher, WrappedTypesupport};
use surefoot_atlas::{CheckpointTimer, Goal, SharedMapper};
use surefoot_geometry::Vec3;
use surefoot_io::{Message, Plan, Role, Survey};
use surefoot_mapping::ShapeSampler;
use surefoot_types::{
    Calibration, Finding, Measurement, Ranges, Revision, Scene, Segmentation, Stamp, StampedPose,
};

use crate::archivist::{Archivist, Requests};
use crate::calibration::{self, CalibrationPublisher};
use crate::convert::{self, CALIBRATION, HEALTH, RANGES, REVISION, SEGMENTATION, STEREO_RANGES};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::{Inbox, locked};
use crate::intake::{Host, Intake};
use crate::maps::MapPublisher;
use crate::node::Node;
use crate::segmenter;
use crate::subscriptions::Input;

const GOAL: &str = "geometry_msgs/PoseStamped";
const GOAL_NAME: &str = "std_msgs/String";
const IN_LIFT: &str = "std_msgs/Bool";
/// A camera's calibration moves it by less than this many metres from one frame to the next.
const SAME_CAMERA: f64 = 0.02;

/// Runs the `mapper` node.
pub fn mapper(node: &mut Node) -> Result<()> {
    let settings = node.settings()?;
    let inbox = Inbox::new();
    let is_alone = node.flag("alone", false)?;
    if !is_alone {
        for (role, topic, type_name) in [
            ("front ends' ranges", "surefoot/ranges", RANGES),
            ("dense stereo", "surefoot/stereo_ranges", STEREO_RANGES),
            ("revisions", "surefoot/revision", REVISION),
            ("health", "surefoot/health", HEALTH),
            ("calibration", calibration::OF_BACKEND, CALIBRATION),
            ("rides in a lift", "surefoot/in_lift", IN_LIFT),
        ] {
            node.subscriptions.add(Input::optional(role, node.subscriptions.resolve(topic), type_name));
        }
    }
    for (role, topic, type_name) in [
        ("goals", "goal_pose", GOAL),
        ("goals by name", "surefoot/goal_name", GOAL_NAME),
        ("segmenter's scenes", segmenter::TOPIC, SEGMENTATION),
    ] {
        node.subscriptions.add(Input::optional(role, node.subscriptions.resolve(topic), type_name));
    }
    let stage = SharedMapper::default();
    let archivist = Archivist::new(node, stage.clone(), is_alone)?;
    let has_prior = archivist.has_prior();
    let archivist = Arc::new(Mutex::new(archivist));
    let mut serve_saves = Archivist::serve_saves(archivist.clone(), node)?;
    let display = MapPublisher::new(node, is_alone)?;
    let mut intake = Intake::new(node, settings, Role::Mapper { is_alone })?;
    let mut host = MapperHost {
        stage,
        requests: Archivist::spawn(archivist.clone(), node),
        archivist,
        checkpoints: CheckpointTimer::default(),
        has_prior,
        base_frame: String::new(),
        shape: None,
        stereo_position: None,
        sparse_ranges: node.publisher("surefoot/sparse_ranges", 10)?,
        calibration: CalibrationPublisher::new(node, calibration::OF_MAPPER)?,
        is_lost: false,
        is_in_lift: false,
        display,
        board: node.board.clone(),
    };
    let messages = inbox.clone();
    node.worker(move || {
        std::iter::from_fn(|| messages.next()).for_each(|message| intake.accept(message, &mut host));
        locked(&host.archivist).end_session();
    });
    node.spin(&inbox, |_| serve_saves())
}

enum Incoming {
    Ranges {
        /// The frame that their extrinsics are given in.
        base_frame: String,
        ranges: Ranges,
    },
    Revision(Revision),
    Calibration(Calibration),
    IsLost(bool),
    IsInLift(bool),
    Goal(Goal),
    Scene {
        stamp: Stamp,
        /// Of its frame.
        topic: String,
        scene: Scene,
    },
}

struct MapperHost {
    stage: SharedMapper,
    /// Locking it waits for any save or plan, so this thread does that only between sessions.
    archivist: Arc<Mutex<Archivist>>,
    requests: Requests,
    checkpoints: CheckpointTimer,
    /// The backend localises in an atlas, so `map` is unknown until it has found its place.
    has_prior: bool,
    base_frame: String,
    /// Only with an atlas, in which the backend may have to find its place by shape.
    shape: Option<ShapeSampler>,
    /// On the base, of the camera whose points last came with their own uncertainties.
    stereo_position: Option<Vec3>,
    sparse_ranges: Publisher<own::Ranges>,
    calibration: CalibrationPublisher,
    is_lost: bool,
    is_in_lift: bool,
    display: MapPublisher,
    board: Board,
}

impl MapperHost {
    /// Dense stereo sends each frame with its points' uncertainties, for the map, and again with more points and none.
    fn is_repeated(&mut self, ranges: &Ranges) -> bool {
        let position = ranges.base_from_sensor.translation.vector;
        if !ranges.sigmas.is_empty() {
            self.stereo_position = Some(position);
            return false;
        }
        ranges.noise != Ranges::LIDAR_NOISE
            && self.stereo_position.is_some_and(|known| (known - position).norm() < SAME_CAMERA)
    }

    fn sample_shape(&mut self, step: impl FnOnce(&mut ShapeSampler) -> Option<Ranges>) {
        if let Some(ranges) = self.shape.as_mut().and_then(step) {
            convert::send(&self.sparse_ranges, &convert::ranges(&ranges, &self.base_frame));
        }
    }
}

impl Host for MapperHost {
    type Incoming = Incoming;

    fn begin(&mut self, plan: &Plan, survey: &Survey) {
        self.base_frame = plan.base_frame.clone();
        self.shape = self.has_prior.then(|| ShapeSampler::new(&plan.rig));
        self.calibration.plan = plan.clone();
        let odometry = plan.odometry_topic().and_then(|topic| survey.topic(topic));
        self.display.begin(odometry.map_or("odom", |entry| &entry.parent_frame), &plan.rig.mapping.classes);
        locked(&self.archivist).begin_session(&plan.rig, self.display.map_frame());
        self.checkpoints = CheckpointTimer::default();
    }

    fn extend(&mut self, plan: &Plan) {
        self.stage.lock().set_rig(&plan.rig);
        self.shape = self.has_prior.then(|| ShapeSampler::new(&plan.rig));
        self.calibration.plan = plan.clone();
    }

    fn take_findings(&mut self) -> Vec<Finding> {
        self.stage.lock().take_findings()
    }

    /// All that was mapped is at the wrong scale, and must not be saved.
    fn recover(&mut self, _: &Finding, _: &Plan, _: &Survey) {
        self.stage.lock().take_back_all();
    }

    fn measure(&mut self, measurement: Measurement) {
        self.sample_shape(|sampler| sampler.push(&measurement));
        let mut stage = self.stage.lock();
        let Measurement::Odometry(own) = measurement else { return stage.push(measurement) };
        stage.push_pose(StampedPose { stamp: own.stamp, pose: own.odom_from_base }, own.height_variance);
        if self.checkpoints.is_due(own.stamp) {
            self.requests.checkpoint();
        }
        if let Some(calibration) = Calibration::joined(stage.take_calibrations()) {
            self.calibration.publish(&calibration);
        }
        let has_map_frame = !self.has_prior || stage.is_localised();
        self.display.show(own.stamp, &stage, has_map_frame);
        stage.counts().named().iter().for_each(|(name, count)| self.board.set_value(name, count));
    }

    fn decode(message: &Message) -> Option<(Option<Stamp>, Incoming)> {
        match message.topic.type_name.as_str() {
            RANGES => {
                let own = own::Ranges::from_serialized_bytes(&message.data).ok()?;
                let ranges = convert::from_ranges(&own)?;
                Some((Some(ranges.stamp), Incoming::Ranges { base_frame: own.header.frame_id, ranges }))
            }
            STEREO_RANGES => {
                let own = own::StereoRanges::from_serialized_bytes(&message.data).ok()?;
                let ranges = convert::from_stereo_ranges(&own)?;
                Some((
                    Some(ranges.stamp),
                    Incoming::Ranges { base_frame: own.ranges.header.frame_id, ranges },
                ))
            }
            REVISION => {
                let own = own::Revision::from_serialized_bytes(&message.data).ok()?;
                Some((None, Incoming::Revision(convert::from_revision(&own)?)))
            }
            GOAL => {
                let goal = PoseStamped::from_serialized_bytes(&message.data).ok()?.pose.position;
                Some((None, Incoming::Goal(Goal::Point(convert::from_point(&goal)?))))
            }
            GOAL_NAME => {
                let name = Text::from_serialized_bytes(&message.data).ok()?.data;
                Some((None, Incoming::Goal(Goal::Room(name))))
            }
            SEGMENTATION => {
                let own = own::Segmentation::from_serialized_bytes(&message.data).ok()?;
                let stamp = convert::stamp(&own.header.stamp);
                let scene = convert::from_segmentation(&own)?;
                Some((Some(stamp), Incoming::Scene { stamp, topic: own.topic, scene }))
            }
            CALIBRATION => Some((None, Incoming::Calibration(calibration::decode(message)?))),
            HEALTH => {
                let own = own::Health::from_serialized_bytes(&message.data).ok()?;
                Some((None, Incoming::IsLost(own.state == own::Health::LOST as u8)))
            }
            IN_LIFT => {
                Some((None, Incoming::IsInLift(Bool::from_serialized_bytes(&message.data).ok()?.data)))
            }
            _ => None,
        }
    }

    fn receive(&mut self, incoming: Incoming) {
        if let Incoming::Ranges { base_frame, ranges } = &incoming
            && *base_frame == self.base_frame
        {
            if ranges.sigmas.is_empty() {
                self.sample_shape(|sampler| sampler.push_ranges(ranges));
            }
            if self.is_repeated(ranges) {
                return;
            }
        }
        let mut stage = self.stage.lock();
        match incoming {
            Incoming::Ranges { base_frame, ranges } if base_frame == self.base_frame => {
                stage.push_ranges(ranges)
            }
            Incoming::Ranges { base_frame, .. } => {
                let text = format!(
                    "ranges in `{base_frame}` are not mapped, since the poses are of `{}`. Set `base_frame` in the rig file",
                    self.base_frame
                );
                self.board.set_warning("frames", Some(text));
            }
            Incoming::Scene { stamp, topic, scene } => {
                let found = self.calibration.plan.painter_for(&topic, stamp);
                let text =
                    format!("the segmenter's results for {topic} are not mapped, since that camera is not");
                self.board.set_warning("scenes", found.is_none().then_some(text));
                if let Some((camera, stamp)) = found {
                    stage.push_segmentation(Segmentation { stamp, camera, scene });
                }
            }
            Incoming::Revision(revision) => stage.revise(revision),
            Incoming::Calibration(calibration) => stage.adjust(&calibration),
            Incoming::Goal(goal) => self.requests.plan(goal),
            Incoming::IsLost(is_lost) => self.is_lost = is_lost,
            Incoming::IsInLift(is_in_lift) => self.is_in_lift = is_in_lift,
        }
        stage.set_lost(self.is_lost || self.is_in_lift);
    }
}
