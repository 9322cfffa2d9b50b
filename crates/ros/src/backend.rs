//! The `backend` node, on three threads. The main one publishes a pose for each IMU sample. The second runs the
//! smoother, and queues all that is slow for the third: the [`GraphWorker`].

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use futures::{FutureExt, StreamExt};
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::surefoot_msgs::msg as msgs;
use r2r::surefoot_msgs::srv::{SaveAtlas, SaveTrajectory};
use r2r::{QosProfile, WrappedTypesupport};
use surefoot_backend::{Backend, Keypoints, Output};
use surefoot_geometry::Pose;
use surefoot_io::{Message, Plan, Role, Settings, Survey, Topic};
use surefoot_types::{
    AnchoredPose, Calibration, Finding, FrameTracks, Measurement, PlacedScan, Ranges, Revision,
    SensorEstimate, SensorId, SensorKind, Stamp,
};

use crate::calibration::{self, CalibrationPublisher};
use crate::convert::{self, ANCHORED_POSE, CALIBRATION, OUTLINE, RANGES, TRACKS};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::events::KEYPOINTS_TOPIC;
use crate::graph_worker::{FixCheck, GraphWorker, Listeners, SessionListeners};
use crate::inbox::{Inbox, locked};
use crate::intake::{Host, Intake, Progress};
use crate::job_queue::{JobQueue, Priority, job_queue};
use crate::node::Node;
use crate::odometry::{Event, OdometryPublisher};
use crate::paths::RevisionPublisher;
use crate::site;
use crate::subscriptions::Input;

const HINT: &str = "geometry_msgs/PoseWithCovarianceStamped";
const SENSOR_POSE: &str = "surefoot_msgs/SensorPose";
const SENSOR_OUTLINE: &str = "surefoot_msgs/SensorOutline";
const EVENT_POSE_TOPIC: &str = "surefoot/event_pose";

/// Runs the `backend` node.
pub fn backend(node: &mut Node) -> Result<()> {
    let settings = node.settings()?;
    let place_sensors: Vec<SensorKind> =
        [SensorKind::Camera, SensorKind::EventCamera, SensorKind::Lidar, SensorKind::Depth]
            .into_iter()
            .filter(|kind| settings.allows(*kind))
            .collect();
    let mut graph_worker = GraphWorker::new(node, &place_sensors)?;
    subscribe(node, &settings, graph_worker.has_atlas());
    let _site = site::publish(node, graph_worker.map_offset())?;
    let mut intake = Intake::new(node, settings, Role::Backend)?;
    let mut odometry = OdometryPublisher::new(node)?;

    let inbox = Inbox::new();
    let events = Inbox::new();
    let (graph, graph_jobs) = job_queue();
    let mut serve_saves = save_services(node, graph.clone())?;
    let mut host = SmootherHost {
        session: None,
        has_atlas: graph_worker.has_atlas(),
        event_pose_topic: node.subscriptions.resolve(EVENT_POSE_TOPIC),
        keypoints_topic: node.subscriptions.resolve(KEYPOINTS_TOPIC),
        graph,
        events: events.clone(),
        mapper: RevisionPublisher::new(node)?,
        calibration: CalibrationPublisher::new(node, calibration::OF_BACKEND)?,
        dropped: BTreeMap::new(),
        board: node.board.clone(),
    };

    let messages = inbox.clone();
    node.worker(move || {
        while let Some(message) = messages.next() {
            intake.accept(message, &mut host);
        }
        host.end_session();
    });
    let trajectory_file = node.path("trajectory_file");
    let board = node.board.clone();
    node.worker(move || {
        graph_jobs.run(&mut graph_worker);
        if let Some(file) = trajectory_file {
            board.info(&graph_worker.save_trajectory(0, &file).unwrap_or_else(|cause| cause));
        }
    });
    node.spin(&inbox, |messages| {
        events.take_all().for_each(|event| odometry.handle(event));
        messages.iter().for_each(|message| odometry.observe(message));
        odometry.publish_health();
        serve_saves();
    })
}

/// Subscribes to the front ends, and to what only helps to find a place if there is an atlas.
fn subscribe(node: &mut Node, settings: &Settings, has_atlas: bool) {
    let mut add = |role, topic, type_name, is_needed| {
        let name = node.subscriptions.resolve(topic);
        // A single event camera gives tracks in place of poses.
        let stand_in = (topic == EVENT_POSE_TOPIC).then(|| node.subscriptions.resolve("surefoot/tracks"));
        node.subscriptions.add(Input { is_needed, stand_in, ..Input::optional(role, name, type_name) });
    };
    if settings.allows(SensorKind::Lidar) {
        add("front end `lidar_odometry`", "surefoot/lidar_pose", ANCHORED_POSE, true);
        add("outlines", "surefoot/outline", OUTLINE, false);
        add("further sensors' outlines", "surefoot/sensor_outlines", SENSOR_OUTLINE, false);
    }
    let has_tracks = settings.allows(SensorKind::Camera) || settings.names(SensorKind::EventCamera);
    if has_tracks {
        add("front end `camera_frontend`", "surefoot/tracks", TRACKS, settings.allows(SensorKind::Camera));
    }
    if settings.names(SensorKind::EventCamera) {
        add("front end `event_odometry`", EVENT_POSE_TOPIC, ANCHORED_POSE, true);
        add("event cameras' places", KEYPOINTS_TOPIC, TRACKS, false);
    }
    if settings.allows(SensorKind::Lidar) || settings.names(SensorKind::EventCamera) {
        add("further sensors' poses", "surefoot/sensor_poses", SENSOR_POSE, false);
    }
    if settings.allows(SensorKind::Lidar) || has_tracks {
        add("front ends' calibration", calibration::OF_FRONT_ENDS, CALIBRATION, false);
    }
    if has_atlas {
        add("hints", "initialpose", HINT, false);
        add("sparse ranges", "surefoot/sparse_ranges", RANGES, false);
    }
}

/// Offers the two services that save. The result must be called now and then, to pass requests on to the graph's
/// thread. That answers once it has handled all that came before them.
fn save_services(node: &mut Node, graph: JobQueue<GraphWorker>) -> Result<impl FnMut() + use<>> {
    let qos = QosProfile::services_default;
    let mut graph_requests = node.ros.create_service::<SaveAtlas::Service>("surefoot/save_graph", qos())?;
    let mut path_requests =
        node.ros.create_service::<SaveTrajectory::Service>("surefoot/save_trajectory", qos())?;
    Ok(move || {
        // A request must not hold up this thread, so it stays with the middleware while the queue is long.
        if !graph.has_room_for(Priority::Normal) {
            return;
        }
        if let Some(Some(request)) = graph_requests.next().now_or_never() {
            graph.send(Priority::Essential, move |worker| {
                let outcome = worker.save_graph();
                let success = outcome.is_ok();
                let _ = request
                    .respond(SaveAtlas::Response { success, message: outcome.unwrap_or_else(|cause| cause) });
            });
        }
        if let Some(Some(request)) = path_requests.next().now_or_never() {
            graph.send(Priority::Essential, move |worker| {
                let outcome = worker
                    .save_trajectory(request.message.sessions_back as usize, request.message.path.as_ref());
                let success = outcome.is_ok();
                let _ = request.respond(SaveTrajectory::Response {
                    success,
                    message: outcome.unwrap_or_else(|cause| cause),
                });
            });
        }
    })
}

/// A message from a front end or from the user.
enum Incoming {
    Pose(Box<FrontEndPose>),
    Frames {
        body_frame: String,
        body_from_cameras: Vec<Pose>,
        tracks: FrameTracks,
        topic: Arc<Topic>,
    },
    /// The points for a scan descriptor.
    Scan {
        lidar: SensorId,
        scan: PlacedScan,
    },
    /// Some points of a depth camera or of dense stereo, from the mapper.
    Ranges(Ranges),
    /// What a front end knows of its sensors.
    Calibration(Calibration),
    /// A rough `map_from_base`.
    Hint(Pose),
    /// It names no sensor that could have sent it.
    UnknownSensor(Arc<Topic>),
}

struct FrontEndPose {
    /// None on the topics whose messages have no name. There the topic tells the sensor.
    sensor: Option<SensorId>,
    topic: Arc<Topic>,
    body_frame: String,
    body_from_sensor: Pose,
    anchored: AnchoredPose,
}

impl Incoming {
    fn decode(message: &Message) -> Option<Self> {
        let topic = &message.topic;
        let data = &message.data;
        let pose = |sensor: Option<SensorId>, pose: msgs::AnchoredPose| {
            let (anchored, body_from_sensor) = convert::from_anchored_pose(&pose)?;
            let body_frame = pose.header.frame_id;
            Some(Self::Pose(Box::new(FrontEndPose {
                sensor,
                topic: topic.clone(),
                body_frame,
                body_from_sensor,
                anchored,
            })))
        };
        let sensor_named = |name: &str, kinds: &[SensorKind]| {
            name.parse::<SensorId>().ok().filter(|sensor| kinds.contains(&sensor.kind))
        };
        match topic.type_name.as_str() {
            ANCHORED_POSE => pose(None, msgs::AnchoredPose::from_serialized_bytes(data).ok()?),
            SENSOR_POSE => {
                let named = msgs::SensorPose::from_serialized_bytes(data).ok()?;
                match sensor_named(&named.sensor, &[SensorKind::Lidar, SensorKind::EventCamera]) {
                    Some(sensor) => pose(Some(sensor), named.pose),
                    None => Some(Self::UnknownSensor(topic.clone())),
                }
            }
            OUTLINE => {
                let outline = msgs::Outline::from_serialized_bytes(data).ok()?;
                Some(Self::Scan { lidar: SensorId::lidar(0), scan: convert::from_outline(&outline)? })
            }
            SENSOR_OUTLINE => {
                let named = msgs::SensorOutline::from_serialized_bytes(data).ok()?;
                match sensor_named(&named.sensor, &[SensorKind::Lidar]) {
                    Some(lidar) => Some(Self::Scan { lidar, scan: convert::from_outline(&named.outline)? }),
                    None => Some(Self::UnknownSensor(topic.clone())),
                }
            }
            TRACKS => {
                let frames = msgs::FrameTracks::from_serialized_bytes(data).ok()?;
                let (tracks, body_from_cameras) = convert::from_frame_tracks(&frames)?;
                Some(Self::Frames {
                    body_frame: frames.header.frame_id,
                    body_from_cameras,
                    tracks,
                    topic: topic.clone(),
                })
            }
            RANGES => {
                convert::from_ranges(&msgs::Ranges::from_serialized_bytes(data).ok()?).map(Self::Ranges)
            }
            CALIBRATION => calibration::decode(message).map(Self::Calibration),
            HINT => {
                let hint = PoseWithCovarianceStamped::from_serialized_bytes(data).ok()?;
                convert::from_pose(&hint.pose.pose).map(Self::Hint)
            }
            _ => None,
        }
    }

    /// Its sensor time, if it has one.
    fn stamp(&self) -> Option<Stamp> {
        match self {
            Self::Pose(pose) => Some(pose.anchored.stamp),
            Self::Frames { tracks, .. } => Some(tracks.stamp),
            Self::Scan { scan, .. } => Some(scan.stamp),
            // Ranges have been round the mapper, so their time says nothing of the sensors' clock.
            Self::Ranges(_) | Self::Calibration(_) | Self::Hint(_) | Self::UnknownSensor(_) => None,
        }
    }
}

/// What lasts until sensor time starts over.
struct Session {
    smoother: Backend,
    base_from_body: Pose,
    /// Each LiDAR's extrinsics: from its first pose, and then as they are estimated.
    base_from_lidars: BTreeMap<SensorId, Pose>,
    /// The cameras' lenses, until their next frames.
    lenses: Vec<SensorEstimate>,
    /// The node reads no sensor that would name the base, so a front end has to.
    lacks_base_frame: bool,
    fix_checks: Inbox<FixCheck>,
    listeners: SessionListeners,
}

/// The smoother's thread.
struct SmootherHost {
    session: Option<Session>,
    has_atlas: bool,
    event_pose_topic: String,
    keypoints_topic: String,
    graph: JobQueue<GraphWorker>,
    events: Inbox<Event>,
    calibration: CalibrationPublisher,
    mapper: RevisionPublisher,
    /// By their keys in the diagnostics.
    dropped: BTreeMap<String, u64>,
    board: Board,
}

impl SmootherHost {
    /// Runs one step of the smoother, and passes on what comes of it.
    fn step(&mut self, step: impl FnOnce(&mut Backend) -> Vec<Output>) {
        let Some(session) = &mut self.session else { return };
        for check in session.fix_checks.take_all() {
            session.smoother.report(SensorId::GNSS, check.stamp, check.verdict);
        }
        for output in step(&mut session.smoother) {
            self.route(output);
        }
    }

    fn route(&mut self, output: Output) {
        let Some(Session { smoother, base_from_lidars, .. }) = &mut self.session else { return };
        let mut landmarks = Vec::new();
        let priority = match &output {
            Output::Fused(fused) => {
                self.events.push(Event::Estimate(Box::new(fused.snapshot.clone()), fused.health.clone()));
                for (name, count) in smoother.counts().named() {
                    self.board.set_value(name, count);
                }
                self.board.set_value("landmarks in sight", fused.landmarks);
                landmarks = smoother.landmarks();
                Priority::Normal
            }
            Output::Smoothed(poses) => {
                self.mapper.send(&Revision { smoothed: poses.clone(), ..Revision::default() });
                Priority::Essential
            }
            Output::Calibration(calibration) => {
                let lidars = calibration.sensors.iter().filter(|own| own.sensor.kind == SensorKind::Lidar);
                base_from_lidars.extend(lidars.map(|own| (own.sensor, own.base_from_sensor())));
                return self.calibration.publish(calibration);
            }
            Output::Keypoints(_) => Priority::Low,
            Output::Restarted(at) => {
                self.board
                    .warn(&format!("the estimate broke off at {at} s and begins again from the last pose"));
                Priority::Essential
            }
            Output::Waiting(reason) => return self.events.push(Event::Waiting(*reason)),
        };
        self.send_to_graph(priority, move |worker| worker.push(&output, &landmarks));
    }

    /// The input of place recognition has low priority, and live poses and fixes have normal priority.
    fn send_to_graph(&mut self, priority: Priority, job: impl FnOnce(&mut GraphWorker) + Send + 'static) {
        if !self.graph.send(priority, job) {
            self.count_dropped(match priority {
                Priority::Low => "shed places",
                Priority::Normal | Priority::Essential => "shed graph input",
            });
        }
    }

    fn count_dropped(&mut self, key: &str) {
        let count = self.dropped.entry(key.to_owned()).or_default();
        *count += 1;
        self.board.set_value(key, *count);
    }

    /// Takes the frame that a front end gives its extrinsics in for the base, if nothing else has named that.
    fn adopt_base_frame(&mut self, body_frame: String) {
        if let Some(session) = &mut self.session
            && std::mem::take(&mut session.lacks_base_frame)
        {
            self.calibration.plan.base_frame.clone_from(&body_frame);
            self.events.push(Event::BaseFrame(body_frame));
        }
    }

    fn receive_pose(&mut self, pose: FrontEndPose) {
        let FrontEndPose { sensor, topic, body_frame, body_from_sensor, anchored } = pose;
        let of_topic =
            if topic.name == self.event_pose_topic { SensorId::EVENTS } else { SensorId::lidar(0) };
        let sensor = sensor.unwrap_or(of_topic);
        if let Some(session) = self.session.as_mut().filter(|_| sensor.kind == SensorKind::Lidar) {
            session.base_from_lidars.entry(sensor).or_insert(session.base_from_body * body_from_sensor);
        }
        self.adopt_base_frame(body_frame);
        self.step(|smoother| {
            smoother.add_front_end(sensor, body_from_sensor);
            smoother.push_anchored(sensor, anchored)
        });
    }

    fn receive_frames(&mut self, body_frame: String, body_from_cameras: Vec<Pose>, tracks: FrameTracks) {
        self.adopt_base_frame(body_frame);
        let lenses =
            self.session.as_mut().map(|session| std::mem::take(&mut session.lenses)).unwrap_or_default();
        self.step(|smoother| {
            for (index, body_from_camera) in body_from_cameras.into_iter().enumerate() {
                smoother.add_front_end(SensorId::new(SensorKind::Camera, index), body_from_camera);
            }
            lenses.iter().for_each(|lens| smoother.describe(lens));
            smoother.push_frames(tracks)
        });
    }

    /// Those of an event pair, which the smoother knows only by its poses.
    fn receive_keypoints(&mut self, body_from_cameras: &[Pose], FrameTracks { stamp, views }: FrameTracks) {
        let Some(session) = &self.session else { return };
        let base_from_cameras = body_from_cameras.iter().map(|own| session.base_from_body * own).collect();
        self.route(Output::Keypoints(Keypoints { stamp, views, base_from_cameras }));
    }

    fn receive_calibration(&mut self, calibration: Calibration) {
        let Some(session) = &mut self.session else { return };
        if calibration.sensors.iter().any(|own| own.lens.is_some()) {
            // The smoother knows no camera before its first frame.
            session.lenses = calibration.sensors;
        } else {
            calibration.sensors.iter().for_each(|own| session.smoother.describe(own));
        }
    }

    fn receive_scan(&mut self, lidar: SensorId, scan: PlacedScan) {
        match self.session.as_ref().and_then(|session| session.base_from_lidars.get(&lidar).copied()) {
            Some(base_from_lidar) => {
                self.send_to_graph(Priority::Low, move |worker| {
                    worker.graph.push_scan(lidar, base_from_lidar, scan)
                });
            }
            None => self.count_dropped("outlines before their LiDAR's first pose"),
        }
    }

    /// Smooths what is left, and has the graph solve and save once it has caught up.
    fn end_session(&mut self) {
        self.step(Backend::finish);
        if self.session.is_some() {
            self.send_to_graph(Priority::Essential, GraphWorker::end_session);
        }
    }
}

impl Host for SmootherHost {
    type Incoming = Incoming;

    fn begin(&mut self, plan: &Plan, _: &Survey) {
        self.end_session();
        if let Some(ended) = &self.session {
            *locked(&ended.listeners) = None;
        }
        self.calibration.plan = plan.clone();
        let fix_checks = Inbox::new();
        let listeners = Arc::new(Mutex::new(Some(Listeners {
            events: self.events.clone(),
            fix_checks: fix_checks.clone(),
            mapper: self.mapper.clone(),
        })));
        self.session = Some(Session {
            smoother: Backend::new(&plan.rig),
            base_from_body: plan.rig.base_from_body(),
            base_from_lidars: BTreeMap::new(),
            lenses: Vec::new(),
            lacks_base_frame: plan.base_frame.is_empty(),
            fix_checks,
            listeners: listeners.clone(),
        });
        self.events.push(Event::Begin { plan: Box::new(plan.clone()), awaits_localisation: self.has_atlas });
        let rig = plan.rig.clone();
        self.send_to_graph(Priority::Essential, move |worker| worker.begin_session(&rig, listeners));
    }

    fn extend(&mut self, plan: &Plan) {
        let Some(session) = &mut self.session else { return };
        let sensors = plan.rig.sensors().to_vec();
        sensors.iter().for_each(|sensor| session.smoother.add_sensor(sensor));
        self.send_to_graph(Priority::Essential, move |worker| {
            sensors.iter().for_each(|sensor| worker.graph.add_sensor(sensor));
        });
    }

    fn take_findings(&mut self) -> Vec<Finding> {
        self.session.as_mut().map(|session| session.smoother.take_findings()).unwrap_or_default()
    }

    /// The session goes on, so that `odom` does not jump. The legs soon learn their noise again.
    fn recover(&mut self, _: &Finding, _: &Plan, _: &Survey) {}

    fn measure(&mut self, measurement: Measurement) {
        match measurement {
            Measurement::Fix(fix) => {
                self.send_to_graph(Priority::Normal, move |worker| worker.graph.push_fix(fix))
            }
            _ => self.step(|smoother| smoother.push(&measurement)),
        }
    }

    fn decode(message: &Message) -> Option<(Option<Stamp>, Incoming)> {
        Incoming::decode(message).map(|incoming| (incoming.stamp(), incoming))
    }

    fn receive(&mut self, incoming: Incoming) {
        match incoming {
            Incoming::Pose(pose) => self.receive_pose(*pose),
            Incoming::Frames { body_from_cameras, tracks, topic, .. }
                if topic.name == self.keypoints_topic =>
            {
                self.receive_keypoints(&body_from_cameras, tracks);
            }
            Incoming::Frames { body_frame, body_from_cameras, tracks, .. } => {
                self.receive_frames(body_frame, body_from_cameras, tracks);
            }
            Incoming::Scan { lidar, scan } => self.receive_scan(lidar, scan),
            Incoming::Ranges(ranges) => {
                self.send_to_graph(Priority::Low, |worker| worker.graph.push_ranges(ranges))
            }
            Incoming::Calibration(calibration) => self.receive_calibration(calibration),
            Incoming::Hint(map_from_base) => {
                self.send_to_graph(Priority::Normal, move |worker| worker.graph.hint(map_from_base));
            }
            Incoming::UnknownSensor(topic) => {
                self.count_dropped(&format!("dropped as unknown sensor {}", topic.name))
            }
        }
    }

    /// A time counts as handled once the graph is through with it too, so a program that waits on it overloads neither.
    fn report(&mut self, progress: Progress) {
        self.send_to_graph(Priority::Essential, move |_| progress.publish());
    }
}
