//! The `camera_frontend` node.

use r2r::Publisher;
use r2r::surefoot_msgs::msg as own;
use surefoot_geometry::Pose;
use surefoot_io::{Message, Plan, Survey};
use surefoot_types::{Calibration, Finding, FrameTracks, Measurement, SensorEstimate, SensorKind, Stamp};
use surefoot_vision::CameraFrontend;

use crate::convert::{self, send};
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
    let host = CameraHost {
        tracks: node.publisher("surefoot/tracks", 100)?,
        ranges: node.publisher("surefoot/ranges", 10)?,
        lenses: calibration::front_end_publisher(node)?,
        board: node.board.clone(),
        session: None,
    };
    front_ends::run(node, settings, SensorKind::Camera, host)
}

struct CameraHost {
    tracks: Publisher<own::FrameTracks>,
    /// For dense stereo, if the plan has it.
    ranges: Publisher<own::Ranges>,
    lenses: Publisher<own::Calibration>,
    board: Board,
    session: Option<Session>,
}

struct Session {
    stage: CameraFrontend,
    base_frame: String,
    body_frame: String,
    /// Both in the rig's order.
    topics: Vec<String>,
    body_from_cameras: Vec<Pose>,
    /// The cameras as they were given. Its stamp is when it was last published.
    given: Calibration,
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
        let sets = match measurement {
            Measurement::Image(image) => session.stage.push_image(image),
            Measurement::FeatureDepths(image) => session.stage.push_depths(image),
            Measurement::Imu(sample) => session.stage.push_imu(sample),
            _ => return,
        };
        if let Some(ranges) = session.stage.take_depth() {
            send(&self.ranges, &convert::ranges(&ranges, &session.base_frame));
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
        }
    }
}

impl Session {
    fn post(&self, tracks: &FrameTracks, board: &Board) {
        let counts = self.stage.counts();
        for view in &tracks.views {
            let topic = &self.topics[view.camera];
            board.set_value(&format!("tracks {topic}"), view.features.len());
            board.set_value(&format!("late {topic}"), counts.late[view.camera]);
        }
    }
}
