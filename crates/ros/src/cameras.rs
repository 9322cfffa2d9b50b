//! The `camera_frontend` node.

use r2r::Publisher;
use r2r::surefoot_msgs::msg as own;
use surefoot_events::EventImager;
use surefoot_geometry::Pose;
use surefoot_io::{Message, Plan, Survey};
use surefoot_types::{Calibration, Finding, FrameTracks, Measurement, SensorEstimate, SensorKind, Stamp};
use surefoot_vision::CameraFrontend;

use crate::convert::{self, is_heard, send};
use crate::depth_worker::DepthWorker;
use crate::diagnostics::Board;
use crate::error::Result;
use crate::intake::Host;
use crate::node::Node;
use crate::{calibration, front_ends};

/// The lenses are published again every this many seconds, for a backend that starts later.
const LENS_PERIOD: f64 = 1.0;

/// Runs the `camera_frontend` node.
pub fn camera_frontend(node: &mut Node) -> Result<()> {
    let mut settings = node.settings()?;
    settings.maps = node.flag("map", true)?;
    let host = CameraHost::new(node)?;
    front_ends::run(node, settings, SensorKind::Camera, host)
}

/// The `event_odometry` node has one too, for a single event camera.
pub(crate) struct CameraHost {
    tracks: Publisher<own::FrameTracks>,
    pub(crate) depth: DepthWorker,
    pub(crate) pictures: Publisher<r2r::sensor_msgs::msg::Image>,
    lenses: Publisher<own::Calibration>,
    board: Board,
    session: Option<Session>,
}

struct Session {
    stage: CameraFrontend,
    imager: Option<EventImager>,
    base_frame: String,
    body_frame: String,
    /// Both in the rig's order.
    topics: Vec<String>,
    body_from_cameras: Vec<Pose>,
    /// The cameras as they were given. Its stamp is when it was last published.
    given: Calibration,
}

impl CameraHost {
    pub(crate) fn new(node: &mut Node) -> Result<Self> {
        Ok(Self {
            tracks: node.publisher("surefoot/tracks", 100)?,
            depth: DepthWorker::spawn(node)?,
            pictures: node.publisher("surefoot/event_picture", 1)?,
            lenses: calibration::front_end_publisher(node)?,
            board: node.board.clone(),
            session: None,
        })
    }
}

impl Host for CameraHost {
    type Incoming = Calibration;

    fn begin(&mut self, plan: &Plan, _: &Survey) {
        let cameras = plan.rig.of_kind(SensorKind::Camera).zip(plan.rig.lenses());
        let sensors = cameras.map(|(own, lens)| SensorEstimate {
            lens: Some(lens),
            ..SensorEstimate::as_given(own.id, own.base_from_sensor)
        });
        self.session = Some(Session {
            given: Calibration { stamp: Stamp::MIN, knock: None, sensors: sensors.collect() },
            stage: CameraFrontend::new(&plan.rig),
            imager: EventImager::new(&plan.rig),
            base_frame: plan.base_frame.clone(),
            body_frame: plan.body_frame().to_owned(),
            topics: plan.topics(SensorKind::Camera).map(str::to_owned).collect(),
            body_from_cameras: plan.rig.body_from(SensorKind::Camera),
        });
    }

    fn extend(&mut self, plan: &Plan) {
        if let Some(session) = self.session.as_mut().filter(|_| !plan.rig.mapping.dense_stereo) {
            self.board.info(
                "depth: a LiDAR or a depth camera has started, so the stereo pair no longer measures it",
            );
            session.stage.pause_dense_stereo(true);
        }
    }

    fn decode(message: &Message) -> Option<(Option<Stamp>, Calibration)> {
        Some((None, calibration::decode(message)?))
    }

    fn receive(&mut self, calibration: Calibration) {
        self.session.iter_mut().for_each(|session| session.stage.adjust(&calibration));
    }

    fn take_findings(&mut self) -> Vec<Finding> {
        self.session.as_mut().map(|session| session.stage.take_findings()).unwrap_or_default()
    }

    fn measure(&mut self, measurement: Measurement) {
        let Some(session) = &mut self.session else { return };
        let sets = session.track(measurement);
        if let Some(frame) = session.stage.take_stereo_frame() {
            self.depth.offer(frame, &session.base_frame);
        }
        for tracks in sets {
            if tracks.stamp.since(session.given.stamp) > LENS_PERIOD {
                session.given.stamp = tracks.stamp;
                send(&self.lenses, &convert::calibration(&session.given, &session.base_frame));
            }
            send(
                &self.tracks,
                &convert::frame_tracks(&tracks, &session.body_frame, &session.body_from_cameras),
            );
            session.post(&tracks, &self.board);
            if let Some(imager) = session.imager.as_ref().filter(|_| is_heard(&self.pictures)) {
                send(
                    &self.pictures,
                    &convert::image(
                        convert::header(tracks.stamp, &session.body_frame),
                        imager.reconstruction(),
                    ),
                );
            }
        }
    }
}

impl Session {
    fn track(&mut self, measurement: Measurement) -> Vec<FrameTracks> {
        let images = match (measurement, &mut self.imager) {
            (Measurement::Image(image), Some(imager)) => imager.push_frame(image),
            (Measurement::Image(image), None) => vec![image],
            (Measurement::Events(events), Some(imager)) => imager.push_events(events),
            (Measurement::FeatureDepths(image), _) => return self.stage.push_depths(image),
            (Measurement::Imu(sample), imager) => {
                imager.iter_mut().for_each(|imager| imager.push_imu(sample));
                return self.stage.push_imu(sample);
            }
            _ => Vec::new(),
        };
        images.into_iter().flat_map(|image| self.stage.push_image(image)).collect()
    }

    fn post(&self, tracks: &FrameTracks, board: &Board) {
        for (name, count) in self.imager.iter().flat_map(|imager| imager.counts().named()) {
            board.set_value(&format!("events: {name}"), count);
        }
        let counts = self.stage.counts();
        for view in &tracks.views {
            let topic = &self.topics[view.camera];
            board.set_value(&format!("tracks {topic}"), view.features.len());
            board.set_value(
                &format!("late {topic}"),
                counts.late[view.camera]
                    + self.imager.as_ref().map_or(0, |imager| imager.late_frames()[view.camera]),
            );
        }
    }
}
