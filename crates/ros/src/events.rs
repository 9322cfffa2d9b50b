//! The `event_odometry` node.

use r2r::Publisher;
use r2r::surefoot_msgs::msg as own;
use surefoot_events::EventOdometry;
use surefoot_geometry::Pose;
use surefoot_io::{Plan, Survey};
use surefoot_types::{Measurement, SensorKind};

use crate::convert::{self, is_heard, send};
use crate::diagnostics::Board;
use crate::error::Result;
use crate::front_ends;
use crate::intake::Host;
use crate::node::Node;

/// Runs the `event_odometry` node.
pub fn event_odometry(node: &mut Node) -> Result<()> {
    let host = EventHost {
        poses: node.publisher("surefoot/event_pose", 100)?,
        pictures: node.publisher("surefoot/event_picture", 1)?,
        board: node.board.clone(),
        session: None,
    };
    let settings = node.settings()?;
    front_ends::run(node, settings, SensorKind::EventCamera, host)
}

struct EventHost {
    poses: Publisher<own::AnchoredPose>,
    pictures: Publisher<r2r::sensor_msgs::msg::Image>,
    board: Board,
    session: Option<Session>,
}

struct Session {
    stage: EventOdometry,
    body_frame: String,
    /// Of the pair's first camera, whose poses are reported.
    body_from_camera: Pose,
    /// The events that had been shed by the last pose.
    shed: u64,
}

impl Host for EventHost {
    type Incoming = ();

    fn begin(&mut self, plan: &Plan, _: &Survey) {
        self.session = plan.rig.event_pair().map(|pair| Session {
            stage: EventOdometry::new(&pair, plan.rig.imu().as_ref()),
            body_frame: plan.body_frame().to_owned(),
            body_from_camera: plan.rig.base_from_body().inv_mul(&pair[0].base_from_camera),
            shed: 0,
        });
    }

    fn measure(&mut self, measurement: Measurement) {
        let Some(Session { stage, body_frame, body_from_camera, shed }) = &mut self.session else { return };
        let poses = match measurement {
            Measurement::Events(events) => stage.push_events(events),
            Measurement::Imu(sample) => stage.push_imu(sample),
            _ => return,
        };
        for tracked in poses {
            send(&self.poses, &convert::anchored_pose(&tracked.anchored, body_frame, body_from_camera));
            if is_heard(&self.pictures) {
                let header = convert::header(tracked.anchored.stamp, body_frame);
                send(&self.pictures, &convert::image(header, stage.reconstruction()));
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
    }
}
