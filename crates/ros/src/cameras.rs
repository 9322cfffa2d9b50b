//! The `camera_frontend` node.

use r2r::Publisher;
use r2r::surefoot_msgs::msg as own;
use surefoot_geometry::Pose;
use surefoot_io::{Plan, Sensor, Survey};
use surefoot_types::Measurement;
use surefoot_vision::CameraFrontend;

use crate::convert::{self, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::front_ends::{body_frame, run};
use crate::intake::Host;
use crate::node::Node;

/// Runs the `camera_frontend` node.
pub fn camera_frontend(node: &mut Node) -> Result<()> {
    let settings = node.settings()?;
    let has_ranges = settings.allows(Sensor::Lidar) || settings.allows(Sensor::Depth);
    let measures_depth = node.value("map", "true")? && !has_ranges;
    let host = CameraHost {
        ranges: measures_depth.then(|| node.publisher("surefoot/ranges", 10)).transpose()?,
        base_frame: String::new(),
        tracks: node.publisher("surefoot/tracks", 100)?,
        board: node.board.clone(),
        session: None,
    };
    run(node, settings, Sensor::Cameras, host)
}

struct CameraHost {
    tracks: Publisher<own::FrameTracks>,
    /// For dense stereo, where nothing else measures depth.
    ranges: Option<Publisher<own::Ranges>>,
    base_frame: String,
    board: Board,
    /// The stage, the body's frame, and the cameras' topics and mounts.
    session: Option<(CameraFrontend, String, Vec<String>, Vec<Pose>)>,
}

impl Host for CameraHost {
    type Incoming = ();

    fn begin(&mut self, plan: &Plan, survey: &Survey) {
        let topics = plan.camera_topics().map(str::to_owned).collect();
        let mut rig = plan.rig.clone();
        rig.mapping.dense_stereo = self.ranges.is_some();
        self.base_frame = plan.base_frame.clone();
        self.session = Some((
            CameraFrontend::new(&rig),
            body_frame(plan, survey),
            topics,
            plan.rig.body_from(surefoot_types::SensorKind::Camera),
        ));
    }

    fn measure(&mut self, measurement: Measurement) {
        let Some((stage, body_frame, topics, mounts)) = &mut self.session else { return };
        let sets = match measurement {
            Measurement::Image(image) => stage.push_image(image),
            Measurement::Imu(sample) => stage.push_imu(sample),
            _ => return,
        };
        if let Some((publisher, ranges)) = self.ranges.as_ref().zip(stage.take_depth()) {
            send(publisher, &convert::ranges(&ranges, &self.base_frame));
        }
        for tracks in sets {
            send(&self.tracks, &convert::frame_tracks(&tracks, body_frame, mounts));
            for view in &tracks.views {
                self.board.set_value(&format!("tracks {}", topics[view.camera]), view.features.len());
                self.board
                    .set_value(&format!("late {}", topics[view.camera]), stage.counts().late[view.camera]);
                let topic = &topics[view.camera];
                let fault = stage.counts().extrinsics_faults[view.camera];
                self.board
                    .set_warning(&format!("mount {topic}"), fault.map(|fault| format!("{topic}: {fault}")));
            }
        }
    }
}
