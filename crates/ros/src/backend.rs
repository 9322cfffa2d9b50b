//! The `backend` node. A worker runs the smoother, and the main thread publishes poses at the IMU's rate.

use std::sync::{Arc, Mutex};

use futures::{FutureExt, StreamExt};
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::surefoot_msgs::msg as own;
use r2r::surefoot_msgs::srv::SaveTrajectory;
use r2r::{QosProfile, WrappedTypesupport};
use surefoot_atlas::Part;
use surefoot_backend::{Backend, Output};
use surefoot_geometry::Pose;
use surefoot_graph::{Corrected, PoseGraph, PriorMap};
use surefoot_io::{Message, Plan, Sensor, Survey, Topic};
use surefoot_types::{
    AnchoredPose, FrameTracks, Measurement, PlacedScan, Revision, SensorId, SensorKind, Stamp,
};

use crate::atlas::{self, Keeper, Outcome};
use crate::convert::{self, ANCHORED_POSE, OUTLINE, TRACKS};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::{Inbox, locked};
use crate::intake::{Host, Intake};
use crate::node::Node;
use crate::odometry::{Event, OdometryPublisher};
use crate::paths::{PathPublisher, Paths};
use crate::role::Role;
use crate::subscriptions::Input;

const HINT: &str = "geometry_msgs/PoseWithCovarianceStamped";
const EVENT_POSES: &str = "surefoot/event_pose";

/// Runs the `backend` node.
pub fn backend(node: &mut Node) -> Result<()> {
    let settings = node.settings()?;
    let inbox = Inbox::new();
    let events = Inbox::new();
    let paths = Arc::new(Mutex::new(Paths::default()));
    for (sensor, role, topic, type_name) in [
        (Sensor::Lidar, "front end `lidar_odometry`", "surefoot/lidar_pose", ANCHORED_POSE),
        (Sensor::Cameras, "front end `camera_frontend`", "surefoot/tracks", TRACKS),
        (Sensor::Events, "front end `event_odometry`", EVENT_POSES, ANCHORED_POSE),
    ] {
        let input =
            Input { is_needed: true, ..Input::optional(role, node.subscriptions.resolve(topic), type_name) };
        if settings.names(sensor) || (settings.allows(sensor) && sensor != Sensor::Events) {
            node.subscriptions.add(input);
        }
    }
    if settings.allows(Sensor::Lidar) {
        node.subscriptions.add(Input::optional(
            "outlines",
            node.subscriptions.resolve("surefoot/outline"),
            OUTLINE,
        ));
    }
    let keeper = Keeper::new(node, Part::Graph)?;
    let sensors: Vec<SensorKind> =
        [(Sensor::Cameras, SensorKind::Camera), (Sensor::Lidar, SensorKind::Lidar)]
            .into_iter()
            .filter_map(|(sensor, kind)| settings.allows(sensor).then_some(kind))
            .collect();
    let prior = keeper
        .prior
        .as_ref()
        .map(|atlas| atlas.prior_map(&sensors, keeper.extends))
        .transpose()?
        .map(Arc::new);
    if prior.is_some() {
        node.subscriptions.add(Input::optional("hints", node.subscriptions.resolve("initialpose"), HINT));
    }
    let mut intake = Intake::new(node, settings, Role::Backend)?;
    let mut odometry = OdometryPublisher::new(node)?;
    let last_file = node.path("trajectory_file");
    let mut requests = node.ros.create_service::<SaveTrajectory::Service>(
        "surefoot/save_trajectory",
        QosProfile::services_default(),
    )?;
    let display = PathPublisher::new(node)?;
    let host = Arc::new(Mutex::new(BackendHost {
        keeper,
        prior,
        stage: None,
        lacks_base: false,
        graph: PoseGraph::default(),
        base_from_body: Pose::identity(),
        body_from_lidar: None,
        event_topic: node.subscriptions.resolve(EVENT_POSES),
        events: events.clone(),
        paths: paths.clone(),
        display,
        board: node.board.clone(),
    }));
    let mut serve_saves = atlas::serve(node, "surefoot/save_graph", host.clone(), BackendHost::save)?;

    let messages = inbox.clone();
    let board = node.board.clone();
    node.worker(move || {
        std::iter::from_fn(|| messages.next())
            .for_each(|message| intake.accept(message, &mut *locked(&host)));
        let mut host = locked(&host);
        host.end_session();
        last_file
            .iter()
            .for_each(|file| board.info(&Paths::save(&host.paths, 0, file).unwrap_or_else(|cause| cause)));
    });
    node.spin(&inbox, |messages| {
        events.take_all().for_each(|event| odometry.handle(event));
        messages.iter().for_each(|message| odometry.observe(message));
        odometry.health.publish();
        serve_saves();
        if let Some(Some(request)) = requests.next().now_or_never() {
            let paths = paths.clone();
            std::thread::spawn(move || {
                let outcome = Paths::save(
                    &paths,
                    request.message.sessions_back as usize,
                    request.message.path.as_ref(),
                );
                let _ = request.respond(SaveTrajectory::Response {
                    success: outcome.is_ok(),
                    message: outcome.unwrap_or_else(|cause| cause),
                });
            });
        }
    })
}

/// A front end's message, with its body's frame and its mounts.
enum Incoming {
    /// With its topic first.
    Anchored(Arc<Topic>, String, Box<AnchoredPose>, Pose),
    Frames(String, FrameTracks, Vec<Pose>),
    Outline(PlacedScan),
    Hint(Pose),
}

struct BackendHost {
    stage: Option<Backend>,
    keeper: Keeper,
    prior: Option<Arc<PriorMap>>,
    /// It reads no sensor that would name the base, so a front end has to.
    lacks_base: bool,
    graph: PoseGraph,
    base_from_body: Pose,
    body_from_lidar: Option<Pose>,
    event_topic: String,
    events: Inbox<Event>,
    paths: Arc<Mutex<Paths>>,
    display: PathPublisher,
    board: Board,
}

impl BackendHost {
    fn end_session(&mut self) {
        let outputs = self.stage.as_mut().map(Backend::finish).unwrap_or_default();
        self.route(outputs);
        let corrected = self.graph.finish();
        self.correct(corrected);
        let outcome = self.save();
        self.keeper.tell(outcome);
    }

    fn save(&mut self) -> Outcome {
        self.keeper.finish(|storage| self.graph.save(storage))
    }

    fn correct(&mut self, corrected: Corrected) {
        self.display.revise(&corrected.revision());
        self.display.show_georeference(&corrected);
        self.events.push(Event::Correction(corrected.corrections.newest()));
        locked(&self.paths).correct(corrected);
    }

    fn route(&mut self, outputs: Vec<Output>) {
        for output in outputs {
            for own in self.graph.push(&output) {
                match own {
                    surefoot_graph::Output::Corrected(corrected) => self.correct(*corrected),
                    surefoot_graph::Output::FixChecked(stamp, verdict) => {
                        self.stage.iter_mut().for_each(|stage| stage.report(SensorId::GNSS, stamp, verdict))
                    }
                }
            }
            let Some(stage) = &mut self.stage else { return };
            match output {
                Output::Fused(fused) => {
                    locked(&self.paths).add_live(&fused);
                    if self.graph.is_localised() != Some(false) {
                        self.display
                            .show(&fused, self.graph.map_from_local(), &self.paths, || stage.landmarks());
                    }
                    stage
                        .counts()
                        .named()
                        .iter()
                        .chain(&self.graph.counts().named())
                        .for_each(|(name, count)| self.board.set_value(name, count));
                    self.board.set_value("landmarks in sight", fused.landmarks);
                    let is_adrift = self.graph.is_localised() == Some(false);
                    self.board.set_warning(
                        "place",
                        is_adrift.then(|| "no place of the atlas has been recognised yet".to_owned()),
                    );
                    self.keeper.checkpoint(fused.snapshot.stamp, |storage| self.graph.save(storage));
                    self.events.push(Event::Snapshot(Box::new(fused.snapshot), fused.health, is_adrift));
                }
                Output::Smoothed(poses) => {
                    poses.iter().for_each(|pose| locked(&self.paths).add_final(*pose));
                    self.display.revise(&Revision { smoothed: poses, ..Revision::default() });
                }
                Output::Keypoints(_) => {}
                Output::Waiting(reason) => self.events.push(Event::Waiting(reason)),
                Output::Restarted(at) => self
                    .board
                    .warn(&format!("the estimate broke off at {at} s and begins again from the last pose")),
            }
        }
    }
}

impl Host for BackendHost {
    type Incoming = Incoming;

    fn begin(&mut self, plan: &Plan, _: &Survey) {
        self.end_session();
        locked(&self.paths).begin_session();
        self.stage = Some(Backend::new(&plan.rig));
        self.graph = PoseGraph::new(&plan.rig);
        self.base_from_body = plan.rig.base_from_body();
        self.prior.iter().for_each(|prior| self.graph.localise_in(prior.clone()));
        self.keeper.begin();
        self.lacks_base = plan.base_frame.is_empty();
        self.body_from_lidar = None;
        self.events.push(Event::Begin(Box::new(plan.clone())));
    }

    fn extend(&mut self, plan: &Plan) {
        for sensor in plan.rig.sensors() {
            self.stage.iter_mut().for_each(|stage| stage.add_sensor(sensor));
            self.graph.add_sensor(sensor);
        }
    }

    fn measure(&mut self, measurement: Measurement) {
        if let Measurement::Fix(fix) = measurement {
            return self.graph.push_fix(fix);
        }
        let outputs = self.stage.as_mut().map(|stage| stage.push(&measurement)).unwrap_or_default();
        self.route(outputs);
    }

    fn decode(message: &Message) -> Option<(Option<Stamp>, Incoming)> {
        match message.topic.type_name.as_str() {
            ANCHORED_POSE => {
                let own = own::AnchoredPose::from_serialized_bytes(&message.data).ok()?;
                let (anchored, mount) = convert::from_anchored_pose(&own)?;
                Some((
                    Some(anchored.stamp),
                    Incoming::Anchored(message.topic.clone(), own.header.frame_id, Box::new(anchored), mount),
                ))
            }
            TRACKS => {
                let own = own::FrameTracks::from_serialized_bytes(&message.data).ok()?;
                let (tracks, mounts) = convert::from_frame_tracks(&own)?;
                Some((Some(tracks.stamp), Incoming::Frames(own.header.frame_id, tracks, mounts)))
            }
            HINT => {
                let hint = PoseWithCovarianceStamped::from_serialized_bytes(&message.data).ok()?;
                Some((None, Incoming::Hint(convert::from_pose(&hint.pose.pose)?)))
            }
            OUTLINE => {
                let scan = convert::from_outline(&own::Outline::from_serialized_bytes(&message.data).ok()?);
                Some((Some(scan.stamp), Incoming::Outline(scan)))
            }
            _ => None,
        }
    }

    fn receive(&mut self, incoming: Incoming) {
        let Some(stage) = &mut self.stage else { return };
        let (body, outputs) = match incoming {
            Incoming::Hint(map_from_base) => return self.graph.hint(map_from_base),
            Incoming::Outline(scan) => {
                if let Some(body_from_lidar) = self.body_from_lidar {
                    self.graph.push_scan(SensorId::lidar(0), self.base_from_body * body_from_lidar, scan);
                }
                return;
            }
            Incoming::Anchored(topic, body, anchored, mount) => {
                let sensor =
                    if topic.name == self.event_topic { SensorId::EVENTS } else { SensorId::lidar(0) };
                if sensor != SensorId::EVENTS {
                    self.body_from_lidar.get_or_insert(mount);
                }
                stage.add_front_end(sensor, mount);
                (body, stage.push_anchored(sensor, *anchored))
            }
            Incoming::Frames(body, tracks, mounts) => {
                for (index, mount) in mounts.into_iter().enumerate() {
                    stage.add_front_end(SensorId::new(SensorKind::Camera, index), mount);
                }
                (body, stage.push_frames(tracks))
            }
        };
        if std::mem::take(&mut self.lacks_base) {
            self.events.push(Event::Body(body));
        }
        self.route(outputs);
    }
}
