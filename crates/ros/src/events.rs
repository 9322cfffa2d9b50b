//! The `event_odometry` node. It follows a pair of event cameras, or tracks a single one as a camera.

use r2r::Publisher;
use r2r::surefoot_msgs::msg as own;
use surefoot_events::{EventOdometry, Tracked};
use surefoot_geometry::Pose;
use surefoot_io::{Plan, Survey};
use surefoot_types::{Finding, FrameTracks, Measurement, SensorKind, StereoFrame};
use surefoot_vision::PairDescriber;

use crate::cameras::CameraHost;
use crate::convert::{self, is_heard, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::front_ends;
use crate::intake::Host;
use crate::node::Node;

/// Where the backend gets the places that an event pair has seen.
pub(crate) const KEYPOINTS_TOPIC: &str = "surefoot/event_keypoints";

/// Runs the `event_odometry` node.
pub fn event_odometry(node: &mut Node) -> Result<()> {
    let mut settings = node.settings()?;
    let has_cameras = settings.allows(SensorKind::Camera);
    settings.maps = node.flag("map", true)? && !has_cameras;
    let host = EventHost {
        poses: node.publisher("surefoot/event_pose", 100)?,
        keypoints: node.publisher(KEYPOINTS_TOPIC, 10)?,
        camera: CameraHost::new(node)?,
        has_cameras,
        board: node.board.clone(),
        session: None,
    };
    front_ends::run(node, settings, SensorKind::EventCamera, host)
}

struct EventHost {
    poses: Publisher<own::AnchoredPose>,
    keypoints: Publisher<own::FrameTracks>,
    /// It has a session only for a single event camera. Its depth and its pictures serve a pair too.
    camera: CameraHost,
    /// The `camera_frontend` node runs as well. Depth, places and a single event camera are then its work.
    has_cameras: bool,
    board: Board,
    session: Option<Session>,
}

/// Of a pair.
struct Session {
    stage: EventOdometry,
    places: Option<PairDescriber>,
    measures_depth: bool,
    base_frame: String,
    body_frame: String,
    base_from_body: Pose,
    /// Of the pair's first camera, whose poses are reported.
    body_from_camera: Pose,
    /// The events that had been shed by the last pose.
    shed: u64,
}

impl Host for EventHost {
    type Incoming = ();

    fn begin(&mut self, plan: &Plan, survey: &Survey) {
        let rig = &plan.rig;
        self.session = rig.event_pair().map(|pair| Session {
            stage: EventOdometry::new(&pair, rig.imu().as_ref()),
            places: (rig.closes_loops && !self.has_cameras).then(PairDescriber::default),
            measures_depth: rig.mapping.dense_stereo,
            base_frame: plan.base_frame.clone(),
            body_frame: plan.body_frame().to_owned(),
            base_from_body: rig.base_from_body(),
            body_from_camera: rig.base_from_body().inv_mul(&pair[0].base_from_camera),
            shed: 0,
        });
        if self.session.is_none() && !self.has_cameras {
            self.camera.begin(plan, survey);
        }
    }

    fn extend(&mut self, plan: &Plan) {
        self.session.iter_mut().for_each(|session| session.measures_depth = plan.rig.mapping.dense_stereo);
    }

    fn take_findings(&mut self) -> Vec<Finding> {
        self.camera.take_findings()
    }

    fn measure(&mut self, measurement: Measurement) {
        let Some(session) = &mut self.session else { return self.camera.measure(measurement) };
        session.stage.want_stereo_frames(session.measures_depth || session.places.is_some());
        let poses = match measurement {
            Measurement::Events(events) => session.stage.push_events(events),
            Measurement::Imu(sample) => session.stage.push_imu(sample),
            _ => return,
        };
        let frame = session.stage.take_stereo_frame();
        poses.iter().for_each(|tracked| self.publish(tracked));
        frame.into_iter().for_each(|frame| self.pass_on(frame));
    }
}

impl EventHost {
    fn publish(&mut self, tracked: &Tracked) {
        let Some(Session { stage, body_frame, body_from_camera, shed, .. }) = &mut self.session else {
            return;
        };
        send(&self.poses, &convert::anchored_pose(&tracked.anchored, body_frame, body_from_camera));
        if is_heard(&self.camera.pictures) {
            let header = convert::header(tracked.anchored.stamp, body_frame);
            send(&self.camera.pictures, &convert::image(header, stage.reconstruction()));
        }

        let counts = stage.counts();
        for (name, count) in counts.named() {
            self.board.set_value(&format!("events: {name}"), count);
        }
        self.board.set_value("features", tracked.features);
        let is_shedding = std::mem::replace(shed, counts.shed) < counts.shed;
        let warning = is_shedding.then(|| "events come too fast, and some are shed".to_owned());
        self.board.set_warning("burst", warning);
    }

    /// To place recognition and to dense stereo.
    fn pass_on(&mut self, frame: StereoFrame) {
        let Some(session) = &mut self.session else { return };
        if let Some(views) = session.places.as_mut().and_then(|places| places.describe(&frame)) {
            let extrinsics =
                frame.cameras.each_ref().map(|own| session.base_from_body.inv_mul(&own.base_from_camera));
            let tracks = FrameTracks { stamp: frame.stamp, views };
            send(&self.keypoints, &convert::frame_tracks(&tracks, &session.body_frame, &extrinsics));
        }
        if session.measures_depth {
            self.camera.depth.offer(frame, &session.base_frame);
        }
    }
}
