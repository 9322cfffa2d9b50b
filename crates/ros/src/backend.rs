//! The `backend` node. A worker runs the smoother, and the main thread publishes poses at the IMU's rate.

use std::sync::{Arc, Mutex};

use futures::{FutureExt, StreamExt};
use r2r::surefoot_msgs::msg as own;
use r2r::surefoot_msgs::srv::SaveTrajectory;
use r2r::{QosProfile, WrappedTypesupport};
use surefoot_backend::{Backend, Output};
use surefoot_geometry::Pose;
use surefoot_io::{Measurement, Message, Plan, Sensor, Survey};
use surefoot_types::{AnchoredPose, FrameTracks, Stamp};

use crate::convert::{self, ANCHORED_POSE, TRACKS};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::{Inbox, locked};
use crate::intake::{Host, Intake};
use crate::node::Node;
use crate::odometry::{Event, OdometryPublisher};
use crate::paths::{PathPublisher, Paths};
use crate::subscriptions::Input;

/// Runs the `backend` node.
pub fn backend(node: &mut Node) -> Result<()> {
    let (settings, inbox, events, paths) =
        (node.settings()?, Inbox::new(), Inbox::new(), Arc::new(Mutex::new(Paths::default())));
    for (sensor, role, topic, type_name) in [
        (Sensor::Lidar, "front end `lidar_odometry`", "surefoot/lidar_pose", ANCHORED_POSE),
        (Sensor::Cameras, "front end `camera_frontend`", "surefoot/tracks", TRACKS),
    ] {
        let input =
            Input { is_needed: true, ..Input::optional(role, node.subscriptions.resolve(topic), type_name) };
        if settings.allows(sensor) {
            node.subscriptions.add(input);
        }
    }
    let mut intake = Intake::new(node, settings, None)?;
    let (mut odometry, last_file) = (OdometryPublisher::new(node)?, node.path("trajectory_file"));
    let mut requests = node.ros.create_service::<SaveTrajectory::Service>(
        "surefoot/save_trajectory",
        QosProfile::services_default(),
    )?;
    let display = PathPublisher::new(node)?;
    let mut host = BackendHost {
        stage: None,
        incoming: None,
        events: events.clone(),
        paths: paths.clone(),
        display,
        board: node.board.clone(),
    };

    let (messages, board) = (inbox.clone(), node.board.clone());
    node.worker(move || {
        std::iter::from_fn(|| messages.next()).for_each(|message| intake.accept(message, &mut host));
        host.end_session();
        last_file
            .iter()
            .for_each(|file| board.info(&Paths::save(&host.paths, 0, file).unwrap_or_else(|cause| cause)));
    });
    node.spin(&inbox, |messages| {
        events.take_all().for_each(|event| odometry.handle(event));
        messages.iter().for_each(|message| odometry.observe(message));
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
    Lidar(String, Box<AnchoredPose>, Pose),
    Frames(String, FrameTracks, Vec<Pose>),
}

struct BackendHost {
    stage: Option<Backend>,
    incoming: Option<Incoming>,
    events: Inbox<Event>,
    paths: Arc<Mutex<Paths>>,
    display: PathPublisher,
    board: Board,
}

impl BackendHost {
    fn end_session(&mut self) {
        let outputs = self.stage.as_mut().map(Backend::finish).unwrap_or_default();
        self.route(outputs);
    }

    fn route(&mut self, outputs: Vec<Output>) {
        let Some(stage) = &self.stage else { return };
        for output in outputs {
            match output {
                Output::Fused(fused) => {
                    self.events.push(Event::Snapshot(Box::new(fused.snapshot)));
                    locked(&self.paths).add_live(&fused.odometry);
                    self.display.show(fused.odometry.stamp, &self.paths, || stage.landmarks());
                    self.board.set_warning("start", None);
                    self.board.set_value("landmarks", fused.landmarks);
                    self.board.set_value("late", stage.counts().late);
                    self.board.set_value("imu_gaps", stage.counts().imu_gaps);
                }
                Output::Settled(pose) => locked(&self.paths).add_final(pose),
                Output::Waiting(reason) => self.board.set_warning("start", Some(reason.to_string())),
                Output::Restarted(at) => self
                    .board
                    .warn(&format!("the estimate broke off at {at} s and begins again from the last pose")),
            }
        }
    }
}

impl Host for BackendHost {
    fn begin(&mut self, plan: &Plan, _: &Survey) {
        self.end_session();
        locked(&self.paths).begin_session();
        self.stage = Some(Backend::new(&plan.rig));
        self.events.push(Event::Begin(Box::new(plan.clone())));
    }

    fn measure(&mut self, measurement: Measurement) {
        if let (Some(stage), Measurement::Imu(sample)) = (&mut self.stage, measurement) {
            let outputs = stage.push_imu(sample);
            self.route(outputs);
        }
    }

    fn stamp_of(&mut self, message: &Message) -> Option<Stamp> {
        let (stamp, incoming) = match message.topic.type_name.as_str() {
            ANCHORED_POSE => {
                let own = own::AnchoredPose::from_serialized_bytes(&message.data).ok()?;
                let (anchored, mount) = convert::from_anchored_pose(&own)?;
                (anchored.stamp, Incoming::Lidar(own.header.frame_id, Box::new(anchored), mount))
            }
            TRACKS => {
                let own = own::FrameTracks::from_serialized_bytes(&message.data).ok()?;
                let (tracks, mounts) = convert::from_frame_tracks(&own)?;
                (tracks.stamp, Incoming::Frames(own.header.frame_id, tracks, mounts))
            }
            _ => return None,
        };
        self.incoming = Some(incoming);
        Some(stamp)
    }

    fn receive(&mut self) {
        let Some((stage, incoming)) = self.stage.as_mut().zip(self.incoming.take()) else { return };
        let (Incoming::Lidar(body, ..) | Incoming::Frames(body, ..)) = &incoming;
        self.events.push(Event::Body(body.clone()));
        let outputs = match incoming {
            Incoming::Lidar(_, anchored, mount) => {
                stage.mount(Some(mount), &[]);
                stage.push_lidar(*anchored)
            }
            Incoming::Frames(_, tracks, mounts) => {
                stage.mount(None, &mounts);
                stage.push_frames(tracks)
            }
        };
        self.route(outputs);
    }
}
